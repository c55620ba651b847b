"""Check a source's list of splits and payouts against its prices."""

import datetime

import numpy as np

from backtester.ground.arrays import Dates, Floats
from backtester.ground.wording import some
from data_feeds.actions.payouts import Holding, includes
from data_feeds.actions.series import CLEAR, TELLING, UNLIKELY, log_returns, noise_at
from data_feeds.files.options import option

Doubt = tuple[datetime.date, str]
"""A day, and words that follow the symbol in a warning."""

SMALLEST = 0.0005
"""A share of the price. A smaller difference may come from rounded prices."""


def of_applied(holding: Holding) -> list[str]:
    """Doubts about actions that were applied, in words that follow the symbol."""
    returns = holding.series.moves + np.log(holding.gains)
    if unfelt := _unfelt(holding, returns):
        remedy = ". Check the payout's unit and date, and that the prices are unadjusted."
        return [*holding.assumed, _first(unfelt, remedy)]
    return [*holding.assumed, *_unfelt_together(holding, returns)]


def of_adjusted(holding: Holding) -> list[str]:
    """The days on which a file's adjusted close does not follow from its other columns."""
    series = holding.series
    returns = series.moves if series.adjusted is None else log_returns(series.adjusted)
    found = [] if series.adjusted is None else _contradicted(holding, series.adjusted)
    for reading in holding.readings:
        size = reading.direction * reading.size
        bar = reading.bar
        if abs(size) > max(TELLING, CLEAR * series.noise[bar]) and abs(returns[bar] + size) < abs(size) / 3:
            day = series.dates[bar].item()
            found.append((day, f"has a split on {day} that its adjusted close does not allow for"))
    remedy = ", so that day's return is probably wrong. Check the file."
    if series.adjusted is not None:
        remedy += (
            f" To go by its splits and payouts, name the unadjusted close in {option('column')}, with "
            f"{option('adjust', 'true')}."
        )
    # An adjusted close does not fall on an ex-date, so a wrong payout shows as a gain of its size.
    found = sorted(dict([*_unfelt(holding, returns), *found]).items())
    return [_first(found, remedy)] if found else []


def _first(doubts: list[Doubt], remedy: str) -> str:
    later = [str(day) for day, _ in doubts[1:]]
    return doubts[0][1] + remedy + (f" The same goes for {some(later, 3)}." if later else "")


def _unfelt(holding: Holding, returns: Floats) -> list[Doubt]:
    """Large payouts that leave the price where it was, as pence beside pounds do."""
    series = holding.series
    size = np.log1p(holding.paid)
    wrong = np.flatnonzero((size > np.maximum(0.05, 1.5 * CLEAR * series.noise)) & (returns > 0.6 * size))
    found = []
    for bar, day in zip(wrong, series.dates[wrong].tolist(), strict=True):
        move = np.expm1(returns[bar] - size[bar])
        share = holding.paid[bar] * (1 + move)
        found.append(
            (day, f"pays {share:.0%} of its price on {day}, with no such fall in price ({move:+.1%})")
        )
    return found


def _unfelt_together(holding: Holding, returns: Floats) -> list[str]:
    """Many small payouts can show that the prices allow for them already."""
    series = holding.series
    bars = np.flatnonzero(holding.paid)
    if not len(bars):
        return []
    noise = np.maximum(series.noise[bars], 0.002)
    sizes = np.log1p(holding.paid[bars]) / noise
    strength = float(np.sqrt(sizes @ sizes))
    # The slope of the returns on the payouts is 0 if the price falls by them, and 1 if it does not.
    slope = float(sizes @ (returns[bars] / noise)) / strength**2
    advice = "If the prices allow for them already, leave out `adjust`."
    if strength > 1.5 * CLEAR and slope > 0.7 and len(bars) > 2:
        return [f"does not fall by its {len(bars)} payouts, from {series.dates[bars[0]]} on. {advice}"]
    if any(part.may_be_adjusted for part in series.parts) and (strength < CLEAR or slope > 0.5):
        return [f"has yfinance's columns, whose close usually allows for dividends. {advice}"]
    return []


def _contradicted(holding: Holding, adjusted: Floats) -> list[Doubt]:
    series = holding.series
    scale = np.cumprod(holding.shares)
    close = series.close * scale
    slack = _rounding(series.close) + _rounding(adjusted)
    found = misadjusted(
        series.dates, close, adjusted, holding.dividends * scale, holding.extras * scale, slack
    )
    returns = log_returns(adjusted)
    moves = log_returns(close)
    added = np.abs(returns - moves)
    # An action that is not listed, such as a spin-off, takes a jump away and does not add one.
    jumps = np.flatnonzero((added > UNLIKELY + slack) & (np.abs(moves) < added / 3) & (holding.paid == 0))
    for bar, day in zip(jumps, series.dates[jumps].tolist(), strict=True):
        words = (
            f"moves by {np.expm1(returns[bar]):+.1%} on {day} in its adjusted close, but by "
            f"{np.expm1(moves[bar]):+.1%} in its close and splits"
        )
        found.append((day, words))
    return found


def _rounding(prices: Floats) -> Floats:
    """How far a return between two of these prices may be off, if they are written with few decimals."""
    sample = prices[:: len(prices) // 100 + 1]
    for tick in 1, 0.1, 0.01, 0.001, 0.0001:
        if (np.abs(sample / tick - np.round(sample / tick)) < 1e-6).all():
            return tick / prices
    return np.zeros(len(prices))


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
            within = includes(moves[at], after[at], paid[at], gained[at], noise_at(quiet_moves, at))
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
