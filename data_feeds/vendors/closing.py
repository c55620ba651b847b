"""Which day's bar is the last finished one. No vendor marks the bar of a day that is still running."""

import datetime
from zoneinfo import ZoneInfo

DAY = datetime.timedelta(days=1)
SETTLING = datetime.timedelta(minutes=30)
"""Time for the closing auction, and for quotes that are delayed by up to 20 minutes."""


def last_finished(local: datetime.datetime, close: datetime.time | None) -> datetime.date:
    """The day of `local` once the exchange has closed, and else the day before. None is midnight."""
    return local.date() if close is not None and local.time() >= close else local.date() - DAY


def last_finished_in_new_york(now: datetime.datetime, margin: datetime.timedelta = SETTLING) -> datetime.date:
    """The last day whose close in New York, on a half day too, lies at least `margin` back."""
    local = (now - margin).astimezone(ZoneInfo("America/New_York"))
    close = datetime.time(16)
    # The calendar is slow to load, and matters only between the close of a half day and the usual one.
    if datetime.time(13) <= local.time() < close:
        import exchange_calendars

        day = local.date()
        calendar = exchange_calendars.get_calendar("XNYS", start=day - 14 * DAY, end=day + 14 * DAY)
        if calendar.is_session(day):
            close = calendar.session_close(day).astimezone(local.tzinfo).time()
    return last_finished(local, close)
