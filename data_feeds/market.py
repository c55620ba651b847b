"""The data of a run, on one calendar and in the units that the ledger needs."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from backtester.ground.arrays import Bools, Dates, Floats

BY_ASSET = ("open", "high", "low", "volume")
"""The arrays of days by assets that a market may lack."""


class Split(NamedTuple):
    """A change in the number of shares that a source names: a split, a reverse split or a stock dividend."""

    asset: str
    date: datetime.date
    """The first day on the new scale."""
    ratio: float
    """New shares for one old share: 1.02 for a stock dividend of 2%, and 0.1 for a 1-for-10."""


@dataclass(frozen=True)
class Rate:
    """An interest rate as known at each bar's close: carried forward, and NaN before its first value."""

    values: Floats
    """Fractions."""
    per_bar: bool = False
    """Whether the values are for one bar. Otherwise they are annual and effective."""


class BarExtras(NamedTuple):
    """What a history keeps of one bar beside its closes."""

    open: Floats | None
    high: Floats | None
    low: Floats | None
    signals: Sequence[float]


@dataclass(frozen=True, eq=False)
class Market:
    """Positive prices in the home currency, NaN on a day without one, with yields and returns made prices."""

    dates: Dates
    assets: tuple[str, ...]
    close: Floats
    """Days by `assets + factors`. An asset that becomes worthless has one price of 0, and none after it."""
    open: Floats | None = None
    """Days by `assets`, if any source has opens."""
    factors: tuple[str, ...] = ()
    """Series that a model reads and that cannot be traded."""
    rates: Mapping[str, Rate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What was read."""
    warnings: tuple[str, ...] = ()
    """What looks wrong in it, each with its symbol and date."""
    from_files: bool = False
    """Whether every source is a local file or a table in memory. Such a source is never late."""
    volume: Floats | None = None
    """Days by `assets`: the money traded, in the home currency, NaN where unknown. None unless asked for."""
    splits: tuple[Split, ...] = ()
    """Those of `assets` that the sources name, oldest first. They are no part of the data's hash.

    One may lie after the last bar, since a vendor rescales the past before that day has finished.
    """
    high: Floats | None = None
    """Days by `assets`, on the close's scale, and NaN where unknown or wrong. None unless asked for."""
    low: Floats | None = None
    signals: Mapping[str, Floats] = field(default_factory=dict)
    """Each as known at each bar's close: carried forward, and NaN before its first value."""
    daily_signals: Mapping[str, datetime.date] = field(default_factory=dict)
    """The latest date of each signal that has lately had a value every day. A live bar waits for those."""

    def extras_on(self, day: int) -> BarExtras | None:
        """None if the run asks for neither ranges nor signals."""
        if self.high is None and not self.signals:
            return None
        signals = [values[day] for values in self.signals.values()]
        if self.high is None or self.low is None:
            return BarExtras(None, None, None, signals)
        return BarExtras(
            None if self.open is None else self.open[day], self.high[day], self.low[day], signals
        )

    def on_bars(self, bars: slice | Bools) -> "Market":
        """The same market with only those rows."""
        optional: dict[str, Any] = {
            name: values[bars] for name in BY_ASSET if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            dates=self.dates[bars],
            close=self.close[bars],
            rates={name: Rate(rate.values[bars], rate.per_bar) for name, rate in self.rates.items()},
            signals={name: values[bars] for name, values in self.signals.items()},
            **optional,
        )

    def rescaled(self, divisors: Floats) -> "Market":
        """With the prices of each of `assets + factors` divided by its divisor."""
        own = divisors[: len(self.assets)]
        prices: dict[str, Any] = {
            name: values / own
            for name in ("open", "high", "low")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, close=self.close / divisors, **prices)

    def of_assets(self, assets: Sequence[str], factors: Sequence[str]) -> "Market":
        """Some of its assets, in that order, with some others as factors."""
        columns = [self.assets.index(name) for name in (*assets, *factors)]
        optional: dict[str, Any] = {
            name: values[:, columns[: len(assets)]]
            for name in BY_ASSET
            if (values := getattr(self, name)) is not None
        }
        close = self.close[:, columns]
        return replace(self, assets=tuple(assets), factors=tuple(factors), close=close, **optional)
