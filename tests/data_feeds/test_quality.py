"""Doubtful data gets a warning with its date, and sound data gets none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market
from data_feeds.samples import SAMPLES


def prices(frequency="B"):
    moves = np.random.default_rng(0).normal(0, 0.01, (100, 2))
    dates = pd.date_range("2015-01-05", periods=100, freq=frequency)
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, ["A", "B"])


def warnings(source, periods_per_year=252, **keys):
    return load_market(
        DataSettings(source=source, **keys), Path(), periods_per_year=periods_per_year
    ).warnings


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_give_no_warning(name):
    assert warnings(f"sample:{name}") == ()


@pytest.mark.parametrize(
    ("factor", "cause"), [(1 / 2, "2-for-1"), (1 / 7, "7-for-1"), (10, "1-for-10"), (100, "change of unit")]
)
def test_a_jump_is_named_with_its_date(factor, cause):
    frame = prices()
    frame.loc["2015-03-02":, "B"] *= factor
    (warning,) = warnings(frame)
    assert warning.startswith("B ")
    assert "on 2015-03-02" in warning
    assert cause in warning


def test_a_crash_is_no_split():
    frame = prices()
    frame.loc["2015-03-02":] *= 0.77
    assert warnings(frame) == ()


@pytest.mark.parametrize(
    ("value", "until", "expected"),
    [
        (100, "2015-03-31", "B is unchanged at 100 for 22 bars, from 2015-03-02 to 2015-03-31"),
        (np.nan, "2015-03-31", "B has no price between 2015-02-27 and 2015-04-01"),
        (np.nan, None, "prices end for B on 2015-02-27"),
    ],
)
def test_stale_missing_and_ended_prices_are_named(value, until, expected):
    frame = prices()
    frame.loc["2015-03-02":until, "B"] = value
    (warning,) = warnings(frame)
    assert expected in warning


def test_a_late_listing_and_a_short_halt_are_ordinary():
    frame = prices()
    frame.iloc[:40, 1] = frame.iloc[60:63, 0] = np.nan
    assert warnings(frame) == ()


def test_a_gap_in_every_series_is_reported_once():
    frame = prices()
    (warning,) = warnings(frame[frame.index.month != 3])
    assert "the data has no price between 2015-02-27 and 2015-04-01" in warning


@pytest.mark.parametrize(("frequency", "fitting"), [("D", 365), ("W-FRI", 52), ("ME", 12)])
def test_the_spacing_of_bars_must_fit_periods_per_year(frequency, fitting):
    (warning,) = warnings(prices(frequency))
    assert f"come to {fitting} a year" in warning
    assert warnings(prices(frequency), None) == ()
    assert warnings(prices(frequency), fitting) == ()


@pytest.mark.parametrize(
    ("scale", "series", "expected"),
    [
        (30, {"kind": "return"}, '"percent_return"'),
        (1, {"kind": "percent_return"}, 'Is its kind "return"'),
        (100, {"kind": "rate", "unit": "percent_per_bar"}, "a year on"),
    ],
)
def test_a_series_in_another_unit_is_questioned(scale, series, expected):
    frame = prices().assign(B=np.tile([0.01, -0.01], 50) * scale)
    assert any(expected in warning for warning in warnings(frame, series={"B": series}))


def test_a_yield_in_fractions_is_questioned():
    frame = prices().assign(B=np.linspace(0.04, 0.05, 100))
    (warning,) = warnings(frame, series={"B": {"kind": "yield", "maturity": 10}})
    assert "fraction_per_year" in warning


def test_an_exchange_rate_that_stops_is_not_carried_in_silence():
    frame = prices()
    frame.loc["2015-02-02":, "B"] = np.nan
    (warning,) = warnings(frame, series={"A": {"fx": "B"}})
    assert "B of 2015-01-30 is carried forward until 2015-05-22" in warning
