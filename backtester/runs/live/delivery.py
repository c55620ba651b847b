"""What the owner has been told so far, so that a briefing misses no news and repeats none."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from backtester.runs.live.recorded import Recorded


@dataclass
class Told:
    """Of one strategy."""

    date: str
    """The close of the last briefing that was delivered."""
    news_from: str
    """The first day whose violations are untold."""
    stands: bool = False
    """Whether that briefing can be repeated. A correction or a deposit makes it out of date."""

    def outdated(self, last: np.datetime64, since: np.datetime64) -> "Told":
        """After the days from `since` on were run again, up to the `last`."""
        return Told(min(self.date, str(last)), min(self.news_from, str(since)))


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
