"""Send a run's work to another process: the data and the user's files once, then batch by batch.

Pickles carry work between processes that trust each other. None is ever stored.
"""

import threading
import uuid
from dataclasses import dataclass

import cloudpickle

from backtester.engine.records import Records
from backtester.runs.execution.batches import (
    Batch,
    Setup,
    code_hash,
    run_batch,
    steady_arithmetic,
    taking_turns,
)
from backtester.runs.execution.user_files import receive
from data_feeds.errors import InputError

_opening = threading.Lock()
_opened: dict[str, Setup] = {}


@dataclass(frozen=True)
class Parcel:
    token: str
    code: str
    setup: bytes

    @classmethod
    def of(cls, setup: Setup) -> "Parcel":
        return cls(uuid.uuid4().hex, code_hash(), cloudpickle.dumps(setup))

    def open(self) -> Setup:
        with _opening:
            if self.token not in _opened:
                if self.code != code_hash():
                    raise InputError("a worker has another version of backtester. Install the same on all.")
                setup = cloudpickle.loads(self.setup)
                receive(setup.files)
                _opened.clear()
                _opened[self.token] = setup
            return _opened[self.token]


def pack(batch: Batch) -> bytes | None:
    """None if the batch has to stay in this process."""
    if any(entry.local for entry in batch):
        return None
    try:
        return cloudpickle.dumps(batch)
    except Exception:  # a user's strategy may hold anything, an open file or a lock included
        return None


def run_packed(parcel: Parcel, packed: bytes) -> list[Records]:
    setup = parcel.open()
    with steady_arithmetic(), taking_turns():
        return run_batch(setup, cloudpickle.loads(packed))


def lost(setup: Setup) -> Records:
    """The records of a strategy that takes down whichever process runs it."""
    records = Records(len(setup.market.assets), (), 0)
    records.status = "crashed"
    records.log("crash", "The process that ran it died. It may have run out of memory.")
    return records
