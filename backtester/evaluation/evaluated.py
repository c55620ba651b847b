"""The statistics of a run. Each is worked out on first use, from one strategy's tables at a time."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.account import COVERAGE_COLUMNS
from backtester.evaluation.factsheet import Factsheet
from backtester.evaluation.horizons import HorizonRisk
from backtester.evaluation.luck import LUCK_COLUMNS, Resampled, against, resample
from backtester.evaluation.own_bars import on_own_bars
from backtester.evaluation.per_strategy import per_strategy
from backtester.evaluation.performance import holding_statistics, path_statistics, share_ahead, simple_returns
from backtester.evaluation.tables import TableName
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError, suggest

SUMMARY_COLUMNS = [
    *("status", "final_wealth", "annual_return", "volatility", "sharpe", "sortino"),
    *("max_drawdown", "drawdown_days", "drawdown_recovered", "worst_day", "best_day"),
    *("realised_var_95", "realised_es_95", "realised_var_99", "realised_es_99"),
    *("turnover", "costs", "interest", "average_leverage", "peak_leverage"),
    *("weight_turnover", "weight_variability", "failures"),
]


class Evaluated(HorizonRisk, Factsheet):
    _benchmark: str | None = None

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """From the first decision to the last bar that any strategy reached."""
        lasting = [strategy.name for strategy in self.info.strategies if strategy.status != "crashed"]
        ledgers = self._each("ledger", lasting[:1] or self._strategies)
        return pd.DatetimeIndex(max((ledger["date"] for _, ledger in ledgers), key=len))

    @cached_property
    def wealth(self) -> pd.DataFrame:
        """Dates by strategies, marked at each close before its trades; NaN after a crash."""
        paths = {
            name: rows.set_index("date")["wealth"] for name, rows in self._each("ledger", self._strategies)
        }
        return pd.DataFrame(paths, index=self.dates, dtype=float).rename_axis(
            index="date", columns="strategy"
        )

    @cached_property
    def _net_wealth(self) -> pd.DataFrame:
        """`wealth`, without what was paid in or out."""
        if self.deposits.empty:
            return self.wealth
        paths = {name: self._net_ledger(name).set_index("date")["wealth"] for name in self._strategies}
        return pd.DataFrame(paths, index=self.wealth.index, columns=self.wealth.columns, dtype=float)

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Simple returns of `wealth` from its second day, after costs, less deposits; NaN once it stops."""
        wealth = self._net_wealth
        return pd.DataFrame(simple_returns(wealth.to_numpy()), index=wealth.index[1:], columns=wealth.columns)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each strategy. One that crashed has only its totals, as it ran for fewer days."""
        rows = [self._summarise(name) for name in self._strategies]
        names = pd.Index(list(self._strategies), name="strategy")
        return pd.DataFrame(rows, index=names, columns=SUMMARY_COLUMNS)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The tests of each strategy's VaR and ES, a row for each confidence."""
        rows = [{"strategy": name, **tests} for name in self._strategies for tests in self._assess(name)]
        return pd.DataFrame(rows, columns=None if rows else COVERAGE_COLUMNS)

    @property
    def benchmark(self) -> str | None:
        """What `luck` compares with: the scenario's choice, or the first `fixed` strategy, or the first.

        One that crashed or was ruined is passed over. Assign a strategy's name to choose another.
        """
        finished = [strategy for strategy in self.info.strategies if strategy.status == "finished"]
        chosen = self._benchmark or self.info.benchmark
        finished.sort(
            key=lambda strategy: (strategy.name != chosen, strategy.settings["type"].lower() != "fixed")
        )
        return finished[0].name if finished else None

    @benchmark.setter
    def benchmark(self, name: str) -> None:
        if name not in self._strategies:
            raise InputError(f"benchmark '{name}' is not a strategy. {suggest(name, self._strategies)}")
        if (status := self._strategies[name].status) != "finished":
            raise InputError(f"'{name}' is marked {status}, so it cannot be the benchmark. Choose another.")
        self._benchmark = name
        vars(self).pop("luck", None)

    @cached_property
    def luck(self) -> pd.DataFrame:
        """Each other strategy that finished, against `benchmark`."""
        if (benchmark := self.benchmark) is None:
            return pd.DataFrame(index=pd.Index([], name="strategy"), columns=LUCK_COLUMNS, dtype=float)
        others = [name for name, own in self._strategies.items() if own.status == "finished"]
        others.remove(benchmark)
        resampled = ((name, Resampled(*self._resample(name))) for name in others)
        return against(Resampled(*self._resample(benchmark)), resampled, self.info.periods_per_year)

    @cached_property
    def days_ahead(self) -> pd.DataFrame:
        """The share of days on which the row's strategy had more wealth than the column's."""
        names = [name for name, own in self._strategies.items() if own.status != "crashed"]
        paths = self._net_wealth[names].to_numpy().T.copy()
        shares = [[share_ahead(path, other) for other in paths] for path in paths]
        return pd.DataFrame(shares, index=pd.Index(names, name="strategy"), columns=names)

    @cached_property
    def forecast_ranking(self) -> pd.DataFrame:
        """Forecast losses compared, but only among strategies that held the same portfolio."""
        from backtester.evaluation.ranking import RANKING_COLUMNS, rank_forecasts, same_portfolios

        rows: list[dict[str, Any]] = []
        for group in same_portfolios((name, self._portfolio_mark(name)) for name in self._strategies):
            rows += rank_forecasts(((name, self._forecast_losses(name)) for name in group), self.info.seed)
        return pd.DataFrame(rows, columns=RANKING_COLUMNS)

    def _each(self, table: TableName, names: Iterable[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        return ((name, self.table(table, name)) for name in names)

    @per_strategy
    def _assess(self, name: str) -> list[dict[str, Any]]:
        return self._tests(self.table("risk", name))

    @per_strategy
    def _clustered_levels(self, name: str) -> list[float]:
        """The confidences at which violations fell on consecutive days more often than by chance."""
        risk, found = self.table("risk", name), []
        levels, violated = risk["confidence"].to_numpy(), risk["violation"].to_numpy()
        for level in np.unique(levels).tolist():
            hits = violated[levels == level]
            if len(hits) > 1 and (hits[1:] & hits[:-1]).mean() > hits[1:].mean() * hits[:-1].mean():
                found.append(level)
        return found

    @per_strategy
    def _resample(self, name: str) -> tuple[Floats, ...]:
        finished = self._strategies[name].status == "finished"
        return resample(self._net_ledger(name), self.info.seed) if finished else ()

    @per_strategy
    def _portfolio_mark(self, name: str) -> dict[str, Any] | None:
        from backtester.evaluation.ranking import portfolio_mark

        return portfolio_mark(self.table("risk", name))

    @per_strategy
    def _forecast_losses(self, name: str) -> tuple[Floats, ...]:
        from backtester.evaluation.ranking import forecast_losses

        return forecast_losses(self.table("risk", name))

    @per_strategy
    def _repeated_events(self, name: str) -> list[list[Any]]:
        """Each distinct event's kind and message, its first and last date, and how often it came."""
        events = self.table("events", name)
        days: dict[tuple[str, str], list[str]] = {}
        dates = np.datetime_as_string(events["date"].to_numpy(), "D").tolist()
        for kind, text, date in zip(events["kind"].tolist(), events["message"].tolist(), dates, strict=True):
            days.setdefault((kind, text), []).append(date)
        return [[*event, own[0], own[-1], len(own)] for event, own in days.items()]

    @per_strategy
    def _summarise(self, name: str) -> dict[str, Any]:
        strategy, ledger = self._strategies[name], self.table("ledger", name)
        row = {
            "status": strategy.status,
            "turnover": float(ledger["turnover"].to_numpy().sum()),
            "costs": float(ledger["cost"].to_numpy().sum()),
            "interest": float(ledger["interest"].to_numpy().sum()),
            "failures": strategy.failures,
        }
        if strategy.status != "crashed":
            net = ledger if self.deposits.empty else self._net_ledger(name)
            own = on_own_bars(self, net, self.table("weights", name))
            row |= path_statistics(own.ledger, own.periods_per_year)
            row["final_wealth"] = float(ledger["wealth"].iloc[-1])
            row |= holding_statistics(own.weights, int((own.ledger["wealth"].to_numpy() > 0).sum()))
        return row
