"""What one symbol's splits and payouts do to its returns.

A list of actions leaves things unsaid: which way up a ratio is written, whether the prices allow for it
already, and whether a dividend includes the capital gain beside it. The day's move settles such a question
only if the readings lie far apart. The rest follow the clear cases of their column, or else the usual
convention, and then the user is told.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from backtester.ground.arrays import Dates, Floats
from backtester.ground.wording import some
from data_feeds.bars import ActionRows
from data_feeds.events import Change, Payout, changes_in, payouts_in
from data_feeds.market import Split
from data_feeds.payouts import CLEAR, Doubt, includes_gains, misadjusted, noise_at, rounding

TELLING = 0.18
"""A log ratio. Shares do move by less in a day, so a split under 6-for-5 cannot show its direction."""
UNLIKELY = 0.08
"""A log return. A reading that leaves a smaller one is never rejected for it."""


def direction_of(votes: Iterable[int]) -> int:
    """The sign that most have, or 0."""
    return int(np.sign(sum(votes)))


class Series:
    """One symbol's unadjusted closes, on the days that have one, and the actions between them."""

    def __init__(self, parts: Sequence[ActionRows], dates: Dates, close: Floats) -> None:
        self.symbol = parts[0].symbol
        self.use = parts[0].use
        self.files = list(dict.fromkeys(part.file for part in parts))
        self.changes = changes_in(parts)
        self.payouts = payouts_in(parts)
        self._parts = parts
        self._from_yahoo = any(part.from_yahoo for part in parts)
        self.assumed: list[str] = []
        """What the prices could not settle, in words that follow the symbol."""
        self.adjusted: Floats | None = None
        """The file's own adjusted closes, if the actions only serve to check them."""
        unadjusted = close
        if self.use == "check" and any(part.unadjusted is not None for part in parts):
            unadjusted = _placed(parts, dates)
        priced = (close > 0) & (unadjusted > 0)
        self.dates = dates[priced]
        self._close = unadjusted[priced]
        self._has_both = unadjusted is not close
        if self.use == "check":
            self.adjusted = close[priced]
        self._moves = np.diff(np.log(self._close), prepend=np.nan)
        self.gains = np.ones(len(self.dates))
        """A holder's return over that of the close."""
        self.paid = np.zeros(len(self.dates))
        """The day's payouts, as a share of its close."""
        self.noise = np.zeros(len(self.dates))
        """The size of a usual move, on the days with an action."""
        self._locate()

    def _locate(self) -> None:
        """An action on a day without a price falls into the next day's return."""
        events: list[Change | Payout] = [*self.changes, *self.payouts]
        bars = np.searchsorted(self.dates, np.array([event.day for event in events], "datetime64[D]"))
        for event, bar in zip(events, bars.tolist(), strict=True):
            event.bar = bar
        # An adjusted close may allow for a split before it has a price on the new scale.
        self._coming = [each for each in self.changes if each.bar == len(self.dates) and self.use == "check"]
        self.changes = [change for change in self.changes if 0 < change.bar < len(self.dates)]
        self.payouts = [payout for payout in self.payouts if 0 < payout.bar < len(self.dates)]
        self._drop_doubles()
        eventful = np.unique(bars[bars < len(self.dates)])
        quiet = self._moves.copy()
        quiet[eventful] = np.nan
        for bar in eventful.tolist():
            self.noise[bar] = noise_at(quiet, bar)
        self._due = np.zeros(len(self.dates))
        for payout in self.payouts:
            self._due[payout.bar] += max(payout.dividend, payout.gain) / self._close[payout.bar]

    def _drop_doubles(self) -> None:
        """A factor repeats the splits and payouts beside it, and counts only where they are silent."""
        split = {change.bar for change in self.changes if change.named}
        stepped = {change.bar for change in self.changes if not change.named} - split
        paying = {payout.bar for payout in self.payouts} - split
        self.changes = [change for change in self.changes if change.named or change.bar not in split]
        # Some factors allow for splits alone.
        if paying and paying <= stepped:
            self.payouts = [payout for payout in self.payouts if payout.bar not in stepped]

    def _by_bar(self) -> dict[int, list[Change]]:
        found = defaultdict(list)
        for change in self.changes:
            found[change.bar].append(change)
        return found

    def _left(self, bar: int) -> float:
        """The part of a day's log return that its payouts do not explain."""
        move = self._moves[bar]
        if self._has_both and self.adjusted is not None:
            move -= np.log(self.adjusted[bar] / self.adjusted[bar - 1])
        return float(move + np.log1p(self._due[bar]))

    def _told(self, bar: int, size: float) -> int | None:
        """The power of a day's splits, if they are large enough for its move to show it."""
        if abs(size) < max(TELLING, 0 if self._has_both else CLEAR * self.noise[bar]):
            return None
        return min((0, 1, -1), key=lambda power: abs(self._left(bar) + power * size))

    def _powers(self, named: bool) -> list[int]:
        told = (
            self._told(bar, sum(change.size for change in changes))
            for bar, changes in self._by_bar().items()
            if changes[0].named == named and not changes[0].at_seam
        )
        return [power for power in told if power is not None]

    def directions(self) -> list[int]:
        """For each clear split, 1 if it is written as new shares for old, and -1 if the other way up."""
        return self._powers(named=True)

    def settle(self, direction_in_files: int) -> None:
        """Work out `gains`. The argument is what the clear splits of the files' other symbols show."""
        for named in True, False:
            self._settle_changes(named, direction_in_files if named else 0)
        shares: dict[int, list[Change]] = self._by_bar()
        for bar, changes in shares.items():
            self.gains[bar] = np.exp(sum(change.power * change.size for change in changes))
        self._dividends, self._extras = np.zeros((2, len(self.dates)))
        repeats = np.zeros(len(self.dates))
        for payout in self.payouts:
            # An amount is for one share of its own day, and a later split within a suspension divides it.
            later = sum(
                each.power * each.size for each in shares.get(payout.bar, ()) if each.day > payout.day
            )
            self._dividends[payout.bar] += payout.dividend / np.exp(later)
            self._extras[payout.bar] += payout.gain / np.exp(later)
            repeats[payout.bar] += payout.repeat / np.exp(later)
        self._shares = self.gains.copy()
        self.paid = self._with_repeats(self._amounts(), repeats) / self._close
        self.gains *= 1 + self.paid
        if disputed := [payout for payout in self.payouts if payout.rivals]:
            self.assumed.append(
                f"has another payout on {some([str(payout.day) for payout in disputed], 3)} in "
                f"{disputed[0].rivals[0]}, which is left out. Give one file all of a day's payouts."
            )

    def _settle_changes(self, named: bool, direction_in_files: int) -> None:
        days = {bar: changes for bar, changes in self._by_bar().items() if changes[0].named == named}
        powers = self._powers(named)
        shown = direction_of(powers) or direction_in_files
        direction = shown or 1
        if not shown and any(changes[0].stepped or not named for changes in days.values()):
            # Most steps of a factor are payouts, which add to a holder's return.
            signs = (int(np.sign(each[0].size)) for each in days.values() if not each[0].at_seam)
            direction = shown = direction_of(signs) or 1
        is_applied = not any(powers) if powers else self._from_yahoo and named
        unsure = []
        for bar, changes in days.items():
            size = sum(change.size for change in changes)
            power = self._told(bar, size)
            if power is None:
                power, sure = self._small(bar, size, direction, is_applied)
                sure = sure and bool(
                    powers or self._from_yahoo or not named or self._confirms(bar, size, power)
                )
                if changes[0].at_seam and direction * size < 0:
                    power, sure = 0, True
            elif power == 0 and not changes[0].at_seam and (seen := self._seen_nearby(bar, direction * size)):
                self.assumed.append(
                    f"lists a split on {changes[0].day}, but its price shows it on {self.dates[seen]}, "
                    "where it is applied. Check the date."
                )
                bar, power, sure = seen, direction, True
            else:
                sure = abs(self._left(bar) + power * size) < 0.35 * abs(size) or changes[0].at_seam
            for change in changes:
                change.bar, change.power, change.direction = bar, power, power or direction
            unsure += [] if sure else [changes]
        if unsure:
            self.assumed.append(_assumption(unsure))

    def _small(self, bar: int, size: float, direction: int, is_applied: bool) -> tuple[int, bool]:
        """The power of a split that cannot show its direction, and whether that is the column's usual one."""
        usual, other = (0, direction) if is_applied else (direction, 0)
        miss, other_miss = (abs(self._left(bar) + power * size) for power in (usual, other))
        if self._has_both:
            return min((usual, other, -direction), key=lambda each: abs(self._left(bar) + each * size)), True
        if miss > max(UNLIKELY, CLEAR * self.noise[bar]) and other_miss < miss / 3:
            return other, False
        # A split that is left out although the price fell by it, or the reverse, is worth a word.
        return usual, not (other_miss < miss / 3 and miss > CLEAR * self.noise[bar])

    def _confirms(self, bar: int, size: float, power: int) -> bool:
        return abs(size) > CLEAR * self.noise[bar] and abs(self._left(bar) + power * size) < abs(size) / 3

    def _seen_nearby(self, bar: int, size: float) -> int | None:
        """The bar that shows a split which is dated a day off, or on a row that repeats the last price."""
        if self.use == "check":
            return None
        moved = bar + 1 + np.flatnonzero(self._moves[bar + 1 :])[:1]
        taken = {change.bar for change in self.changes}
        near = (at for at in (*moved.tolist(), bar - 1) if at > 0 and at not in taken)
        return next((at for at in near if abs(self._left(at) + size) < abs(size) / 4), None)

    def _move(self, bar: int) -> float:
        """The log return of a holding, without its payouts."""
        return float(self._moves[bar] + np.log(self._shares[bar]))

    def _amounts(self) -> Floats:
        """Each day's payouts. Yahoo's dividends may include the capital gains beside them."""
        dividends, extras = self._dividends, self._extras
        told = {
            bar: includes_gains(
                self._move(bar), self._close[bar], dividends[bar], extras[bar], self.noise[bar]
            )
            for bar in np.flatnonzero(extras).tolist()
        }
        shown = direction_of(1 if within else -1 for within in told.values() if within is not None)
        unclear = [bar for bar, within in told.items() if within is None]
        alike = bool(unclear) and bool((dividends[unclear] == extras[unclear]).all())
        usual = shown > 0 if shown else self._from_yahoo or alike
        if unclear and not shown:
            self.assumed.append(
                f"has a dividend and a capital gain on {some([str(self.dates[bar]) for bar in unclear], 3)}, "
                f"and its price cannot tell whether one includes the other. It is assumed that "
                f"{'the dividend includes the gain' if usual else 'both are paid'}. If not, put the day's "
                "whole payout in one column, and 0 in the other."
            )
        amounts = dividends + extras
        within = [bar for bar, told_so in told.items() if (usual if told_so is None else told_so)]
        amounts[within] = dividends[within]
        return amounts

    def _with_repeats(self, amounts: Floats, repeats: Floats) -> Floats:
        """Two rows with one amount are a repeated row, unless the price falls by both."""
        unclear = []
        for bar in np.flatnonzero(repeats).tolist():
            extra = min(repeats[bar], amounts[bar])
            once = includes_gains(self._move(bar), self._close[bar], amounts[bar], extra, self.noise[bar])
            if once is None:
                unclear.append(str(self.dates[bar]))
            elif not once:
                amounts[bar] += repeats[bar]
        if unclear:
            self.assumed.append(
                f"has the same payout on several rows of {some(unclear, 3)}, which is counted once. If each "
                "was paid, put their sum on one row."
            )
        return amounts

    def returns(self) -> Floats:
        """A holder's log returns. Those of a file's own adjusted close, if it has one."""
        if self.adjusted is not None:
            return np.diff(np.log(self.adjusted), prepend=np.nan)
        return self._moves + np.log(self.gains)

    def splits(self) -> list[Split]:
        ratios: dict[datetime.date, float] = defaultdict(lambda: 1.0)
        for change in self.changes:
            if change.named and not (change.at_seam and change.power == 0):
                ratios[self.dates[change.bar].item()] *= change.written**change.direction
        for change in self._coming:
            if change.named:
                ratios[change.day] *= change.written ** (direction_of(self.directions()) or 1)
        return [Split(self.symbol, day, ratio) for day, ratio in ratios.items()]

    def first_place(self) -> str:
        """The file and the line of the first action that changes a return."""
        bar = int((self.gains != 1).argmax())
        events: list[Change | Payout] = [*self.changes, *self.payouts]
        day = min(event.day for event in events if event.bar == bar)
        part = next(part for part in self._parts if day in part.days)
        return f"{part.file}, {part.unit} {part.lines[(part.days == day).argmax()]}"

    def doubt_of_payouts(self) -> str | None:
        """Many small payouts together can show that the prices allow for them already."""
        bars = np.flatnonzero(self.paid)
        noise = np.maximum(self.noise[bars], 0.002)
        sizes, returns = np.log1p(self.paid[bars]) / noise, self.returns()[bars] / noise
        strength = float(np.sqrt(sizes @ sizes))
        # The slope of the returns on the payouts is 0 if the price falls by them, and 1 if it does not.
        slope = float(sizes @ returns) / strength**2 if len(bars) else 0.0
        advice = "If the prices allow for them already, leave out `adjust`."
        if strength > 1.5 * CLEAR and slope > 0.7 and len(bars) > 2:
            return f"does not fall by its {len(bars)} payouts, from {self.dates[bars[0]]} on. {advice}"
        may_be_adjusted = any(part.may_be_adjusted for part in self._parts)
        if may_be_adjusted and len(bars) and (strength < CLEAR or slope > 0.5):
            return f"has yfinance's columns, whose close usually allows for dividends. {advice}"
        return None

    def contradictions(self) -> list[Doubt]:
        """The days on which a file's adjusted close does not follow from its other columns."""
        assert self.adjusted is not None
        found: dict[datetime.date, str] = {}
        returns = self.returns()
        if self._has_both:
            scale = np.cumprod(self._shares)
            close = self._close * scale
            slack = rounding(self._close) + rounding(self.adjusted)
            found |= misadjusted(
                self.dates, close, self.adjusted, self._dividends * scale, self._extras * scale, slack
            )
            added = returns - np.diff(np.log(close), prepend=np.nan)
            # Where a split is not listed, the adjustment takes a jump away and does not add one.
            jumps = (
                (np.abs(added) > UNLIKELY) & (np.abs(returns - added) < np.abs(added) / 3) & (self.paid == 0)
            )
            for bar in np.flatnonzero(jumps).tolist():
                day = self.dates[bar].item()
                found[day] = (
                    f"moves by {np.expm1(returns[bar]):+.1%} on {day} in its adjusted close, but by "
                    f"{np.expm1(returns[bar] - added[bar]):+.1%} by its close and splits"
                )
        for bar, changes in self._by_bar().items():
            size = sum(change.direction * change.size for change in changes)
            if abs(size) > max(TELLING, CLEAR * self.noise[bar]) and abs(returns[bar] + size) < abs(size) / 3:
                day = self.dates[bar].item()
                found[day] = f"has a split on {day} that its adjusted close does not allow for"
        return list(found.items())


def _placed(parts: Sequence[ActionRows], dates: Dates) -> Floats:
    """The parts' unadjusted closes on these dates."""
    close = np.full(len(dates), np.nan)
    for part in reversed(parts):
        if part.unadjusted is not None:
            known = (part.unadjusted > 0) & np.isin(part.days, dates)
            close[np.searchsorted(dates, part.days[known])] = part.unadjusted[known]
    return close


def _assumption(unsure: Sequence[Sequence[Change]]) -> str:
    first, *later = unsure
    written = float(np.prod([change.written for change in first]))
    noun = "split" if first[0].named else "step in its adjustment factor"
    if first[0].power:
        taken = f"each share became {written ** first[0].power:.6g}, and that the prices do not allow for it"
    else:
        taken = "the prices allow for it already"
    more = f" The same doubt holds on {some([str(each[0].day) for each in later], 3)}." if later else ""
    return (
        f"has a {noun} of {written:.6g} on {first[0].day}, which that day's move does not confirm. It is "
        f"assumed that {taken}. If not, correct the cell, or use adjusted prices.{more}"
    )
