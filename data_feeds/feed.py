"""What a source of prices must offer."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from backtester.ground.arrays import Floats
from data_feeds.bars import Bar, PriceTable
from data_feeds.collecting import collect


class Feed(ABC):
    """A source of daily bars, for a backtest and a live account alike. A subclass writes `bars`.

    Examples
    --------
    >>> import datetime
    >>> from backtester import Bar, Feed, read_prices
    >>> class Rising(Feed):
    ...     def bars(self):
    ...         for day in (2, 3, 4):
    ...             yield Bar(datetime.date(2024, 1, day), {"A": 100.0 + day})
    >>> read_prices(Rising())["A"].tolist()
    [102.0, 103.0, 104.0]
    """

    @abstractmethod
    def bars(self) -> Iterable[Bar]:
        """Every finished bar that the source has now. A live account calls this again for each new day."""

    def table(self, start: datetime.date | None = None, end: datetime.date | None = None) -> PriceTable:
        """The bars as one table. It covers `start` to `end` as far as the source does, and may hold more.

        Parameters
        ----------
        start, end : datetime.date, optional
            The first and the last day wanted. By default, all that the source has.
        """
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
            others = (
                None if each is None else known(each[day]) for each in (table.open, table.high, table.low)
            )
            yield Bar(date, known(table.close[day]), *others)
