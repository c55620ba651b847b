"""The `[backtest]` table: when a run starts, and the rates, costs and fills of its accounts."""

import datetime
from collections.abc import Callable
from dataclasses import field
from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator, model_validator

from backtester.ground.errors import InputError
from backtester.ground.settings import ByLabel, Confidence, Number, Positive, Whole, settings

BasisPoints = Annotated[Number, Field(ge=0, lt=10_000)]
Fee = Annotated[Number, Field(ge=0, le=1)]
Horizon = Annotated[Whole, Field(ge=1, le=2_520)]
MOST_VAR_LEVELS, MOST_HORIZONS = 100, 20


class _Unstated(float):
    """A default that can be told from the same number as a user gave it, in a copy of the settings too."""


def _keep_unstated(value: Any, validate: Callable[[Any], float]) -> float:
    return value if isinstance(value, _Unstated) else validate(value)


@settings()
class Terms:
    """What `[strategy.backtest]` may override. Rates are annual, effective fractions: 0.04 is 4%."""

    risk_free: Annotated[Number, Field(gt=-1, le=1)] | str = 0.0
    """What cash earns, such as 0.04 for 4% a year, or the name of a rate series."""
    borrow_spread: Fee = 0.0
    """What a loan costs on top of `risk_free`."""
    short_fee: Fee = 0.0
    """What a short pays a year on its value."""
    cost_bps: Annotated[BasisPoints | dict[str, BasisPoints], ByLabel] = 0.0
    """Basis points of the money traded: one number, or a table by asset."""
    impact: Annotated[Number, Field(ge=0, le=100)] = 0.0
    """Trading money x also costs impact * sigma * x * sqrt(x / volume). It needs `volume` in [data]."""
    execution: Literal["close", "next_open", "next_close"] = "close"
    """When a decision is filled."""
    delisting_return: Annotated[Number, Field(ge=-1)] = 0.0
    """The return on the last price at which a delisted holding is closed."""


@settings()
class BacktestSettings(Terms):
    """The accounts' terms, and what a run records. Rates are annual, effective fractions: 0.04 is 4%."""

    warmup: Annotated[Whole, Field(ge=0)] | None = None
    """Returns seen before the first decision. By default, the most that any strategy wants."""
    start: datetime.date | None = None
    """The day of the first decision, in place of `warmup`."""
    wealth: Positive = 1000.0
    """Each account's opening cash."""
    periods_per_year: Annotated[Number, Field(ge=1), WrapValidator(_keep_unstated)] = _Unstated(252.0)
    """Bars in a year, for interest and annual figures. Unless given, they are counted from the dates."""
    stale_limit: Annotated[Whole, Field(ge=0)] = 5
    """Bars without a price after which an asset counts as delisted, once `stale_days` have passed too."""
    stale_days: Annotated[Whole, Field(ge=0)] = 21
    """Calendar days that a holiday or a halt may last. With a `stale_limit` of your own, the default is 0."""
    var_levels: list[Confidence] = field(default_factory=lambda: [0.95, 0.99])
    """Confidences at which every forecast is recorded, beside the strategy's own."""
    var_horizons: Annotated[list[Horizon], Field(max_length=MOST_HORIZONS)] = field(
        default_factory=lambda: [1]
    )
    """Bars over which each account's VaR and ES are forecast and tested. Those above 1 are simulated."""

    @model_validator(mode="before")
    @classmethod
    def _own_limit_stands_alone(cls, given: Any) -> Any:
        if "stale_limit" in (keys := given.kwargs or {}):
            return type(given)((), {"stale_days": 0} | keys)
        return given

    def __post_init__(self) -> None:
        if self.warmup is not None and self.start is not None:
            raise InputError("warmup and start both say when the first decision is. Keep one.")
        if len(self.var_levels) > MOST_VAR_LEVELS:
            raise InputError(
                f"var_levels has {len(self.var_levels):,} levels. List {MOST_VAR_LEVELS} at most."
            )
        if not self.var_levels and max(self.var_horizons, default=1) > 1:
            raise InputError("var_horizons needs a confidence, and var_levels is empty. List one there.")

    @property
    def counts_bars(self) -> bool:
        """Whether `periods_per_year` was left out, so that bars are measured by their dates."""
        return isinstance(self.periods_per_year, _Unstated)
