"""Keep each finished strategy on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import json
import sys
import zipfile
from pathlib import Path

import numpy as np

from backtester.engine.records import Event, Records
from backtester.models.forecast import FitRecord
from backtester.report.text import jsonable
from backtester.runs.execution.batches import Setup, code_hash
from backtester.runs.scenario.entries import Entry, values_of
from backtester.runs.scenario.plan import data_hash, versions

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
        digest.update(entry.inputs_digest)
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
