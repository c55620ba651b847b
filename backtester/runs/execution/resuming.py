"""Keep each finished strategy on disk, so that an interrupted run goes on where it stopped."""

import contextlib
import hashlib
import json
import sys
from collections.abc import Iterable
from pathlib import Path

from backtester.ground.files_read import changed_files
from backtester.report.text import jsonable
from backtester.runs.execution.batches import Setup, code_hash
from backtester.runs.scenario.entries import Entry, values_of
from backtester.runs.scenario.plan import data_hash, versions
from backtester.runs.storage.part import Part, is_whole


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
        self.done: dict[str, Part] = {}

    def save(self, entry: Entry, content: bytes) -> None:
        path = self._path(entry)
        path.write_bytes(content)
        self.done[entry.name] = Part(path, content)

    def resume(self, entries: Iterable[Entry]) -> list[str]:
        """Take up what an earlier attempt finished, except what crashed or is damaged.

        If the user's code read files that have changed since, all of it is thrown away, and they are named.
        """
        for entry in entries if any(self._folder.iterdir()) else ():
            with contextlib.suppress(OSError):
                content = (path := self._path(entry)).read_bytes()
                if is_whole(content) and (part := Part(path, content)).strategy.status != "crashed":
                    self.done[entry.name] = part
        if changed := changed_files(part.read for part in self.done.values()):
            while self.done:
                self.done.popitem()[1].path.unlink()
        return changed

    def _path(self, entry: Entry) -> Path:
        digest = self._run.copy()
        for module in (cls.__module__ for cls in entry.classes):
            if module not in self._sources:
                file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
                self._sources[module] = hashlib.sha256(file.read_bytes() if file.is_file() else b"").digest()
            digest.update(self._sources[module])
        digest.update(entry.inputs_digest)
        digest.update(
            json.dumps(jsonable([entry.settings, values_of(entry.terms), entry.family, entry.sweep])).encode()
        )
        return self._folder / f"{digest.hexdigest()[:32]}.part"
