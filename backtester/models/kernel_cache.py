"""A cache of kernels that notices a change in anything that they are built from.

numba's own watches only a kernel's file, though it builds in kernels and constants from others. This one
extends a private class of numba's, and declines if that is not as expected.
"""

import contextlib
import functools
import hashlib
import inspect
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

# The releases of numba on which this module's shortcut, and those of `quick_compiler`, were tested.
IS_TESTED_RELEASE = numba.__version__.startswith(("0.68.",))

_COMPILERS = [str(Path(__file__).with_name(name)) for name in ("compiled.py", "quick_compiler.py")]


def attach_cache(compiled: Any) -> bool:
    """Give a dispatcher this cache, and say whether that could be done."""
    try:
        if not hasattr(compiled, "_cache"):
            return False
        compiled._cache = _cache_class()(compiled.py_func, compiled.targetoptions)
    except Exception:  # numba has changed, or there is no folder to write to
        return False
    return True


@functools.cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache

    for method, names in ("_index_key", ["sig", "codegen"]), ("save_overload", ["sig", "data"]):
        if list(inspect.signature(getattr(FunctionCache, method)).parameters)[1:] != names:
            raise TypeError(f"{method} has other arguments")

    class Cache(FunctionCache):
        def __init__(self, function: Any, options: dict[str, Any]) -> None:
            super().__init__(function)
            self.function, self.by_address = function, options.get("no_cpython_wrapper", False)
            self.allocates = options.get("_nrt", True)

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            """numba first imports all that its compiler needs, which a cached kernel has no use for."""
            if not IS_TESTED_RELEASE:
                return super().load_overload(sig, target_context)
            if self.allocates:
                from numba.core.runtime import rtsys

                rtsys.initialize(target_context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(sig, target_context)

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            return super()._index_key(sig, codegen), _fingerprint(self.function), self.by_address

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(OSError):  # a full disk costs only the next run's time
                super().save_overload(sig, data)

    return Cache


@functools.cache
def _fingerprint(function: Any) -> str:
    """A hash of the source files and the constants that a kernel is built from."""
    parts, seen, waiting = set(map(_file_hash, _COMPILERS)), set(), [function]
    while waiting:
        current = waiting.pop()
        if current in seen:
            continue
        seen.add(current)
        parts.add(_file_hash(current.__code__.co_filename))
        names = current.__code__.co_names
        modules = [value for value in map(current.__globals__.get, names) if inspect.ismodule(value)]
        for scope in (current.__globals__, *map(vars, modules)):
            for name in names:
                value: Any = scope.get(name)
                if isinstance(value, int | float | tuple):
                    parts.add(f"{name}={value!r}")
                elif is_jitted(value):
                    waiting.append(value.py_func)
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()


@functools.cache
def _file_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return path
