"""Highs, lows and signals through the journal, the run folder, `risk` and `frontier`."""

import json

import numpy as np
import pandas as pd
import pytest

from backtester import load_run, run_scenario
from tests.backtester.runs.live.accounts import once
from tests.ranges import FIELDS, bars, wide

MINE = """
import numpy as np
from backtester import Decision, Strategy
from tests.ranges import Parkinson


class Scaled(Parkinson):
    resumable = ranges_needed = True
    signals_needed = ("VIX",)

    def fit_window(self, window, previous):
        return super().fit_window(window, previous) * window.signals["VIX"][-1] / 20


class Narrow(Strategy):
    resumable = True

    def decide(self, view):
        calm = (view.open / (view.high - view.low))[-5:].mean(axis=0)
        return Decision(calm / calm.sum(), borrow=-view.signals["VIX"][-1] / 100)
"""
SCENARIO = """
data.source = ["bars.csv", "vix.csv"]
backtest.warmup = 30
strategy = [{ name = "s", type = "mine.py:Narrow", model = { type = "mine.py:Scaled", refit_every = 3 } }]
"""
TABLE = bars(45)
DATES = TABLE["date"].unique()
VIX = pd.Series(np.arange(45) % 7 + 17.0, pd.Index(DATES, name="date"), name="VIX")


def study(folder, days, table=TABLE, vix=VIX):
    table[table["date"].isin(DATES[:days])].to_csv(folder / "bars.csv", index=False)
    vix[:days].to_csv(folder / "vix.csv")
    (folder / "mine.py").write_text(MINE)
    (folder / "s.toml").write_text(SCENARIO)
    return folder / "s.toml"


def assert_as_backtest(file):
    live, back = load_run(file.parent / "account"), run_scenario(file)
    np.testing.assert_allclose(live.wealth, back.wealth, rtol=1e-9)
    np.testing.assert_allclose(live.risk["var"], back.risk["var"], rtol=1e-9)


def test_live_equals_the_backtest_across_restarts_and_a_split(cli, tmp_path, no_page):
    once(cli, study(tmp_path, 35))
    once(cli, study(tmp_path, 37))
    split = TABLE.copy()
    split.loc[split["symbol"] == "A", FIELDS] /= 2
    once(cli, study(tmp_path, 40, split))
    (tmp_path / "account" / "checkpoint.bin").unlink()
    once(cli, file := study(tmp_path, 45, split))
    assert_as_backtest(file)
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "account" / "lows.parquet")["A"], wide(TABLE, "low")["A"]
    )


def test_a_revised_signal_is_told_and_a_correction_redoes_highs_and_signals(cli, tmp_path, no_page):
    once(cli, study(tmp_path, 40))
    table, vix = TABLE.copy(), VIX.copy()
    table.loc[37, "high"] += 1
    vix.iloc[38] = 50
    file = study(tmp_path, 41, table, vix)
    assert "revised VIX on 2020-02-27 from 20 to 50" in str(once(cli, file))
    told = str(once(cli, file, "--redo-from", "2020-02-26"))
    assert "VIX on 2020-02-27 was 20 and is 50" in told
    assert "the high of A on 2020-02-26" in told
    assert_as_backtest(file)


def test_a_run_folder_holds_every_series_and_risk_and_frontier_use_them(cli, tmp_path):
    file = study(tmp_path, 45)
    result = run_scenario(file, out=(out := tmp_path / "run"))
    for name, field in ("opens", "open"), ("highs", "high"), ("lows", "low"):
        np.testing.assert_array_equal(
            pd.read_parquet(out / f"{name}.parquet")[["A", "B"]], wide(TABLE, field)
        )
    np.testing.assert_array_equal(pd.read_parquet(out / "signals.parquet")["VIX"], VIX)

    variance = wide(TABLE, "close").pct_change().var(ddof=0)
    for _, today in np.log(wide(TABLE, "high") / wide(TABLE, "low"))[1:].iterrows():
        variance = 0.9 * variance + 0.1 * today**2 / (4 * np.log(2))
    exposure = result.weights["exposure"].to_numpy()[-2:]
    expected = 2.3263478740 * np.sqrt(exposure**2 @ variance * VIX.iloc[-1] / 20)
    model = f"type={tmp_path / 'mine.py'}:Scaled"
    for data in (), ("--data", file):
        done = cli("risk", out, "--model", model, "--horizon", "1", "--json", *data)
        assert json.loads(done.out)["risk"][0]["var"] == pytest.approx(expected), done.err
    assert cli("frontier", file, "--json", "--out", tmp_path / "frontier.html").status == 0
