"""What every section of a run's report starts from: the strategies in order, with their verdicts."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from backtester.evaluation.run import Run, has_deposits
from backtester.evaluation.statistics.calibration import corrections_of
from backtester.evaluation.statistics.coverage import clustered_levels, portfolio_tests
from backtester.evaluation.statistics.limits import limit_record, var_limit
from backtester.evaluation.statistics.summary import summary
from backtester.evaluation.statistics.wealth import net_wealth
from backtester.evaluation.tables import StrategyInfo
from backtester.report.blocks import Cell, Column
from backtester.report.phrases import amount, count, money_form
from backtester.report.run.losses import comparable_losses
from backtester.report.run.room import MOST_PANELS, Room
from backtester.report.verdicts import HELD, Record, var_verdict, with_nan

MOST_ROWS = 1000
MOST_ROWS_IN_BRIEF = 40
# Of a sweep too long for the screen, only the top is worth printing.
FEW_ROWS = 12
MOST_COLOURED = 6


class Standings:
    def __init__(self, run: Run, *, brief: bool = False) -> None:
        self.run = run
        self.brief = brief
        """Whether the report is for the terminal."""
        self.benchmark = run.benchmark
        self.room = Room.of(len(run.strategies), run.dates.to_numpy())
        self.bar = self.room.bar
        """What to call a bar, such as "day" or "month"."""
        self.returns = len(run.dates) - 1
        self.opening: float = run.info.scenario["backtest"]["wealth"]
        self.money_form = money_form(self.opening)
        self.summary = _net_summary(run)
        """Each strategy's row. Its final wealth is without deposits, so it can be set against `opening`."""
        self.coverage = {name: tests for name in run.strategies if (tests := _judged_tests(run, name))}
        """Of each strategy that forecast: a record for each confidence, with its `verdict`."""
        self.own = {name: own_level(run.strategies[name], tests) for name, tests in self.coverage.items()}
        """The one of those that the strategy is judged by."""
        self.compares_models = self._only_forecasts_differ()
        ended = {name: own for name, own in self.own.items() if self.summary[name]["status"] == "finished"}
        self.losses = comparable_losses(run, ended) if self.compares_models else {}
        """What ranks the strategies of a run that only compares models."""
        self.ranked = sorted(self.summary, key=self._rank)
        """Richest first, or if the run only compares models, best forecast first. Crashed ones come last."""
        self.finished = [name for name in self.ranked if self.summary[name]["status"] == "finished"]
        few = MOST_ROWS_IN_BRIEF if len(self.ranked) <= MOST_ROWS_IN_BRIEF else FEW_ROWS
        self.listed = self._leading(few if brief else MOST_ROWS)
        """The strategies that a table has rows for."""
        self.drawn = dict.fromkeys(self._leading(MOST_PANELS))
        """The strategies that are in the charts, and have a panel."""

    @cached_property
    def limits(self) -> dict[str, Record]:
        """How often each account with a VaR limit fell by more."""
        records = ((name, limit_record(self.run, name)) for name in self.ranked)
        return {name: {"strategy": name, **with_nan(record)} for name, record in records if record}

    @cached_property
    def featured(self) -> list[str]:
        """The strategies that get a colour: all of a few, or else those that a reader will look for."""
        if self.compares_models:
            return self.finished[:1]
        if len(self.ranked) <= MOST_COLOURED:
            return self.ranked
        ended = [name for name in self.ranked if self.summary[name]["status"] != "crashed"]
        deepest = max(ended, key=lambda name: self.summary[name]["max_drawdown"], default=None)
        notable = {
            *self.ranked[:1],
            *self.with_verdict(HELD)[:1],
            self.best_sharpe(),
            deepest,
            self.benchmark,
        }
        return [name for name in self.ranked if name in notable]

    @property
    def rival(self) -> str | None:
        """The benchmark, if there is anything to set against it."""
        return self.benchmark if len(self.ranked) > 1 and not self.compares_models else None

    @property
    def name_column(self) -> Column:
        """For rows that have a `strategy`. A name leads to its panel, if the page has that."""
        return Column("Strategy", "strategy", lambda name: Cell(name, opens=name in self.drawn), label=True)

    @property
    def left_out(self) -> str:
        """A sentence on the strategies that are not `listed`, if there are any."""
        if not (hidden := len(self.ranked) - len(self.listed)):
            return ""
        which = "strategies that forecast worse" if self.compares_models else "poorer strategies"
        return f"{hidden:,} {which} are not shown. --json and `backtester export` give all."

    def money(self, value: float) -> str:
        return amount(value, self.money_form)

    def with_verdict(self, verdict: str) -> list[str]:
        return [name for name in self.ranked if name in self.own and self.own[name]["verdict"] == verdict]

    def best_sharpe(self) -> str | None:
        rated = [name for name in self.finished if math.isfinite(self.summary[name]["sharpe"])]
        return max(rated, key=lambda name: self.summary[name]["sharpe"], default=None)

    def heading(self) -> str:
        dates = self.run.dates
        strategies = count(len(self.ranked), "strategy", "strategies")
        return (
            f"{strategies} on {count(len(self.run.info.assets), 'asset')}, "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} ({count(self.returns, 'return')})"
        )

    def _leading(self, most: int) -> list[str]:
        """At most so many of the first, with the benchmark among them."""
        names = self.ranked[:most]
        return names if self.benchmark in (*names, None) else [*names[:-1], str(self.benchmark)]

    def _only_forecasts_differ(self) -> bool:
        """Whether all strategies made the same, and were judged at one level by different forecasts."""
        ended = [row for row in self.summary.values() if row["status"] != "crashed"]
        tests = [self.own[row["strategy"]] for row in ended if row["strategy"] in self.own]
        return (
            all(row["status"] == "finished" for row in ended)
            and len({record["confidence"] for record in tests}) == 1
            and not _alike([record["quantile_loss"] for record in tests])
            and all(_alike([row[key] for row in ended]) for key in ("final_wealth", "volatility"))
        )

    def _rank(self, name: str) -> tuple[bool, float]:
        if self.summary[name]["status"] == "crashed":
            return True, 0.0
        if self.compares_models:
            return False, self.losses.get(name, math.inf)
        return False, -self.summary[name]["final_wealth"]


def own_level(strategy: StrategyInfo, tests: Sequence[Record]) -> Record:
    """The record at the confidence of the strategy's limit or rule, or else at the highest."""
    limit = var_limit(strategy.settings)
    own = strategy.settings.get("confidence") if limit is None else limit.confidence
    return max(tests, key=lambda record: (record["confidence"] == own, record["confidence"]))


def _net_summary(run: Run) -> dict[str, dict[str, Any]]:
    rows = {name: {"strategy": name, **row} for name, row in summary(run).to_dict("index").items()}
    for name, row in rows.items() if has_deposits(run) else ():
        if row["status"] != "crashed":
            row["final_wealth"] = net_wealth(run)[name].iloc[-1]
    return rows


def _judged_tests(run: Run, name: str) -> list[Record]:
    corrections = {row["confidence"]: row for row in corrections_of(run, name)}
    records: list[Record] = []
    for tests in portfolio_tests(run, name):
        record = with_nan({"strategy": name, **tests, **corrections.get(tests["confidence"], {})})
        clustered = record["confidence"] in clustered_levels(run, name)
        records.append(record | {"verdict": var_verdict(record, clustered=clustered)})
    return records


def _alike(values: Sequence[float]) -> bool:
    return all(math.isclose(value, values[0], rel_tol=1e-9) for value in values)
