"""The settings of the factor model."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Strict

from backtester.ground.errors import InputError
from backtester.ground.settings import settings
from backtester.models.forecast import Measure
from backtester.models.risk_model import BuiltInModel

LEAST_DECAY = 0.9
FEWEST_RETURNS, RETURNS_PER_FACTOR = 50, 10


def _as_list(names: object) -> object:
    return [names] if isinstance(names, str) else names


@settings()
class FactorSettings(BuiltInModel):
    factors: Annotated[tuple[str, ...], BeforeValidator(_as_list)]
    """The series that drive the assets, the most important first. They need not be tradable."""
    distribution: Literal["normal", "stable"] = "stable"
    """The distribution of every shock. Stable shocks share one tail index, alpha."""
    skew: Annotated[bool, Strict()] = False
    """Whether each stable shock has a skewness of its own."""
    estimation: Literal["joint", "two_step"] = "two_step"
    """Means and loadings by likelihood with all else ("joint"), or first by least squares ("two_step")."""

    def __post_init__(self) -> None:
        if not self.factors:
            raise InputError("factors is empty. Name at least one series, such as a market index.")
        for name in self.factors:
            if self.factors.count(name) > 1:
                raise InputError(f"factors names '{name}' twice. Remove one.")
        if self.decay != "auto" and self.decay < LEAST_DECAY:
            raise InputError(
                f"decay = {self.decay:g} leaves too few days with any weight. Use {LEAST_DECAY} or more."
            )

    @property
    def series_needed(self) -> tuple[str, ...]:
        return self.factors

    @property
    def fewest_returns(self) -> int:
        return max(FEWEST_RETURNS, RETURNS_PER_FACTOR * len(self.factors))

    @property
    def skewed(self) -> bool:
        """A normal distribution has no skew, whatever the key says."""
        return self.skew and self.distribution == "stable"

    def refuses(self, measure: Measure) -> str | None:
        if measure == "std" and self.distribution == "stable":
            return (
                'a stable distribution has no variance. Use risk = "scale", "var" or "es", or '
                'distribution = "normal".'
            )
        return None
