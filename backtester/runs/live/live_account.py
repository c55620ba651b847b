"""An account with an owner, who pays money in and out, says what is really held, and trades in lots."""

from typing import Any

import numpy as np

from backtester.engine.account import Account, Settled
from backtester.engine.orders import Order
from backtester.engine.records import Deposit
from backtester.ground.arrays import Floats
from backtester.runs.live.lots import LotTrader
from backtester.runs.live.recorded import Action

# A loan below this share of wealth may come from rounding, so it needs no row of cash and no warning.
SMALL_LOAN = 0.01


class LiveAccount(Account):
    TRADER = LotTrader
    trader: LotTrader

    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self.adopted = np.zeros(len(self.ledger.units))
        """The units that the owner last said were held."""
        self.refused: str | None = None
        """Why one of today's actions cannot be carried out."""
        self._actions: list[Action] = []
        self._uninvested = 0.0
        self._target: Floats | None = None
        self._ordered_on = -1
        if self._sizer is not None:
            self._sizer.undecided = self._in_proportion

    def expect(self, actions: list[Action]) -> None:
        """The owner's actions at the coming close."""
        self._actions, self.refused = actions, None
        self.before_deciding = self._act if actions else None

    def target(self) -> Floats | None:
        """If an order is left for a later bar: its age in bars, and then the units that it will leave."""
        if self._target is None or not (self.trader.pending or self.trader.waiting):
            return None
        return np.concatenate([[self._history.day - self._ordered_on], self._target])

    def restore(self, books: Floats, target: Floats) -> None:
        """To the end of a recorded day."""
        self.ledger.restore(books)
        if np.isnan(target[0]):
            self.trader.pending = self.trader.due = self._target = None
        else:
            self._target, self.trader.due = target[1:].copy(), target[1:] - self.ledger.units

    def _act(self) -> None:
        for _, kind, detail in self._actions:
            if (before := self.ledger.wealth) <= 0.0:
                self.refused = "it is ruined. Open a new account with another --out."
                return
            if kind == "deposit":
                self._deposit(detail["money"])
            else:
                self._adopt(**detail)
            amount = detail.get("money", self.ledger.wealth - before)
            self.records.deposits.append(Deposit(self.records.rows - 1, kind, amount))

    def _deposit(self, money: float) -> None:
        ledger = self.ledger
        if ledger.wealth + money <= 0.0:
            self.refused = f"it has only {ledger.wealth:,.2f}. Take out less than that."
        ledger.cash += money
        ledger.wealth += money
        self._uninvested += money
        verb = "paid in" if money > 0 else "taken out"
        self.records.log("deposit", f"{abs(money):,.2f} was {verb}, which is no gain or loss.")

    def _adopt(self, units: list[float], cash: float | None, of_wealth: bool) -> None:
        ledger, trader, before = self.ledger, self.trader, self.ledger.wealth
        size = before if of_wealth else 1.0
        if cash is None and (ledger.cash < -SMALL_LOAN * before or min(units) < 0):
            self.refused = (
                "it borrows or is short, so the positions need a row named cash. A loan is negative."
            )
        self.adopted, cash = size * np.array(units), size * (cash or 0.0)
        holdings = np.nan_to_num(self.adopted * self._history.prices[-1])
        ledger.restore(
            np.concatenate([[cash, max(-cash, 0.0), cash + holdings.sum()], self.adopted, holdings])
        )
        # What is really held has every fill that there was.
        trader.pending = trader.waiting = trader.due = None
        self._listings.sales.clear()
        self._uninvested = 0.0
        self.records.log(
            "positions",
            f"The real positions were adopted. Wealth was {before:,.2f} and is {ledger.wealth:,.2f}, "
            "which is no gain or loss.",
        )

    def _trade(self, row: int, close: Floats, traded: Floats, settled: Settled | None) -> Order | None:
        trader, delayed = self.trader, self.terms.execution != "close"
        if self.terms.execution == "next_close" and trader.pending is not None and trader.lots is None:
            self._uninvested = 0.0  # the order that is filled now takes it in
        order = super()._trade(row, close, traded, settled)
        spread, self._uninvested = self._in_proportion(), 0.0
        if order is None and (order := spread) is not None:
            if self._impact is not None:
                self._impact.price_order()
            if delayed:
                trader.pending = order
            else:
                trader.fill(order, close, traded)
        if delayed and trader.pending is not None:
            self._leave(trader.pending)
        elif delayed and trader.lots is not None and trader.due is not None and trader.due.any():
            trader.pending = self._as_order(self.ledger.units + trader.due)  # its market was shut
        if trader.lots is not None and order is not None:
            self._check_funding(order, traded)
        return order

    def _check_funding(self, order: Order, traded: Floats) -> None:
        """Each trade is rounded by itself, so the sales may no longer pay for the purchases."""
        due = self.trader.due if self.terms.execution != "close" else None
        trades = traded if due is None else np.nan_to_num(due * self._history.prices[-1])
        cash = self.ledger.cash - (0.0 if due is None else trades.sum())
        borrows = order.weights.sum() * (1.0 + order.borrow) > 1.0 + 1e-9
        if cash < -SMALL_LOAN * self.ledger.wealth and trades.max() > 0.0 and not borrows:
            self.log.warn(
                f"The rounded orders leave cash at {cash:,.2f}, though the strategy does not borrow. "
                "Buy less and give --positions, or lower lot_size or min_order."
            )

    def _in_proportion(self) -> Order | None:
        """Spread a deposit over the holdings, so that it changes no exposure until the rule next decides."""
        ledger, wealth = self.ledger, self.ledger.wealth - self._uninvested
        if not self._uninvested:
            return None
        if self.trader.waiting is not None:
            return self.trader.waiting.order
        if wealth <= 0.0 or not ledger.holdings.any():
            return None
        borrow = ledger.loan / wealth if ledger.loan > -0.999 * wealth else 0.0
        return Order(ledger.holdings / ((1 + borrow) * wealth), borrow)

    def _leave(self, order: Order) -> None:
        """Turn an order for a later bar into units, at today's prices."""
        trader, held, prices = self.trader, self.ledger.units, self._history.prices[-1]
        changes = trader.after(order) - self.ledger.holdings
        due = np.divide(changes, prices, out=np.zeros(len(held)), where=prices > 0)
        trader.due = due if trader.lots is None else trader.lots.rounded(due, prices)
        self._target, self._ordered_on = held + trader.due, self._history.day

    def _as_order(self, units: Floats) -> Order:
        ledger = self.ledger
        holdings = np.nan_to_num(units * self._history.prices[-1])
        return Order(holdings / (ledger.portfolio or 1.0), ledger.portfolio / ledger.wealth - 1)

    def _forecast(self, row: int, order: Order | None, write: bool) -> None:
        """Rounded orders leave other weights than those decided, and it is their risk that counts."""
        trader = self.trader
        if (
            trader.lots is not None
            and self.strategy.model is not None
            and self.terms.execution != "next_close"
        ):
            if trader.pending is not None and trader.due is not None:
                rounded, borrow = self._as_order(self.ledger.units + trader.due), trader.pending.borrow
                share = (1 + rounded.borrow) / (1 + borrow) if borrow > -1.0 else 1.0
                order = Order(rounded.weights * share, borrow if borrow > -1.0 else rounded.borrow)
            else:
                order = None
        super()._forecast(row, order, write)
