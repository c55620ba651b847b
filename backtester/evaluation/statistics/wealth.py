"""The strategies' wealth side by side."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from backtester.evaluation.memo import per_run
from backtester.evaluation.performance import NOISE, simple_returns
from backtester.evaluation.run import Run, has_deposits, net_ledger


@per_run
def wealth(run: Run) -> pd.DataFrame:
    """Dates by strategies, marked at each close before its trades; NaN after a crash."""
    return _side_by_side(run, lambda name: run.table("ledger", name))


@per_run
def net_wealth(run: Run) -> pd.DataFrame:
    """`wealth`, without what was paid in or out."""
    return _side_by_side(run, lambda name: net_ledger(run, name)) if has_deposits(run) else wealth(run)


@per_run
def returns(run: Run) -> pd.DataFrame:
    """Simple returns of `wealth` from its second day, after costs, less deposits; NaN once it stops."""
    net = net_wealth(run)
    return pd.DataFrame(simple_returns(net.to_numpy()), index=net.index[1:], columns=net.columns)


@per_run
def days_ahead(run: Run) -> pd.DataFrame:
    """The share of days on which the row's strategy had more wealth than the column's."""
    return days_ahead_of(run, list(run.strategies))


def days_ahead_of(run: Run, rivals: Sequence[str]) -> pd.DataFrame:
    """`days_ahead`, with a column only for each of the `rivals`."""
    names = [name for name, strategy in run.strategies.items() if strategy.status != "crashed"]
    rivals = [name for name in rivals if run.strategies[name].status != "crashed"]
    later = net_wealth(run).iloc[1:]
    shares = np.full((len(names), len(rivals)), np.nan)
    if len(later):
        to_beat = later[rivals].to_numpy().T * (1 + NOISE)
        for row, path in enumerate(later[names].to_numpy().T):
            shares[row] = (path > to_beat).mean(axis=1)
    return pd.DataFrame(shares, index=pd.Index(names, name="strategy"), columns=rivals)


def _side_by_side(run: Run, ledger_of: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    paths = {name: ledger_of(name).set_index("date")["wealth"] for name in run.strategies}
    return pd.DataFrame(paths, index=run.dates, dtype=float).rename_axis(index="date", columns="strategy")
