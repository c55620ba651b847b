"""US shares and funds from Tiingo's end-of-day API."""

import datetime
from urllib.parse import quote

from data_feeds import clock
from data_feeds.settings import settings
from data_feeds.vendors.base import UnknownSymbol
from data_feeds.vendors.cache import History, Row
from data_feeds.vendors.closing import last_finished_in_new_york
from data_feeds.vendors.connection import Connection, Page, Reply, number, records
from data_feeds.vendors.web import Address, WebFeed

_READY_AFTER = datetime.timedelta(minutes=90)


@settings(frozen=False)
class TiingoFeed(WebFeed):
    """US shares and funds from Tiingo. Needs TIINGO_API_KEY."""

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
    # The quota is by the hour, and its message has been seen as plain text with status 200.
    if reply.status == 429 or "run over your" in reply.text[:200]:
        raise reply.throttled(3600)
    if reply.status == 404 and "detail" in reply.text:
        raise UnknownSymbol
    if reply.status != 200:
        return None
    # `date` is the trading day dressed as midnight in UTC.
    return [
        (datetime.date.fromisoformat(bar["date"][:10]), number(bar["adjClose"]), number(bar.get("adjOpen")))
        for bar in records(reply.json())
    ], None
