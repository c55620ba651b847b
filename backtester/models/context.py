"""What a run lends to a strategy's model: shared work, and a place for notes and failures."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

# A note is recorded again once it has been absent from so many refits.
QUIET_REFITS = 2


def _ignore(message: str) -> None:
    pass


@dataclass
class Context:
    first_day: int = 0
    """The bar of the run's first decision."""

    seed: int = 0
    threads: int = 1
    """How many threads a batch of fits may use. The results must not depend on it."""

    note: Callable[[str], None] = _ignore
    """Record something worth knowing, such as rearranged quantiles."""

    fail: Callable[[str], None] = _ignore
    """Record a fallback and its cause. It counts as a failure, and raises under `strict`."""

    warn: Callable[[str], None] = _ignore
    """Record that the run is not doing what was asked. The user is shown it."""

    drivers: dict[Hashable, Any] = field(default_factory=dict)
    """One for each model and set of assets, which all strategies that have those share."""

    today: dict[Hashable, Any] = field(default_factory=dict)
    """Work that any strategy of the run has done today. The loop empties it at each bar."""

    def share(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Do today's work once for all strategies that need it.

        The key must hold everything that the result depends on besides the data, such as the identity of the
        immutable state that the work starts from. A strategy then gets the same numbers alone as in a sweep.
        """
        if key not in self.today:
            self.today[key] = compute()
        return self.today[key]


@dataclass
class Remarks:
    """What a fit has to say. It travels with the result, so each strategy that shares it can record it."""

    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, listener: "Listener") -> None:
        for note in self.notes:
            listener.note(note)
        for failure in self.failures:
            listener.fail(failure)


class Listener(Protocol):
    def note(self, message: str) -> None: ...

    def fail(self, message: str) -> None: ...


class Reporter:
    """Records a failure once for each refit, and a note when a spell of refits with it begins."""

    def __init__(self, context: Context) -> None:
        self.refits = 0
        self._context = context
        self._said: dict[str, int] = {}

    def warn(self, warnings: Iterable[str]) -> None:
        """Each is given once in a run."""
        for warning in warnings:
            if warning not in self._said:
                self._said[warning] = self.refits
                self._context.warn(warning)

    def report(self, notes: Iterable[str] = (), failures: Iterable[str] = ()) -> None:
        for note in notes:
            if self._said.get(note, -math.inf) < self.refits - QUIET_REFITS:
                self._context.note(note)
            self._said[note] = self.refits
        for failure in failures:
            if self._said.get(failure) != self.refits:
                self._said[failure] = self.refits
                self._context.fail(failure)
