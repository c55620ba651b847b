"""The running loop, kept beside the journal so that a new day need not replay the old ones.

It is only a cache. It is a pickle, and loading a pickle can run code, so it is signed with a secret from the
user's own cache folder and is not parsed unless the signature holds. The signature also covers the code, the
settings and the journal, so a checkpoint of anything else is simply not loaded.
"""

import contextlib
import hashlib
import hmac
import json
import os
import pickle
import secrets
import sys
from pathlib import Path

from backtester.engine.loop import Loop
from backtester.ground.declarations import declares
from backtester.ground.files_read import FileStamps, changed_files
from backtester.runs.execution.batches import Setup, code_hash
from backtester.runs.execution.user_files import OURS
from backtester.runs.live.identity import identity
from backtester.runs.live.pickling import constants, dumps
from backtester.runs.live.recorded import Recorded
from backtester.runs.scenario.entries import Entry
from backtester.runs.scenario.loading import Scenario
from backtester.runs.scenario.plan import versions
from data_feeds.vendors import cache

CHECKPOINT = "checkpoint.bin"
SECRET = "checkpoint.key"
_SIZE = 32


class Checkpoint:
    """Make it before the strategies have run, as what they start from is part of what it belongs to."""

    def __init__(self, folder: Path, scenario: Scenario, setup: Setup) -> None:
        self._path, self._secret = folder / CHECKPOINT, _secret()
        self.why_not = "the checkpoint is missing, or is of other code, settings or data"
        """Why the recorded days are run again, if nothing is loaded."""
        self.files_read: FileStamps = {}
        """By the user's code as it ran. What it has kept of them is stale once one changes."""
        strategies = [entry.strategy for entry in scenario.entries]
        self._dated = [file for entry in scenario.entries for file in entry.dated]
        self._forecasts = [entry.forecast_file for entry in scenario.entries if entry.forecast_file]
        classes = {kind for each in strategies for part in (each, each.model) for kind in type(part).__mro__}
        names = {kind.__module__ for kind in classes} | {file.module for file in setup.files}
        self._modules = [
            sys.modules[name]
            for name in sorted(names & sys.modules.keys())
            if name.partition(".")[0] not in (*OURS, *sys.stdlib_module_names)
        ]
        stated = sorted(scenario.written.get("backtest", {}))  # some defaults yield to the data unless stated
        self._origin = hashlib.sha256(
            json.dumps([code_hash(), versions(), identity(scenario), stated]).encode()
        )
        if part := next(filter(None, map(_not_resumable, scenario.entries)), None):
            self._secret = None
            self.why_not = f"{part} does not set resumable = True"
            return
        try:
            for module in self._modules:
                self._origin.update(Path(module.__file__ or "").read_bytes())
            self._origin.update(dumps(strategies))
        except Exception as error:  # a user's object may refuse to be pickled in any way
            self._secret = None
            self.why_not = f"a strategy cannot be pickled ({error})"

    def load(self, journal: Recorded) -> Loop | None:
        """The loop as it was when the journal held just this, or None."""
        with contextlib.suppress(Exception):
            if self._secret and self._path.is_file():
                stored = self._path.read_bytes()
                if hmac.compare_digest(stored[:_SIZE], self._signature(journal, stored[_SIZE:])):
                    loop, files_read = pickle.loads(stored[_SIZE:])
                    if changed_files([files_read]):
                        self.why_not = "a file that a strategy read has changed"
                        return None
                    self.files_read = files_read
                    for kept, file in zip(loop.dated, self._dated, strict=True):
                        file.shown = kept.shown  # the file may have gained later rows
                    loop.dated = self._dated
                    for old, new in zip(loop.forecast_files, self._forecasts, strict=True):
                        new.shown = old.shown
                    loop.forecast_files = self._forecasts
                    return loop
        return None

    def save(self, loop: Loop, journal: Recorded) -> None:
        with contextlib.suppress(Exception):
            if self._secret:
                content, unfinished = (
                    dumps((loop, self.files_read), constants(self._modules)),
                    self._path.with_suffix(".tmp"),
                )
                unfinished.unlink(missing_ok=True)
                unfinished.write_bytes(self._signature(journal, content) + content)
                unfinished.replace(self._path)

    def _signature(self, journal: Recorded, content: bytes) -> bytes:
        assert self._secret
        origin, last = self._origin.copy(), journal.dates[-1].item()
        origin.update(journal.fingerprint())
        for file in self._dated:
            origin.update(file.digest(last))
        for forecasts in self._forecasts:
            origin.update(forecasts.digest(last))
        return hmac.digest(self._secret, origin.digest() + content, "sha256")


def _not_resumable(entry: Entry) -> str | None:
    """The part of a strategy that may keep state outside its objects, which only a replay can rebuild."""
    for part in (entry.strategy, entry.strategy.model):
        if part is not None and not declares(part, "resumable"):
            return type(part).__name__
    return next(
        (function.name for function in entry.functions if not declares(function.found(), "resumable")), None
    )


def _secret() -> bytes | None:
    """None if there is no file that only this user can read and write."""
    path = cache.folder() / SECRET
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.stat().st_size != _SIZE:
            path.unlink()
        with contextlib.suppress(FileExistsError):
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
            with os.fdopen(os.open(path, flags, 0o600), "wb") as file:
                file.write(secrets.token_bytes(_SIZE))
        status, secret = path.stat(), path.read_bytes()
    except OSError:
        return None
    private = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)
    return secret if private and len(secret) == _SIZE else None
