"""The statistics of a run. Each is worked out on first use, from one strategy's tables at a time."""

from functools import cached_property
from typing import Any

import pandas as pd

from backtester.evaluation.performance import holding_statistics, path_statistics, simple_returns
from backtester.evaluation.tables import RunTables, StrategyInfo

SUMMARY_COLUMNS = [
    *("status", "final_wealth", "annual_return", "volatility", "sharpe", "sortino"),
    *("max_drawdown", "drawdown_days"),
    *("realised_var_95", "realised_es_95", "realised_var_99", "realised_es_99"),
    *("turnover", "costs", "interest", "average_leverage", "peak_leverage"),
    *("weight_turnover", "weight_variability", "failures"),
]
COVERAGE_COLUMNS = ["strategy", "confidence", "days", "violations", "rate"]
COVERAGE_COLUMNS += ["kupiec_p", "independence_p", "conditional_p"]


class Evaluated(RunTables):
    @cached_property
    def wealth(self) -> pd.DataFrame:
        """Dates by strategies, marked at each close before its trades; NaN after a crash."""
        paths = {
            strategy.name: self.table("ledger", strategy.name).set_index("date")["wealth"]
            for strategy in self.info.strategies
        }
        return pd.DataFrame(paths, dtype=float).rename_axis(index="date", columns="strategy")

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Simple returns of `wealth`, after costs, from its second day on; NaN after a crash or ruin."""
        wealth = self.wealth
        return pd.DataFrame(simple_returns(wealth.to_numpy()), index=wealth.index[1:], columns=wealth.columns)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each strategy. One that crashed has only its totals, as it ran for fewer days."""
        names = pd.Index([strategy.name for strategy in self.info.strategies], name="strategy")
        rows = [self._summarise(strategy) for strategy in self.info.strategies]
        return pd.DataFrame(rows, index=names, columns=SUMMARY_COLUMNS)

    @cached_property
    def coverage(self) -> pd.DataFrame:
        """The tests of each strategy's VaR and ES, a row for each confidence."""
        from backtester.evaluation.coverage import assess

        rows = []
        for strategy in self.info.strategies:
            risk = self.table("risk", strategy.name)
            if risk.empty:
                continue
            levels = risk["confidence"].to_numpy()
            columns = {name: risk[name].to_numpy(float) for name in ("realised", "var", "es", "pit", "std")}
            for level in sorted(set(levels.tolist())):
                own = {name: values[levels == level] for name, values in columns.items()}
                tests = assess(own.pop("realised"), own.pop("var"), level, seed=self.info.seed, **own)
                rows.append({"strategy": strategy.name, **tests})
        return pd.DataFrame(rows, columns=None if rows else COVERAGE_COLUMNS)

    def _summarise(self, strategy: StrategyInfo) -> dict[str, Any]:
        ledger = self.table("ledger", strategy.name)
        row = {
            "status": strategy.status,
            "turnover": float(ledger["turnover"].sum()),
            "costs": float(ledger["cost"].sum()),
            "interest": float(ledger["interest"].sum()),
            "failures": strategy.failures,
        }
        if strategy.status != "crashed" and len(ledger):
            solvent_days = max(1, int((ledger["wealth"].to_numpy() > 0).sum()))
            row |= path_statistics(ledger, self.info.periods_per_year)
            row |= holding_statistics(self.table("weights", strategy.name), solvent_days)
        return row
