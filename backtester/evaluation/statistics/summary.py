"""Each strategy's return, risk and trading in one row."""

from typing import Any

import pandas as pd

from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.performance import holding_statistics, path_statistics
from backtester.evaluation.run import Run, has_deposits, net_ledger
from backtester.evaluation.statistics.own_bars import on_own_bars

COLUMNS = [
    *("status", "final_wealth", "annual_return", "volatility", "sharpe", "sortino"),
    *("max_drawdown", "drawdown_days", "drawdown_recovered", "worst_day", "best_day"),
    *("realised_var_95", "realised_es_95", "realised_var_99", "realised_es_99"),
    *("turnover", "costs", "interest", "average_leverage", "peak_leverage"),
    *("weight_turnover", "weight_variability", "failures"),
]


@per_run
def summary(run: Run) -> pd.DataFrame:
    """A row for each strategy. One that crashed has only its totals, as it ran for fewer days."""
    rows = [_row(run, name) for name in run.strategies]
    return pd.DataFrame(rows, index=pd.Index(list(run.strategies), name="strategy"), columns=COLUMNS)


@per_strategy
def _row(run: Run, name: str) -> dict[str, Any]:
    strategy = run.strategies[name]
    ledger = run.table("ledger", name)
    row = {
        "status": strategy.status,
        "turnover": float(ledger["turnover"].to_numpy().sum()),
        "costs": float(ledger["cost"].to_numpy().sum()),
        "interest": float(ledger["interest"].to_numpy().sum()),
        "failures": strategy.failures,
    }
    if strategy.status != "crashed":
        net = net_ledger(run, name) if has_deposits(run) else ledger
        own = on_own_bars(run, net, run.table("weights", name))
        row |= path_statistics(own.ledger, own.periods_per_year)
        row["final_wealth"] = float(ledger["wealth"].iloc[-1])
        row |= holding_statistics(own.weights, int((own.ledger["wealth"].to_numpy() > 0).sum()))
    return row
