"""Work out the fills that take a balance to a target. Nothing here changes any state."""

import numpy as np

from backtester.engine.balance import DUST, Balance
from backtester.engine.fills import COST, PRICE, UNITS, VALUE, Fills, Reason
from backtester.engine.target import Target
from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel


class Tariff:
    """What an order's trades cost, as in `Costs` but in money. An asset whose price is NaN is not traded."""

    def __init__(self, spreads: Floats, slopes: Floats | None = None) -> None:
        """Trading money `x` costs `spreads * |x| + slopes * |x| ** 1.5`."""
        self._spreads = spreads
        self._slopes = np.zeros(0) if slopes is None else slopes
        self._shape = 4, len(spreads)

    def to_target(self, balance: Balance, target: Target, prices: Floats, base: float) -> Fills:
        """Its weights are shares of `base`, less what these trades cost."""
        table = np.zeros(self._shape)
        cost, impact, volume = _trades(
            table,
            balance.units,
            balance.holdings,
            target.weights,
            1.0 + target.borrow,
            base,
            prices,
            self._spreads,
            self._slopes,
        )
        return Fills(table, target.reason, cost, impact, volume, target.borrow)

    def to_money(
        self, balance: Balance, wanted: Floats, prices: Floats, reason: Reason, base: float = 0.0
    ) -> Fills:
        """Costs shrink what is `wanted` in proportion. They come out of its gross sum, or a larger `base`."""
        base = max(base, float(np.abs(wanted).sum()), DUST * balance.wealth)
        fills = self.to_target(balance, Target(wanted / base, 0.0, reason=reason), prices, base)
        return Fills(fills.table, reason, fills.cost, fills.impact, fills.volume)

    def of_units(
        self, balance: Balance, units: Floats, prices: Floats, reason: Reason, borrow: float | None
    ) -> Fills:
        """Exactly these units, with the costs paid from cash."""
        closing = np.abs(balance.units + units) < 1e-12 * np.abs(units)
        table = Fills.free(np.where(closing, -balance.units, units), prices, reason).table
        sizes = np.abs(table[VALUE])
        impact = self._slopes * sizes**1.5 if len(self._slopes) else np.zeros(len(sizes))
        table[COST] = self._spreads * sizes + impact
        return Fills(table, reason, float(table[COST].sum()), float(impact.sum()), float(sizes.sum()), borrow)


@kernel(allocates=False)
def _trades(
    table: Floats,
    units: Floats,
    holdings: Floats,
    weights: Floats,
    leverage: float,
    base: float,
    prices: Floats,
    spreads: Floats,
    slopes: Floats,
) -> tuple[float, float, float]:
    """Write the `table`, and return the cost, the part of it that is impact, and the sum traded."""
    if base <= 0.0:
        return 0.0, 0.0, 0.0

    # What is left after costs solves left + costs(left) = base. That is convex, so Newton's method
    # from above never overshoots. Without impact it is exact once no trade changes its direction.
    left = base
    has_impact = len(slopes) > 0
    for _ in range(len(units) + (60 if has_impact else 2)):
        excess = left - base
        slope = 1.0
        for asset in range(len(units)):
            if not np.isnan(prices[asset]):
                exposure = weights[asset] * leverage
                trade = exposure * left - holdings[asset]
                moved = slopes[asset] * np.sqrt(abs(trade)) if has_impact else 0.0
                excess += (spreads[asset] + moved) * abs(trade)
                slope += (spreads[asset] + 1.5 * moved) * (exposure if trade > 0.0 else -exposure)
        if excess <= (4e-16 if has_impact else 1e-16) * base:
            break
        left = max(left - excess / slope, 0.0) if slope > 0.0 else 0.0

    cost = impact = volume = 0.0
    for asset in range(len(units)):
        wanted = weights[asset] * leverage * left
        trade = wanted - holdings[asset]
        if not np.isnan(prices[asset]) and (abs(trade) > DUST * base or (wanted == 0.0 and trade != 0.0)):
            moved = slopes[asset] * abs(trade) ** 1.5 if has_impact else 0.0
            table[UNITS, asset] = wanted / prices[asset] - units[asset]
            table[PRICE, asset] = prices[asset]
            table[VALUE, asset] = trade
            table[COST, asset] = spreads[asset] * abs(trade) + moved
            cost += table[COST, asset]
            impact += moved
            volume += abs(trade)
    return cost, impact, volume
