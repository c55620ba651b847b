"""How much of each strategy a page has room for."""

from typing import NamedTuple, Self

from backtester.ground.arrays import Dates
from backtester.ground.spacing import name_of_bars

MOST_PANELS = 200
# Points to a line, times the strategies drawn: what keeps 200 strategies over 30 years well under 25 MB.
POINTS = 120_000
# A line is whole up to this length, which is over a century of days.
MOST_POINTS = 30_000
# A row of a table takes about as much of the page's size as so many points.
POINTS_A_ROW = 120


class Room(NamedTuple):
    """All that a panel depends on beyond its own strategy, so that the process that ran that can draw it."""

    points: int
    """About how many a line across the page may have."""
    bar: str
    """What to call a bar, such as "day" or "month"."""

    @classmethod
    def of(cls, strategies: int, dates: Dates) -> Self:
        return cls(min(POINTS // min(strategies, MOST_PANELS), MOST_POINTS), name_of_bars(dates))

    @property
    def rows(self) -> int:
        return self.points // POINTS_A_ROW
