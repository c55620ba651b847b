"""How time and memory grow with the days, the assets and the strategies."""

import tempfile
import tracemalloc
from pathlib import Path

from backtester import run_scenario
from benchmarks.measure import SHARED, Row, cpu_seconds, least, markdown, random_prices

SCENARIO = """
data.source = "prices.parquet"
backtest = {{ cost_bps = 5, warmup = 250 }}

[[strategy]]
type = "fixed"
model = {{ window = 250 }}
sweep.borrow = {borrowing}
"""
BASE = {"days": 1250, "assets": 20, "strategies": 5}


def write(folder: Path, days: int, assets: int, strategies: int) -> Path:
    random_prices(250 + days, assets).to_parquet(folder / "prices.parquet")
    text = SCENARIO.format(borrowing=[number / 1000 for number in range(strategies)])
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def cost(folder: Path, **size: int) -> tuple[float, float]:
    """CPU seconds and the peak of allocated megabytes, without the start-up that would flatter a ratio."""
    file = write(folder, **size)
    seconds = cpu_seconds(lambda: run_scenario(file, out=folder / "out", jobs=1), 2)
    tracemalloc.start()
    run_scenario(file, out=folder / "out", jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def rows(data: Path) -> list[Row]:
    found = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        base = cost(folder, **BASE)
        for what, count in BASE.items():
            seconds, megabytes = cost(folder, **BASE | {what: 10 * count})
            found.append(
                Row(
                    f"Ten times the {what}: {10 * count:,}, under a GARCH model, with the report",
                    f"{seconds:.1f} s, {megabytes:.0f} MB allocated",
                    f"with {count:,}: {base[0]:.2f} s, {base[1]:.0f} MB",
                    f"{seconds / base[0]:.1f} times the time, {megabytes / base[1]:.1f} times the memory",
                    "12 times",
                    max(seconds / base[0], megabytes / base[1]) <= 12,
                )
            )
        wide = least(
            ["-m", "backtester", "run", write(folder, 6300, 500, 1), "--out", folder / "out"], repeats=1
        )
    task = "500 assets over 25 years, rebalanced daily, as a whole process"
    return [
        *found,
        Row(task, f"{wide.cpu:.1f} s", "", f"{wide.megabytes:.0f} MB", "1.5 GB", wide.megabytes < 1536),
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
