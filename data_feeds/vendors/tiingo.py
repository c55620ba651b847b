"""US shares and funds from Tiingo's end-of-day API."""

import datetime
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from backtester.ground import clock
from backtester.ground.settings import settings
from data_feeds.vendors.base import UnknownSymbol
from data_feeds.vendors.cache import History, Row
from data_feeds.vendors.closing import DAY, last_finished_in_new_york
from data_feeds.vendors.connection import Connection, Page, Reply, number, records
from data_feeds.vendors.retry import Setback
from data_feeds.vendors.web import Address, WebFeed

_READY_AFTER = datetime.timedelta(minutes=90)


@settings(frozen=False)
class TiingoFeed(WebFeed):
    """US shares and funds from Tiingo. Needs TIINGO_API_KEY.

    Examples
    --------
    >>> from data_feeds.vendors import TiingoFeed
    >>> feed = TiingoFeed(symbols=["SPY", "TLT"])  # `read_prices(feed)` downloads
    """

    base_url: Address = "https://api.tiingo.com"
    """Where the service is."""

    _vendor = "Tiingo"
    _example = "SPY or BRK-B"

    def _connection(self) -> Connection:
        keys = self._keys("TIINGO_API_KEY")
        headers = {"Authorization": f"Token {keys['TIINGO_API_KEY']}"}
        return Connection(self._vendor, self.base_url, self.timeout, keys, headers)

    def _last_finished(self, now: datetime.datetime) -> datetime.date:
        return last_finished_in_new_york(now, _READY_AFTER)

    def _will_do(self, stored: History, day: datetime.date | None) -> bool:
        # An account starts asking at the close, and would use up the hour's quota before the bar is ready.
        now = clock.now()
        closed = last_finished_in_new_york(now, datetime.timedelta(0))
        too_early = self.live and stored.through == self._last_finished(now) < closed
        return too_early or super()._will_do(stored, day)

    def _download(self, connection: Connection, symbol: str) -> list[Row]:
        path = f"/tiingo/daily/{quote(symbol, safe='')}/prices"
        return connection.rows(path, {"startDate": "1900-01-01"}, _read)


def _read(reply: Reply) -> Page | None:
    # A quota's message has been seen as plain text with status 200.
    if reply.status == 429 or "run over your" in reply.text[:200]:
        raise _quota(reply)
    if reply.status == 404 and "detail" in reply.text:
        raise UnknownSymbol
    if reply.status != 200:
        return None
    return [_row(bar) for bar in records(reply.json())], None


def _row(bar: Mapping[str, Any]) -> Row:
    # `date` is the trading day dressed as midnight in UTC.
    day = datetime.date.fromisoformat(bar["date"][:10])
    traded = number(bar.get("close")) * number(bar.get("volume"))
    opens, high, low, split = (
        number(bar.get(key)) for key in ("adjOpen", "adjHigh", "adjLow", "splitFactor")
    )
    return Row(day, number(bar["adjClose"]), opens, traded, split, high, low)


def _quota(reply: Reply) -> Setback:
    """Tiingo has allowances by the hour, the day and the month, and only its words tell which is used up."""
    now, words = clock.now().astimezone(ZoneInfo("America/New_York")), reply.text[:300].lower()
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    if "hour" in words or not ("month" in words or "daily" in words):
        return reply.throttled(3600)
    if "month" in words:
        period, renewal = "monthly", (midnight.replace(day=1) + 32 * DAY).replace(day=1)
    else:
        period, renewal = "daily", midnight + DAY
    wait = reply.retry_after or renewal.timestamp() - now.timestamp()
    return Setback(f"says that your plan's {period} allowance is used up ({reply.summary})", wait)
