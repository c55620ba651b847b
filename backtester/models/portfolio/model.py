"""The settings of the `portfolio` model."""

from typing import ClassVar

from backtester.models.base import Context, Forecaster
from backtester.models.forecast import Measure
from backtester.models.univariate.settings import FilteredModel
from data_feeds.settings import settings


@settings()
class PortfolioModel(FilteredModel):
    """One univariate model for each candidate portfolio's own history (Rengifo and Rombouts, 2004)."""

    type: ClassVar[str] = "portfolio"

    def start(self, context: Context) -> Forecaster:
        from backtester.models.portfolio.forecaster import PortfolioForecaster

        return PortfolioForecaster(self, context)

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale" and self.innovations != "normal":
            return (
                f"only a stable or a normal law has a scale, and innovations is '{self.innovations}'. "
                "Use the risk 'std', 'var' or 'es', or the innovations 'normal'."
            )
        return None
