"""Split a run into batches that share their fits, and run one of them through the loop."""

import contextlib
import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import filelock
from numba.core import event
from threadpoolctl import threadpool_limits

from backtester.engine.day import days_of
from backtester.engine.loop import Loop
from backtester.engine.records import Records
from backtester.engine.terms import BacktestSettings
from backtester.ground.user_code import UserFile
from backtester.models.history import History
from backtester.runs.execution.user_files import user_files
from backtester.runs.scenario.entries import Entry
from data_feeds.market import Market

if TYPE_CHECKING:
    from backtester.runs.scenario.plan import Plan

# A batch's records stay in memory until it ends. Past this size its fits are computed more than once.
MOST_BATCH_BYTES = 256 * 2**20
# Strategies without a model share nothing but the bars, so their batches are small enough to spread.
PLAIN_BATCH = 4
REPORT_EVERY = 16

Batch = list[Entry]


@dataclass(frozen=True)
class Setup:
    """What all batches of a run have in common."""

    market: Market
    backtest: BacktestSettings
    first_day: int
    seed: int
    strict: bool
    files: tuple[UserFile, ...]

    @classmethod
    def of(cls, plan: "Plan", strict: bool = False) -> "Setup":
        scenario = plan.scenario
        code: set = {part for entry in scenario.entries for part in (*entry.classes, *entry.functions)}
        files = user_files(code)
        return cls(plan.market, scenario.backtest, plan.first_day, scenario.heading.seed, strict, files)

    @property
    def rows(self) -> int:
        return len(self.market.dates) - self.first_day

    def loop(self, entries: Sequence[Entry]) -> Loop:
        market = self.market
        history = History(
            market.assets,
            market.factors,
            stale_limit=self.backtest.stale_limit,
            stale_days=self.backtest.stale_days,
            room=len(market.dates),
            ranges=market.high is not None,
            signals=tuple(market.signals),
        )
        loop = Loop(history, first_day=self.first_day, seed=self.seed, strict=self.strict)
        for entry in entries:
            loop.add(entry.name, entry.strategy, entry.terms, self.rows)
            loop.dated += entry.dated
            if entry.forecast_file is not None:
                loop.add_forecasts(entry.forecast_file)
        return loop


def split(setup: Setup, entries: Sequence[Entry]) -> list[Batch]:
    most = max(1, MOST_BATCH_BYTES // (8 * setup.rows * (9 * len(setup.market.assets) + 20)))
    alike: dict[object, Batch] = {}
    for entry in entries:
        alike.setdefault((entry.model_identity, entry.local), []).append(entry)
    batches = []
    for group in alike.values():
        size = min(most, PLAIN_BATCH) if group[0].strategy.model is None else most
        batches += [group[start : start + size] for start in range(0, len(group), size)]
    return batches


def run_batch(setup: Setup, batch: Batch, advanced: Callable[[int], int] | None = None) -> list[Records]:
    """`advanced(days)` hears of progress, and answers with the number of threads that fits may now use."""
    loop, rows = setup.loop(batch), setup.rows
    loop.use_threads(advanced(0) if advanced else 1)
    for number, day in enumerate(days_of(setup.market, setup.backtest.periods_per_year), 1 - setup.first_day):
        loop.step(day)
        if advanced and number > 0 and (number % REPORT_EVERY == 0 or number == rows):
            loop.use_threads(advanced((number - 1) % REPORT_EVERY + 1))
    loop.close()
    return [account.records for account in loop.accounts]


@contextlib.contextmanager
def steady_arithmetic() -> Iterator[None]:
    """One BLAS thread: more would compete with the jobs, and could change the order of a sum."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  # it brings a second BLAS, which must be loaded to be limited

    with threadpool_limits(1):
        yield


@contextlib.contextmanager
def taking_turns() -> Iterator[None]:
    """Let one process at a time compile, so that the others find each kernel in the cache."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, KeyError):
            name = f"backtester-{getpass.getuser()}-{code_hash()[:12]}.lock"
            stack.enter_context(event.install_listener("numba:compiler_lock", _Turns(name)))
        yield


class _Turns(event.Listener):
    def __init__(self, name: str) -> None:
        self._lock = filelock.FileLock(Path(tempfile.gettempdir()) / name, timeout=300)

    def on_start(self, _: event.Event) -> None:
        with contextlib.suppress(OSError):
            self._lock.acquire()

    def on_end(self, _: event.Event) -> None:
        self._lock.release()


@cache
def code_hash() -> str:
    """Of our own source, so that results of different code are never mixed."""
    root, digest = Path(__file__).parents[3], hashlib.sha256()
    for package in ("backtester", "data_feeds", "strategies"):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
