"""Volumes and a file of weights that grow beside a live account's prices."""

from backtester import load_run, run_scenario
from tests.backtester.report.examples import random_prices
from tests.backtester.runs.live.accounts import once

PRICES = random_prices(99, start="2020-01-01")
SCENARIO = """
data = { source = "prices.csv", volume = "traded.csv" }
backtest = { impact = 1, cost_bps = 3, wealth = 1e6, warmup = 70 }
strategy = [{ type = "fixed", rebalance = "week_end" }, { type = "schedule", weights = "weights.csv" }]
"""


def test_impact_is_the_backtests_and_a_late_row_is_traded_on_the_next_bar(cli, tmp_path):
    file, days, weights = tmp_path / "scenario.toml", PRICES.index, "date,A,B\n"
    file.write_text(SCENARIO)
    for bars, dated in (80, 0), (90, 79), (100, 95):
        weights += f"{days[dated]:%Y-%m-%d},{dated / 100},0.1\n"
        (tmp_path / "weights.csv").write_text(weights)
        PRICES[:bars].to_csv(tmp_path / "prices.csv")
        (PRICES[:bars] * 5e4).to_csv(tmp_path / "traded.csv")
        once(cli, file, "--start", f"{days[70]:%Y-%m-%d}")
    account, whole = load_run(tmp_path / "account"), run_scenario(file, jobs=1)
    assert len(account.table("impact", "fixed")) == 7  # the first bar and six Fridays
    assert account.table("impact", "fixed").equals(whole.table("impact", "fixed"))
    assert account.table("impact", "schedule")["date"].tolist() == days[[70, 80, 95]].tolist()
