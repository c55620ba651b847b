"""Bars, feeds, file readers, vendor feeds and the bundled samples."""

from typing import TYPE_CHECKING

from backtester.ground.lazy import exports

if TYPE_CHECKING:
    from data_feeds.feed import Bar, Feed
    from data_feeds.sources import read_prices

__all__ = ["Bar", "Feed", "read_prices"]
if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(
        __name__, {"Bar": "data_feeds.feed", "Feed": "data_feeds.feed", "read_prices": "data_feeds.sources"}
    )
