"""What the owner asks of a live account beside catching up."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.runs.live.intake import Intake
from backtester.runs.live.recorded import Action

MOST_MONEY = 1e15


@dataclass(frozen=True)
class Instructions:
    redo_from: datetime.date | None = None
    deposit: float | None = None
    positions: Path | None = None
    accept_changes: bool = False

    def __post_init__(self) -> None:
        if self.deposit is not None and not 0 < abs(self.deposit) <= MOST_MONEY:
            raise InputError(f"--deposit {self.deposit:g} is no sum to pay. Give one such as 5000, or -5000.")

    def actions(self, intake: Intake, lines: list[str]) -> list[Action]:
        """At the latest close: first what is held, then the money. What is worth saying goes to `lines`."""
        date, found = str(intake.market.dates[-1]), []
        if self.positions is not None:
            found.append(Action(date, "positions", _held(self.positions, intake, lines)))
        if self.deposit is not None:
            found.append(Action(date, "deposit", {"money": self.deposit}))
        return found


def _held(file: Path, intake: Intake, lines: list[str]) -> dict:
    from data_feeds.positions import read_positions, value_positions

    assets = intake.market.assets
    scale = intake.scale[: len(assets)]
    prices = last_known(intake.market.close[:, : len(assets)]) / scale
    positions = read_positions(file)
    book = value_positions(positions, dict(zip(assets, prices.tolist(), strict=True)))
    lines += [*book.notes, *(f"warning: {line}" for line in book.warnings)]
    cash = book.cash if positions.cash is not None or not book.in_money else None
    if cash is None:
        lines.append(f"warning: {file.name} has no row named cash, so the account is left with none.")
    if not book.wealth > 0:
        raise InputError(
            f"the positions in {file.name} are worth {book.wealth:,.2f} in all. Check their cash."
        )
    units = np.array([book.units.get(asset, 0.0) for asset in assets]) / scale
    return {"units": units.tolist(), "cash": cash, "of_wealth": not book.in_money}


def last_known(prices: Floats) -> Floats:
    """Of each column, and NaN for one without any."""
    rows = len(prices) - 1 - np.argmax(~np.isnan(prices[::-1]), axis=0)
    return prices[rows, np.arange(prices.shape[1])]
