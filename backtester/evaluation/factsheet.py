"""What a fund's factsheet shows: calendar returns, rolling volatility, beta, tracking error and costs."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.account import AccountRisk
from backtester.evaluation.own_bars import on_own_bars
from backtester.evaluation.performance import NOISE, deviation, simple_returns
from backtester.ground.arrays import Dates, Floats
from backtester.ground.errors import InputError

FACTSHEET_COLUMNS = [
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


class Factsheet(AccountRisk):
    @property
    @abstractmethod
    def benchmark(self) -> str | None: ...

    @property
    def factsheet(self) -> pd.DataFrame:
        """A row for each strategy: how it moves with `benchmark`, and what its trading cost."""
        return self._factsheet(self._strategies)

    @property
    def monthly_returns(self) -> pd.DataFrame:
        """Months by strategies, after costs. The first and the last may be parts of a month."""
        return self._calendar_returns(self._strategies, "M").rename_axis("month")

    @property
    def yearly_returns(self) -> pd.DataFrame:
        """Years by strategies, after costs. The first and the last may be parts of a year."""
        return self._calendar_returns(self._strategies, "Y").rename_axis("year")

    def rolling_volatility(self, bars: int | None = None) -> pd.DataFrame:
        """Dates by strategies: the annualised standard deviation of the latest returns.

        Parameters
        ----------
        bars : int, optional
            How many returns. By default a quarter of a year's, and at least 12.

        Examples
        --------
        >>> from backtester import backtest
        >>> from strategies import Fixed
        >>> result = backtest("sample:us_indices", Fixed())
        >>> str(result.rolling_volatility(21)["Fixed"].idxmax())[:7]
        '2008-10'
        """
        if bars is not None and (not isinstance(bars, int | np.integer) or bars < 2):
            raise InputError(f"bars = {bars!r} is not allowed: it should be a whole number from 2 upwards.")
        columns = {name: rolling_deviation(self._own_path(name), bars) for name in self._strategies}
        return pd.DataFrame(columns).rename_axis(index="date", columns="strategy")

    @cached_property
    def _has_gaps(self) -> bool:
        """Without any, all strategies have the same bars, and their weights need not be read."""
        return bool(self.prices.isna().to_numpy().any())

    def _own_path(self, name: str) -> Path:
        ledger, periods_per_year = self._net_ledger(name), self.info.periods_per_year
        if self._has_gaps:
            ledger, _, periods_per_year = on_own_bars(self, ledger, self.table("weights", name))
        return Path(ledger["date"].to_numpy(), ledger["wealth"].to_numpy(float), periods_per_year)

    def _calendar_returns(self, names: Iterable[str], unit: str) -> pd.DataFrame:
        columns = {}
        for name in names:
            periods, returns = calendar_returns(self._net_ledger(name), unit)
            columns[name] = pd.Series(returns, pd.DatetimeIndex(periods).to_period(unit))
        return pd.DataFrame(columns).rename_axis(columns="strategy")

    def _factsheet(self, names: Iterable[str]) -> pd.DataFrame:
        rival = None if self.benchmark is None else self._own_path(self.benchmark)
        rows = {name: self._trading(name) for name in names}
        for name, row in rows.items():
            if rival is not None and self._strategies[name].status == "finished":
                row |= relative_statistics(self._own_path(name), rival)
        index = pd.Index(list(rows), name="strategy")
        return pd.DataFrame(list(rows.values()), index, FACTSHEET_COLUMNS, dtype=float)

    def _trading(self, name: str) -> dict[str, float]:
        ledger = self.table("ledger", name)
        cost, wealth, turnover = (ledger[key].to_numpy(float) for key in ("cost", "wealth", "turnover"))
        terms = self._strategies[name].settings["backtest"]
        impact = float(self.table("impact", name)["impact"].sum()) if "impact" in terms else 0.0
        spread = float(cost.sum()) - impact
        row = {"spread_costs": spread if spread > NOISE * impact else 0.0, "impact_costs": impact}
        solvent = wealth > 0
        if years := min(int(solvent.sum()), len(wealth) - 1) / self.info.periods_per_year:
            row["annual_turnover"] = float(turnover.sum()) / years
            row["annual_costs"] = float((cost[solvent] / wealth[solvent]).sum()) / years
        return row
