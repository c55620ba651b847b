"""Check the fit behind a choice before it is acted on.

A fit that is stuck on a low peak of its likelihood may understate the risk, and is then the likeliest to win.
"""

from collections.abc import Callable

from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios
from data_feeds.arrays import Floats
from strategies.solvers.goals import Goal


def confirmed_best(
    goal: Goal,
    forecast: Forecast,
    mean: Floats,
    risk: Floats,
    choose: Callable[[Floats, Floats], int],
    locate: Callable[[int], tuple[Portfolios, int]],
) -> tuple[int, PortfolioForecast]:
    """Choose until the winner's fit stands. `locate` gives a candidate's portfolios and its row in them."""
    revised: dict[int, PortfolioForecast] = {}
    while (best := choose(mean, risk)) not in revised:
        old, row = locate(best)
        if (new := forecast.revised(old, row)) is None:
            return best, old[row]
        revised[best] = new[0]
        fee = mean[best] - old.mean[row]
        mean, risk = mean.copy(), risk.copy()
        mean[best], risk[best] = new.mean[0] + fee, new.risk(goal.measure, goal.confidence)[0] - fee
    return best, revised[best]
