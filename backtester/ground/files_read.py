"""Note the files that a user's code reads, so that results from before and after an edit are never mixed.

Python reports every file that it opens. A library that opens one in C goes unseen.
"""

import contextlib
import functools
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

FileStamps = dict[str, list[int]]
"""The size and the time of change of each file when it was first read. A missing file has neither."""

_NO_DATA = (".py", ".pyc", ".nbi", ".nbc", ".lock")
_noted: ContextVar[FileStamps | None] = ContextVar("noted", default=None)


@functools.cache
def watch_reads() -> None:
    """Called when a user's file is first loaded. It cannot be undone, so no other process pays for it."""
    installed = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), site.getusersitepackages()]
    passed_over = tuple(os.path.join(folder, "") for folder in (*installed, "/proc", "/sys", "/dev"))  # noqa: PTH118

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "sqlite3.connect") or (noted := _noted.get()) is None:
            return
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
            return
        with contextlib.suppress(TypeError, ValueError, OSError):  # a descriptor, or no possible name
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            if path in noted or path.endswith(_NO_DATA) or path.startswith(passed_over):
                return
            # A folder is opened to make a nameless temporary file in it, as numba does to try its cache.
            if not os.path.isdir(path):  # noqa: PTH112
                noted[path] = _stamp(path)

    sys.addaudithook(hear)


@contextlib.contextmanager
def noting_reads(noted: FileStamps) -> Iterator[None]:
    """Add the files that this thread reads to `noted`, once `watch_reads` has been called."""
    token = _noted.set(noted)
    try:
        yield
    finally:
        _noted.reset(token)


def changed_files(noted: Iterable[FileStamps]) -> list[str]:
    now = functools.cache(_stamp)
    return sorted({path for stamps in noted for path, stamp in stamps.items() if now(path) != stamp})


def _stamp(path: str) -> list[int]:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns]
