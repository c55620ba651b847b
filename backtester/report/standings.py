"""A run's statistics in the order and the plain form that the terminal and the page show them in."""

import math
from collections.abc import Mapping
from typing import Any

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.coverage import best_p
from backtester.evaluation.run import Run
from backtester.evaluation.statistics.calibration import corrections as corrections_of
from backtester.evaluation.statistics.coverage import clustered_levels
from backtester.evaluation.statistics.coverage import coverage as coverage_of
from backtester.evaluation.statistics.limits import limits as limits_of
from backtester.evaluation.statistics.limits import var_limit
from backtester.evaluation.statistics.summary import summary as summary_of
from backtester.evaluation.statistics.wealth import net_wealth as net_wealth_of
from backtester.evaluation.tables import StrategyInfo
from backtester.ground.spacing import name_of_bars
from backtester.report.phrases import amount, count, money_form

Record = dict[str, Any]
HELD, TOO_MANY, TOO_FEW, UNTESTED = "held", "too many", "too few", "too short"
CLUSTERED, TOO_EVEN = "clustered", "too even"
# Calibration steers the number of violations, so a calibrated VaR can fail in three more ways.
ES_LOW, WORSENED, MODEL_OFF = "ES too low", "made worse", "model off"
MOST_RELATIVE_LOSS, MOST_MULTIPLIER = 1.05, 1.5
# A sample that should hold fewer violations than this can condemn a VaR, but cannot clear it.
FEWEST_EXPECTED = 2


class Standings:
    def __init__(self, run: Run) -> None:
        self.run, self.info, self.benchmark = run, run.info, run.benchmark
        self.strategies = {strategy.name: strategy for strategy in run.info.strategies}
        self.opening: float = run.info.scenario["backtest"]["wealth"]
        self.days = len(run.dates) - 1
        """The number of returns."""
        self.bar = name_of_bars(run.dates.to_numpy())
        """What to call a bar, such as "day" or "month"."""
        self.summary: dict[str, Record] = summary_of(run).to_dict("index")
        """Its final wealth is without deposits, so that it can be set against `opening`."""
        for name in run.table("deposits")["strategy"].unique():
            if self.summary[name]["status"] != "crashed":
                self.summary[name]["final_wealth"] = net_wealth_of(run)[name].iloc[-1]
        self.ranked = sorted(self.summary, key=self._poverty)
        """Richest first, and those that crashed last."""
        self.finished = [name for name in self.ranked if self.summary[name]["status"] == "finished"]
        self.coverage: dict[str, list[Record]] = {}
        corrections = corrections_of(run).set_index(["strategy", "confidence"]).to_dict("index")
        for row in coverage_of(run).to_dict("records"):
            row |= corrections.get((row["strategy"], row["confidence"]), {})
            record = with_nan(row)
            self.coverage.setdefault(row["strategy"], []).append(
                record | {"verdict": var_verdict(run, record)}
            )
        self.own = {name: own_level(self.strategies[name], rows) for name, rows in self.coverage.items()}
        """The coverage at the confidence that each strategy is judged by."""
        limits = limits_of(run).to_dict("index")
        self.limits: dict[str, Record] = {name: limits[name] for name in self.ranked if name in limits}
        """How often each account with a VaR limit fell by more, richest first."""

    def money(self, value: float) -> str:
        return amount(value, money_form(self.opening))

    def leading(self, most: int) -> list[str]:
        """At most so many of the richest, with the benchmark among them."""
        shown = self.ranked[:most]
        return shown if self.benchmark in (*shown, None) else [*shown[:-1], str(self.benchmark)]

    def with_verdict(self, verdict: str) -> list[str]:
        return [name for name in self.ranked if name in self.own and self.own[name]["verdict"] == verdict]

    def best_sharpe(self) -> str | None:
        rated = [name for name in self.finished if math.isfinite(self.summary[name]["sharpe"])]
        return max(rated, key=lambda name: self.summary[name]["sharpe"], default=None)

    def heading(self) -> str:
        dates, strategies = self.run.dates, count(len(self.ranked), "strategy", "strategies")
        return (
            f"{strategies} on {count(len(self.info.assets), 'asset')}, "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} ({count(self.days, 'return')})"
        )

    def _poverty(self, name: str) -> float:
        wealth = self.summary[name]["final_wealth"]
        return math.inf if math.isnan(wealth) else -wealth


def var_verdict(run: Run, record: Mapping[str, Any]) -> str:
    """Kupiec's test of the number of violations, and then Christoffersen's of their independence."""
    tail = 1 - record["confidence"]
    if deciding_p(record, "kupiec") <= LEVEL:
        return TOO_MANY if record["rate"] > tail else TOO_FEW
    if deciding_p(record, "independence") <= LEVEL:
        return CLUSTERED if record["confidence"] in clustered_levels(run, record["strategy"]) else TOO_EVEN
    if round(record["days"] * tail, 9) < FEWEST_EXPECTED:
        return UNTESTED
    if "multiplier" in record:
        if deciding_p(record, "mcneil_frey") <= LEVEL:
            return ES_LOW
        if record["multiplier"] > MOST_MULTIPLIER or record["multiplier"] < 1 / MOST_MULTIPLIER:
            return MODEL_OFF
        if record["relative_loss"] > MOST_RELATIVE_LOSS:
            return WORSENED
    return HELD


def with_nan(row: Mapping[str, Any]) -> Record:
    return {key: math.nan if value is None else value for key, value in row.items()}


def deciding_p(record: Mapping[str, Any], test: str) -> float:
    p = best_p(record, test)
    return math.nan if p is None else p


def own_level(strategy: StrategyInfo, records: list[Record]) -> Record:
    """The record at the confidence of the strategy's limit or rule, or else at the highest."""
    limit = var_limit(strategy.settings)
    own = strategy.settings.get("confidence") if limit is None else limit.confidence
    return max(records, key=lambda record: (record["confidence"] == own, record["confidence"]))
