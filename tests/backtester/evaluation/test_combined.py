import pytest

from backtester import InputError, backtest
from backtester.evaluation.combined import Combined
from backtester.evaluation.statistics.coverage import coverage
from backtester.evaluation.statistics.summary import summary
from backtester.evaluation.statistics.wealth import wealth
from strategies.fixed import Fixed
from tests.backtester.report.examples import Stated, prices_of, random_prices


def test_on_common_dates_a_longer_run_equals_one_that_started_then():
    prices = random_prices(400)
    long = backtest(prices, {"it": Stated(0.4, borrow=0.5)}, risk_free=0.04)
    short = backtest(prices[100:300], {"it": Stated(0.4, borrow=0.5)}, risk_free=0.04, wealth=50)
    both = Combined({"long": long, "short": short})
    assert both.dates.equals(short.dates)
    assert wealth(both)["long: it"].tolist() == pytest.approx((20 * short.wealth["it"]).tolist())
    columns = ["final_wealth", "sharpe", "max_drawdown", "interest", "average_leverage"]
    assert summary(both).loc["long: it", columns].tolist() == pytest.approx(
        summary(both).loc["short: it", columns].tolist()
    )
    assert coverage(both)["violations"].tolist() == 2 * short.coverage["violations"].tolist()
    assert set(coverage(both)["days"]) == {199}
    assert "Only the 200 that they share" in both.info.warnings[0]
    assert "closes agree on the common dates" in both.info.warnings[1]


def test_skipped_days_keep_their_interest_and_costs():
    prices = random_prices(10)
    daily = backtest(prices, {"cash": Fixed(borrow=-1), "equal": Fixed()}, risk_free=0.05, cost_bps=10)
    sparse = backtest(prices[::2], {"other": Fixed()}, periods_per_year=126)
    table = summary(Combined({"daily": daily, "sparse": sparse}))
    assert table.loc["cash", "annual_return"] == pytest.approx(0.05)
    assert table.loc["cash", "interest"] == pytest.approx(1000 * (1.05 ** (10 / 252) - 1))
    assert table["sharpe"].isna()["cash"]
    assert table.loc["equal", "costs"] == pytest.approx(daily.summary.loc["equal", "costs"])


def test_different_prices_and_costs_are_named_and_equal_ones_are_not():
    prices = random_prices(10)
    one = backtest(prices, {"a": Fixed()})
    assert Combined({"x": one, "y": backtest(prices, {"b": Stated()})}).info.warnings == ()
    prices.loc["2001-01-04", "B"] += 1
    data, costs = Combined({"x": one, "y": backtest(prices, {"b": Fixed()}, cost_bps=10)}).info.warnings
    assert "B's on 2001-01-04" in data
    assert "cost_bps is 0 against 10" in costs


def test_a_ruin_counts_only_if_it_falls_on_the_common_dates():
    prices = prices_of([0.0, 0.0, -0.4, 0.0, 0.0])
    whole = backtest(prices, {"bold": Fixed(borrow=2), "calm": Fixed()})

    def beside(rows):
        return Combined({"whole": whole, "part": backtest(rows, {"other": Fixed()})})

    assert summary(beside(prices[:3])).loc["bold", "status"] == "finished"
    assert summary(beside(prices[1:])).loc["bold", "status"] == "ruined"
    assert "bold" not in summary(beside(prices[4:])).index
    assert any("'bold' is left out" in warning for warning in beside(prices[4:]).info.warnings)


def test_runs_without_a_common_date_are_refused():
    prices = random_prices(10)
    with pytest.raises(InputError, match="share no date: x covers 2001-01-01 to 2001-01-05"):
        Combined({"x": backtest(prices[:5], Fixed()), "y": backtest(prices[5:], Fixed())})


def test_violations_on_skipped_days_are_kept():
    prices = prices_of([-0.05, 0.0] * 5, [0.0] * 10)
    daily, sparse = backtest(prices, {"daily": Stated()}), backtest(prices[2::2], {"other": Fixed()})
    table = coverage(Combined({"daily": daily, "sparse": sparse}))
    assert table[["days", "violations"]].to_numpy().tolist() == [[8, 4], [8, 4]]
