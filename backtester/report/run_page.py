"""A run's report.html. Each strategy's panel may be drawn ahead, by the process that ran it."""

import os
from dataclasses import dataclass
from typing import Self

from backtester.evaluation.run import Run
from backtester.ground.arrays import Dates
from backtester.report.render.html import fragment, write_page
from backtester.report.run.contents import run_report
from backtester.report.run.panel.contents import panel_blocks
from backtester.report.run.room import MOST_PANELS, Room


def write_report(run: Run, path: str | os.PathLike[str]) -> None:
    key = _key(Room.of(len(run.strategies), run.dates.to_numpy()))
    write_page(run_report(run), path, drawn=lambda name: run.memo.known(key, name))


@dataclass(frozen=True)
class RunPage:
    """The `Reporter` of a run that writes a folder."""

    room: Room | None
    """None if only the richest strategies will have a panel: no worker knows which they are."""

    @classmethod
    def of(cls, strategies: int, dates: Dates) -> Self:
        return cls(Room.of(strategies, dates) if strategies <= MOST_PANELS else None)

    def prepare(self, run: Run, name: str) -> dict[str, str]:
        return {} if self.room is None else {_key(self.room): fragment(panel_blocks(run, name, self.room))}

    def write(self, run: Run, path: str | os.PathLike[str]) -> None:
        write_report(run, path)


def _key(room: Room) -> str:
    return f"panel of {room.points} points by {room.bar}"
