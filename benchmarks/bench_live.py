"""One new day for a live account with ten years in its journal, against the backtest of those years."""

import shutil
import tempfile
from pathlib import Path

from backtester import load_run, read_prices
from benchmarks.measure import ROOT, SHARED, Row, Usage, least_of, markdown, whole_process

QUICKSTART, TEN_YEARS = ROOT / "scenarios" / "quickstart.toml", 2520


def new_day(folder: Path, days: int) -> tuple[Usage, Usage]:
    """The usage of `live --once` for the day after `days`, and of the backtest up to that day."""
    prices = read_prices("sample:us_indices")
    prices = prices[: prices.index.searchsorted("2004-01-02") + days + 1]
    file, account, opened = folder / "prices.csv", folder / "account", folder / f"opened {days}"
    live = ["-m", "backtester", "live", QUICKSTART, "--data", file, "--once", "--out"]
    prices[:-1].to_csv(file)
    whole_process([*live, opened])
    prices.to_csv(file)
    backtest = ["-m", "backtester", "run", QUICKSTART, "--data", file, "--out", folder / "run", "--jobs", 1]
    runs, backtests = [], []
    for _ in range(5):
        shutil.rmtree(account, ignore_errors=True)
        runs.append(whole_process([*live, shutil.copytree(opened, account)]))
        backtests.append(whole_process(backtest))
    assert load_run(account).ledger.equals(load_run(folder / "run").ledger)
    return least_of(runs), least_of(backtests)


def rows(data: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        (short, _), (live, backtest) = (new_day(Path(name), days) for days in (TEN_YEARS // 10, TEN_YEARS))
    return [
        Row(
            "`live --once` for one new day after ten years of the quickstart, as a whole process",
            f"{live.cpu:.1f} s",
            f"their backtest {backtest.cpu:.1f} s",
            f"{live.cpu / backtest.cpu:.2f} of the time; the same ledger",
            "at most 1",
            live.cpu <= backtest.cpu,
        ),
        Row(
            "Its memory",
            f"{live.megabytes:.0f} MB",
            f"after one year {short.megabytes:.0f} MB",
            f"{live.megabytes - short.megabytes:.0f} MB for nine more years",
        ),
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
