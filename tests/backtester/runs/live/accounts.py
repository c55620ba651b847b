"""A scenario whose price file grows, and a driver that keeps a live account up with it."""

import json
import sys
from pathlib import Path

from backtester import read_prices
from backtester.cli import main
from tests.examples import scenario, write

WARMUP = 260
# Its weights depend on everything that it has seen, and on its random stream.
WITH_STATE = """
import numpy as np
from backtester import Decision, Strategy


class Drifting(Strategy):
    def __init__(self):
        self.score = 0.0

    def decide(self, view):
        self.score = 0.9 * self.score + view.returns[-1] + 0.001 * view.rng.random()
        if view.date.weekday() == 2:
            return None
        weights = np.exp(20 * self.score)
        return Decision(weights / weights.sum(), borrow=0.2)
"""
OWN = '[[strategy]]\ntype = "mine.py:Drifting"\nmodel = { volatility = "ewma", innovations = "normal" }\n'


def real_prices(days):
    """The crash of 2020, after a year of warm-up."""
    return read_prices("sample:us_stocks").loc["2019-02-01":, ["KO", "MSFT", "XOM", "SP500"]][: WARMUP + days]


def study(folder, strategies, prices, backtest=""):
    write(folder / "mine.py", WITH_STATE)
    terms = f"warmup = {WARMUP}\ncost_bps = 5\nrisk_free = 0.02\n{backtest}"
    return scenario(folder, strategies, prices=prices, data='assets = ["KO", "MSFT", "XOM"]', backtest=terms)


def once(cli, file, *more, status=0):
    """Catch up, and return the briefing."""
    done = cli("live", file, "--out", file.parent / "account", "--once", "--json", *more)
    assert done.status == status, done.err
    return json.loads(done.out)


def keep_up(folder, rows):
    """Add a few days to the file and catch up, over and over, until the days run out or this is killed."""
    lines = (folder / "all.csv").read_text().splitlines(keepends=True)
    main(
        [
            "live",
            str(folder / "scenario.toml"),
            "--out",
            str(folder / "warm"),
            "--data",
            str(folder / "warm.csv"),
            "--once",
            "--json",
        ]
    )
    print("ready", flush=True)
    for count in range(rows, len(lines), 3):
        (folder / "prices.csv").write_text("".join(lines[: count + 1]))
        assert (
            main(
                ["live", str(folder / "scenario.toml"), "--out", str(folder / "account"), "--once", "--json"]
            )
            == 0
        )


if __name__ == "__main__":
    keep_up(Path(sys.argv[1]), int(sys.argv[2]))
