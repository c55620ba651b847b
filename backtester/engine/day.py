"""What comes to the accounts from outside on one bar."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from backtester.engine.books.flows import Flow
from backtester.engine.execution.lots import Lots
from backtester.ground.arrays import Floats
from data_feeds.market import BarExtras, Market


@dataclass(slots=True)
class Day:
    """A price is NaN where there is none. The arrays lead to later bars, so no stage may keep one."""

    date: datetime.date
    close: Floats
    """The assets, then the factors."""
    open: Floats | None
    rates: Mapping[str, float]
    """Annual and effective, as known at this close."""
    per_bar: frozenset[str] = frozenset()
    """The rates that are quoted for one bar, and were made annual with `periods_per_year` as it stands."""
    volume: Floats | None = None
    """The money traded in each asset."""
    flows: tuple[Flow, ...] = ()
    """What the owner does at this close, before the decision."""
    lots: Lots | None = None
    extras: BarExtras | None = None


def annual_rates(market: Market, periods_per_year: float) -> dict[str, Floats]:
    return {
        name: (1.0 + rate.values) ** periods_per_year - 1.0 if rate.per_bar else rate.values
        for name, rate in market.rates.items()
    }


def days_of(market: Market, periods_per_year: float, first: int = 0) -> Iterator[Day]:
    rates = {name: values.tolist() for name, values in annual_rates(market, periods_per_year).items()}
    per_bar = frozenset(name for name, rate in market.rates.items() if rate.per_bar)
    close = np.require(market.close, float, ["C", "W"])
    has_extras = market.high is not None or bool(market.signals)
    for day, date in enumerate(market.dates[first:].tolist(), first):
        today = {name: values[day] for name, values in rates.items()} if rates else rates
        opens = None if market.open is None else market.open[day]
        volume = None if market.volume is None else market.volume[day]
        extras = market.extras_on(day) if has_extras else None
        yield Day(date, close[day], opens, today, per_bar, volume, extras=extras)  # type: ignore[arg-type]
