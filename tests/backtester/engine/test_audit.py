"""A ledger that goes wrong in any way crashes its strategy on that day, and the others finish."""

from dataclasses import replace

import numpy as np
import pytest

from backtester import StrategyError, backtest
from backtester.engine.books.ledger import Ledger
from backtester.engine.execution.trades import Tariff
from backtester.engine.fills import COST, VALUE
from strategies import Fixed
from tests.backtester.engine.test_gaps import EXECUTIONS, run
from tests.backtester.runs.live.desk import Desk, table
from tests.examples import frame

PRICES = frame(A=[100, 110, 121, 125], B=[50, 50, 50, 55])
ONE_A = np.array([1.0, 0.0])
FAULTS = {
    "cash from nowhere": (lambda b: replace(b, cash=b.cash + 0.01, wealth=b.wealth + 0.01), r"\+0.01 from"),
    "wealth alone": (lambda b: replace(b, wealth=b.wealth - 3), "audit failed"),
    "cash alone": (lambda b: replace(b, cash=b.cash - 3), "-3 from"),
    "a unit without a fill": (lambda b: replace(b, units=b.units + ONE_A), "units of A, and its fills"),
    "a unit that was paid for": (
        lambda b: replace(b, units=b.units + ONE_A, holdings=b.holdings + 121 * ONE_A, cash=b.cash - 121),
        "units of A, and its fills",
    ),
    "a wrong price": (
        lambda b: replace(b, holdings=b.holdings + 7 * ONE_A, wealth=b.wealth + 7),
        "the books value A at",
    ),
    "no number": (lambda b: replace(b, cash=np.nan), "nan"),
}


def corrupt(monkeypatch, fault):
    """The balance, once A is marked at 121, of any account that holds B."""
    mark = Ledger.mark

    def marking(ledger, prices):
        gain = mark(ledger, prices)
        if prices[0] == 121 and ledger.balance.units[1]:
            ledger.balance = fault(ledger.balance)
        return gain

    monkeypatch.setattr(Ledger, "mark", marking)


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_corrupted_balance_is_found_on_its_day(monkeypatch, fault, execution):
    change, words = FAULTS[fault]
    corrupt(monkeypatch, change)
    rules = {"bad": Fixed(rebalance_every=0), "good": Fixed(weights=[1, 0])}
    with pytest.warns(UserWarning, match=f"'bad' crashed on 2024-01-04: .*{words}"):
        result = run(PRICES, rules, execution, cost_bps=10, risk_free=0.05)
    assert result.summary.status.tolist() == ["crashed", "finished"]


@pytest.mark.parametrize("part", [VALUE, COST])
def test_a_fill_that_pays_other_money_than_it_reports_is_found(monkeypatch, part):
    to_target = Tariff.to_target

    def cheaper(*given):
        fills = to_target(*given)
        fills.table[part] *= 0.999
        return fills

    monkeypatch.setattr(Tariff, "to_target", cheaper)
    with pytest.raises(StrategyError, match="crashed on 2024-01-02: The audit failed"):
        backtest(PRICES, Fixed(), cost_bps=10, strict=True)


def test_interest_that_is_booked_and_not_reported_is_found(monkeypatch):
    accrue = Ledger.accrue
    monkeypatch.setattr(Ledger, "accrue", lambda *given: 0.5 * accrue(*given))
    with pytest.raises(StrategyError, match="crashed on 2024-01-03: The audit failed"):
        backtest(PRICES, Fixed(borrow=-0.5), risk_free=0.05, strict=True)


def test_a_live_day_is_audited_after_a_restart(cli, tmp_path, monkeypatch):
    desk = Desk(cli, tmp_path, "rebalance_every = 0")
    desk(table([100, 110]))
    corrupt(monkeypatch, FAULTS["cash from nowhere"][0])
    done = desk.run(table([100, 110, 121]))
    assert (done.status, "crashed on 2024-01-03: The audit failed" in done.err) == (1, True)
    assert desk.orders() == []
