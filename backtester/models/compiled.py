"""How kernels are compiled: cached on disk, free of the interpreter lock, with IEEE arithmetic."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import caching, cgutils, dispatcher, event, types
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

SUMS = {"contract", "reassoc", "nsz", "arcp"}
"""`fastmath` flags that let a loop with a sum in it vectorise. NaN and infinity keep their meaning."""


def kernel(**options: Any) -> Callable[[F], F]:
    """`numba.njit` with the project's defaults. A kernel compiles when it is first called."""
    cached = options.pop("cache", True)

    def decorate(function: F) -> F:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        # numba tries the package's folder, then the user's. With neither, each process compiles afresh.
        with contextlib.suppress(RuntimeError, OSError):
            if cached:
                compiled._cache = _Cache(function)
        return compiled

    return decorate


def inner(**options: Any) -> Callable[[F], F]:
    """A kernel that only other kernels call. It compiles faster, and is cached as a part of them.

    It is always inlined. Otherwise a process that compiled it would call its own copy, and one that loaded
    the caller from the cache a copy that was optimised twice and may round differently.
    """
    defaults = {"cache": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": False}
    return kernel(**{**defaults, "forceinline": True, **options})


def address_of(function: Any, arguments: tuple[types.Type, ...]) -> int:
    """Compile a kernel that returns a float, and say where `call` finds it in this process."""
    function.compile(arguments)
    result = function.overloads[arguments]
    if result.signature.return_type != types.float64:
        raise TypeError(f"{function.__name__} must return a float, not {result.signature.return_type}.")
    return types.CompileResultWAP(result).__wrapper_address__()


def builtin(define: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`, whose result takes the arguments of `define` after the first."""
    return intrinsic(define)


@builtin
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel by address, with a tuple of exactly the types that `address_of` was given.

    The caller is then compiled once for all the kernels that it may be handed, and stays cacheable.
    """

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        items = cgutils.unpack_tuple(builder, values[1])
        function = ir.FunctionType(ir.DoubleType(), [item.type for item in items])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), items)

    return types.float64(address, arguments), generate


class _Cache(caching.FunctionCache):
    """numba watches only a kernel's own file, though it builds in kernels and constants from others."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func))

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(sig, data)


@functools.cache
def _fingerprint(function: Any) -> str:
    """A hash of the source files and the constants that a kernel is built from."""
    parts, seen, waiting = {_file_hash(__file__)}, set(), [function]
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
                value = scope.get(name)
                if isinstance(value, int | float | tuple):
                    parts.add(f"{name}={value!r}")
                elif isinstance(value, dispatcher.Dispatcher):
                    waiting.append(value.py_func)
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()


@functools.cache
def _file_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return path


@contextlib.contextmanager
def when_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if anything has to be compiled, as opposed to loaded from the cache."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
