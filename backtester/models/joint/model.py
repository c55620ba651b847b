"""The `joint` model. Its numerical parts are imported late, so that reading a scenario stays quick."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.settings import settings
from backtester.models.forecast import Forecast
from backtester.models.joint.settings import JointSettings
from backtester.models.univariate.regressors import table_of
from backtester.models.window import Window


@settings()
class JointModel(JointSettings):
    """A volatility filter for each asset, then one multivariate distribution (Hu and Kercheval, 2008).

    An asset's return is `mean + volatility * shock`. The shocks of all the assets are fitted together, so one
    fit gives the VaR and ES of every portfolio.

    Examples
    --------
    >>> from backtester.models import JointModel
    >>> JointModel(volatility="gjr", distribution="t", correlation="dcc", window=750).warmup
    750
    """

    type: ClassVar[str] = "joint"
    resumable = True

    def fit_window(self, window: Window, previous: Any) -> Any:
        from backtester.models.joint.state import refit

        return refit(self, window, previous)

    def update_window(self, state: Any, window: Window) -> Any:
        regressors = table_of(window.signals, self.regressors) if self.regressors else None
        return state.advanced(window.own_returns, regressors)

    def needs_refit(self, state: Any, window: Window) -> bool:
        return state.sees_no_risk_in(window.own_returns)

    def forecast(self, state: Any) -> Forecast:
        return state.forecast()

    def simulate(self, state: Any, horizon: int, paths: int, rng: np.random.Generator) -> Iterable[Floats]:
        return state.simulate(horizon, paths, rng)

    def past_shocks(self, state: Any) -> Floats | None:
        return state.past_shocks()
