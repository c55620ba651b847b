"""Statistics that need only one strategy's tables, which the process that ran it can therefore compute."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from backtester.evaluation.tables import RunTables

Method = TypeVar("Method", bound=Callable[[Any, str], Any])

_NAMES: list[str] = []


def per_strategy(method: Method) -> Method:
    """Mark a method of a run that takes a strategy's name and reads no other strategy's tables.

    In a run that writes a folder, the worker calls it as the strategy ends, and the main process gets that
    answer. It must return either what JSON can hold, NaN included, or a tuple of flat arrays of floats.
    The caller must not change the answer.
    """
    key = method.__name__
    _NAMES.append(key)

    @functools.wraps(method)
    def recalled(run: RunTables, name: str) -> Any:
        if name in run._prepared and key in run._prepared[name]:
            return run._prepared[name][key]
        if (answer := run._answers.get((key, name))) is None:
            answer = method(run, name)
            if not isinstance(answer, tuple):  # a sweep's arrays would not fit in memory
                run._answers[key, name] = answer
        return answer

    return recalled  # type: ignore[return-value]


def all_statistics(run: RunTables, name: str) -> dict[str, Any]:
    """The answer of every `per_strategy` method, by the method's name."""
    return {key: getattr(run, key)(name) for key in _NAMES}
