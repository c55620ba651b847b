"""Several saved runs as one, on the dates that they share."""

import dataclasses
import functools
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.evaluation.run import Run, has_deposits, net_ledger
from backtester.evaluation.tables import RunInfo, StrategyInfo, TableName
from backtester.ground.errors import InputError
from backtester.ground.spacing import FEWEST_TO_COUNT, bars_per_year

_MONEY = {
    "ledger": ["wealth", "cash", "interest", "cost"],
    "weights": ["trade"],
    "impact": ["impact"],
    "trades": ["units", "value", "cost"],
}


class _Member(NamedTuple):
    run: Run
    name: str
    scale: float
    """What brings its wealth on the first common date to that of the others."""


class Combined(Run):
    """Every account is rescaled to start with the first run's opening wealth on the first common date."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self._runs = runs
        self.dates = functools.reduce(pd.Index.intersection, (run.dates for run in runs.values()))
        if self.dates.empty:
            spans = (f"{label} covers {_span(run.dates)}" for label, run in runs.items())
            raise InputError(f"the runs share no date: {'; '.join(spans)}. Run them over the same period.")
        first = next(iter(runs.values())).info
        opening = first.scenario["backtest"]["wealth"]
        names = Counter(own.name for run in runs.values() for own in run.info.strategies)
        clash = max(names.values()) > 1
        self._members: dict[str, _Member] = {}
        strategies, chosen, warnings = [], [], list(self._differences())
        for label, run in runs.items():
            for own in run.info.strategies:
                name, ledger = f"{label}: {own.name}" if clash else own.name, net_ledger(run, own.name)
                start = ledger["wealth"][ledger["date"] == self.dates[0]]
                if start.empty or start.iloc[0] <= 0:
                    warnings.append(f"'{name}' is left out: it had stopped by {self.dates[0]:%Y-%m-%d}.")
                    continue
                self._members[name] = _Member(run, own.name, opening / start.iloc[0])
                family = own.family and f"{label}: {own.family}"
                strategies.append(self._within(dataclasses.replace(own, name=name, family=family)))
                chosen += [name] if own.name == run.info.benchmark else []
        if not strategies:
            raise InputError(
                f"every strategy had stopped by {self.dates[0]:%Y-%m-%d}, the first common date."
            )
        # Where calendars differ, the common dates are nearest to those of the run with the fewest bars.
        sparsest = min(runs.values(), key=self._bars)
        periods = sparsest.info.periods_per_year
        counted = all(run.info.scenario.get("periods_counted") for run in runs.values())
        if counted and len(self.dates) >= FEWEST_TO_COUNT:
            periods = bars_per_year(self.dates.to_numpy())
        info = RunInfo(
            name=f"Comparison of {', '.join(runs)}",
            seed=first.seed,
            scenario={
                "benchmark": chosen[0] if chosen else None,
                "backtest": {"wealth": opening, "periods_per_year": periods},
                "periods_counted": counted,
                "runs": {label: run.info.scenario for label, run in runs.items()},
            },
            strategies=tuple(strategies),
            assets=tuple(dict.fromkeys(asset for run in runs.values() for asset in run.info.assets)),
            data_hash=", ".join(dict.fromkeys(run.info.data_hash for run in runs.values())),
            versions={
                package: " and ".join(dict.fromkeys(r.info.versions.get(package, "?") for r in runs.values()))
                for package in first.versions
            },
            notes=tuple(f"{label}: {note}" for label, run in runs.items() for note in run.info.notes),
            warnings=(*warnings, *dict.fromkeys(text for run in runs.values() for text in run.info.warnings)),
        )
        super().__init__(info)

    def table(self, name: TableName, strategy: str | None = None) -> pd.DataFrame:
        if name in ("deposits", "withdrawn"):  # the ledgers below are without them
            return next(iter(self._runs.values())).table(name)[:0]
        if strategy is None:
            return pd.concat([self.table(name, member) for member in self._members], ignore_index=True)
        member = self._members[strategy]
        rows = (
            net_ledger(member.run, member.name) if name == "ledger" else member.run.table(name, member.name)
        )
        rows = rows[rows["date"].between(self.dates[0], self.dates[-1])].assign(strategy=strategy)
        for column in _MONEY.get(name, ()):
            rows[column] *= member.scale
        if name == "impact" and has_deposits(member.run):
            whole, net = member.run.table("ledger", member.name), net_ledger(member.run, member.name)
            rows["impact"] *= rows["date"].map((net["cost"] / whole["cost"]).set_axis(whole["date"]))
        if name == "ledger":
            rows = self._on_common_dates(rows)
        elif name == "weights":
            rows = rows[rows["date"].isin(self.dates)]
        elif name in ("risk", "account_risk", "horizon_risk", "calibration", "unscored"):
            # The first day's return was earned before the comparison starts. A skipped day's is in it.
            rows = rows[rows["date"] > self.dates[0]]
        return rows.reset_index(drop=True)

    @property
    def prices(self) -> pd.DataFrame:
        """Each asset's prices in the first run that has it."""
        joined = pd.concat([run.prices for run in self._runs.values()], axis=1, sort=True)
        return joined.loc[:, ~joined.columns.duplicated()]

    def bar_returns(self, strategy: str) -> pd.Series:
        """A limit is for one of the account's own bars, so skipped days are not merged."""
        member = self._members[strategy]
        returns = member.run.bar_returns(member.name)
        return returns[(returns.index > self.dates[0]) & (returns.index <= self.dates[-1])]

    def _on_common_dates(self, ledger: pd.DataFrame) -> pd.DataFrame:
        """What happened on a skipped day goes to the common date in whose return it shows."""
        kept = np.flatnonzero(ledger["date"].isin(self.dates))
        rows = ledger.iloc[kept].copy()
        for column in ("cost", "turnover"):
            rows[column] = np.add.reduceat(ledger[column].to_numpy(), kept)
        rows["risk_free"] = np.expm1(np.add.reduceat(np.log1p(ledger["risk_free"].to_numpy()), kept))
        earned = np.cumsum(ledger["interest"].to_numpy())[kept]
        rows["interest"] = np.diff(earned, prepend=earned[0])
        return rows

    def _within(self, strategy: StrategyInfo) -> StrategyInfo:
        """Its status and failures over the common dates alone."""
        kinds = Counter(self.table("events", strategy.name)["kind"])
        stopped = kinds["crash"] or kinds["ruin"]
        status = strategy.status if stopped else "finished"
        return dataclasses.replace(strategy, status=status, failures=kinds["failure"] + kinds["crash"])

    def _bars(self, run: Run) -> int:
        return int(np.count_nonzero((run.dates >= self.dates[0]) & (run.dates <= self.dates[-1])))

    def _differences(self) -> Iterator[str]:
        (first_label, first), *others = self._runs.items()
        if any(len(run.dates) > len(self.dates) for run in self._runs.values()):
            yield (
                f"The runs cover different dates. Only the {len(self.dates):,} that they share are compared "
                f"({_span(self.dates)}), with every account rescaled to the same wealth on the first."
            )
        for label in (label for label, run in self._runs.items() if has_deposits(run)):
            yield f"What was paid into or out of {label} is left out of its wealth."
        for label, run in others:
            pair = f"{first_label} and {label}"
            if run.info.data_hash != first.info.data_hash:
                yield f"The data of {pair} differ: {self._data_difference(first, run)}."
            theirs = _terms(run)
            for key, values in _terms(first).items():
                if theirs.get(key, values) != values:
                    sharpe = " So their Sharpe ratios cannot be compared." * (key == "risk_free")
                    yield f"The terms of {pair} differ: {key} is {values} against {theirs[key]}.{sharpe}"

    def _data_difference(self, one: Run, other: Run) -> str:
        if set(one.info.assets) != set(other.info.assets):
            return "they trade different assets"
        prices = [run.prices.loc[self.dates, list(one.info.assets)].to_numpy() for run in (one, other)]
        differs = ~np.isclose(prices[0], prices[1], rtol=1e-9, atol=0, equal_nan=True)
        if not differs.any():
            return "their closes agree on the common dates, but not their other dates or series"
        day, asset = np.argwhere(differs)[0]
        return f"the first common price that does is {one.info.assets[asset]}'s on {self.dates[day]:%Y-%m-%d}"


def _terms(run: Run) -> dict[str, str]:
    """The values that a run's strategies have for each rate, cost and rule of execution."""
    shared = {key: run.info.scenario["backtest"].get(key) for key in ("periods_per_year", "stale_limit")}
    values: dict[str, set[str]] = {}
    for strategy in run.info.strategies:
        for key, value in {**strategy.settings["backtest"], **shared}.items():
            text = f"{value:g}" if isinstance(value, int | float) else json.dumps(value, ensure_ascii=False)
            values.setdefault(key, set()).add(text)
    return {key: " or ".join(sorted(texts)) for key, texts in values.items()}


def _span(dates: pd.DatetimeIndex) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
