"""The exceptions, under the module name that tracebacks and pickles of 0.1 and 0.2 give them."""

from backtester.ground.errors import BacktesterError, FeedError, FitError, InputError, StrategyError

__all__ = ["BacktesterError", "FeedError", "FitError", "InputError", "StrategyError"]
