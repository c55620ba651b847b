"""A run folder appears whole or not at all. Until then the work sits beside it, where it can be resumed."""

import contextlib
import hashlib
import json
import os
import shutil
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np

from backtester.engine.records import Event, Records
from backtester.models.forecast import FitRecord
from backtester.report.export import untouched_exports
from backtester.report.text import jsonable
from backtester.runs.batches import Setup, code_hash
from backtester.runs.columns import SCHEMAS
from backtester.runs.entries import Entry, values_of
from backtester.runs.manifest import JOURNAL, read_manifest
from backtester.runs.plan import data_hash, versions
from data_feeds.errors import InputError

# What a run leaves in its folder. Anything else but an export is the user's, and is carried over.
_OURS = {"report.html", *(f"{table}.parquet" for table in (*SCHEMAS, "prices", "opens"))}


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


# The first strategies to finish also stay in memory, up to about this size, which saves reading them back.
KEPT_BYTES = 32 * 2**20


class Parts:
    """Finished strategies on disk, each under a hash of the data, the settings and the code behind it."""

    def __init__(self, folder: Path, setup: Setup) -> None:
        self._folder = folder
        per_bar = [rate.per_bar for rate in setup.market.rates.values()]
        run = [data_hash(setup.market), per_bar, setup.first_day, setup.seed, setup.strict, versions()]
        self._run = hashlib.sha256(json.dumps([*run, code_hash()]).encode())
        for file in setup.files:
            self._run.update(file.source)
        self._sources: dict[str, bytes] = {}
        self._at_hand: dict[Entry, Records] = {}
        self._room = KEPT_BYTES

    def _path(self, entry: Entry) -> Path:
        if (module := type(entry.strategy).__module__) not in self._sources:
            file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
            self._sources[module] = file.read_bytes() if file.is_file() else b""
        digest = self._run.copy()
        digest.update(self._sources[module])
        digest.update(json.dumps(jsonable([entry.settings, values_of(entry.terms)])).encode())
        return self._folder / f"{digest.hexdigest()[:32]}.npz"

    def save(self, entry: Entry, records: Records) -> None:
        fits = [(row, *fit.plain()) for row, fit in records.fits]
        text = json.dumps([records.levels, records.status, records.events, fits])
        arrays = {name: getattr(records, name)[: records.rows] for name in Records.ARRAYS}
        path = self._path(entry)
        with path.with_suffix(".tmp").open("wb") as file:
            np.savez(file, rest=np.frombuffer(text.encode(), np.uint8), **arrays)
        path.with_suffix(".tmp").replace(path)
        self._room -= sum(array.nbytes for array in arrays.values()) + 5 * len(text)
        if self._room > 0:
            self._at_hand[entry] = records

    def load(self, entry: Entry) -> Records:
        if entry in self._at_hand:
            return self._at_hand.pop(entry)
        with np.load(self._path(entry), allow_pickle=False) as stored:
            levels, status, events, fits = json.loads(stored["rest"].tobytes())
            records = Records.filled(levels, status, stored)
        records.events = [Event(*event) for event in events]
        records.fits = [(row, FitRecord(*fit)) for row, *fit in fits]
        return records

    def resume(self, entry: Entry) -> Records | None:
        """The records of an earlier attempt, unless it crashed or its file is damaged."""
        try:
            records = self.load(entry)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        return None if records.status == "crashed" else records
