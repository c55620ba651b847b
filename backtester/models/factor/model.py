"""The `factor` model. Its numerical parts are imported late, so that reading a scenario stays quick."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.settings import settings
from backtester.models.factor.settings import FactorSettings
from backtester.models.forecast import Forecast
from backtester.models.window import Window


@settings()
class FactorModel(FactorSettings):
    """Assets on factors whose scales follow a GARCH-type recursion (Doganoglu, Hartz and Mittnik, 2006).

    An asset's return is `mean + loadings @ factors + scale * shock`. Every shock is independent, and stable
    or normal, so a portfolio's return is of the same family and its VaR needs no simulation.

    Examples
    --------
    >>> from backtester.models import FactorModel
    >>> FactorModel(factors=["SP500"], distribution="normal", window=1000).warmup
    1000
    """

    type: ClassVar[str] = "factor"
    resumable = True

    def fit_window(self, window: Window, previous: Any) -> Any:
        from backtester.models.factor.state import refit

        return refit(self, window, previous)

    def update_window(self, state: Any, window: Window) -> Any:
        return state.advanced(window)

    def forecast(self, state: Any) -> Forecast:
        return state.forecast()

    def simulate(self, state: Any, horizon: int, paths: int, rng: np.random.Generator) -> Iterable[Floats]:
        return state.simulate(horizon, paths, rng)

    def past_shocks(self, state: Any) -> Floats | None:
        return state.past_shocks()
