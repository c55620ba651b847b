"""What a source's rescaling of its past means for real shares: a split, a cash dividend, or both."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.execution.lots import Lots
from backtester.ground.arrays import Floats
from backtester.runs.scenario.entries import within
from backtester.runs.scenario.loading import LiveSettings

# In a simple ratio the smaller number is at most this, as in 5 for 4.
SIMPLE = 4
# A dividend up to this size may have been paid beside a split of n for 1 or 1 for n, between two looks.
DIVIDEND_BESIDE = 1.03
# No cash dividend raises the past prices, and a vendor's second thoughts about one do so only a little.
LEAST_DIVIDEND = 0.95


class Rescaling(NamedTuple):
    day: int
    """The number of the first bar that was taken on the new scale."""
    column: int
    factor: float
    """The former prices over the present ones."""
    split: float
    """The part of that factor which multiplies real shares. The rest is a cash dividend."""


def split_in(factor: float, tolerance: float, named: float) -> float:
    """The new shares for each old one. `named` is the product of the splits that the source reports."""
    if named != 1.0 and 1.0 - tolerance < factor / named < 1.0 + 1.0 / SIMPLE:
        return named
    grown = max(factor, 1.0 / factor)
    simple = float(Fraction(grown).limit_denominator(SIMPLE))
    whole = float(round(grown))
    for ratio, most in (simple, 1.0), (whole, DIVIDEND_BESIDE):
        split = ratio if factor > 1.0 else 1.0 / ratio
        if ratio != 1.0 and 1.0 - tolerance < factor / split < most + tolerance:
            return split
    return factor if factor < LEAST_DIVIDEND else 1.0


def in_words(name: str, factor: float, split: float) -> str:
    """What was assumed, and how to correct it."""
    parts, effects = [], []
    if split != 1.0:
        ratio = Fraction(split).limit_denominator(10_000)
        parts.append(f"a split of {ratio.numerator} for {ratio.denominator}")
        effects.append(f"your shares are multiplied by {split:.6g}")
    if factor != split:
        parts.append(f"a cash dividend of {1 - split / factor:.2%}")
        effects.append("the next orders reinvest the cash")
    return (
        f"The source rescaled {name}'s history by {1 / factor:.6g}. That is taken for {' and '.join(parts)}, "
        f"so {' and '.join(effects)}. If your broker shows otherwise, give --positions."
    )


class LotsByDay:
    """`lot_size` is in real shares. Each rescaling changes how many of the account's units make one."""

    def __init__(
        self, live: LiveSettings, assets: Sequence[str], scale: Floats, rescalings: Sequence[Rescaling] = ()
    ) -> None:
        """`scale` is the present one: so many shares make one of the account's units."""
        self.in_shares: Lots | None = None
        if live.lot_size or live.min_order:
            with within("[live]"):
                self.in_shares = Lots(by_asset("lot_size", live.lot_size or 0.0, assets), live.min_order)
        self._scale = scale[: len(assets)]
        own = [each for each in rescalings if each.column < len(assets)]
        self._days, self._columns, self._factors, self._splits = np.reshape(own, (-1, 4)).T

    def on(self, day: int) -> Lots | None:
        """In the account's units, on the bar of that number."""
        if self.in_shares is None:
            return None
        scale = self._scale / self._product(self._days > day, self._factors)
        dividends = self._product(self._days == day, self._factors / self._splits)
        paid = dividends if (dividends != 1.0).any() else None
        return Lots(self.in_shares.size / scale, self.in_shares.min_order, paid)

    def _product(self, chosen: np.ndarray, factors: Floats) -> Floats:
        product = np.ones(len(self._scale))
        np.multiply.at(product, self._columns[chosen].astype(int), factors[chosen])
        return product
