"""The range model as of one close."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError, InputError, suggest
from backtester.ground.sessions import next_session
from backtester.ground.wording import some
from backtester.models.forecasts.horizon import ruined_if_nan
from backtester.models.forecasts.normal import root_of
from backtester.models.range.correlation import (
    LONG_DAYS,
    QUICK_DECAY,
    QUICK_SHARE,
    Correlations,
    joint_days,
    shocks_of_book,
)
from backtester.models.range.forecast import RangeForecast
from backtester.models.range.settings import RangeSettings
from backtester.models.range.tail import FREEDOM, Shape, Tail
from backtester.models.range.variance import CLOSES_ONLY, STALE_OPENS, STALE_RUN, Bars, Variances
from backtester.models.window import Window

# Later days have no ranges yet, so a GJR carries tomorrow's variance on.
# benchmarks/range_constants.py fits it.
RISE, FALL, BETA = 0.025, 0.113, 0.918
FEWEST_JOINT_DAYS = 20
# Bars that are usually further apart than this, in days, are not daily.
LONGEST_STEP = 4
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class RangeState:
    model: RangeSettings
    variances: Variances
    correlations: Correlations | None
    """None for a lone asset."""
    long: Shape
    short: Shape
    past: Floats
    """The last refit's latest shocks, days by assets."""

    @classmethod
    def of(cls, model: RangeSettings, window: Window) -> Self:
        _check_names(model, window.universe.history.assets)
        bars, names, signals = _bars(model, window), window.names, model.signals_needed
        implied = [
            model.implied.get(name) if isinstance(model.implied, dict) else model.implied for name in names
        ]
        signal = np.array([-1 if name is None else signals.index(name) for name in implied])
        earnings = np.array([model.earnings is True or name in (model.earnings or ()) for name in names])
        variances, shocks = Variances.before(int(bars.days[0]), signal, earnings).after(bars)
        days = joint_days(shocks)
        # A lone asset gains nothing by the quick mean, and an implied volatility does its job better.
        quick_share = QUICK_SHARE * float(np.mean(signal < 0)) * (len(names) > 1)
        correlations = None
        if len(names) > 1:
            if len(days) < FEWEST_JOINT_DAYS:
                raise FitError("The assets have too few days on which all of them move. Check their dates.")
            correlations = Correlations.of(days, shocks, quick_share)
            if correlations.shrinkage:
                window.note(
                    f"The days are few for {len(names)} assets, so correlations are pulled to their mean."
                )
        book = shocks_of_book(days, quick_share)
        falls = Tail(book)
        rises = Tail(-book) if len(names) == 1 else falls
        if np.mean(np.diff(bars.days) > LONGEST_STEP) > 0.5:
            window.note("The range model's constants are those of daily bars, and these are longer.")
        for note in _notes(window, variances):
            window.note(note)
        past = days[-LONG_DAYS:].copy()
        return cls(model, variances, correlations, Shape(falls, rises), Shape(rises, falls), past)

    def after(self, window: Window) -> Self:
        if not len(window.own_returns):
            return self
        variances, shocks = self.variances.after(_bars(self.model, window))
        if variances.flaws != self.variances.flaws:
            for note in _notes(window, variances):
                window.note(note)
        correlations = self.correlations and self.correlations.after(shocks)
        return replace(self, variances=variances, correlations=correlations)

    def forecast(self) -> RangeForecast:
        deviations = np.sqrt(self.variances.ordinary + next(self._earnings()))
        matrix = np.ones((1, 1)) if self.correlations is None else self.correlations.tomorrow
        return RangeForecast(deviations, matrix, self.long, self.short)

    def simulate(self, horizon: int, paths: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Earnings add to their own day alone, and a jump in the correlations fades as its mean does."""
        variances, long_run = self.variances.ordinary, self.variances.long_run
        matrix = steady = np.ones((1, 1))
        if self.correlations is not None:
            matrix, steady = self.correlations.tomorrow, self.correlations.steady
        for day, earnings in zip(range(horizon), self._earnings(), strict=False):
            shocks = self._draw(steady + QUICK_DECAY**day * (matrix - steady), paths, rng)
            if day:
                shocks -= self.long.mean
            with np.errstate(over="ignore", invalid="ignore"):
                returns = np.sqrt(variances + earnings) * shocks
                news = np.where(shocks < 0.0, FALL, RISE) * shocks**2 / self.long.mean_square
                variances = (1.0 - 0.5 * (RISE + FALL) - BETA) * long_run + (news + BETA) * variances
            yield ruined_if_nan(returns)

    def _draw(self, matrix: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """A multivariate t, each draw stretched so that the book of equal risks has the model's shape."""
        draws = rng.standard_normal((paths, len(matrix))) @ root_of(matrix)
        draws /= np.sqrt(rng.chisquare(FREEDOM, (paths, 1)) / FREEDOM)
        # Assets that cancel leave no such book, and the first stands in.
        total = float(matrix.sum())
        book = draws.sum(axis=1) / math.sqrt(total) if total > 1e-9 else draws[:, 0] / math.sqrt(matrix[0, 0])
        return draws * (self.long.from_student(book) / book)[:, np.newaxis]

    def _earnings(self) -> Iterator[Floats | float]:
        """What they add to the variance of each coming session, whose date never comes from the data."""
        date = _EPOCH + datetime.timedelta(self.variances.day)
        while True:
            date = next_session(date, self.model.calendar)
            yield self.variances.of_earnings((date - _EPOCH).days)


def _bars(model: RangeSettings, window: Window) -> Bars:
    implied = np.empty((len(window.dates), len(model.signals_needed)))
    for column, name in enumerate(model.signals_needed):
        implied[:, column] = window.signals[name]
    prices = window.open, window.high, window.low, window.close
    return Bars(window.dates.astype(np.int64), window.own_returns, *prices, implied)


def _check_names(model: RangeSettings, assets: tuple[str, ...]) -> None:
    for key, names in ("implied", model.implied), ("earnings", model.earnings):
        for name in names if isinstance(names, dict | tuple) else ():
            if name not in assets:
                raise InputError(f"{key} names '{name}', which is no asset. {suggest(name, assets)}")


def _notes(window: Window, variances: Variances) -> list[str]:
    closes = "The range model uses the closes alone there, and is then hardly better than 'gjr'."
    cases: dict[str, Bools] = {
        f"Opens, highs or lows are missing for {{}}, or the high is the low. {closes}": (
            variances.source == CLOSES_ONLY
        ),
        f"The opens of {{}} hardly differ from the closes before them, as an index's often do. {closes}": (
            variances.source == STALE_OPENS
        ),
        f"The price of {{}} has not moved for {STALE_RUN} bars, so the forecast stays as it was.": (
            variances.stale & (variances.ordinary > 0.0)
        ),
        "The returns of {} are all zero, so the model sees no risk there.": variances.ordinary == 0.0,
        "The implied volatility of {} is missing or not positive, and left out.": variances.lacks_implied,
    }
    names = np.array(window.names)
    return [text.format(some(names[rows].tolist())) for text, rows in cases.items() if rows.any()]
