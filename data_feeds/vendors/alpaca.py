"""US shares and funds from Alpaca's market data API, version 2."""

import contextlib
import datetime
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from backtester.ground import clock
from backtester.ground.errors import FeedError
from backtester.ground.settings import settings
from data_feeds.vendors.base import UnknownSymbol
from data_feeds.vendors.cache import History, Row
from data_feeds.vendors.connection import Connection, Page, Query, Reply, number, records
from data_feeds.vendors.web import Address, WebFeed

_EMBARGO = datetime.timedelta(minutes=16)
"""The free plan refuses a request that reaches into the last 15 minutes."""


@settings(frozen=False)
class AlpacaFeed(WebFeed):
    """US shares and funds from Alpaca. Needs APCA_API_KEY_ID and APCA_API_SECRET_KEY.

    Examples
    --------
    >>> from data_feeds.vendors import AlpacaFeed
    >>> feed = AlpacaFeed(symbols=["SPY", "TLT"], tape="iex")  # `read_prices(feed)` downloads
    """

    tape: Literal["sip", "iex"] = "sip"
    """Trades of all US exchanges (sip), or of IEX alone, whose close is not the official one."""
    base_url: Address = "https://data.alpaca.markets"
    """Where the service is."""

    _vendor = "Alpaca"
    _example = "SPY or BRK.B"

    def _connection(self) -> Connection:
        keys = self._keys("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
        headers = {name.replace("_", "-"): key for name, key in keys.items()}
        return Connection(self._vendor, self.base_url, self.timeout, keys, headers)

    def _download(self, connection: Connection, symbol: str) -> list[Row]:
        def read(reply: Reply) -> Page | None:
            if reply.status == 400 and "symbol" in reply.text.lower():
                raise UnknownSymbol
            if reply.status == 403 and "subscription" in reply.text:
                raise FeedError(
                    f'Alpaca refused the request ({reply.summary}). Check your clock, or try tape = "iex".'
                )
            if reply.status == 429:
                with contextlib.suppress(KeyError, ValueError):
                    # A moment in epoch seconds, not a delay.
                    raise reply.throttled(int(reply.headers["x-ratelimit-reset"]) - clock.now().timestamp())
            if reply.status != 200:
                return None
            body = reply.json()
            rows = [_row(bar) for bar in records((body["bars"] or {}).get(symbol) or [])]
            token = body.get("next_page_token")
            return rows, {"page_token": str(token)} if token else None

        query: Query = {
            "symbols": symbol,
            "timeframe": "1Day",
            "start": "1970-01-01T00:00:00Z",
            "end": f"{clock.now() - _EMBARGO:%Y-%m-%dT%H:%M:%SZ}",
            "adjustment": "all",
            "feed": self.tape,
            "limit": 10000,
        }
        rows = connection.rows("/v2/stocks/bars", query, read)
        # An adjusted price times the volume would understate the money traded by all later dividends.
        raw = (
            connection.rows("/v2/stocks/bars", {**query, "adjustment": "raw"}, read)
            if self.needs_volume
            else []
        )
        traded = {row.day: row.traded for row in raw}
        return [row._replace(traded=traded.get(row.day, math.nan)) for row in rows]

    def _history(self, connection: Connection, symbol: str) -> History:
        history = super()._history(connection, symbol)
        return history if self.needs_volume else replace(history, volume=None)


def _row(bar: Mapping[str, Any]) -> Row:
    # `t` is midnight in New York written in UTC, so its date is the trading day.
    day, close = datetime.date.fromisoformat(bar["t"][:10]), number(bar["c"])
    opens, high, low, volume = (number(bar.get(key)) for key in "ohlv")
    return Row(day, close, opens, close * volume, high=high, low=low)
