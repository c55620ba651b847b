"""Daily bars that lack more days than holidays explain, in whole runs."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from strategies import Fixed
from tests.examples import Scripted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WEEKDAYS = pd.bdate_range("2021-01-04", "2023-01-04", name="date")
FOUR_DAYS = WEEKDAYS[WEEKDAYS.day_of_week < 4]


def walk(dates):
    steps = np.random.default_rng(0).normal(0, 0.01, len(dates))
    return pd.Series(100 * np.exp(steps.cumsum()), dates, name="A")


def cash(prices, rate=0.05):
    return backtest(
        prices, Fixed(weights={"A": 0}, rebalance_every=0), risk_free=rate, wealth=10_000, warmup=0
    )


def earned(result, dates):
    """The annual rate, by the calendar."""
    return (result.summary["final_wealth"].iloc[0] / 10_000) ** (365.25 / (dates[-1] - dates[0]).days) - 1


def sessions(exchange, start="2012-01-04", end="2019-12-30"):
    return exchange_calendars.get_calendar(exchange, start=start, end=end).sessions


def test_a_week_of_four_days_earns_a_years_interest_in_a_year():
    # 10,000 * 1.05 ** (730 / 365.25) is 11,024. The first five weeks could still be holidays, which costs 5.
    assert cash(walk(FOUR_DAYS)).summary["final_wealth"].iloc[0] == pytest.approx(11_024, abs=6)


@pytest.mark.parametrize("shut", range(5))
def test_a_week_of_four_days_has_209_bars_a_year(shut):
    prices = walk(WEEKDAYS[WEEKDAYS.day_of_week != shut])
    held = backtest(prices, Fixed(rebalance_every=0), warmup=0).summary.iloc[0]
    assert held["volatility"] == pytest.approx(prices.pct_change().std() * 209**0.5, rel=3e-3)
    assert earned(cash(prices), prices.index) == pytest.approx(0.05, abs=4e-4)


# Without 12% of the weekdays, 230 are left in a year, and some years then pass for an exchange's.
@pytest.mark.parametrize(("share", "miss"), [(0.12, 15e-4), (0.2, 8e-4), (0.3, 8e-4)])
def test_days_that_are_missing_at_random_still_earn_interest(share, miss):
    dates = pd.bdate_range("2012-01-02", "2020-01-01")
    dates = dates[np.random.default_rng(1).random(len(dates)) > share]
    assert earned(cash(walk(dates), 0.04), dates) == pytest.approx(0.04, abs=miss)


def test_the_days_that_many_markets_share_earn_the_whole_rate(shared):
    prices = pd.read_csv(shared / "data/markets.csv", index_col=0, parse_dates=True).dropna()
    assert earned(cash(prices["^GSPC"].rename("A"), 0.04), prices.index) == pytest.approx(0.04, abs=8e-4)


@pytest.mark.parametrize("exchange", ["XNYS", "XLON", "XTKS", "XSHG"])
def test_each_session_of_an_exchange_is_one_in_252(exchange):
    dates = sessions(exchange)
    wealth = cash(walk(dates)).summary["final_wealth"].iloc[0]
    assert wealth == pytest.approx(10_000 * 1.05 ** ((len(dates) - 1) / 252), rel=1e-11)


def test_a_hole_in_the_data_is_forgotten_after_sixty_bars():
    dates = sessions("XTKS")
    dates = dates[(dates < "2014-03-01") | (dates > "2014-09-01")]
    growth = cash(walk(dates)).table("ledger").set_index("date")["wealth"].pct_change()
    np.testing.assert_allclose(growth["2014-12-15":], 1.05 ** (1 / 252) - 1, rtol=1e-9)


def test_no_bar_is_measured_by_a_later_date():
    prices = walk(WEEKDAYS[:150].union(FOUR_DAYS))
    whole = cash(prices).table("ledger")
    for bars in 10, 150, 165, 175, 300:
        pd.testing.assert_frame_equal(cash(prices[:bars]).table("ledger"), whole[:bars], check_exact=True)


def test_a_rule_that_seldom_asks_is_told_the_same_bars_a_year():
    told = {}

    class Asking(Scripted):
        def decide(self, view):
            told.setdefault(view.date, []).append(view.periods_per_year)
            return super().decide(view)

    dates = pd.bdate_range("2015-01-05", "2019-01-01")
    for every in 1, 100:
        rule = Asking({"A": 1.0})
        rule.rebalance_every = every
        backtest(walk(dates[dates.day_of_week < 4]), rule, warmup=30)
    both = [answers for answers in told.values() if len(answers) == 2]
    assert len(both) > 5
    np.testing.assert_allclose(both, 365.25 * 4 / 7)
