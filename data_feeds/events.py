"""One symbol's splits and payouts, each once, from the rows of all the files that list them."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from backtester.ground.arrays import Dates, Floats
from data_feeds.bars import ActionRows


@dataclass
class Change:
    """A split, or a step of an adjustment factor."""

    day: datetime.date
    written: float
    """New shares for one old share, or the inverse: sources write both."""
    named: bool
    """Whether the source calls it a split. A factor's step may also stand for a payout."""
    stepped: bool = False
    """Whether it is the step of a running factor."""
    at_seam: bool = False
    """Whether it is a step from one file to the next, whose factor may start afresh."""
    bar: int = 0
    """The first of the symbol's prices that it affects."""
    power: int = 1
    """A holder's return is the close's times `written ** power`. It is 0 if the prices allow for it."""
    direction: int = 1
    """There are `written ** direction` new shares for an old one."""

    @property
    def size(self) -> float:
        return float(np.log(self.written))


@dataclass
class Payout:
    """All that one share is paid on one day."""

    day: datetime.date
    dividend: float = 0.0
    gain: float = 0.0
    """Capital gains and other extras, which `dividend` may include."""
    repeat: float = 0.0
    """What further rows with the same amounts add, if they are payouts of their own."""
    rivals: list[str] = field(default_factory=list)
    """The files that give other amounts."""
    bar: int = 0


def changes_in(parts: Sequence[ActionRows]) -> list[Change]:
    found = []
    for named in True, False:
        listed = [
            (part, values) for part in parts if (values := part.splits if named else part.factors) is not None
        ]
        if listed:
            days = np.concatenate([part.days for part, _ in listed])
            files = np.repeat(np.arange(len(listed)), [len(values) for _, values in listed])
            found += _changes(days, np.concatenate([values for _, values in listed]), files, named)
    return found


def _changes(days: Dates, values: Floats, files: np.ndarray, named: bool) -> list[Change]:
    """A column holds either each day's own ratio or a running product of them."""
    known = np.flatnonzero(~np.isnan(values))
    if (values[known] == 1).all():
        return []
    known = known[np.lexsort((files[known], days[known]))]
    firsts = known[np.unique(days[known], return_index=True)[1]]
    if _is_running(values[firsts], len(np.unique(days)), named):
        steps = values[firsts[1:]] / values[firsts[:-1]]
        return [
            Change(
                days[firsts[at + 1]].item(),
                float(steps[at]),
                named,
                True,
                files[firsts[at]] != files[firsts[at + 1]],
            )
            for at in np.flatnonzero(steps != 1)
        ]
    # One ratio twice on a day is a repeated row, and a file that overlaps another repeats its splits.
    ratios: dict[datetime.date, dict[int, set[float]]] = defaultdict(lambda: defaultdict(set))
    for row in known[values[known] != 1]:
        ratios[days[row].item()][files[row]].add(float(values[row]))
    fullest = {day: max(own.values(), key=len) for day, own in ratios.items()}
    return [Change(day, ratio, named) for day, own in fullest.items() for ratio in sorted(own)]


def _is_running(values: Floats, days: int, named: bool) -> bool:
    other = values != 1
    if 2 * len(values) <= days:
        return False
    if (other[1:] & (values[1:] == values[:-1])).any():
        return True
    return bool(2 * other.sum() > max(days, 6) if named else 2 * other.sum() > days)


def payouts_in(parts: Sequence[ActionRows]) -> list[Payout]:
    """Different amounts on one day of one file add up. Files that overlap list the same payouts."""
    found: dict[datetime.date, Payout] = {}
    for kind in "dividend", "gain":
        listed: dict[datetime.date, list[tuple[list[float], ActionRows]]] = defaultdict(list)
        for part in parts:
            for day, amounts in _by_day(part.days, part.dividends if kind == "dividend" else part.gains):
                listed[day].append((amounts, part))
        for day, files in listed.items():
            amounts, part = max(files, key=lambda file: (len(set(file[0])), len(file[0])))
            total = sum(sorted(set(amounts)))
            payout = found.setdefault(day, Payout(day))
            setattr(payout, kind, total)
            if len(amounts) > len(set(amounts)) and not part.repeats_rows:
                payout.repeat += sum(amounts) - total
            payout.rivals += [
                other.file
                for theirs, other in files
                if not set(theirs) <= set(amounts) and abs(sum(theirs) - total) > 0.01 * total
            ]
    return [found[day] for day in sorted(found)]


def _by_day(days: Dates, amounts: Floats | None) -> list[tuple[datetime.date, list[float]]]:
    found = defaultdict(list)
    if amounts is not None:
        for day, amount in zip(days[amounts > 0].tolist(), amounts[amounts > 0].tolist(), strict=True):
            found[day].append(amount)
    return list(found.items())
