"""Prices as a source gives them: one day at a time, and as a whole table."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from data_feeds.market import Split

Use = Literal["apply", "warn", "check"]
"""Actions are applied to the close, or bring a warning if it lacks them, or check an adjusted close."""


@dataclass(frozen=True)
class Bar:
    """One finished day: adjusted closes by symbol, and its other prices on the same scale if known.

    Parameters
    ----------
    date : datetime.date
        The trading day.
    close : mapping of str to float
        Each symbol's adjusted close. A symbol without a price that day is left out, or NaN.
    open : mapping of str to float, optional
        Each symbol's open, adjusted as its close is. `execution = "next_open"` needs it.
    high, low : mapping of str to float, optional
        Each symbol's highest and lowest price of the day, adjusted as its close is.

    Examples
    --------
    >>> import datetime
    >>> from backtester import Bar
    >>> Bar(datetime.date(2024, 1, 2), {"SPY": 472.65}).close["SPY"]
    472.65
    """

    date: datetime.date
    close: Mapping[str, float]
    open: Mapping[str, float] | None = None
    high: Mapping[str, float] | None = None
    low: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class ActionRows:
    """The splits and payouts in one symbol's rows of one file, in the file's order. A day may repeat."""

    symbol: str
    use: Use
    file: str
    unit: str
    """What the file's `lines` are called."""
    lines: Ints
    days: Dates
    dividends: Floats | None
    """Money for one share, and 0 for none. None if the file has no such column."""
    gains: Floats | None
    """Capital gains and other extra payouts, likewise."""
    splits: Floats | None
    """As written, and NaN for none."""
    factors: Floats | None
    unadjusted: Floats | None
    """The close beside an adjusted one."""
    repeats_rows: bool
    """Whether days without a payout have several rows too."""
    from_yahoo: bool
    """Whether the labels are Yahoo's, whose close allows for splits."""
    may_be_adjusted: bool
    """Whether the layout is one whose close usually allows for payouts too."""


@dataclass(frozen=True, eq=False)
class PriceTable:
    """What one source holds, in its own units: unique `datetime64[D]` dates, oldest first, by symbols."""

    dates: Dates
    symbols: tuple[str, ...]
    close: Floats
    """Days by symbols, NaN where there is no value."""
    open: Floats | None = None
    notes: tuple[str, ...] = ()
    """One line for each file or download, saying what was read."""
    warnings: tuple[str, ...] = ()
    """What looked wrong while it was read."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """Why a symbol could not be read. This is an error only for whoever uses that symbol."""
    percent: frozenset[str] = frozenset()
    """Symbols whose cells carry a percent sign. "1.5%" is held as 1.5."""
    complete_until: np.datetime64 | None = None
    """Set while a later day is being written, which then has to wait for this source."""
    origins: Mapping[str, str] = field(default_factory=dict)
    """The file that each symbol came from, for messages."""
    volume: Floats | None = None
    """The money traded, days by symbols, NaN where unknown. Files give it only when they are asked to."""
    actions: tuple[ActionRows, ...] = ()
    """The splits and payouts that are still to be applied or checked."""
    splits: tuple[Split, ...] = ()
    high: Floats | None = None
    """On the close's scale, and not yet checked. Files give highs and lows only when they are asked to."""
    low: Floats | None = None
