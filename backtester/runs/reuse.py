"""Notice a rule object that starts a run with the state that an earlier run left in it."""

import contextlib
import hashlib
import weakref
from collections.abc import Iterator, Mapping

import cloudpickle

from backtester.engine.policy.strategy import Strategy

Digests = dict[str, bytes | None]
"""By the name of an attribute. None where that cannot be told, as of a generator."""

_FIRST_VALUES: dict[int, Digests] = {}
"""By a rule's `id`: the attributes that a run changed, as they were before it. A missing one is empty."""


@contextlib.contextmanager
def noting_state(rules: Mapping[str, Strategy]) -> Iterator[list[str]]:
    """Around a run, after the rules' `check`, in which one may reset itself. It gives the warnings."""
    before = {name: _digests(rule) for name, rule in rules.items()}
    warnings = []
    for name, rule in rules.items():
        first = _FIRST_VALUES.get(id(rule), {})
        if kept := [
            key for key, value in first.items() if value is None or value != before[name].get(key, b"")
        ]:
            warnings.append(
                f"strategy '{name}' still has the state of an earlier run in self.{kept[0]}, so its result "
                "may differ. Make a new object for each run, or reset that in its check."
            )
    try:
        yield warnings
    finally:
        for name, rule in rules.items():
            _note_changes(rule, before[name])


def _note_changes(rule: Strategy, before: Digests) -> None:
    if id(rule) not in _FIRST_VALUES:
        weakref.finalize(rule, _FIRST_VALUES.pop, id(rule), None)
    first = _FIRST_VALUES.setdefault(id(rule), {})
    for key, value in _digests(rule).items():
        is_iterator = isinstance(vars(rule)[key], Iterator)
        if value != before.get(key, b"") or (value is None and is_iterator):
            first.setdefault(key, before.get(key, b""))


def _digests(rule: Strategy) -> Digests:
    digests: Digests = {}
    for key, value in vars(rule).items():
        try:
            digests[key] = hashlib.sha256(cloudpickle.dumps(value)).digest()
        except Exception:  # a user's object may refuse to be pickled in any way
            digests[key] = None
    return digests
