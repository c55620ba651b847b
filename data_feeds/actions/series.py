"""One symbol's closes, with each of its actions placed on the return that it affects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from backtester.ground.arrays import Dates, Floats
from data_feeds.actions.events import Change, Payout, changes_in, payouts_in
from data_feeds.bars import ActionRows, Use

CLEAR = 4.0
"""A move of so many standard deviations stands out from a series' usual ones."""
TELLING = 0.18
"""A log ratio. Shares do move by less in a day, so a split under 6-for-5 cannot show its direction."""
UNLIKELY = 0.08
"""A log return. A reading that leaves a smaller one is never rejected for it."""
_NEARBY = 30

Event = TypeVar("Event", Change, Payout)


@dataclass(frozen=True, eq=False)
class Series:
    """A bar is a day with a price. An action on any other day falls into the next bar's return."""

    symbol: str
    use: Use
    parts: Sequence[ActionRows]
    dates: Dates
    close: Floats
    """Unadjusted, unless the files have only an adjusted close."""
    adjusted: Floats | None
    """The files' adjusted close, if they have both."""
    moves: Floats
    """The log returns of `close`."""
    noise: Floats
    """The size of a usual move, on the bars with an action."""
    changes: dict[int, list[Change]]
    """By bar. Those after the last price are under `len(dates)`."""
    payouts: dict[int, list[Payout]]

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(part.file for part in self.parts))

    @property
    def from_yahoo(self) -> bool:
        return any(part.from_yahoo for part in self.parts)

    def place_of(self, bar: int) -> str:
        """The file and the line of the first action that is listed for a bar, or after it."""
        events: list[Change | Payout] = [
            event for by_bar in (self.changes, self.payouts) for own in by_bar.values() for event in own
        ]
        days = sorted(event.day for event in events)
        day = next((day for day in days if day > self.dates[bar - 1]), days[-1])
        part = next(part for part in self.parts if day in part.days)
        return f"{part.file}, {part.unit} {part.lines[(part.days == day).argmax()]}"


def series_of(parts: Sequence[ActionRows], dates: Dates, prices: Floats) -> Series:
    """`prices` are what was read for the symbol on these dates."""
    has_both = any(part.unadjusted is not None for part in parts)
    unadjusted = _unadjusted(parts, dates) if has_both else prices
    priced = (prices > 0) & (unadjusted > 0)
    dates = dates[priced]
    close = unadjusted[priced]
    changes = _by_bar(changes_in(parts), dates)
    payouts = {bar: own for bar, own in _by_bar(payouts_in(parts), dates).items() if bar < len(dates)}
    moves = log_returns(close)
    eventful = [bar for bar in {*changes, *payouts} if bar < len(dates)]
    quiet = moves.copy()
    quiet[eventful] = np.nan
    noise = np.zeros(len(dates))
    noise[eventful] = [noise_at(quiet, bar) for bar in eventful]
    adjusted = prices[priced] if has_both else None
    first = parts[0]
    return _without_doubles(
        Series(first.symbol, first.use, parts, dates, close, adjusted, moves, noise, changes, payouts)
    )


def log_returns(prices: Floats) -> Floats:
    """NaN for the first."""
    return np.diff(np.log(prices), prepend=np.nan)


def noise_at(moves: Floats, bar: int) -> float:
    """The standard deviation of the log returns around a bar. Those that are NaN or 0 do not count."""
    around = np.abs(np.append(moves[max(bar - _NEARBY, 0) : bar], moves[bar + 1 : bar + 1 + _NEARBY]))
    around = np.sort(around[around > 0])
    return 1.4826 * float(around[len(around) // 2]) if len(around) else 0.0


def _by_bar(events: list[Event], dates: Dates) -> dict[int, list[Event]]:
    """Those up to the first price affect no return."""
    found: dict[int, list[Event]] = {}
    bars = np.searchsorted(dates, np.array([event.day for event in events], "datetime64[D]"))
    for event, bar in zip(events, bars.tolist(), strict=True):
        if bar:
            found.setdefault(bar, []).append(event)
    return dict(sorted(found.items()))


def _unadjusted(parts: Sequence[ActionRows], dates: Dates) -> Floats:
    close = np.full(len(dates), np.nan)
    for part in reversed(parts):
        if part.unadjusted is not None:
            known = (part.unadjusted > 0) & np.isin(part.days.astype(np.int64), dates.astype(np.int64))
            close[np.searchsorted(dates, part.days[known])] = part.unadjusted[known]
    return close


def _without_doubles(series: Series) -> Series:
    """A factor repeats the splits beside it. It repeats the payouts too, unless it is for splits alone."""
    changes = {bar: [each for each in own if each.named] or own for bar, own in series.changes.items()}
    steps = {bar: own[0].written for bar, own in changes.items() if not own[0].named}
    paying = [bar for bar in series.payouts if bar in steps or bar not in changes]

    def covers(bar: int) -> bool:
        ratio = max(steps[bar], 1 / steps[bar])
        own = series.payouts[bar]
        paid = sum(each.dividend + each.gain for each in own) / series.close[bar]
        least = sum(max(each.dividend, each.gain) for each in own) / series.close[bar]
        is_round = abs(ratio * 200 - round(ratio * 200)) < 1e-4
        if not is_round or not 0.9 * least < ratio - 1 < 1.1 * paid:
            return not is_round
        # A stock dividend may be as large as the payout beside it. The price then falls by both.
        size = float(np.log(ratio))
        return bool(size < 2 * series.noise[bar] or series.moves[bar] > -1.5 * size)

    payouts = series.payouts
    if paying and all(bar in steps for bar in paying) and any(map(covers, paying)):
        payouts = {bar: own for bar, own in payouts.items() if bar not in steps}
    return replace(series, changes=changes, payouts=payouts)
