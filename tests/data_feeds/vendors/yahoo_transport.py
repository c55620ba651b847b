"""A stand-in for the method through which yfinance reaches Yahoo. Everything above it is yfinance's own."""

import datetime
import json
import threading
from types import SimpleNamespace

import pytest

from tests.data_feeds.vendors.servers import HIGH, LOW, OPEN, SHARES, UNADJUSTED, Exchange

NOT_FOUND = {"code": "Not Found", "description": "No data found, symbol may be delisted"}


class YahooTransport(Exchange):
    """Every request meets `fault`, if one is set: a reply `(status, body)`, an exception, or "hang"."""

    keys = ()
    opening = datetime.time(9, 30)
    currency, instrument = "USD", "EQUITY"
    fault = None

    def __init__(self, prices, monkeypatch, folder):
        super().__init__(prices)
        self.yfinance = pytest.importorskip("yfinance")
        self.yfinance.set_tz_cache_location(str(folder))
        self._stopped = threading.Event()
        monkeypatch.setattr(self.yfinance.data.YfData, "get", self.get)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._stopped.set()

    def get(self, url, params=None, timeout=None):
        from curl_cffi.requests.exceptions import HTTPError

        self.requests.append(SimpleNamespace(url=url, query=params))
        fault = (503, "<html>Service Unavailable</html>") if self.down else self.fault
        if fault == "hang":
            self._stopped.wait()
            raise SystemExit  # ends the thread, which must not carry on once the real transport is back
        if isinstance(fault, Exception):
            raise fault
        status, body = fault or self.answer(url, params)
        if status == 429:
            raise self.yfinance.exceptions.YFRateLimitError
        text = body if isinstance(body, str) else json.dumps(body)

        def raise_for_status():
            if status >= 400:
                raise HTTPError(f"HTTP Error {status}")

        return SimpleNamespace(text=text, json=lambda: json.loads(text), raise_for_status=raise_for_status)

    def opens_at(self, day):
        return int(datetime.datetime.combine(day, self.opening, self.zone).timestamp())

    def answer(self, url, query):
        symbol = url.partition("/v8/finance/chart/")[2]
        if symbol not in self.prices:
            return 404, {"chart": {"result": None, "error": NOT_FOUND}}
        first, stop = query.get("period1", 0), query.get("period2", float("inf"))
        bars = [(self.opens_at(day), price) for day, price in self.bars(symbol)]
        bars = [bar for bar in bars if first <= bar[0] < stop and bar[0] <= self.now().timestamp()]
        reply = self.chart(bars[-1:] if "range" in query else bars)
        splits = {
            str(stamp): {"date": stamp, "numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
            for (name, day), ratio in self.splits.items()
            if name == symbol and (stamp := self.opens_at(day)) in dict(bars) and "range" not in query
        }
        if splits:
            reply["chart"]["result"][0]["events"] = {"splits": splits}
        return 200, reply

    def chart(self, bars):
        """A reply with these pairs of a timestamp and an adjusted close, which may be None."""
        today = self.now().astimezone(self.zone).date()
        session = {"start": self.opens_at(today), "end": int(self.closes_at(today).timestamp())}
        meta = {
            "exchangeTimezoneName": str(self.zone),
            "instrumentType": self.instrument,
            "currency": self.currency,
            "validRanges": ["1d", "5d", "max"],
            "currentTradingPeriod": {"regular": {**session, "gmtoffset": 0, "timezone": "local"}},
        }
        result = {"meta": meta, "indicators": {"quote": [{}]}}
        if bars:
            result["timestamp"], adjusted = map(list, zip(*bars, strict=True))
            close = [price and price * UNADJUSTED for price in adjusted]
            quote = {"open": [price and price * OPEN for price in close], "volume": [SHARES] * len(bars)}
            quote |= {"close": close, "high": [price and price * HIGH for price in close]}
            quote |= {"low": [price and price * LOW for price in close]}
            result["indicators"] = {"quote": [quote], "adjclose": [{"adjclose": adjusted}]}
        return {"chart": {"result": [result], "error": None}}
