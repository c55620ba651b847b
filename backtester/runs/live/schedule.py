"""When a day's bar is due, and which of a source's bars are finished."""

import contextlib
import datetime
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from backtester.runs.live.recorded import OPTIONAL_ARRAYS
from backtester.runs.scenario.loading import LiveSettings
from data_feeds import clock
from data_feeds.errors import InputError, suggest
from data_feeds.market import Market, Rate

DAY = datetime.timedelta(days=1)
# A move by this factor or more is more often a split that the vendor has yet to adjust than a real one.
SUSPECT_MOVE = 1.8


class Schedule:
    def __init__(self, live: LiveSettings, stale_limit: int) -> None:
        if live.calendar != LiveSettings().calendar and live.calendar not in (
            names := _library().get_calendar_names()
        ):
            raise InputError(f"[live]: unknown calendar '{live.calendar}'. {suggest(live.calendar, names)}")
        self._name, self._stale_limit = live.calendar, stale_limit
        self._wait = datetime.timedelta(minutes=min(live.wait_minutes, 30 * 24 * 60))

    def _calendar(self) -> Any:
        return _sessions_around(self._name, clock.now().date())

    def close_of(self, date: datetime.date) -> datetime.datetime:
        """The session's close, or the end of the local day if the calendar has no such session."""
        calendar = self._calendar()
        if (close := calendar.closes.get(np.datetime64(date))) is not None:
            return close.to_pydatetime()
        return datetime.datetime.combine(date + DAY, datetime.time(), calendar.tz).astimezone(datetime.UTC)

    def next_session(self, after: datetime.date) -> datetime.date:
        sessions = self._calendar().sessions
        later = sessions[sessions > np.datetime64(after)]
        return later[0].date() if len(later) else after + DAY

    def finished(
        self, market: Market, recorded: datetime.date | None, patient: bool
    ) -> tuple[Market, str | None]:
        """The bars that count, and what the next one is waiting for.

        Unless `patient`, a late symbol is not waited for. Bars up to `recorded` are past questioning.
        """
        now, dates = clock.now(), market.dates.tolist()
        # A file that runs on past tomorrow is not following the clock.
        if market.from_files and dates[-1] > now.date() + DAY:
            return market, None
        oldest = (now - self._wait).date() - 2 * DAY
        first = np.searchsorted(market.dates, np.datetime64(max(oldest, recorded or oldest)), "right")
        for day in range(first, len(dates)):
            close = self.close_of(dates[day])
            if now < close:
                return _first(market, day), f"The bar of {dates[day]} is not finished before {moment(close)}."
            if patient and now < close + self._wait and (late := self._late(market, day)):
                until = moment(close + self._wait)
                return _first(market, day), f"The bar of {dates[day]} waits until {until} for {late}."
        return market, None

    def overdue(self, last: datetime.date) -> str | None:
        """A warning if a session after the last bar has closed."""
        session = self.next_session(last)
        if (since := clock.now() - self.close_of(session)) < datetime.timedelta():
            return None
        if since < self._wait:
            return f"The source does not have the bar of {session} yet."
        return f"The source has no bar after {last}, though {self._name} has closed since."

    def given_up(self, market: Market, first: int) -> list[str]:
        """Warnings for the bars from `first` on that lack a symbol which the source may yet deliver."""
        last = len(market.dates) - 1 - np.argmax(~np.isnan(market.close[::-1]), axis=0)
        return [
            f"{name} has no price after {market.dates[day]}, so the account goes on without one. "
            "If it always comes late, raise wait_minutes under [live]."
            for name, day in zip((*market.assets, *market.factors), last, strict=True)
            if first - 1 - self._stale_limit <= day < len(market.dates) - 1 and first < len(market.dates)
        ]

    def _late(self, market: Market, day: int) -> str:
        names = np.array([*market.assets, *market.factors])
        before = market.close[max(day - 1 - self._stale_limit, 0) : day]
        if (missing := np.isnan(market.close[day]) & ~np.isnan(before).all(axis=0)).any():
            return f"a price of {', '.join(names[missing])}"
        if day and (jumped := np.abs(np.log(market.close[day] / before[-1])) >= np.log(SUSPECT_MOVE)).any():
            return f"the source to adjust what looks like a split of {', '.join(names[jumped])}"
        return ""


@lru_cache(16)
def _sessions_around(name: str, today: datetime.date) -> Any:
    """Earlier sessions need no clock: they are long over."""
    for ahead in (20, 7, 1):  # some calendars are only known up to the end of a year
        with contextlib.suppress(ValueError):
            return _library().get_calendar(name, start=str(today - 40 * DAY), end=str(today + ahead * DAY))
    raise InputError(f"the calendar {name} does not reach {today}. Upgrade exchange_calendars.")


def _library() -> Any:
    import exchange_calendars  # slow, and not needed for bars that are long past

    return exchange_calendars


def moment(instant: datetime.datetime) -> str:
    return f"{instant:%Y-%m-%d %H:%M} UTC"


def _first(market: Market, days: int) -> Market:
    if not days:
        raise InputError("the source has no finished bar yet. Give one with some history.")
    optional: dict[str, Any] = {name: getattr(market, name) for name in OPTIONAL_ARRAYS}
    return replace(
        market,
        dates=market.dates[:days],
        close=market.close[:days],
        rates={name: Rate(rate.values[:days], rate.per_bar) for name, rate in market.rates.items()},
        **{name: values[:days] for name, values in optional.items() if values is not None},
    )
