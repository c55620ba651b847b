"""Many series side by side, each with its own fitted mean, volatility and distribution."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.models.compiled import call, inner, kernel
from backtester.models.forecast import FitRecord
from backtester.models.univariate import search
from backtester.models.univariate.descent import CENTRE, FIGURES, POINT, SCALE, VARIANCE
from backtester.models.univariate.estimates import ZERO_INFLATED, Estimates
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.likelihood import CENTRED, MEAN_TERMS, VOLATILITY_TERMS
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.settings import FilteredModel, Specification
from backtester.models.window import Window

# The rows of a state. The standardised residuals of the days that were last taken in follow them.
MEAN, STD, LATEST = range(3)
_NO_DAYS = np.empty((0, 0))
# A deviation outside these multiples of its window's is the recursion's doing rather than the market's.
LEAST_STD, MOST_STD = 1 / 8, 16.0


class Filters:
    """Tomorrow's `mean` and `std` of each series. Taking in days gives a new object; this one stays."""

    def __init__(self, estimates: Estimates, state: Floats, days: int, recent: tuple[Floats, ...]) -> None:
        self.estimates = estimates
        self._state, self._days, self._recent = state, days, recent
        state.setflags(write=False)
        self.mean, self.std = state[MEAN], state[STD]

    @classmethod
    def of(cls, estimates: Estimates) -> Self:
        estimator, panel = estimates.estimator, estimates.panel
        last = panel.combine(panel.returns[:, -1:].T) if estimator.mean_terms > 1 else _NO_DAYS
        state = np.empty((LATEST, len(estimates.solutions)))
        _first_state(estimator.plan, estimates.solutions, last, state)
        return cls(estimates, state, 0, ())

    @classmethod
    def fit(
        cls,
        specification: Specification,
        returns: Floats,
        *,
        decay: float = 1.0,
        window: int | None = None,
        previous: "Filters | None" = None,
        names: Sequence[str] = (),
        threads: int = 1,
        regressors: Floats | None = None,
    ) -> Self:
        """Fit each column of `returns`, starting from the series of the same name in `previous`."""
        estimator = estimator_of(specification).given(regressors)
        panel = Panel(np.array(returns.T, dtype=float, order="C"), decay, window)
        names = tuple(names) or tuple(f"series {column}" for column in range(len(panel)))
        found = estimator.unsolved(len(panel))
        turn = 0 if previous is None else previous.estimates.turn + 1
        if previous is not None:
            earlier = {name: row for row, name in enumerate(previous.estimates.names)}
            known = [row for row, name in enumerate(names) if name in earlier]
            found[known] = estimator.starting_at(
                previous.estimates.solutions[[earlier[names[row]] for row in known]]
            )
        search.separately(estimator, panel, found, estimator.starts, threads, turn)
        return cls.of(Estimates(estimator, panel, found, names, turn))

    def advance(self, returns: Floats, regressors: Floats | None = None) -> Self:
        """Take in new days, given as days by assets, with NaN for a shut market. The parameters stay."""
        if regressors is None or not len(returns):
            return self._advanced(returns)
        filters, latest = self, []
        for today, values in zip(returns, regressors, strict=True):
            filters = filters._advanced(today[np.newaxis])
            latest.append(filters.latest[0])
            added = self.estimates.estimator.added(self.estimates.solutions, values)
            std = np.sqrt(filters.std**2 + np.where(np.isnan(latest[-1]), 0.0, added))
            state = np.array([filters.mean, std, *latest])
            filters = type(self)(self.estimates, state, filters._days, filters._recent)  # noqa: SLF001
        return filters

    def _advanced(self, returns: Floats) -> Self:
        estimates, panel = self.estimates, self.estimates.panel
        estimator, days, dropped = estimates.estimator, self._days + len(returns), _NO_DAYS
        recent: tuple[Floats, ...] = ()
        if panel.window is not None and estimator.specification.mean == "sample":
            recent = (*self._recent, np.array(returns))
            first, last = (max(0, panel.days + taken - panel.window) for taken in (self._days, days))
            past = panel.returns.T if last <= panel.days else np.vstack([panel.returns.T, *recent])
            dropped = panel.combine(past[first:last])
        count = panel.days + self._days
        count = min(count, panel.window or count)
        state, series = np.empty((LATEST + len(returns), len(self.std))), panel.combine(returns)
        _advance(
            estimator.step, estimator.plan, estimates.solutions, self._state, count, series, dropped, state
        )
        return type(self)(estimates, state, days, recent)

    @property
    def latest(self) -> Floats:
        """Days by series: the standardised residuals of the days that the last `advance` took in."""
        return self._state[LATEST:]

    def residuals(self) -> Floats:
        """Days by series: the standardised residuals of the fitted window."""
        return self.estimates.residuals(slice(None)).T

    def doubt(self, rows: slice = slice(None)) -> str | None:
        """A warning if the forecast of one of these has collapsed or exploded, or is known to be low."""
        estimates = self.estimates
        if estimates.zero_inflated is not None and estimates.zero_inflated[rows].any():
            named = np.zeros(len(self.std), bool)
            named[rows] = estimates.zero_inflated[rows]
            return f"The returns of {estimates.name(named)} {ZERO_INFLATED}."
        if not estimates.estimator.volatility.erratic:
            return None
        scale, wild = estimates.figures[:, SCALE], np.zeros(len(self.std), bool)
        wild[rows] = (self.std[rows] < LEAST_STD * scale[rows]) | (self.std[rows] > MOST_STD * scale[rows])
        if not wild.any():
            return None
        row = int(wild.argmax())
        return (
            f"The forecast volatility of {estimates.name(wild)} is {self.std[row]:.2g}, against "
            f"{scale[row]:.2g} over its window, so the fit has broken down. Use a longer window, or 'gjr'."
        )

    def record(self, index: int) -> FitRecord:
        return self.estimates.records(index)[0]

    @property
    def notes(self) -> tuple[str, ...]:
        return self.estimates.notes

    @property
    def failures(self) -> tuple[str, ...]:
        return self.estimates.failures


def warn_of_short(model: FilteredModel, window: Window) -> None:
    fewest = estimator_of(model.specification).volatility.steady_days
    if window.length is not None and window.length < fewest:
        window.warn(
            f"On {window.length} days, '{model.volatility}' often has two fits that are about equally likely "
            f"and whose VaRs differ by half or more. Rounding can decide between them. Use a window of "
            f"{fewest} or more, or 'gjr'."
        )


@kernel(allocates=False)
def _first_state(plan: Ints, solutions: Floats, last: Floats, state: Floats) -> None:
    for row in range(len(solutions)):
        figures, x = solutions[row, FIGURES], solutions[row, POINT]
        state[MEAN, row], state[STD, row] = figures[CENTRE], figures[SCALE] * math.sqrt(figures[VARIANCE])
        if plan[MEAN_TERMS] and figures[SCALE]:
            state[MEAN, row] += figures[SCALE] * x[0]
            if plan[MEAN_TERMS] > 1:
                state[MEAN, row] += x[1] * (last[0, row] - figures[CENTRE])


@kernel(allocates=False)
def _advance(
    step: int,
    plan: Ints,
    solutions: Floats,
    before: Floats,
    count: int,
    returns: Floats,
    dropped: Floats,
    state: Floats,
) -> None:
    """The sample mean is over `count` days. As the last days of `returns` enter it, those `dropped` leave."""
    growing = len(returns) - len(dropped)
    for row in range(len(solutions)):
        mean, std = before[MEAN, row], before[STD, row]
        for day in range(len(returns)):
            value = returns[day, row]
            state[LATEST + day, row] = (value - mean) / std if solutions[row, FIGURES, SCALE] else 0.0 * value
            if not math.isnan(value):
                leaving = mean if day < growing else dropped[day - growing, row]
                days = count + min(day + 1, growing)
                mean, std = _one_day(step, plan, solutions[row], mean, std, value, leaving, days)
        state[MEAN, row], state[STD, row] = mean, std


@inner()
def _one_day(
    step: int, plan: Ints, solution: Floats, mean: float, std: float, value: float, leaving: float, days: int
) -> tuple[float, float]:
    """The next mean and deviation. A sample mean is over `days`, in which `value` replaces `leaving`."""
    centre, scale, terms = solution[FIGURES, CENTRE], solution[FIGURES, SCALE], plan[MEAN_TERMS]
    if scale:
        x = solution[POINT][terms : terms + plan[VOLATILITY_TERMS]]
        relative = std / scale
        std = scale * math.sqrt(call(step, (x, relative * relative, (value - mean) / scale)))
    if terms > 1 and scale:
        mean = centre + scale * solution[POINT, 0] + solution[POINT, 1] * (value - centre)
    elif plan[CENTRED] and not terms and not math.isnan(leaving):
        mean += (value - leaving) / days
    return mean, std


@kernel(allocates=False)
def advance_one(
    step: int, plan: Ints, solution: Floats, mean: float, std: float, value: float, leaving: float, days: int
) -> tuple[float, float]:
    """One series and one day in plain numbers, which is several times as quick as new `Filters`."""
    return _one_day(step, plan, solution, mean, std, value, leaving, days)
