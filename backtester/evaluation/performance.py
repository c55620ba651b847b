"""What one account made and at what risk. docs/results.md states each convention."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.ground.arrays import Floats

# A deviation below this is rounding error, as in the excess return of an account that only holds cash.
NOISE = 1e-12


@dataclass(frozen=True)
class Drawdown:
    """The deepest fall from a peak. The fields after `depth` are positions in the wealth path."""

    depth: float
    peak: int
    trough: int
    end: int
    """The first day back at the peak, or else the last day."""
    recovered: bool


def simple_returns(wealth: Floats) -> Floats:
    """One fewer than the rows of `wealth`. A ruined account has none after the day of its ruin."""
    before = wealth[:-1]
    return wealth[1:] / np.where(before > 0, before, np.nan) - 1


def excess_returns(ledger: pd.DataFrame) -> Floats:
    """Each return less the risk-free rate that was set the day before.

    That rate is for a bar of the usual length. A bar spent in cash has no excess, however long it was.
    """
    wealth = ledger["wealth"].to_numpy(float)
    excess = simple_returns(wealth) - ledger["risk_free"].to_numpy(float)[:-1]
    if "cash" in ledger and "interest" in ledger:
        cash, interest = ledger["cash"].to_numpy(float)[:-1], ledger["interest"].to_numpy(float)[1:]
        excess[(cash == wealth[:-1]) & (cash + interest == wealth[1:]) & (interest != 0)] = 0.0
    return excess


def drawdowns(wealth: Floats) -> Floats:
    """Each day's wealth over the highest so far, less 1."""
    return wealth / np.maximum.accumulate(wealth) - 1


def worst_drawdown(wealth: Floats) -> Drawdown:
    falls = drawdowns(wealth)
    trough = int(falls.argmin())
    at_peak = np.flatnonzero(falls > -NOISE)
    if trough in at_peak:
        return Drawdown(0.0, 0, 0, 0, True)
    later = at_peak[at_peak > trough]
    end = later[0] if len(later) else len(wealth) - 1
    return Drawdown(
        float(-falls[trough]), int(at_peak[at_peak < trough][-1]), trough, int(end), len(later) > 0
    )


def annual_return(growth: float, bars: int, periods_per_year: float) -> float:
    """The effective yearly rate that multiplies wealth by `growth` in so many bars."""
    with np.errstate(over="ignore"):
        return float(np.float64(growth) ** (periods_per_year / bars) - 1) if bars else math.nan


def deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def sharpe_ratio(excess: Floats) -> float:
    """For one bar."""
    spread = deviation(excess)
    return float(excess.mean()) / spread if spread > NOISE else math.nan


def sortino_ratio(excess: Floats) -> float:
    """For one bar. The shortfall below the risk-free rate is averaged over all days, good ones too."""
    downside = math.sqrt(np.mean(np.minimum(excess, 0) ** 2)) if len(excess) > 1 else 0.0
    return float(excess.mean()) / downside if downside > NOISE else math.nan


def realised_tail(returns: Floats, confidence: float) -> tuple[float, float]:
    """Historical VaR and ES as positive losses, or NaN if the tail holds less than one day.

    ES is the mean of the worst `1 - confidence` of days, of which the last may count in part
    (Acerbi and Tasche 2002), and VaR is the loss on that last day.
    """
    days = round(len(returns) * (1 - confidence), 9)
    if days < 1:
        return math.nan, math.nan
    losses = 0.0 - np.sort(returns)[: math.ceil(days)]
    return float(losses[-1]), float(losses[-1] + (losses - losses[-1]).sum() / days)


def path_statistics(ledger: pd.DataFrame, periods_per_year: float) -> dict[str, float]:
    """Return and risk of a ledger that has at least one row."""
    wealth = ledger["wealth"].to_numpy(float)
    returns, excess = simple_returns(wealth), excess_returns(ledger)
    # A ruined account's mean return can be positive, so its ratios would flatter it.
    returns, excess = returns[~np.isnan(returns)], excess if wealth[-1] > 0 else excess[:0]
    yearly = math.sqrt(periods_per_year)
    fall = worst_drawdown(wealth)
    statistics = {
        "final_wealth": float(wealth[-1]),
        "annual_return": annual_return(wealth[-1] / wealth[0], len(wealth) - 1, periods_per_year),
        "volatility": deviation(returns) * yearly,
        "sharpe": sharpe_ratio(excess) * yearly,
        "sortino": sortino_ratio(excess) * yearly,
        "max_drawdown": fall.depth,
        "drawdown_days": fall.end - fall.peak,
        "drawdown_recovered": fall.recovered,
        "worst_day": float(returns.min()) if len(returns) else math.nan,
        "best_day": float(returns.max()) if len(returns) else math.nan,
    }
    for percent in (95, 99):
        var, es = realised_tail(returns, percent / 100)
        statistics |= {f"realised_var_{percent}": var, f"realised_es_{percent}": es}
    return statistics


def by_asset(weights: pd.DataFrame, *columns: str) -> tuple[list[str], list[Floats]]:
    """The assets of one strategy's weights table, which has a row for each on each day, and those
    columns as days by assets."""
    dates = weights["date"].to_numpy()
    count = int(np.count_nonzero(dates == dates[0]))
    assets = weights["asset"].iloc[:count].tolist()
    return assets, [weights[column].to_numpy(float).reshape(-1, count) for column in columns]


def holding_statistics(weights: pd.DataFrame, days: int) -> dict[str, float]:
    """Leverage over `days` days, and how much the decided weights moved.

    The latter are V (eq. 12) and the cumulative transaction cost equivalent of Doganoglu, Hartz and
    Mittnik (2006): sums over successive decisions, blind to drift, borrowing and the first purchase.
    """
    _, (exposure, decided) = by_asset(weights, "exposure", "weight")
    gross = np.nansum(np.abs(exposure), axis=1)
    decided = decided[~np.isnan(decided).all(axis=1)]
    changes = np.diff(np.nan_to_num(decided, copy=False), axis=0)
    return {
        "average_leverage": float(gross.sum()) / days,
        "peak_leverage": float(gross.max(initial=0.0)),
        "weight_turnover": float(np.abs(changes).sum()),
        "weight_variability": float(np.square(changes).sum()),
    }


def share_ahead(wealth: Floats, other: Floats) -> float:
    """The share of days after the first on which `wealth` is above `other` by more than rounding error."""
    return float(np.mean(wealth[1:] > other[1:] * (1 + NOISE))) if len(wealth) > 1 else math.nan
