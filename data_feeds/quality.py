"""Warnings about data that can be used but is probably wrong. Each names the series and the date."""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.spacing import bar_name, bars_per_year, name_of_bars
from backtester.ground.wording import some
from data_feeds.series import named_as_log

SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
UNCHANGED_BARS = 15
GAP_DAYS = 14
ENDED_BARS = 5
CARRIED_DAYS = 45
_IN_PERCENT = 'If it is in percent a year, use unit = "percent_per_year".'
SHOWN = 5
"""Warnings of one kind. Further series are only named."""


def of_prices(dates: Dates, symbols: Sequence[str], close: Floats, excused: Sequence[str] = ()) -> list[str]:
    """Jumps, unchanged prices and gaps: the first of each kind in each series."""
    found: dict[str, dict[str, str]] = {"a jump": {}, "a run of unchanged prices": {}, "a gap": {}}
    for symbol, column in zip(symbols, close.T, strict=True):
        known = np.flatnonzero(column > 0)
        if len(known) < 2 or (column < 0).any() or symbol in excused:
            continue
        days, prices = dates[known], column[known]
        # A gap in the whole calendar is reported once, not for each series.
        texts = _jump(days, prices), _unchanged(days, prices), _gap(days, np.diff(known) > 1)
        for kind, text in zip(found.values(), texts, strict=True):
            if text:
                kind[symbol] = f"{symbol} {text}"
    warnings = []
    for noun, texts_by_symbol in found.items():
        warnings += list(texts_by_symbol.values())[:SHOWN]
        if others := list(texts_by_symbol)[SHOWN:]:
            warnings.append(f"there is also {noun} in {some(others)}.")
    return warnings


def of_endings(dates: Dates, symbols: Sequence[str], close: Floats) -> list[str]:
    """Series that stop early, which may be a delisting or only an older file."""
    known = ~np.isnan(close)
    last = len(dates) - 1 - known[::-1].argmax(axis=0)
    ended = np.flatnonzero(
        known.any(axis=0) & ~(close == 0).any(axis=0) & (last < len(dates) - 1 - ENDED_BARS)
    )
    if not len(ended):
        return []
    names = some([f"{symbols[at]} on {dates[last[at]]}" for at in ended.tolist()], 4)
    return [
        f"the data goes on to {dates[-1]}, but prices end for {names}, which counts as a delisting. "
        "If a source is only older than the others, renew it (--refresh) or set `end`."
    ]


def _jump(days: Dates, prices: Floats) -> str | None:
    """A move near a usual split ratio that dwarfs the moves around it, or any move by a factor of 5."""
    moves = np.diff(np.log(prices))
    jumps = []
    for at in np.flatnonzero(np.abs(moves) > 0.38):
        size = abs(moves[at])
        around = np.abs(np.concatenate([moves[max(at - 10, 0) : at], moves[at + 1 : at + 11]]))
        usual = float(np.median(around)) if len(around) else 0.0
        ratio = SPLITS[np.abs(np.log(SPLITS) - size).argmin()]
        # Crashes of a third are far more common than halvings, so 3-for-2 has to fit more closely.
        tolerance, prominence = (0.02, 30) if ratio == 1.5 else (0.06, 15)
        if abs(np.log(ratio) - size) < tolerance and size > prominence * usual:
            shares = "3-for-2" if ratio == 1.5 else f"{ratio:g}-for-1"
            shares = shares if moves[at] < 0 else "-for-".join(reversed(shares.split("-for-")))
            jumps.append((at, f"like a {shares} split that is not adjusted for. If so, use adjusted prices."))
        elif size > np.log(5):
            jumps.append((at, "like a wrong value or a change of unit. Check it."))
    if not jumps:
        return None
    at, cause = jumps[0]
    later = f" It also jumps on {some([str(days[at + 1]) for at, _ in jumps[1:]], 3)}." if jumps[1:] else ""
    return f"goes from {prices[at]:.6g} to {prices[at + 1]:.6g} on {days[at + 1]}, which looks {cause}{later}"


def _unchanged(days: Dates, prices: Floats) -> str | None:
    edges = np.flatnonzero(np.concatenate([[True], prices[1:] != prices[:-1], [True]]))
    longest = np.diff(edges).argmax()
    first, last = edges[longest], edges[longest + 1] - 1
    if last - first < UNCHANGED_BARS:
        return None
    return (
        f"is unchanged at {prices[first]:.6g} for {last - first + 1} bars, from {days[first]} to "
        f"{days[last]}. Stale prices understate risk; leave the cells empty if it did not trade."
    )


def _gap(days: Dates, counts: Bools | bool = True) -> str | None:
    steps = np.diff(days).astype(int)
    long = np.flatnonzero((steps > GAP_DAYS) & counts)
    if not len(long) or not len(long := long[steps[long] > 3 * np.median(steps)]):
        return None
    more = f" It has {len(long) - 1} more such gaps." if len(long) > 1 else ""
    return f"has no price between {days[long[0]]} and {days[long[0] + 1]}. Check for missing rows.{more}"


def of_calendar(dates: Dates, periods_per_year: float | None = None) -> list[str]:
    """Long gaps between bars, and a spacing of bars that does not fit `periods_per_year`."""
    if len(dates) < 2:
        return []
    warnings = [f"the data {gap}"] if (gap := _gap(dates)) else []
    if periods_per_year is None or len(dates) < (15 if name_of_bars(dates) == "day" else 4):
        return warnings
    counted = bars_per_year(dates)
    explained = warnings and bar_name(periods_per_year) == name_of_bars(dates) and counted < periods_per_year
    if abs(periods_per_year / counted - 1) > 0.15 and not explained:
        warnings.append(
            f"the bars from {dates[0]} to {dates[-1]} come to {counted:.0f} a year, but periods_per_year is "
            f"{periods_per_year:g}, so interest and annual figures will be wrong. "
            "Remove periods_per_year, and they are counted from the dates."
        )
    return warnings


def of_worthless(dates: Dates, symbols: Sequence[str], close: Floats) -> list[str]:
    days, columns = (places.tolist() for places in np.nonzero(close == 0))
    if not len(days):
        return []
    names = some([f"{symbols[column]} on {dates[day]}" for day, column in zip(days, columns, strict=True)], 4)
    return [f"the value of {names} falls to 0, which is taken as a total loss."]


def of_late_returns(first_dates: dict[str, np.datetime64]) -> list[str]:
    """To price such a series a bar sooner would tell that bar what only the next one knows."""
    if not first_dates:
        return []
    names = some([f"{name} on {date}" for name, date in first_dates.items()], 4)
    return [
        f"the first return of {names} is not earned, as a series that joins late has no price before it. "
        "If it could be bought a bar earlier, give it a return of 0 there."
    ]


def of_returns(name: str, values: Floats, *, percent: bool, log: bool = False) -> list[str]:
    known = values[~np.isnan(values)]
    if named_as_log(name) and not log:
        return [
            f'{name} is named like log returns, but is compounded as simple ones. Is its kind "log_return"?'
        ]
    if len(known) < 10:
        return []
    typical = np.abs(known).mean()
    if known.min() > 0 and typical > 0.5:
        return [f'{name} is never below {known.min():.6g}, which is unlike a return. Is its kind "price"?']
    if log and typical > 0.15:
        return [f"{name} moves by {typical:.2f} in a typical bar. If it is in percent, divide it by 100."]
    if not percent and typical > 0.15:
        return [f'{name} moves by {typical:.0%} in a typical bar. Is its kind "percent_return"?']
    if percent and typical < 0.03 and known.min() < 0:
        return [f'{name} moves by only {typical:.3f}% in a typical bar. Is its kind "return"?']
    return []


def of_rate(name: str, dates: Dates, annual: Floats, unit: str | None = None) -> list[str]:
    known = annual[~np.isnan(annual)]
    absurd = (annual > (0.25 if unit == "fraction_per_year" else 0.5)) | (annual < -0.05)
    if absurd.any():
        day = absurd.argmax()
        remedy = "Check its unit." if unit == "percent_per_year" else _IN_PERCENT
        return [f"{name} comes to {annual[day]:.0%} a year on {dates[day]}. {remedy}"]
    if unit == "percent_per_year" and len(known) and 0 < known.min() <= known.max() < 0.001:
        return [f'{name} never reaches 0.1% a year. If it is in fractions, use unit = "fraction_per_year".']
    return []


def of_period(name: str, quoted: Dates, bars: Dates) -> list[str]:
    """A rate in percent_per_bar whose own dates are not spaced as the bars are."""
    if len(quoted) < 2 or len(bars) < 3:
        return []
    own = name_of_bars(quoted)
    periods = bars_per_year(bars)
    if 0.8 < bars_per_year(quoted) / periods < 1.25 or (own == name_of_bars(bars) and periods < 300):
        return []
    remedy = (
        f'If it is the rate for a {own}, use unit = "percent_per_{own}".'
        if own in ("day", "month", "year")
        else 'Give it for a year, with unit = "percent_per_year".'
    )
    return [
        f"{name} has {bars_per_year(quoted):.0f} values a year, but as percent_per_bar it is earned on each "
        f"of {periods:.0f} {bar_name(periods)}s a year. {remedy}"
    ]


def of_carried(name: str, dates: Dates, quotes: Floats, needed: Bools) -> list[str]:
    """A rate or an exchange rate that is still in use long after its last quote."""
    latest = np.maximum.accumulate(np.where(np.isnan(quotes), -1, np.arange(len(dates))))
    stale = needed & (latest >= 0) & ((dates - dates[latest]).astype(int) > CARRIED_DAYS)
    if not stale.any():
        return []
    quote = latest[stale.argmax()]
    until = dates[stale & (latest == quote)][-1]
    return [f"{name} of {dates[quote]} is carried forward until {until}. Is it complete?"]


def of_conversion(name: str, exchange: str, dates: Dates, values: Floats, quotes: Floats) -> list[str]:
    lost = ~np.isnan(values) & ~np.logical_or.accumulate(~np.isnan(quotes))
    if not lost.any():
        return []
    return [f"{name} has no price up to {dates[lost][-1]}, because {exchange} has no value that early."]
