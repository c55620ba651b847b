"""Splits and payouts beside a file's prices. The expected values are arithmetic."""

import dataclasses
import datetime
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from backtester.runs.scenario.plan import data_hash
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market
from data_feeds.market import Split
from data_feeds.sources import read_source
from strategies import Fixed

HERE = Path(__file__).parent
DAYS = pd.bdate_range("2024-01-01", periods=40, name="Date")
WIGGLE = 1 + 0.004 * np.sin(2.0 * np.arange(40))
"""A true total return, of under 1% a day."""


def day(row):
    return DAYS[row].date()


def prices(falls=None, **columns):
    """Closes divided by `falls[row]` from that row on, and columns that are empty but for some rows."""
    steps = pd.Series(falls or {}, dtype=float).reindex(range(len(DAYS)), fill_value=1).to_numpy()
    frame = pd.DataFrame({"Close": 100 * WIGGLE / steps.cumprod()}, DAYS)
    for label, cells in columns.items():
        frame[label.replace("_", " ")] = [cells.get(row) for row in range(len(DAYS))]
    return frame


def paying(frame, label, shares):
    """With payouts of these shares of their day's close, by row."""
    return frame.assign(**{label: frame["Close"] * [shares.get(row, 0) for row in range(len(DAYS))]})


def assert_true_return(table, column=0):
    known = ~np.isnan(table.close[:, column])
    close, rows = table.close[known, column], DAYS.get_indexer(table.dates[known])
    np.testing.assert_allclose(close / close[0], WIGGLE[rows] / WIGGLE[rows[0]], rtol=1e-9)


@pytest.mark.parametrize(
    ("case", "wealth", "said"),
    [
        ("action_without_price", 10_000, None),
        ("two_dividends_one_day", 10_000, None),
        ("small_stock_dividend", 10_400, "assumed that each share became 1.02"),
        ("one_split_already_applied", 10_000, None),
        ("capital_gains_column", 10_000, None),
        ("adjustment_factor_column", 10_000, None),
        ("adjusted_close_contradicts_file", 10_000 * 45 / 41, "pays 10.00% of its price on 2024-12-09"),
        ("dividend_in_another_unit", 15_940, "pays 60% of its price on 2023-04-24, with no such fall"),
    ],
)
def test_one_share_is_held_through_an_action(case, wealth, said):
    source = {"path": str(HERE / "actions" / f"{case}.csv"), "adjust": "adjusted_close" not in case}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = backtest(source, Fixed(rebalance_every=0), warmup=0, wealth=10_000)
    assert result.summary["final_wealth"].iloc[0] == pytest.approx(wealth)
    assert [said in str(warning.message) for warning in caught] == [True] * bool(said)


@pytest.mark.parametrize("case", ["action_without_price", "capital_gains_column", "adjustment_factor_column"])
def test_without_adjust_the_only_advice_is_to_set_it(read, remedy, case):
    text = (HERE / "actions" / f"{case}.csv").read_text()
    (warning,) = read(text).warnings
    close = read(text, **remedy(warning)).close[:, 0]
    assert close[-1] == pytest.approx(close[0])


def test_the_remedy_for_a_contradicted_adjusted_close_works(read):
    table = read(
        (HERE / "actions/adjusted_close_contradicts_file.csv").read_text(), column="Close", adjust=True
    )
    assert (table.close[-1, 0], table.warnings) == (pytest.approx(table.close[0, 0]), ())


@pytest.mark.parametrize(
    "cell", [1.5, "3:2", "3-for-2", "3/2", "1.5:1", "3 For 2", "03:02:00", "50%", "2:3", 2 / 3]
)
def test_a_split_is_read_and_named_however_it_is_written(read, cell):
    table = read(prices({9: 1.5}, Split={9: cell}).to_csv(), adjust=True)
    assert_true_return(table)
    assert table.splits == (("x", day(9), pytest.approx(1.5)),)
    assert table.warnings == ()


def test_a_split_beside_the_date_is_no_time_of_day(read):
    assert_true_return(read(prices({9: 2}, Split={9: "02:01"})[["Split", "Close"]].to_csv(), adjust=True))


def test_a_ratio_that_may_be_a_stock_dividends_rate_is_questioned(read):
    assert "assumed" in read(prices({9: 1.02}, Split={9: 0.02}).to_csv(), adjust=True).warnings[0]


def test_a_dividend_that_belongs_to_no_symbol_is_named(read):
    frame = prices(B=dict(enumerate(WIGGLE[::-1])), Dividend={9: 1}).rename(columns={"Close": "A"})
    assert "Dividend is not applied" in read(frame.to_csv(), adjust=True).warnings[0]


def test_returns_need_none_of_the_dividends_beside_them(read):
    assert (
        read(prices(RET=dict.fromkeys(range(40), 0.01), DIVAMT={9: 1}).to_csv(), column="RET").warnings == ()
    )


def test_a_clear_split_shows_how_the_small_ones_of_its_column_are_written(read):
    one = prices({9: 2}, Split={9: 0.5}).assign(Symbol="A")
    other = prices({20: 1.005}, Split={20: 1 / 1.005}).assign(Symbol="B")
    table = read(pd.concat([one, other]).to_csv(), adjust=True)
    assert_true_return(table, 0)
    assert_true_return(table, 1)


def test_small_splits_are_left_out_where_the_prices_allow_for_all_the_clear_ones(read):
    table = read(prices(Split={9: 2, 20: 1.02}).to_csv(), adjust=True)
    assert_true_return(table)
    assert [split.ratio for split in table.splits] == [2, 1.02]


@pytest.mark.parametrize("ratio", [1.01, 1.03, 1.05, 1.1, 1.15])
def test_a_small_split_keeps_its_direction_on_a_day_that_gains_twice_as_much(read, ratio):
    frame = prices({9: 1 / ratio}, Split={9: ratio})
    table = read(frame.to_csv(), adjust=True)
    assert table.close[9, 0] / table.close[8, 0] == pytest.approx(ratio**2 * WIGGLE[9] / WIGGLE[8])
    assert "assumed" in table.warnings[0]


def test_a_split_on_a_row_that_repeats_the_last_price_is_applied_where_it_shows(read):
    frame = prices({11: 1.3}, Split={9: 1.3})
    frame.iloc[9:11, 0] = frame.iloc[8, 0]
    table = read(frame.to_csv(), adjust=True)
    assert table.close[11, 0] / table.close[10, 0] == pytest.approx(WIGGLE[11] / WIGGLE[8])
    assert table.splits == (("x", day(11), 1.3),)
    assert str(day(9)) in table.warnings[0]


def test_a_split_after_the_last_price_waits_for_one(read):
    frame = prices(Split={39: 2})
    frame.iloc[39, 0] = np.nan
    table = read(frame.to_csv(), adjust=True)
    assert (table.close[-1, 0], table.splits) == (pytest.approx(100 * WIGGLE[38]), ())


@pytest.mark.parametrize(("times", "share", "said"), [(1, 0.05, False), (2, 0.05, False), (1, 0.001, True)])
def test_the_fall_tells_a_repeated_row_from_a_second_equal_dividend(read, times, share, said):
    frame = paying(prices({9: 1 + times * share}), "Dividend", {9: share})
    table = read(pd.concat([frame, frame[9:10]]).sort_index().to_csv(), adjust=True)
    assert_true_return(table)
    assert ["counted once" in warning for warning in table.warnings] == [True] * said


def test_a_gain_too_small_to_tell_is_paid_beside_the_dividend_and_that_is_said(read):
    frame = paying(paying(prices({9: 1.005}), "Dividend", {9: 0.003}), "Capital Gain", {9: 0.002})
    table = read(frame.to_csv(), adjust=True)
    assert_true_return(table)
    assert "both are paid" in table.warnings[0]


def test_a_factor_that_starts_afresh_in_each_file_makes_no_move_between_them(tmp_path):
    frame = prices({9: 1.01, 30: 1.02})
    factor = 100 * WIGGLE / frame["Close"]
    for name, rows in ("1", slice(20)), ("2", slice(20, None)):
        own = (factor[rows] / factor[rows].iloc[-1]).round(12)
        frame[rows].assign(adj_factor=own).to_csv(tmp_path / f"{name}.csv")
    assert_true_return(read_source({"path": ".", "symbol": "A", "adjust": True}, tmp_path))


def test_files_that_disagree_about_a_dividend_are_pointed_out(tmp_path):
    for name, share in ("1", 0.01), ("2", 0.02):
        paying(prices({9: 1.01}), "Dividend", {9: share}).to_csv(tmp_path / f"{name}.csv")
    (warning,) = read_source({"path": ".", "symbol": "A", "adjust": True}, tmp_path).warnings
    assert f"another payout on {day(9)} in 2.csv" in warning


def test_a_column_that_looks_like_an_action_and_is_not_applied_is_named(read):
    (warning,) = read(prices(Dividend={}, Bonus_Shares={9: 0.1}).to_csv(), adjust=True).warnings
    assert "Bonus Shares is not applied" in warning


@pytest.mark.parametrize(
    ("label", "cell"), [("Dividend", "2%"), ("Dividend", -1), ("Split", "2 to"), ("Split", -2)]
)
def test_a_cell_that_cannot_be_applied_is_refused(refusal, label, cell):
    assert "line 11" in refusal(prices(**{label: {9: cell}}).to_csv(), adjust=True)


def test_dividends_that_the_prices_allow_for_already_are_pointed_out(read):
    frame = paying(prices(), "Dividend", dict.fromkeys(range(3, 40, 4), 0.03))
    assert "does not fall by its 10 payouts" in read(frame.to_csv(), adjust=True).warnings[0]


def test_adjust_on_a_file_of_yfinance_is_questioned(read):
    frame = paying(prices(Stock_Splits={}), "Dividends", {9: 0.005})
    assert read(frame.to_csv()).warnings == ()
    assert "leave out `adjust`" in read(frame.to_csv(), adjust=True).warnings[0]


@pytest.mark.parametrize(
    ("falls", "adjusted_falls", "split", "dividend", "said"),
    [
        ({9: 1.02}, {9: 1.02}, {}, {9: 0.02}, "is adjusted by 0.00%"),
        ({9: 1.3}, {9: 1.3}, {9: 1.3}, {}, "does not allow for"),
        ({9: 1.3}, {9: 1 / 1.3}, {9: 1.3}, {}, "in its adjusted close"),
        ({}, {9: 1.2}, {}, {}, "in its adjusted close"),
        ({}, {9: 1 / 1.6}, {}, {9: 0.6}, "no such fall"),
    ],
)
def test_an_adjusted_close_is_checked_against_its_file(read, falls, adjusted_falls, split, dividend, said):
    frame = paying(prices(falls, Split=split), "Dividend", dividend)
    (warning,) = read(frame.assign(adjClose=prices(adjusted_falls)["Close"]).to_csv()).warnings
    assert said in warning
    assert str(day(9)) in warning


def test_rounded_prices_do_not_contradict_a_small_dividend(read):
    for level in np.linspace(0.01, 0.05, 20):
        frame = paying(prices({9: 1.002}) * level, "Dividend", {9: 0.002}).assign(
            adjClose=97 * level * WIGGLE
        )
        assert read(frame.round({"Close": 2, "adjClose": 2}).to_csv()).warnings == ()


def test_a_split_on_yahoos_web_page_is_named():
    table = read_source("layouts/yahoo_web_paste.tsv", HERE)
    assert table.splits == (("yahoo_web_paste", datetime.date(2022, 11, 15), 4),)


def test_the_markets_splits_follow_names_choices_and_currencies_and_leave_the_hash(tmp_path):
    prices({9: 2}, Split={9: "2:1"}).assign(adjClose=WIGGLE).to_csv(tmp_path / "a.csv")
    prices({5: 0.1}, Split={5: 0.1}).to_csv(tmp_path / "B.csv")
    prices({7: 3}, Split={7: 3}).to_csv(tmp_path / "C.csv")
    prices().to_csv(tmp_path / "FX.csv")
    source = [{"path": "a.csv", "symbol": "A"}, {"path": "B.csv", "adjust": True}, "C.csv", "FX.csv"]
    settings = DataSettings(source=source, assets=["A", "B"], series={"A": {"fx": "FX"}})
    market = load_market(settings, tmp_path)
    assert market.splits == (Split("B", day(5), 0.1), Split("A", day(9), 2))
    assert data_hash(market) == data_hash(dataclasses.replace(market, splits=()))


def test_splits_that_undo_each_other_in_a_suspension_are_none(read):
    frame = prices(Split={9: 10, 10: 0.1})
    frame.iloc[9, 0] = np.nan
    assert read(frame.to_csv(), adjust=True).splits == ()
