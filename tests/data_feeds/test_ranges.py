"""Highs and lows from every layout, on the close's scale, and what is said of wrong ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtester import Bar, Feed, InputError
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market
from tests.ranges import FIELDS, bars, wide

TABLE = bars(60)
ONE = TABLE[TABLE["symbol"] == "A"].drop(columns="symbol").set_index("date")
FACTOR = np.where(np.arange(60) < 30, 0.5, 1.0)[:, np.newaxis]
RAW = ONE / FACTOR


def market_of(source, **keys):
    return load_market(DataSettings(source=source, **keys), Path(), ranges=True)


def assert_ranges(market, table=TABLE):
    for field in FIELDS:
        expected = wide(table, field).iloc[:, : len(market.assets)]
        np.testing.assert_allclose(getattr(market, field), expected, rtol=1e-12)
    assert not market.warnings


def titled(frame, prefix=""):
    return frame.rename(columns=lambda name: prefix + name.title())


BY_FIELD = TABLE.pivot(index="date", columns="symbol")
LAYOUTS = {
    "long": TABLE.to_csv(index=False),
    "newest first": ONE[::-1].to_csv(),
    "two header rows": BY_FIELD.to_csv(),
    "symbol and field in one label": BY_FIELD.set_axis(
        [f"{s}.{f.title()}" for f, s in BY_FIELD], axis=1
    ).to_csv(),
    "an adjusted close beside raw prices": titled(RAW).assign(**{"Adj Close": ONE["close"]}).to_csv(),
    "both raw and adjusted": titled(RAW).join(titled(ONE, "adj")).to_csv(),
    "german": ONE.set_axis(["Erster", "Hoch", "Tief", "Schlusskurs"], axis=1).to_csv(sep=";", decimal=","),
    "japanese": ONE.set_axis(["始値", "高値", "安値", "終値"], axis=1).to_csv(),
    "low before high": ONE[["close", "low", "high", "open"]].to_csv(),
    "labels that mean nothing": ONE[["low", "close", "open", "high"]].set_axis(list("WXYZ"), axis=1).to_csv(),
    "no header": ONE.to_csv(header=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_bars(tmp_path, layout):
    (path := tmp_path / "A.csv").write_text(LAYOUTS[layout], encoding="utf-8")
    assert_ranges(market_of(path))


def test_a_files_own_splits_are_applied_to_highs_and_lows(tmp_path):
    RAW.assign(split=np.where(np.arange(60) == 30, 2.0, 1.0)).to_csv(path := tmp_path / "A.csv")
    assert_ranges(market_of({"path": path, "adjust": True}))


def test_a_symbol_may_span_files(tmp_path):
    TABLE[::2].to_csv(tmp_path / "even.csv", index=False)
    TABLE[1::2].to_parquet(tmp_path / "odd.parquet")
    assert_ranges(market_of(tmp_path))


def test_a_day_of_several_rows_has_their_highest_high_and_lowest_low(tmp_path):
    rows = ["2020-01-06 10:00,10,13,9,11", "2020-01-06 15:00,11,12,8,10", "2020-01-07 10:00,10,11,9,10"]
    (path := tmp_path / "A.csv").write_text("\n".join(["time,open,high,low,close", *rows]))
    market = market_of({"path": path, "intraday": True})
    assert (market.high.ravel().tolist(), market.low.ravel().tolist()) == ([13, 11], [8, 9])


def test_a_users_feed_gives_them():
    class Mine(Feed):
        def bars(self):
            for row in TABLE.itertuples():
                yield Bar(
                    row.date, *({row.symbol: price} for price in (row.close, row.open, row.high, row.low))
                )

    assert_ranges(market_of(Mine()))


def test_they_are_converted_at_the_closes_exchange_rate():
    rate = pd.Series(np.linspace(1.1, 1.2, 60), ONE.index, name="FX")
    market = market_of([TABLE, rate], series={"A": {"fx": "FX"}})
    np.testing.assert_allclose(market.high[:, 0], ONE["high"] * rate)
    np.testing.assert_allclose(market.low[:, 1], wide(TABLE, "low")["B"])


@pytest.mark.parametrize(
    ("high", "low", "words"),
    [
        (0.99, 1.01, "A has a high below its low on 2020-01-13"),
        (0.99, 0.98, "A closes outside its range on 2020-01-13"),
        (1.01, -1.0, "A has a high or a low that is no price on 2020-01-13"),
        (1.01, np.nan, "A has only one of a high and a low on 2020-01-13"),
    ],
)
def test_a_wrong_range_is_named_and_not_used(high, low, words):
    table = TABLE.copy()
    table.loc[5, ["high", "low"]] = table.loc[5, "close"] * np.array([high, low])
    market = market_of(table)
    assert [words in warning for warning in market.warnings] == [True]
    assert (
        np.argwhere(np.isnan(market.high)).tolist() == np.argwhere(np.isnan(market.low)).tolist() == [[5, 0]]
    )
    assert not load_market(DataSettings(source=table), Path()).warnings


def test_a_range_on_another_scale_is_not_used_even_where_the_close_falls_inside():
    table = TABLE.copy()
    table.loc[:29, ["high", "low"]] *= 1.03
    table.loc[20, "low"] *= 0.9
    market = market_of(table)
    assert "seem not to be adjusted as its close is" in market.warnings[0]
    assert np.isnan(market.high[:30, 0]).all()
    assert not np.isnan(market.high[50:]).any()
    for days in (10, 21, 45):
        shorter = market_of(table, end=ONE.index[days - 1].date())
        np.testing.assert_array_equal(shorter.high, market.high[:days])


def test_text_in_a_high_is_named_and_costs_only_that_range(tmp_path):
    ONE.astype({"high": object}).replace({"high": {ONE["high"].iloc[3]: "oops"}}).to_csv(tmp_path / "A.csv")
    market = market_of(tmp_path / "A.csv")
    assert "oops" in market.warnings[0]
    assert np.flatnonzero(np.isnan(market.high)).tolist() == [3]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"series": {"A": {"kind": "signal"}}, "assets": ["A"]}, "is a signal and cannot be traded"),
        ({"series": {"A": {"kind": "signal", "fx": "B"}}}, "a signal is read as it stands"),
        ({"series": {"VIX": {"kind": "signal"}}}, "the signal 'VIX' is not in the data"),
    ],
)
def test_a_signal_that_cannot_be_used_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        market_of(TABLE, **keys)
