"""The data of a run, on one calendar and in the units that the ledger needs."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from backtester.ground.arrays import Dates, Floats


class Split(NamedTuple):
    """A change in the number of shares that a source names: a split, a reverse split or a stock dividend."""

    asset: str
    date: datetime.date
    """The first day on the new scale."""
    ratio: float
    """New shares for one old share: 1.02 for a stock dividend of 2%, and 0.1 for a 1-for-10."""


@dataclass(frozen=True)
class Rate:
    """An interest rate as known at each bar's close: carried forward, and NaN before its first value."""

    values: Floats
    """Fractions."""
    per_bar: bool = False
    """Whether the values are for one bar. Otherwise they are annual and effective."""


@dataclass(frozen=True, eq=False)
class Market:
    """Positive prices in the home currency, NaN on a day without one, with yields and returns made prices."""

    dates: Dates
    assets: tuple[str, ...]
    close: Floats
    """Days by `assets + factors`. An asset that becomes worthless has one price of 0, and none after it."""
    open: Floats | None = None
    """Days by `assets`, if any source has opens."""
    factors: tuple[str, ...] = ()
    """Series that a model reads and that cannot be traded."""
    rates: Mapping[str, Rate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What was read."""
    warnings: tuple[str, ...] = ()
    """What looks wrong in it, each with its symbol and date."""
    from_files: bool = False
    """Whether every source is a local file or a table in memory. Such a source is never late."""
    volume: Floats | None = None
    """Days by `assets`: the money traded, in the home currency, NaN where unknown. None unless asked for."""
    splits: tuple[Split, ...] = ()
    """Those of `assets` that the sources name, oldest first. They are no part of the data's hash.

    One may lie after the last bar, since a vendor rescales the past before that day has finished.
    """
