"""What the owner has been told so far, so that a briefing misses nothing and asks for nothing twice."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.runs.live.recorded import Recorded
from backtester.runs.live.revisions import LateRescaling

# A difference below this share of a holding is rounding error.
_DUST = 1e-11


@dataclass
class Told:
    """Of one strategy. Units are on the account's own scale."""

    date: str
    """The close of the last briefing that was delivered."""
    news_from: str
    """The first day whose violations are untold."""
    owed: list[float] | None = None
    """Trades that the journal has up to `date` and the owner was not told, as after a correction."""
    trades: list[float] | None = None
    """Those of that briefing, to repeat it. None once a correction has made it out of date."""


@dataclass
class Delivered:
    strategies: dict[str, Told]
    event: int = 0
    """The `id` of the last event that was told."""
    briefings: int = 0
    date: str | None = None
    """The close of the last briefing."""
    unconfirmed: float | None = None
    """A deposit that is recorded, though no briefing has said so."""

    @classmethod
    def up_to(cls, names: list[str], date: np.datetime64) -> "Delivered":
        return cls({name: Told(str(date), day_after(date)) for name in names})

    @classmethod
    def of(cls, recorded: Recorded) -> "Delivered":
        stored = recorded.header["delivered"]
        return cls(
            **stored | {"strategies": {name: Told(**own) for name, own in stored["strategies"].items()}}
        )

    def plain(self) -> dict[str, Any]:
        return asdict(self)


def day_after(date: np.datetime64) -> str:
    return str(date + np.timedelta64(1, "D"))


class Holdings:
    """One strategy's units over time, as its orders leave them."""

    def __init__(self, recorded: Recorded, name: str) -> None:
        records, count = recorded.records[name], len(recorded.market.assets)
        self._dates, self._units = recorded.dates[: records.rows], recorded.books[name][:, 3 : 3 + count]
        self._targets, self._closes = (
            recorded.targets[name],
            recorded.market.close[recorded.first_day :, :count],
        )
        self._age = recorded.targets[name][:, 0]
        self.final: Floats = self._units[-1] if np.isnan(self._age[-1]) else recorded.targets[name][-1, 1:]
        """Once the latest order is filled."""

    def after(self, date: str) -> Floats:
        """Once the orders up to that close are filled."""
        rows = int(np.searchsorted(self._dates, np.datetime64(date), "right"))
        if not rows:
            return np.zeros(self._units.shape[1])
        if np.isnan(self._age[rows - 1]):
            return self._units[rows - 1]
        # An order for a later bar is in money, so the units that it bought are known only once it is filled.
        filled = np.flatnonzero(~(self._age[rows:] > 0))
        if not len(filled):
            return self.final
        # One for a market that has been shut since is still with the broker.
        shut = np.isnan(self._closes[rows : rows + filled[0] + 1]).all(axis=0)
        return np.where(shut, self._targets[rows - 1, 1:], self._units[rows + filled[0]])

    def told(self, told: Told) -> Floats:
        """What an owner holds who has followed every briefing."""
        return self.after(told.date) - np.array(told.owed or 0.0)

    def untold(self, told: Told) -> Floats:
        """The net trades since the last briefing."""
        held = self.told(told)
        trades = self.final - held
        return np.where(np.abs(trades) > _DUST * np.maximum(np.abs(held), np.abs(self.final)), trades, 0.0)


def corrected(
    told: Told, old: Recorded, new: Recorded, name: str, since: np.datetime64, late: list[LateRescaling]
) -> Told:
    """After the days from `since` on were redone. The owner holds what they held, whatever the books say."""
    before = Holdings(old, name)
    held = before.told(told)
    for column, first, _, factor in (each for each in late if each.column < len(held)):
        # What was bought or adopted in those days was counted in the source's new units.
        adopted = any(
            each.kind == "positions" and each.date >= str(old.market.dates[first]) for each in old.actions
        )
        if told.date >= str(old.market.dates[first]):
            through = 0.0 if adopted else before.after(str(old.market.dates[first - 1]))[column]
            held[column] = through + (held[column] - through) / factor
    return holding(held, new, name, min(told.date, str(new.dates[-1])), min(told.news_from, str(since)))


def holding(units: Floats, recorded: Recorded, name: str, date: str, news_from: str) -> Told:
    """Of an owner who is known to hold these units at that close."""
    return Told(date, news_from, (Holdings(recorded, name).after(date) - units).tolist())
