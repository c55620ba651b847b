"""The joint model's settings."""

from typing import Annotated, Literal

from pydantic import Field

from backtester.ground.errors import InputError
from backtester.ground.settings import Number, settings
from backtester.models.forecast import Measure
from backtester.models.univariate.settings import FEWEST_TO_SEARCH, DistributionName, FilteredModel

JointDistribution = Literal["normal", "t", "skewed_t", "nig", "hyperbolic", "variance_gamma", "historical"]

LEAST_DECAY = 0.9


@settings()
class JointSettings(FilteredModel):
    innovations: DistributionName = "normal"
    """The likelihood by which each filter is fitted. The forecast's tails come from `distribution`."""
    distribution: JointDistribution = "t"
    """The distribution of the filtered returns. Its own mean is added to the filters'."""
    correlation: Literal["constant", "dcc"] = "constant"
    """Whether correlations stay as fitted or take in each new day."""
    shrinkage: Annotated[Number, Field(ge=0, le=1)] | Literal["auto"] = 0.0
    """How far correlations are pulled to their average. "auto" estimates it at each refit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay != "auto" and self.decay < LEAST_DECAY:
            raise InputError(
                f"decay = {self.decay:g} leaves too few days with any weight. Use {LEAST_DECAY} or more."
            )

    @property
    def fewest_returns(self) -> int:
        closed_form = self.distribution in ("normal", "historical") and self.correlation == "constant"
        return max(self.specification.fewest_returns, 2 if closed_form else FEWEST_TO_SEARCH)

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale" and self.distribution != "normal":
            return (
                f"a scale needs a stable or normal distribution, and distribution is '{self.distribution}'. "
                "Use the risk 'std', 'var' or 'es', or the distribution 'normal'."
            )
        return None
