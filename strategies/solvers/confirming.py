"""Check the fit behind a choice before it is acted on.

A fit that is stuck at a local optimum of its likelihood may understate the risk, and is then the likeliest to
win.
"""

from collections.abc import Callable
from typing import NamedTuple

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios


class Choice(NamedTuple):
    weights: Floats
    forecast: PortfolioForecast | None = None
    """The forecast that the choice rests on, if the solver had to make one."""
    binding: tuple[str, ...] = ()
    """The keys of the limits that held it back, other than the bounds."""
    warning: str | None = None
    """Why it may not be the portfolio that the user wants."""


def confirmed_best(
    forecast: Forecast,
    mean: Floats,
    risk: Floats,
    choose: Callable[[Floats, Floats], int],
    locate: Callable[[int], tuple[Portfolios, int]],
    figures: Callable[[int, Portfolios], tuple[Floats, Floats]],
) -> tuple[int, PortfolioForecast]:
    """Choose until the winner's fit stands.

    `locate` gives a candidate's portfolios and its row in them, and `figures` its new mean and risk.
    """
    revised: dict[int, PortfolioForecast] = {}
    while (best := choose(mean, risk)) not in revised:
        old, row = locate(best)
        if (new := forecast.revised(old, row)) is None:
            return best, old[row]
        revised[best] = new[0]
        mean, risk = mean.copy(), risk.copy()
        (mean[best],), (risk[best],) = figures(best, new)
    return best, revised[best]
