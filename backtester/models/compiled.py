"""How kernels are compiled: cached on disk, free of the interpreter lock, with IEEE arithmetic."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic

from backtester.models.kernel_cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[Any, dict[str, Any]] = {}

SUMS = {"contract", "reassoc", "nsz", "arcp"}
"""`fastmath` flags that let a loop with a sum in it vectorise. NaN and infinity keep their meaning."""


def kernel(*, allocates: bool = True, **options: Any) -> Callable[[F], F]:
    """`numba.njit` with the project's defaults. A kernel compiles when it is first called.

    `allocates=False` promises that neither it nor what it calls makes or returns an array or a list. It then
    counts no references.
    """
    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates, **options}
    cached = options.pop("cache", True)

    def decorate(function: F) -> F:
        if not cached:
            return numba.njit(**options)(function)
        # `address_of` makes a twin with the entry that it needs.
        compiled = numba.njit(**{**options, "no_cfunc_wrapper": True})(function)
        attach_cache(compiled)
        _OPTIONS[compiled] = options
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
    function = _without_python_entry(function)
    function.compile(arguments)
    result = function.overloads[arguments]
    if result.signature.return_type != types.float64:
        raise TypeError(f"{function.__name__} must return a float, not {result.signature.return_type}.")
    return types.CompileResultWAP(result).__wrapper_address__()


@functools.cache
def _without_python_entry(function: Any) -> Any:
    """The code that unpacks Python's arguments can take longer to compile than the kernel itself."""
    if function not in _OPTIONS:
        return function
    options: dict[str, Any] = {**_OPTIONS[function], "no_cpython_wrapper": True}
    twin = numba.njit(**options)(function.py_func)
    attach_cache(twin, "by address")
    return twin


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
