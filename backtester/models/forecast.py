"""What a model offers a rule: tomorrow's return distribution, for one portfolio or for many at once.

Weights always have one entry for each asset of the run, and are zero where `Forecast.usable` is false.
A figure that does not exist, such as the ES of a tail without a mean, is infinite.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from backtester.ground.arrays import Bools, Floats

Measure = Literal["std", "var", "es", "scale"]
NORMAL_AT_95 = 1.6448536269514722


@dataclass(frozen=True)
class FitRecord:
    """One fit's estimates. It reaches `fits.parquet` when it differs from the last of its component.

    Parameters
    ----------
    component : str
        What was fitted, such as "portfolio" or an asset's name.
    params : mapping of str to float
        The estimates by name.
    loglik : float, default NaN
        The log-likelihood, if there is one.
    converged : bool, default True
        Whether the search for the estimates converged.

    Examples
    --------
    >>> from backtester.models import FitRecord
    >>> FitRecord("RiskMetrics", {"smoothing": 0.94}).converged
    True
    """

    component: str
    params: Mapping[str, float]
    loglik: float = math.nan
    converged: bool = True

    def plain(self) -> tuple[str, dict[str, float], float, bool]:
        """The fields in Python's own types, ready for JSON."""
        params = {name: float(value) for name, value in self.params.items()}
        return self.component, params, float(self.loglik), bool(self.converged)


class RiskForecast(Protocol):
    """The least that `Decision.forecast` needs. With `cdf(simple_return)` it gets a `pit` as well."""

    def var(self, confidence: float) -> float: ...

    def es(self, confidence: float) -> float: ...


class Portfolios(ABC):
    """Tomorrow's returns of several portfolios. Every array has one entry for each portfolio.

    `Forecast.evaluate` returns it, and `portfolios[index]` is one portfolio's `PortfolioForecast`.

    Attributes
    ----------
    mean, std : ndarray
        The mean and the standard deviation of each portfolio's return, as fractions.

    Examples
    --------
    >>> import numpy as np
    >>> from backtester.models import NormalForecast
    >>> forecast = NormalForecast(np.zeros(2), np.diag([0.01, 0.02]) ** 2)
    >>> forecast.evaluate(np.eye(2)).var(0.99).round(4).tolist()
    [0.0233, 0.0465]
    """

    log_returns = False
    """Whether the model works on log returns. Only `var`, `es` and `cdf` are converted to simple ones."""
    mean: Floats
    std: Floats

    @property
    def scale(self) -> Floats:
        """The scale of a stable distribution, which for a normal one is std / sqrt(2)."""
        return self.std / np.sqrt(2.0)

    @abstractmethod
    def quantile(self, probability: float) -> Floats:
        """A quantile of the model's own returns, so negative in the left tail.

        Parameters
        ----------
        probability : float
            The chance of a lower return, such as 0.01.
        """

    @abstractmethod
    def tail_mean(self, probability: float) -> Floats:
        """The mean of the lowest `probability` of the model's own returns.

        Parameters
        ----------
        probability : float
            The size of the tail, such as 0.01.
        """

    @abstractmethod
    def probability(self, index: int, value: float) -> float:
        """The chance that one portfolio's return, in the model's own terms, is at most `value`.

        Parameters
        ----------
        index : int
            The portfolio's row among the candidates.
        value : float
            A return, as a fraction.
        """

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        """The fits behind one portfolio's forecast. The same tuple comes back until they change.

        Parameters
        ----------
        index : int
            The portfolio's row among the candidates.
        """
        return ()

    def doubt(self, index: int) -> str | None:
        """Why one portfolio's forecast should not be trusted, if there is a reason."""
        return None

    def var(self, confidence: float) -> Floats:
        """The value at risk: the positive fraction lost, as a simple return.

        Parameters
        ----------
        confidence : float
            The chance of a smaller loss, such as 0.99.
        """
        return self._loss(self.quantile(1.0 - confidence))

    def es(self, confidence: float) -> Floats:
        """The mean loss beyond `var`. A long book's mean log return is converted whole, which errs high.

        Parameters
        ----------
        confidence : float
            That of the VaR, such as 0.975.
        """
        tail_mean = self.tail_mean(1.0 - confidence)
        return np.where(tail_mean == -np.inf, np.inf, self._loss(tail_mean))

    def risk(self, measure: Measure, confidence: float) -> Floats:
        """A risk measure chosen by name, as a fraction.

        Parameters
        ----------
        measure : {"std", "var", "es", "scale"}
            Which one.
        confidence : float
            That of the VaR or ES, such as 0.99. The other measures ignore it.
        """
        if measure in ("std", "scale"):
            return self.std if measure == "std" else self.scale
        return self.var(confidence) if measure == "var" else self.es(confidence)

    def __getitem__(self, index: int) -> "PortfolioForecast":
        return PortfolioForecast(self, index)

    def _loss(self, returns: Floats) -> Floats:
        return -np.expm1(returns) if self.log_returns else -returns

    def cdf(self, index: int, simple_return: float) -> float:
        """The chance that one portfolio's simple return is at most `simple_return`.

        Parameters
        ----------
        index : int
            The portfolio's row among the candidates.
        simple_return : float
            A fraction, negative for a loss.
        """
        if not self.log_returns:
            return self.probability(index, simple_return)
        return 0.0 if simple_return <= -1.0 else self.probability(index, math.log1p(simple_return))

    def figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        """What is recorded of one portfolio: its deviation, then VaR and ES at each level in turn."""
        risks = (float(risk(level)[index]) for level in levels for risk in (self.var, self.es))
        return [float(self.std[index]), *risks]


class ListedPortfolios(Portfolios):
    """Those of a model that may list its scenarios."""

    @abstractmethod
    def in_simple_returns(self) -> Portfolios | None:
        """The same portfolios revalued in each of the model's scenarios of log returns, if it has any."""


class WrappedPortfolios(Portfolios):
    """A model's portfolios with some of their figures changed."""

    def __init__(self, inner: Portfolios) -> None:
        self._inner, self.log_returns, self.mean = inner, inner.log_returns, inner.mean
        self.own: Portfolios = inner.own if isinstance(inner, WrappedPortfolios) else inner
        """As the model gave them."""

    @property
    def std(self) -> Floats:  # type: ignore[override]
        return self._inner.std

    @property
    def scale(self) -> Floats:
        return self._inner.scale

    def quantile(self, probability: float) -> Floats:
        return self._inner.quantile(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self._inner.tail_mean(probability)

    def probability(self, index: int, value: float) -> float:
        return self._inner.probability(index, value)

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self._inner.fits(index)

    def doubt(self, index: int) -> str | None:
        return self._inner.doubt(index)

    @abstractmethod
    def uncalibrated(self) -> Portfolios: ...


def unadjusted(portfolios: Portfolios) -> Portfolios:
    return portfolios.own if isinstance(portfolios, WrappedPortfolios) else portfolios


class PortfolioForecast:
    """Tomorrow's return of one portfolio. It does not change when later bars arrive.

    `Forecast.of` and `Forecast.over` return it.

    Examples
    --------
    >>> import numpy as np
    >>> from backtester.models import NormalForecast
    >>> forecast = NormalForecast(np.zeros(2), np.diag([0.03, 0.04]) ** 2).of([0.5, 0.5])
    >>> round(forecast.std, 4), round(forecast.var(0.99), 4)
    (0.025, 0.0582)
    """

    has_every_level = False
    """True if that is known without looking at its `portfolios`, which may be slow to build."""

    def __init__(self, portfolios: Portfolios, index: int, doubt: str | None = None) -> None:
        self.portfolios, self.row, self._doubt = portfolios, index, doubt

    @property
    def mean(self) -> float:
        """The expected return, as a fraction."""
        return float(self.portfolios.mean[self.row])

    @property
    def std(self) -> float:
        """The return's standard deviation, as a fraction."""
        return float(self.portfolios.std[self.row])

    @property
    def fits(self) -> tuple[FitRecord, ...]:
        """The estimates behind the forecast."""
        return self.portfolios.fits(self.row)

    @property
    def doubt(self) -> str | None:
        return self._doubt or self.portfolios.doubt(self.row)

    def var(self, confidence: float) -> float:
        """The value at risk: the positive fraction lost, as a simple return.

        Parameters
        ----------
        confidence : float
            The chance of a smaller loss, such as 0.99.
        """
        return float(self.portfolios.var(confidence)[self.row])

    def es(self, confidence: float) -> float:
        """The expected shortfall: the mean loss beyond `var`, as a positive fraction.

        Parameters
        ----------
        confidence : float
            That of the VaR, such as 0.975.
        """
        return float(self.portfolios.es(confidence)[self.row])

    def cdf(self, simple_return: float) -> float:
        """The chance of a return of at most `simple_return`.

        Parameters
        ----------
        simple_return : float
            A fraction, negative for a loss.
        """
        return self.portfolios.cdf(self.row, simple_return)

    def _figures(self, levels: tuple[float, ...]) -> list[float]:
        return self.portfolios.figures(self.row, levels)


def figures(forecast: PortfolioForecast, levels: tuple[float, ...]) -> list[float]:
    """What is recorded of a forecast: its deviation, then VaR and ES at each level in turn."""
    # A function, since a public method could collide with an attribute of a user's subclass.
    return forecast._figures(levels)  # noqa: SLF001


def deviation_of(forecast: PortfolioForecast) -> float:
    """Its standard deviation. If it has none, that of a normal distribution with the same 95% VaR."""
    if math.isfinite(std := forecast.std):
        return std
    return (
        forecast.mean - float(unadjusted(forecast.portfolios).quantile(0.05)[forecast.row])
    ) / NORMAL_AT_95


@dataclass(frozen=True, eq=False)
class NormRisk:
    """A risk that equals `norm(matrix @ w, power) - shift @ w`, in the model's own returns. It is convex."""

    matrix: Floats
    shift: Floats
    power: float = 2.0


@dataclass(frozen=True, eq=False)
class ScenarioRisk:
    """An ES that is the mean of the worst of `-returns @ w`, in the model's own returns: a linear program."""

    returns: Floats
    """Scenarios by assets."""
    probabilities: Floats


class Forecast(ABC):
    """One day's forecast for any portfolio. Methods that fit raise `FitError` if they have no fallback.

    A rule asks what it can offer: each method from `expected_returns` on gives None if the model lacks it.

    Examples
    --------
    A strategy gets one as `view.forecast`.

    >>> import numpy as np
    >>> from backtester.models import NormalForecast
    >>> forecast = NormalForecast(np.zeros(2), np.diag([0.01, 0.02]) ** 2)
    >>> round(forecast.of([1.0, 0.0]).es(0.975), 4)
    0.0234
    """

    usable: Bools
    """The assets that are listed and have enough history."""
    log_returns: bool
    refits_candidates = False
    """Whether each new portfolio costs a fit of its own, so that a search should be sparing."""

    @abstractmethod
    def evaluate(self, candidates: Floats) -> Portfolios:
        """Portfolios that a search tries once, one in each row.

        Parameters
        ----------
        candidates : ndarray of shape (portfolios, assets)
            Weights, as fractions of wealth.
        """

    def track(self, candidates: Floats) -> Portfolios:
        """Portfolios that are asked for day after day, such as a grid. Pass the same array each time."""
        return self.evaluate(candidates)

    def revised(self, portfolios: Portfolios, index: int) -> Portfolios | None:
        """One of today's portfolios alone, if a wider search than it was first given finds a better fit."""
        return None

    def of(self, weights: Floats) -> PortfolioForecast:
        """The portfolio that the strategy holds or is about to hold.

        Parameters
        ----------
        weights : array of shape (assets,)
            Fractions of wealth, in the order of `view.assets`.
        """
        return self.evaluate(np.asarray(weights, dtype=float)[np.newaxis])[0]

    def expected_returns(self) -> Floats | None:
        """Each asset's mean, if a portfolio's is their weighted sum."""
        return None

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        """The risk as an exact convex function of the weights."""
        return None

    def risk_gradient(
        self, measure: Measure, confidence: float, weights: Floats
    ) -> tuple[float, Floats] | None:
        """A smooth risk in the model's own returns, and its gradient in the weights."""
        return None

    def covariance(self) -> Floats | None:
        """Assets by assets: exact, or an approximation that is good enough to start a search from."""
        return None

    def over(self, weights: Floats, horizon: int, paths: int = 10_000) -> PortfolioForecast:
        """The simple return of these holdings, left alone for several bars, by seeded simulation.

        Parameters
        ----------
        weights : array of shape (assets,)
            Fractions of wealth.
        horizon : int
            The number of bars. With 1 this is `of`, and nothing is simulated.
        paths : int, default 10000
            How many futures are drawn.
        """
        raise NotImplementedError("only view.forecast can look beyond the next bar")

    def simulate(self, horizon: int, paths: int = 10_000) -> Floats | None:
        """Paths by assets: each asset's simple return over several bars, seeded and without calibration.

        The days are independent and the mean is taken as known. `over` corrects both for its portfolio.
        It is None under the `portfolio` model, which has no joint distribution.

        Parameters
        ----------
        horizon : int
            The number of bars.
        paths : int, default 10000
            How many futures are drawn.
        """
        return None

    def draw_returns(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws by assets of the next bar's returns."""
        raise NotImplementedError("its forecast cannot be drawn from. Write simulate in the model")

    def asset_moments(self) -> tuple[Floats, Floats] | None:
        """Each asset's mean and deviation, which the driver checks. None if it is of a whole book only."""
        alone = self.evaluate(np.eye(len(self.usable)))
        return alone.mean, np.array([deviation_of(alone[row]) for row in range(len(self.usable))])

    def describe(self) -> list[dict[str, object]]:
        """Rows that say how well the distribution fits beside its rivals, for `backtester frontier`."""
        return []


class Sleeve(NamedTuple):
    """A part of a book, taken for one asset. Each day it makes `slope` times the book, plus `drift`."""

    size: float
    slope: float
    drift: float = 0.0


class ForecastOfPortfolios(Forecast):
    """That of a model of whole portfolios, which has no joint distribution of the assets."""

    @abstractmethod
    def compounded(
        self, weights: Floats, sleeves: list[Sleeve], shape: tuple[int, int], rng: np.random.Generator
    ) -> list[Floats]:
        """Each sleeve's simple return on each path. `shape` is the horizon and the number of paths."""

    @abstractmethod
    def past_returns(self, weights: Floats) -> Floats:
        """The days that this portfolio was fitted to, by assets."""

    @abstractmethod
    def rough_covariance(self) -> Floats:
        """For the driver's own use, which must not count as a strategy's comparing portfolios."""
