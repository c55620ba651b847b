"""The weights in a dated file."""

import datetime
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from backtester.engine.policy.dated import AS_PATH_OR_TABLE, Columns, DatedValues, dated_key
from backtester.engine.policy.strategy import Decision
from backtester.engine.policy.view import View
from backtester.ground.errors import InputError
from backtester.ground.settings import Number, settings
from strategies.fixed import MOST_GROSS_WEIGHT
from strategies.rule import Rule

# A column of cash may miss the rest of its row by this much, as rounded weights do.
ROUNDING = 0.01


def _vet(dates: list[datetime.date], columns: Columns, assets: Sequence[str]) -> Columns:
    """Refuse percentages, and drop a column of cash if it is what the others leave over."""
    cash = next((name for name in columns if name.lower() == "cash" and name not in assets), None)
    held = {name: values for name, values in columns.items() if name != cash}
    weights = np.nan_to_num(np.column_stack([np.zeros(len(dates)), *held.values()]))
    gross = np.abs(weights).sum(axis=1)
    if gross.max() > MOST_GROSS_WEIGHT:
        raise InputError(
            f"the row of {dates[gross.argmax()]} adds up to {gross.max():g}. Write 0.6 or 60% for 60 percent."
        )
    if cash is not None and (wrong := np.abs(weights.sum(axis=1) + columns[cash] - 1) > ROUNDING).any():
        raise InputError(
            f"the row of {dates[wrong.argmax()]} does not add up to 1 with its '{cash}'. "
            "Correct it, or remove that column: what the weights leave over is cash."
        )
    return held


@settings(frozen=False)
class Schedule(Rule):
    """Trade to the weights in a dated file, each row at the first close on or after its date.

    Holdings drift until the next row. With `rebalance`, `band` or a `rebalance_every` above 1, the latest row
    is instead the target of every decision.

    Examples
    --------
    >>> import pandas as pd
    >>> from backtester import backtest
    >>> from strategies import Schedule
    >>> days = pd.bdate_range("2024-01-01", periods=4)
    >>> prices = pd.DataFrame({"A": [10.0, 11, 11, 11], "B": [20.0, 20, 20, 22]}, index=days)
    >>> weights = pd.DataFrame({"A": [1.0, 0.0], "B": [0.0, 1.0]}, index=days[[0, 2]])
    >>> backtest(prices, Schedule(weights=weights)).wealth["Schedule"].round().tolist()
    [1000.0, 1100.0, 1100.0, 1210.0]
    """

    resumable = standard_keys = True

    weights: Annotated[DatedValues, dated_key(functions=False, vet=_vet), AS_PATH_OR_TABLE]
    """A file with a row for each date and a column for each asset. What a row leaves over is cash.

    Weights are fractions of wealth, and a blank is 0. In Python it may be a DataFrame.
    """
    borrow: Annotated[Number, Field(ge=-1)] = 0.0
    """A fraction of wealth, negative for lending."""

    def check(self, assets: tuple[str, ...]) -> None:
        if self.rebalance_every == 0:
            raise InputError("rebalance_every = 0 would ignore every row but one. Remove it, or use `fixed`.")
        self._repeats = self.rebalance_every > 1 or self._engine_timing is not None
        self._done: tuple[datetime.date | None, bytes] | None = None

    def decide(self, view: View) -> Decision | None:
        if (row := self.weights.today(view)) is None:
            return None
        # A live account's file may be corrected under the same date.
        done, self._done = self._done, (self.weights.date, row.tobytes())
        return Decision(np.nan_to_num(row), self.borrow) if self._repeats or done != self._done else None

    def decision_overruled(self) -> None:
        self._done = None
