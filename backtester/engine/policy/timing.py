"""When any rule decides, and when its decision is worth a trade: the keys `rebalance` and `band`."""

import datetime
from calendar import FRIDAY, SATURDAY, SUNDAY
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from backtester.ground.sessions import check_calendar, is_session
from backtester.ground.settings import Number, keys_of, settings

Rebalance = Literal[
    "week_start",
    "week_end",
    "month_start",
    "month_end",
    "quarter_start",
    "quarter_end",
    "year_start",
    "year_end",
]
Band = Annotated[Number, Field(ge=0, lt=1)]
DAY = datetime.timedelta(days=1)
MONTHS = {"month": 1, "quarter": 3, "year": 12}


@settings()
class Timing:
    rebalance: Rebalance | None = None
    """Decide on the first bar and then at these dates, in place of `rebalance_every`."""
    band: Band | None = None
    """Trade only when some exposure is further than this from its target, after the first purchase."""
    rebalance_calendar: str | None = None
    """The exchange whose sessions say when a period ends, such as "XNYS". By default that of [live]."""

    def __post_init__(self) -> None:
        if self.rebalance_calendar is not None:
            check_calendar(self.rebalance_calendar)


TIMING_KEYS = tuple(keys_of(Timing))


def timing_from(keys: Mapping[str, Any]) -> Timing | None:
    """None if none of its keys is set."""
    given = {key: keys[key] for key in TIMING_KEYS if keys.get(key) is not None}
    return Timing(**given) if given else None


class RebalanceDates:
    """Says bar by bar whether a rebalancing date has come. It never needs a later bar.

    A period's start is its first bar. Its end is its last session on the exchange's `calendar`, or else its
    last working day; if that day has no bar, the next bar stands in.
    """

    def __init__(
        self, rebalance: str, calendar: str | None, recent_bars: Callable[[], Sequence[datetime.date]]
    ) -> None:
        self._period, _, self._edge = rebalance.partition("_")
        self._calendar = calendar
        self._recent_bars = recent_bars
        self._next: datetime.date | None = None

    def due(self, today: datetime.date) -> bool:
        """To be asked once on each bar. The first is always due."""
        if self._next is not None and today < self._next:
            return False
        from_sunday = self._works_from_sunday(today)
        last = self._last_day(today, from_sunday)
        if self._edge == "start":
            self._next = last + DAY
            return True
        while (end := self._last_session(last, from_sunday)) <= today:
            last = self._last_day(last + DAY, from_sunday)
        self._next = end
        return True

    def _works_from_sunday(self, today: datetime.date) -> bool:
        """Whether the market's weekend is Friday and Saturday: by its calendar, or else its recent bars."""
        if self._calendar is None:
            days = self._recent_bars()
        else:
            days = [day for ahead in range(1, 22) if is_session(day := today + ahead * DAY, self._calendar)]
        weekdays = {day.weekday() for day in days}
        return len(days) > 5 and SUNDAY in weekdays and not weekdays & {FRIDAY, SATURDAY}

    def _last_day(self, day: datetime.date, from_sunday: bool) -> datetime.date:
        """Of the period that holds `day`."""
        if self._period == "week":
            return day + ((SATURDAY if from_sunday else SUNDAY) - day.weekday()) % 7 * DAY
        length = MONTHS[self._period]
        years, month = divmod(-(-day.month // length) * length, 12)
        return datetime.date(day.year + years, month + 1, 1) - DAY

    def _last_session(self, day: datetime.date, from_sunday: bool) -> datetime.date:
        while not is_session(day, self._calendar, from_sunday):
            day -= DAY
        return day
