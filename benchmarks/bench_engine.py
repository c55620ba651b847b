"""The loop against version 0.2's, and what the audit adds to a bar."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, VERSION_0_2, Row, checked_out, markdown, paired

TURNS = 61
TASKS = {
    "plain": "A bar of a Python strategy that trades 20 assets daily, audited",
    "monthly": "A bar of monthly trades, with interest",
    "forecast": "A bar of two assets under `ewma`",
}


@contextlib.contextmanager
def timer(checkout: Path) -> Iterator[Callable[[str], list[float]]]:
    """Gives a run's CPU seconds a bar and its final wealth, from a process of that checkout."""
    command = [sys.executable, ROOT / "benchmarks" / "peers" / "engine_bars.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(checkout)}, **pipes) as child:

        def timed(name: str) -> list[float]:
            print(name, file=child.stdin, flush=True)
            return [float(word) for word in child.stdout.readline().split()]

        yield timed


def rows(data: Path) -> list[Row]:
    found = []
    with (
        tempfile.TemporaryDirectory() as folder,
        timer(ROOT) as ours,
        timer(checked_out(VERSION_0_2, Path(folder))) as theirs,
    ):
        for name, task in TASKS.items():
            gap = abs(ours(name)[1] / theirs(name)[1] - 1)
            own, old, ratio, spread = paired([[ours(name)[0], theirs(name)[0]] for _ in range(TURNS)])
            result = f"{ratio:.2f} of the time ({spread}); final wealth within {gap:.0e}"
            peer = f"version 0.2: {1e6 * old:.1f} µs"
            found.append(Row(task, f"{1e6 * own:.1f} µs", peer, result, "1", ratio <= 1 and gap < 1e-9))
        own, bare, ratio, spread = paired(
            [[ours("plain")[0], ours("plain unaudited")[0]] for _ in range(TURNS)]
        )
    figures = f"{1e6 * own:.1f} µs", f"without {1e6 * bare:.1f} µs", f"{ratio:.2f} times ({spread})"
    return [*found, Row("The audit, in the first of those", *figures, "1.1", ratio <= 1.1)]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
