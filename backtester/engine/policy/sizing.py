"""The `[strategy.sizing]` table: hold any rule's account to a limit on its risk."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from backtester.ground.errors import InputError
from backtester.ground.introspection import SettingsMeta
from backtester.ground.settings import Confidence, Number, Positive, settings


@settings()
class Sizing(metaclass=SettingsMeta):
    """Borrow or lend so that the account's forecast risk meets a limit. It is checked on every bar.

    The rule still chooses the weights, and its model forecasts their risk. Sizing sets `borrow`.

    Examples
    --------
    >>> from backtester import Sizing
    >>> from backtester.models import PortfolioModel
    >>> from strategies import Fixed
    >>> sizing = Sizing(annual_volatility=0.10)
    >>> rule = Fixed(weights=[0.6, 0.4], model=PortfolioModel(), sizing=sizing)
    >>> sizing.risk, round(sizing.limit_per_bar(252), 4)
    ('std', 0.0063)
    """

    risk: Literal["var", "es", "std"] | None = None
    """What is limited: by default "var" with `limit`, and "std" with `annual_volatility`."""
    limit: Annotated[Number, Field(gt=0)] | None = None
    """The account's risk for one bar, as a fraction of wealth."""
    annual_volatility: Annotated[Number, Field(gt=0)] | None = None
    """In place of `limit`: the account's standard deviation, as a fraction a year."""
    confidence: Confidence = 0.99
    """The level of VaR and ES."""
    mode: Literal["target", "cap"] = "target"
    """With "target", borrow or lend to meet the limit. "cap" only ever reduces what the rule asked for."""
    max_leverage: Positive = 4.0
    """The most that 1 + borrow may be."""
    band: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """Between decisions, trade only when the risk is this far from the limit, as a share of it."""

    def __post_init__(self) -> None:
        if (self.limit is None) == (self.annual_volatility is None):
            raise InputError("give either limit = 0.02, for one bar, or annual_volatility = 0.10.")
        for key, value, most in ("limit", self.limit, 1), ("annual_volatility", self.annual_volatility, 2):
            if value is not None and value >= most:
                raise InputError(f"{key} = {value:g} is {value:.0%}. Write a fraction: {value / 100:g}.")
        if self.annual_volatility is not None and self.risk not in (None, "std"):
            raise InputError(
                f'annual_volatility limits "std", not "{self.risk}". Remove risk, or give limit.'
            )
        if self.risk is None:
            object.__setattr__(self, "risk", "std" if self.limit is None else "var")

    def limit_per_bar(self, periods_per_year: float) -> float:
        """The limit for one bar, as a fraction of wealth.

        Parameters
        ----------
        periods_per_year : float
            Bars in a year, by whose square root `annual_volatility` is divided.
        """
        return self.limit or (self.annual_volatility or 0.0) / math.sqrt(periods_per_year)


def as_sizing(given: Any) -> Sizing | None:
    """A `Sizing` from itself or from a table of its keys."""
    if given is None or isinstance(given, Sizing):
        return given
    try:
        if not isinstance(given, Mapping):
            raise InputError("it must be a table, such as { limit = 0.02 } or { annual_volatility = 0.10 }.")
        return Sizing(**given)
    except InputError as error:
        raise InputError(f"sizing: {error}") from None
