"""A forecast that gives a few quantiles of one book, and no distribution."""

import copy
import math
from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError, InputError
from backtester.models.forecast import FitRecord, Forecast, PortfolioForecast, Portfolios, unadjusted
from backtester.models.forecasts.checks import NotFinite, finite_array

# Holdings that have drifted by more than this share of the gross value are another book.
MOST_DRIFT = 0.1
# A level and one less its tail's probability differ by rounding.
_DIGITS = 10


class BookForecast(Forecast):
    """That of one series, or of the one book that its strategy holds. It cannot choose among books."""

    def evaluate(self, candidates: Floats) -> Portfolios:
        self._require_one_series()
        return self._of_books(candidates)

    def of(self, weights: Floats) -> PortfolioForecast:
        return self._of_books(np.asarray(weights, dtype=float)[np.newaxis])[0]

    def _of_books(self, books: Floats) -> Portfolios:
        """One in each row. There are several only if they are multiples of one series."""
        raise NotImplementedError

    def expected_returns(self) -> None:
        self._require_one_series()

    def covariance(self) -> None:
        self._require_one_series()

    def _require_one_series(self) -> None:
        if len(self.usable) > 1:
            raise InputError(
                "this model forecasts only the book that is held, so it cannot compare portfolios or share "
                'out their risk. Use it with type = "fixed", which may have a sizing, or take another model.'
            )


class QuantileForecast(BookForecast):
    """The next bar's VaR, and perhaps its ES, at a few levels of confidence.

    With one usable asset it is of a long holding of that asset. With several it is of the book that the
    strategy holds. It is tested at those of its levels that the run records, and can be calibrated and sized.
    A rule that compares portfolios is refused.

    Parameters
    ----------
    var : mapping of float to float
        By confidence, the loss as a positive fraction: `{0.99: 0.023}`.
    es : mapping of float to float, optional
        The mean loss beyond the VaR, at some of the same levels.
    weights : array of shape (assets,), optional
        The book that it is of, such as `[-1]` for a short. It is then scaled to any multiple of that book,
        and any other holdings get no forecast.
    fits : iterable of FitRecord, default ()
        Estimates to list in the run's `fits` table.

    Examples
    --------
    >>> from backtester.models import QuantileForecast
    >>> QuantileForecast(var={0.99: 0.023}).of([0.5]).var(0.99)
    0.0115
    """

    log_returns = False

    def __init__(
        self,
        var: Mapping[float, float],
        es: Mapping[float, float] | None = None,
        *,
        weights: ArrayLike | None = None,
        fits: Iterable[FitRecord] = (),
    ) -> None:
        self._var = _by_level("var", var)
        self._es = {} if es is None else _by_level("es", es)
        for level, shortfall in self._es.items():
            if level not in self._var:
                raise InputError(f"es has the level {level:g}, and var does not. Give a VaR there too.")
            if shortfall < self._var[level]:
                raise InputError(
                    f"the ES at {level:g} is {shortfall:g}, less than its VaR of {self._var[level]:g}. "
                    "Give both as positive losses."
                )
        self._book = None if weights is None else np.atleast_1d(finite_array("weights", weights))
        if self._book is not None and (self._book.ndim != 1 or not self._book.any()):
            raise InputError("weights should be one number for each asset, and not all 0.")
        self._fits = tuple(fits)
        self.usable = np.ones(1 if self._book is None else len(self._book), dtype=bool)

    def _for_assets(self, count: int) -> Self:
        forecast = copy.copy(self)
        if self._book is None:
            forecast.usable = np.ones(count, dtype=bool)
        return forecast

    def _of_books(self, books: Floats) -> Portfolios:
        return QuantilePortfolios(self._var, self._es, self._multiples(books), self._fits)

    def asset_moments(self) -> tuple[Floats, Floats] | None:
        if len(self.usable) > 1 or max(self._var) < 0.9:
            return None
        size = np.ones(1) if self._book is None else 1.0 / np.abs(self._book)
        return np.zeros(1), np.abs([QuantilePortfolios(self._var, self._es, size, ()).rough_deviation(0)])

    def draw_returns(self, size: int, rng: np.random.Generator) -> Floats:
        raise FitError("A forecast of quantiles says nothing of later bars.")

    def _multiples(self, books: Floats) -> Floats:
        if self._book is None and books.shape[1] > 1:
            return np.ones(len(books))
        book = np.ones(1) if self._book is None else self._book
        multiples = books @ book / (book @ book)
        if (multiples < 0.0).any():
            raise FitError(
                "The forecast's quantiles are of the opposite position, whose losses are gains here."
            )
        drift = np.abs(books - np.outer(multiples, book)).sum(axis=1)
        if (drift > MOST_DRIFT * np.abs(books).sum(axis=1)).any():
            raise FitError("The holdings are not the book that the forecast's quantiles are of.")
        return multiples


def for_assets(forecast: QuantileForecast, count: int) -> QuantileForecast:
    """A model need not say how many assets its book has."""
    return forecast._for_assets(count)  # noqa: SLF001 - no part of what a user may ask of it


def _by_level(name: str, given: Any) -> dict[float, float]:
    try:
        losses = {round(float(level), _DIGITS): float(np.asarray(given[level]).item()) for level in given}
    except (TypeError, ValueError, IndexError):
        losses = {}
    if not losses or not all(0.5 <= level < 1.0 for level in losses):
        raise InputError(f"{name} should map each confidence to one loss, as in {{0.99: 0.023}}.")
    if not math.isfinite(sum(losses.values())):
        raise NotFinite(f"The forecast is not finite: {name} is {losses}. Check the model's formulas.")
    return losses


class QuantilePortfolios(Portfolios):
    """Multiples of one book. Whatever the forecast does not give is NaN, but for a mean of zero."""

    def __init__(
        self,
        var: Mapping[float, float],
        es: Mapping[float, float],
        sizes: Floats,
        fits: tuple[FitRecord, ...],
    ) -> None:
        self._var = var
        self._es = es
        self._sizes = sizes
        self._fits = fits
        self.mean = np.zeros(len(sizes))
        self.std = np.full(len(sizes), np.nan)

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(self._var)

    def gives(self, confidence: float) -> bool:
        return round(confidence, _DIGITS) in self._var

    def rough_deviation(self, index: int) -> float:
        """That of a normal distribution with the same VaR, at the highest level."""
        level = max(self._var)
        return float(self._sizes[index]) * self._var[level] / (NormalDist().inv_cdf(level) or math.nan)

    def quantile(self, probability: float) -> Floats:
        return -self._sizes * self._var.get(round(1.0 - probability, _DIGITS), math.nan)

    def tail_mean(self, probability: float) -> Floats:
        return -self._sizes * self._es.get(round(1.0 - probability, _DIGITS), math.nan)

    def probability(self, index: int, value: float) -> float:
        return math.nan

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fits

    def doubt(self, index: int) -> str | None:
        gains = any(loss < 0.0 for level, loss in self._var.items() if level >= 0.9)
        return "The forecast's VaR is negative, so a gain. Give a loss as positive." if gains else None


def quantiles_behind(forecast: object) -> QuantilePortfolios | None:
    """None for a forecast that has every level."""
    if not isinstance(forecast, PortfolioForecast) or forecast.has_every_level:
        return None
    own = unadjusted(forecast.portfolios)
    return own if isinstance(own, QuantilePortfolios) else None
