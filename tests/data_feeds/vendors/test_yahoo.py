import datetime
import sys
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from backtester.ground.errors import FeedError, InputError
from data_feeds.vendors import YahooFeed
from tests.data_feeds.vendors.servers import OPEN

AAA = 100.25 + np.arange(55)


def test_closes_and_opens_are_adjusted_and_the_currency_is_told(yahoo):
    yahoo.currency = "GBp"
    table = yahoo.feed("bbb", "AAA").table()
    assert table.symbols == ("bbb", "AAA")
    np.testing.assert_array_equal(table.dates, np.busday_offset("2024-01-01", np.arange(55)))
    np.testing.assert_array_equal(table.close.T, [np.where(AAA < 105, np.nan, AAA - 50), AAA])
    np.testing.assert_allclose(table.open, table.close * OPEN, rtol=1e-14)
    assert "adjusted prices in GBp" in table.notes[0]
    assert "adjusted prices in GBp" in yahoo.feed("AAA").table().notes[0]


def test_the_history_reaches_back_before_1970(yahoo):
    yahoo.prices["^GSPC"] = {datetime.date(1927, 12, 30): 17.66, datetime.date(1928, 1, 3): 17.76}
    assert [(bar.date, bar.close["^GSPC"]) for bar in yahoo.feed("^GSPC").bars()] == [
        *yahoo.prices["^GSPC"].items()
    ]


@pytest.mark.parametrize(
    ("zone", "close", "instrument", "running", "finished"),
    [
        ("America/New_York", "16:00", "EQUITY", "12 20:29", "12 20:30"),
        ("America/New_York", "13:00", "ETF", "12 17:29", "12 17:30"),
        ("America/New_York", "16:00", "MUTUALFUND", "13 04:29", "13 04:30"),
        ("Asia/Tokyo", "15:00", "EQUITY", "12 06:29", "12 06:30"),
        ("Pacific/Auckland", "16:45", "INDEX", "11 22:00", "12 04:15"),
        ("UTC", "23:59", "CRYPTOCURRENCY", "12 23:58", "13 00:30"),
    ],
)
def test_a_bar_counts_half_an_hour_after_its_own_exchange_closes_and_has_that_date(
    yahoo, time, zone, close, instrument, running, finished
):
    yahoo.zone, yahoo.close, yahoo.instrument = ZoneInfo(zone), datetime.time.fromisoformat(close), instrument
    for moment, day, price in (running, 11, 150.25), (finished, 12, 151.25):
        time.set(f"2024-03-{moment}Z")
        last = list(yahoo.feed("AAA", refresh=True).bars())[-1]
        assert (last.date, last.close) == (datetime.date(2024, 3, day), {"AAA": price})


@pytest.mark.parametrize(("close", "days"), [(1710532800, 55), (None, 54)])
def test_older_releases_give_the_close_in_seconds_or_not_at_all(yahoo, time, monkeypatch, close, days):
    def metadata(ticker):
        if close is None:
            raise yahoo.yfinance.exceptions.YFPricesMissingError("AAA", "")
        return {
            "exchangeTimezoneName": "America/New_York",
            "currentTradingPeriod": {"regular": {"end": close}},
        }

    monkeypatch.setattr(yahoo.yfinance.Ticker, "get_history_metadata", metadata)
    time.set("2024-03-15 17:00-04:00")
    assert len(yahoo.feed("AAA").table().dates) == days


def test_a_day_without_prices_is_left_out_and_of_two_rows_the_later_counts(yahoo):
    first, second, third = (yahoo.opens_at(datetime.date(2024, 3, day)) for day in (13, 14, 15))
    yahoo.fault = 200, yahoo.chart([(first, 10.0), (second, None), (third, 11.0), (third + 23400, 12.0)])
    table = yahoo.feed("AAA").table()
    assert (table.dates.astype(str).tolist(), table.close[:, 0].tolist()) == (
        ["2024-03-13", "2024-03-15"],
        [10.0, 12.0],
    )


@pytest.mark.parametrize("listed", [False, True])
def test_a_symbol_that_is_unknown_or_empty_is_bad_input(yahoo, time, listed):
    if listed:
        yahoo.prices["NOPE"] = {}
    with pytest.raises(InputError, match=r"Yahoo has no data for 'NOPE'\. Check the spelling"):
        yahoo.feed("AAA", "NOPE").table()
    assert time.sleeps == []


OUTAGES = {
    "offline": ConnectionError("Could not resolve host"),
    "5xx": (500, {"chart": {"result": None, "error": {"code": "Internal", "description": "Server Error"}}}),
    "no crumb": (401, {"finance": {"result": None, "error": {"code": "Unauthorized"}}}),
    "error page": (200, "<html>Will be right back...</html>"),
    "cut off": (200, '{"chart": {"result": [{"meta"'),
    "empty": (200, {}),
}


@pytest.mark.parametrize("fault", OUTAGES.values(), ids=OUTAGES)
def test_an_outage_is_not_taken_for_an_unknown_symbol_nor_remembered(yahoo, time, fault):
    for _ in ("before yfinance knows the symbol's time zone", "and after"):
        yahoo.fault, time.sleeps = fault, []
        with pytest.raises(FeedError, match=r"^Yahoo .*4 times"):
            yahoo.feed("AAA", refresh=True).table()
        assert time.sleeps == [1, 2, 4]
        yahoo.fault = None
        assert yahoo.feed("AAA", refresh=True).table().close[:, 0].tolist() == AAA.tolist()


def test_throttling_is_waited_out_and_then_given_up(yahoo, time):
    yahoo.fault = 429, "Too Many Requests"
    with pytest.raises(FeedError, match=r"limiting requests.*after 2024-03-16 06:02:00 UTC"):
        yahoo.feed("AAA").table()
    assert (time.sleeps, len(yahoo.requests)) == ([30, 30, 30], 4)


def test_a_hang_is_given_up(yahoo):
    yahoo.fault = "hang"
    with pytest.raises(FeedError, match=r"within the timeout of 0\.05 s, 4 times"):
        yahoo.feed("AAA", timeout=0.05).table()


def test_the_users_own_yfinance_setting_is_put_back(yahoo):
    yahoo.feed("AAA").table()
    assert yahoo.yfinance.config.debug.hide_exceptions is True


@pytest.mark.parametrize("symbol", ["../X", "A?range=1d", "A#B", "A%2FB", "A B"])
def test_a_symbol_that_would_change_the_url_is_refused(symbol):
    with pytest.raises(InputError, match="is no symbol at Yahoo"):
        YahooFeed(symbols=[symbol])


@pytest.mark.parametrize(
    ("module", "remedy"),
    [(None, "pip install yfinance"), (SimpleNamespace(), "pip install --upgrade yfinance")],
)
def test_a_missing_or_old_yfinance_is_named_with_the_remedy(monkeypatch, module, remedy):
    monkeypatch.setitem(sys.modules, "yfinance", module)
    with pytest.raises(InputError, match=remedy):
        YahooFeed(symbols=["SPY"]).table()


def test_the_cache_is_read_without_yfinance(yahoo, monkeypatch):
    yahoo.feed("AAA").table()
    monkeypatch.setitem(sys.modules, "yfinance", None)
    assert yahoo.feed("AAA").table().close[:, 0].tolist() == AAA.tolist()
