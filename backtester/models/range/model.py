"""The `range` model. Its numerical parts are imported late, so that reading a scenario stays quick."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.settings import settings
from backtester.models.forecast import Forecast
from backtester.models.range.settings import RangeSettings
from backtester.models.window import Window


@settings()
class RangeModel(RangeSettings):
    """Volatility from each day's high, low and open, with constants that are the same for all assets.

    Nothing is searched for: a refit only renews the tail and the long-run correlation. The mean is zero. An
    asset without ranges falls back on its closes, with a note. The constants come from days up to 2015.

    Examples
    --------
    >>> from backtester.models import RangeModel
    >>> RangeModel(implied="VIX", earnings=True).signals_needed
    ('VIX',)
    """

    type: ClassVar[str] = "range"
    resumable = True

    def fit_window(self, window: Window, previous: Any) -> Any:
        from backtester.models.range.state import RangeState

        return RangeState.of(self, window)

    def update_window(self, state: Any, window: Window) -> Any:
        return state.after(window)

    def forecast(self, state: Any) -> Forecast:
        return state.forecast()

    def simulate(self, state: Any, horizon: int, paths: int, rng: np.random.Generator) -> Iterable[Floats]:
        return state.simulate(horizon, paths, rng)

    def past_shocks(self, state: Any) -> Floats | None:
        """The last refit's standardised returns, days by assets, at each asset's long-run deviation.

        Parameters
        ----------
        state : object
            The last state.
        """
        return state.past * np.sqrt(state.variances.long_run) if len(state.past) else None
