import json
import os
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from backtester import load_run
from tests.backtester.report.browser import PROGRAM, Browser
from tests.examples import simulated

ROOT = Path(__file__).parents[4]
EXPORTS = ROOT / "tests" / "data_feeds" / "positions" / "exports"
PRICES = simulated(300, 3).set_axis(list("ABC"), axis=1)
QUICK = ("--data", "prices.csv", "--paths", 200)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    Path("book.csv").write_text("asset,units\nA,10\nB,-4\ncash,500\n")


@pytest.mark.parametrize("broker", ["fidelity", "schwab", "interactive_brokers"])
def test_a_brokers_export_is_valued_at_the_datas_prices(cli, broker):
    expected = pd.read_csv(EXPORTS / f"{broker}.expected.csv").set_index("asset")["units"].dropna()
    prices = simulated(120, len(expected)).set_axis(expected.index, axis=1)
    prices.to_csv("prices.csv")
    answer = json.loads(cli("risk", EXPORTS / f"{broker}.csv", *QUICK, "--json").out)
    values = {row["asset"]: row["value"] for row in answer["positions"]}
    assert values == approx((expected * prices.iloc[-1]).to_dict())
    assert answer["risk"][0]["var_money"] == approx(answer["risk"][0]["var"] * answer["wealth"])


def test_a_holding_without_prices_is_refused_or_named_beside_the_answer(cli):
    Path("book.csv").write_text("asset,units\nA,10\nZZZ,5\n")
    refused = cli("risk", "book.csv", *QUICK)
    assert refused.status == 2 and "ZZZ" in refused.err and "--partial" in refused.err
    assert "These figures leave out ZZZ" in cli("risk", "book.csv", *QUICK, "--partial").out


def test_a_scenario_converts_a_currency(cli):
    Path("data.toml").write_text('[data]\nsource = "prices.csv"\nseries.A = { fx = "C" }\n')
    answer = json.loads(cli("risk", "book.csv", "--data", "data.toml", "--horizon", 1, "--json").out)
    assert answer["positions"][0]["value"] == approx(10 * PRICES["A"].iloc[-1] * PRICES["C"].iloc[-1])


def test_a_run_folder_and_a_live_account_give_the_same_book_under_a_users_model(cli):
    own = f"{(ROOT / 'scenarios' / 'own_model.py').as_posix()}:RiskMetrics"
    Path("s.toml").write_text(
        '[data]\nsource = "prices.csv"\n[backtest]\nwarmup = 290\ncost_bps = 50\n[live]\ncalendar = "24/7"\n'
        f'[[strategy]]\ntype = "fixed"\nborrow = 0.5\nmodel = {{ type = "{own}" }}\n'
    )
    assert (
        cli("run", "s.toml", "--out", "run").status == cli("live", "s.toml", "--once", "--out", "live").status
    )
    keys = ("--model", f"type={own}", "--model", "smoothing=0.97", "--paths", 100, "--json")
    run, live = (json.loads(cli("risk", folder, *keys).out) for folder in ("run", "live"))
    last = load_run("run").ledger.iloc[-1]
    assert run == live and run["model"]["smoothing"] == 0.97
    assert [row["value"] for row in run["positions"]] == approx([(last["wealth"] - last["cost"]) / 2] * 3)
    assert "code that the folder does not hold" in cli("risk", "run", "--horizon", 1).err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--shock A=-20", "-20%"),
        ("--shock Q=-0.2", "'Q' is not in the data"),
        ("--shock A", "SP500=-20%"),
        ("--stress 2008-01-01:2009-01-01", "outside the data"),
        ("--stress 2008", "2008-09-12:2008-11-20"),
        ("--date 2030-01-01", "outside the data"),
        ("--date 2015-01-20", "too little history"),
        ("--confidence 99", "confidence"),
        ("--horizon 0", "horizon"),
        ("--model volatilty=gjr", "Did you mean 'volatility'"),
        ("--wealth 100", "weights"),
        ("--out prices.csv", "not an HTML file"),
    ],
)
def test_bad_input_gets_a_remedy(cli, arguments, said):
    done = cli("risk", "book.csv", *QUICK, *arguments.split())
    assert done.status == 2 and said in done.err and not done.out


@pytest.mark.skipif(PROGRAM is None or os.name != "posix", reason="needs Chromium on the PATH")
def test_the_page_draws_offline_and_a_name_stays_text(cli, tmp_path):
    name = "</script><img src=x>"
    PRICES.rename(columns={"A": name}).to_csv("prices.csv")
    Path("book.csv").write_text(f"asset,value\n{name},90000\nB,-20000\n")
    done = cli("risk", "book.csv", *QUICK, "--shock", f"{name}=-10%", "--out", "page.html", "--json")
    browser = Browser(tmp_path / "profile")
    try:
        browser.open("page.html")
        drawn = """(async () => { let count = 0;
          for (const chart of document.querySelectorAll(".chart")) {
            chart.scrollIntoView();
            for (let i = 0; i < 200 && !chart.querySelector(".point"); i++)
              await new Promise((done) => setTimeout(done, 50));
            count += !!chart.querySelector(".point");
          } return count; })()"""
        assert browser.run(drawn) == 3
        text = browser.run("document.body.innerText")
        assert name in text and f"{json.loads(done.out)['risk'][0]['var_money']:,.0f}" in text
        assert browser.run("document.images.length") == 0
        assert not browser.errors() and len(browser.requests()) == 1
    finally:
        browser.close()
