"""The range model's settings."""

from pydantic import StrictBool, StrictStr

from backtester.ground.sessions import check_calendar
from backtester.ground.settings import settings
from backtester.models.forecast import Measure
from backtester.models.risk_model import DriverOptions, RiskModel

FEWEST_RETURNS = 50


@settings()
class RangeSettings(DriverOptions, RiskModel):
    implied: StrictStr | dict[StrictStr, StrictStr] | None = None
    """A signal of implied volatility, such as "VIX", or a table of them by asset. It suits shares."""
    earnings: StrictBool | tuple[StrictStr, ...] = False
    """Whether the variance rises whole quarters after an overnight jump. Or a list of such assets."""
    calendar: StrictStr | None = None
    """The exchange whose next session `earnings` looks to. By default `[live]`'s, or else any weekday."""

    def __post_init__(self) -> None:
        if self.calendar is not None:
            check_calendar(self.calendar)

    @property
    def ranges_needed(self) -> bool:
        """Always: the run reads opens, highs and lows."""
        return True

    @property
    def signals_needed(self) -> tuple[str, ...]:
        if isinstance(self.implied, dict):
            return tuple(sorted(set(self.implied.values())))
        return () if self.implied is None else (self.implied,)

    @property
    def fewest_returns(self) -> int:
        return FEWEST_RETURNS

    def refuses(self, measure: Measure) -> str | None:
        if measure == "scale":
            return (
                "a scale needs a stable or normal distribution, and the range model has neither. "
                "Use the risk 'std', 'var' or 'es'."
            )
        return None
