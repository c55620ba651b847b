"""Carry out one account's orders, as far as its markets are open."""

import numpy as np

from backtester.engine.events import EventLog
from backtester.engine.ledger import Ledger
from backtester.engine.orders import Order, of_whole_account
from backtester.engine.waiting import Waiting
from backtester.ground.arrays import Bools, Floats
from backtester.ground.wording import some
from backtester.models.forecast import RiskForecast
from backtester.models.history import History


class Trader:
    def __init__(self, ledger: Ledger, history: History, log: EventLog, at_open: bool) -> None:
        self._ledger, self._history, self._log, self._at_open = ledger, history, log, at_open
        self.pending: Order | None = None
        """The order that is due on the next bar, under `next_open` or `next_close`."""
        self.waiting: Waiting | None = None
        self.cost = self.turnover = 0.0
        """Of today's trades. The account clears them."""
        self.last_order = -1
        """The latest bar on which a new order was filled."""
        self._told = np.zeros(len(history.assets), bool)

    def fill(self, order: Order | None, prices: Floats, traded: Floats) -> None:
        """Fill an order, which replaces any trade that still waits. Without one, fill those that can be."""
        ledger, wealth = self._ledger, self._ledger.wealth
        if wealth <= 0.0:
            return
        if order is None:
            cost, volume = self._resume(prices, traded)
        else:
            self.waiting, self.last_order = None, self._history.day
            if self._history.complete and order.stays is None and not self._at_open:
                cost, volume = ledger.fill(order.weights, order.borrow, prices, traded)
            else:
                cost, volume = self._fill_around_gaps(order, prices, traded)
        if volume:
            self.cost += cost
            self.turnover += volume / wealth

    def set_aside(self, money: Floats) -> None:
        """Keep what came from each asset outside any order from being counted in the trades that wait."""
        if self.waiting is not None:
            self.waiting.cash += money[~self.waiting.unpriced].sum()

    def next_bar(self, order: Order | None, execution: str) -> tuple[Floats, float, RiskForecast | None]:
        """The weights that will be held over the next bar, and the value of which they are shares.

        The third is the forecast of today's order, if they are its weights.
        """
        ledger, history, waiting = self._ledger, self._history, self.waiting
        if (
            order is not None
            and execution != "next_close"
            and order.borrow > -1.0
            and np.count_nonzero(order.weights)
            and (history.complete or history.tradable[(order.weights != 0.0) | (ledger.units != 0.0)].all())
        ):
            return order.weights, (1.0 + order.borrow) * ledger.wealth, order.forecast
        holdings, value = ledger.holdings, ledger.portfolio
        if execution == "next_open":
            if order is None and waiting is not None and history.listed[waiting.unpriced].any():
                order = waiting.order
            if order is not None:
                holdings = self.after(order)
                value = (1.0 + order.borrow) * ledger.wealth or float(np.abs(holdings).sum())
        return holdings / (value or 1.0), value, None

    def after(self, order: Order) -> Floats:
        """The holdings that an order will leave, before costs, if every listed asset can be traded."""
        ledger, priced = self._ledger, self._history.listed
        if order.stays is None:
            return ledger.targets(order.weights, order.borrow, priced, True)
        return ledger.targets(order.weights, order.borrow, priced & ~order.stays, False)

    def _fill_around_gaps(self, order: Order, prices: Floats, traded: Floats) -> tuple[float, float]:
        ledger = self._ledger
        unpriced = np.isnan(prices) & ((order.weights != 0.0) | (ledger.units != 0.0))
        if order.stays is not None:
            if ledger.holdings[order.stays].sum() >= ledger.wealth:
                self._log.note("Assets without a price tie up all the wealth, so nothing was traded.")
                return 0.0, 0.0
            prices, unpriced = np.where(order.stays, np.nan, prices), unpriced & ~order.stays
        if not unpriced.any():
            return ledger.fill(order.weights, order.borrow, prices, traded)
        self._tell(unpriced)
        weights = of_whole_account(order, ledger.holdings / ledger.wealth)
        done = ledger.fill_of_all(weights, order.borrow, prices, traded)
        targets = weights * (1.0 + order.borrow) * ledger.wealth
        if order.stays is not None:
            targets[order.stays] = ledger.holdings[order.stays]
        self.waiting = Waiting(order, ledger, targets, unpriced)
        return done

    def _resume(self, prices: Floats, traded: Floats) -> tuple[float, float]:
        waiting = self.waiting
        if waiting is None or (trades := waiting.trades(~np.isnan(prices), self._history.listed)) is None:
            return 0.0, 0.0
        if not waiting.unpriced.any():
            self.waiting = None
        wanted, trading = trades
        if not trading.any():
            return 0.0, 0.0
        return self._ledger.fill_to(wanted, np.where(trading, prices, np.nan), traded)

    def _tell(self, unpriced: Bools) -> None:
        history = self._history
        if (unlisted := unpriced & ~history.listed).any():
            if (new := unlisted & ~self._told).any():
                self._told |= new
                names = some([history.assets[asset] for asset in np.flatnonzero(new)])
                self._log.warn(
                    f"There is a weight for {names}, but no price, so it stays in cash until there is one. "
                    "To hold it throughout, choose dates on which it is listed."
                )
            unpriced = unpriced & ~unlisted
        for asset in np.flatnonzero(unpriced & (history.tradable | (self._ledger.units == 0.0))):
            lacks = "a close but no open" if history.tradable[asset] else "no price when its order was due"
            self._log.note(f"{history.assets[asset]} had {lacks}, so its trade waits.")
