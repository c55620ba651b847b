"""Match holdings to the data's assets, and value them at its prices."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass

from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.positions import words
from data_feeds.positions.holdings import Holding, Positions
from data_feeds.positions.matching import Matcher

PRICE_GAP = 1.25
"""A holding's worth at the data's price may differ from the file's by this factor without a warning."""


@dataclass(frozen=True)
class Book:
    """Holdings under the data's names, in the currency of its prices."""

    units: dict[str, float]
    """By asset, in the file's order. Negative is short."""
    values: dict[str, float]
    """Units times price."""
    cash: float
    """Negative if borrowed. It is 0 if the file lists none, and among weights it is what they leave over."""
    in_money: bool = True
    """False for weights without a wealth, which make a book that is worth 1."""
    left_out: tuple[Holding, ...] = ()
    """The holdings that could not be valued. They are no part of `wealth`, unless they are weights."""
    notes: tuple[str, ...] = ()
    """What was read and matched, the file's own notes included."""
    warnings: tuple[str, ...] = ()

    @property
    def wealth(self) -> float:
        return math.fsum([*self.values.values(), self.cash])


def value_positions(
    positions: Positions, prices: Mapping[str, float], *, wealth: float | None = None, partial: bool = False
) -> Book:
    """Value each holding at the price of the asset that it matches. Units win over a stated value.

    Parameters
    ----------
    positions
        What `read_positions` gave.
    prices
        The price of one unit of each asset in the data, or NaN if it has none.
    wealth
        The money that weights are fractions of. Default: 1. A file of units or values does not use it.
    partial
        Whether a holding that cannot be valued is left out with a warning. By default it is an error.

    Examples
    --------
    >>> from data_feeds.positions import read_positions
    >>> book = value_positions(read_positions({"units": {"brk.b": 2, "cash": 100}}), {"BRK-B": 400.0})
    >>> book.values, book.wealth
    ({'BRK-B': 800.0}, 900.0)
    """
    prices = {str(asset): float(price) for asset, price in prices.items()}
    matcher, scale = Matcher(prices), 1.0 if wealth is None else wealth
    units: dict[str, float] = {}
    values: dict[str, float] = {}
    missing: dict[Holding, str] = {}
    renamed, gaps = [], []
    for holding in positions.holdings:
        if not (holding.value or holding.weight if holding.units is None else holding.units):
            continue
        found = matcher.candidates(holding)
        if reason := _obstacle(holding, found, prices):
            missing[holding] = reason
            continue
        asset, price = found[0], prices[found[0]]
        if holding.units is not None and not (holding.kind and holding.value is not None):
            count, value = holding.units, holding.units * price
        else:
            value = holding.value if holding.value is not None else (holding.weight or 0) * scale
            count = value / price
        units[asset], values[asset] = units.get(asset, 0) + count, values.get(asset, 0) + value
        if asset != holding.asset:
            renamed.append(f"{holding.asset} as {asset}")
        if holding.value and not 1 / PRICE_GAP <= value / holding.value <= PRICE_GAP:
            gaps.append(f"{asset} ({value:,.2f} against {holding.value:,.2f})")
    notes, warnings = list(positions.notes), [*positions.warnings, *_currency_warnings(positions)]
    if missing and not (partial and values):
        raise InputError(_unmatched(positions.name, missing))
    if missing:
        warnings.append(f"{_unmatched(positions.name, missing)} Until then the figures leave them out.")
    if renamed:
        notes.append(f"matched {some(renamed, 12)}")
    if gaps:
        warnings.append(
            f"{positions.name}: the data's prices give other values than the file does for {some(gaps)}. "
            "Check that the date, the currency and any split are the same in both."
        )
    cash = positions.cash or 0.0
    if positions.in_weights:
        total = math.fsum(holding.weight or 0 for holding in positions.holdings)
        if positions.cash is not None and abs(total + cash - 1) > 0.005:
            raise InputError(
                f"{positions.name}: the weights and the cash add up to {total + cash:.1%}. Correct them, or "
                "delete the cash row to have the rest taken as cash."
            )
        if positions.cash is None and abs(total - 1) > 1e-9:
            notes.append(f"the weights add up to {total:.2%}, so cash is {1 - total:.2%}")
        cash = scale - math.fsum(values.values())
    in_money = wealth is not None or not positions.in_weights
    return Book(units, values, cash, in_money, tuple(missing), tuple(notes), tuple(warnings))


def _obstacle(holding: Holding, found: list[str], prices: Mapping[str, float]) -> str:
    """Why a holding cannot be valued, or nothing."""
    if holding.kind == "future":
        return "a future or CFD: give it as units of its underlying, and take their value from the cash"
    if len(found) > 1:
        return f"it may be {' or '.join(found)}"
    if found and holding.kind and holding.value is None and holding.weight is None:
        return f"{holding.kind}s need a value, since their quantity is not in shares"
    if found:
        return "" if 0 < prices[found[0]] < math.inf else "no price on that day"
    if holding.kind:
        return "an option" if holding.kind == "option" else "a bond"
    stem = holding.asset.upper().split(".")[0].split(":")[0]
    near = [asset for asset in prices if asset.upper().split(".")[0] == stem]
    near = near or difflib.get_close_matches(holding.asset.upper(), prices, 1, 0.75)
    return (
        f"is it {near[0]}?" if near else holding.other_names[-1] if holding.other_names else "not in the data"
    )


def _unmatched(name: str, missing: Mapping[Holding, str]) -> str:
    def told(holding: Holding) -> str:
        worth = "" if holding.value is None else f", worth {holding.value:,.2f}"
        return f"{holding.asset} ({missing[holding]}{worth})"

    text = f"{name}: the data has no prices for {', '.join(map(told, missing))}."
    if any(words.is_isin(holding.asset) for holding in missing):
        return (
            f"{text} An ISIN does not say which ticker it is. Add a column headed ticker to {name}, with "
            "each one's name in the data, or name the data's series by ISIN."
        )
    return f"{text} Add their prices, write their names as the data does, or delete their rows."


def _currency_warnings(positions: Positions) -> list[str]:
    named = [positions.currency, *(each.quoted_in or each.currency for each in positions.holdings)]
    named += [holding.currency for holding in positions.holdings]
    if len(several := words.currencies(named)) < 2:
        return []
    wanted = f"{positions.currency}, as the cash is" if positions.currency else "one currency"
    return [
        f"{positions.name} has amounts in {' and '.join(several)}, and nothing is converted. The figures are "
        f"right only if all the data's prices are in {wanted}. A scenario's `fx` converts a series."
    ]
