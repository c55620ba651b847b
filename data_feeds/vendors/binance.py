"""Crypto pairs from Binance's spot market."""

import datetime
from typing import Any

from backtester.ground import clock
from backtester.ground.settings import settings
from data_feeds.vendors.base import UnknownSymbol
from data_feeds.vendors.cache import Row
from data_feeds.vendors.closing import last_finished
from data_feeds.vendors.connection import Connection, Page, Query, Reply, number, records
from data_feeds.vendors.retry import Setback
from data_feeds.vendors.web import Address, WebFeed

_EPOCH = datetime.date(1970, 1, 1)
_MILLISECOND = datetime.timedelta(milliseconds=1)
_SETTLING = datetime.timedelta(minutes=1)
_LONGEST_BAN = 3 * 86400
_FIREWALL_WAIT = 20.0


@settings(frozen=False)
class BinanceFeed(WebFeed):
    """Crypto pairs from Binance's spot market, seven UTC days a week. Needs no key.

    Examples
    --------
    >>> from data_feeds.vendors import BinanceFeed
    >>> feed = BinanceFeed(symbols=["BTCUSDT", "ETHUSDT"])  # `read_prices(feed)` downloads
    """

    base_url: Address = "https://data-api.binance.vision"
    """Where the service is."""

    _vendor = "Binance"
    _example = "BTCUSDT"
    _content = "prices"

    def _connection(self) -> Connection:
        return Connection(self._vendor, self.base_url, self.timeout)

    def _last_finished(self, now: datetime.datetime) -> datetime.date:
        return last_finished((now - _SETTLING).astimezone(datetime.UTC), None)

    def _download(self, connection: Connection, symbol: str) -> list[Row]:
        through = self._last_finished(clock.now())

        def read(reply: Reply) -> Page | None:
            if reply.status == 400 and "symbol" in reply.text.lower():
                raise UnknownSymbol
            if reply.status == 418:  # this address is banned, for carrying on after a 429
                raise reply.throttled(_LONGEST_BAN)
            if reply.status == 403:  # the firewall, which also throttles
                cause = f"refused the request ({reply.summary}), for its pace or for your network and country"
                raise Setback(cause, reply.retry_after or _FIREWALL_WAIT)
            if reply.status != 200:
                return None
            bars = records(reply.json())
            rows = [_row(bar) for bar in bars]
            # Nothing marks the last page, and a short one need not be it.
            return rows, {"startTime": bars[-1][0] + 1} if rows and rows[-1].day < through else None

        query: Query = {"symbol": symbol, "interval": "1d", "startTime": 0, "limit": 1000}
        return connection.rows("/api/v3/klines", query, read)


def _row(bar: Any) -> Row:
    opens, high, low, close = map(number, bar[1:5])
    # The eighth field is the volume in the currency that the price is in.
    return Row(_EPOCH + bar[0] * _MILLISECOND, close, opens, number(bar[7]), high=high, low=low)
