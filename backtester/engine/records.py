"""What happened to one account: a row a day in preallocated arrays, and lists of what is rarer."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from backtester.engine.fills import FillLog
from backtester.ground.arrays import Floats
from backtester.models.forecast import FitRecord

LEDGER_COLUMNS = ("wealth", "cash", "interest", "cost", "turnover", "borrow", "risk_free")
Status = Literal["finished", "ruined", "crashed"]
LEFT_WITH_IT = "withdrawn"
"""The kind of a `Deposit` that is a withdrawal's own share of a bar's profit. It has a table of its own."""


class Event(NamedTuple):
    row: int
    kind: str
    message: str


class Deposit(NamedTuple):
    """Money that a live account's owner paid in, or out if negative. That row's wealth includes it."""

    row: int
    kind: str
    amount: float


class Records:
    """Row 0 is the day of the first decision. Only the first `rows` rows of each array are filled."""

    ARRAYS = (
        "ledger",
        "weight",
        "exposure",
        "forecast",
        "outcome",
        "unscored",
        "account",
        "impact",
        "raw",
        "horizon",
    )

    def __init__(self, assets: int, levels: Sequence[float], room: int) -> None:
        self.levels = tuple(levels)
        self.rows = 0
        self.status: Status = "finished"
        self.ledger: Floats = np.full((room, len(LEDGER_COLUMNS)), np.nan)
        self.weight: Floats = np.full((room, assets), np.nan)
        """The weights decided that day, and NaN on a day without a decision."""
        self.exposure: Floats = np.full((room, assets), np.nan)
        self.forecast: Floats = np.full((room, 1 + 2 * len(self.levels)), np.nan)
        """Made that day for the next: the standard deviation, then VaR and ES at each level in turn."""
        self.outcome: Floats = np.full((room, 2), np.nan)
        """The risky portfolio's return that day, and its probability transform."""
        self.unscored: Floats = np.full((room, 1), np.nan)
        """Its return on a bar that has no forecast of its own, unless that is zero."""
        self.account: Floats = np.full((room, 2), np.nan)
        """What turns that day's forecast into the account's: multiply by the first, and add the second.

        They are the risky portfolio's value, and the day's costs less the next bar's interest, over wealth.
        """
        self.impact: Floats = np.full((room, 1), np.nan)
        """The part of that day's cost which was market impact."""
        self.raw: Floats = np.full((room, 2 * len(self.levels)), np.nan)
        """Under calibration, the model's own VaR and ES at each level in turn, for that day's return."""
        self.horizon: Floats = np.empty((room, 0))
        """Forecasts over several bars and their outcomes, laid out by `scoring.horizons` if there are any."""
        self.fills = FillLog()
        self.fits: list[tuple[int, FitRecord]] = []
        self.events: list[Event] = []
        self.deposits: list[Deposit] = []

    @classmethod
    def filled(cls, levels: Sequence[float], status: Status, arrays: Mapping[str, Floats]) -> "Records":
        """Records as they were stored, before their fits and events are added."""
        records = cls(0, levels, 0)
        for name in cls.ARRAYS:
            setattr(records, name, arrays[name])
        records.rows, records.status = len(records.ledger), status
        return records

    def new_row(self) -> int:
        if self.rows == len(self.ledger):
            for name in self.ARRAYS:
                old = getattr(self, name)
                setattr(self, name, np.concatenate([old, np.full((len(old) + 1, old.shape[1]), np.nan)]))
        self.rows += 1
        return self.rows - 1

    def overwrite(self, row: int, recorded: "Records") -> None:
        """What was recorded stands, whatever the code or the settings would make of that day now."""
        for name in self.ARRAYS:
            ours, theirs = getattr(self, name), getattr(recorded, name)
            if ours.shape[1:] == theirs.shape[1:]:
                ours[row] = theirs[row]

    def without_forecast(self) -> tuple[np.ndarray, Floats]:
        """The rows of `unscored`, and for each the latest VaR before it at each level, or NaN."""
        rows = np.flatnonzero(~np.isnan(self.unscored[: self.rows, 0]))
        made = ~np.isnan(self.forecast[: self.rows, 1:]).all(axis=1)
        latest = np.maximum.accumulate(np.where(made, np.arange(self.rows), 0))
        return rows, self.forecast[latest[rows - 1], 1::2]

    @property
    def failures(self) -> int:
        return sum(event.kind in ("failure", "crash") for event in self.events)
