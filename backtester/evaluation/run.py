"""A run as statistics and reports read it, whether it sits in memory, in a folder or in other runs."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from backtester.evaluation.memo import Memo, per_run
from backtester.evaluation.performance import simple_returns
from backtester.evaluation.tables import RunInfo, StrategyInfo, TableName
from backtester.ground.errors import InputError, suggest


class Run(ABC):
    """The tables of a run, one strategy at a time, so that a large sweep need not fit in memory.

    Every table starts with `strategy` and `date`. `runs.storage.columns` declares the other columns.
    """

    info: RunInfo

    def __init__(self, info: RunInfo) -> None:
        self.info = info
        self.memo = Memo()
        self._benchmark = info.benchmark

    @abstractmethod
    def table(self, name: TableName, strategy: str | None = None) -> pd.DataFrame:
        """The rows of one strategy, oldest first, or those of all strategies one after another."""

    @property
    @abstractmethod
    def prices(self) -> pd.DataFrame:
        """Dates by assets, with the warm-up; NaN on a day without a price."""

    @cached_property
    def strategies(self) -> dict[str, StrategyInfo]:
        """Each strategy's `settings` and `status` by its name, in the scenario's order."""
        return {strategy.name: strategy for strategy in self.info.strategies}

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """From the first decision to the last bar that any strategy reached."""
        lasting = [name for name, strategy in self.strategies.items() if strategy.status != "crashed"]
        dates = (self.table("ledger", name)["date"] for name in lasting[:1] or self.strategies)
        return pd.DatetimeIndex(max(dates, key=len))

    @property
    def benchmark(self) -> str | None:
        """What `luck` compares with: the scenario's choice, or the first `fixed` strategy, or the first.

        One that crashed or was ruined is passed over. Assign a strategy's name to choose another.
        """
        finished = [strategy for strategy in self.info.strategies if strategy.status == "finished"]
        finished.sort(key=lambda own: (own.name != self._benchmark, own.settings["type"].lower() != "fixed"))
        return finished[0].name if finished else None

    @benchmark.setter
    def benchmark(self, name: str) -> None:
        if name not in self.strategies:
            raise InputError(f"benchmark '{name}' is not a strategy. {suggest(name, self.strategies)}")
        if (status := self.strategies[name].status) != "finished":
            raise InputError(f"'{name}' is marked {status}, so it cannot be the benchmark. Choose another.")
        self._benchmark = name
        self.memo.forget_comparisons()

    def bar_returns(self, strategy: str) -> pd.Series:
        """The change in a strategy's wealth, less deposits, over each bar on which it was run."""
        ledger = net_ledger(self, strategy)
        return pd.Series(simple_returns(ledger["wealth"].to_numpy()), ledger["date"].to_numpy()[1:])


@per_run
def has_deposits(run: Run) -> bool:
    return not run.table("deposits").empty


def net_ledger(run: Run, name: str) -> pd.DataFrame:
    """The ledger of the opening wealth alone, whose returns are the account's time-weighted ones.

    Whatever measures a gain or a loss reads this, so that a deposit is neither.
    """
    ledger = run.table("ledger", name)
    if not has_deposits(run):
        return ledger
    paid_in, withdrawn = (
        run.table(table, name)
        .groupby("date")["amount"]
        .sum()
        .reindex(ledger["date"], fill_value=0.0)
        .to_numpy()
        for table in ("deposits", "withdrawn")
    )
    wealth = ledger["wealth"].to_numpy()
    share = np.cumprod(
        1.0 - np.divide(paid_in + withdrawn, wealth, out=np.zeros(len(wealth)), where=wealth > 0)
    )
    scaled = {column: ledger[column] * share for column in ("wealth", "cash")}
    # The sale that pays for a withdrawal is of the account as it was before that.
    selling = (withdrawn != 0.0) | np.append(withdrawn[1:] != 0.0, False)
    scaled["cost"] = ledger["cost"] * np.minimum(pd.Series(share).mask(selling).ffill().fillna(1.0), share)
    # Interest was earned before the deposit.
    return ledger.assign(**scaled, interest=ledger["interest"] * np.concatenate([[1.0], share[:-1]]))
