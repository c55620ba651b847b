import datetime
import logging
import traceback
from urllib.parse import quote, quote_plus

import numpy as np
import pytest

from backtester.ground.errors import FeedError, InputError
from data_feeds.vendors import AlpacaFeed, FredFeed, cache, connection
from tests.data_feeds.vendors.servers import OPEN, FredServer, Server, only

AAA = 100.25 + np.arange(55)


def closes(vendor, **options):
    return vendor.feed("AAA", **options).table().close[:, 0].tolist()


def test_the_whole_adjusted_history_comes_in_the_order_and_spelling_asked(vendor):
    table = vendor.feed("bbb", "AAA").table()
    assert table.symbols == ("bbb", "AAA")
    weekdays = np.busday_offset("2024-01-01", np.arange(55))
    np.testing.assert_array_equal(table.dates, weekdays, strict=True)
    np.testing.assert_array_equal(table.close.T, [np.where(AAA < 105, np.nan, AAA - 50), AAA])
    if isinstance(vendor, FredServer):
        assert table.open is None
    else:
        np.testing.assert_array_equal(table.open, table.close * OPEN)
    (note,) = table.notes
    assert "bbb, AAA" in note and note.endswith("55 days from 2024-01-01 to 2024-03-15; downloaded")


@only("alpaca", "fred", "binance")
def test_short_pages_are_followed_to_the_end(vendor):
    vendor.page_size = 7
    assert closes(vendor) == AAA.tolist()
    assert len(vendor.requests) == 8


@only("alpaca")
@pytest.mark.parametrize("nothing", [{}, None, {"AAA": None}])
def test_an_empty_page_with_a_token_is_not_the_end(vendor, nothing):
    vendor.page_size = 30
    vendor.faults = [None, (200, {"bars": nothing, "next_page_token": "030"})]
    assert closes(vendor) == AAA.tolist()


@only("fred")
def test_an_empty_page_before_the_announced_count_is_not_taken_for_the_end(vendor):
    vendor.page_size = 30
    vendor.faults = [None, (200, {"count": 55, "offset": 30, "observations": []})]
    with pytest.raises(FeedError, match="pages"):
        closes(vendor)


def test_a_history_that_stopped_early_is_read_as_far_as_it_goes(vendor):
    vendor.lag["AAA"] = datetime.date(2024, 1, 3)
    assert closes(vendor) == [100.25, 101.25, 102.25]


@only("alpaca")
@pytest.mark.parametrize(("tokens", "requests"), [("ababab", 3), ("abcdef", 5)])
def test_pages_that_loop_or_never_end_are_given_up(vendor, monkeypatch, tokens, requests):
    monkeypatch.setattr(connection, "MOST_PAGES", 5)
    vendor.faults = [(200, {"bars": {}, "next_page_token": token}) for token in tokens]
    with pytest.raises(FeedError, match="never come to an end"):
        closes(vendor)
    assert len(vendor.requests) == requests


@pytest.mark.parametrize("listed", [False, True])
def test_a_symbol_that_is_unknown_or_empty_is_bad_input(vendor, time, listed):
    if listed:
        vendor.prices["NOPE"] = {}
    with pytest.raises(InputError, match=r"no data for 'NOPE'\. Check the spelling"):
        vendor.feed("AAA", "NOPE").table()
    assert time.sleeps == [0.6] * ("FRED_API_KEY" in vendor.keys)  # its pace, and no second try


@only("alpaca")
def test_alpaca_may_also_reject_a_symbol_outright(vendor):
    vendor.faults = [(400, {"message": "invalid symbol: AAA"})]
    with pytest.raises(InputError, match="no data for 'AAA'"):
        closes(vendor)


@only("alpaca", "tiingo")
def test_a_missing_key_is_bad_input_that_names_the_variable(vendor, monkeypatch):
    monkeypatch.delenv(vendor.keys[-1])
    with pytest.raises(InputError, match=f"Set {vendor.keys[-1]} in the environment"):
        closes(vendor)
    assert vendor.requests == []


@only("alpaca", "tiingo", "fred")
def test_a_refused_key_is_not_tried_again(vendor, monkeypatch):
    monkeypatch.setenv(vendor.keys[-1], "wrong")
    with pytest.raises(FeedError, match=f"refused the key .* Check .*{vendor.keys[-1]}"):
        closes(vendor)
    assert len(vendor.requests) == 1


@only("tiingo")
def test_a_pasted_key_may_have_a_line_end_but_no_stray_character(vendor, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", f"{vendor.key}\r\n")
    assert closes(vendor) == AAA.tolist()
    monkeypatch.setenv("TIINGO_API_KEY", "ab\ncd")
    with pytest.raises(InputError, match=r"^TIINGO_API_KEY holds a character"):
        closes(vendor, refresh=True)


@only("alpaca")
def test_a_plan_without_the_tape_is_not_blamed_on_the_key(vendor):
    vendor.faults = [(403, {"message": "subscription does not permit querying recent SIP data"})]
    with pytest.raises(FeedError, match='tape = "iex"'):
        closes(vendor)


SETBACKS = {
    "5xx": ((502, "<html>Bad Gateway</html>"), "HTTP 502: a web page"),
    "cut off": ("cut_off", "broke off"),
    "cut off unannounced": ("cut_off_unannounced", "other than data"),
    "error page": ((200, "<!DOCTYPE html>\n<html>Maintenance</html>"), "HTTP 200: a web page"),
    "error object": ((200, {"message": "come back \x1b[2Jlater"}), r"come back \[2Jlater"),
    "empty object": ((200, {}), "other than data"),
    "empty body": ((200, ""), "other than data"),
}


@pytest.mark.parametrize(("fault", "cause"), SETBACKS.values(), ids=SETBACKS)
def test_a_setback_is_tried_four_times_and_leaves_nothing_behind(vendor, time, fault, cause):
    vendor.faults = [fault] * 7
    with pytest.raises(FeedError, match=f"{cause}.*4 times.*try again later"):
        closes(vendor)
    assert time.sleeps == [1, 2, 4]
    assert list(cache.folder().rglob("*.*")) == []
    assert closes(vendor) == AAA.tolist()


def test_a_server_that_hangs_or_trickles_for_ever_is_given_up(vendor):
    vendor.faults = ["hang", "trickle_headers", "trickle_body", "hang"]
    with pytest.raises(FeedError, match=r"did not answer within the timeout of 0\.2 s, 4 times"):
        closes(vendor, timeout=0.2)


def test_a_server_that_is_gone_is_named(vendor):
    vendor.__exit__()
    with pytest.raises(FeedError, match=f"could not be reached at {vendor.url.removeprefix('http://')}"):
        closes(vendor)


@only("binance")
def test_a_reply_past_the_limit_is_refused(vendor, monkeypatch):
    monkeypatch.setattr(connection, "LARGEST_REPLY", 1000)
    with pytest.raises(FeedError, match="over 1,000 bytes"):
        closes(vendor)


@pytest.mark.parametrize(
    ("vendor", "fault", "wait"),
    [
        ("alpaca", (429, {}, {"X-RateLimit-Reset": 1710568800 + 42}), 42),
        ("alpaca", (429, {}, {"X-RateLimit-Reset": 1710568800 - 42}), 1),
        ("alpaca", (429, {}, {"X-RateLimit-Reset": "soon"}), 60),
        ("binance", (429, {"code": -1003}, {"Retry-After": 17}), 17),
        ("binance", (418, {"code": -1003}, {"Retry-After": 120}), 120),
        ("tiingo", (429, {}, {"Retry-After": "Sat, 16 Mar 2024 06:00:30 GMT"}), 30),
        ("fred", (429, {"error_code": 429, "error_message": "Too Many Requests"}), 60),
        ("fred_keyless", (429, "", {"Retry-After": "nan"}), 60),
        ("fred_keyless", (503, "", {"Retry-After": 9}), 9),
    ],
    indirect=["vendor"],
)
def test_each_vendors_way_of_saying_when_to_come_back_is_obeyed(vendor, time, fault, wait):
    vendor.faults = [fault]
    assert closes(vendor) == AAA.tolist()
    assert time.sleeps == [wait]


@pytest.mark.parametrize(
    ("vendor", "fault", "when"),
    [
        ("alpaca", (429, {}, {"X-RateLimit-Reset": 1710568800 + 121}), "2024-03-16 06:02:01"),
        ("binance", (418, {}, {"Retry-After": 86400}), "2024-03-17 06:00:00"),
        ("binance", (429, {}, {"Retry-After": "9" * 400}), "2025-03-16 06:00:00"),
        ("tiingo", (429, {"detail": "Error: You have run over your hourly..."}), "2024-03-16 07:00:00"),
        ("tiingo", (200, "You have run over your hourly request allocation."), "2024-03-16 07:00:00"),
    ],
    indirect=["vendor"],
)
def test_a_long_wait_ends_the_download_and_says_when_to_retry(vendor, time, fault, when):
    vendor.faults = [fault]
    with pytest.raises(FeedError, match=f"limiting requests.*Try again after {when} UTC") as caught:
        closes(vendor)
    assert caught.value.retry_at == datetime.datetime.fromisoformat(when + "Z")
    assert (len(vendor.requests), time.sleeps) == (1, [])


def test_a_vendor_that_keeps_throttling_is_given_up(vendor, time):
    vendor.faults = [(429, "", {"Retry-After": 5})] * 9
    with pytest.raises(FeedError, match="Try again after 2024-03-16 06:00:20 UTC"):
        closes(vendor)
    assert time.sleeps == [5, 5, 5]


@only("binance")
@pytest.mark.parametrize("status", [403, 451])
def test_a_firewall_is_not_blamed_on_a_key_or_a_symbol(vendor, status):
    vendor.faults = [(status, "")] * 4
    with pytest.raises(FeedError, match=f"HTTP {status}.*network and country"):
        closes(vendor)


@only("alpaca", "tiingo", "fred")
def test_a_key_reaches_no_message_log_file_or_other_host(vendor, caplog):
    caplog.set_level(logging.DEBUG)
    echo = f"{'x' * 85} {vendor.key} {quote_plus(vendor.key)}"
    said = [repr(vendor.feed("AAA")), *vendor.feed("AAA").table().notes]
    with Server({}) as elsewhere:
        moved = (302, "", {"Location": f"{elsewhere.url}/?api_key={quote_plus(vendor.key)}"})
        for fault in [moved, (401, {"message": echo}), (500, echo), (200, echo), (429, echo), "cut_off"]:
            vendor.faults = [fault] * 4
            with pytest.raises(FeedError) as caught:
                closes(vendor, refresh=True)
            assert caught.value.__context__ is None and caught.value.__cause__ is None
            said += traceback.format_exception(caught.value)
        assert elsewhere.requests == []
    said += [path.name + path.read_text("latin-1") for path in cache.folder().rglob("*.*")]
    assert "HTTP Request" in caplog.text
    assert vendor.key[:3] not in "".join([*said, caplog.text])


@pytest.mark.parametrize("symbol", ["../../X", "A&LIMIT=1#B", "A/B?C=%41", "C:\\NUL", "日経 225"])
@only("alpaca", "tiingo", "fred_keyless", "binance")
def test_a_symbol_stays_text_in_the_url_and_in_the_cache(vendor, symbol):
    vendor.prices[symbol] = vendor.prices["AAA"]
    assert vendor.feed(symbol).table().close[:, 0].tolist() == AAA.tolist()
    (request,) = vendor.requests
    assert symbol in request.query.values() or request.path.split("/")[3] == quote(symbol, safe="")
    (path,) = cache.folder().rglob("*.*")
    assert path.parent.parent == cache.folder()
    assert set(path.stem.lower()) <= set("abcdefghijklmnopqrstuvwxyz0123456789_-")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symbols": []}, "symbols is empty"),
        ({"symbols": [".."]}, "no symbol"),
        ({"symbols": ["A\nB"]}, "no symbol"),
        ({"symbols": ["A,B"]}, "no symbol"),
        ({"live": True}, "unknown key 'live'"),
        ({"symbols": ["A" * 65]}, "no symbol"),
        ({"symbols": ["SPY", "spy"]}, "twice"),
        ({"base_url": "localhost:8000"}, "base_url: write it like"),
        ({"base_url": "https://me:hunter2@localhost"}, "no login"),
        ({"api_key": "hunter2"}, "unknown key 'api_key'"),
        ({"timeout": 0}, "timeout"),
    ],
)
@pytest.mark.parametrize("feed", [AlpacaFeed, FredFeed])
def test_bad_options_are_refused_before_any_request(feed, options, message):
    with pytest.raises(InputError, match=message) as caught:
        feed(**{"symbols": ["SPY"], **options})
    assert "hunter2" not in str(caught.value)


@only("fred", "fred_keyless")
@pytest.mark.parametrize("layout", [("observation_date", ""), ("DATE", ".")])
def test_fred_values_come_as_published_without_the_holidays(vendor, layout):
    vendor.heading, vendor.missing = layout
    days = [datetime.date(2024, 1, day) for day in (12, 15, 16, 17)]
    vendor.prices["DTB3"] = dict(zip(days, [5.22, None, 0.0, -0.05], strict=True))
    table = vendor.feed("DTB3").table()
    assert table.dates.tolist() == [days[0], *days[2:]]
    assert table.close[:, 0].tolist() == [5.22, 0.0, -0.05]


@pytest.mark.parametrize(
    ("vendor", "running", "finished", "day"),
    [
        ("alpaca", "2024-03-08 21:29Z", "2024-03-08 21:30Z", "2024-03-08"),  # winter time
        ("alpaca", "2024-03-12 20:29Z", "2024-03-12 20:30Z", "2024-03-12"),  # summer time
        ("alpaca", "2024-03-12 18:00Z", "2024-03-13 01:00Z", "2024-03-12"),  # tomorrow in UTC
        ("alpaca", "2024-11-29 18:29Z", "2024-11-29 18:30Z", "2024-11-29"),  # a half day
        ("tiingo", "2024-03-12 21:29Z", "2024-03-12 21:30Z", "2024-03-12"),
        ("binance", "2024-03-12 23:59Z", "2024-03-13 00:01Z", "2024-03-12"),
    ],
    indirect=["vendor"],
)
def test_a_running_bar_is_neither_returned_nor_cached(vendor, time, running, finished, day):
    day = datetime.date.fromisoformat(day)
    vendor.early_closes[datetime.date(2024, 11, 29)] = datetime.time(13)
    time.set(running)
    assert vendor.feed("AAA").table().dates[-1] == day - datetime.timedelta(1)
    time.set(finished)
    assert vendor.feed("AAA").table().dates[-1] == day - datetime.timedelta(1)
    last = list(vendor.feed("AAA", refresh=True).bars())[-1]
    assert (last.date, last.close) == (day, {"AAA": vendor.prices["AAA"][day]})


@only("binance")
def test_a_bar_that_closes_while_the_reply_is_on_its_way_is_not_trusted(vendor, time):
    answer = vendor.answer

    def slowly(request):
        reply = answer(request)
        time.sleep(3600)
        return reply

    vendor.answer = slowly
    time.set("2024-03-15 23:30Z")
    assert closes(vendor) == AAA[:-1].tolist()


@only("tiingo", "binance")
def test_a_clock_that_runs_fast_does_not_finish_a_bar(vendor):
    vendor.behind = datetime.timedelta(hours=12)
    assert closes(vendor) == AAA[:-1].tolist()


@only("tiingo")
def test_an_account_spares_tiingos_hourly_quota_until_the_bar_is_ready(vendor, time):
    feed = vendor.feed("AAA", refresh=True)
    feed.live = True
    for moment, requests in ("16:01", 1), ("16:30", 1), ("17:29", 1), ("17:30", 2), ("17:31", 3):
        time.set(f"2024-03-15 {moment}-04:00")
        assert len(feed.table().dates) == (55 if moment >= "17:30" else 54)
        assert len(vendor.requests) == requests
