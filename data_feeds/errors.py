"""The exceptions of all three packages. They live here because every other package imports this one."""

import difflib
from collections.abc import Iterable


class BacktesterError(Exception):
    """The root of every error that the project raises on purpose. Its text is meant for the user."""


class InputError(BacktesterError, ValueError):
    """A file, a setting or an argument is wrong. The command line exits with status 2."""


class FeedError(BacktesterError):
    """A feed could not deliver. The command line exits with status 1."""


class FitError(BacktesterError):
    """A model cannot forecast today. In a run the holdings are kept and an event is recorded."""


class ModelError(BacktesterError):
    """A risk model raised, or gave a forecast that cannot be one. Its strategies crash."""


class StrategyError(BacktesterError):
    """A strategy crashed, or met a failure under `strict`. The command line exits with status 1."""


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
