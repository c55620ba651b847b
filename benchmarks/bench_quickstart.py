"""What compiling adds to the first quickstart, and what calibration and sizing add to each."""

import re
import tempfile
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, VERSION_0_2, Row, checked_out, markdown, paired, whole_process

QUICKSTART = Path("scenarios", "quickstart.toml")
SIZED = """
[[strategy]]
type = "fixed"
model = { volatility = "gjr", innovations = "historical" }
"""


def compiling(checkout: Path) -> float:
    """The CPU seconds by which a checkout's first quickstart exceeds its second."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "backtester", "run", QUICKSTART, "--jobs", 1, "--out", Path(folder, "run")]
        first, second = (whole_process(command, 0, checkout, NUMBA_CACHE_DIR=folder).cpu for _ in range(2))
    return first - second


def first_run(folder: Path) -> Row:
    checked_out(VERSION_0_2, folder)
    turns = [[compiling(checkout) for checkout in (ROOT, folder)] for _ in range(7)]
    own, old, ratio, spread = paired(turns)
    task, result = "Compiling, in the first `make run`", f"{ratio:.1f} times the time ({spread})"
    return Row(task, f"{own:.1f} s", f"version 0.2: {old:.1f} s", result)


def added(task: str, folder: Path, without: str, including: str) -> Row:
    files = folder / "without.toml", folder / "with.toml"
    for file, text in zip(files, (without, including), strict=True):
        file.write_text(text, encoding="utf-8")
    command = ["-m", "backtester", "run", "--jobs", 1, "--out", folder / "run"]
    turns = [[whole_process([*command, file]).cpu for file in files] for _ in range(15)]
    full, plain, ratio, spread = paired([turn[::-1] for turn in turns])
    result = f"{ratio:.2f} times ({spread})"
    return Row(task, f"{full:.2f} s", f"without {plain:.2f} s", result, "under 1.15", ratio < 1.15)


def rows(data: Path) -> list[Row]:
    raw = (ROOT / QUICKSTART).read_text(encoding="utf-8").replace(", calibrate = true", "")
    calibrated = re.sub(r"(?m)^model = \{", "model = { calibrate = true,", raw)
    sized = raw + SIZED + "sizing = { limit = 0.02 }\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [
            first_run(folder / "old"),
            added("The quickstart with all three of its models calibrated", folder, raw, calibrated),
            added("The quickstart and a fixed book, sized to a VaR limit", folder, raw + SIZED, sized),
        ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
