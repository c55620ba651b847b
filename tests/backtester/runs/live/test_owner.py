"""Deposits, real positions, lots and changed settings."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import run_scenario
from tests.backtester.runs.live.desk import Desk, table
from tests.examples import simulated, write

pytestmark = pytest.mark.usefixtures("no_page")
EWMA = 'model = { volatility = "ewma", innovations = "normal" }'
NEXT = 'execution = "next_close"'


@pytest.mark.parametrize("days", [2, 3], ids=["on a recorded day", "on a new day"])
@pytest.mark.parametrize("every", [0, 1])
def test_a_deposit_is_invested_at_once(cli, tmp_path, days, every):
    desk = Desk(cli, tmp_path, f"rebalance_every = {every}")
    before = desk(table([100, 120]))
    news = desk(table([100, 120, 120])[:days], "--deposit", 1100)
    assert (news["wealth"], news["cash"], news["kinds"]) == (approx(2200), approx(0), ["deposit"])
    assert news["trades"] == approx(before["units"])
    assert news["best_day"] == approx(0.1)


@pytest.mark.parametrize("every", [0, 1, 4])
def test_a_deposit_is_no_gain_in_any_statistic(cli, tmp_path, every):
    prices, keys = (
        simulated(90, 2),
        f'rebalance_every = {every}\n{EWMA}\n[[strategy]]\ntype = "fixed"\nweights = [1, 0]',
    )
    desk = Desk(cli, tmp_path, keys, backtest="warmup = 60\nrisk_free = 0.03")
    for days, money in (61, 500), (66, 4000), (66, -300), (75, -4000), (90, 100):
        desk(prices[:days], "--deposit", money)
    paid, plain = desk.result(), run_scenario(tmp_path / "scenario.toml")
    assert paid.deposits.query("strategy == 'fixed'").amount.tolist() == [500, 4000, -300, -4000, 100]
    money = ["final_wealth", "turnover", "costs", "interest"]
    for ours, theirs in [
        (paid.summary.drop(columns=money), plain.summary.drop(columns=money)),
        *((getattr(paid, name), getattr(plain, name)) for name in ("returns", "luck", "days_ahead", "risk")),
        *((getattr(paid, name), getattr(plain, name)) for name in ("coverage", "account_risk")),
        *((getattr(paid, name), getattr(plain, name)) for name in ("monthly_returns", "yearly_returns")),
        (paid.factsheet.iloc[:, :4], plain.factsheet.iloc[:, :4]),
        (paid.rolling_volatility(5), plain.rolling_volatility(5)),
    ]:
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-12)
    assert paid.summary.final_wealth.tolist() == paid.wealth.iloc[-1].tolist()
    final = f"{plain.wealth['fixed'].iloc[-1]:,.2f}"
    assert cli("run", tmp_path / "scenario.toml", "--out", tmp_path / "run").status == 0
    assert cli("compare", desk.account, tmp_path / "run").out.count(final) >= 2
    assert cli("report", desk.account).status == 0
    page = (desk.account / "report.html").read_text(encoding="utf-8")
    assert final in page and "left out of every" in page


@pytest.mark.parametrize("money", ["-1000", "-5000", "0", "nan", "inf"])
def test_a_sum_that_cannot_be_paid_changes_nothing(cli, tmp_path, money):
    desk = Desk(cli, tmp_path)
    desk(table([100, 100]))
    before = (desk.account / "journal.sqlite").read_bytes()
    assert desk.run(table([100] * 4), "--deposit", money).status == 2
    assert (desk.account / "journal.sqlite").read_bytes() == before


def test_a_command_that_was_cut_short_can_be_repeated_without_paying_twice(cli, tmp_path, monkeypatch):
    desk, prices = Desk(cli, tmp_path), table([100, 100])
    with monkeypatch.context() as broken:
        broken.setattr("backtester.runs.live.folder.write_report", lambda *_: open("/"))  # noqa: PTH123, SIM115
        assert desk.run(prices, "--deposit", 500).status == 1
    assert [desk(prices, "--deposit", 500)["wealth"] for _ in range(2)] == approx([1500, 2000])


def test_a_redo_keeps_the_deposits_and_the_positions(cli, tmp_path):
    desk = Desk(cli, tmp_path, "rebalance_every = 0")
    held = write(tmp_path / "held.csv", "asset,units\nA,10\ncash,100\n")
    desk(table([100, 100, 100, 100, 110]), "--positions", held)
    desk(table([100, 100, 100, 100, 110, 110]), "--deposit", 1200)
    news = desk(table([100] * 7), "--redo-from", "2024-01-05")
    assert news["wealth"] == approx(2300)
    assert desk.result().deposits.amount.tolist() == approx([100, 1200])


@pytest.mark.parametrize("backtest", ["", NEXT])
@pytest.mark.parametrize(
    ("rows", "wealth", "held"),
    [
        ("asset,units\nA,3\nB,20\ncash,200", 1500, [3, 20]),
        ("asset,value\nB,700\ncash,-100", 600, [0, 14]),
        ("asset,weight\nA,0.2\nB,0.7", 1000, [2, 14]),
        ("asset,units\nA,8", 800, [8, 0]),
    ],
)
def test_trades_are_measured_from_what_is_really_held(cli, tmp_path, backtest, rows, wealth, held):
    desk, prices = Desk(cli, tmp_path, backtest=backtest), table([100] * 5)
    desk(prices[:2])
    news = desk(prices[:4], "--positions", write(tmp_path / "held.csv", rows + "\n"))
    assert news["wealth"] == approx(wealth)
    assert news["trades"] == approx([wealth / 200 - held[0], wealth / 100 - held[1]])
    assert ("no row named cash" in news["err"]) == (rows == "asset,units\nA,8")
    after = desk(prices)
    assert (after["trades"], after["wealth"]) == ([0, 0], approx(wealth))
    assert (after["best_day"], after["worst_day"]) == approx((0, 0))


def test_positions_stand_until_the_rule_next_decides(cli, tmp_path):
    desk, held = Desk(cli, tmp_path, "rebalance_every = 3"), "asset,units\nA,10\ncash,0\n"
    desk(table([100, 100]))
    assert desk(table([100, 100]), "--positions", write(tmp_path / "held.csv", held))["trades"] == [0, 0]
    assert desk(table([100, 100, 120, 120]))["trades"] == approx([-5, 12])


def test_an_asset_that_the_account_lacks_is_refused(cli, tmp_path):
    done = Desk(cli, tmp_path).run(
        table([100]), "--positions", write(tmp_path / "held.csv", "asset,units\nZ,1\n")
    )
    assert (done.status, "Z" in done.err, (tmp_path / "account").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("live", "first", "second"),
    [
        ("lot_size = 1", [3, 10], [0, 0]),  # 3.85 and 10, then 0.63 and 0.6
        ("lot_size = { B = 4 }", [500 / 130, 8], [(500 / 130 * 150 + 500) / 300 - 500 / 130, 0]),
        ("min_order = 40", [500 / 130, 10], [0, 0]),  # each is 38.46
    ],
)
def test_orders_are_rounded_toward_no_trade(cli, tmp_path, live, first, second):
    desk = Desk(cli, tmp_path, f"[live]\n{live}")
    news = desk(table([130]))
    assert (news["trades"], news["cash"]) == (approx(first), approx(1000 - np.dot(first, [130, 50])))
    assert desk(table([130, 150]))["trades"] == approx(second)


@pytest.mark.parametrize("backtest", ["", NEXT])
def test_whoever_follows_the_orders_holds_just_what_the_account_does(cli, tmp_path, backtest):
    prices, held = simulated(76, 2), np.zeros(2)
    prices.iloc[64, 1] = np.nan
    terms = f"warmup = 60\nwealth = 1e6\ncost_bps = 10\n{backtest}"
    desk = Desk(cli, tmp_path, f"{EWMA}\n[live]\nlot_size = 5\nmin_order = 100", backtest=terms)
    for days in (61, 62, 64, 65, 66, 70, 71, 76):
        if days == 71:
            (desk.account / "checkpoint.bin").unlink()
        news = desk(prices[:days], *(["--deposit", 5e4] * (days == 66)))
        for row in desk.orders():
            assert int(row["units"]) % 5 == 0 and float(row["value"]) >= 100
            held["AB".index(row["asset"])] += int(row["units"]) * (1 if row["side"] == "buy" else -1)
        assert held.tolist() == news["units"]
    ledger, weights = desk.result().ledger, desk.result().weights
    assert ledger.cost.sum() == approx(0.001 * weights.trade.abs().sum())


def test_the_risk_is_that_of_the_rounded_holdings(cli, tmp_path):
    prices = simulated(61, 2) * [1, 1000]  # no unit of B can be afforded
    whole = Desk(cli, tmp_path, f"weights = [1, 0]\n{EWMA}", backtest="warmup = 60")(prices)
    (other := tmp_path / "other").mkdir()
    news = Desk(cli, other, f"{EWMA}\n[live]\nlot_size = 1", backtest="warmup = 60")(prices)
    share = news["units"][0] / whole["units"][0]
    assert news["tomorrow"][1]["var_money"] == approx(share * whole["tomorrow"][1]["var_money"])


def test_a_lot_is_in_the_units_that_the_source_has_after_a_split(cli, tmp_path):
    desk = Desk(cli, tmp_path, "[live]\nlot_size = 1")
    desk(table([100] * 5))
    assert desk(table([25] * 5 + [30]))["trades"] == [-1, 1]  # from 20 and 10 toward 18.33 and 11


def test_a_name_in_the_orders_stays_text(cli, tmp_path):
    desk = Desk(cli, tmp_path, "name = '=1+1, \"x\"'")
    desk(table([100]))
    assert desk.orders()[0]["strategy"] == '\'=1+1, "x"'


def test_changed_settings_are_taken_from_the_next_bar(cli, tmp_path):
    desk, prices = Desk(cli, tmp_path), table([100] * 4)
    desk(prices[:2])
    before = desk.result().ledger
    desk.keys, desk.tables = "weights = [1, 0]", {"backtest": "cost_bps = 100"}
    assert "--accept-changes" in desk.run(prices[:2]).err
    news = desk(prices[:2], "--accept-changes")
    assert (news["kinds"], news["units"]) == (["change"], approx([5, 10]))
    assert "cost_bps was 0.0 and is 100.0" in news["events"][0]["message"]
    (desk.account / "checkpoint.bin").unlink()
    news = desk(prices)
    # Of 1,000, a hundredth of the 500 sold and of the sum bought goes in costs.
    assert (news["units"], news["kinds"]) == (approx([1000 / 1.01 / 100, 0]), [])
    pd.testing.assert_frame_equal(desk.result().ledger[:2], before, check_exact=True)


@pytest.mark.parametrize("change", ["wealth = 5", "var_levels = [0.9]"])
def test_a_change_that_the_recorded_days_rest_on_is_refused_all_the_same(cli, tmp_path, change):
    desk = Desk(cli, tmp_path)
    desk(table([100]))
    desk.tables = {"backtest": change}
    done = desk.run(table([100, 100]), "--accept-changes")
    assert (done.status, "open a new account" in done.err) == (2, True)


@pytest.mark.parametrize("backtest", ["", NEXT])
@pytest.mark.parametrize(("money", "limit", "fall"), [(600, 0.01, 0.95), (-400, 0.01, 1), (-700, 0.04, 1)])
def test_a_deposit_does_not_change_what_a_sizing_does(cli, tmp_path, backtest, money, limit, fall):
    prices = simulated(64, 2)
    prices.iloc[-1] = fall * prices.iloc[-2]
    keys = f'rebalance_every = 0\n{EWMA}\nsizing = {{ limit = {limit}, mode = "cap", band = 0.3 }}'
    shares = []
    for name, flags in ("plain", []), ("paid", ["--deposit", money]):
        news = Desk(cli, tmp_path / name, keys, backtest=f"warmup = 60\n{backtest}")(prices, *flags)
        shares.append([position["value"] / news["wealth"] for position in news["positions"]])
    assert shares[1] == approx(shares[0])


def test_a_purchase_that_the_rounded_sales_cannot_pay_for_is_warned_of(cli, tmp_path):
    desk = Desk(cli, tmp_path, "[live]\nlot_size = { A = 5 }")
    assert "warning" not in desk(table([100]))["kinds"]
    news = desk(table([100, 140]))  # 100 of A is to be sold, which is less than a lot
    assert news["cash"] == approx(-100) and "cash at -100.00" in news["events"][0]["message"]


def test_a_price_of_zero_is_a_loss_but_no_order_and_can_be_redone(cli, tmp_path):
    desk = Desk(cli, tmp_path, "rebalance_every = 0\n[live]\nwait_minutes = 0")
    desk(table([100, 100]))
    news = desk(table([100] * 4, [50, 50, 0, 0]))
    assert (news["wealth"], desk.orders()) == (approx(500), []) and "comes late" not in news["err"]
    news = desk(table([100] * 5), "--redo-from", "2024-01-03")
    assert (news["wealth"], news["units"], desk.orders()) == (approx(1000), approx([5, 10]), [])
