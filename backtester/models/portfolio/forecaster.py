"""The running `portfolio` model.

Whichever day a portfolio is first asked about, its parameters are those of the last refit day's window, and
its variance has taken in the days since. So a grid, a search and the holdings all see one model.
"""

import math
from dataclasses import dataclass

import numpy as np

from backtester.models.base import Context, Forecaster
from backtester.models.distributions.historical import Historical
from backtester.models.distributions.normal import NORMAL, Normal
from backtester.models.forecast import (
    Forecast,
    Measure,
    NormRisk,
    PortfolioForecast,
    Portfolios,
    ScenarioRisk,
)
from backtester.models.history import History
from backtester.models.portfolio.fitted import FittedPortfolios
from backtester.models.portfolio.period import Period, Window
from backtester.models.univariate import search
from backtester.models.univariate.bank import Bank
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.settings import FilteredModel
from data_feeds.arrays import Floats

MOST_GRIDS = 8


@dataclass(frozen=True, eq=False)
class Followed:
    """Portfolios as of one day. It never changes, so strategies that reach it the same way can share it."""

    weights: bytes
    window: Window
    day: int
    portfolios: FittedPortfolios
    searched: Floats
    """The weights at which the last wide search was made."""
    turn: int
    """How many wide searches went before that one."""

    @property
    def solutions(self) -> Floats:
        return self.portfolios.bank.estimates.solutions


class PortfolioForecaster(Forecaster):
    def __init__(self, model: FilteredModel, context: Context) -> None:
        self.model, self._context = model, context
        self.estimator = estimator_of(model.specification)
        self._period: Period | None = None
        self._settled = False
        self._grids: list[Followed] = []
        self._pilot: Followed | None = None
        """The first portfolio that was asked about on its day. The day's others start from its fit."""
        self._chooses = False
        self._days = 0
        self._reported: Estimates | None = None
        self._said: dict[str, int] = {}

    def forecast(self, history: History) -> Forecast:
        period, model = self._period, self.model
        due = period is None or history.day - period.day >= model.refit_every
        if due or not (self._settled and history.complete):
            usable = model.usable(history, self._context)
            self._settled = bool(usable.all())
            if due or period is None or (usable != period.usable).any():
                usable.setflags(write=False)
                key = (model, history.day, usable.tobytes())
                period = self._period = self._context.share(key, lambda: Period(model, history, usable))
        assert period is not None
        return PortfolioModelForecast(self, period, history.day)

    def common_window(self, period: Period) -> Window:
        """A strategy that compares portfolios needs them all on the same days, and so do its holdings."""
        self._chooses, window = True, period.common
        if window.days != self._days:
            if window.days < min(self._days or math.inf, period.observations[period.usable].max()):
                self._context.note(
                    f"The model is fitted to the {window.days} days that all its assets share."
                )
            self._days = window.days
        return window

    def track(self, period: Period, day: int, candidates: Floats) -> Portfolios:
        window, weights = self.common_window(period), candidates.tobytes()
        old = next((grid for grid in self._grids if grid.weights == weights), None)
        if old is not None:
            self._grids.remove(old)
            weights = old.weights  # its hash is known already

        def follow() -> Followed:
            if old is not None and old.window is window:
                return self._advanced(old, day)
            panel, turn = window.panel(candidates), 0 if old is None else old.turn + 1
            before = None if old is None else old.solutions
            found = search.along_grid(self.estimator, panel, before, self._context.threads, turn)
            return Followed(
                weights, window, day, self._solved(window, panel, found, day), candidates[0], turn
            )

        if old is not None and old.day == day:
            new = old
        else:
            new = self._context.share(("grid", old, window, day, weights), follow)
        self._grids = [new, *self._grids[: MOST_GRIDS - 1]]
        if old is None or old.window is not window:
            self._report(new.portfolios, day)
        return new.portfolios

    def evaluate(self, period: Period, day: int, candidates: Floats) -> Portfolios:
        window = self.common_window(period)
        portfolios = self._from_pilot(window, day, candidates, self.estimator.starts[:1])
        assert self._pilot is not None
        self._report(self._pilot.portfolios, day)
        return portfolios

    def of(self, period: Period, day: int, weights: Floats) -> PortfolioForecast:
        window = period.common if self._chooses else period.window(period.usable & (weights != 0.0))
        portfolios = self._from_pilot(window, day, weights[np.newaxis], self.estimator.starts)
        self._report(portfolios, day)
        return portfolios[0]

    def revised(
        self, period: Period, day: int, portfolios: FittedPortfolios, index: int
    ) -> Portfolios | None:
        estimates, window = portfolios.bank.estimates, period.common
        # The grid of two assets is a line, along which every peak has been passed on already.
        on_line = len(window.returns) <= 2 and any(grid.portfolios is portfolios for grid in self._grids)
        if on_line or len(self.estimator.starts) == 1 or (found := estimates.higher_peak(index)) is None:
            return None
        assert estimates.panel.portfolios is not None
        weights = window.widen(estimates.panel.portfolios[index : index + 1])
        better = self._solved(window, window.panel(weights), found, day)
        # Later candidates then start from the higher peak.
        turn = 0 if self._pilot is None else self._pilot.turn
        self._pilot = Followed(weights.tobytes(), window, day, better, weights[0], turn)
        self._report(better, day)
        return better

    def _from_pilot(self, window: Window, day: int, candidates: Floats, starts: Floats) -> FittedPortfolios:
        """Fit each candidate from the pilot's peak, and also from `starts` if it is far from the pilot."""
        pilot = self._pilot
        if pilot is None or pilot.day != day or pilot.window is not window:
            first = candidates[:1].copy()
            key = ("pilot", pilot, window, day, first.tobytes())
            pilot = self._pilot = self._context.share(key, lambda: self._next_pilot(window, day, first))
        if len(candidates) == 1 and candidates.tobytes() == pilot.weights:
            return pilot.portfolios
        panel, estimator = window.panel(candidates), self.estimator
        found = estimator.starting_at(pilot.solutions).repeat(len(candidates), axis=0)
        far = np.abs(candidates - pilot.searched).sum(axis=1) > search.NEAR
        # A pilot with constant returns has no peak to pass on.
        search.separately(
            estimator, panel, found, starts[: int(not pilot.portfolios.std[0])], self._context.threads
        )
        if np.count_nonzero(far) and len(estimator.starts) > 1:
            wider = found[far]
            search.separately(estimator, window.panel(candidates[far]), wider, starts, self._context.threads)
            found[far] = wider
        return self._solved(window, panel, found, day)

    def _next_pilot(self, window: Window, day: int, portfolio: Floats) -> Followed:
        old, estimator, weights = self._pilot, self.estimator, portfolio.tobytes()
        if old is not None and old.window is window and old.weights == weights:
            return self._advanced(old, day)
        panel = window.panel(portfolio)
        found = estimator.unsolved(1) if old is None else estimator.starting_at(old.solutions)
        starts, searched, turn, near = estimator.starts, portfolio[0], 0, False
        if old is not None and old.portfolios.std[0]:
            turn, near = old.turn + 1, np.abs(searched - old.searched).sum() <= search.NEAR
            if near and old.window is window:
                starts, searched, turn = starts[:0], old.searched, old.turn
        estimator.search(panel.series(slice(None)), panel.weights, found, starts, turn=turn if near else -1)
        return Followed(weights, window, day, self._solved(window, panel, found, day), searched, turn)

    def _solved(self, window: Window, panel: Panel, found: Floats, day: int) -> FittedPortfolios:
        bank = Bank.of(Estimates(self.estimator, panel, found))
        if day > window.day:
            bank = bank.advance(window.rows(window.day, day))
        return FittedPortfolios(bank, self.model.returns == "log")

    def _advanced(self, old: Followed, day: int) -> Followed:
        bank = old.portfolios.bank.advance(old.window.rows(old.day, day))
        portfolios = FittedPortfolios(bank, old.portfolios.log_returns)
        return Followed(old.weights, old.window, day, portfolios, old.searched, old.turn)

    def _report(self, portfolios: FittedPortfolios, day: int) -> None:
        """Record a failure once for each refit, and a note when a spell of refits with it begins."""
        estimates = portfolios.bank.estimates
        if estimates is self._reported or self._period is None:
            return
        self._reported, began = estimates, self._period.day
        for note in estimates.notes:
            if self._said.get(note, -math.inf) < began - 2 * self.model.refit_every:
                self._context.note(note)
            self._said[note] = day
        for failure in estimates.failures:
            if self._said.get(failure, -math.inf) < began:
                self._said[failure] = day
                self._context.fail(failure)


class PortfolioModelForecast(Forecast):
    def __init__(self, forecaster: PortfolioForecaster, period: Period, day: int) -> None:
        self._forecaster, self._period, self._day = forecaster, period, day
        self.usable, self.log_returns = period.usable, forecaster.model.returns == "log"
        self.refits_candidates = forecaster.estimator.searches

    def evaluate(self, candidates: Floats) -> Portfolios:
        return self._forecaster.evaluate(self._period, self._day, np.asarray(candidates, dtype=float))

    def track(self, candidates: Floats) -> Portfolios:
        return self._forecaster.track(self._period, self._day, np.asarray(candidates, dtype=float))

    def revised(self, portfolios: Portfolios, index: int) -> Portfolios | None:
        assert isinstance(portfolios, FittedPortfolios)
        return self._forecaster.revised(self._period, self._day, portfolios, index)

    def of(self, weights: Floats) -> PortfolioForecast:
        return self._forecaster.of(self._period, self._day, np.asarray(weights, dtype=float))

    def expected_returns(self) -> Floats | None:
        if self._forecaster.estimator.mean_terms:
            return None
        window = self._forecaster.common_window(self._period)
        return window.widen(window.means(self._day))

    def risk_form(self, measure: Measure, confidence: float) -> NormRisk | ScenarioRisk | None:
        """A fitted shape, such as a t's degrees of freedom, varies with the weights, so it has no form."""
        estimator = self._forecaster.estimator
        if not estimator.volatility.static or estimator.mean_terms or estimator.law.likelihood is not NORMAL:
            return None
        window = self._forecaster.common_window(self._period)
        if measure in ("std", "scale"):
            factor = 1.0 if measure == "std" else math.sqrt(0.5)
            return NormRisk(factor * window.widen(window.root), np.zeros(len(self.usable)))
        means = window.means(self._day)
        if estimator.law is Normal:
            figure = Normal(1).quantile if measure == "var" else Normal(1).tail_mean
            return NormRisk(-figure(1.0 - confidence) * window.widen(window.root), window.widen(means))
        if estimator.law is Historical and measure == "es":
            return ScenarioRisk(
                window.widen(window.returns.T + (means - window.centre)), window.probabilities.copy()
            )
        return None

    def covariance(self) -> Floats:
        window = self._forecaster.common_window(self._period)
        static = self._forecaster.estimator.volatility.static
        return window.widen(
            window.widen(window.covariance if static else window.recent_covariance(self._day)).T
        )
