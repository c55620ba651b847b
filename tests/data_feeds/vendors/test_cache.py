import datetime

import numpy as np
import platformdirs
import pytest

from backtester.ground.errors import FeedError
from data_feeds.vendors import TiingoFeed, cache
from tests.data_feeds.vendors.servers import TiingoServer, only

AAA = 100.25 + np.arange(60)
A_WEEK_LATER = "2024-03-23 06:00Z"


def closes(vendor, start=None, end=None, **options):
    span = (day and datetime.date.fromisoformat(day) for day in (start, end))
    return vendor.feed("AAA", **options).table(*span).close[:, 0].tolist()


@only("alpaca", "tiingo", "fred", "fred_keyless", "binance", "yahoo")
def test_a_download_is_repeated_without_the_vendor_or_a_key_until_it_is_refreshed(vendor, time, monkeypatch):
    first = vendor.feed("AAA", "BBB").table()
    time.set(A_WEEK_LATER)
    vendor.requests.clear()
    with monkeypatch.context() as patch:
        for name in vendor.keys:
            patch.delenv(name, raising=False)
        again = vendor.feed("AAA", "BBB").table()
    assert vendor.requests == []
    for name in ("dates", "close", "open"):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name))
    assert again.notes[0].endswith("from the cache as of 2024-03-15 (--refresh gets later days)")
    assert closes(vendor, refresh=True) == closes(vendor) == AAA.tolist()


@only("alpaca", "tiingo", "yahoo")
@pytest.mark.parametrize(("factor", "days"), [(0.25, 57), (0.9999, 55), (0.25, 3)])
def test_a_rescaled_history_replaces_the_cached_one_however_long_ago_the_split(vendor, time, factor, days):
    closes(vendor)
    time.set(A_WEEK_LATER)
    vendor.rescale("AAA", factor, before=list(vendor.prices["AAA"])[days])
    assert closes(vendor, refresh=True) == closes(vendor) == [*AAA[:days] * factor, *AAA[days:]]


@only("tiingo")
def test_a_failed_refresh_keeps_the_cache_and_does_not_pass_it_off_as_new(vendor, time):
    closes(vendor)
    time.set(A_WEEK_LATER)
    vendor.down = True
    with pytest.raises(FeedError, match="HTTP 503"):
        closes(vendor, refresh=True)
    assert closes(vendor) == AAA[:55].tolist()


@only("tiingo")
def test_only_a_span_past_the_cache_is_downloaded_and_only_once(vendor, time):
    assert closes(vendor, "2024-01-03", "2024-01-04") == [102.25, 103.25]
    time.set(A_WEEK_LATER)
    assert closes(vendor, end="2024-03-15") == AAA[:55].tolist()
    assert closes(vendor, "2024-01-06", "2024-01-08") == [104.25, 105.25]  # Friday's holds on Saturday
    assert len(vendor.requests) == 1
    assert closes(vendor, "2024-03-21") == [158.25, 159.25]
    assert closes(vendor, end="2030-01-01") == AAA.tolist()
    time.set("2024-04-01 06:00Z")
    assert closes(vendor, end="2030-01-01") == AAA.tolist()
    assert len(vendor.requests) == 3


@only("tiingo")
def test_a_symbol_that_was_cached_earlier_does_not_look_delisted(vendor, time):
    closes(vendor)
    time.set(A_WEEK_LATER)
    table = vendor.feed("AAA", "BBB").table()
    assert table.close[-1].tolist() == [154.25, 104.25]
    assert "downloaded; AAA from the cache as of 2024-03-15 (--refresh" in table.notes[0]


@only("tiingo")
def test_a_quota_that_runs_out_halfway_loses_nothing(vendor):
    vendor.faults = [None, (429, {})]
    with pytest.raises(FeedError, match="limiting"):
        vendor.feed("AAA", "BBB").table()
    vendor.feed("AAA", "BBB").table()
    assert [request.path.split("/")[3] for request in vendor.requests] == ["AAA", "BBB", "BBB"]


@only("alpaca", "tiingo", "yahoo")
def test_a_symbol_that_the_vendor_drops_keeps_its_past_and_holds_back_no_other(vendor, time):
    vendor.feed("AAA", "BBB").table()
    time.set(A_WEEK_LATER)
    del vendor.prices["AAA"]
    table = vendor.feed("AAA", "BBB", refresh=True).table()
    np.testing.assert_array_equal(table.close[-6:].T, [[154.25, *[np.nan] * 5], AAA[-6:] - 50])
    assert table.warnings[0].endswith("no longer has AAA. The cache has it up to 2024-03-15.")
    with pytest.raises(FeedError, match="no longer has data for AAA"):
        closes(vendor, refresh=True)


@only("tiingo")
def test_a_history_that_has_shrunk_is_warned_of(vendor):
    closes(vendor)
    vendor.prices["AAA"] = dict(list(vendor.prices["AAA"].items())[10:])
    (warning,) = vendor.feed("AAA", refresh=True).table().warnings
    assert "lacks 10 days of AAA that it had before, the last being 2024-01-12" in warning


@only("tiingo")
def test_a_damaged_file_is_downloaded_again(vendor):
    closes(vendor)
    (path,) = cache.folder().rglob("*.*")
    whole = path.read_bytes()
    flipped = whole.replace(np.float64(120.25).tobytes(), np.float64(920.25).tobytes())
    for count, damaged in enumerate([b"", b"text", whole[: len(whole) // 2], flipped], 2):
        path.write_bytes(damaged)
        assert (closes(vendor), len(vendor.requests)) == (AAA[:55].tolist(), count)


@only("tiingo")
def test_a_cache_that_cannot_be_written_costs_only_a_warning(vendor, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BACKTESTER_CACHE", str(tmp_path / "file"))
    table = vendor.feed("AAA", "BBB").table()
    assert len(table.dates) == 55
    assert table.warnings == (f"downloads cannot be kept in {tmp_path / 'file'}. Set BACKTESTER_CACHE.",)


@only("alpaca")
def test_options_that_change_the_numbers_have_their_own_files(vendor):
    for options in {}, {"timeout": 5}, {"tape": "iex"}:
        closes(vendor, **options)
    assert [request.query["feed"] for request in vendor.requests] == ["sip", "iex"]


@only("tiingo")
def test_addresses_and_symbols_that_look_alike_share_no_file(vendor):
    day = datetime.date(2024, 1, 2)
    vendor.prices |= {"A.B": {day: 1.0}, "A-B": {day: 2.0}}
    with TiingoServer({"A.B": {day: 3.0}}) as other:
        feeds = vendor.feed("A.B"), vendor.feed("A-B"), TiingoFeed(symbols=["A.B"], base_url=other.url)
        assert [feed.table().close.item() for feed in feeds] == [1.0, 2.0, 3.0]


def test_the_default_folder_is_the_users_cache(monkeypatch):
    monkeypatch.delenv("BACKTESTER_CACHE")
    assert cache.folder().is_relative_to(platformdirs.user_cache_path())
