"""The joint model's settings."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from backtester.models.base import Context, Forecaster, Model
from backtester.models.forecast import Measure
from data_feeds.settings import Number, settings


@settings()
class JointModel(Model):
    """A volatility filter for each asset, then one multivariate law for the filtered returns."""

    type: ClassVar[str] = "joint"

    volatility: Literal["constant", "ewma", "garch", "gjr", "ngarch", "egarch", "aparch"] = "garch"
    """Each asset's variance recursion."""
    innovations: Literal["normal", "t", "skewed_t"] = "normal"
    """The likelihood by which each filter is fitted. The forecast's tails come from `distribution`."""
    mean: Literal["sample", "zero", "estimated", "ar1"] = "sample"
    """What each filter subtracts. The law's own mean is added to it."""
    distribution: Literal["normal", "t", "skewed_t", "nig", "hyperbolic", "variance_gamma", "historical"] = (
        "t"
    )
    """The law of the filtered returns."""
    correlation: Literal["constant", "dcc"] = "constant"
    """Whether correlations stay as fitted or take in each new day."""
    shrinkage: Annotated[Number, Field(ge=0, le=1)] | Literal["auto"] = 0.0
    """How far correlations are pulled to their average. "auto" estimates it at each refit."""

    def start(self, context: Context) -> Forecaster:
        from backtester.models.joint.forecaster import JointForecaster

        return JointForecaster(self, context)

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale" and self.distribution != "normal":
            return (
                f"only a stable or a normal law has a scale, and this model's is {self.distribution}. "
                'Use "std", "var" or "es".'
            )
        return None
