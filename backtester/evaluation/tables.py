"""A finished run as evaluation and reports read it, whether it sits in memory or in a folder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

TableName = Literal[
    "ledger",
    "weights",
    "risk",
    "account_risk",
    "horizon_risk",
    "calibration",
    "impact",
    "fits",
    "events",
    "deposits",
    "binding",
]


@dataclass(frozen=True)
class StrategyInfo:
    name: str
    settings: Mapping[str, Any]
    """Its scenario table with the defaults filled in and the sweep applied; `model` and `backtest` nested."""
    status: Literal["finished", "ruined", "crashed"] = "finished"
    """A ruined account goes on with wealth 0. A crashed strategy's rows stop on the day of the crash."""
    failures: int = 0
    """Fallbacks and crashes."""
    family: str | None = None
    """The name of the table that a sweep made it from."""
    sweep: Mapping[str, Any] = field(default_factory=dict)
    """Its own value of each swept key."""


@dataclass(frozen=True)
class RunInfo:
    name: str
    seed: int
    scenario: Mapping[str, Any]
    """The scenario as run. Its `backtest` table has the defaults filled in."""
    strategies: tuple[StrategyInfo, ...]
    assets: tuple[str, ...]
    data_hash: str
    versions: Mapping[str, str]
    notes: tuple[str, ...] = ()
    """What was read."""
    warnings: tuple[str, ...] = ()

    @property
    def periods_per_year(self) -> float:
        return self.scenario["backtest"]["periods_per_year"]

    @property
    def benchmark(self) -> str | None:
        """The strategy that the scenario chose to compare the others with."""
        return self.scenario.get("benchmark")


class RunTables(ABC):
    """The tables of a run, one strategy at a time, so that a large sweep need not fit in memory.

    Every table starts with `strategy` and `date`. `runs.storage.columns` declares the other columns.
    """

    info: RunInfo
    _prepared: Mapping[str, Mapping[str, Any]] = {}
    """For each strategy, the answers of `per_strategy` methods that are known already."""

    @cached_property
    def _answers(self) -> dict[tuple[str, str], Any]:
        """Those that were worked out here, by the method's and the strategy's name."""
        return {}

    @abstractmethod
    def table(self, name: TableName, strategy: str | None = None) -> pd.DataFrame:
        """The rows of one strategy, oldest first, or those of all strategies one after another."""

    @cached_property
    def deposits(self) -> pd.DataFrame:
        """Money that a live account's owner paid in, or out if negative. That day's wealth includes it."""
        return self.table("deposits")

    def _net_ledger(self, name: str) -> pd.DataFrame:
        """The ledger of the opening wealth alone, whose returns are the account's time-weighted ones.

        Whatever measures a gain or a loss reads this, so that a deposit is neither.
        """
        ledger = self.table("ledger", name)
        if self.deposits.empty:
            return ledger
        paid = self.table("deposits", name).groupby("date")["amount"].sum()
        paid_in, wealth = paid.reindex(ledger["date"], fill_value=0.0).to_numpy(), ledger["wealth"].to_numpy()
        share = np.cumprod(1.0 - np.divide(paid_in, wealth, out=np.zeros(len(wealth)), where=wealth > 0))
        ledger["interest"] *= np.concatenate([[1.0], share[:-1]])  # it was earned before the deposit
        for column in ("wealth", "cash", "cost"):
            ledger[column] *= share
        return ledger

    @property
    @abstractmethod
    def prices(self) -> pd.DataFrame:
        """Dates by assets, with the warm-up; NaN on a day without a price."""
