"""An event-driven backtester for GARCH-type risk models, VaR limits and coverage tests."""

from typing import TYPE_CHECKING

from data_feeds.lazy import exports

if TYPE_CHECKING:
    from backtester.engine.strategy import Decision, Strategy
    from backtester.engine.view import View
    from data_feeds.errors import BacktesterError, FeedError, FitError, InputError, StrategyError
    from data_feeds.feed import Bar, Feed

_HOMES = {
    "BacktesterError": "data_feeds.errors",
    "Bar": "data_feeds.feed",
    "Decision": "backtester.engine.strategy",
    "Feed": "data_feeds.feed",
    "FeedError": "data_feeds.errors",
    "FitError": "data_feeds.errors",
    "InputError": "data_feeds.errors",
    "Strategy": "backtester.engine.strategy",
    "StrategyError": "data_feeds.errors",
    "View": "backtester.engine.view",
}
__all__ = [
    "BacktesterError",
    "Bar",
    "Decision",
    "Feed",
    "FeedError",
    "FitError",
    "InputError",
    "Strategy",
    "StrategyError",
    "View",
]
__getattr__ = exports(__name__, _HOMES)
