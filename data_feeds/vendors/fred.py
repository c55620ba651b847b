"""Yields, rates and other series from FRED, the database of the Federal Reserve Filters of St. Louis."""

import datetime
import os

from backtester.ground.settings import settings
from data_feeds.vendors.base import UnknownSymbol
from data_feeds.vendors.cache import Row
from data_feeds.vendors.connection import Connection, Page, Reply, number, records
from data_feeds.vendors.web import Address, WebFeed

_KEY = "FRED_API_KEY"
_PAUSE = 0.6
"""Seconds. FRED allows two requests a second."""


@settings(frozen=False)
class FredFeed(WebFeed):
    """Yields, rates and other series from FRED, as published. FRED_API_KEY is optional.

    Examples
    --------
    >>> from data_feeds.vendors import FredFeed
    >>> feed = FredFeed(symbols=["DGS10", "DTB3"])  # `read_prices(feed)` downloads
    """

    base_url: Address | None = None
    """Where the service is. By default FRED's API if there is a key, and else its CSV export."""

    _vendor = "FRED"
    _example = "DGS10 or DTB3"
    _content = "values as published"
    _delay = datetime.timedelta(days=14)  # exchange rates come weekly, and later after a holiday

    def _connection(self) -> Connection:
        keys = self._keys(_KEY) if os.environ.get(_KEY, "").strip() else {}
        usual = "https://api.stlouisfed.org" if keys else "https://fred.stlouisfed.org"
        return Connection(self._vendor, self.base_url or usual, self.timeout, keys, pause=_PAUSE)

    def _download(self, connection: Connection, symbol: str) -> list[Row]:
        return (_from_api if connection.keys else _from_export)(connection, symbol)


def _from_api(connection: Connection, symbol: str) -> list[Row]:
    def read(reply: Reply) -> Page | None:
        # A bad key and a bad series are both 400.
        if reply.status == 400 and "api_key" in reply.text:
            raise connection.refused(reply)
        if reply.status in (400, 404) and "series" in reply.summary.lower():
            raise UnknownSymbol
        if reply.status != 200:
            return None
        body = reply.json()
        rows = [_row(entry["date"], entry["value"]) for entry in records(body["observations"])]
        offset = int(body.get("offset", 0)) + len(rows)
        return rows, {"offset": offset} if offset < int(body.get("count", 0)) else None

    query = {"series_id": symbol, "api_key": connection.keys[_KEY], "file_type": "json"}
    return connection.rows("/fred/series/observations", query, read)


def _from_export(connection: Connection, symbol: str) -> list[Row]:
    def read(reply: Reply) -> Page | None:
        if reply.status in (400, 404):
            raise UnknownSymbol
        if reply.status != 200:
            return None
        header, *lines = reply.text.strip().splitlines()
        if header.upper() not in (f"DATE,{symbol}", f"OBSERVATION_DATE,{symbol}"):
            raise ValueError("not this series")
        # Where no length was announced, only the missing line end shows that 4.25 was cut to 4.2.
        if not (reply.text.endswith("\n") or "content-length" in reply.headers):
            raise ValueError("cut short")
        return [_row(*line.split(",")) for line in lines], None

    return connection.rows("/graph/fredgraph.csv", {"id": symbol}, read)


def _row(date: str, value: str) -> Row:
    return Row(datetime.date.fromisoformat(date), number(value))
