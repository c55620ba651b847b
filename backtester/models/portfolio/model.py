"""The `portfolio` model. Its numerical parts are imported late, so that reading a scenario stays quick."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

from backtester.ground.settings import settings
from backtester.models.context import Context, Reporter
from backtester.models.forecast import Forecast, Measure
from backtester.models.risk_model import OnDemandModel
from backtester.models.univariate.settings import FilteredModel
from backtester.models.window import Window


@settings()
class PortfolioModel(FilteredModel, OnDemandModel):
    """One univariate model for each candidate portfolio's own history (Rengifo and Rombouts, 2004).

    A portfolio's return is `mean + volatility * shock`, as in `fit`, so its VaR is `-(mean + volatility *
    quantile(1 - confidence))`. Each new portfolio costs a fit of its own.

    Examples
    --------
    >>> from backtester.models import PortfolioModel
    >>> PortfolioModel(volatility="gjr", innovations="skewed_t", window=1000).warmup
    1000
    """

    type: ClassVar[str] = "portfolio"
    resumable = True

    def fit_window(self, window: Window, previous: Any) -> Any:
        from backtester.models.portfolio.sample import RefitPeriod

        return RefitPeriod(self, window)

    def update_window(self, state: Any, window: Window) -> Any:
        """A portfolio takes in the days since the refit when it is asked about.

        Parameters
        ----------
        state : object
            The last state, which is returned as it is.
        window : Window
            The bars since that state.
        """
        return state

    def forecasts_on_demand(self, context: Context, reporter: Reporter) -> Callable[[Any, int], Forecast]:
        from backtester.models.portfolio.forecast import PortfolioModelForecast
        from backtester.models.portfolio.on_demand import OnDemand

        return functools.partial(PortfolioModelForecast, OnDemand(self, context, reporter))

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale" and self.innovations != "normal":
            return (
                f"a scale needs a stable or normal distribution, and innovations is '{self.innovations}'. "
                "Use the risk 'std', 'var' or 'es', or the innovations 'normal'."
            )
        return None
