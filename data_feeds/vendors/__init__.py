"""Feeds that download from a market-data vendor, one a file, and the code that they share."""

from typing import TYPE_CHECKING

from backtester.ground.lazy import exports

if TYPE_CHECKING:
    from data_feeds.vendors.alpaca import AlpacaFeed
    from data_feeds.vendors.binance import BinanceFeed
    from data_feeds.vendors.fred import FredFeed
    from data_feeds.vendors.tiingo import TiingoFeed
    from data_feeds.vendors.yahoo import YahooFeed

__all__ = ["AlpacaFeed", "BinanceFeed", "FredFeed", "TiingoFeed", "YahooFeed"]
if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(
        __name__, {name: f"{__name__}.{name.removesuffix('Feed').lower()}" for name in __all__}
    )
