"""What a fund's factsheet shows: calendar returns, rolling volatility, beta, tracking error and costs."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.memo import per_run
from backtester.evaluation.performance import NOISE, deviation, simple_returns
from backtester.evaluation.run import Run, net_ledger
from backtester.evaluation.statistics.own_bars import on_own_bars
from backtester.ground.arrays import Dates, Floats
from backtester.ground.errors import InputError

COLUMNS = [
    *("beta", "correlation", "tracking_error", "information_ratio"),
    *("annual_turnover", "annual_costs", "spread_costs", "impact_costs"),
]
FEWEST_ROLLING_BARS = 12


class Path(NamedTuple):
    """A strategy's wealth on the bars on which its own assets trade."""

    dates: Dates
    wealth: Floats
    periods_per_year: float


def calendar_returns(ledger: pd.DataFrame, unit: str) -> tuple[Dates, Floats]:
    """Each month ("M") or year ("Y") that has a return, and the change in wealth up to its last bar."""
    periods, wealth = ledger["date"].to_numpy().astype(f"M8[{unit}]")[1:], ledger["wealth"].to_numpy(float)
    last = np.flatnonzero(np.append(periods[1:] != periods[:-1], True))[: len(periods)]
    return periods[last], simple_returns(np.concatenate([wealth[:1], wealth[1:][last]]))


def rolling_bars(periods_per_year: float) -> int:
    """A quarter of a year, unless that is too few."""
    return max(round(periods_per_year / 4), FEWEST_ROLLING_BARS)


def rolling_deviation(path: Path, bars: int | None = None) -> pd.Series:
    returns = pd.Series(simple_returns(path.wealth), pd.DatetimeIndex(path.dates[1:]))
    window = returns.rolling(bars or rolling_bars(path.periods_per_year))
    return window.std() * math.sqrt(path.periods_per_year)


def relative_statistics(path: Path, benchmark: Path) -> dict[str, float]:
    """From the returns between the dates that both have."""
    _, here, there = np.intersect1d(path.dates, benchmark.dates, assume_unique=True, return_indices=True)
    own, other = simple_returns(path.wealth[here]), simple_returns(benchmark.wealth[there])
    if len(own) < 2:
        return {}
    yearly = math.sqrt(path.periods_per_year * len(own) / (here[-1] - here[0]))
    covariance, spread, other_spread = float(np.cov(own, other)[0, 1]), deviation(own), deviation(other)
    error = deviation(own - other)
    return {
        "beta": covariance / other_spread**2 if other_spread > NOISE else math.nan,
        "correlation": covariance / spread / other_spread if min(spread, other_spread) > NOISE else math.nan,
        "tracking_error": error * yearly,
        "information_ratio": float((own - other).mean()) / error * yearly if error > NOISE else math.nan,
    }


def factsheet(run: Run, names: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each strategy: how it moves with `benchmark`, and what its trading cost."""
    benchmark = run.benchmark
    rival = None if benchmark is None else own_path(run, benchmark)
    rows = {name: _trading(run, name) for name in (run.strategies if names is None else names)}
    for name, row in rows.items():
        if rival is not None and run.strategies[name].status == "finished":
            row |= relative_statistics(own_path(run, name), rival)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"), COLUMNS, dtype=float)


def monthly_returns(run: Run) -> pd.DataFrame:
    """Months by strategies, after costs. The first and the last may be parts of a month."""
    return returns_by_period(run, run.strategies, "M").rename_axis("month")


def yearly_returns(run: Run) -> pd.DataFrame:
    """Years by strategies, after costs. The first and the last may be parts of a year."""
    return returns_by_period(run, run.strategies, "Y").rename_axis("year")


def rolling_volatility(run: Run, bars: int | None = None) -> pd.DataFrame:
    if bars is not None and (not isinstance(bars, int | np.integer) or bars < 2):
        raise InputError(f"bars = {bars!r} is not allowed: it should be a whole number from 2 upwards.")
    columns = {name: rolling_deviation(own_path(run, name), bars) for name in run.strategies}
    return pd.DataFrame(columns).rename_axis(index="date", columns="strategy")


def returns_by_period(run: Run, names: Iterable[str], unit: str) -> pd.DataFrame:
    columns = {}
    for name in names:
        periods, returns = calendar_returns(net_ledger(run, name), unit)
        columns[name] = pd.Series(returns, pd.DatetimeIndex(periods).to_period(unit))
    return pd.DataFrame(columns).rename_axis(columns="strategy")


def own_path(run: Run, name: str) -> Path:
    ledger = net_ledger(run, name)
    periods_per_year = run.info.periods_per_year
    if _has_gaps(run):
        ledger, _, periods_per_year = on_own_bars(run, ledger, run.table("weights", name))
    return Path(ledger["date"].to_numpy(), ledger["wealth"].to_numpy(float), periods_per_year)


@per_run
def _has_gaps(run: Run) -> bool:
    """Without any, all strategies have the same bars, and their weights need not be read."""
    return bool(run.prices.isna().to_numpy().any())


def _trading(run: Run, name: str) -> dict[str, float]:
    ledger = run.table("ledger", name)
    cost, wealth, turnover = (ledger[key].to_numpy(float) for key in ("cost", "wealth", "turnover"))
    terms = run.strategies[name].settings["backtest"]
    impact = float(run.table("impact", name)["impact"].sum()) if "impact" in terms else 0.0
    spread = float(cost.sum()) - impact
    row = {"spread_costs": spread if spread > NOISE * impact else 0.0, "impact_costs": impact}
    solvent = wealth > 0
    if years := min(int(solvent.sum()), len(wealth) - 1) / run.info.periods_per_year:
        row["annual_turnover"] = float(turnover.sum()) / years
        row["annual_costs"] = float((cost[solvent] / wealth[solvent]).sum()) / years
    return row
