"""The names of a run's stored tables, and what is known of the run beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

TableName = Literal[
    "ledger",
    "weights",
    "risk",
    "account_risk",
    "horizon_risk",
    "unscored",
    "calibration",
    "impact",
    "fits",
    "events",
    "deposits",
    "withdrawn",
    "trades",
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
    price_scale: Mapping[str, float] = field(default_factory=dict)
    """For each series that a live account's source has rescaled: the account's prices over the source's."""

    @property
    def periods_per_year(self) -> float:
        return self.scenario["backtest"]["periods_per_year"]

    @property
    def benchmark(self) -> str | None:
        """The strategy that the scenario chose to compare the others with."""
        return self.scenario.get("benchmark")
