"""One account's open orders. The same arithmetic fills them and tells their owner what they will leave."""

from dataclasses import replace

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.books import SMALL_LOAN
from backtester.engine.by_asset import by_asset
from backtester.engine.costs import Costs
from backtester.engine.events import EventLog
from backtester.engine.execution.impact import Impact, Liquidity
from backtester.engine.execution.lots import Lots
from backtester.engine.execution.trades import Tariff
from backtester.engine.execution.waiting import Waiting, fill_around_gaps
from backtester.engine.fills import UNITS, VALUE, Fills, Reason
from backtester.engine.target import Target
from backtester.engine.terms import Terms
from backtester.ground.arrays import Bools, Floats
from backtester.ground.wording import some
from backtester.models.forecast import RiskForecast
from backtester.models.history import History


class Desk:
    """An order is open until it is filled, or a newer one replaces it."""

    def __init__(self, terms: Terms, history: History, log: EventLog, liquidity: Liquidity | None) -> None:
        self._history = history
        self._log = log
        self._execution = terms.execution
        self._spreads = by_asset("cost_bps", terms.cost_bps, history.assets) / 10_000
        self._tariff = Tariff(self._spreads)
        self._impact = Impact(terms.impact, liquidity, history, log) if terms.impact and liquidity else None
        self._told = np.zeros(len(history.assets), bool)
        self._pending: Target | None = None
        """The order that is due at the next prices."""
        self._units: Floats | None = None
        """What is left of it, if it was given in lots."""
        self._waiting: Waiting | None = None

    @property
    def unfinished(self) -> Target | None:
        """The target of the open orders, if there are any."""
        return self._pending if self._waiting is None else self._pending or self._waiting.target

    def costs(self, wealth: float) -> Costs:
        """Of an order that is given today."""
        impact = None if self._impact is None else self._impact.today() * np.sqrt(wealth)
        return Costs(self._spreads.copy(), impact)

    def place(self, target: Target, balance: Balance, lots: Lots | None) -> None:
        """Give an order. It is priced as of today, whenever it is filled."""
        if self._impact is not None:
            self._tariff = Tariff(self._spreads, self._impact.price_order())
        self._pending = target
        self._units = self._waiting = None
        if lots is not None and self._execution != "close":
            # Its owner takes it to a broker tonight, so the lots cannot depend on tomorrow's prices.
            prices = self._last_prices()
            fills = self._fill_around_gaps(target, balance, prices)
            units = np.zeros(len(prices)) if fills is None else fills.table[UNITS]
            self._units = lots.rounded(units, prices)
            self._check_funding(target, balance, np.nan_to_num(self._units * prices))

    def fill(self, balance: Balance, prices: Floats, lots: Lots | None) -> Fills | None:
        """Fill the open orders, as far as these prices allow."""
        target, history = self._pending, self._history
        if balance.wealth <= 0.0:
            return None
        fills: Fills | None
        if self._units is not None:
            fills = self._fill_units(balance, prices)
        else:
            self._pending = None
            if target is None:
                fills = self._resume(balance, prices)
            elif history.complete and target.stays is None and self._execution != "next_open":
                fills = self._tariff.to_target(balance, target, prices, balance.wealth)
            else:
                fills = self._fill_around_gaps(target, balance, prices)
            if lots is not None and fills is not None:
                units = lots.rounded(fills.table[UNITS], prices)
                fills = self._tariff.of_units(balance, units, prices, fills.reason, fills.borrow)
                if target is not None:
                    self._check_funding(target, balance, fills.table[VALUE])
        if self._impact is not None and fills is not None:
            self._impact.check(fills.table[VALUE])
        return fills

    def planned(self, balance: Balance) -> Floats | None:
        """The units that an order for a later bar will leave, if it is filled at the latest closes."""
        if self._execution == "close" or balance.wealth <= 0.0:
            return None
        return self._after_orders(balance)

    def unsold(self, balance: Balance) -> float:
        """The money that the open orders have yet to take out of the holdings."""
        if (units := self._after_orders(balance)) is None:
            return 0.0
        return float(np.nansum((np.abs(balance.units) - np.abs(units)).clip(0.0) * self._last_prices()))

    def in_proportion(self, balance: Balance) -> Target | None:
        """The target that keeps every exposure, with the open orders, when money is paid in or out."""
        waiting, listed = self._waiting, self._history.listed
        if (target := self._pending) is None and waiting is not None and listed[waiting.unpriced].any():
            target = waiting.target
        if target is not None:
            return replace(target, forecast=None)
        # A wait for a listing may last for years, in which the other holdings have drifted.
        holdings = (
            balance.holdings
            if waiting is None
            else np.where(waiting.unpriced, waiting.wanted, balance.holdings)
        )
        if balance.wealth <= 0.0 or not holdings.any():
            return None
        borrow = balance.loan / balance.wealth if balance.loan > -0.999 * balance.wealth else 0.0
        return Target(holdings / ((1.0 + borrow) * balance.wealth), borrow)

    def next_bar(self, target: Target | None, balance: Balance) -> tuple[Floats, float, RiskForecast | None]:
        """The weights that will be held over the next bar, and the value of which they are shares.

        The third is the forecast of today's `target`, if they are its weights.
        """
        history = self._history
        if (
            target is not None
            and self._execution != "next_close"
            and target.borrow > -1.0
            and np.count_nonzero(target.weights)
            and (history.complete or history.tradable[(target.weights != 0.0) | (balance.units != 0.0)].all())
        ):
            return target.weights, (1.0 + target.borrow) * balance.wealth, target.forecast
        holdings, value = balance.holdings, balance.portfolio
        if self._execution == "next_open":
            coming, waiting = self._pending, self._waiting
            if coming is None and waiting is not None and history.listed[waiting.unpriced].any():
                coming = waiting.target
            if coming is not None:
                holdings = coming.holdings(balance, history.listed)
                if self._units is not None:
                    holdings = np.nan_to_num((balance.units + self._units) * history.prices[-1])
                value = (1.0 + coming.borrow) * balance.wealth or float(np.abs(holdings).sum())
        return holdings / (value or 1.0), value, None

    def keep_as_cash(self, balance: Balance, lots: Lots) -> Fills:
        """Adjusted prices reinvest a whole dividend, and an owner only whole lots of it. Sell the rest."""
        prices = self._history.prices[-2]
        sold = lots.not_reinvested(balance.units, prices)
        if self._units is not None:
            self._units = self._units + sold - lots.not_reinvested(balance.units + self._units, prices)
        return Fills.free(-sold, prices, Reason.POSITIONS)

    def after_forced(self, fills: Fills) -> None:
        """The books have closed these holdings, whatever was ordered."""
        if self._units is not None:
            self._units = np.where(fills.table[UNITS] != 0.0, 0.0, self._units)
        if self._waiting is not None:
            self._waiting = self._waiting.after_forced(fills)

    def cancel(self) -> None:
        self._pending = self._units = self._waiting = None

    def restore(self, balance: Balance, planned: Floats | None) -> None:
        """Keep to what a journal says of the order that was open at the end of a day."""
        if planned is None:
            self._pending = self._units = None
        elif self._units is not None:
            self._units = planned - balance.units

    def _last_prices(self) -> Floats:
        return np.where(self._history.listed, self._history.prices[-1], np.nan)

    def _after_orders(self, balance: Balance) -> Floats | None:
        prices, fills = self._last_prices(), None
        if self._units is not None:
            return balance.units + self._units
        if self._pending is not None:
            fills, _ = fill_around_gaps(self._pending, balance, prices, self._tariff)
        elif self._waiting is not None:
            fills, _ = self._waiting.resume(balance, prices, self._history.listed, self._tariff)
        return None if fills is None else balance.units + fills.table[UNITS]

    def _fill_units(self, balance: Balance, prices: Floats) -> Fills:
        target, units = self._pending, self._units
        assert target is not None and units is not None
        now = np.where(prices > 0.0, units, 0.0)
        self._units = np.where(self._history.listed, units - now, 0.0)
        if not self._units.any():
            self._pending = self._units = None
        return self._tariff.of_units(balance, now, prices, target.reason, target.borrow)

    def _fill_around_gaps(self, target: Target, balance: Balance, prices: Floats) -> Fills | None:
        if target.stays is not None and balance.holdings[target.stays].sum() >= balance.wealth:
            self._log.note("Assets without a price tie up all the wealth, so nothing was traded.")
            return None
        fills, self._waiting = fill_around_gaps(target, balance, prices, self._tariff)
        if self._waiting is not None:
            self._tell(self._waiting.unpriced, balance)
        return fills

    def _resume(self, balance: Balance, prices: Floats) -> Fills | None:
        if self._waiting is None:
            return None
        fills, self._waiting = self._waiting.resume(balance, prices, self._history.listed, self._tariff)
        return fills

    def _tell(self, unpriced: Bools, balance: Balance) -> None:
        history = self._history
        unlisted = unpriced & ~history.listed
        if (new := unlisted & ~self._told).any():
            self._told |= new
            names = some([history.assets[asset] for asset in np.flatnonzero(new)])
            self._log.warn(
                f"There is a weight for {names}, but no price, so it stays in cash until there is one. "
                "To hold it throughout, choose dates on which it is listed."
            )
        for asset in np.flatnonzero(unpriced & ~unlisted & (history.tradable | (balance.units == 0.0))):
            lacks = "a close but no open" if history.tradable[asset] else "no price when its order was due"
            self._log.note(f"{history.assets[asset]} had {lacks}, so its trade waits.")

    def _check_funding(self, target: Target, balance: Balance, trades: Floats) -> None:
        """Each trade is rounded by itself, so the sales may no longer pay for the purchases."""
        cash = balance.cash - trades.sum()
        borrows = target.weights.sum() * (1.0 + target.borrow) > 1.0 + 1e-9
        spends = trades.max() > 0.0 or target.reason is Reason.DEPOSIT
        if cash < -SMALL_LOAN * balance.wealth and spends and not borrows:
            self._log.warn(
                f"The rounded orders leave cash at {cash:,.2f}, though the strategy does not borrow. "
                "Buy less or sell more, and give --positions, or lower lot_size or min_order."
            )
