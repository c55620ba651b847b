"""What a holder has after each bar's splits and payouts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.wording import some
from data_feeds.actions.series import CLEAR, Series
from data_feeds.actions.splits import Reading, assumptions, majority


@dataclass(frozen=True, eq=False)
class Holding:
    """By bar. Amounts are for one share after that bar's splits."""

    series: Series
    readings: Sequence[Reading]
    shares: Floats
    """What one share becomes by the splits that the close does not allow for."""
    dividends: Floats
    extras: Floats
    """Capital gains, as listed."""
    paid: Floats
    """All payouts, as a share of the close."""
    assumed: list[str]
    """What the prices could not settle, in words that follow the symbol."""

    @property
    def gains(self) -> Floats:
        """A holder's return over that of the close."""
        return self.shares * (1 + self.paid)


def holding_of(series: Series, readings: Sequence[Reading]) -> Holding:
    shares = np.ones(len(series.dates))
    for reading in readings:
        shares[reading.bar] *= np.exp(reading.power * reading.size)
    by_bar = {reading.bar: reading for reading in readings}
    listed = np.zeros((3, len(series.dates)))
    for bar, payouts in series.payouts.items():
        for payout in payouts:
            # An amount is for one share of its own day, which a later split in a suspension divides.
            changes = by_bar[bar].changes if bar in by_bar else ()
            later = np.prod([each.written ** by_bar[bar].power for each in changes if each.day > payout.day])
            listed[:, bar] += np.array([payout.dividend, payout.gain, payout.repeat]) / later
    dividends, extras, repeats = listed
    moves = series.moves + np.log(shares)
    amounts, of_gains = _with_gains(series, moves, dividends, extras)
    amounts, of_repeats = _with_repeats(series, moves, amounts, repeats)
    assumed = [*assumptions(series, readings), *of_gains, *of_repeats, *_disputes(series)]
    return Holding(series, readings, shares, dividends, extras, amounts / series.close, assumed)


def includes(move: float, close: float, amount: float, part: float, noise: float) -> bool | None:
    """Whether a day's payout includes another, by the log return of the close. None if that cannot tell."""
    if part > amount:
        return False
    within = move + np.log1p(amount / close)
    beside = move + np.log1p((amount + part) / close)
    size = beside - within
    if size < max(CLEAR * noise, 0.01) or min(abs(within), abs(beside)) > 0.4 * size:
        return None
    return bool(abs(within) < abs(beside))


def _with_gains(series: Series, moves: Floats, dividends: Floats, extras: Floats) -> tuple[Floats, list[str]]:
    """Yahoo's dividends may include the capital gains beside them."""
    told = {
        bar: includes(moves[bar], series.close[bar], dividends[bar], extras[bar], series.noise[bar])
        for bar in np.flatnonzero(extras).tolist()
    }
    shown = majority(1 if within else -1 for within in told.values() if within is not None)
    unclear = [bar for bar, within in told.items() if within is None]
    alike = bool((dividends[unclear] == extras[unclear]).all())
    usual = shown > 0 if shown else series.from_yahoo or alike
    included = [bar for bar, within in told.items() if (usual if within is None else within)]
    amounts = dividends + extras
    amounts[included] = dividends[included]
    if shown or not unclear:
        return amounts, []
    taken = "the dividend includes the gain" if usual else "both are paid"
    return amounts, [
        f"has a dividend and a capital gain on {_days(series, unclear)}, and its price cannot tell whether "
        f"one includes the other. It is assumed that {taken}. If not, put the day's whole payout in one "
        "column, and 0 in the other."
    ]


def _with_repeats(
    series: Series, moves: Floats, amounts: Floats, repeats: Floats
) -> tuple[Floats, list[str]]:
    """Two rows with one amount are a repeated row, unless the price falls by both."""
    amounts = amounts.copy()
    unclear = []
    for bar in np.flatnonzero(repeats).tolist():
        part = min(repeats[bar], amounts[bar])
        once = includes(moves[bar], series.close[bar], amounts[bar], part, series.noise[bar])
        if once is None:
            unclear.append(bar)
        elif not once:
            amounts[bar] += repeats[bar]
    if not unclear:
        return amounts, []
    return amounts, [
        f"has the same payout on several rows of {_days(series, unclear)}, which is counted once. If each "
        "was paid, put their sum on one row."
    ]


def _disputes(series: Series) -> list[str]:
    disputed = [payout for own in series.payouts.values() for payout in own if payout.rivals]
    if not disputed:
        return []
    return [
        f"has another payout on {some([str(payout.day) for payout in disputed], 3)} in "
        f"{disputed[0].rivals[0]}, which is left out. Give one file all of a day's payouts."
    ]


def _days(series: Series, bars: list[int]) -> str:
    return some([str(series.dates[bar]) for bar in bars], 3)
