"""How soon `--help` and a misspelt scenario answer."""

import tempfile
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, Row, least, markdown


def rows(data: Path) -> list[Row]:
    peer = least(["-c", "import pandas, numba"], repeats=7).cpu
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "misspelt.toml")
        text = (ROOT / "scenarios" / "quickstart.toml").read_text(encoding="utf-8")
        file.write_text(text.replace("rebalance_every", "rebalance_evry"), encoding="utf-8")
        times = {
            "`backtester --help`": least(["-m", "backtester", "--help"], repeats=7).cpu,
            "A scenario with a misspelt key": least(["-m", "backtester", "run", file], 2, repeats=7).cpu,
        }
    against = f"importing pandas and numba {peer:.2f} s"
    return [
        Row(task, f"{own:.2f} s", against, f"{own / peer:.2f} of the time", "under 1", own < peer)
        for task, own in times.items()
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
