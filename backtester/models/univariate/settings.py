"""The keys that choose a univariate model. Nothing here loads a compiler."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, Strict

from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import Number, settings
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.risk_model import BuiltInModel
from backtester.models.volatility import VOLATILITIES, WITH_REGRESSORS

FEWEST_TO_SEARCH = 50
FEWEST_IN_TAIL = 5


def _listed_in(registry: Mapping[str, str]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in registry:
            raise ValueError(f"'{name}' is not known. {suggest(name, registry)}")
        return name

    return AfterValidator(check)


def _choices(registry: Mapping[str, str]) -> Any:
    return Field(json_schema_extra={"enum": list(registry)})


VolatilityName = Annotated[str, Strict(), _listed_in(VOLATILITIES), _choices(VOLATILITIES)]
DistributionName = Annotated[str, Strict(), _listed_in(DISTRIBUTIONS), _choices(DISTRIBUTIONS)]
MeanName = Literal["sample", "zero", "estimated", "ar1"]
Tail = Annotated[Number, Field(gt=0, le=0.5)]


def _check_regressors(names: tuple[str, ...], volatility: str) -> None:
    if names and volatility not in WITH_REGRESSORS:
        raise InputError(f"the volatility '{volatility}' takes no regressors. Use 'garch' or 'gjr'.")
    if len(set(names)) < len(names):
        raise InputError(f"regressors names '{max(names, key=names.count)}' twice. Name it once.")


@settings()
class Specification:
    """A univariate model, apart from the days that it is fitted to."""

    volatility: VolatilityName = "garch"
    innovations: DistributionName = "normal"
    mean: MeanName = "sample"
    tail: Tail = 0.05
    regressors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_regressors(self.regressors, self.volatility)

    @property
    def linear_mean(self) -> bool:
        """Whether a portfolio's mean is the weighted sum of its assets' means."""
        return self.mean in ("sample", "zero")

    @property
    def fewest_returns(self) -> int:
        if self.innovations in ("hill", "gpd"):
            return max(FEWEST_TO_SEARCH, math.ceil(FEWEST_IN_TAIL / self.tail))
        nothing_to_search = self.volatility in ("constant", "ewma") and self.linear_mean
        return 2 if nothing_to_search and self.innovations in ("normal", "historical") else FEWEST_TO_SEARCH


@functools.lru_cache(maxsize=256)
def _specification(
    volatility: str, innovations: str, mean: MeanName, tail: float, regressors: tuple[str, ...]
) -> Specification:
    return Specification(
        volatility=volatility, innovations=innovations, mean=mean, tail=tail, regressors=regressors
    )


@settings()
class FilteredModel(BuiltInModel):
    """A model that is built on univariate fits."""

    volatility: VolatilityName = "garch"
    """How the variance follows past returns."""
    innovations: DistributionName = "skewed_t"
    """The distribution of the standardised returns."""
    mean: MeanName = "sample"
    """The window's plain mean, zero, a constant fitted with the rest, or an autoregression."""
    tail: Tail = 0.05
    """The share of the worst days that `hill` and `gpd` are fitted to."""
    regressors: tuple[Annotated[str, Strict()], ...] = ()
    """Signals, such as a realised variance, that add to the next day's variance under `garch` or `gjr`."""

    def __post_init__(self) -> None:
        _check_regressors(self.regressors, self.volatility)

    @property
    def signals_needed(self) -> tuple[str, ...]:
        return self.regressors

    @property
    def specification(self) -> Specification:
        return _specification(self.volatility, self.innovations, self.mean, self.tail, self.regressors)

    @property
    def fewest_returns(self) -> int:
        return self.specification.fewest_returns
