"""The risk of the account itself, after borrowing, interest and costs."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.calibration import Corrections
from backtester.evaluation.limits import LIMIT_COLUMNS, count_breaches, var_limit
from backtester.evaluation.per_strategy import per_strategy
from backtester.evaluation.performance import simple_returns
from backtester.evaluation.tables import StrategyInfo

COVERAGE_COLUMNS = ["strategy", "confidence", "days", "violations", "rate"]
COVERAGE_COLUMNS += ["kupiec_p", "independence_p", "conditional_p"]


class AccountRisk(Corrections):
    @cached_property
    def account_coverage(self) -> pd.DataFrame:
        """As `coverage`, of each account's own VaR and ES."""
        rows = [{"strategy": name, **row} for name in self._strategies for row in self._account_tests(name)]
        return pd.DataFrame(rows, columns=None if rows else COVERAGE_COLUMNS)

    @cached_property
    def limits(self) -> pd.DataFrame:
        """A row for each strategy with a VaR limit: how often its wealth fell by more."""
        rows = {name: row for name in self._strategies if (row := self._limit(name)) is not None}
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"), LIMIT_COLUMNS)
        return table.astype({"rate": float, "p": float})

    @cached_property
    def _strategies(self) -> dict[str, StrategyInfo]:
        return {strategy.name: strategy for strategy in self.info.strategies}

    def _account_digest(self, name: str) -> dict[str, Any]:
        """What a strategy's entry in `--json` says of its account and its calibration."""
        return {
            "account": self._account_tests(name),
            "limit": self._limit(name),
            "calibration": self._corrections(name),
        }

    def _account_tests(self, name: str) -> list[dict[str, Any]]:
        return self._tests(self.table("account_risk", name))

    def _tests(self, risk: pd.DataFrame) -> list[dict[str, Any]]:
        """Every test of one strategy's rows of forecasts, a record for each confidence."""
        if risk.empty:
            return []
        from backtester.evaluation.coverage import assess

        rows, levels = [], risk["confidence"].to_numpy()
        keys = ("realised", "var", "es", "pit", "std")
        columns = {key: risk[key].to_numpy(float) for key in keys if key in risk}
        for level in np.unique(levels).tolist():
            own = {key: values[levels == level] for key, values in columns.items()}
            rows.append(assess(own.pop("realised"), own.pop("var"), level, seed=self.info.seed, **own))
        return rows

    def _own_returns(self, name: str) -> pd.Series:
        """The change in a strategy's wealth over each of its bars."""
        ledger = self._net_ledger(name)
        return pd.Series(simple_returns(ledger["wealth"].to_numpy()), ledger["date"].to_numpy()[1:])

    @per_strategy
    def _limit(self, name: str) -> dict[str, Any] | None:
        if (limit := var_limit(self._strategies[name].settings)) is None:
            return None
        returns = self._own_returns(name)
        return count_breaches(limit, returns.to_numpy(), returns.index.isin(self.table("risk", name)["date"]))
