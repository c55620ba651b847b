"""Check a source's list of payouts against its prices."""

import datetime

import numpy as np

from backtester.ground.arrays import Dates, Floats

Doubt = tuple[datetime.date, str]
"""A day, and words that follow the symbol in a warning."""

SMALLEST = 0.0005
"""A share of the price. A smaller difference may come from rounded prices."""
CLEAR = 4.0
"""A move of so many standard deviations stands out from a series' usual ones."""
REMEDY = "Check the payout's unit and date, and that the prices are unadjusted."
_NEARBY = 30


def noise_at(moves: Floats, bar: int) -> float:
    """The standard deviation of the log returns around a bar. Those that are NaN or 0 do not count."""
    around = np.abs(np.append(moves[max(bar - _NEARBY, 0) : bar], moves[bar + 1 : bar + 1 + _NEARBY]))
    around = np.sort(around[around > 0])
    return 1.4826 * float(around[len(around) // 2]) if len(around) else 0.0


def includes_gains(move: float, close: float, dividend: float, gain: float, noise: float) -> bool | None:
    """Whether a day's dividend includes its capital gain, by the log return of the close. None if unclear."""
    if gain > dividend:
        return False
    within = move + np.log1p(dividend / close)
    beside = move + np.log1p((dividend + gain) / close)
    size = beside - within
    if size < max(CLEAR * noise, 0.01) or min(abs(within), abs(beside)) > 0.4 * size:
        return None
    return bool(abs(within) < abs(beside))


def unfelt(dates: Dates, paid: Floats, returns: Floats, noise: Floats) -> list[Doubt]:
    """Large payouts that leave the price where it was, as pence beside pounds do.

    `paid` is a share of the day's close, and `returns` are log returns with it.
    """
    size = np.log1p(paid)
    falls = np.expm1(returns - size)
    wrong = np.flatnonzero((size > np.maximum(0.05, 1.5 * CLEAR * noise)) & (returns > 0.6 * size))
    return [
        (
            day,
            f"pays {paid[at] * (1 + falls[at]):.0%} of its price on {day}, with no such fall in price "
            f"({falls[at]:+.1%})",
        )
        for at, day in zip(wrong, dates[wrong].tolist(), strict=True)
    ]


def rounding(prices: Floats) -> Floats:
    """How far a return between two of these prices may be off, if they are written with few decimals."""
    ticks = (
        tick
        for tick in (1, 0.1, 0.01, 0.001, 0.0001)
        if np.allclose(prices / tick, np.round(prices / tick), 0, 1e-6)
    )
    return next(ticks, 0.0) / prices


def misadjusted(
    dates: Dates,
    close: Floats,
    adjusted: Floats,
    dividends: Floats,
    gains: Floats,
    slack: Floats | float = 0.0,
) -> list[Doubt]:
    """The ex-dates on which the adjustment is not the payout. `close` and the payouts allow for splits.

    A payout of `d` multiplies every earlier adjusted close by `1 - d / close`, at the close before the
    ex-date. A fund's capital gains may be counted among its dividends too, which only a fall in price shows.
    `slack` is the miss that rounding explains on each day.
    """
    priced = np.flatnonzero((close > 0) & (adjusted > 0))
    factor, before, after = adjusted[priced] / close[priced], close[priced][:-1], close[priced][1:]
    applied = 1 - factor[:-1] / factor[1:]
    # A payout on a day without a price falls into the next day's return.
    paid, gained = (np.diff(np.nancumsum(amounts)[priced]) for amounts in (dividends, gains))
    moves = np.log(after / before)
    paying = paid + gained > 0
    quiet_moves = np.where(paying, np.nan, moves)
    allowed = SMALLEST + np.broadcast_to(slack, close.shape)[priced][1:]
    found = []
    for at in np.flatnonzero(paying).tolist():
        amounts = [max(paid[at], gained[at]), paid[at] + gained[at]]
        if 0 < gained[at] <= paid[at]:
            within = includes_gains(moves[at], after[at], paid[at], gained[at], noise_at(quiet_moves, at))
            amounts = amounts if within is None else [amounts[0 if within else 1]]
        # Some vendors reinvest at the ex-date's close instead.
        shares = [amount / price for amount in amounts for price in (before[at], after[at] + amount)]
        due = amounts[0] / before[at]
        miss = min(abs(applied[at] - share) for share in shares)
        if miss > max(allowed[at], min(0.25 * due, 0.01)):
            day = dates[priced[at + 1]].item()
            words = (
                f"pays {due:.2%} of its price on {day}, but is adjusted by {round(applied[at], 4) + 0:.2%}"
            )
            found.append((day, words))
    return found
