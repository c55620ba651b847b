"""The account's own risk, against counts made directly on the ledger."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from backtester import Sizing, backtest, load_run
from backtester.models import PortfolioModel
from strategies import Fixed, VarConstrained
from tests.backtester.engine.test_gaps import EXECUTIONS, column, run
from tests.examples import scenario, simulated

EWMA = PortfolioModel(volatility="ewma", innovations="normal")
TERMS = {"warmup": 100, "cost_bps": 30, "risk_free": 0.03, "borrow_spread": 0.04, "periods_per_year": 252}


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize(
    "rule",
    [
        VarConstrained(var_limit=0.02, confidence=0.9, grid=0.5, rebalance_every=9, model=EWMA),
        Fixed(rebalance_every=9, model=EWMA, sizing=Sizing(limit=0.02, confidence=0.9, band=0.1)),
    ],
)
def test_the_breaches_are_those_of_the_ledger(rule, execution):
    prices = simulated(300, 2)
    prices.iloc[103::11, 1] = np.nan
    result = run(prices, rule, execution, **TERMS)
    changes = result.ledger.set_index("date")["wealth"].pct_change()
    limit = result.limits.iloc[0]
    assert limit["breaches"] == (changes < -0.02).sum() > 5
    assert limit["rate"] == limit["breaches"] / limit["days"]
    assert limit["p"] == approx(stats.binom.sf(limit["breaches"] - 1, limit["days"], 0.1))
    rows = result.account_risk.query("confidence == 0.9")
    assert rows["realised"].to_numpy() == approx(changes[rows["date"]].to_numpy())
    tests = result.account_coverage.query("confidence == 0.9").iloc[0]
    assert tests["violations"] == (changes[rows["date"]].to_numpy() < -rows["var"]).sum()


@pytest.mark.parametrize("execution", ["close", "next_close"])
@pytest.mark.parametrize("borrow", [-0.5, 2])
def test_the_account_loses_its_var_exactly_when_the_portfolio_does(execution, borrow):
    rule = Fixed(weights=[0.9, -0.3], borrow=borrow, rebalance_every=15, model=EWMA)
    result = run(simulated(200, 2), rule, execution, **TERMS, short_fee=0.05, var_levels=[0.8])
    account, portfolio = result.account_risk, result.risk
    rows = result.wealth.index.get_indexer(account["date"]) - 1
    gains = column(result, "exposure")[rows] * simulated(200, 2).pct_change().loc[account["date"]].to_numpy()
    size = (
        gains.sum(axis=1) / portfolio["realised"] * (1 - result.ledger.eval("cost / wealth")[rows].to_numpy())
    )
    for key in ("var", "es"):
        margin = size * (portfolio["realised"] + portfolio[key])
        assert (account["realised"] + account[key]).to_numpy() == approx(margin.to_numpy())
    assert account["violation"].equals(portfolio["violation"]) and account["violation"].any()


def test_only_a_var_limit_is_reported_as_one():
    volatility = Sizing(annual_volatility=0.1)
    strategies = {
        "none": Fixed(model=EWMA),
        "volatility": Fixed(model=EWMA, sizing=volatility),
        "overridden": VarConstrained(grid=0.5, model=EWMA, sizing=volatility),
        "own": VarConstrained(grid=0.5, model=EWMA),
    }
    assert backtest(simulated(110, 2), strategies, warmup=100).limits.index.tolist() == ["own"]


STRATEGIES = """
[[strategy]]
name = "kept"
type = "fixed"
model = { volatility = "ewma", innovations = "normal" }
sizing = { limit = 0.1, confidence = 0.95, mode = "cap" }
[[strategy]]
name = "broken"
type = "fixed"
model = { volatility = "ewma", innovations = "normal" }
sizing = { limit = 0.002, confidence = 0.95 }
backtest = { risk_free = -0.3, cost_bps = 2000 }
[[strategy]]
name = "plain"
type = "fixed"
"""


def test_every_output_says_whether_the_limit_held(cli, tmp_path):
    file, out = (
        scenario(tmp_path, STRATEGIES, prices=simulated(200, 2), backtest="warmup = 100"),
        tmp_path / "a",
    )
    kept, broken, plain = json.loads(cli("run", file, "--out", out, "--json").out)["strategies"]
    falls = int((load_run(out).returns["broken"] < -0.002).sum())
    assert kept["limit"] == {"limit": 0.1, "confidence": 0.95, "days": 99, "breaches": 0, "rate": 0, "p": 1}
    assert (broken["limit"]["breaches"], plain["limit"], plain["account"]) == (falls, None, [])
    assert broken["account"][0].keys() == broken["coverage"][0].keys()
    said = " ".join(cli("compare", out).out.split())
    assert 'Held: "kept" fell by more than 10% on 0 of 99 days' in said
    assert f'Breached too often: "broken" fell by more than 0.2% on {falls} of 99 days' in said
    assert "The account against its VaR" in (out / "report.html").read_text(encoding="utf-8")
    assert cli("export", out, "--out", tmp_path / "csv").status == 0
    assert pd.read_csv(tmp_path / "csv" / "limits.csv")["breaches"].tolist() == [0, falls]
    assert len(pd.read_csv(tmp_path / "csv" / "account_risk.csv")) == 2 * 2 * 99

    later = scenario(tmp_path, STRATEGIES, prices=simulated(200, 2), backtest="warmup = 150")
    cli("run", later, "--out", tmp_path / "b")
    both = json.loads(cli("compare", out, tmp_path / "b", "--json").out)["strategies"]
    assert (both[1]["limit"]["days"], both[1]["account"][0]["days"]) == (49, 49)
    assert both[1]["limit"]["breaches"] == (load_run(out).returns["broken"].tail(49) < -0.002).sum()


def test_a_folder_of_version_1_has_no_account_rows_but_its_limit_is_counted(tmp_path):
    stored = Path(__file__).parents[2] / "promises" / "stored" / "version_1" / "run"
    result = load_run(shutil.copytree(stored, tmp_path / "run"))
    assert result.account_risk.empty
    assert result.limits.loc["limited", "breaches"] == (result.returns["limited"] < -0.01).sum()
