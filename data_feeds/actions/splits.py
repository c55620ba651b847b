"""Which way up each split is written, and whether the prices allow for it already."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from backtester.ground.wording import some
from data_feeds.actions.events import Change
from data_feeds.actions.series import CLEAR, TELLING, UNLIKELY, Series
from data_feeds.market import Split


class Reading(NamedTuple):
    """What is made of one bar's splits, or of the step of its adjustment factor."""

    changes: list[Change]
    bar: int
    """Where the price shows them, which is usually where they are listed."""
    power: int
    """A holder's return is the close's times `written ** power`. It is 0 if the prices allow for them."""
    direction: int
    """There are `written ** direction` new shares for an old one."""
    sure: bool

    @property
    def written(self) -> float:
        return math.prod(change.written for change in self.changes)

    @property
    def size(self) -> float:
        return _size(self.changes)

    @property
    def is_split(self) -> bool:
        """A running column that starts afresh in the next file makes a step that is none."""
        return self.changes[0].named and not (self.changes[0].at_seam and self.power == 0)


def majority(votes: Iterable[int]) -> int:
    """The sign that most have, or 0."""
    return int(np.sign(sum(votes)))


def clear_powers(series: Series, named: bool = True) -> list[int]:
    """The powers that the moves show, for the splits or else for the steps of a factor."""
    told = (_told(series, bar) for bar, own in _of_kind(series, named).items() if not own[0].at_seam)
    return [power for power in told if power is not None]


def read_splits(series: Series, direction_in_files: int) -> list[Reading]:
    """`direction_in_files` is what the clear splits of other symbols show, or 0."""
    found = []
    for named in True, False:
        listed = _of_kind(series, named)
        powers = clear_powers(series, named)
        direction = majority(powers) or direction_in_files * named
        if not direction and any(own[0].stepped or not named for own in listed.values()):
            # Most steps of a factor add to a holder's return.
            direction = majority(int(np.sign(_size(own))) for own in listed.values() if not own[0].at_seam)
        is_applied = not any(powers) if powers else series.from_yahoo and named
        is_known = bool(powers) or series.from_yahoo or not named
        column = _Column(direction or 1, is_applied, is_known)
        found += [_read(series, bar, column) for bar in listed]
    return found


def named_splits(series: Series, readings: Sequence[Reading]) -> list[Split]:
    splits = [
        Split(series.symbol, series.dates[each.bar].item(), each.written**each.direction)
        for each in readings
        if each.is_split and not math.isclose(each.written, 1)
    ]
    # An adjusted close may allow for a split before it has a price on the new scale.
    if series.use == "check":
        direction = majority(clear_powers(series)) or 1
        coming = series.changes.get(len(series.dates), ())
        splits += [Split(series.symbol, each.day, each.written**direction) for each in coming]
    return splits


def assumptions(series: Series, readings: Sequence[Reading]) -> list[str]:
    """What the prices could not settle, in words that follow the symbol."""
    texts = [
        f"lists a split on {each.changes[0].day}, but its price shows it on {series.dates[each.bar]}, "
        "where it is applied. Check the date."
        for each in readings
        if each.bar not in series.changes
    ][:1]
    if unsure := [each for each in readings if not each.sure]:
        first, *later = unsure
        noun = "split" if first.changes[0].named else "step in its adjustment factor"
        taken = "the prices allow for it already"
        if first.power:
            taken = f"each share became {first.written**first.power:.6g}, and that the prices are unadjusted"
        more = f" The same goes for {some([str(each.changes[0].day) for each in later], 3)}." if later else ""
        texts.append(
            f"has a {noun} of {first.written:.6g} on {first.changes[0].day}, which that day's move does not "
            f"confirm. It is assumed that {taken}. If not, correct the cell, or use adjusted prices.{more}"
        )
    return texts


class _Column(NamedTuple):
    """The convention that a split follows if its own move cannot tell."""

    direction: int
    is_applied: bool
    is_known: bool
    """Whether there is evidence for it."""


def _of_kind(series: Series, named: bool) -> dict[int, list[Change]]:
    return {
        bar: own for bar, own in series.changes.items() if own[0].named == named and bar < len(series.dates)
    }


def _size(changes: Iterable[Change]) -> float:
    return float(sum(np.log(change.written) for change in changes))


def _miss(series: Series, bar: int, added: float) -> float:
    """The size of the log return that is left if splits add so much. An adjusted close gives the true one."""
    paid = sum(max(each.dividend, each.gain) for each in series.payouts.get(bar, ())) / series.close[bar]
    left = series.moves[bar] + math.log1p(paid) + added
    if series.adjusted is not None:
        left -= math.log(series.adjusted[bar] / series.adjusted[bar - 1])
    return abs(float(left))


def _nearest(series: Series, bar: int, powers: Iterable[int]) -> int:
    size = _size(series.changes[bar])
    return min(powers, key=lambda power: _miss(series, bar, power * size))


def _told(series: Series, bar: int) -> int | None:
    """The power of a bar's splits, if they are large enough for its move to show it."""
    usual = CLEAR * series.noise[bar] if series.adjusted is None else 0
    return (
        _nearest(series, bar, (0, 1, -1)) if abs(_size(series.changes[bar])) >= max(TELLING, usual) else None
    )


def _read(series: Series, bar: int, column: _Column) -> Reading:
    changes = series.changes[bar]
    size = _size(changes)
    at_seam = changes[0].at_seam
    power = _told(series, bar)
    if power is None and at_seam and column.direction * size < 0:
        return Reading(changes, bar, 0, column.direction, sure=True)
    if power is None:
        power, sure = _by_column(series, bar, column)
        return Reading(changes, bar, power, power or column.direction, sure)
    if power == 0 and not at_seam and (seen := _seen_nearby(series, bar, column.direction * size)):
        return Reading(changes, seen, column.direction, column.direction, sure=True)
    sure = at_seam or _miss(series, bar, power * size) < 0.35 * abs(size)
    # 0.02 beside a price that hardly moves may be a stock dividend of 2%, and no 1-for-50.
    sure = sure and not (power == 0 and size < -math.log(4) and not (at_seam or series.from_yahoo))
    return Reading(changes, bar, power, power or column.direction, sure)


def _by_column(series: Series, bar: int, column: _Column) -> tuple[int, bool]:
    """The power of a split that is too small to show its direction, and whether that is beyond doubt."""
    usual, other = (0, column.direction) if column.is_applied else (column.direction, 0)
    if series.adjusted is not None:
        return _nearest(series, bar, (usual, other, -column.direction)), True
    size = _size(series.changes[bar])
    miss = _miss(series, bar, usual * size)
    visible = CLEAR * series.noise[bar]
    if miss > visible and _miss(series, bar, other * size) < miss / 3:
        return (other if miss > UNLIKELY else usual), False
    return usual, column.is_known or (abs(size) > visible and miss < abs(size) / 3)


def _seen_nearby(series: Series, bar: int, size: float) -> int | None:
    """The bar that shows a split which is dated a day off, or on a row that repeats the last price."""
    if series.use == "check":
        return None
    next_move = bar + 1 + np.flatnonzero(series.moves[bar + 1 :])[:1]
    near = (at for at in (*next_move.tolist(), bar - 1) if at > 0 and at not in series.changes)
    return next((at for at in near if _miss(series, at, size) < abs(size) / 4), None)
