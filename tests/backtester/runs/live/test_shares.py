"""The orders are in real shares, and lead their owner to what the books hold."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from backtester import load_run
from backtester.runs.live.rescalings import split_in
from tests.backtester.runs.live.desk import Desk, table
from tests.examples import write

pytestmark = pytest.mark.usefixtures("no_page")
CASES = Path(__file__).parents[2] / "engine" / "cases"
HOLD = "rebalance_every = 0"


@pytest.fixture
def case(cli, tmp_path, monkeypatch):
    """Go to a copy of a case's folder. It gives a function that runs an evening and returns its orders."""

    def evening(*flags):
        done = cli("live", "s.toml", "--out", "acc", "--once", *flags)
        assert done.status == 0, done.err
        with Path("acc/orders.csv").open(newline="") as file:
            return [(row["side"], float(row["units"]), row["asset"]) for row in csv.DictReader(file)]

    def enter(name):
        monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))
        return evening

    return enter


def test_a_withdrawal_under_next_close_is_ordered(case):
    evening = case("next_close_deposit")
    assert evening("--data", "day4.csv") == [("buy", 500, "A"), ("buy", 1000, "B")]
    assert evening("--data", "day5.csv", "--deposit", -60000) == [("sell", 300, "A"), ("sell", 600, "B")]
    assert evening("--data", "day6.csv") == []
    last = load_run("acc").trades[-2:]
    assert (last.units.tolist(), last.reason.tolist()) == (approx([-300, -600]), ["deposit"] * 2)


def test_a_purchase_that_a_holiday_puts_off_is_ordered_once(case):
    evening = case("holiday_double_order")
    orders = [order for day in range(4, 9) for order in evening("--data", f"day{day}.csv")]
    assert orders == [("buy", 1000, "A"), ("sell", 1000, "A"), ("buy", 2000, "B")]


def test_no_more_is_sold_after_a_dividend_than_is_held(case):
    evening = case("dividend_lots")
    assert evening() == [("buy", 1000, "A")]
    assert evening("--data", "after.csv") == [("sell", 1000, "A")]
    assert load_run("acc").ledger.cash.iloc[-1] == approx(1000 * 98 + 1000 * 2)


@pytest.mark.parametrize("data", [(), ("--data", "after.csv")])
def test_the_risk_of_an_account_is_of_todays_shares(case, cli, data):
    evening = case("risk_after_split")
    bought = {asset: units for _, units, asset in evening()}
    assert evening("--data", "after.csv") == []
    book = json.loads(cli("risk", "acc", *data, "--horizon", 1, "--model", "volatility=ewma", "--json").out)
    assert book["wealth"] == approx(98_574, abs=1)
    assert {row["asset"]: row["units"] for row in book["positions"]} == approx(
        bought | {"A": 4 * bought["A"]}
    )


@pytest.mark.parametrize("execution", ["close", "next_close"])
def test_a_large_withdrawal_bears_its_own_cost(cli, tmp_path, execution):
    desk = Desk(cli, tmp_path, HOLD, backtest=f'wealth = 100000\ncost_bps = 10\nexecution = "{execution}"')
    desk(table([50] * 4))
    desk(table([50] * 4), "--deposit", -99_000)
    news = desk(table([50] * 8))
    assert news["wealth"] == approx((100_000 / 1.001 * 0.999 - 99_000) / 0.999)
    assert (news["max_drawdown"], news["turnover"]) == (approx(0.002, abs=2e-5), approx(2, abs=0.01))
    assert desk.result().deposits.amount.tolist() == [-99_000]


def test_a_move_before_a_withdrawals_sale_is_a_return_on_all_that_was_invested(cli, tmp_path):
    desk = Desk(cli, tmp_path, HOLD, backtest='execution = "next_close"')
    news = desk(table([100] * 3), "--deposit", 1)
    news = desk(table([100] * 5), "--deposit", -901)
    assert "a fall of 10.0% in the holdings would leave nothing" in news["events"][-1]["message"]
    desk(table([100] * 5 + [98, 88.2], [50] * 5 + [49, 44.1]))
    assert desk.result().returns.iloc[-2:, 0].tolist() == approx([-0.02, -0.1])


def test_a_withdrawal_that_cannot_pay_for_its_sale_is_refused(cli, tmp_path):
    desk = Desk(cli, tmp_path, HOLD, backtest="wealth = 1010\ncost_bps = 100")
    desk(table([100] * 3))
    done = desk.run(table([100] * 3), "--deposit", -995)
    assert (done.status, "Take out less than 990.00" in done.err) == (2, True)
    desk(table([100] * 3), "--deposit", -989.99)
    assert desk(table([100] * 4))["status"] == "finished"


@pytest.mark.parametrize(
    ("factor", "split", "said"),
    [
        (2, 2, "a split of 2 for 1"),
        (1.5, 1.5, "a split of 3 for 2"),
        (0.1, 0.1, "a split of 1 for 10"),
        (1 / 0.98, 1, "a cash dividend of 2.00%"),
        (1 / 0.7, 1, "a cash dividend of 30.00%"),
        (4 / 0.99, 4, "a split of 4 for 1 and a cash dividend of 1.00%"),
    ],
)
def test_a_split_multiplies_the_shares_and_a_dividend_is_reinvested(cli, tmp_path, factor, split, said):
    desk = Desk(cli, tmp_path, HOLD)
    desk(table([100] * 5))
    news = desk(table([100 / factor] * 6))
    assert said in news["events"][0]["message"]
    assert (news["wealth"], news["units"]) == (approx(1000), approx([5 * factor, 10]))
    assert news["trades"] == approx([5 * (factor - split), 0])


def test_a_stock_dividend_that_the_source_names_is_a_split(cli, tmp_path):
    desk, file = Desk(cli, tmp_path, HOLD), tmp_path / "A.csv"
    for adjusted, last in (102, ""), (100, "2024-01-08,100,100,1.02\n"):
        days = "".join(f"2024-01-0{day},102,{adjusted},1\n" for day in range(1, 6))
        news = desk(table([1]), "--data", write(file, f"date,close,adj close,split\n{days}{last}"))
    assert (news["units"], news["trades"]) == (approx([10]), [0])


def test_a_ratio_is_simple_within_the_rounding_of_the_prices():
    assert [split_in(factor, 1e-4, 1.0) for factor in (1.50007, 1.502, 1 / 7.5, 0.999)] == [
        1.5,
        1,
        1 / 7.5,
        1,
    ]


@pytest.mark.parametrize("execution", ["close", "next_close"])
def test_what_buys_less_than_a_lot_of_a_dividend_stays_cash(cli, tmp_path, execution):
    desk = Desk(
        cli, tmp_path, f"{HOLD}\n[live]\nlot_size = 1", backtest=f'wealth = 2e5\nexecution = "{execution}"'
    )
    desk(table([100] * 5))
    news = desk(table([98] * 6))
    assert (news["trades"], news["units"], news["cash"]) == ([20, 0], [1020, 2000], approx(2000 - 20 * 98))
    (desk.account / "checkpoint.bin").unlink()
    news = desk(table([98] * 7))
    assert (news["trades"], news["cash"], news["kinds"]) == ([0, 0], approx(40), [])


def test_positions_correct_a_split_that_was_taken_for_a_dividend(cli, tmp_path):
    desk, after = Desk(cli, tmp_path, HOLD), table([100 / 1.1] * 6)
    desk(table([100] * 5))
    assert desk(after)["trades"] == approx([0.5, 0])
    news = desk(after, "--positions", write(tmp_path / "held.csv", "asset,units\nA,5.5\nB,10\ncash,0\n"))
    assert (news["trades"], news["units"], news["wealth"]) == ([0, 0], approx([5.5, 10]), approx(1000))


def test_positions_may_hold_an_asset_whose_market_is_shut(cli, tmp_path):
    desk, prices = Desk(cli, tmp_path, f"weights = [1, 0]\n{HOLD}"), table([100] * 4, [50, 50, None, 60])
    desk(prices[:3])
    held = write(tmp_path / "held.csv", "asset,units\nA,5\nB,4\ncash,0\n")
    assert desk(prices[:3], "--positions", held)["wealth"] == approx(700)
    assert desk(prices)["wealth"] == approx(740)


FLAKY = """
from backtester import Decision, Strategy
class Flaky(Strategy):
    def decide(self, view):
        return Decision([{weight} if view.date.day == 2 else 0.5, 0])
"""


def test_a_crash_is_mended_the_same_evening_and_no_other_order_is_repeated(cli, tmp_path):
    desk, prices = (
        Desk(cli, tmp_path, '[[strategy]]\nname = "mine"\ntype = "mine.py:Flaky"'),
        table([100, 120]),
    )
    write(tmp_path / "mine.py", FLAKY.format(weight="1 / 0"))
    desk(prices[:1])
    for _ in range(2):
        assert desk.run(prices).status == 1
    assert {row["strategy"] for row in desk.orders()} == {"fixed"}
    write(tmp_path / "mine.py", FLAKY.format(weight=0))
    assert desk.run(prices).status == 0
    assert [(row["strategy"], row["side"], row["units"]) for row in desk.orders()] == [("mine", "sell", "5")]
    assert desk.result().events.kind.tolist() == ["crash"]


def test_positions_within_a_late_split_are_restated_once(cli, tmp_path):
    desk, raw = Desk(cli, tmp_path, HOLD), table([150] * 8 + [100] * 2)
    desk(raw[:8])
    desk(raw, "--positions", write(tmp_path / "held.csv", "asset,units\nA,5\nB,10\ncash,0\n"))
    news = desk(table([100] * 11), "--redo-from", "2024-01-12")
    assert (news["wealth"], news["trades"]) == (approx(1000), [0, 0])


LOTS = f"{HOLD}\n[live]\nlot_size = 1"


def test_positions_after_a_dividend_whose_bar_is_to_come_are_not_paid_it_again(cli, tmp_path):
    desk = Desk(cli, tmp_path, LOTS)
    desk(table([100] * 5))
    desk(table([98] * 5), "--positions", write(tmp_path / "held.csv", "asset,units\nA,5\nB,10\ncash,10\n"))
    assert desk(table([98] * 6 + [147]))["wealth"] == approx(5 * 147 + 510)


def test_a_redo_leaves_a_dividend_after_the_positions_that_came_before_it(cli, tmp_path):
    desk = Desk(cli, tmp_path, LOTS)
    desk(table([100] * 6), "--positions", write(tmp_path / "held.csv", "asset,units\nA,5\nB,10\ncash,0\n"))
    desk(table([98] * 7))
    assert desk(table([98] * 7 + [147]), "--redo-from", "2024-01-05")["wealth"] == approx(5 * 147 + 510)


def test_a_withdrawal_that_whole_lots_do_not_cover_is_warned_of(cli, tmp_path):
    desk = Desk(cli, tmp_path, LOTS)
    desk(table([100] * 3))
    assert "cash at -140.00" in desk(table([100] * 3), "--deposit", -190)["events"][-1]["message"]


@pytest.mark.parametrize(("final", "values"), [(-0.4, ["300.00"]), (-1, [])])
def test_a_delisted_holding_is_ordered_sold_at_the_price_of_the_books(cli, tmp_path, final, values):
    desk = Desk(cli, tmp_path, HOLD, backtest=f"stale_limit = 0\ndelisting_return = {final}")
    desk(table([100] * 3))
    desk(table([100] * 3 + [None]))
    assert [row["value"] for row in desk.orders()] == values


def test_a_report_that_cannot_be_made_does_not_hold_up_the_orders(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("backtester.runs.live.folder.write_report", lambda *_: 1 / 0)
    desk = Desk(cli, tmp_path)
    assert "the report could not be made (ZeroDivisionError" in desk(table([100]))["err"]
    assert [row["units"] for row in desk.orders()] == ["5", "10"]


def test_the_archive_has_no_briefing_that_was_cut_short(cli, tmp_path, monkeypatch):
    desk = Desk(cli, tmp_path)
    with monkeypatch.context() as broken:
        broken.setattr("backtester.runs.live.journal.Journal.add_order", lambda *_: open("/"))  # noqa: PTH123, SIM115
        assert desk.run(table([100])).status == 1
    held = desk(table([100, 120]))["units"]
    (file,) = (desk.account / "orders").iterdir()
    assert np.loadtxt(file, delimiter=",", skiprows=1, usecols=4) == approx(held)
