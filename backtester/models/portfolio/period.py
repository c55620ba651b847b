"""The days from one refit to the next, and the window that all of its fits share."""

import functools

import numpy as np

from backtester.models.history import History
from backtester.models.univariate.decay import resolve_decay
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.settings import FilteredModel
from data_feeds.arrays import Bools, Floats
from data_feeds.errors import FitError

# The covariance that starts a search under a changing volatility is half that of the latest days.
RECENT_DAYS, RECENT_DECAY = 120, 0.97


class Period:
    """It begins on `day`, with the assets that were `usable` then."""

    def __init__(self, model: FilteredModel, history: History, usable: Bools) -> None:
        self.day, self.usable = history.day, usable
        self._model, self._history = model, history
        self.observations = np.minimum(
            history.observations, history.day if model.window == "expanding" else model.window
        )
        self._windows: dict[int, Window] = {}

    def window(self, assets: Bools) -> "Window":
        """The latest days on which all of these assets have returns."""
        if not np.count_nonzero(self.usable):
            raise FitError("No asset has enough history for the model yet.")
        days = int(self.observations[assets if np.count_nonzero(assets) else self.usable].min())
        if days not in self._windows:
            columns = self.usable & (self.observations >= days)
            self._windows[days] = Window(self._model, self._history, self.day, days, columns)
        return self._windows[days]

    @functools.cached_property
    def common(self) -> "Window":
        return self.window(self.usable)


class Window:
    """The `days` returns up to bar `day`, of the assets in `columns`."""

    def __init__(self, model: FilteredModel, history: History, day: int, days: int, columns: Bools) -> None:
        self.day, self.days, self.columns = day, days, columns
        self._model, self._history = model, history
        self._everything = bool(columns.all())
        self._length = None if model.window == "expanding" else model.window
        self.returns = np.array(self.rows(day - days, day).T, order="C")
        """Assets by days."""
        self.decay = (
            model.decay
            if model.decay != "auto"
            else resolve_decay("auto", self.returns.T, model.specification)
        )

    def rows(self, first: int, last: int) -> Floats:
        """The returns after bar `first` up to bar `last`, as the model sees them."""
        returns = self._history.returns[first:last]
        returns = returns if self._everything else returns[:, self.columns]
        return np.log1p(returns) if self._model.returns == "log" else returns.copy()

    def panel(self, portfolios: Floats) -> Panel:
        """The portfolios have a weight for every asset of the run."""
        if (
            portfolios.ndim != 2
            or portfolios.shape[1] != len(self.columns)
            or not np.isfinite(portfolios).all()
        ):
            raise ValueError(f"A portfolio needs {len(self.columns)} finite weights, one for each asset.")
        if not self._everything and np.count_nonzero(held := portfolios.any(axis=0) & ~self.columns):
            raise FitError(f"The model has too little history of {self._history.assets[held.argmax()]}.")
        return Panel(
            self.returns, self.decay, self._length, np.ascontiguousarray(portfolios[:, self.columns])
        )

    @functools.cached_property
    def centre(self) -> Floats:
        return np.zeros(len(self.returns)) if self._model.mean == "zero" else self.returns.mean(axis=1)

    def means(self, today: int) -> Floats:
        """Each asset's sample mean on a later day, or zero if that is the model's mean."""
        if self._model.mean == "zero" or today == self.day:
            return self.centre
        first, grown = self.day - self.days, self.days + today - self.day
        count = min(grown, self._length or grown)
        change = self.rows(self.day, today).sum(axis=0) - self.rows(first, today - count).sum(axis=0)
        return (self.centre * self.days + change) / count

    @functools.cached_property
    def probabilities(self) -> Floats:
        weights = self.decay ** np.arange(self.days - 1.0, -1.0, -1.0)
        return weights / weights.sum()

    @functools.cached_property
    def covariance(self) -> Floats:
        """About `centre`, with the days' weights: a portfolio's constant variance is its quadratic form."""
        scaled = (self.returns - self.centre[:, np.newaxis]) * np.sqrt(self.probabilities)
        return scaled @ scaled.T

    @functools.cached_property
    def root(self) -> Floats:
        """root.T @ root is `covariance`, even if that is singular."""
        values, vectors = np.linalg.eigh(self.covariance)
        return np.sqrt(np.maximum(values, 0.0))[:, np.newaxis] * vectors.T

    def recent_covariance(self, today: int) -> Floats:
        shocks = self.rows(max(self.day - self.days, today - RECENT_DAYS), today) - self.centre
        weights = RECENT_DECAY ** np.arange(len(shocks) - 1.0, -1.0, -1.0)
        return 0.5 * (self.covariance + (shocks.T * weights) @ shocks / weights.sum())

    def widen(self, values: Floats) -> Floats:
        """Give the last axis an entry for every asset of the run: zero for those outside the window."""
        wide = np.zeros((*values.shape[:-1], len(self.columns)))
        wide[..., self.columns] = values
        return wide
