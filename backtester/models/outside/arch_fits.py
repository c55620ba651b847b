"""Fits and forecasts by the arch package. Every number is arch's own."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from arch import arch_model

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.forecast import FitRecord, Portfolios
from backtester.models.forecasts.quantile import BookForecast

if TYPE_CHECKING:
    from backtester.models.outside.arch_model import ArchModel

# arch's searches are made for returns in percent.
PERCENT = 100.0
_KEYS = ("mean", "lags", "vol", "p", "o", "q", "power", "dist", "hold_back")
# Weights that differ by rounding are one book.
_DIGITS = 10


def built(model: "ArchModel", series: Floats | None, rescale: bool = False) -> Any:
    keys: dict[str, Any] = {key: getattr(model, key) for key in _KEYS}
    keys = {key: list(value) if isinstance(value, tuple) else value for key, value in keys.items()}
    return arch_model(series, **keys, rescale=rescale)


class Fit:
    """One book's parameters, and the distribution of its shocks."""

    def __init__(self, model: "ArchModel", returns: Floats) -> None:
        if not np.ptp(returns):
            raise FitError("The book's returns are constant, so arch cannot fit them.")
        unfitted = built(model, PERCENT * returns, model.rescale)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # `converged` tells of a search that failed
                result = unfitted.fit(disp="off", show_warning=False)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise FitError(f"arch could not fit the model: {str(error).rstrip('.')}.") from None
        self._model = model
        self._params = result.params.to_numpy()
        self.scale: float = PERCENT * result.scale
        self.distribution = unfitted.distribution
        self.shape = self._params[len(self._params) - self.distribution.num_params :]
        converged = not result.convergence_flag
        self.records = (FitRecord("portfolio", result.params.to_dict(), result.loglikelihood, converged),)
        self._tails: dict[float, tuple[float, float]] = {}

    def forecast(self, returns: Floats, **keys: Any) -> Any:
        return built(self._model, self.scale * returns).fix(self._params).forecast(reindex=False, **keys)

    def tail(self, probability: float) -> tuple[float, float]:
        """A shock's quantile, and its mean below that."""
        if probability not in self._tails:
            quantile = float(self.distribution.ppf(probability, self.shape))
            below = float(self.distribution.partial_moment(1, quantile, self.shape))
            self._tails[probability] = quantile, below / probability
        return self._tails[probability]


class Refit:
    """The days of one refit. A book is fitted from arch's own start, so it does not matter who asks first."""

    def __init__(self, model: "ArchModel", returns: Floats) -> None:
        self._model = model
        self._returns = returns
        self._fits: dict[bytes, Fit | str] = {}

    def of(self, book: Floats) -> Fit:
        if (key := (book.round(_DIGITS) + 0.0).tobytes()) not in self._fits:
            try:
                self._fits[key] = Fit(self._model, self._returns @ book.round(_DIGITS))
            except FitError as error:
                self._fits[key] = str(error)
        if isinstance(fit := self._fits[key], str):
            raise FitError(fit)
        return fit


class ArchState(NamedTuple):
    refit: Refit
    returns: Floats
    """Days by assets: those of the refit, and those since."""


class ArchForecast(BookForecast):
    log_returns = False

    def __init__(self, state: ArchState) -> None:
        self._state = state
        self.usable = np.ones(state.returns.shape[1], dtype=bool)

    def asset_moments(self) -> tuple[Floats, Floats] | None:
        return super().asset_moments() if len(self.usable) == 1 else None

    def _of_books(self, books: Floats) -> Portfolios:
        # A single series is fitted as it stands, whether it is held long or short.
        one = len(self.usable) == 1
        book, sizes = (np.ones(1), books[:, 0]) if one else (books[0], np.ones(1))
        fit = self._state.refit.of(book)
        ahead = fit.forecast(self._state.returns @ book, horizon=1)
        mean = float(ahead.mean.iloc[-1, 0]) / fit.scale
        std = float(np.sqrt(ahead.variance.iloc[-1, 0])) / fit.scale
        return _ArchPortfolios(fit, mean, std, sizes)


class _ArchPortfolios(Portfolios):
    """Multiples of one book. A short's losses are the other tail."""

    def __init__(self, fit: Fit, mean: float, std: float, sizes: Floats) -> None:
        self._fit = fit
        self._short = sizes < 0.0
        self.mean = sizes * mean
        self.std = np.abs(sizes) * std

    def quantile(self, probability: float) -> Floats:
        shock = self._fit.tail(probability)[0]
        if self._short.any():
            return self.mean + self.std * np.where(self._short, -self._fit.tail(1.0 - probability)[0], shock)
        return self.mean + self.std * shock

    def tail_mean(self, probability: float) -> Floats:
        shock = self._fit.tail(probability)[1]
        if self._short.any():
            # A shock's mean is zero, so what lies above a quantile offsets what lies below it.
            opposite = self._fit.tail(1.0 - probability)[1] * (1.0 - probability) / probability
            return self.mean + self.std * np.where(self._short, opposite, shock)
        return self.mean + self.std * shock

    def probability(self, index: int, value: float) -> float:
        if not self.std[index]:
            return float(value >= self.mean[index])
        shock = (value - self.mean[index]) / self.std[index]
        short = bool(self._short[index])
        below = float(self._fit.distribution.cdf(np.array([-shock if short else shock]), self._fit.shape)[0])
        return 1.0 - below if short else below

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._fit.records

    def doubt(self, index: int) -> str | None:
        return None if self._fit.records[0].converged else "arch's search did not converge."


def simulated(state: ArchState, horizon: int, paths: int, rng: np.random.Generator) -> Floats:
    """Days by paths by the one asset."""
    if state.returns.shape[1] > 1:
        raise FitError("The arch model has paths of a single series only.")
    fit = state.refit.of(np.ones(1))
    draw = type(fit.distribution)(seed=rng).simulate(fit.shape)
    ahead = fit.forecast(
        state.returns[:, 0], horizon=horizon, method="simulation", simulations=paths, rng=draw
    )
    return np.asarray(ahead.simulations.values[-1]).T[:, :, np.newaxis] / fit.scale
