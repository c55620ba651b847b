"""Work each statistic out once: here, or for a single strategy in the process that ran it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

Answer = TypeVar("Answer")
Known = Mapping[str, Mapping[str, Any]]
"""For each strategy, answers by their keys."""


class Memo:
    """The answers that one run has given so far."""

    def __init__(self) -> None:
        self._known: Known = {}
        self._of_strategies: dict[tuple[str, str], Any] = {}
        self._of_run: dict[object, Any] = {}

    def rely_on(self, known: Known) -> None:
        """Take the answers that were worked out elsewhere, in place of any taken before."""
        self._known = known

    def known(self, key: str, strategy: str) -> Any:
        """An answer from elsewhere, or None."""
        return self._known.get(strategy, {}).get(key)

    def of_strategy(self, key: str, strategy: str, work: Callable[[], Answer]) -> Answer:
        if key in self._known.get(strategy, ()):
            return self._known[strategy][key]
        if (key, strategy) in self._of_strategies:
            return self._of_strategies[key, strategy]
        answer = work()
        if not isinstance(answer, tuple):  # a sweep's arrays would not fit in memory
            self._of_strategies[key, strategy] = answer
        return answer

    def of_run(self, key: object, work: Callable[[], Answer]) -> Answer:
        if key not in self._of_run:
            self._of_run[key] = work()
        return self._of_run[key]

    def forget_comparisons(self) -> None:
        """Drop all but the answers for single strategies, which no choice of benchmark changes."""
        self._of_run.clear()


class Remembers(Protocol):
    memo: Memo


Subject = TypeVar("Subject", bound=Remembers)

_PER_STRATEGY: dict[str, Callable[[Any, str], Any]] = {}


def per_run(statistic: Callable[[Subject], Answer]) -> Callable[[Subject], Answer]:
    """Mark a function of a run, so that its answer is kept until the benchmark changes."""

    @functools.wraps(statistic)
    def recalled(run: Subject) -> Answer:
        return run.memo.of_run(_key(statistic), lambda: statistic(run))

    return recalled


def per_strategy(statistic: Callable[[Subject, str], Answer]) -> Callable[[Subject, str], Answer]:
    """Mark a function of a run and a strategy's name that reads no other strategy's tables.

    In a run that writes a folder, the worker calls it as the strategy ends, and the main process gets that
    answer. It must return either what JSON can hold, NaN included, or a tuple of flat arrays of floats.
    The caller must not change the answer.
    """
    key = _key(statistic)

    @functools.wraps(statistic)
    def recalled(run: Subject, name: str) -> Answer:
        return run.memo.of_strategy(key, name, lambda: statistic(run, name))

    _PER_STRATEGY[key] = recalled
    return recalled


def all_statistics(run: Remembers, name: str) -> dict[str, Any]:
    """The answer of every `per_strategy` function, as `Memo.rely_on` takes them."""
    return {key: statistic(run, name) for key, statistic in _PER_STRATEGY.items()}


def _key(statistic: Callable) -> str:
    return f"{statistic.__module__.rpartition('.')[2]}.{statistic.__qualname__}"
