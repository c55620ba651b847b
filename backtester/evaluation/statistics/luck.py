"""Whether a strategy's lead over a benchmark, in growth or in Sharpe ratio, is more than luck."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.bootstrap import DRAWS, FEWEST_DAYS, LEVEL, Bootstrap, share_above
from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.performance import NOISE, deviation, excess_returns, share_ahead
from backtester.evaluation.run import Run, net_ledger
from backtester.ground.arrays import Floats

_PARTS = ("difference", "low", "high", "p", "spa_p")
COLUMNS = ["days_ahead", *(f"{measure}_{part}" for measure in ("return", "sharpe") for part in _PARTS)]


class Resampled(NamedTuple):
    """One account's part in the tests. All are resampled on the same days, so their errors subtract."""

    wealth: Floats
    sharpe_terms: Floats
    growth_errors: Floats
    """Each resample's mean log growth less the sample's. Empty with too few days."""
    sharpe_errors: Floats


_bootstrap = functools.lru_cache(maxsize=1)(Bootstrap)


@per_run
def luck(run: Run) -> pd.DataFrame:
    """Each other strategy that finished, against `benchmark`."""
    if (benchmark := run.benchmark) is None:
        return pd.DataFrame(index=pd.Index([], name="strategy"), columns=COLUMNS, dtype=float)
    others = [name for name, strategy in run.strategies.items() if strategy.status == "finished"]
    others.remove(benchmark)
    resampled = ((name, Resampled(*_resampled(run, name))) for name in others)
    return against(Resampled(*_resampled(run, benchmark)), resampled, run.info.periods_per_year)


@per_strategy
def _resampled(run: Run, name: str) -> tuple[Floats, ...]:
    finished = run.strategies[name].status == "finished"
    return resample(net_ledger(run, name), run.info.seed) if finished else ()


def resample(ledger: pd.DataFrame, seed: int) -> Resampled:
    """The ledger must stay solvent."""
    wealth, terms = ledger["wealth"].to_numpy(float), sharpe_terms(excess_returns(ledger))
    if len(terms) < FEWEST_DAYS:
        return Resampled(wealth, terms, np.empty(0), np.empty(0))
    errors = _bootstrap(len(terms), seed).errors
    return Resampled(wealth, terms, errors(np.diff(np.log(wealth))), errors(terms))


class SpaTest:
    """Hansen's (2005) test of superior predictive ability, for one measure against a benchmark.

    It keeps no series, so a sweep may be any size.
    """

    def __init__(self, days: int) -> None:
        self._recentre_below = -math.sqrt(2 * math.log(math.log(max(days, FEWEST_DAYS))))
        self._null_maxima = np.zeros(DRAWS)
        self._rows: list[tuple[float, ...]] = []

    def add(self, lead: Floats, errors: Floats) -> None:
        """`lead` is a daily series whose mean is the strategy's measure less the benchmark's, and
        `errors` are the bootstrap's for that mean."""
        mean = float(lead.mean()) if len(lead) else math.nan
        if not len(errors) or math.isnan(mean):
            self._rows.append((mean, *[math.nan] * 4))
        elif deviation(lead) < NOISE:
            mean = mean if abs(mean) > NOISE else 0.0
            self._rows.append((mean, mean, mean, float(mean == 0), math.inf if mean > 0 else -math.inf))
        else:
            sizes, spread = np.abs(errors), max(math.sqrt(np.mean(errors**2)), NOISE**2)
            reach = np.sort(sizes)[round((1 - LEVEL) * (DRAWS + 1)) - 1]
            score = mean / spread
            # Hansen (2005): a plainly worse strategy is not recentred on zero, so cannot blunt the test.
            centre = score if score < self._recentre_below else 0.0
            np.maximum(self._null_maxima, errors / spread + centre, out=self._null_maxima)
            self._rows.append((mean, mean - reach, mean + reach, float(share_above(sizes, abs(mean))), score))

    def results(self) -> Floats:
        """For each entry: its lead, the interval's ends, the two-sided p-value, and the chance that the
        luckiest of all entries would score as well. The least of the last is Hansen's SPA p-value."""
        rows = np.array(self._rows).reshape(-1, len(_PARTS))
        scores = rows[:, -1]
        rows[:, -1] = np.where(np.isnan(scores), np.nan, share_above(self._null_maxima, scores))
        return rows


def against(
    benchmark: Resampled, others: Iterable[tuple[str, Resampled]], periods_per_year: float
) -> pd.DataFrame:
    """A row for each named account. All cover the same days."""
    base_growth = np.diff(np.log(benchmark.wealth))
    growth, sharpe = SpaTest(len(base_growth)), SpaTest(len(base_growth))
    ahead = {}
    for name, own in others:
        ahead[name] = share_ahead(own.wealth, benchmark.wealth)
        growth.add(np.diff(np.log(own.wealth)) - base_growth, own.growth_errors - benchmark.growth_errors)
        sharpe.add(own.sharpe_terms - benchmark.sharpe_terms, own.sharpe_errors - benchmark.sharpe_errors)
    returns, ratios = growth.results(), sharpe.results()
    # From log growth a bar to the gap between the two effective annual returns.
    base = base_growth.mean() * periods_per_year if len(base_growth) else math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        returns[:, :3] = np.exp(base) * np.expm1(returns[:, :3] * periods_per_year)
    ratios[:, :3] *= math.sqrt(periods_per_year)
    values = np.column_stack([list(ahead.values()), returns, ratios])
    return pd.DataFrame(values, index=pd.Index(list(ahead), name="strategy"), columns=COLUMNS)


def sharpe_terms(excess: Floats) -> Floats:
    """A series whose mean is the Sharpe ratio and moves as it does when days are resampled.

    This is the delta method of Ledoit and Wolf (2008), which allows for skew and heavy tails.
    """
    spread = deviation(excess)
    if not spread > NOISE:
        return np.full(len(excess), np.nan)
    ratio, scores = excess.mean() / spread, (excess - excess.mean()) / spread
    return ratio + scores - ratio / 2 * (scores**2 - np.mean(scores**2))
