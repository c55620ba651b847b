"""Units and cash: marking to market, interest, and fills that pay their own costs."""

import numpy as np

from backtester.engine.costs import Costs
from backtester.ground.arrays import Bools, Floats
from backtester.models.compiled import kernel

# A trade or a cash balance below this share of wealth is rounding error.
DUST = 1e-13


class Ledger:
    """One account's books. A price is NaN where there is none, and that holding then keeps its value."""

    def __init__(self, wealth: float, cost_rates: Floats) -> None:
        self.cost_rates = cost_rates
        self.impact_slopes: Floats = np.zeros(0)
        """Trading money `x` also costs `impact_slopes * |x| ** 1.5`. Empty without market impact."""
        self.impact_paid = 0.0
        """The part of the costs that was impact, until the account clears it."""
        self.units = np.zeros(len(cost_rates))
        self.holdings = np.zeros(len(cost_rates))
        """Each position's value at the last price seen. It is always updated in place."""
        self.cash = wealth
        self.wealth = wealth
        self.loan = 0.0
        """The money behind the last decision's `borrow`, with its interest. It is part of `cash`."""

    @property
    def portfolio(self) -> float:
        """The value of the risky portfolio, of which `weights` are fractions."""
        value = self.wealth + self.loan
        return value if value > DUST * self.wealth else float(np.abs(self.holdings).sum())

    def accrue(self, lend: float, borrow: float, short_fee: float) -> float:
        """Book one bar's interest, less the fee on shorts, and return it."""
        interest = self.cash * (lend if self.cash > 0 else borrow)
        if short_fee:
            interest += short_fee * float(self.holdings[self.holdings < 0].sum())
        self.loan *= 1.0 + (borrow if self.loan > 0 else lend)
        self.cash += interest
        self.wealth += interest
        return interest

    def mark(self, prices: Floats) -> float:
        """Value the holdings at new prices, and return what they gained."""
        gain, value = _mark(self.units, self.holdings, prices)
        self.wealth = self.cash + value
        return gain

    def fill(self, weights: Floats, borrow: float, prices: Floats, traded: Floats) -> tuple[float, float]:
        """Trade to the weights, add the money traded to `traded`, and return the cost and the sum traded."""
        rates = self.cost_rates, self.impact_slopes
        self.cash, cost, impact, volume = _fill(
            self.units, self.holdings, self.cash, weights, 1.0 + borrow, prices, *rates, traded
        )
        self.impact_paid += impact
        self.wealth -= cost
        self.loan = borrow * self.wealth
        return cost, volume

    def targets(self, weights: Floats, borrow: float, priced: Bools, of_all: bool) -> Floats:
        """The holdings that a fill will leave, before its costs, if only the `priced` assets can be traded.

        Weights are shares of the wealth that the others do not tie up or, if `of_all`, of all the wealth.
        Then the priced assets give way to whatever the others hold beyond their own weights.
        """
        frozen, exposures = np.where(priced, 0.0, self.holdings), weights * (1.0 + borrow)
        base = self.wealth if of_all else self.wealth - frozen.sum()
        if base <= 0.0:
            return self.holdings.copy()
        wanted = np.where(priced, exposures * base, 0.0)
        excess = -long_changes(frozen, exposures * base)[~priced].sum()
        if of_all and excess > DUST * base and wanted.sum() > 0.0:
            wanted *= max(1.0 - excess / wanted.sum(), 0.0)
        return wanted + frozen

    def fill_of_all(
        self, weights: Floats, borrow: float, prices: Floats, traded: Floats
    ) -> tuple[float, float]:
        """`fill`, for weights that are shares of all the wealth even when some of it cannot be traded."""
        priced = ~np.isnan(prices)
        if not self.holdings[~priced].any():
            return self.fill(weights, borrow, prices, traded)
        wanted = np.where(priced, self.targets(weights, borrow, priced, True), 0.0)
        done = self.fill_to(wanted, prices, traded, self.wealth - self.holdings[~priced].sum())
        self.loan = borrow * self.wealth
        return done

    def fill_to(
        self, wanted: Floats, prices: Floats, traded: Floats, base: float = 0.0
    ) -> tuple[float, float]:
        """Trade the assets that have a price to `wanted` holdings, in money, and leave the loan as it is.

        The costs shrink the holdings in proportion: they come out of their gross sum, or of `base` if more.
        """
        loan, free = self.loan, self.cash + self.holdings[~np.isnan(prices)].sum()
        base = max(base, np.abs(wanted).sum(), DUST * self.wealth)
        self.cash += base - free
        done = self.fill(wanted / base, 0.0, prices, traded)
        self.cash -= base - free
        self.loan = loan
        return done

    def trade_units(self, units: Floats, prices: Floats, traded: Floats) -> tuple[float, float]:
        """Buy exactly these units, with the costs paid from cash. Return the cost and the sum traded."""
        trading = units != 0.0
        money = np.where(trading, units * prices, 0.0)
        spread, impact = Costs(
            self.cost_rates, self.impact_slopes if len(self.impact_slopes) else None
        ).split(money)
        cost = spread + impact
        self.impact_paid += impact
        self.units += units
        self.units[np.abs(self.units) < 1e-12 * np.abs(units)] = 0.0
        self.holdings[trading] = (self.units * prices)[trading]
        traded += money
        self.cash -= float(money.sum()) + cost
        self.wealth -= cost
        return cost, float(np.abs(money).sum())

    def close_out(self, which: Bools, final_return: float) -> tuple[Floats, float]:
        """Turn holdings into cash, free of costs. Return the money received for each, and the gain."""
        proceeds = np.where(which, self.holdings * (1.0 + final_return), 0.0)
        gain = float(self.holdings[which].sum()) * final_return
        self.units[which] = self.holdings[which] = 0.0
        self.cash += float(proceeds.sum())
        self.wealth += gain
        return proceeds, gain

    def reopen(self, asset: int, units: float, price: float, paid: float) -> None:
        """Undo `close_out` for one asset: give back its units, now at `price`, for the money `paid`."""
        self.units[asset], self.holdings[asset] = units, units * price
        self.cash -= paid
        self.wealth += units * price - paid

    def books(self) -> Floats:
        """The whole state: cash, loan and wealth, then the units, then the holdings."""
        return np.concatenate([[self.cash, self.loan, self.wealth], self.units, self.holdings])

    def restore(self, books: Floats) -> None:
        self.cash, self.loan, self.wealth = books[:3].tolist()
        self.units[:], self.holdings[:] = books[3:].reshape(2, -1)


def long_changes(holdings: Floats, targets: Floats) -> Floats:
    """The trades that lead to the targets, without any new short: no purchase waits for its proceeds."""
    return np.maximum(targets, np.minimum(holdings, 0.0)) - holdings


@kernel(allocates=False, vectorise=False)
def _mark(units: Floats, holdings: Floats, prices: Floats) -> tuple[float, float]:
    gain = value = 0.0
    for asset in range(len(units)):
        if not np.isnan(prices[asset]):
            worth = units[asset] * prices[asset]
            gain += worth - holdings[asset]
            holdings[asset] = worth
        value += holdings[asset]
    return gain, value


@kernel(allocates=False, vectorise=False)
def _fill(
    units: Floats,
    holdings: Floats,
    cash: float,
    weights: Floats,
    leverage: float,
    prices: Floats,
    cost_rates: Floats,
    impact_slopes: Floats,
    traded: Floats,
) -> tuple[float, float, float, float]:
    """Return the cash, the cost, the part of it that is impact, and the sum traded, as in `Costs`."""
    free = cash
    for asset in range(len(units)):
        if not np.isnan(prices[asset]):
            free += holdings[asset]
    if free <= 0.0:
        return cash, 0.0, 0.0, 0.0

    # The wealth left after costs solves left + costs(left) = free. That is convex, so Newton's method
    # from above never overshoots. Without impact it is exact once no trade changes its direction.
    left, has_impact = free, len(impact_slopes) > 0
    for _ in range(len(units) + (60 if has_impact else 2)):
        excess, slope = left - free, 1.0
        for asset in range(len(units)):
            if not np.isnan(prices[asset]):
                exposure = weights[asset] * leverage
                trade = exposure * left - holdings[asset]
                moved = impact_slopes[asset] * np.sqrt(abs(trade)) if has_impact else 0.0
                excess += (cost_rates[asset] + moved) * abs(trade)
                slope += (cost_rates[asset] + 1.5 * moved) * (exposure if trade > 0.0 else -exposure)
        if excess <= (4e-16 if has_impact else 1e-16) * free:
            break
        left = max(left - excess / slope, 0.0) if slope > 0.0 else 0.0

    cost = impact = volume = 0.0
    for asset in range(len(units)):
        target = weights[asset] * leverage * left
        trade = target - holdings[asset]
        if not np.isnan(prices[asset]) and (abs(trade) > DUST * free or target == 0.0):
            units[asset], holdings[asset] = target / prices[asset], target
            traded[asset] += trade
            cash -= trade
            cost += cost_rates[asset] * abs(trade)
            if has_impact:
                impact += impact_slopes[asset] * abs(trade) ** 1.5
            volume += abs(trade)
    cash -= cost + impact
    return (cash if abs(cash) > DUST * free else 0.0), cost + impact, impact, volume
