"""When a day's bar is due, and which of a source's bars are finished."""

import contextlib
import datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from backtester.ground import clock
from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError, suggest
from backtester.runs.scenario.loading import LiveSettings
from data_feeds.market import Market

DAY = datetime.timedelta(days=1)
# A move by this factor or more is more often a wrong price, or a split yet to be adjusted, than a real one.
SUSPECT_MOVE = 1.8
# In days. China's and Japan's longest closures leave 11 between two sessions.
LONGEST_HOLIDAY = 12
# A file with this many bars after tomorrow is not following the clock.
SIMULATED_BARS = 3

State = Literal["done", "waiting", "stuck"]


class Delay(NamedTuple):
    """Why the account has not taken a later bar."""

    state: State
    """Whether none is due, or time will bring it, or somebody has to look."""
    reason: str
    doubted: list[str] | None = None
    """For a bar that looks wrong: the source's last date, and until when it waits."""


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
    ) -> tuple[Market, Delay | None]:
        """The bars that count, and what the next one is waiting for.

        Unless `patient`, a late symbol is not waited for. Bars up to `recorded` are past questioning.
        """
        now, dates = clock.now(), market.dates.tolist()
        if _is_simulated(market, now.date()):
            return market, None
        oldest = (now - self._wait).date() - 2 * DAY
        first = np.searchsorted(market.dates, np.datetime64(max(oldest, recorded or oldest)), "right")
        for day in range(first, len(dates)):
            close = self.close_of(dates[day])
            if now < close:
                reason = f"The bar of {dates[day]} is not finished before {moment(close)}."
                return first_bars(market, day), Delay("done", reason)
            if now < close + self._wait:
                if patient and (late := self._late(market, day)):
                    return first_bars(market, day), _waits(dates[day], close + self._wait, late)
                if doubt := _doubt(market, day):
                    return first_bars(market, day), _waits(dates[day], close + self._wait, doubt, dates[-1])
        return market, None

    def undoubted(
        self, market: Market, recorded: datetime.date, doubted: list[str] | None
    ) -> tuple[Market, Delay | None]:
        """Hold back the source's latest bars, if they look wrong, though their close is long past.

        A nightly job would otherwise never wait. `doubted` is that of the last delay.
        """
        day, last = len(market.dates), market.dates[-1].item()
        while day > 1 and market.dates[day - 1].item() > recorded and _doubt(market, day - 1):
            day -= 1
        until = clock.now() + self._wait
        if doubted and doubted[0] == str(last):
            until = min(until, datetime.datetime.fromisoformat(doubted[1]))
        if day == len(market.dates) or clock.now() >= until:
            return market, None
        return first_bars(market, day), _waits(market.dates[day].item(), until, _doubt(market, day), last)

    def lateness(self, market: Market, punctual: bool, advanced: bool) -> Delay | None:
        """What to say of a source whose every bar has been taken.

        `punctual` is whether the account has ever been up to date, and `advanced` whether it just took a bar.
        """
        last, step = market.dates[-1].item(), _usual_step(market.dates)
        if market.from_files and not punctual:
            return None  # a history, which no clock makes late
        if (delay := self._overdue(last)) is None:
            return None
        if (clock.now().date() - last).days > max(LONGEST_HOLIDAY, 2 * step):
            return delay._replace(state="stuck" if punctual or not advanced else "done")
        if step > 3 or (market.from_files and delay.state == "waiting"):
            return None
        return delay._replace(state="waiting") if advanced or market.from_files else delay

    def _overdue(self, last: datetime.date) -> Delay | None:
        """If a session after the last bar has closed. One alone may be a closure that the calendar lacks."""
        session = self.next_session(last)
        if (since := clock.now() - self.close_of(session)) < datetime.timedelta():
            return None
        if since < self._wait:
            return Delay("waiting", f"The source does not have the bar of {session} yet.")
        second = clock.now() - self.close_of(self.next_session(session)) >= self._wait
        reason = f"The source has no bar after {last}, though {self._name} has closed since."
        return Delay("stuck" if second else "waiting", reason)

    def given_up(self, market: Market, first: int) -> list[str]:
        """Warnings for the bars from `first` on that lack a symbol which the source may yet deliver."""
        last = len(market.dates) - 1 - np.argmax(~np.isnan(market.close[::-1]), axis=0)
        return [
            f"{name} has no price after {market.dates[day]}, so the account goes on without one. "
            "If it always comes late, raise wait_minutes under [live]."
            for column, (name, day) in enumerate(zip((*market.assets, *market.factors), last, strict=True))
            if first - 1 - self._stale_limit <= day < len(market.dates) - 1 and first < len(market.dates)
            if market.close[day, column] != 0.0
        ]

    def _late(self, market: Market, day: int) -> str:
        names = np.array([*market.assets, *market.factors])
        before = market.close[max(day - 1 - self._stale_limit, 0) : day]
        expected = (before > 0.0).any(axis=0) & (before != 0.0).all(axis=0)  # a price of 0 is the last
        if (missing := np.isnan(market.close[day]) & expected).any():
            return f"a price of {', '.join(names[missing])}"
        if late := [name for name, last in market.daily_signals.items() if last == market.dates[day - 1]]:
            return f"a value of {', '.join(late)}"
        return ""


def is_up_to_date(dates: Dates) -> bool:
    return -1 <= (clock.now().date() - dates[-1].item()).days <= 3 + _usual_step(dates)


def _waits(date: datetime.date, until: datetime.datetime, what: str, last: object = None) -> Delay:
    doubted = None if last is None else [str(last), until.isoformat()]
    return Delay("waiting", f"The bar of {date} waits until {moment(until)} for {what}.", doubted)


def _doubt(market: Market, day: int) -> str:
    """What looks wrong with a bar, as something to wait for."""
    if not day:
        return ""
    if _follows_gap(market.dates, day):
        return f"the source to correct its date, which is long after {market.dates[day - 1]}"
    before = market.close[max(day - 10, 0) : day][::-1]
    last = before[np.argmax(~np.isnan(before), axis=0), np.arange(before.shape[1])]
    jumped = _jumps(market.close[day], last)
    if market.open is not None:
        jumped[: len(market.assets)] |= _jumps(market.open[day], last[: len(market.assets)])
    names = ", ".join(np.array([*market.assets, *market.factors])[jumped])
    return names and f"the source to correct what looks like a split of {names}, or a wrong price"


def _jumps(prices: Floats, before: Floats) -> Bools:
    return (prices != before) & (np.maximum(prices, before) >= SUSPECT_MOVE * np.minimum(prices, before))


def _usual_step(dates: Dates) -> float:
    return float(np.median(np.diff(dates[-64:]).astype(int))) if len(dates) > 1 else 1.0


def _follows_gap(dates: Dates, day: int) -> bool:
    step = (dates[day] - dates[day - 1]).astype(int)
    return day > 1 and step > max(2 * LONGEST_HOLIDAY, 3 * _usual_step(dates[:day]))


def _is_simulated(market: Market, today: datetime.date) -> bool:
    """Whether a file runs on steadily into the future. A date that leaps there is a mistake, and refused."""
    dates = market.dates
    first = int(np.searchsorted(dates, np.datetime64(today + DAY), "right"))
    for day in range(first, min(first + SIMULATED_BARS, len(dates))):
        if _follows_gap(dates, day):
            raise InputError(
                f"the source has a bar dated {dates[day]}, which is in the future, after one of "
                f"{dates[day - 1]}. Correct or delete that row."
            )
    return market.from_files and len(dates) - first >= min(SIMULATED_BARS, len(dates))


@lru_cache(16)
def _sessions_around(name: str, today: datetime.date) -> Any:
    """Earlier sessions need no clock: they are long over."""
    for ahead in (20, 7, 1, 0):  # some calendars are only known up to the end of a year
        with contextlib.suppress(ValueError):
            return _library().get_calendar(name, start=str(today - 40 * DAY), end=str(today + ahead * DAY))
    raise InputError(f"the calendar {name} does not reach {today}. Upgrade exchange_calendars.")


def _library() -> Any:
    import exchange_calendars  # slow, and not needed for bars that are long past

    return exchange_calendars


def moment(instant: datetime.datetime) -> str:
    return f"{instant:%Y-%m-%d %H:%M} UTC"


def first_bars(market: Market, days: int) -> Market:
    return market.on_bars(slice(days))
