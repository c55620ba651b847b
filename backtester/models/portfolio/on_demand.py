"""One strategy's fits of the portfolios that it asks about, and the warm starts that they leave.

Whichever day a portfolio is first asked about, its parameters are those of the last refit day's window, and
its variance has taken in the days since. So a grid, a search and the holdings all see one model.
"""

import math
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.context import Context, Reporter
from backtester.models.forecast import PortfolioForecast, Portfolios
from backtester.models.portfolio.fitted import FittedPortfolios
from backtester.models.portfolio.held import Holding
from backtester.models.portfolio.horizon import Futures
from backtester.models.portfolio.sample import RefitPeriod, ReturnSample
from backtester.models.stand_ins import fewest_days
from backtester.models.univariate import search
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.estimator import estimator_of
from backtester.models.univariate.filters import Filters
from backtester.models.univariate.panel import Panel
from backtester.models.univariate.settings import FilteredModel

MOST_GRIDS = 8


@dataclass(eq=False, slots=True)
class CachedFit:
    """Portfolios as of one day. It never changes, so strategies that reach it the same way can share it."""

    weights: bytes
    portfolios: FittedPortfolios
    searched: Floats
    """The weights at which the last wide search was made."""

    turn: int
    """How many wide searches went before that one."""

    @property
    def solutions(self) -> Floats:
        return self.portfolios.filters.estimates.solutions


class OnDemand:
    def __init__(self, model: FilteredModel, context: Context, reporter: Reporter) -> None:
        self._context, self._reporter, self._log_returns = context, reporter, model.log_returns
        self._refit_every = model.refit_every
        self.estimator = estimator_of(model.specification)
        self._grids: list[CachedFit] = []
        self._warm_starts: dict[bool, CachedFit] = {}
        """The first portfolio that was asked about on its day, from whose fit the day's others start.

        There is one for the samples of all the usable assets, and one for those of fewer.
        """

        self._held: tuple[tuple[RefitPeriod, bytes], Holding] | None = None
        self._compared: RefitPeriod | None = None
        self._singular: str | None = None
        self._shortened = math.inf
        self._reported: Estimates | None = None
        self._futures: Futures | None = None

    def common_sample(self, period: RefitPeriod) -> ReturnSample:
        """A strategy that compares portfolios needs them all on the same days."""
        sample = period.common
        if period is not self._compared:
            self._compared, self._singular = period, None
            shorter = sample.days < min(self._shortened, period.window.length or math.inf)
            if shorter and sample.days < period.longest:
                self._context.note(
                    f"The model is fitted to the {sample.days} days that all its assets share."
                )
            self._shortened = sample.days
            assets = len(sample.returns)
            if assets > 2 and (weight := 1.0 / sample.probabilities[-1]) < fewest_days(assets):
                self._singular = (
                    f"{weight:.0f} days' weight is too little to compare portfolios of {assets} assets: some "
                    "look riskless by chance, so the risk of the one chosen is understated. Use a longer "
                    'window, or the model type "joint" with shrinkage = "auto".'
                )
                self._reporter.report(failures=[self._singular])
        return sample

    def doubt(self, period: RefitPeriod, weights: Floats) -> str | None:
        """Shorts are what lets a search reach a portfolio that is riskless in the sample alone."""
        return self._singular if self._singular and period is self._compared and weights.min() < 0.0 else None

    def track(self, period: RefitPeriod, day: int, candidates: Floats) -> Portfolios:
        sample, weights = self.common_sample(period), candidates.tobytes()
        old = next((grid for grid in self._grids if grid.weights == weights), None)
        refitted = old is None or old.portfolios.sample is not sample
        if old is not None:
            self._grids.remove(old)
            weights = old.weights  # its hash is known already

        def follow() -> CachedFit:
            if old is not None and not refitted:
                return CachedFit(weights, old.portfolios.on(day), old.searched, old.turn)
            panel, turn = sample.panel(candidates), 0 if old is None else old.turn + 1
            # Which local optimum a row gets depends on its neighbours, so the order of the columns must not.
            order = np.lexsort(candidates.T[np.argsort(period.window.names)[::-1]])
            before, threads = None if old is None else old.solutions[order], self._context.threads
            found = search.along_grid(
                sample.estimator, sample.panel(candidates[order]), before, threads, turn
            )
            found = found[np.argsort(order)]
            return CachedFit(weights, self._solved(sample, panel, found, day), candidates[0], turn)

        if old is not None and old.portfolios.day == day:
            new = old
        else:
            new = self._context.share(("grid", old, sample, day, weights), follow)
        self._grids = [new, *self._grids[: MOST_GRIDS - 1]]
        if refitted:
            self._report(new.portfolios)
        return new.portfolios.checked()

    def evaluate(self, period: RefitPeriod, day: int, candidates: Floats) -> Portfolios:
        sample = self.common_sample(period)
        portfolios = self._fit(sample, day, candidates, self.estimator.starts[:1])
        self._report(self._warm_starts[True].portfolios)
        return portfolios.checked()

    def of(self, period: RefitPeriod, day: int, weights: Floats) -> PortfolioForecast:
        key, held = (period, weights.tobytes()), self._held
        if held is not None and held[0] == key and not self._singular and (today := held[1].on(day)):
            return today
        portfolios = self._fit(period.sample(weights != 0.0), day, weights[np.newaxis], self.estimator.starts)
        self._report(portfolios)
        if doubt := self.doubt(period, weights):
            return PortfolioForecast(portfolios.checked(), 0, doubt)
        self._held = key, Holding(portfolios)
        return self._held[1].on(day) or portfolios[0]

    def futures(self, estimates: Estimates) -> Futures:
        if self._futures is None or self._futures.estimates is not estimates:
            self._futures = Futures(estimates)
        return self._futures

    def revised(self, day: int, portfolios: FittedPortfolios, index: int) -> Portfolios | None:
        estimates, sample = portfolios.filters.estimates, portfolios.sample
        # The grid of two assets is a line, along which every optimum has been passed on already.
        on_line = len(sample.returns) <= 2 and any(grid.portfolios is portfolios for grid in self._grids)
        if on_line or len(self.estimator.starts) == 1 or (found := estimates.better_optimum(index)) is None:
            return None
        assert estimates.panel.portfolios is not None
        weights = sample.widen(estimates.panel.portfolios[index : index + 1])
        better = self._solved(sample, sample.panel(weights), found, day)
        # Later candidates then start from the better optimum.
        turn = self._warm_starts[True].turn if True in self._warm_starts else 0
        self._warm_starts[True] = CachedFit(weights.tobytes(), better, weights[0], turn)
        self._report(better)
        return better.checked()

    def _fit(self, sample: ReturnSample, day: int, candidates: Floats, starts: Floats) -> FittedPortfolios:
        """Fit each candidate from the warm start, and also from `starts` if it is far from that."""
        warm = old = self._warm_starts.get(sample.everything)
        if warm is None or warm.portfolios.day != day or warm.portfolios.sample is not sample:
            first = candidates[:1]
            start = None if old is None else (old.portfolios.filters.estimates, old.turn)
            warm = self._warm_starts[sample.everything] = self._context.share(
                (start, sample, first.tobytes()), lambda: self._next_warm_start(old, sample, day, first)
            )
        if len(candidates) == 1 and candidates.tobytes() == warm.weights:
            return warm.portfolios
        panel, estimator, threads = sample.panel(candidates), sample.estimator, self._context.threads
        found = estimator.starting_at(warm.solutions).repeat(len(candidates), axis=0)
        far = _apart(candidates, warm.searched)
        # A portfolio with constant returns has no optimum to pass on.
        search.separately(estimator, panel, found, starts[: int(not warm.portfolios.std[0])], threads)
        if np.count_nonzero(far) and len(estimator.starts) > 1:
            wider = found[far]
            search.separately(estimator, sample.panel(candidates[far]), wider, starts, threads)
            found[far] = wider
        return self._solved(sample, panel, found, day)

    def _next_warm_start(
        self, old: CachedFit | None, sample: ReturnSample, day: int, portfolio: Floats
    ) -> CachedFit:
        estimator, weights = sample.estimator, portfolio.tobytes()
        same_sample = old is not None and old.portfolios.sample is sample
        if old is not None and same_sample and old.weights == weights:
            return CachedFit(weights, old.portfolios.on(day), old.searched, old.turn)
        panel = sample.panel(portfolio)
        found = estimator.unsolved(1) if old is None else estimator.starting_at(old.solutions)
        starts, searched, turn, near = estimator.starts, portfolio[0].copy(), 0, False
        if old is not None and old.portfolios.std[0]:
            turn, near = (
                old.turn + 1,
                weights == old.searched.tobytes() or not _apart(portfolio, old.searched)[0],
            )
            if near and same_sample:
                starts, searched, turn = starts[:0], old.searched, old.turn
        every = max(1, int(search.RENEWED * len(weights_of_days := panel.weights) / self._refit_every))
        series = panel.series(slice(None))
        estimator.search(series, weights_of_days, found, starts, turn=turn if near else -1, every=every)
        return CachedFit(weights, self._solved(sample, panel, found, day), searched, turn)

    def _solved(self, sample: ReturnSample, panel: Panel, found: Floats, day: int) -> FittedPortfolios:
        filters = Filters.of(Estimates(sample.estimator, panel, found))
        if day > sample.day:
            span = sample.day, day, panel.portfolios
            filters = filters.advance(sample.later(*span), sample.later_regressors(*span))
        return FittedPortfolios(filters, sample, day, self._log_returns)

    def _report(self, portfolios: FittedPortfolios) -> None:
        if (estimates := portfolios.filters.estimates) is not self._reported:
            self._reported = estimates
            self._reporter.report(estimates.notes, estimates.failures)


def _apart(portfolios: Floats, searched: Floats) -> np.ndarray:
    """Which portfolios may have their optima elsewhere. After the usable assets have changed, all may."""
    if portfolios.shape[1] != len(searched):
        return np.ones(len(portfolios), dtype=bool)
    return np.abs(portfolios - searched).sum(axis=1) > search.NEAR
