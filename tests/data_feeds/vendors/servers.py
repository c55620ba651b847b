"""Stand-ins for the vendors, each a real HTTP server on loopback that follows the vendor's documents.

    with AlpacaServer({"SPY": {date(2024, 1, 2): 472.65, ...}}) as server:   # or a DataFrame of closes
        server.set_keys(monkeypatch)
        AlpacaFeed(symbols=["SPY"], base_url=server.url).table()

A server reads `clock.now()`. It shows no later day, and shows today's bar at a wrong price while it runs.
"""

import datetime
import email.utils
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote, urlsplit
from zoneinfo import ZoneInfo

import pytest

from backtester.ground import clock

NEW_YORK = ZoneInfo("America/New_York")
OPEN = 0.99
"""Every open is this share of its day's close."""
HIGH, LOW = 1.02, 0.97
RUNNING = 1.5
"""A bar that is not finished shows this multiple of its final close."""
UNADJUSTED = 3.0
"""Prices as traded are this multiple of the adjusted ones."""
SHARES = 100
"""The volume of every day."""


def only(*names):
    """Run a test of the `vendor` fixture with these vendors."""
    return pytest.mark.parametrize("vendor", names, indirect=True)


class Exchange:
    """The prices that a vendor has, and the ways in which a test can change them."""

    zone = NEW_YORK
    close = datetime.time(16)

    def __init__(self, prices):
        self.prices = {
            symbol: {datetime.date(day.year, day.month, day.day): price for day, price in series.items()}
            for symbol, series in prices.items()
        }
        self.early_closes = {}
        """The time of the close, by day."""
        self.splits = {}
        """New shares for one old share, by symbol and day. Tiingo and Yahoo name them."""
        self.lag = {}
        """The last day that the vendor has yet, by symbol."""
        self.behind = datetime.timedelta(0)
        """How far the vendor's clock is behind ours."""
        self.down = False
        self.faults = []
        """What happens to the next requests, one each. None lets one through."""
        self.requests = []

    def now(self):
        return clock.now() - self.behind

    def rescale(self, symbol, factor, before=datetime.date.max):
        """Multiply the symbol's history, as a vendor does by 0.25 after a 4-for-1 split."""
        series = self.prices[symbol]
        series.update({day: price * factor for day, price in series.items() if day < before})

    def closes_at(self, day):
        return datetime.datetime.combine(day, self.early_closes.get(day, self.close), self.zone)

    def bars(self, symbol, since="0"):
        now = self.now()
        last = min(now.astimezone(self.zone).date(), self.lag.get(symbol, datetime.date.max))
        return [
            (day, price if day < last or now >= self.closes_at(day) else price * RUNNING)
            for day, price in sorted(self.prices.get(symbol, {}).items())
            if since[:10] <= str(day) and day <= last and price == price
        ]


def send(handler, status, body, headers=None):
    body = (body if isinstance(body, str) else json.dumps(body)).encode()
    handler.send_response(status)
    for name, value in {"Content-Length": len(body), **(headers or {})}.items():
        if value is not None:
            handler.send_header(name, str(value))
    handler.end_headers()
    handler.wfile.write(body)


class Server(Exchange):
    """A fault is a reply `(status, body, headers)`, or the name of a method such as "hang"."""

    keys = ()
    key = "k3y/of+the=test"
    page_size = 1000

    def __enter__(self):
        vendor = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                request = SimpleNamespace(
                    path=url.path, query=dict(parse_qsl(url.query)), headers=self.headers
                )
                vendor.requests.append(request)
                fault = vendor.faults.pop(0) if vendor.faults else None
                if vendor.down:
                    send(self, 503, "<html>Service Unavailable</html>")
                elif isinstance(fault, str):
                    getattr(vendor, fault)(self, request)
                else:
                    send(self, *(fault or vendor.answer(request)))

            def date_time_string(self):
                return email.utils.format_datetime(vendor.now(), usegmt=True)

            def log_message(self, *arguments):
                pass

        self._stopped = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *arguments: None  # a client that gave up
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()

    def set_keys(self, monkeypatch):
        for name in self.keys:
            monkeypatch.setenv(name, self.key)

    def hang(self, handler, request):
        self._stopped.wait()

    def trickle_headers(self, handler, request):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while not self._stopped.wait(0.01):
            handler.wfile.write(b"x")

    def trickle_body(self, handler, request):
        send(handler, 200, "", {"Content-Length": None})
        while not self._stopped.wait(0.01):
            handler.wfile.write(b" ")

    def cut_off(self, handler, request, announce=True):
        status, body = self.answer(request)[:2]
        body = body if isinstance(body, str) else json.dumps(body)
        send(handler, status, body[:-2], {"Content-Length": len(body) if announce else None})

    def cut_off_unannounced(self, handler, request):
        self.cut_off(handler, request, announce=False)


class AlpacaServer(Server):
    keys = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")

    def answer(self, request):
        query = request.query
        if {request.headers["APCA-API-KEY-ID"], request.headers["APCA-API-SECRET-KEY"]} != {self.key}:
            return 401, {"message": "unauthorized."}
        if request.path != "/v2/stocks/bars" or query["timeframe"] != "1Day":
            return 404, {"message": "Not Found"}
        now = self.now()
        end = datetime.datetime.fromisoformat(query.get("end", now.isoformat()))
        if query.get("feed", "sip") == "sip" and now - end < datetime.timedelta(minutes=15):
            return 403, {"message": "subscription does not permit querying recent SIP data"}
        scale = 1 if query.get("adjustment") == "all" else UNADJUSTED
        found = [
            (
                symbol,
                {
                    "t": f"{midnight:%Y-%m-%dT%H:%M:%SZ}",
                    "o": price * scale * OPEN,
                    "h": price * scale * HIGH,
                    "l": price * scale * LOW,
                    "c": price * scale,
                    "v": SHARES,
                },
            )
            for symbol in sorted(query["symbols"].split(","))
            for day, price in self.bars(symbol, query.get("start", str(now)))
            if (
                midnight := datetime.datetime.combine(day, datetime.time(), NEW_YORK).astimezone(datetime.UTC)
            )
            <= end
        ]
        first = int(query.get("page_token", 0))
        stop = first + min(int(query.get("limit", 1000)), self.page_size)
        bars = {}
        for symbol, bar in found[first:stop]:
            bars.setdefault(symbol, []).append(bar)
        return 200, {"bars": bars, "next_page_token": str(stop) if stop < len(found) else None}


class TiingoServer(Server):
    keys = ("TIINGO_API_KEY",)

    def answer(self, request):
        if request.headers["Authorization"] != f"Token {self.key}":
            return 403, {"detail": "Invalid token."}
        symbol = unquote(request.path.removeprefix("/tiingo/daily/").removesuffix("/prices")).upper()
        if symbol not in self.prices:
            return 404, {"detail": f"Error: Ticker '{symbol}' not found"}
        since = request.query.get("startDate")
        return 200, [
            {"date": f"{day}T00:00:00+00:00", "adjClose": price, "adjOpen": price * OPEN}
            | {"adjHigh": price * HIGH, "adjLow": price * LOW, "high": price * UNADJUSTED * HIGH}
            | {"close": price * UNADJUSTED, "open": price * UNADJUSTED * OPEN, "volume": SHARES}
            | {"splitFactor": self.splits.get((symbol, day), 1.0)}
            for day, price in (self.bars(symbol, since) if since else self.bars(symbol)[-1:])
        ]


class FredServer(Server):
    """Both the API and the keyless export. A price of None is a holiday's row without a value."""

    keys = ("FRED_API_KEY",)
    heading, missing = "observation_date", ""

    def bars(self, symbol, since="0"):
        return [bar for bar in super().bars(symbol, since) if self.closes_at(bar[0]) <= self.now()]

    def answer(self, request):
        query = request.query
        if request.path == "/graph/fredgraph.csv":
            if query["id"] not in self.prices:
                return 404, "<html>Page not found</html>"
            bars = self.bars(query["id"], query.get("cosd", "0"))
            lines = [f"{day},{self.missing if value is None else value}\n" for day, value in bars]
            return 200, f"{self.heading},{query['id']}\n" + "".join(lines)
        if query.get("api_key") != self.key:
            return self.error("Bad Request.  The value for variable api_key is not registered.")
        if query["series_id"] not in self.prices:
            return self.error("Bad Request.  The series does not exist.")
        if query.get("file_type") != "json":
            return 200, "<observations/>"
        bars = self.bars(query["series_id"], query.get("observation_start", "0"))
        first = int(query.get("offset", 0))
        page = [
            {"date": str(day), "value": "." if value is None else str(value)}
            for day, value in bars[first : first + self.page_size]
        ]
        return 200, {"count": len(bars), "offset": first, "limit": self.page_size, "observations": page}

    def error(self, message):
        return 400, {"error_code": 400, "error_message": message}, {"Content-Type": "text/xml"}


class BinanceServer(Server):
    zone = datetime.UTC
    close = datetime.time.max

    def answer(self, request):
        query = request.query
        if request.path != "/api/v3/klines" or query["interval"] != "1d":
            return 404, ""
        if query["symbol"] not in self.prices:
            return 400, {"code": -1121, "msg": "Invalid symbol."}
        bars = [
            [
                opened,
                str(price * OPEN),
                str(price * HIGH),
                str(price * LOW),
                str(price),
                str(SHARES),
                opened + 86_399_999,
                str(price * SHARES),
                1,
                "1",
                "1",
                "0",
            ]
            for day, price in self.bars(query["symbol"])
            if (opened := (day - datetime.date(1970, 1, 1)).days * 86_400_000)
            >= int(query.get("startTime", 0))
        ]
        size = min(int(query.get("limit", 500)), self.page_size)
        return 200, bars[:size] if "startTime" in query else bars[-size:]


class SimulatedClock:
    """Takes the place of `backtester.ground.clock`. Sleeping moves `moment` on at once."""

    def __init__(self, monkeypatch, moment):
        self.set(moment)
        self.sleeps = []
        monkeypatch.setattr(clock, "now", lambda: self.moment)
        monkeypatch.setattr(clock, "sleep", self.sleep)

    def set(self, moment):
        """Go to a moment written like "2024-03-28 21:00Z" or "2024-03-28 17:00-04:00"."""
        self.moment = datetime.datetime.fromisoformat(moment).astimezone(datetime.UTC)

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.moment += datetime.timedelta(seconds=seconds)
