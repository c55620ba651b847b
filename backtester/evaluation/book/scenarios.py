"""Revalue a book on each of a model's futures."""

from typing import NamedTuple

from backtester.engine.scoring.outlook import Outlook
from backtester.evaluation.book.positions import Positions
from backtester.ground.arrays import Floats
from backtester.models.forecast import PortfolioForecast


class Revalued(NamedTuple):
    profits: Floats
    """Paths by positions."""
    forecast: PortfolioForecast
    """Of their sum, with the model's calibration."""


def revalued(outlook: Outlook, positions: Positions, exposures: Floats, bars: int, paths: int) -> Revalued:
    forecast, left_out = outlook.today(), outlook.left_out(exposures)
    assert left_out is not None
    returns = forecast.scenarios(left_out.known, bars, paths)
    if len(left_out.assets):
        returns = left_out.added_to(returns, bars, forecast.spare_rng())
    profits = positions.profits(returns, bars)
    return Revalued(profits, forecast.of_outcomes(profits.sum(axis=1), bars))
