"""What a source of prices looks like, one day at a time and as a whole table."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from data_feeds.arrays import Dates, Floats


@dataclass(frozen=True)
class Bar:
    """One finished day: adjusted closes by symbol, and opens on the same scale if they are known.

    A symbol without a price that day is left out, or NaN.
    """

    date: datetime.date
    close: Mapping[str, float]
    open: Mapping[str, float] | None = None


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


class Feed(ABC):
    """A source of daily bars, for a backtest and a live account alike. A subclass writes `bars`."""

    @abstractmethod
    def bars(self) -> Iterable[Bar]:
        """Every finished bar that the source has now. A live account calls this again for each new day."""

    def table(self, start: datetime.date | None = None, end: datetime.date | None = None) -> PriceTable:
        """The bars as one table. It covers `start` to `end` as far as the source does, and may hold more."""
        from data_feeds.collecting import collect

        return collect(self.bars(), type(self).__name__, end)


class TableFeed(Feed):
    """A feed that gets its whole table at once, such as a file or a download."""

    @abstractmethod
    def table(self, start: datetime.date | None = None, end: datetime.date | None = None) -> PriceTable: ...

    def bars(self) -> Iterator[Bar]:
        table = self.table()

        def known(row: Floats) -> dict[str, float]:
            return {table.symbols[column]: float(row[column]) for column in np.flatnonzero(~np.isnan(row))}

        for day, date in enumerate(table.dates.tolist()):
            yield Bar(date, known(table.close[day]), None if table.open is None else known(table.open[day]))
