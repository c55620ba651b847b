"""Shares, funds, indices and currencies from Yahoo Finance, through the optional yfinance."""

import contextlib
import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from backtester.ground import clock
from backtester.ground.errors import InputError
from backtester.ground.settings import settings
from data_feeds.actions.checks import misadjusted
from data_feeds.vendors.base import Download, UnknownSymbol, VendorFeed
from data_feeds.vendors.cache import History, Row
from data_feeds.vendors.closing import DAY, SETTLING, last_finished
from data_feeds.vendors.retry import Setback, persist

_CHART = "https://query2.finance.yahoo.com/v8/finance/chart/"
_QUOTA_WAIT = 30.0
"""Seconds. Yahoo does not say when to come back."""
_LONGEST_RANGE = 36_400 * DAY
"""Some months short of 100 years."""


@settings(frozen=False)
class YahooFeed(VendorFeed):
    """Shares, funds, indices and currencies from Yahoo Finance. Needs the yfinance package and no key.

    Examples
    --------
    >>> from data_feeds.vendors import YahooFeed
    >>> feed = YahooFeed(symbols=["^GSPC", "SAP.DE"])  # `read_prices(feed)` downloads
    """

    _vendor = "Yahoo"
    _example = "SPY, ^GSPC, SAP.DE or EURUSD=X"

    def _is_symbol(self, text: str) -> bool:
        # yfinance puts the symbol in the URL's path as it is.
        return super()._is_symbol(text) and re.fullmatch(r"[A-Za-z0-9^=.&_+-]+", text) is not None

    @contextlib.contextmanager
    def _connect(self) -> Iterator[Download]:
        try:
            import yfinance
        except ImportError:
            raise InputError("Yahoo needs the yahoo extra. Install it with: pip install yfinance") from None
        if not hasattr(getattr(yfinance, "config", None), "debug"):
            raise InputError("Yahoo needs yfinance 1.0 or later. Run: pip install --upgrade yfinance")
        # While errors are hidden, an outage looks like a delisted symbol. The setting is process-wide.
        debug = yfinance.config.debug
        hidden, debug.hide_exceptions = debug.hide_exceptions, False
        try:
            yield lambda symbol: persist(self._vendor, partial(self._ask, symbol), self.timeout)
        finally:
            debug.hide_exceptions = hidden

    def _ask(self, symbol: str) -> History:
        import yfinance

        now = clock.now()
        # yfinance remembers replies, error pages among them, for as long as the process lives.
        with contextlib.suppress(AttributeError):
            yfinance.data.YfData.cache_get.cache_clear()
        try:
            ticker = yfinance.Ticker(symbol)
            frame = self._frame(ticker, now.date() + 2 * DAY)
            about = {"exchangeTimezoneName": str(frame.index.tz)}
            # Older releases get these facts with hourly prices, which a symbol that rarely trades may lack.
            with contextlib.suppress(yfinance.exceptions.YFTickerMissingError):
                about = ticker.get_history_metadata()
            return _history(frame, about, _last_finished(now, about))
        except yfinance.exceptions.YFRateLimitError:
            raise Setback("is limiting requests (HTTP 429)", _QUOTA_WAIT) from None
        except Exception as error:  # yfinance passes on whatever its transport and its parser raise
            if self._is_unknown(symbol, now):
                raise UnknownSymbol from None
            if isinstance(error, yfinance.exceptions.YFTickerMissingError | ValueError | LookupError):
                raise Setback("sent something other than data") from None
            words = " ".join(str(error).split()).rstrip(".")
            raise Setback(f"failed ({type(error).__name__}: {words[:100]})") from None

    def _frame(self, ticker: Any, end: datetime.date) -> Any:
        """All of a symbol's days. For some symbols Yahoo refuses a range of over 100 years."""
        import yfinance

        ask = partial(
            ticker.history, end=str(end), interval="1d", auto_adjust=False, actions=True, timeout=self.timeout
        )
        try:
            return ask(start="1900-01-01")
        except yfinance.exceptions.YFPricesMissingError:
            return ask(start=str(end - _LONGEST_RANGE))

    def _is_unknown(self, symbol: str, now: datetime.datetime) -> bool:
        """Read Yahoo's own answer, because yfinance reports most outages as "possibly delisted" too."""
        import yfinance

        query = {"period1": 0, "period2": int(now.timestamp()), "interval": "1d"}
        try:
            reply = yfinance.data.YfData().get(url=_CHART + symbol, params=query, timeout=self.timeout)
            chart = reply.json()["chart"]
            if error := chart.get("error"):
                return error["code"] == "Not Found" or "doesn't exist" in error["description"]
            return "meta" in chart["result"][0] and not chart["result"][0].get("timestamp")
        except Exception:
            return False


def _history(frame: Any, about: Mapping[str, Any], through: datetime.date) -> History:
    if frame.empty:
        return History.of([], through)
    # The index is midnight at the exchange, so its own date is the trading day.
    days = frame.index.date
    close, adjusted, opens = (frame[name].to_numpy(float) for name in ("Close", "Adj Close", "Open"))
    volume, dividends, gains, splits, high, low = (
        frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)
        for name in ("Volume", "Dividends", "Capital Gains", "Stock Splits", "High", "Low")
    )
    # Close and Volume are adjusted for splits alike. A coin's volume is money already, and that of an index
    # or a future is not in the units that the price is for.
    unit = {"EQUITY": close, "ETF": close, "CRYPTOCURRENCY": 1.0}.get(about.get("instrumentType", ""), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = adjusted / close
        rows = map(Row, days, adjusted, opens * scale, volume * unit, splits, high * scale, low * scale)
    doubts = misadjusted(np.array(days, "datetime64[D]"), close, adjusted, dividends, gains)
    return replace(History.of(rows, through, str(about.get("currency") or "")), doubts=tuple(doubts))


def _last_finished(now: datetime.datetime, about: Mapping[str, Any]) -> datetime.date:
    """Today counts only if Yahoo names the close of today's session, or of a later one."""
    zone = ZoneInfo(about["exchangeTimezoneName"])
    local = (now - SETTLING).astimezone(zone)
    end = about.get("currentTradingPeriod", {}).get("regular", {}).get("end")
    # A fund's value is struck hours after the close.
    if end is None or about.get("instrumentType") == "MUTUALFUND":
        return last_finished(local, None)
    # Older releases of yfinance leave it in epoch seconds.
    end = datetime.datetime.fromtimestamp(end, zone) if isinstance(end, int) else end.astimezone(zone)
    known = end.date() >= local.date() and end.time() != datetime.time(0)
    return last_finished(local, end.time() if known else None)
