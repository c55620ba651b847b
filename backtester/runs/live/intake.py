"""Work out, from the journal and from what the source says now, which bars the account is to have."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError
from backtester.runs.live import revisions
from backtester.runs.live.recorded import Recorded
from backtester.runs.live.rescalings import Rescaling
from backtester.runs.live.revisions import LateRescaling
from backtester.runs.live.schedule import first_bars
from data_feeds.market import Market

# Fewer common days than this cannot tell a rescaling from a corrected close.
FEWEST_COMMON = 3


@dataclass
class Intake:
    market: Market
    """All the bars, old and new, in the account's own prices."""
    quoted: Floats
    scale: Floats
    """What the source's prices are multiplied by to continue the account's."""
    kept: int = 0
    """How many of the recorded bars stand."""
    header: dict[str, Any] = field(default_factory=dict)
    """What has changed in the journal's."""
    requoted: dict[int, Floats] = field(default_factory=dict)
    events: list[tuple[str, str]] = field(default_factory=list)
    late: list[LateRescaling] = field(default_factory=list)
    rescalings: list[Rescaling] = field(default_factory=list)
    """All that the account has seen."""
    splits: list[tuple[int, float, str | None]] = field(default_factory=list)
    """The new ones: the asset, the ratio, and the first day on the new scale if that was recorded already."""


def opening(fresh: Market) -> Intake:
    return Intake(fresh, revisions.quotes(fresh), np.ones(fresh.close.shape[1]))


def continuing(recorded: Recorded, fresh: Market, redo_from: datetime.date | None, acting: bool) -> Intake:
    """Days that were recorded before the source adjusted for a split are redone, asked for or not.

    `acting` says that the owner pays, or gives positions, at the latest close.
    """
    old, header = recorded.market, recorded.header
    kept = len(old.dates) if redo_from is None else int(np.searchsorted(old.dates, np.datetime64(redo_from)))
    # The days to be redone are not to be trusted about the scale either.
    trusted = kept if np.isin(old.dates[:kept], fresh.dates).sum() >= FEWEST_COMMON else len(old.dates)
    try:
        found = revisions.compare(first_bars(old, trusted), recorded.quoted[:trusted], fresh)
    except InputError:
        if kept >= FEWEST_COMMON:
            raise
        found = revisions.Comparison(same := np.ones(old.close.shape[1]), recorded.quoted, [], [], same)
    # Format 1 noted a late rescaling, and mended it on the next bar.
    noted = [LateRescaling(*each) for each in header.get("late", [])]
    late = [*found.late, *(each for each in noted if each.last == len(old.dates) - 1)]
    if trusted < len(old.dates):
        begun = {each.column for each in found.late}
        late += [
            each for each in _late_within(recorded, fresh, trusted, found.factors) if each.column not in begun
        ]
    kept = min([kept, *(each.first for each in late)])
    if kept < len(old.dates) and fresh.dates[0] > old.dates[kept]:
        raise InputError(
            f"the days from {old.dates[kept]} cannot be redone, as the source starts on {fresh.dates[0]}. "
            "Give one that has them."
        )
    scale = np.array(header["scale"]) * found.factors
    later = fresh.dates > old.dates[kept - 1] if kept else fresh.dates >= old.dates[0]
    market = revisions.extended(first_bars(old, kept), fresh, scale, later)
    now, before = found.quoted[:kept], recorded.quoted[:kept]
    intake = Intake(market, np.concatenate([now, revisions.quotes(fresh)[later]]), scale, kept, late=late)
    changed = ~((now == before) | (np.isnan(now) & np.isnan(before))).all(axis=1)
    intake.requoted = {day: now[day] for day in np.flatnonzero(changed).tolist()}
    intake.events = [
        event for event in found.events if event[0] != "revision" or kept == trusted or changed.any()
    ]
    _take_rescalings(intake, recorded, found, acting)
    known = header.get("inserted", [])
    if inserted := [
        date for date in revisions.inserted_days(first_bars(old, kept), fresh) if date not in known
    ]:
        remedy = f"They are left out, unless you give --redo-from {inserted[0]}."
        intake.events.append(
            ("revision", f"The source gained past days: {', '.join(inserted[:5])}. {remedy}")
        )
    values = {
        "scale": scale.tolist(),
        "rescalings": [list(each) for each in intake.rescalings],
        "inserted": known + inserted,
        "late": [list(each) for each in noted if each.first < kept],
    }
    intake.header = {key: value for key, value in values.items() if value != header.get(key, [])}
    return intake


def _take_rescalings(intake: Intake, recorded: Recorded, found: revisions.Comparison, acting: bool) -> None:
    """Each stays on its date when bars are redone, as the owner's shares were counted by it."""
    old, dates = recorded.market, intake.market.dates
    seen = [Rescaling(*each) for each in recorded.header.get("rescalings", [])]
    for column in np.flatnonzero(found.factors != 1.0).tolist():
        first = next((each.first for each in intake.late if each.column == column), len(old.dates))
        split = float(found.splits[column])
        seen.append(Rescaling(first, column, float(found.factors[column]), split))
        if split != 1.0 and column < len(old.assets):
            intake.splits.append((column, split, str(old.dates[first]) if first < len(old.dates) else None))
    old_dates = np.append(old.dates, old.dates[-1] + np.timedelta64(1, "D"))
    # An owner who acts does so with the shares of today, even if the rescaling's bar is still to come.
    latest = len(dates) - acting
    intake.rescalings = [
        each._replace(day=min(int(np.searchsorted(dates, old_dates[each.day])), latest)) for each in seen
    ]


def _late_within(recorded: Recorded, fresh: Market, first: int, factors: Floats) -> list[LateRescaling]:
    """The late rescalings among the days from number `first` on, which are being redone in any case."""
    _, old, new = np.intersect1d(recorded.market.dates[first:], fresh.dates, return_indices=True)
    late = []
    for column in np.flatnonzero(np.abs(factors - 1) > revisions.NOISE).tolist():
        same = np.isclose(
            recorded.quoted[first + old, column], fresh.close[new, column], rtol=revisions.NOISE
        )
        if len(same) and same[-1]:
            start = first + int(old[len(same) - np.argmin(np.r_[same[::-1], False])])
            late.append(LateRescaling(column, start, len(recorded.quoted) - 1, float(factors[column])))
    return late
