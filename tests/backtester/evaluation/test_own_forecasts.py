"""A user's forecasts that have gaps or mistakes, beside sound ones of the same portfolio."""

import math
import warnings
from statistics import NormalDist

import numpy as np
import pytest

from backtester import Decision, Strategy, backtest
from tests.backtester.report.examples import Normal, Stated, prices_of

DAYS = 600
RETURNS = np.random.default_rng(5).normal(0, 0.01, DAYS)
PRICES = prices_of(RETURNS, RETURNS[::-1])
Z = NormalDist().inv_cdf(0.95)


class FromTable(Strategy):
    """Holds the first asset. `stds[day]` is its forecast of `RETURNS[day]`, and NaN means none."""

    def __init__(self, stds, kind=Normal):
        self.stds, self.kind = np.append(stds, 0.01), kind

    def decide(self, view):
        std = self.stds[len(view.returns)]
        return Decision([1.0, 0.0], forecast=None if math.isnan(std) else self.kind(std))


def smoothed():
    """RiskMetrics, with one more day at the end. Entry `day` knows the returns before that day."""
    variances = [1e-4]
    for value in RETURNS:
        variances.append(0.94 * variances[-1] + 0.06 * value**2)
    return np.sqrt(variances)


def without(days, std=0.02):
    stds = np.full(DAYS, std)
    stds[days] = np.nan
    return FromTable(stds)


def run(**others):
    return backtest(
        PRICES, {"right": Stated(), "wide": Stated(std=0.03), **others}, var_levels=[0.95], jobs=1
    )


def ranked(result):
    return result.forecast_ranking.query("loss == 'quantile'").set_index("strategy")


def test_forecasts_with_gaps_are_ranked_on_the_common_days():
    rows = ranked(run(one=without([300]), other=without([7, 8], 0.025), elsewhere=Stated(0.5)))
    assert rows["days"].to_dict() == dict.fromkeys(["right", "one", "other", "wide"], DAYS - 3)
    assert set(rows["portfolio"]) == {"right"}
    margin = np.delete(RETURNS, [7, 8, 300]) + 0.01 * Z
    assert rows.loc["right", "mean_loss"] == pytest.approx(np.mean((0.05 - (margin < 0)) * margin))


def test_a_forecast_of_few_days_or_one_that_crashed_costs_the_others_no_days():
    with pytest.warns(UserWarning, match="crashed"):
        rows = ranked(run(late=without(slice(350)), crashed=Stated(std=0.02, crash_on=500)))
    assert rows["days"].to_dict() == {"right": DAYS, "wide": DAYS}


def test_a_portfolio_that_differs_on_one_day_is_not_ranked_with_the_others():
    class Strays(FromTable):
        def decide(self, view):
            return (
                Decision([0.0, 1.0], forecast=Normal(0.01))
                if len(view.returns) == 9
                else super().decide(view)
            )

    assert set(ranked(run(strays=Strays(without([300]).stds))).index) == {"right", "wide"}


@pytest.mark.parametrize(
    ("stds", "message"),
    [
        (smoothed()[1:], "The VaR rises on the very day of a large return.* Move it one day later"),
        (100 * smoothed()[:-1], r"The VaR is about \d+ times too large"),
        (np.ones(DAYS), r"The VaR is about \d+ times too large"),
    ],
)
def test_a_forecast_that_is_early_or_in_percent_gets_a_warning_and_no_rank(stds, message):
    with pytest.warns(UserWarning, match=f"mine.*{message}"):
        result = run(mine=FromTable(stds))
    assert set(ranked(result).index) == {"right", "wide"}


def test_a_var_without_an_es_is_tested_and_ranked(tmp_path):
    class OnlyVar(Normal):
        def es(self, confidence):
            return math.nan

    result = run(mine=FromTable(np.full(DAYS, 0.012), OnlyVar))
    record = result.coverage.set_index("strategy").loc["mine"]
    assert (record["days"], record["violations"]) == (DAYS, np.sum(RETURNS < -0.012 * Z))
    assert result.events.empty
    ranking = result.forecast_ranking
    assert ranking.loc[ranking["strategy"] == "mine", "loss"].tolist() == ["quantile"]
    result.write_report(tmp_path / "report.html")


def test_the_same_forecast_on_time_is_ranked_without_a_warning():
    with warnings.catch_warnings(action="error"):
        assert "mine" in ranked(run(mine=FromTable(smoothed()[:-1]))).index
