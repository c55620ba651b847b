"""A run folder appears whole or not at all. Until then the work sits beside it, where it can be resumed."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from backtester.ground.errors import InputError
from backtester.runs.storage.columns import SCHEMAS
from backtester.runs.storage.export import untouched_exports
from backtester.runs.storage.manifest import JOURNAL, read_manifest
from backtester.runs.storage.series import SIDE_TABLES

# What a run leaves in its folder. Anything else but an export is the user's, and is carried over.
_OURS = {"report.html", *(f"{table}.parquet" for table in (*SCHEMAS, "prices", *SIDE_TABLES))}


def require_replaceable(out: Path) -> None:
    if (out / JOURNAL).exists():
        raise InputError(f"{out} holds a live account, which a run never replaces. Choose another --out.")
    if Path.cwd().is_relative_to(out.resolve()):
        raise InputError(f"{out} holds the working folder, so it cannot be replaced. Choose another --out.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        try:
            read_manifest(out)
        except InputError:
            raise InputError(
                f"{out} exists and is not a run folder of this release, so it is left alone. "
                "Choose another --out."
            ) from None


@contextlib.contextmanager
def staging(out: Path) -> Iterator["Staging"]:
    out = out.resolve()
    area = out.with_name(f".{out.name}.unfinished")
    try:
        (area / "parts").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write beside {out}: {error.strerror}. Choose another --out.") from None
    lock = filelock.FileLock(area / "lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing {out}. Wait for it, or choose another --out.") from None
    stage = Staging(out, area)
    try:
        stage.recover()
        yield stage
    finally:
        lock.release()
        shutil.rmtree(area / "new", ignore_errors=True)
        if stage.published or not (any((area / "parts").iterdir()) or (area / "old").exists()):
            shutil.rmtree(area, ignore_errors=True)


class Staging:
    def __init__(self, out: Path, area: Path) -> None:
        self.out, self.parts = out, area / "parts"
        self._new, self._old = area / "new", area / "old"
        self.published = False

    def recover(self) -> None:
        """Finish or undo a swap that was cut short."""
        if self._old.exists() and not self.out.exists():
            self._old.rename(self.out)
        elif self._old.exists():
            outdated = _OURS | untouched_exports(self._old)
            for item in self._old.iterdir():
                if item.name not in outdated and not (self.out / item.name).exists():
                    item.rename(self.out / item.name)
            shutil.rmtree(self._old)

    def new_folder(self) -> Path:
        shutil.rmtree(self._new, ignore_errors=True)
        self._new.mkdir()
        return self._new

    def publish(self) -> None:
        for file in self._new.iterdir():
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
        require_replaceable(self.out)
        try:
            if self.out.exists():
                self.out.rename(self._old)
            self._new.rename(self.out)
        finally:
            self.recover()
        self.published = True
