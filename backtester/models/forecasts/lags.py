"""What a simulation of independent days with a known mean leaves out.

Tokyo closes before New York, so its next day follows New York's move. A book of both has returns that
depend on the day before, and so more risk over ten days than its days suggest, or less if it is hedged.
And over months the error of the mean matters as much as the volatility. docs/risk.md has the formulas.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.ground.arrays import Floats

LAG_DAYS, FEWEST_LAG_DAYS = 1000, 50
# A lagged covariance within so many standard errors of zero is taken for chance.
CHANCE = 1.0
# What an autocorrelation of -0.5, the least that one lag can give, leaves of ten days' variance.
LEAST_RATIO = 0.1
# A path that ruins one asset, or multiplies it by more than this, says nothing more of the others.
_WIDEST = math.log(100.0)


class Lag(NamedTuple):
    """What a book's past shocks say of its horizons."""

    autocorrelations: tuple[float, ...] = ()
    mean_error: float = 0.0
    """The standard error of one bar's mean."""

    @classmethod
    def of(cls, shocks: Floats) -> "Lag":
        centred = shocks - shocks.sum() / len(shocks)
        error = math.sqrt(centred @ centred) / len(shocks)
        recent = _recent(shocks)
        if len(recent) < FEWEST_LAG_DAYS or not (squares := float(recent @ recent)):
            return cls((), error)
        first, second = (recent[lag:] * recent[:-lag] for lag in (1, 2))
        # A market that is shut for a day catches up two days late. That counts as far as the first lag does.
        share = float(_beyond_chance(first)) / squares
        return cls((share * float(first.sum()), share * float(second.sum())), error)

    def stretch(self, horizon: int) -> float:
        """The deviation of so many bars' sum, over that of independent bars."""
        lagged = sum(max(1.0 - lag / horizon, 0.0) * rho for lag, rho in enumerate(self.autocorrelations, 1))
        return math.sqrt(max(1.0 + 2.0 * lagged, LEAST_RATIO))


def slopes_on_book(shocks: Floats, weights: Floats, horizon: int) -> Floats:
    """Each asset's regression on the book, over so many bars. `shocks` are days by assets."""
    recent = _recent(shocks)
    book = recent @ weights
    with_book = book @ recent
    if not (variance := float(with_book @ weights)) > 0.0:
        return weights / (weights @ weights or 1.0)
    if len(recent) >= FEWEST_LAG_DAYS:
        products = recent[1:] * book[:-1, np.newaxis] + recent[:-1] * book[1:, np.newaxis]
        lagged = _beyond_chance(products) * products.sum(axis=0)
        longer = with_book + (1.0 - 1.0 / horizon) * lagged
        if longer @ weights > LEAST_RATIO * variance:
            with_book = longer
    return with_book / (with_book @ weights)


def corrected(returns: Floats, shocks: Floats, weights: Floats, horizon: int, normal: Floats) -> Floats:
    """Paths by assets of simple returns, with a book's lags and the error of its mean.

    Only the part of each return that moves with the book changes. `normal` has a draw for each path.
    """
    lag = Lag.of(shocks @ weights)
    own, longer = (slopes_on_book(shocks, weights, bars) for bars in (1, horizon))
    growth = 1.0 + returns
    book = np.log(growth.clip(math.exp(-_WIDEST), math.exp(_WIDEST))) @ weights
    change = np.outer(book - book.mean(), lag.stretch(horizon) * longer - own)
    change += np.outer(horizon * lag.mean_error * normal, longer)
    growth *= np.exp(change.clip(-2 * _WIDEST, 2 * _WIDEST, out=change), out=change)
    return growth - 1.0


def _recent(shocks: Floats) -> Floats:
    return shocks[-LAG_DAYS:] - shocks[-LAG_DAYS:].mean(axis=0)


def _beyond_chance(products: Floats) -> Floats:
    """The share of each column's sum that counts: none if chance explains it, and nearly all if it cannot."""
    total = products.sum(axis=0)
    noise = CHANCE**2 * (products * products).sum(axis=0)
    return np.maximum(1.0 - noise / np.maximum(total * total, 1e-300), 0.0)
