"""What an account's owner does to it, and how its returns stay clear of that."""

from typing import NamedTuple

from backtester.ground.arrays import Floats


class Payment(NamedTuple):
    money: float
    """Paid in, or out if negative."""


class Adoption(NamedTuple):
    """What is really held, which replaces what the books hold."""

    units: Floats
    cash: float | None
    of_wealth: bool
    """Whether both are for each unit of wealth."""


Flow = Payment | Adoption


class TimeWeighting:
    """Keeps a withdrawal among the account's capital until the sale that pays for it is made.

    Otherwise the cost of that sale, and any move in prices before it, would all fall on what is left.
    """

    def __init__(self) -> None:
        self.leaving = 0.0
        """Money that was paid out, and is still invested."""
        self.is_open = False
        """Whether there was a flow at the last close, or money is still leaving."""
        self._capital = self._recorded = 0.0
        self._growth = 1.0

    def flow(self, marked: float, before: float, after: float, leaving: float) -> None:
        """Wealth went from `before` to `after` by a flow. It was `marked` at this close, before any trade."""
        if not self.is_open:
            self._open(marked)
        self._recorded += after - before
        self.restate(before, after, leaving)

    def restate(self, before: float, after: float, leaving: float) -> None:
        self._growth = self.growth(before)
        self.leaving = leaving
        self._capital = after + leaving

    def growth(self, wealth: float) -> float:
        """The time-weighted growth since the last close."""
        return self._growth * (wealth + self.leaving) / self._capital if self._capital > 0.0 else 0.0

    def close(self, marked: float) -> float:
        """The part of the change in wealth since the last close that is no return of the money that stays."""
        apart = marked - self.growth(marked) * self._recorded
        self._open(marked)
        self.is_open = self.leaving > 0.0
        return apart

    def _open(self, marked: float) -> None:
        self.is_open = True
        self._growth = 1.0
        self._recorded = marked
        self._capital = marked + self.leaving
