"""The real shares of an owner who carries out every order, kept beside the books' adjusted units.

An order is always the difference between the two. So whatever has set them apart, be it a fill at another
price, a dividend or a correction, the next order makes it up.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtester.engine.execution.lots import Lots
from backtester.ground.arrays import Floats
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Recorded

# A difference below this share of a holding is rounding error.
_DUST = 1e-11


class Register:
    """By strategy. It changes only in memory until it is saved."""

    def __init__(self, stored: dict[str, dict[str, Any]]) -> None:
        self.held: dict[str, Floats] = {name: np.array(own["held"]) for name, own in stored.items()}
        """Once every order so far is filled."""
        self.ordered: dict[str, Floats] = {name: np.array(own["ordered"]) for name, own in stored.items()}
        """By the latest briefing, which may be repeated."""
        self._new: list[tuple[str, str, Floats]] = []

    @classmethod
    def of(cls, recorded: Recorded) -> "Register":
        return cls(recorded.header["shares"])

    @classmethod
    def empty(cls, names: Sequence[str], assets: int) -> "Register":
        return cls({name: {"held": [0.0] * assets, "ordered": [0.0] * assets} for name in names})

    def order(self, name: str, date: str, wanted: Floats, prices: Floats, lots: Lots | None) -> None:
        """Ask for the trades that lead to the `wanted` shares, at the close of that date."""
        held = self.held[name]
        lacking = wanted - held
        trades = np.where(np.abs(lacking) > _DUST * np.maximum(np.abs(held), np.abs(wanted)), lacking, 0.0)
        if lots is not None:
            trades = lots.rounded(trades, prices)
        trades = np.where(prices > 0.0, trades, 0.0)  # a write-off is no order
        self.held[name] = held + trades if lots else np.where(trades != 0.0, wanted, held)
        self.ordered[name] = trades
        if trades.any():
            self._new.append((name, date, trades))

    def adopt(self, name: str, shares: Floats, ordered: Floats | None = None) -> None:
        """`ordered` are the latest briefing's trades, if it may be repeated."""
        self.held[name] = shares
        if ordered is not None:
            self.ordered[name] = ordered

    def split(self, recorded: Recorded, column: int, ratio: float, since: str | None) -> None:
        """`since` is its day, if that was recorded. Orders and positions from then on are in new shares."""
        if since is not None and any(
            kind == "positions" and date >= since for date, kind, _ in recorded.actions
        ):
            return
        for name, held in self.held.items():
            later = [
                trades[column]
                for owner, date, trades in recorded.orders
                if owner == name and since and date >= since
            ]
            held[column] = (held[column] - sum(later)) * ratio + sum(later)
            if not later:
                self.ordered[name][column] *= ratio

    def save(self, journal: Journal) -> None:
        with journal.transaction():
            journal.put(shares=self._plain())
            for name, date, trades in self._new:
                journal.add_order(list(self.held).index(name), date, trades)

    def keep_in(self, recorded: Recorded) -> None:
        """What was saved, so that the journal need not be read again."""
        recorded.header["shares"] = self._plain()
        recorded.orders += self._new

    def _plain(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"held": held.tolist(), "ordered": self.ordered[name].tolist()}
            for name, held in self.held.items()
        }
