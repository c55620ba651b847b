"""A small account on made-up prices, whose right answers are arithmetic."""

import csv
import json

import pandas as pd

from backtester import load_run
from tests.examples import scenario

FIXED = '[[strategy]]\ntype = "fixed"\n'


def table(a, b=None):
    """A's prices on successive weekdays from Monday 2024-01-01, and B's, which are 50 unless given."""
    days = pd.bdate_range("2024-01-01", periods=len(a), name="date")
    return pd.DataFrame({"A": a, "B": 50.0 if b is None else b}, days, dtype=float)


class Desk:
    """Half in A and half in B, with 1,000 to begin with."""

    def __init__(self, cli, folder, keys="", **tables):
        self.cli, self.folder, self.keys, self.tables = cli, folder, keys, tables
        self.account = folder / "account"

    def run(self, prices, *flags):
        file = scenario(self.folder, FIXED + self.keys, prices=prices, **self.tables)
        return self.cli("live", file, "--out", self.account, "--once", *flags)

    def __call__(self, prices, *flags, status=0):
        """The briefing, with its one strategy's keys beside its own, and `units` and `trades` by asset."""
        done = self.run(prices, "--json", *flags)
        assert done.status == status, done.err
        news = json.loads(done.out)
        entry = news["strategies"][0]
        units, trades = ([each[key] for each in entry["positions"]] for key in ("units", "trade_units"))
        kinds = [event["kind"] for event in entry["events"]]
        return news | entry | {"units": units, "trades": trades, "kinds": kinds, "err": done.err}

    def orders(self):
        with (self.account / "orders.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def result(self):
        return load_run(self.account)
