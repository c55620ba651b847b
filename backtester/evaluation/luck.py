"""Whether a strategy's lead over a benchmark, in growth or in Sharpe ratio, is more than luck."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from backtester.evaluation.bootstrap import DRAWS, FEWEST_DAYS, LEVEL, Bootstrap, share_above
from backtester.evaluation.performance import NOISE, deviation, excess_returns, share_ahead
from data_feeds.arrays import Floats

_PARTS = ("difference", "low", "high", "p", "spa_p")
LUCK_COLUMNS = ["days_ahead", *(f"{measure}_{part}" for measure in ("return", "sharpe") for part in _PARTS)]


class Contest:
    """One measure of many strategies against a benchmark. It keeps no series, so a sweep may be any size."""

    def __init__(self, days: int, seed: int) -> None:
        self._bootstrap = Bootstrap(days, seed) if days >= FEWEST_DAYS else None
        self._hopeless = -math.sqrt(2 * math.log(math.log(max(days, FEWEST_DAYS))))
        self._luckiest = np.zeros(DRAWS)
        self._rows: list[tuple[float, ...]] = []

    def enter(self, lead: Floats) -> None:
        """`lead` is a daily series whose mean is the strategy's measure less the benchmark's."""
        mean = float(lead.mean()) if len(lead) else math.nan
        if self._bootstrap is None or math.isnan(mean):
            self._rows.append((mean, *[math.nan] * 4))
        elif deviation(lead) < NOISE:
            mean = mean if abs(mean) > NOISE else 0.0
            self._rows.append((mean, mean, mean, float(mean == 0), math.inf if mean > 0 else -math.inf))
        else:
            errors = self._bootstrap.errors(lead)
            sizes, spread = np.abs(errors), max(math.sqrt(np.mean(errors**2)), NOISE**2)
            reach = np.sort(sizes)[round((1 - LEVEL) * (DRAWS + 1)) - 1]
            score = mean / spread
            # Hansen (2005): a strategy that is plainly worse keeps its handicap, so cannot blunt the test.
            handicap = score if score < self._hopeless else 0.0
            np.maximum(self._luckiest, errors / spread + handicap, out=self._luckiest)
            self._rows.append((mean, mean - reach, mean + reach, float(share_above(sizes, abs(mean))), score))

    def results(self) -> Floats:
        """For each entry: its lead, the interval's ends, the two-sided p-value, and the chance that the
        luckiest of all entries would score as well. The least of the last is Hansen's SPA p-value."""
        rows = np.array(self._rows).reshape(-1, len(_PARTS))
        scores = rows[:, -1]
        rows[:, -1] = np.where(np.isnan(scores), np.nan, share_above(self._luckiest, scores))
        return rows


def against(
    benchmark: pd.DataFrame, ledgers: Iterable[tuple[str, pd.DataFrame]], periods_per_year: float, seed: int
) -> pd.DataFrame:
    """A row for each named ledger. All cover the same days and stay solvent."""
    base_wealth = benchmark["wealth"].to_numpy(float)
    base_growth, base_sharpe = np.diff(np.log(base_wealth)), sharpe_terms(excess_returns(benchmark))
    growth, sharpe = Contest(len(base_growth), seed), Contest(len(base_growth), seed)
    ahead = {}
    for name, ledger in ledgers:
        wealth = ledger["wealth"].to_numpy(float)
        ahead[name] = share_ahead(wealth, base_wealth)
        growth.enter(np.diff(np.log(wealth)) - base_growth)
        sharpe.enter(sharpe_terms(excess_returns(ledger)) - base_sharpe)
    returns, ratios = growth.results(), sharpe.results()
    # From log growth a bar to the gap between the two effective annual returns.
    base = base_growth.mean() * periods_per_year if len(base_growth) else math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        returns[:, :3] = np.exp(base) * np.expm1(returns[:, :3] * periods_per_year)
    ratios[:, :3] *= math.sqrt(periods_per_year)
    values = np.column_stack([list(ahead.values()), returns, ratios])
    return pd.DataFrame(values, index=pd.Index(list(ahead), name="strategy"), columns=LUCK_COLUMNS)


def sharpe_terms(excess: Floats) -> Floats:
    """A series whose mean is the Sharpe ratio and moves as it does when days are resampled.

    This is the delta method of Ledoit and Wolf (2008), which allows for skew and heavy tails.
    """
    spread = deviation(excess)
    if not spread > NOISE:
        return np.full(len(excess), np.nan)
    ratio, scores = excess.mean() / spread, (excess - excess.mean()) / spread
    return ratio + scores - ratio / 2 * (scores**2 - np.mean(scores**2))
