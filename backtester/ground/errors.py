"""The exceptions of all three packages."""

import difflib
from collections.abc import Iterable


class BacktesterError(Exception):
    """The root of every error that the project raises on purpose. Its text is meant for the user.

    Examples
    --------
    >>> from backtester import BacktesterError, read_prices
    >>> try:
    ...     read_prices("sample:us_stock")
    ... except BacktesterError as error:
    ...     print(error)
    unknown sample 'us_stock'. Did you mean 'us_stocks'?
    """


class InputError(BacktesterError, ValueError):
    """A file, a setting or an argument is wrong. The command line exits with status 2.

    Examples
    --------
    >>> from strategies import Fixed
    >>> Fixed(borow=0.5)
    Traceback (most recent call last):
    backtester.ground.errors.InputError: unknown key 'borow'. Did you mean 'borrow'?
    """


class FeedError(BacktesterError):
    """A feed could not deliver. The command line exits with status 1.

    Examples
    --------
    >>> from backtester import Feed, FeedError, read_prices
    >>> class Database(Feed):
    ...     def bars(self):
    ...         raise FeedError("the database is down. Try again later.")
    >>> read_prices(Database())
    Traceback (most recent call last):
    backtester.ground.errors.FeedError: the database is down. Try again later.
    """


class FitError(BacktesterError):
    """A model cannot forecast today. In a run the holdings are kept and an event is recorded.

    Examples
    --------
    >>> from backtester import FitError, Strategy, backtest, read_prices
    >>> class Unsure(Strategy):
    ...     def decide(self, view):
    ...         raise FitError("too few returns")
    >>> result = backtest(read_prices("sample:us_indices").iloc[:5], Unsure())
    >>> result.summary.loc["Unsure", "status"]
    'finished'
    """


class ModelError(BacktesterError):
    """A risk model raised, or gave a forecast that cannot be one. Its strategies crash."""


class StrategyError(BacktesterError):
    """A strategy crashed, or met a failure under `strict`. The command line exits with status 1.

    Examples
    --------
    >>> from backtester import Strategy, StrategyError, backtest, read_prices
    >>> class Broken(Strategy):
    ...     def decide(self, view):
    ...         return 1 / 0
    >>> try:
    ...     backtest(read_prices("sample:us_indices").iloc[:5], Broken(), strict=True)
    ... except StrategyError:
    ...     print("stopped")
    stopped
    """


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest valid one, or else the list."""
    names = list(dict.fromkeys(choices))
    by_lower = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    if not names:
        return "There is nothing to choose from."
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."
