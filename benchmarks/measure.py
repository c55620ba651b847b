"""What every benchmark shares. Each `bench_*.py` has `rows(data) -> list[Row]` and also runs alone."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
MARKER = "<!-- generated -->"
VERSION_0_2 = "0011b0f"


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


def whole_process(
    arguments: Sequence[object], status: int = 0, folder: Path = ROOT, **variables: str
) -> Usage:
    """Run `python *arguments` in a folder, and measure it with its start-up and its children."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        command, environment = [sys.executable, *map(str, arguments)], os.environ | variables
        child = subprocess.Popen(command, stdout=out, stderr=err, cwd=folder, env=environment)
        _, code, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(code)
        out.seek(0)
        err.seek(0)
        if child.returncode != status:
            raise RuntimeError(f"{arguments} ended with status {child.returncode}:\n{err.read()}")
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Usage(usage.ru_utime + usage.ru_stime, wall, peak, out.read())


def checked_out(commit: str, folder: Path) -> Path:
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    return folder


def markdown(rows: Sequence[Row], targets: bool = True) -> str:
    """The manual's table leaves out the `targets`, which are for whoever changes the code."""
    lines = [["Task", "Ours", "Peer", "Result", "Target"], ["---"] * 5]
    for row in rows:
        target = row.target if row.met else f"{row.target}: **missed**"
        lines.append([row.task, row.ours, row.peer, row.result, target])
    return "\n".join(f"| {' | '.join(cells if targets else cells[:-1])} |" for cells in lines)


def least(arguments: Sequence[object], status: int = 0, repeats: int = 3) -> Usage:
    """The least of each figure over several processes. The first may have to compile."""
    return least_of([whole_process(arguments, status) for _ in range(repeats)])


def least_of(runs: Sequence[Usage]) -> Usage:
    figures = (min(getattr(run, name) for run in runs) for name in ("cpu", "wall", "megabytes"))
    return Usage(*figures, runs[-1].out)


def paired(turns: Sequence[Sequence[float]]) -> tuple[float, float, float, str]:
    """Of two times that were taken in turns: each one's median, and the median and range of their ratio."""
    ratios = [one / other for one, other in turns]
    one, other = map(statistics.median, zip(*turns, strict=True))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f} in {len(ratios)} pairs"
    return one, other, statistics.median(ratios), spread


def random_prices(days: int, assets: int) -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    returns = 0.0004 + 0.008 * np.random.default_rng(0).standard_t(6, (days, assets))
    dates = pd.bdate_range("1900-01-01", periods=days, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, [f"S{n}" for n in range(assets)])


def rewrite(page: Path, text: str) -> None:
    """Replace what stands between a page's two markers."""
    head, _, tail = page.read_text(encoding="utf-8").split(MARKER)
    page.write_text(f"{head}{MARKER}\n\n{text.strip()}\n\n{MARKER}{tail}", encoding="utf-8")
