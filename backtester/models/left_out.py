"""The risk of holdings that a model is not fitted to, because they are too young or too small.

Each is its regression on the rest of the book, plus an error of its own, both from the returns that it has.
That shapes a forecast, and never an outcome.
"""

import math

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.forecast import PortfolioForecast, Portfolios, WrappedPortfolios, deviation_of
from backtester.models.forecasts.normal import NormalForecast
from backtester.models.sessions import Sessions
from backtester.models.stand_ins import FEWEST_GOOD_DAYS

MOST_LEFT_OUT = 0.25
"""With more than this share of the gross weight left out, there is no forecast."""

# Holdings under this share of the largest are too small to fit, while together they are under the second.
TINY, ALL_TINY = 0.005, 0.01
DAYS = 250


def can_stand_in(weights: Floats, usable: Bools) -> bool:
    sizes = np.abs(weights)
    return bool(sizes[~usable].sum() <= MOST_LEFT_OUT * sizes.sum())


def too_small(weights: Floats) -> Bools:
    """The holdings that must not decide which days are fitted, nor move the others' joint fit."""
    sizes = np.abs(weights)
    order = np.argsort(sizes, kind="stable")
    beyond = sizes[order][np.cumsum(sizes[order]) > ALL_TINY * sizes.sum()]
    return (sizes > 0.0) & (sizes < min(TINY * sizes.max(), beyond.min(initial=math.inf)))


class LeftOut:
    """Those of a book's holdings that are not `usable`, as of today."""

    def __init__(self, sessions: Sessions, weights: Floats, usable: Bools) -> None:
        from scipy import special

        self.known = np.where(usable, weights, 0.0)
        self.assets = np.flatnonzero(~usable & (weights != 0.0))
        self._weights = weights[self.assets]
        history = sessions.history
        returns = history.returns[:, self.assets]
        own = sessions.traded(1, history.day + 1)[:, self.assets] & ~np.isnan(returns)
        own &= np.cumsum(own[::-1], axis=0)[::-1] <= DAYS
        days = np.flatnonzero(own.any(axis=1))
        book = np.nan_to_num(history.returns[days]) @ self.known
        # Until its returns can tell, a holding moves with the book, and has all of its own moves besides.
        self._slopes = np.sign(self._weights) / np.abs(self.known).sum()
        self._errors = np.zeros((len(days), len(self.assets)))
        for column, (has, moves) in enumerate(zip(own[days].T, returns[days].T, strict=True)):
            errors, count = moves[has], int(has.sum())
            if count >= FEWEST_GOOD_DAYS:
                errors = errors - errors.mean()
                rest = book[has] - book[has].mean()
                self._slopes[column] = _slope(errors, rest)
                errors -= self._slopes[column] * rest
            # A deviation from few days is itself uncertain, which widens the tail as in Student's t.
            widening = special.stdtrit(count + 2, 0.99) / special.ndtri(0.99)
            self._errors[has, column] = errors * widening / math.sqrt(count or 1)
        self._along = 1.0 + float(self._weights @ self._slopes)
        self._own = self._errors @ self._weights

    def around(self, known: PortfolioForecast, bars: int = 1) -> PortfolioForecast:
        """The whole book's forecast, from that of the `known` weights."""
        own = bars * float(self._own @ self._own)
        if not (deviation := deviation_of(known)) > 1e-9 * math.sqrt(own):
            return NormalForecast([known.mean], [[own]]).of(np.ones(1))
        factor = math.sqrt(self._along**2 + own / deviation**2)
        return PortfolioForecast(_Widened(known.portfolios, factor), known.row, known.doubt)

    def shares(self, known: PortfolioForecast) -> Floats:
        """Each one's share of the book's variance over one bar."""
        variance = deviation_of(known) ** 2
        parts = self._weights * (self._along * variance * self._slopes + self._own @ self._errors)
        return parts / (self._along**2 * variance + self._own @ self._own or 1.0)

    def added_to(self, returns: Floats, bars: int, rng: np.random.Generator) -> Floats:
        """Paths by assets, with returns for these holdings too."""
        root = np.linalg.qr(self._errors, mode="r") if len(self._errors) else self._errors
        book, whole = returns @ self.known, returns.copy()
        errors = rng.standard_normal((len(returns), len(root))) @ root
        moves = np.outer(book - book.mean(), self._slopes) + math.sqrt(bars) * errors
        whole[:, self.assets] = np.maximum(moves, -1.0)
        return whole


def _slope(own: Floats, rest: Floats) -> float:
    """A rest that hardly moves, as a bill, would give a wild slope by chance."""
    if not (variance := float(rest @ rest)) > 1e-18 * len(rest):
        return 0.0
    covariance = float(own @ rest)
    beyond_chance = 1.0 - variance * float(own @ own) / len(own) / max(covariance**2, 1e-300)
    return covariance / variance * max(beyond_chance, 0.0)


class _Widened(WrappedPortfolios):
    """Stretched about the mean, in simple returns."""

    def __init__(self, inner: Portfolios, factor: float) -> None:
        super().__init__(inner)
        self.log_returns = False
        self._factor = factor
        if isinstance(inner, WrappedPortfolios):
            self.own = _Widened(inner.own, factor)

    @property
    def std(self) -> Floats:  # type: ignore[override]
        return self._factor * self._inner.std

    @property
    def scale(self) -> Floats:
        return self._factor * self._inner.scale

    def quantile(self, probability: float) -> Floats:
        return self.mean - self._factor * (self._inner.var(round(1.0 - probability, 12)) + self.mean)

    def tail_mean(self, probability: float) -> Floats:
        return self.mean - self._factor * (self._inner.es(round(1.0 - probability, 12)) + self.mean)

    def probability(self, index: int, value: float) -> float:
        mean = float(self.mean[index])
        return self._inner.cdf(index, mean + (value - mean) / (self._factor or 1e-300))

    def uncalibrated(self) -> Portfolios:
        inner = self._inner
        return _Widened(inner.uncalibrated(), self._factor) if isinstance(inner, WrappedPortfolios) else self
