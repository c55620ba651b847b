"""How time and memory grow with the days, the assets and the strategies."""

import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest import mock

from backtester import run_scenario
from backtester.runs.execution import batches, workers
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


def left_to_the_client(folder: Path, strategies: int = 1000) -> Row:
    """Everything but the batches: what no number of workers shortens."""
    file, spent = write(folder, 1000, 2, strategies), [-time.process_time()]

    def off_the_clock(*arguments):
        spent.append(time.process_time())
        records = batches.run_batch(*arguments)
        spent.append(-time.process_time())
        return records

    with mock.patch.object(workers, "run_batch", off_the_clock):
        run_scenario(file, out=folder / "out", jobs=1)
    seconds = sum(spent) + time.process_time()
    stored = sum(table.stat().st_size for table in (folder / "out").glob("*.parquet"))
    return Row(
        f"The main process's own work for {strategies:,} strategies of 1,000 days: storing, tests and report",
        f"{seconds:.0f} s",
        "",
        f"{1e3 * seconds / strategies:.0f} ms and {stored / 1e3 / strategies:.0f} kB of tables a strategy",
    )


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
        found.append(left_to_the_client(folder))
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
