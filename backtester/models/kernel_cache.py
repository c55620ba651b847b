"""A cache of kernels that notices a change in anything that they are built from, and a damaged file.

numba's own watches only a kernel's file, though it builds in kernels and constants from others. So each
kernel is cached in a folder that is named by a hash of all those, inside the folder that numba would use.
"""

import contextlib
import functools
import hashlib
import inspect
import threading
import zlib
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

_OPTIONS_FILE = str(Path(__file__).with_name("compiled.py"))
_CHOOSING = threading.Lock()


def attach_cache(compiled: Any, variant: str = "") -> None:
    """Cache what a dispatcher compiles. `variant` tells apart two dispatchers of one function."""
    if not is_jitted(compiled):  # as under NUMBA_DISABLE_JIT
        return
    compile_or_load = compiled.compile
    folder = functools.cache(lambda: _enable_caching(compiled, variant))

    def compile_checked(signature: Any) -> Any:
        with _CHOOSING:
            chosen = folder()
        if chosen is None:
            return compile_or_load(signature)
        misses = compiled.stats.cache_misses.total()
        try:
            entry = compile_or_load(signature)
        except OSError:  # the kernel is compiled by now, so a full disk costs only the next run's time
            return compile_or_load(signature)
        if compiled.stats.cache_misses.total() > misses:
            with contextlib.suppress(OSError):
                _seal_of(chosen).touch()
        return entry

    compiled.compile = compile_checked  # type: ignore[method-assign, assignment]


def _enable_caching(compiled: Any, variant: str) -> Path | None:
    """The kernel's folder, emptied if it is damaged. With none to write to, each process compiles afresh."""
    function, usual = compiled.py_func, numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        root = _where_numba_caches(function)
        numba.config.CACHE_DIR = str(root / _fingerprint(function, variant))  # type: ignore[attr-defined]
        folder = _where_numba_caches(function)
        if folder == root:  # numba falls back to that, where a change would go unnoticed
            return None
        if not _seal_of(folder).exists():
            for file in folder.glob("*.nb[ic]"):
                file.unlink(missing_ok=True)
        compiled.enable_caching()
    except (RuntimeError, OSError):
        return None
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return folder


def _where_numba_caches(function: Any) -> Path:
    return Path(str(numba.njit(cache=True)(function).stats.cache_path))


def _seal_of(folder: Path) -> Path:
    """An empty file, named by the checksum of numba's files. It is made once they are whole."""
    checksum = 0
    for file in sorted(folder.glob("*.nb[ic]")):
        checksum = zlib.crc32(file.read_bytes(), checksum)
    return folder / f"{checksum:08x}.seal"


def _fingerprint(function: Any, variant: str) -> str:
    """A hash of the compiler, the source files and the constants that a kernel is built from."""
    name = f"{function.__qualname__} {function.__code__.co_firstlineno} {variant}"
    parts = {name, numba.__version__, _file_hash(_OPTIONS_FILE)}
    seen = set()
    waiting = [function]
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
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:16]


@functools.cache
def _file_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return path
