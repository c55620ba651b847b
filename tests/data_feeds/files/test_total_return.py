"""A true total return is written as raw prices with its splits and payouts, and must be read back.

The prices come from a holder's account: what one share has become, and been paid, is worth the true return.
Every draw can be told from its file. Days move by under 1%, and a file that departs from the usual
convention does so in an action that is large enough to show it.
"""

import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

DAYS = pd.bdate_range("2023-01-02", periods=48, name="Date")
CLEAR_SPLITS = [1.25, 1.3, 1.5, 2, 3, 10, 0.5, 0.1, 0.05]
STOCK_DIVIDENDS = [1.005, 1.02, 1.05, 1.1]
LAYOUTS = ["columns", "inverse", "text", "applied", "factor", "divisor", "daily factor", "factor of splits"]
LAYOUTS += ["factor and columns", "running splits", "adjusted", "yahoo", "yahoo's close"]
SHAPES = ["single", "long", "joined labels", "two headers"]
FORMS = ["csv", "newest first", "semicolons", "parquet"]

ROWS = st.integers(3, len(DAYS) - 2)
ACTIONS = st.fixed_dictionaries(
    {
        "split": st.sampled_from([1] * 9 + CLEAR_SPLITS + STOCK_DIVIDENDS),
        "dividends": st.lists(st.sampled_from([0.001, 0.004, 0.02, 0.09]), max_size=3, unique=True),
        "gain": st.sampled_from([0, 0, 0, 0.003, 0.07]),
        "suspended": st.sampled_from([(), (), (0,), (0, 1), (-1, 0), (-1,)]),
    }
)


@dataclass
class Share:
    true: pd.DataFrame
    """The total return at each open and close, NaN while it is suspended."""
    raw: pd.DataFrame
    """Open, close, split and gain, and each day's list of dividends. Payouts are for one new share."""
    splits: dict


@st.composite
def shares(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    actions = draw(st.dictionaries(ROWS, ACTIONS, min_size=1, max_size=6))
    if not any(action["split"] in CLEAR_SPLITS for action in actions.values()):
        actions[1] = {
            "split": draw(st.sampled_from(CLEAR_SPLITS)),
            "dividends": [],
            "gain": 0,
            "suspended": (),
        }
    shut = {row + step for row, action in actions.items() for step in action["suspended"]} - {len(DAYS) - 1}
    total = np.exp(rng.uniform(-0.008, 0.008, len(DAYS)).cumsum())
    true = pd.DataFrame({"open": total * rng.uniform(0.995, 1.005, len(DAYS)), "close": total}, DAYS)
    true.iloc[sorted(shut)] = np.nan
    rows, splits = [], {}
    last, price, held, cash = 0, 80.0, 1.0, 0.0
    for row, date in enumerate(DAYS):
        action = actions.get(row, {"split": 1, "dividends": [], "gain": 0})
        held *= action["split"]
        worth = (price - cash) / held
        dividends = [worth * share for share in action["dividends"]]
        cash += held * (sum(dividends) + worth * action["gain"])
        close = np.nan
        if row not in shut:
            close = (price * total[row] / total[last] - cash) / held
            splits |= {} if np.isclose(held, 1) else {date.date(): held}
            last, price, held, cash = row, close, 1.0, 0.0
        opened = close * true["open"].iloc[row] / total[row]
        rows.append((opened, close, action["split"], dividends, worth * action["gain"]))
    return Share(true, pd.DataFrame(rows, DAYS, ["open", "close", "split", "dividends", "gain"]), splits)


def as_written(share, layout, draw):
    """The share's columns in a layout. A day with several dividends has several rows, or their sum."""
    raw = share.raw.copy()
    split, running = raw["split"], raw["split"].cumprod()
    factor = (share.true["close"] / raw["close"]).ffill()
    # A real factor keeps its digits from one action to the next.
    factor = factor.where(~np.isclose(factor, factor.shift(), 1e-12, 0)).ffill()
    if layout in ("applied", "yahoo", "yahoo's close"):
        scale = running / running.iloc[-1]
        raw[["open", "close", "gain"]] = raw[["open", "close", "gain"]].mul(scale, axis=0)
        raw["dividends"] = [
            [each * by for each in paid] for paid, by in zip(raw["dividends"], scale, strict=True)
        ]
    frame = pd.DataFrame({"Open": raw["open"], "Close": raw["close"]})
    paid = {"Dividend": raw["dividends"], "Capital Gain": raw["gain"]}
    adjusted = share.true["close"] * raw["close"].iloc[-1] / share.true["close"].iloc[-1]
    yahoo = {
        "Adj Close": adjusted,
        "Dividends": raw["dividends"].map(sum) + raw["gain"],
        "Stock Splits": split.replace(1, 0),
        "Capital Gains": raw["gain"],
    }
    columns = {
        "columns": {**paid, "Split": split.replace(1, draw(st.sampled_from([0, 1, np.nan])))},
        "inverse": {**paid, "Split Factor": 1 / split},
        "text": {**paid, "Split Ratio": [None if each == 1 else f"{each * 200:g}:200" for each in split]},
        "applied": {**paid, "Split": split},
        "factor": {"adj_factor": factor / factor.iloc[draw(st.sampled_from([0, -1]))]},
        "divisor": {"Adjustment Factor": 3 / factor},
        "daily factor": {"AdjustmentFactor": (factor.shift() / factor).fillna(1)},
        "factor of splits": {**paid, "CFACPR": running.iloc[-1] / running},
        "factor and columns": {**paid, "Split": split, "adj_factor": factor},
        "running splits": {**paid, "Split Factor": running},
        "adjusted": {"adjClose": adjusted, **paid, "splitFactor": split},
        "yahoo": yahoo,
        "yahoo's close": yahoo,
    }
    return frame.assign(**columns[layout])


def with_dividends(frame, apart):
    if "Dividend" not in frame:
        return frame
    if not apart:
        return frame.assign(Dividend=frame["Dividend"].map(sum))
    return frame.explode("Dividend").astype({"Dividend": float})


def save(frame, stem, form, headers):
    if form == "parquet":
        frame.to_parquet(stem.with_suffix(".parquet"))
    elif form == "semicolons":
        frame.to_csv(
            stem.with_suffix(".csv"), sep=";", decimal=",", date_format="%d.%m.%Y" if headers == 1 else None
        )
    else:
        frame[:: -1 if form == "newest first" else 1].to_csv(stem.with_suffix(".csv"))


def check(data):
    draw = data.draw
    layout, shape = draw(st.sampled_from(LAYOUTS), "layout"), draw(st.sampled_from(SHAPES), "shape")
    truth = {name: draw(shares(), name) for name in (["AAA"] if shape == "single" else ["AAA", "BBB"])}
    apart = shape in ("single", "long") and draw(st.booleans(), "a row for each dividend")
    frames = {name: with_dividends(as_written(share, layout, draw), apart) for name, share in truth.items()}
    if shape == "long":
        table = pd.concat(frame.assign(Symbol=name) for name, frame in frames.items()).sort_index(
            kind="stable"
        )
    else:
        table = frames["AAA"] if shape == "single" else pd.concat(frames, axis=1)
    if shape == "joined labels":
        table.columns = [".".join(labels) for labels in table.columns]
    cuts = [0, *sorted(draw(st.sets(st.integers(1, len(DAYS) - 1), max_size=3), "cuts")), len(DAYS)]
    overlap, form = draw(st.sampled_from([0, 0, 2]), "overlap"), draw(st.sampled_from(FORMS), "form")
    source = {"path": ".", "adjust": layout not in ("adjusted", "yahoo"), "day_first": True}
    source |= {"symbol": "AAA"} if shape == "single" else {}
    source |= {"column": "Close"} if layout == "yahoo's close" and shape != "joined labels" else {}
    with tempfile.TemporaryDirectory() as folder:
        for number, (first, stop) in enumerate(pairwise(cuts)):
            rows = table[table.index.isin(DAYS[max(first - overlap, 0) : stop])]
            save(rows, Path(folder) / f"part{number}", form, table.columns.nlevels)
        market = load_market(DataSettings(source=source), Path(folder))

    assert sorted(market.assets) == list(truth)
    for at, name in enumerate(market.assets):
        true = truth[name].true.loc[market.dates]
        scale = true["close"].iloc[0] / market.close[0, at]
        np.testing.assert_allclose(market.close[:, at] * scale, true["close"], rtol=1e-9)
        np.testing.assert_allclose(market.open[:, at] * scale, true["open"], rtol=1e-9)
        assert true["close"].count() == truth[name].true["close"].count()
        named = {split.date: split.ratio for split in market.splits if split.asset == name}
        only_factors = layout in ("factor", "divisor", "daily factor", "factor of splits")
        assert named == pytest.approx({} if only_factors else truth[name].splits)
    # A sound file may be told what was assumed, and nothing else.
    assert [warning for warning in market.warnings if "assumed" not in warning] == []


@pytest.mark.parametrize("close", [100 / 1.1, 100 / 1.21], ids=["one action", "two"])
def test_a_round_step_as_large_as_the_payout_beside_it_is_told_by_the_price(tmp_path, close):
    frame = pd.DataFrame({"Close": 100.0, "Dividend": 0.0, "CFACPR": 1.1}, DAYS)
    frame.loc[DAYS[20] :, ["Close", "CFACPR"]] = close, 1.0
    frame.loc[DAYS[20], "Dividend"] = 0.1 * close
    frame.to_csv(tmp_path / "A.csv")
    market = load_market(DataSettings(source={"path": "A.csv", "adjust": True}), tmp_path)
    assert market.close[-1, 0] == pytest.approx(market.close[0, 0])


@settings(max_examples=40)
@given(st.data())
def test_a_total_return_is_read_back_from_raw_prices(data):
    check(data)


@pytest.mark.slow
@settings(max_examples=1000)
@given(st.data())
def test_many_total_returns_are_read_back_from_raw_prices(data):
    check(data)
