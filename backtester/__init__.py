"""An event-driven backtester for GARCH-type risk models, VaR limits and coverage tests."""

from typing import TYPE_CHECKING

from backtester import shadowing

shadowing.check_on_import()

from backtester.ground.lazy import exports  # noqa: E402

if TYPE_CHECKING:
    from backtester.engine.policy.sizing import Sizing
    from backtester.engine.policy.strategy import Decision, Strategy
    from backtester.engine.policy.view import View
    from backtester.ground.errors import BacktesterError, FeedError, FitError, InputError, StrategyError
    from backtester.runs.api import backtest, run_scenario
    from backtester.runs.book.api import portfolio_risk
    from backtester.runs.opening import load_run
    from backtester.runs.storage.result import Result
    from data_feeds.feed import Bar, Feed
    from data_feeds.sources import read_prices

_HOMES = {
    "BacktesterError": "backtester.ground.errors",
    "Bar": "data_feeds.feed",
    "Decision": "backtester.engine.policy.strategy",
    "Feed": "data_feeds.feed",
    "FeedError": "backtester.ground.errors",
    "FitError": "backtester.ground.errors",
    "InputError": "backtester.ground.errors",
    "Result": "backtester.runs.storage.result",
    "Sizing": "backtester.engine.policy.sizing",
    "Strategy": "backtester.engine.policy.strategy",
    "StrategyError": "backtester.ground.errors",
    "View": "backtester.engine.policy.view",
    "backtest": "backtester.runs.api",
    "load_run": "backtester.runs.opening",
    "portfolio_risk": "backtester.runs.book.api",
    "read_prices": "data_feeds.sources",
    "run_scenario": "backtester.runs.api",
}
__all__ = [
    "BacktesterError",
    "Bar",
    "Decision",
    "Feed",
    "FeedError",
    "FitError",
    "InputError",
    "Result",
    "Sizing",
    "Strategy",
    "StrategyError",
    "View",
    "backtest",
    "load_run",
    "portfolio_risk",
    "read_prices",
    "run_scenario",
]
if not TYPE_CHECKING:
    __getattr__, __dir__ = exports(__name__, _HOMES)
