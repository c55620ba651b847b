import datetime

import pytest

from data_feeds.vendors import AlpacaFeed, BinanceFeed, FredFeed, TiingoFeed, YahooFeed, connection
from tests.data_feeds.vendors import servers
from tests.data_feeds.vendors.yahoo_transport import YahooTransport

VENDORS = {
    "alpaca": (AlpacaFeed, servers.AlpacaServer),
    "tiingo": (TiingoFeed, servers.TiingoServer),
    "fred": (FredFeed, servers.FredServer),
    "fred_keyless": (FredFeed, servers.FredServer),
    "binance": (BinanceFeed, servers.BinanceServer),
}


@pytest.fixture
def time(monkeypatch):
    """The small hours after Friday 15 March 2024, the 55th weekday of the year, has closed everywhere."""
    monkeypatch.setattr(connection, "last_answered", {})
    return servers.SimulatedClock(monkeypatch, "2024-03-16 06:00Z")


@pytest.fixture
def prices():
    """On weekday number n of 2024, from 0, AAA is 100.25 + n. BBB is 50.25 + n, and is listed on day 5."""
    year = [datetime.date(2024, 1, 1) + datetime.timedelta(days) for days in range(366)]
    days = list(enumerate(day for day in year if day.weekday() < 5))
    return {"AAA": {day: 100.25 + n for n, day in days}, "BBB": {day: 50.25 + n for n, day in days[5:]}}


@pytest.fixture(params=VENDORS)
def vendor(request, monkeypatch, time, prices):
    """A running server of each vendor in turn, whose `feed(*symbols, **options)` is aimed at it."""
    if request.param == "yahoo":
        yield request.getfixturevalue("yahoo")
        return
    feed, kind = VENDORS[request.param]
    with kind(prices) as server:
        if request.param != "fred_keyless":
            server.set_keys(monkeypatch)
        server.feed = lambda *symbols, **options: feed(symbols=symbols, base_url=server.url, **options)
        server.source = f'feed = "{request.param.split("_")[0]}", base_url = "{server.url}"'
        yield server


@pytest.fixture
def yahoo(monkeypatch, tmp_path, time, prices):
    with YahooTransport(prices, monkeypatch, tmp_path / "yfinance") as transport:
        transport.feed = lambda *symbols, **options: YahooFeed(symbols=symbols, **options)
        transport.source = 'feed = "yahoo"'
        yield transport
