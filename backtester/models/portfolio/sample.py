"""The days from one refit to the next, and the samples that all of their fits share."""

import contextlib
import functools
from collections.abc import Hashable

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError
from backtester.models.history import History
from backtester.models.univariate.decay import resolve_decay
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.filters import warn_of_short
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.regressors import table_of
from backtester.models.univariate.settings import FilteredModel
from backtester.models.window import Days, Window

# The covariance that starts a search under a changing volatility is half that of the latest days.
RECENT_DAYS, RECENT_DECAY = 120, 0.97
# The returns themselves are a square root of the covariance. A smaller one repays its cost beyond this.
MOST_ROWS_PER_ASSET = 4


class RefitPeriod:
    """The model's state: a refit day's window, to which portfolios are fitted when they are asked about."""

    def __init__(self, model: FilteredModel, window: Window) -> None:
        warn_of_short(model, window)
        self.model, self.window = model, window
        self.day = window.universe.history.day
        self.everything = window.universe.everything
        self._by_assets: dict[bytes, ReturnSample] = {}
        self._by_days: dict[Hashable, ReturnSample] = {}

    def sample(self, held: Bools) -> "ReturnSample":
        """The days on which these assets were trading, whatever the history of the others."""
        if (sample := self._by_assets.get(key := held.tobytes())) is None:
            held = held if np.count_nonzero(held) else self.everything
            days = self.window.universe.complete_days(held, 0, self.day, self.window.length)
            if self.model.regressors:
                days = np.asarray(days)[~np.isnan(self.regressors(days)).any(axis=1)]
                if len(days) < self.model.fewest_returns:
                    raise FitError(f"The regressors cover only {len(days)} days, which is too few for a fit.")
            if len(days) < self.model.fewest_returns:
                raise FitError(f"The assets all trade on only {len(days)} days, which is too few for a fit.")
            columns = held | self.window.universe.trading_on(days)
            if (
                sample := self._by_days.get(
                    same := (columns.tobytes(), days if isinstance(days, range) else days.tobytes())
                )
            ) is None:
                sample = self._by_days[same] = ReturnSample(self, days, columns)
            self._by_assets[key] = sample
        return sample

    def regressors(self, days: Days) -> Floats:
        return _regressors(self.window.universe.history, self.model.regressors, days)

    @functools.cached_property
    def common(self) -> "ReturnSample":
        return self.sample(self.everything)

    @functools.cached_property
    def longest(self) -> int:
        """The most returns that any one asset has in the window."""
        return int(np.count_nonzero(~np.isnan(self.window.own_returns), axis=0).max())


class ReturnSample:
    """Some days up to bar `day`, of the usable assets in `columns`."""

    def __init__(self, period: RefitPeriod, days: Days, columns: Bools) -> None:
        model, window = period.model, period.window
        self.day, self.days, self.columns = period.day, len(days), columns
        self._model, self._universe, self.length = model, window.universe, window.length
        self.history, self.everything = self._universe.history, np.count_nonzero(columns) == len(columns)
        self.sessions = window.universe.sessions
        self._as_they_come = self.everything and self._universe.whole and not self._universe.log_returns
        self.returns = np.ascontiguousarray(self._universe.complete_returns(columns, days).T)
        """Assets by days."""

        self.estimator = estimator_of(model.specification).given(
            period.regressors(days) if model.regressors else None
        )
        self.decay = (
            model.decay
            if model.decay != "auto"
            else resolve_decay("auto", self.returns.T, model.specification)
        )

    def on_bar(self, day: int) -> Floats:
        """One later bar's returns, when no market is shut."""
        return self.history.returns_on(day) if self._as_they_come else self.later(day - 1, day)[0]

    def later(self, first: int, last: int, portfolios: Floats | None = None) -> Floats:
        """Days by `columns`: the bars after `first` up to `last` on which these portfolios were trading."""
        universe = self._universe
        if universe.sessions.last_gap <= first:
            returns = universe.returns(first, last)
            return returns if self.everything else returns[:, self.columns]
        held = self._held(portfolios)
        days = universe.complete_days(held, first, last)
        returns = np.zeros((len(days), len(self.returns)))
        returns[:, held[self.columns]] = universe.complete_returns(held, days)
        return returns

    def later_regressors(self, first: int, last: int, portfolios: Floats | None = None) -> Floats | None:
        """Those of the same days as `later`, if the model has any."""
        if not self._model.regressors:
            return None
        days = self._universe.complete_days(self._held(portfolios), first, last)
        return _regressors(self.history, self._model.regressors, days)

    def _held(self, portfolios: Floats | None) -> Bools:
        held = self.columns.copy()
        if portfolios is not None and portfolios.any():
            held[self.columns] = portfolios.any(axis=0)
        return held

    def panel(self, portfolios: Floats) -> Panel:
        """The portfolios have a weight for every usable asset."""
        held = portfolios if self.everything else portfolios[:, self.columns]
        return Panel(self.returns, self.decay, self.length, np.array(held, order="C"))

    @functools.cached_property
    def centre(self) -> Floats:
        return np.zeros(len(self.returns)) if self._model.mean == "zero" else self.returns.mean(axis=1)

    def means(self, today: int, portfolios: Floats | None = None) -> Floats:
        """Each asset's sample mean on a later day, or zero if that is the model's mean."""
        if self._model.mean == "zero" or today == self.day:
            return self.centre
        later = self.later(self.day, today, portfolios)
        grown = self.days + len(later)
        count = min(grown, self.length or grown)
        if count <= len(later):
            return later[-count:].mean(axis=0)
        change = later.sum(axis=0) - self.returns[:, : grown - count].sum(axis=1)
        return (self.centre * self.days + change) / count

    def scenarios(self, today: int, portfolios: Floats | None = None) -> Floats:
        """Days by assets: the sample, moved to a later day's means."""
        return self.returns.T + (self.means(today, portfolios) - self.centre)

    @functools.cached_property
    def probabilities(self) -> Floats:
        weights = self.decay ** np.arange(self.days - 1.0, -1.0, -1.0)
        return weights / weights.sum()

    @functools.cached_property
    def covariance(self) -> Floats:
        """About `centre`, with the days' weights: a portfolio's constant variance is its quadratic form."""
        return self._scaled @ self._scaled.T

    @functools.cached_property
    def root(self) -> Floats:
        """root.T @ root is `covariance`, even if that is singular."""
        root = self._scaled.T
        if self.days > MOST_ROWS_PER_ASSET * len(self.returns):
            with contextlib.suppress(np.linalg.LinAlgError):
                root = np.asarray(np.linalg.cholesky(self.covariance).T)
        root.setflags(write=False)
        return root

    @functools.cached_property
    def _scaled(self) -> Floats:
        return (self.returns - self.centre[:, np.newaxis]) * np.sqrt(self.probabilities)

    def recent_covariance(self, today: int) -> Floats:
        recent = np.vstack([self.returns.T[-RECENT_DAYS:], self.later(self.day, today)])[-RECENT_DAYS:]
        shocks = recent - self.centre
        weights = RECENT_DECAY ** np.arange(len(shocks) - 1.0, -1.0, -1.0)
        return 0.5 * (self.covariance + (shocks.T * weights) @ shocks / weights.sum())

    def widen(self, values: Floats) -> Floats:
        """Give the last axis an entry for every usable asset: zero for those outside the sample."""
        wide = np.zeros((*values.shape[:-1], len(self.columns)))
        wide[..., self.columns] = values
        return wide


def _regressors(history: History, names: tuple[str, ...], days: Days) -> Floats:
    """As known at the closes on which these rows of the history's returns end."""
    return table_of(history.extras.signals(np.asarray(days, dtype=int) + 1), names)
