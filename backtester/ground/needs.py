"""Which data beyond the closes a rule or a model needs, so that a run reads no more than that."""

import dis
import functools
import inspect
import types
from collections.abc import Iterable, Iterator
from itertools import pairwise

from backtester.ground.errors import InputError

_RANGE_FIELDS = frozenset({"open", "high", "low"})
_OUR_PACKAGES = ("backtester", "strategies", "data_feeds")


def signals_of(readers: Iterable[object]) -> list[str]:
    """The names in their `signals_needed`, each once."""
    names: dict[str, None] = {}
    for reader in readers:
        needed = getattr(reader, "signals_needed", ())
        needed = [needed] if isinstance(needed, str) else needed
        if not isinstance(needed, Iterable) or not all(isinstance(name, str) for name in needed):
            raise InputError(
                f'{type(reader).__name__}.signals_needed should be names, such as ("VIX",), not {needed!r}.'
            )
        names |= dict.fromkeys(needed)
    return list(names)


def needs_ranges(reader: object) -> bool:
    """Its `ranges_needed`, or without one whether its own code reads an `open`, a `high` or a `low`.

    The data is read before the first decision, so the question cannot wait until the view is asked.
    """
    declared = getattr(reader, "ranges_needed", None)
    kind: type = type(reader)
    return _reads_ranges(kind) if declared is None else bool(declared)


@functools.lru_cache(maxsize=256)
def _reads_ranges(kind: type) -> bool:
    own = [each for each in kind.__mro__ if each.__module__.partition(".")[0] not in _OUR_PACKAGES]
    modules = {each.__module__ for each in own}
    waiting: list[object] = list(own)
    seen: set[int] = set()
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, type) and thing.__module__ in modules:
            waiting += vars(thing).values()
        elif isinstance(thing, property):
            waiting.append(thing.fget)
        elif isinstance(thing, staticmethod | classmethod):
            waiting.append(thing.__func__)
        elif isinstance(thing, types.FunctionType) and thing.__module__ in modules:
            function = inspect.unwrap(thing)
            for code in _with_inner(function.__code__) if hasattr(function, "__code__") else ():
                if _names_a_range(code):
                    return True
                waiting += [function.__globals__.get(name) for name in code.co_names]
    return False


def _with_inner(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_inner(constant)


def _names_a_range(code: types.CodeType) -> bool:
    """`view.high` counts. `self.high`, `gzip.open` and `Path(name).open` do not."""
    if _RANGE_FIELDS.isdisjoint(code.co_names):
        return False
    for owner, step in pairwise(dis.get_instructions(code)):
        if step.opname == "LOAD_ATTR" and step.argval in _RANGE_FIELDS and "self" not in step.argrepr:
            # Newer Pythons load two variables in one step.
            name = owner.argval[-1] if isinstance(owner.argval, tuple) and owner.argval else owner.argval
            if ("LOAD_FAST" in owner.opname or owner.opname == "LOAD_DEREF") and name != "self":
                return True
    return False
