"""Carry out what an account's owner does at a close: paying in or out, and saying what is really held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.books import SMALL_LOAN, Books
from backtester.engine.books.flows import Adoption, Flow
from backtester.engine.events import EventLog
from backtester.engine.execution.desk import Desk
from backtester.engine.target import Target
from backtester.ground.arrays import Floats

# A withdrawal is warned of if, until its sale is filled, a smaller fall than this would ruin the account.
THIN_MARGIN = 0.25


class Owner:
    """A flow is carried out even if it is `refused`, as a recorded one must be. A new one is then undone."""

    def __init__(self, books: Books, desk: Desk, log: EventLog, delayed: bool) -> None:
        self._books = books
        self._desk = desk
        self._log = log
        self._delayed = delayed
        self.refused: str | None = None
        """Why the latest flows should not have been made."""
        self.adopted: Floats | None = None
        """The units that the owner last said were held."""

    def act(self, flows: Sequence[Flow], seen: Balance) -> tuple[Balance, Target | None]:
        """Return the balance that was `seen` before today's trades, as the flows leave it.

        The second is the target that spreads the payments over the holdings, for want of a decision.
        """
        books, default = self._books, None
        self.refused = None
        for flow in flows:
            if books.balance.wealth <= 0.0:
                self.refused = self.refused or "it is ruined. Open a new account with another --out."
                break
            if isinstance(flow, Adoption):
                self._adopt(flow)
                seen = books.balance
                default = None
            else:
                default = default or self._desk.in_proportion(books.balance)
                self._pay(flow.money)
                seen = replace(seen, cash=seen.cash + flow.money, wealth=seen.wealth + flow.money)
        return seen, default

    def _pay(self, money: float) -> None:
        before = self._books.balance
        self._books.pay(money)
        verb = "paid in" if money > 0 else "taken out"
        self._log.tell("deposit", f"{abs(money):,.2f} was {verb}, which is no gain or loss.")
        if money > 0.0:
            return
        selling = self._desk.costs(before.wealth).of(before.holdings / before.wealth) * before.wealth
        left = before.wealth + money
        gross = float(np.abs(before.holdings).sum())
        if left <= selling:
            cost = f", and selling its holdings costs {selling:,.2f}" if selling >= 0.005 else ""
            self.refused = (
                f"it has only {before.wealth:,.2f}{cost}. Take out less than {before.wealth - selling:,.2f}."
            )
        elif self._delayed and left - selling < THIN_MARGIN * gross <= before.wealth:
            self._log.warn(
                f"The sale that pays for this withdrawal is filled on the next bar. Until then a fall of "
                f"{(left - selling) / gross:.1%} in the holdings would leave nothing."
            )

    def _adopt(self, held: Adoption) -> None:
        before = self._books.balance
        if held.cash is None and (before.cash < -SMALL_LOAN * before.wealth or held.units.min() < 0):
            self.refused = (
                "it borrows or is short, so the positions need a row named cash. A loan is negative."
            )
        size = before.wealth if held.of_wealth else 1.0
        self.adopted = size * held.units
        self._books.adopt(self.adopted, size * (held.cash or 0.0))
        advice = " Cancel any order that is still open with your broker." * self._delayed
        self._log.tell(
            "positions",
            f"The real positions were adopted. Wealth was {before.wealth:,.2f} and is "
            f"{self._books.balance.wealth:,.2f}, which is no gain or loss.{advice}",
        )
