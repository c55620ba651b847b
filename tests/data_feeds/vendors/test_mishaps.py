"""Late publication, missed adjustments, refused ranges and quotas."""

import datetime

import numpy as np
import pytest

from backtester.ground import clock
from backtester.ground.errors import FeedError
from data_feeds.market import Split
from data_feeds.sources import read_feeds
from data_feeds.vendors import cache
from tests.data_feeds.vendors.servers import SHARES, UNADJUSTED, only

AAA = 100.25 + np.arange(55)
FRIDAY, A_WEEK_EARLIER = datetime.date(2024, 3, 15), datetime.date(2024, 3, 8)


def last_day(vendor, end=FRIDAY):
    return vendor.feed("AAA").table(end=end).dates[-1].item()


def as_the_first_release_wrote_it():
    (path,) = cache.folder().rglob("*.npz")
    with np.load(path) as stored:
        arrays = {name: stored[name] for name in ("dates", "prices", "through", "currency", "ends")}
    np.savez(path, **arrays)


@only("fred", "fred_keyless", "tiingo", "yahoo")
@pytest.mark.parametrize("first_end", [None, FRIDAY])
def test_days_that_were_published_after_the_download_are_fetched(vendor, time, first_end):
    vendor.lag["AAA"] = A_WEEK_EARLIER
    assert last_day(vendor, first_end) == A_WEEK_EARLIER
    vendor.lag.clear()
    time.set("2024-03-19 06:00Z")
    assert last_day(vendor) == FRIDAY
    vendor.requests.clear()
    time.set("2024-06-01 06:00Z")
    assert (last_day(vendor), vendor.requests) == (FRIDAY, [])


@only("fred")
def test_a_cache_that_is_behind_says_so_and_still_works_offline(vendor, time):
    vendor.lag["AAA"] = A_WEEK_EARLIER
    last_day(vendor)
    assert "as of 2024-03-10 (--refresh" in vendor.feed("AAA").table(end=FRIDAY).notes[0]
    assert len(vendor.requests) == 1
    as_the_first_release_wrote_it()
    vendor.down = True
    table = vendor.feed("AAA").table(end=FRIDAY)
    assert table.close[:, 0].tolist() == AAA[:50].tolist()
    assert "the cache ends for AAA on 2024-03-08" in table.warnings[0]


@only("fred")
def test_a_months_figure_is_fetched_once_it_is_out(vendor, time):
    vendor.prices["AAA"] = {datetime.date(2023, month, 1): 5.0 for month in range(1, 13)}
    vendor.prices["AAA"] |= {datetime.date(2024, 1, 1): 5.0}
    february = datetime.date(2024, 2, 1)
    last_day(vendor, february)
    vendor.prices["AAA"][february] = 6.0
    time.set("2024-04-01 06:00Z")
    assert last_day(vendor, february) == february


@only("fred")
def test_a_weekend_and_a_series_that_ended_long_ago_are_not_asked_for_again(vendor, time):
    time.set("2024-03-18 06:00Z")
    vendor.lag["BBB"] = datetime.date(2024, 1, 31)
    for symbol, end in ("AAA", datetime.date(2024, 3, 17)), ("BBB", datetime.date(2024, 2, 15)):
        for _ in range(2):
            vendor.feed(symbol).table(end=end)
            time.sleep(7200)
    assert len(vendor.requests) == 2


@only("fred", "fred_keyless")
def test_many_fred_series_keep_under_two_requests_a_second(vendor, time):
    names = [f"S{number}" for number in range(11)]
    vendor.prices |= dict.fromkeys(names, vendor.prices["AAA"])
    moments, answer = [], vendor.answer

    def with_quota(request):
        moments.append(time.moment.timestamp())
        return (429, {}) if len(moments) > 2 and moments[-1] - moments[-3] <= 1 else answer(request)

    vendor.answer = with_quota
    for part in names[:2], names[2:3], names[3:]:
        vendor.feed(*part).table()
    assert len(moments) == 11
    assert sum(time.sleeps) < 7


@only("binance")
def test_binances_firewall_is_tried_again(vendor, time):
    vendor.faults = [(403, "<html>Request blocked</html>")]
    assert (last_day(vendor), time.sleeps) == (FRIDAY, [20])


@only("tiingo")
@pytest.mark.parametrize("status", [200, 429])
@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("500 symbol look up for this month", "monthly allowance.*after 2024-04-01 04:00"),
        ("monthly bandwidth allocation", "monthly allowance.*after 2024-04-01 04:00"),
        ("daily request allocation", "daily allowance.*after 2024-03-17 04:00"),
    ],
)
def test_tiingos_longer_quotas_are_named_with_their_renewal(vendor, time, status, words, told):
    vendor.faults = [(status, {"detail": f"You have run over your {words}."})]
    with pytest.raises(FeedError, match=told):
        last_day(vendor)
    assert time.sleeps == []


def test_a_range_that_yahoo_refuses_is_shortened(yahoo, time):
    answer = yahoo.answer
    refusal = {"code": "Unprocessable Entity", "description": "Only 100 years of data are allowed."}

    def with_limit(url, query):
        too_long = query.get("period2", 0) - query.get("period1", 0) > 100 * 365 * 86400
        return (422, {"chart": {"result": None, "error": refusal}}) if too_long else answer(url, query)

    yahoo.answer = with_limit
    yahoo.prices["AAA"][datetime.date(1927, 12, 30)] = 17.66
    assert yahoo.feed("AAA").table().close[:, 0].tolist() == [17.66, *AAA]
    assert time.sleeps == []


@pytest.mark.parametrize(
    ("applied", "told"), [(0.02, None), (0, "0.00%"), (0.0002, "0.02%"), (0.5, "50.00%")]
)
def test_a_dividend_that_yahoo_did_not_adjust_for_is_warned_of_from_the_cache_too(yahoo, applied, told):
    chart, ex_date = yahoo.chart, yahoo.opens_at(datetime.date(2024, 1, 15))

    def with_dividend(bars):
        reply = chart(bars)
        if len(bars) > 10:
            (result,) = reply["chart"]["result"]
            amount = 0.02 * AAA[9] * UNADJUSTED
            result["events"] = {"dividends": {str(ex_date): {"amount": amount, "date": ex_date}}}
            adjusted = result["indicators"]["adjclose"][0]["adjclose"]
            adjusted[:10] = [price * (1 - applied) for price in adjusted[:10]]
        return reply

    yahoo.chart = with_dividend
    for _ in "downloaded", "cached":
        warnings = yahoo.feed("AAA").table().warnings
        said = f"AAA pays 2.00% of its price on 2024-01-15, but is adjusted by {told}"
        assert [said in warning for warning in warnings] == [True] * bool(told)
    assert yahoo.feed("AAA").table(start=datetime.date(2024, 1, 15)).warnings == ()


@only("alpaca", "tiingo", "binance", "yahoo")
def test_volume_is_the_money_traded_and_an_older_cache_is_renewed_only_for_it(vendor, request):
    scale = 1 if "binance" in request.node.name else UNADJUSTED
    vendor.feed("AAA").table()
    as_the_first_release_wrote_it()
    vendor.requests.clear()
    assert (vendor.feed("AAA").table().close[:, 0].tolist(), vendor.requests) == (AAA.tolist(), [])
    for downloads in True, False:
        table = read_feeds([vendor.feed("AAA")], volume=True)
        np.testing.assert_allclose(table.volume[:, 0], AAA * scale * SHARES)
        assert bool(vendor.requests) == downloads
        vendor.requests.clear()


def test_yahoos_volume_is_money_already_for_a_coin_and_of_no_use_for_an_index(yahoo):
    yahoo.instrument = "CRYPTOCURRENCY"
    assert (yahoo.feed("AAA").table().volume == SHARES).all()
    yahoo.instrument = "INDEX"
    assert yahoo.feed("BBB").table().volume is None


@only("tiingo", "yahoo")
def test_a_vendors_splits_come_with_its_prices_and_from_the_cache(vendor):
    vendor.splits = {("AAA", FRIDAY): 1.02, ("BBB", A_WEEK_EARLIER): 0.1}
    expected = (Split("BBB", A_WEEK_EARLIER, 0.1), Split("aaa", FRIDAY, 1.02))
    assert read_feeds([vendor.feed("aaa", "BBB")]).splits == expected
    vendor.requests.clear()
    assert read_feeds([vendor.feed("aaa", "BBB")]).splits == expected
    assert vendor.requests == []


@only("tiingo", "yahoo")
def test_a_split_on_a_day_that_is_still_running_is_named(vendor):
    monday = datetime.date(2024, 3, 18)
    vendor.splits = {("AAA", monday): 2}
    clock.sleep((2 * 24 + 10) * 3600)
    table = read_feeds([vendor.feed("AAA")])
    assert (table.dates[-1], table.splits) == (FRIDAY, (Split("AAA", monday, 2),))
