"""Fill a target around the assets that have no price, and later fill the part that had to wait."""

from dataclasses import dataclass, replace

import numpy as np

from backtester.engine.balance import DUST, Balance
from backtester.engine.execution.trades import Tariff
from backtester.engine.fills import VALUE, Fills
from backtester.engine.target import Target, long_changes
from backtester.ground.arrays import Bools, Floats


@dataclass(frozen=True)
class Waiting:
    """What is left of a target after a fill. Each trade is made at its asset's next price.

    A purchase keeps its sum of money, and a sale its share of the units. Purchases never leave less cash than
    the target asked for, so those that a waiting sale has to pay for wait with it.
    """

    target: Target
    unpriced: Bools
    """The assets whose next price is awaited."""
    unfunded: Bools
    """Those whose purchase awaits a sale."""
    wanted: Floats
    held: Floats
    """What each holding was worth when `wanted` was set."""
    cash: float
    """What the target asks for."""

    def resume(
        self, balance: Balance, prices: Floats, listed: Bools, tariff: Tariff
    ) -> tuple[Fills | None, "Waiting | None"]:
        """The trades that can be made at these prices, and what still waits after them."""
        holdings, priced = balance.holdings, ~np.isnan(prices)
        ended = self.unpriced & (priced | (~listed & (self.held != 0.0)))
        if not ended.any():
            return None, self
        trading = (ended | self.unfunded) & priced
        unpriced = (self.unpriced & ~ended) | (self.unfunded & ~priced & listed)
        kept = np.divide(self.wanted, self.held, out=np.zeros(len(priced)), where=self.held != 0.0)
        wanted = self.wanted + kept.clip(0.0, 1.0) * (holdings - self.held)
        changes = wanted - holdings
        purchases = np.where(trading, np.maximum(wanted - np.maximum(holdings, 0.0), 0.0), 0.0)
        to_come = _sales_to_come(holdings, wanted, unpriced, balance.wealth)
        lacking = changes[trading].sum() + changes[unpriced].sum() + to_come - (balance.cash - self.cash)
        cut = min(lacking / purchases.sum(), 1.0) if lacking > 0.0 and purchases.any() else 0.0
        now = np.where(trading, wanted - cut * purchases, 0.0)
        rest = replace(
            self,
            unpriced=unpriced,
            unfunded=(purchases > 0.0) & (cut > 0.0) & (to_come > 0.0),
            wanted=np.where(trading, wanted, self.wanted),
            held=np.where(trading, now, self.held),
        )
        fills = tariff.to_money(balance, now, np.where(trading, prices, np.nan), self.target.reason)
        return fills, rest if unpriced.any() else None

    def after_forced(self, fills: Fills) -> "Waiting":
        """The money from a sale that no target asked for is not there to be spent."""
        return replace(self, cash=self.cash - fills.table[VALUE, ~self.unpriced].sum())


def fill_around_gaps(
    target: Target, balance: Balance, prices: Floats, tariff: Tariff
) -> tuple[Fills, Waiting | None]:
    """The trades that can be made at these prices, and what has to wait."""
    holdings, stays = balance.holdings, target.stays
    unpriced = np.isnan(prices) & ((target.weights != 0.0) | (balance.units != 0.0))
    if stays is not None:
        prices = np.where(stays, np.nan, prices)
        unpriced &= ~stays
    priced = ~np.isnan(prices)
    free = balance.cash + float(holdings[priced].sum())
    if not unpriced.any():
        return tariff.to_target(balance, target, prices, free), None
    whole = replace(target, weights=target.weights_of_all(balance), stays=None)
    if holdings[~priced].any():
        now = np.where(priced, whole.holdings(balance, priced), 0.0)
        fills = replace(tariff.to_money(balance, now, prices, target.reason, free), borrow=target.borrow)
    else:
        fills = tariff.to_target(balance, whole, prices, free)
    held = holdings + fills.table[VALUE]
    wealth = balance.wealth - fills.cost
    wanted = whole.weights * (1.0 + target.borrow) * wealth
    if stays is not None:
        wanted[stays] = held[stays]
    unfunded = priced & (wanted != 0.0) & (_sales_to_come(held, wanted, unpriced, wealth) > 0.0)
    return fills, Waiting(target, unpriced, unfunded, wanted, held, wealth - wanted.sum())


def _sales_to_come(holdings: Floats, wanted: Floats, unpriced: Bools, wealth: float) -> float:
    """The money that the waiting sales will bring beyond what the waiting purchases need."""
    money = -float(long_changes(holdings, wanted)[unpriced].sum())
    return money if money > DUST * wealth else 0.0
