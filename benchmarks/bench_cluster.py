"""What a large sweep costs the main process, which no number of machines shortens."""

import contextlib
import filecmp
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, markdown, random_prices, whole_process

DAYS = 1000
# Every strategy holds the same portfolio, so the report also ranks all their forecasts.
SCENARIO = """
data.source = "prices.parquet"
backtest = {{ cost_bps = 5, warmup = 250 }}

[[strategy]]
type = "fixed"
model = {{ volatility = "garch", innovations = "normal", refit_every = 100 }}
sweep = {{ "model.decay" = {decays}, borrow = {borrowing} }}
"""


def write(folder: Path, strategies: int) -> Path:
    """Ten strategies share each model."""
    random_prices(250 + DAYS, 2).to_parquet(folder / "prices.parquet")
    decays = [round(0.999 - 0.019 * model / (strategies // 10), 8) for model in range(strategies // 10)]
    text = SCENARIO.format(decays=decays, borrowing=[tenth / 10 for tenth in range(10)])
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


@contextlib.contextmanager
def local_cluster() -> Iterator[str]:
    """It is no child of the measured process, whose CPU time and memory are therefore its own."""
    from distributed import LocalCluster

    before = dict(os.environ)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as own:
        # Dask sets its workers' variables here too, and one of them slows malloc. A user's shell has none.
        os.environ.clear()
        os.environ.update(before)
        yield own.scheduler_address


def rows(data: Path, strategies: int = 10_000) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ["-m", "backtester", "run", write(folder, strategies), "--out"]
        local = whole_process([*command, folder / "local", "--jobs", 2])
        with local_cluster() as address:
            main = whole_process([*command, folder / "cluster", "--scheduler", address])
        files = sorted((folder / "local").iterdir())
        same = main.out == local.out
        same &= all(filecmp.cmp(file, folder / "cluster" / file.name, shallow=False) for file in files)
        tables = sum(file.stat().st_size for file in files if file.suffix == ".parquet")
        page = (folder / "cluster" / "report.html").stat().st_size
    each = 1e3 * main.cpu / strategies
    return [
        Row(
            f"The main process for {strategies:,} strategies of {DAYS:,} days on a local Dask cluster",
            f"{main.cpu:.1f} s, {main.megabytes:,.0f} MB",
            f"without a cluster, all processes: {local.cpu:.0f} s",
            f"{each:.2f} ms a strategy, as a whole process; {'the same' if same else 'other'} bytes",
            "2 ms, 2 GB",
            each <= 2 and main.megabytes < 2048 and same,
        ),
        Row(
            "Its output",
            f"{len(main.out.splitlines())} lines, and a report of {page / 1e6:.0f} MB",
            "",
            f"{tables / 1e3 / strategies:.0f} kB of tables a strategy",
        ),
    ]


if __name__ == "__main__":
    print(markdown(rows(Path(), *map(int, sys.argv[1:]))))
