"""Returns, rates and lookalikes, against arithmetic. Each remedy is tried on the data that called for it."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtester.ground.errors import InputError
from backtester.ground.spacing import bar_years, bars_per_year, name_of_bars
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

NOISE = np.random.default_rng(3).normal(0, 0.01, 300)
DAYS = pd.bdate_range("2021-03-01", periods=300)
SHARE = pd.Series(100 * np.exp(NOISE.cumsum()), DAYS, name="A")


def market(source, **keys):
    return load_market(DataSettings(source=source, **keys), Path())


def days(index):
    return index.to_numpy().astype("datetime64[D]")


def calendar(frequency, start="2015-01-01", end="2020-01-01"):
    return pd.date_range(start, end, freq=frequency)


@pytest.mark.parametrize(
    ("dates", "periods", "name"),
    [
        (calendar("B"), 252, "day"),
        (calendar("D"), 365.25, "day"),
        (calendar("W-FRI"), 365.25 / 7, "week"),
        (calendar("BME"), 12, "month"),
        (calendar("QE"), 4, "quarter"),
        (calendar("YE"), 1, "year"),
        (calendar("28D"), 365.25 / 28, "bar"),
        (calendar("W-MON").union(calendar("W-THU")), pytest.approx(104.36, abs=0.1), "bar"),
        (calendar("MS").union(calendar("ME")), pytest.approx(24, abs=0.01), "bar"),
        (calendar("B").union(calendar("D", start="2019-01-01")), pytest.approx(281.8, abs=0.2), "day"),
        (calendar("ME").union(calendar("B", start="2019-01-01")), pytest.approx(63.5, abs=0.5), "day"),
    ],
)
def test_bars_are_counted_and_named_from_their_dates(dates, periods, name):
    assert bars_per_year(days(dates)) == periods
    assert name_of_bars(days(dates)) == name
    years = bar_years(days(dates))
    assert np.array_equal(years[:40], bar_years(days(dates[:40])))
    # Weekdays without holidays are 261 a year, and each counts as one in 252.
    assert years.sum() == pytest.approx((dates[-1] - dates[0]).days / 365.25, rel=0.036)


@pytest.mark.parametrize("exchange", ["XNYS", "XTKS", "XFRA", "XSHG", "XTAE"])
def test_an_exchanges_sessions_are_252_a_year_whatever_its_holidays(exchange):
    import exchange_calendars

    sessions = days(exchange_calendars.get_calendar(exchange, start="2010-01-04", end="2024-12-31").sessions)
    assert bars_per_year(sessions) == 252
    assert set(bar_years(sessions)[1:]) == {1 / 252}


@pytest.mark.parametrize(
    ("dates", "before"),
    [
        (pd.date_range("2021-01-31", periods=4, freq="ME"), "2020-12-31"),
        (pd.date_range("2021-03-01", periods=4, freq="MS"), "2021-02-01"),
        (pd.date_range("2021-03-05", periods=4, freq="W-FRI"), "2021-02-26"),
        (pd.bdate_range("2021-03-01", periods=4), "2021-02-26"),
    ],
)
@pytest.mark.parametrize("kind", ["return", "percent_return", "log_return"])
def test_the_first_return_is_kept(dates, before, kind):
    simple = np.array([-0.1, -0.2, 0.05, 0.02])
    values = {"return": simple, "percent_return": 100 * simple, "log_return": np.log1p(simple)}[kind]
    rate = {"RF": {"kind": "rate", "unit": "percent_per_bar"}}
    loaded = market(pd.DataFrame({"F": values, "RF": 0.01}, dates), kind=kind, series=rate)
    assert str(loaded.dates[0]) == before
    assert loaded.close[:, 0] == pytest.approx([100, 90, 72, 75.6, 77.112])
    assert loaded.rates["RF"].values[0] == 0.0001


@pytest.mark.parametrize(
    ("value", "series", "annual"),
    [
        (0.1, {"unit": "percent_per_month"}, 1.001**12 - 1),
        (0.01, {"unit": "percent_per_day"}, 1.0001**252 - 1),
        # At a discount of 5%, a bill of 91 days costs 98.736111 and one of 182 days 97.472222.
        (5, {"unit": "discount_percent"}, (100 / 98.736111) ** (365 / 91) - 1),
        (5, {"unit": "discount_percent", "maturity": 0.5}, (100 / 97.472222) ** (365 / 182) - 1),
    ],
)
def test_a_rate_becomes_annual_and_effective(value, series, annual):
    loaded = market(SHARE.to_frame().assign(RF=value), series={"RF": {"kind": "rate", **series}})
    assert loaded.rates["RF"].values == pytest.approx(annual)
    assert loaded.warnings == ()


def test_a_monthly_rate_is_not_earned_every_day():
    source = [SHARE, pd.Series(0.1, pd.date_range("2021-02-28", periods=15, freq="ME"), name="RF")]
    with pytest.raises(InputError, match="12 values a year") as refusal:
        market(source, series={"RF": {"kind": "rate", "unit": "percent_per_bar"}})
    unit = re.search('use unit = "(.*)"', str(refusal.value))[1]
    assert market(source, series={"RF": {"kind": "rate", "unit": unit}}).rates["RF"].values == pytest.approx(
        0.0120662, abs=1e-7
    )


def test_a_daily_rate_on_monthly_bars_is_questioned():
    source = [SHARE.resample("BME").last(), pd.Series(0.01, DAYS, name="RF")]
    (warning,) = market(source, series={"RF": {"kind": "rate", "unit": "percent_per_bar"}}).warnings
    assert 'unit = "percent_per_day"' in warning


@pytest.mark.parametrize(("value", "unit"), [(-0.4, "fraction_per_year"), (0.04, "percent_per_year")])
def test_a_rate_in_the_wrong_unit_is_questioned(value, unit):
    source = SHARE.to_frame().assign(RF=value)
    (warning,) = market(source, series={"RF": {"kind": "rate", "unit": unit}}).warnings
    advised = re.search('use unit = "(.*)"', warning)[1]
    assert market(source, series={"RF": {"kind": "rate", "unit": advised}}).warnings == ()


@pytest.mark.parametrize(("name", "maturity"), [("3 Mo", 0.25), ("10 Yr", 10), ("DGS2", 2), ("US30Y", 30)])
def test_yields_are_not_traded_as_prices_in_silence(name, maturity):
    source = (4 + SHARE / 100).round(2).rename(name)
    warning = market(source).warnings[0]
    assert "looks like yields" in warning
    advised = tomllib.loads(re.search(r"add (series.*?})", warning)[1])["series"]
    bond = market(source, series=advised).close[:, 0]
    assert bond[0] == pytest.approx(100 / (1 + source.iloc[0] / 100) ** maturity)
    assert not any("yields" in text for text in market(source, series={name: {"kind": "price"}}).warnings)


@pytest.mark.parametrize(
    ("values", "noun"),
    [(np.arange(1.0, 301), "codes"), (np.tile([10.0, 11, 11], 100), "codes"), (1 + NOISE, "returns plus 1")],
)
def test_other_lookalikes_are_named(values, noun):
    assert f"looks like {noun}" in market(SHARE.to_frame().assign(B=values)).warnings[0]


def test_cheap_shares_and_pegged_coins_are_prices():
    assert market(pd.DataFrame({"F": SHARE / 20, "3M": SHARE, "USDT": 1 + NOISE / 20})).warnings == ()


@pytest.mark.parametrize(
    ("name", "values", "growth"),
    [
        ("log_ret", NOISE, np.exp(NOISE.sum())),
        ("A", NOISE, np.prod(1 + NOISE)),
        ("A", 100 * NOISE, np.prod(1 + NOISE)),
    ],
)
def test_returns_taken_for_prices_get_the_kind_that_compounds_them(name, values, growth):
    source = pd.Series(values, DAYS, name=name)
    with pytest.raises(InputError) as refusal:
        market(source)
    loaded = market(source, kind=re.search('kind = "(.*?)"', str(refusal.value))[1])
    assert loaded.close[-1, 0] / loaded.close[0, 0] == pytest.approx(growth)
    assert loaded.warnings == ()


def test_a_price_of_zero_must_be_for_good():
    with pytest.raises(InputError, match="must be positive"):
        market(pd.Series([5.0, 0, 5], DAYS[:3], name="A"))
    with pytest.raises(InputError, match="returns follow"):
        market(pd.Series([0.1, -1, 0.1], DAYS[:3], name="A"), kind="return")
    later = market(pd.DataFrame({"A": [5.0, 0, 0, 0], "B": 1.0}, DAYS[:4]), start=DAYS[2])
    assert np.isnan(later.close[:, 0]).all()


def test_a_bare_bond_is_priced_from_the_last_yield_for_five_bars():
    source = SHARE.iloc[:9].to_frame().assign(Y=[np.nan, 5.0, *[np.nan] * 6, 4.0])
    close = market(source, series={"Y": {"kind": "yield", "maturity": 1, "carry": False}}).close[:, 1]
    np.testing.assert_allclose(close, [np.nan, *[100 / 1.05] * 6, np.nan, 100 / 1.04])


def test_a_late_series_says_that_its_first_return_is_not_earned():
    returns = pd.DataFrame({"A": [0.01, 0.02, 0.01], "B": [np.nan, -0.2, 0.1]}, DAYS[:3])
    assert "the first return of B on 2021-03-02" in market(returns, kind="return").warnings[0]
    advised = market(returns.fillna(0.0), kind="return")
    assert advised.close[1:, 1] == pytest.approx([100, 80, 88]) and not advised.warnings
