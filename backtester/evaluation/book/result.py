"""What `portfolio_risk` returns."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(eq=False)
class BookRisk:
    """A book's risk on one day. VaR and ES are positive for a loss, and a profit is negative for one."""

    name: str
    date: datetime.date
    wealth: float
    """The positions' value plus the cash."""
    cash: float
    in_money: bool
    """False for weights without a wealth, which make a book that is worth 1."""
    model: dict[str, Any]
    """Its type and all of its settings."""
    risk: pd.DataFrame
    """`confidence`, `horizon`, `var` and `es` as fractions of wealth, `var_money`, `es_money` and `paths`."""
    positions: pd.DataFrame
    """`asset`, `units`, `price`, `price_date`, `value`, and in money at the first confidence and horizon,
    `var_contribution` and `es_contribution`."""
    stress: pd.DataFrame
    """`name`, `start`, `end`, `profit`, the part of it that is `estimated` by regression, and a `note`."""
    stress_returns: pd.DataFrame = field(repr=False)
    """Assets by stress tests."""
    coverage: pd.DataFrame = field(repr=False)
    """The tests of `history`, a row for each confidence, as in a run's `coverage`."""
    history: pd.DataFrame = field(repr=False)
    """`date`, `confidence`, `var`, `es`, `realised` and `violation`, in money, at today's values."""
    bar: str = "day"
    """What one bar is called."""
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    unscored: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """As `history` without `es`, of the bars that have no forecast of their own. `var` is the latest."""

    def record(self) -> dict[str, Any]:
        """What `risk --json` prints."""
        tables = {key: getattr(self, key).to_dict("records") for key in ("risk", "positions", "stress")}
        for row, name in zip(tables["stress"], self.stress_returns, strict=True):
            row["returns"] = self.stress_returns[name].to_dict()
        return {
            **{key: getattr(self, key) for key in ("date", "wealth", "cash", "model")},
            **tables,
            "coverage": self.coverage.to_dict("records"),
            "unscored": self.unscored.to_dict("records"),
            "left_out": self.left_out,
            "warnings": self.warnings,
        }
