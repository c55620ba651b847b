from pathlib import Path

import pandas as pd
import pytest

from backtester import backtest, load_run
from backtester.report.run.panel.contents import panel_blocks
from backtester.report.run.room import Room
from backtester.runs.storage.export import export
from strategies import Fixed
from tests.backtester.report.examples import prices_of, random_prices

STORED = Path(__file__).parents[2] / "promises" / "stored"


def tables(run, strategies=1):
    blocks = panel_blocks(run, next(iter(run.strategies)), Room.of(strategies, run.dates.to_numpy()))
    return {
        block.title: [[cell.text for cell in row] for row in block.cells()]
        for block in blocks
        if hasattr(block, "cells")
    }


def test_a_panel_has_the_totals_and_the_latest_trades():
    # Half of 1,000 in each at 100. A doubles, so 250 of it is sold at 200 to buy B.
    shown = tables(backtest(prices_of([1.0], [0.0]), Fixed()))
    assert shown["Trades by reason"] == [["rule", "4", "1,250.00", "250.00", "0.00"]]
    assert ["2001-01-02", "A", "-1.2500", "200", "-250.00", "0.00", "rule"] in shown["The latest trades"][:2]


@pytest.mark.parametrize(("strategies", "rows"), [(1, 20), (200, 5)])
def test_the_latest_trades_are_bounded(strategies, rows):
    assert len(tables(backtest(random_prices(100), Fixed()), strategies)["The latest trades"]) == rows


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_run_shows_and_exports_its_net_trades_without_a_reason(version, tmp_path):
    run = load_run(STORED / f"version_{version}" / "run")
    assert [row[0] for row in tables(run)["Trades by reason"]] == ["not recorded"]
    export(run, tmp_path)
    trades = pd.read_csv(tmp_path / "trades.csv")
    assert trades["reason"].isna().all()
    assert trades["cost"].sum() == pytest.approx(run.ledger["cost"].sum())
