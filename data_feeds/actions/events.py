"""One symbol's splits and payouts, each once, from the rows of all the files that list them."""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from data_feeds.bars import ActionRows


@dataclass(frozen=True)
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


@dataclass
class Payout:
    """All that one share is paid on one day."""

    day: datetime.date
    file: str
    dividend: float
    gain: float
    """Capital gains and other extras, which `dividend` may include."""
    repeat: float
    """What further rows with the same amounts add, if they are payouts of their own."""
    rivals: list[str] = field(default_factory=list)
    """The files that give other amounts."""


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


def _changes(days: Dates, values: Floats, files: Ints, named: bool) -> list[Change]:
    """A column holds either each day's own ratio or a running product of them."""
    known = np.flatnonzero(~np.isnan(values))
    if (values[known] == 1).all():
        return []
    known = known[np.lexsort((files[known], days[known]))]
    firsts = known[np.unique(days[known].astype(np.int64), return_index=True)[1]]
    listed_days = 1 + int(np.count_nonzero(np.diff(np.sort(days.astype(np.int64)))))
    if _is_running(values[firsts], listed_days, named):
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
    """A day's own ratio is 1 on most days. A running one stays where it is."""
    other = values != 1
    if 2 * len(values) <= days:
        return False
    held = other[1:] & (values[1:] == values[:-1])
    if (held[1:] & held[:-1]).any() or held[:1].any() or held[-1:].any():
        return True
    if named:
        return bool(2 * other.sum() > max(days, 6))
    # A factor that is 1 from some day on has run its course.
    return bool(held.any() or 2 * other.sum() > days or other[: other.sum()].all())


def payouts_in(parts: Sequence[ActionRows]) -> list[Payout]:
    """Different amounts on one day of one file add up. Files that overlap list the same payouts."""
    listed: dict[datetime.date, list[Payout]] = defaultdict(list)
    for part in parts:
        for payout in _in_file(part):
            listed[payout.day].append(payout)
    return [_agreed(listed[day]) for day in sorted(listed)]


def _in_file(part: ActionRows) -> Iterator[Payout]:
    dividends, gains = (
        np.zeros(len(part.days)) if each is None else each for each in (part.dividends, part.gains)
    )
    rows: dict[datetime.date, list[tuple[float, float]]] = defaultdict(list)
    for row in np.flatnonzero(dividends + gains).tolist():
        rows[part.days[row].item()].append((float(dividends[row]), float(gains[row])))
    for day, pairs in rows.items():
        # A row for each of two dividends repeats the day's other cells, and its gain among them.
        dividend, gain = (sum(sorted(set(amounts))) for amounts in zip(*pairs, strict=True))
        repeat = sum(map(sum, pairs)) - sum(map(sum, set(pairs))) if len(set(pairs)) < len(pairs) else 0.0
        yield Payout(day, part.file, dividend, gain, 0.0 if part.repeats_rows else repeat)


def _agreed(versions: list[Payout]) -> Payout:
    """The first file's amounts. Another may add the kind that it lacks."""
    payout, *others = versions
    for other in others:
        pairs = (payout.dividend, other.dividend), (payout.gain, other.gain)
        if any(ours and theirs and abs(theirs / ours - 1) > 0.01 for ours, theirs in pairs):
            payout.rivals.append(other.file)
        payout.dividend = payout.dividend or other.dividend
        payout.gain = payout.gain or other.gain
    return payout
