"""One new day for a live account with ten years in its journal, against one with a month."""

import shutil
import tempfile
from pathlib import Path

from backtester import load_run, read_prices, run_scenario
from benchmarks.measure import ROOT, SHARED, Row, Usage, least_of, markdown, whole_process

QUICKSTART, A_MONTH, TEN_YEARS = ROOT / "scenarios" / "quickstart.toml", 21, 2520


def opened(folder: Path, days: int) -> list[object]:
    """Open an account on so many days, add one to its file, and return the command that takes it."""
    prices = read_prices("sample:us_indices")
    prices = prices[: prices.index.searchsorted("2004-01-02") + days + 1]
    file = folder / f"{days}.csv"
    live = ["-m", "backtester", "live", QUICKSTART, "--data", file, "--once", "--out"]
    prices[:-1].to_csv(file)
    whole_process([*live, folder / str(days)])
    prices.to_csv(file)
    return live


def rows(data: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, account = Path(name), Path(name) / "account"
        commands = {days: opened(folder, days) for days in (A_MONTH, TEN_YEARS)}
        runs: dict[int, list[Usage]] = {days: [] for days in commands}
        for _ in range(7):  # in turns, so that a busy spell slows both
            for days, live in commands.items():
                shutil.rmtree(account, ignore_errors=True)
                runs[days].append(whole_process([*live, shutil.copytree(folder / str(days), account)]))
        backtest = run_scenario(QUICKSTART, data=folder / f"{TEN_YEARS}.csv")
        assert load_run(account).ledger.equals(backtest.ledger)
    short, long = map(least_of, runs.values())
    return [
        Row(
            "`live --once` for one new day after ten years of the quickstart, with its tables and report",
            f"{long.cpu:.2f} s",
            f"after a month {short.cpu:.2f} s",
            f"{long.cpu / short.cpu:.2f} times; the backtest's ledger",
            "at most 1.2",
            long.cpu <= 1.2 * short.cpu,
        ),
        Row(
            "Its memory",
            f"{long.megabytes:.0f} MB",
            f"after a month {short.megabytes:.0f} MB",
            f"{long.megabytes - short.megabytes:.0f} MB for ten years",
        ),
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
