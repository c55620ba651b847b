"""Check the bars of a user's feed and gather them into a table."""

import datetime
import math
from collections.abc import Iterable

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FeedError, InputError
from backtester.ground.settings import as_day
from backtester.ground.wording import some
from data_feeds.bars import Bar, PriceTable
from data_feeds.limits import check_shape
from data_feeds.tables import span

Prices = dict[datetime.date, dict[str, float]]


def collect(bars: Iterable[Bar], name: str, end: datetime.date | None = None) -> PriceTable:
    """Bars may come in any order, and one day's symbols may come in several bars."""
    if not isinstance(bars, Iterable):
        raise FeedError(f"{name}.bars() returned {type(bars).__name__}. It should yield Bar objects.")
    closes: Prices = {}
    others: dict[str, Prices] = {"open": {}, "high": {}, "low": {}}
    faults: dict[str, str] = {}
    named: dict[str, None] = {}
    for count, bar in enumerate(bars):
        check_shape(name, count, 1)
        if not isinstance(bar, Bar):
            raise FeedError(
                f"{name}.bars() yielded a {type(bar).__name__}. Yield Bar(date, {{symbol: price}})."
            )
        try:
            day = as_day(bar.date)
        except InputError as error:
            raise FeedError(f"{name}: a bar's date {error}") from None
        if end is None or day <= end:
            _add(closes, day, bar.close, name, faults)
            named.update(dict.fromkeys(str(symbol) for symbol, _ in bar.close.items()))
            for key, prices in others.items():
                if (given := getattr(bar, key)) is not None:
                    _add(prices, day, given, name, faults)
    days = sorted(day for day, prices in closes.items() if prices)
    symbols = tuple(named)
    check_shape(name, len(days), len(symbols))

    def matrix(prices: Prices) -> Floats:
        rows = [[prices.get(day, {}).get(symbol, math.nan) for symbol in symbols] for day in days]
        return np.array(rows, float).reshape(len(days), len(symbols))

    dates = np.array(days, "datetime64[D]")
    note = f"{name}: {some(symbols) or 'no symbols'}; {span(dates)}"
    opens, high, low = (matrix(prices) if any(prices.values()) else None for prices in others.values())
    return PriceTable(dates, symbols, matrix(closes), opens, (note,), faults=faults, high=high, low=low)


def _add(prices: Prices, day: datetime.date, given: object, name: str, faults: dict[str, str]) -> None:
    if not hasattr(given, "items"):
        raise FeedError(f"{name}: the prices of {day} should be a mapping, such as {{'SPY': 412.5}}.")
    known = prices.setdefault(day, {})
    for key, value in given.items():
        symbol = str(key)
        try:
            price = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            price = math.inf
        if math.isinf(price) or isinstance(value, bool):
            faults.setdefault(
                symbol, f"{name}: {symbol} on {day} is {value!r}. Give a number, or leave it out."
            )
        elif not math.isnan(price) and known.setdefault(symbol, price) != price:
            faults.setdefault(
                symbol, f"{name}: {symbol} on {day} is both {known[symbol]} and {price}. Give one bar a day."
            )
