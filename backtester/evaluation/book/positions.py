"""What the risk of a book needs to know of its positions: what each makes when the risk factors move."""

from dataclasses import dataclass
from typing import Protocol

from backtester.ground.arrays import Floats


class Positions(Protocol):
    """All amounts are shares of the book's gross value."""

    @property
    def exposures(self) -> Floats:
        """For each risk factor, the amount that moves one for one with it."""

    @property
    def linear(self) -> bool:
        """Whether each position is one factor's exposure and no more. One bar then needs no scenarios."""

    def profits(self, returns: Floats, bars: int) -> Floats:
        """Scenarios by positions, from scenarios by factors of simple returns over so many bars."""


@dataclass(frozen=True, eq=False)
class Shares:
    """Each position is a priced series, and its own risk factor."""

    exposures: Floats
    linear = True

    def profits(self, returns: Floats, bars: int) -> Floats:
        return returns * self.exposures
