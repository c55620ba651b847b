"""The `arch` model's settings. The package is imported only when a model is made."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, StrictBool

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.ground.settings import Positive, Whole, settings
from backtester.models.forecast import Forecast, Measure
from backtester.models.risk_model import DriverOptions, RiskModel
from backtester.models.window import Window

Order = Annotated[Whole, Field(ge=0, le=100)]
Lag = Annotated[Whole, Field(ge=0, le=500)]
FEWEST_RETURNS = 100


@settings()
class ArchModel(DriverOptions, RiskModel):
    """Any model of the arch package, with the keys of its `arch_model`, for one series or a fixed book.

    It is fitted to the book's returns in percent. Between refits the parameters stay, and arch filters the
    new days. A book whose weights drift is fitted anew on each bar, which is slow.

    Examples
    --------
    >>> from backtester.models import ArchModel
    >>> ArchModel(vol="FIGARCH", dist="ged", window=1000).warmup
    1000
    """

    type: ClassVar[str] = "arch"
    resumable = True

    mean: str = "Constant"
    """The mean: "Constant", "Zero", "AR" or "HAR"."""
    lags: Lag | tuple[Lag, ...] = 0
    """The lags of an "AR" or "HAR" mean."""
    vol: str = "GARCH"
    """The volatility: "GARCH", "ARCH", "EGARCH", "FIGARCH", "APARCH", "HARCH" or "Constant"."""
    p: Order | tuple[Lag, ...] = 1
    """The order of the symmetric shocks, or the lags of "HARCH"."""
    o: Order = 0
    """The order of the asymmetric shocks. With 1, "GARCH" is GJR."""
    q: Order = 1
    """The order of the lagged volatility."""
    power: Positive = 2.0
    """The power of "GARCH" and "FIGARCH". With 1 they model the deviation."""
    dist: str = "normal"
    """The shocks: "normal", "t", "skewt" or "ged"."""
    hold_back: Lag | None = None
    """How many of the first returns are left out of the likelihood."""
    rescale: StrictBool = False
    """Whether arch may scale the returns further, which helps its search on a very calm series."""
    returns: Literal["simple", "log"] = "simple"
    """The returns that are modelled. VaR and ES are always reported as simple returns."""

    def __post_init__(self) -> None:
        try:
            import arch  # noqa: F401
        except ImportError:
            raise InputError("this model needs the arch extra. Install it with: pip install arch") from None
        from backtester.models.outside.arch_fits import built

        try:
            built(self, None)
        except (ValueError, TypeError, AssertionError) as error:
            raise InputError(
                f"arch refuses these keys: {str(error).rstrip('.')}. `backtester list arch` explains them."
            ) from None

    @property
    def log_returns(self) -> bool:  # type: ignore[override]
        return self.returns == "log"

    @property
    def fewest_returns(self) -> int:
        return FEWEST_RETURNS + max(np.max(self.lags, initial=0).item(), self.hold_back or 0)

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale" and self.dist.lower() not in ("normal", "gaussian"):
            return "a scale needs a stable or normal distribution. Use the risk 'std', 'var' or 'es'."
        return None

    def fit_window(self, window: Window, previous: Any) -> Any:
        from backtester.models.outside.arch_fits import ArchState, Refit

        return ArchState(Refit(self, window.returns), window.returns)

    def update_window(self, state: Any, window: Window) -> Any:
        return state._replace(returns=np.vstack([state.returns, window.returns]))

    def forecast(self, state: Any) -> Forecast:
        from backtester.models.outside.arch_fits import ArchForecast

        return ArchForecast(state)

    def simulate(self, state: Any, horizon: int, paths: int, rng: np.random.Generator) -> Iterable[Floats]:
        from backtester.models.outside.arch_fits import simulated

        return simulated(state, horizon, paths, rng)
