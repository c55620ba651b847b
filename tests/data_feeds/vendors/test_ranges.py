import dataclasses

import numpy as np

from data_feeds.sources import read_feeds
from data_feeds.vendors import cache
from tests.data_feeds.vendors.servers import HIGH, LOW, only


def assert_adjusted_and_renewed_only_when_needed(vendor):
    vendor.feed("AAA").table()
    (path,) = cache.folder().rglob("*.npz")
    cache.save(path, dataclasses.replace(cache.load(path), ranges=None))
    assert "from the cache" in read_feeds([vendor.feed("AAA")]).notes[0]
    for origin in "downloaded", "from the cache":
        table = read_feeds([vendor.feed("AAA")], ranges=True)
        assert origin in table.notes[0]
        np.testing.assert_allclose([table.high, table.low], [table.close * HIGH, table.close * LOW])
    assert next(iter(vendor.feed("AAA").bars())).low == {"AAA": table.low[0, 0]}


@only("alpaca", "tiingo", "binance")
def test_highs_and_lows_are_adjusted_and_an_older_cache_is_renewed_only_for_them(vendor):
    assert_adjusted_and_renewed_only_when_needed(vendor)


def test_so_are_yahoos(yahoo):
    assert_adjusted_and_renewed_only_when_needed(yahoo)
