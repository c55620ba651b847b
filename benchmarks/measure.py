"""What every benchmark shares. Each `bench_*.py` has `rows(data) -> list[Row]` and also runs alone."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


@dataclass(frozen=True)
class Row:
    """One line of the table in docs/performance.md."""

    task: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool = True


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float
    megabytes: float
    out: str


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several calls."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def whole_process(arguments: Sequence[object], status: int = 0) -> Usage:
    """Run `python *arguments`, and measure it with its start-up and its children."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=err, cwd=ROOT)
        _, code, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(code)
        out.seek(0)
        err.seek(0)
        if child.returncode != status:
            raise RuntimeError(f"{arguments} ended with status {child.returncode}:\n{err.read()}")
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Usage(usage.ru_utime + usage.ru_stime, wall, peak, out.read())


def markdown(rows: Sequence[Row]) -> str:
    lines = ["| Task | Ours | Peer | Result | Target |", "|---|---|---|---|---|"]
    for row in rows:
        target = row.target if row.met else f"{row.target}: **missed**"
        lines.append(f"| {row.task} | {row.ours} | {row.peer} | {row.result} | {target} |")
    return "\n".join(lines)
