"""A book and its prices, from a positions file, a run folder or a live account."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester.ground.errors import InputError, suggest
from backtester.ground.wording import some
from backtester.runs.opening import load_run
from backtester.runs.scenario.entries import as_table, within
from backtester.runs.scenario.toml_file import read_toml
from backtester.runs.storage.result import Result
from data_feeds.bars import PriceTable
from data_feeds.data_settings import DataSettings
from data_feeds.files.options import ReadOptions
from data_feeds.loading import load_market
from data_feeds.market import Market
from data_feeds.positions import Book, Holding, Positions, read_positions, value_positions
from data_feeds.positions.matching import Matcher


@dataclass
class Source:
    """Positions, and what a run knows besides."""

    positions: Positions
    market: Market | None = None
    model: Mapping[str, Any] | None = None

    def on_scale_of(self, other: Market) -> Positions:
        """A run's units are adjusted as its prices were. Other data may be adjusted for later splits."""
        if self.market is None or self.market is other:
            return self.positions
        _, ours, theirs = np.intersect1d(self.market.dates, other.dates, return_indices=True)
        # The median of the run's last days passes over a close that was revised since.
        holdings = []
        for held in self.positions.holdings:
            if held.asset in other.assets and held.units:
                own = self.market.close[ours, self.market.assets.index(held.asset)]
                with np.errstate(all="ignore"):
                    ratios = own / other.close[theirs, other.assets.index(held.asset)]
                if len(ratios := ratios[np.isfinite(ratios)][-21:]):
                    held = replace(held, units=held.units * float(np.median(ratios)))
            holdings.append(held)
        return replace(self.positions, holdings=tuple(holdings))


@dataclass
class Priced:
    book: Book
    market: Market
    """Its assets are the book's, in order. Its factors are the other series that were asked for."""
    today: int
    price_bars: list[int]
    """The bar of each holding's latest price."""
    names: dict[str, str]
    """The data's name for each series that was asked for."""
    warnings: list[str] = field(default_factory=list)


def open_positions(given: Any, strategy: str | None, date: datetime.date | None) -> Source:
    if isinstance(given, Result):
        return _of_run(given, strategy, date)
    if isinstance(given, str | os.PathLike) and Path(given).is_dir():
        return _of_run(load_run(Path(given)), strategy, date)
    if strategy is not None:
        raise InputError("only a run folder or a live account has strategies. Leave the strategy out.")
    return Source(read_positions(given))


def _of_run(run: Result, name: str | None, date: datetime.date | None) -> Source:
    """What one strategy held after the trades of that close."""
    everyone, notes = {strategy.name: strategy for strategy in run.info.strategies}, []
    if name is None:
        name = min(
            everyone.values(), key=lambda s: (s.status != "finished", not s.settings.get("model"))
        ).name
        if others := [other for other in everyone if other != name]:
            notes.append(f"This is the book of '{name}'. --strategy chooses another: {some(others)}.")
    ledger, settings = run.table("ledger", name).dropna(subset="wealth"), everyone[name].settings
    days = ledger["date"].dt.date
    if ledger.empty or (date is not None and date < days.iloc[0]):
        raise InputError(f"'{name}' held nothing yet on {date or 'any day'}. Choose a later date.")
    last = ledger[days <= (date or datetime.date.max)].iloc[-1]
    day, weights = last["date"], run.table("weights", name)
    wealth = last["wealth"] - last["cost"] * (settings["backtest"]["execution"] != "next_open")
    # `Result.prices` leaves out the factors, which the run's model needs.
    market = run._store.market()  # noqa: SLF001
    # So that units are real shares.
    market = market.rescaled(np.array([run.info.price_scale.get(series, 1.0) for series in market.assets]))
    known = pd.DataFrame(market.close, market.dates, list(market.assets)).loc[:day].ffill().iloc[-1]
    held = weights[(weights["date"] == day) & (weights["exposure"] != 0.0)]
    holdings = tuple(
        Holding(asset, share * wealth / known[asset], share * wealth)
        for asset, share in zip(held["asset"], held["exposure"], strict=True)
    )
    notes.append(f"'{name}' held {len(holdings)} of the run's assets at the close of {day:%Y-%m-%d}.")
    warnings = []
    if everyone[name].status != "finished":
        warnings.append(f"'{name}' is marked {everyone[name].status}. This is its book of {day:%Y-%m-%d}.")
    positions = Positions(name, holdings, float(last["cash"]), notes=tuple(notes), warnings=tuple(warnings))
    return Source(positions, market, settings.get("model"))


def priced(
    source: Source,
    data: Any,
    also: Sequence[str],
    *,
    date: datetime.date | None,
    wealth: float | None,
    partial: bool,
    options: ReadOptions | None,
    signals: Sequence[str] = (),
    ranges: bool = False,
) -> Priced:
    """Value the positions on the last bar up to the date. `also` are series that need not be held."""
    positions, symbols, names, calendar = source.positions, list[str](), dict[str, str](), []
    if not any(each.units or each.value or each.weight for each in positions.holdings):
        raise InputError(
            f"{positions.name} holds only cash, so nothing is at risk. Give another book or date."
        )

    def choose(table: PriceTable | Market) -> list[str]:
        """Only what is needed is checked, so that a flaw in another column does not matter."""
        symbols.extend(table.assets if isinstance(table, Market) else table.symbols)
        calendar.append(table.dates)
        matcher = Matcher(symbols)
        for name in also:
            if len(found := matcher.candidates(Holding(name))) != 1:
                raise InputError(f"the series '{name}' is not in the data. {suggest(name, symbols)}")
            names[name] = found[0]
        if not (held := [name for each in positions.holdings for name in matcher.candidates(each)]):
            value_positions(positions, dict.fromkeys(symbols, np.nan))
        return list(dict.fromkeys([*held, *names.values()]))

    if data is not None:
        market = load_market(*_settings(data), signals=signals, ranges=ranges, options=options, choose=choose)
    elif source.market is not None:
        market = _with_extras(source.market, signals, ranges)
        choose(market)
    else:
        raise InputError("the positions need prices. Give some with --data, such as --data prices.csv.")
    positions = source.on_scale_of(market)
    if date is not None and not market.dates[0].item() <= date <= calendar[0][-1].item():
        span = f"{market.dates[0]} to {calendar[0][-1]}"
        raise InputError(f"the date {date} is outside the data. Choose a day from {span}.")
    until = np.datetime64(date or datetime.date.max)
    quoted = ~np.isnan(market.close[market.dates <= until])
    latest = dict(zip(market.assets, (len(quoted) - 1 - quoted[::-1].argmax(axis=0)).tolist(), strict=True))
    prices = {name: market.close[latest[name], column] for column, name in enumerate(market.assets)}
    try:
        book = value_positions(
            positions, dict.fromkeys(symbols, np.nan) | prices, wealth=wealth, partial=partial
        )
    except InputError as error:
        more = " --partial leaves them out." * (not partial and "has no prices for" in str(error))
        raise InputError(f"{error}{more}") from None
    held = tuple(name for name, value in book.values.items() if value)
    if not held:
        raise InputError(f"the positions of {positions.name} cancel out, so nothing is at risk. Check them.")
    others = tuple(name for name in dict.fromkeys(names.values()) if name not in held)
    own = market.of_assets(held, others)
    own = own.on_bars(np.asarray(~np.isnan(own.close[:, : len(held)]).all(axis=1)))
    price_bars = np.searchsorted(own.dates, market.dates[[latest[name] for name in held]]).tolist()
    found = Priced(book, own, max(price_bars), price_bars, names)
    newest = calendar[0][calendar[0] <= until].max(initial=own.dates[found.today])
    if old := [
        f"{n} ({own.dates[b]})" for n, b in zip(held, price_bars, strict=True) if own.dates[b] < newest
    ]:
        found.warnings.append(f"there is no price on {newest} for {', '.join(old)}. The latest is used.")
    return found


def _with_extras(market: Market, signals: Sequence[str], ranges: bool) -> Market:
    """A run's own data, for a model that may need more than the run's did."""
    for name in signals:
        if name not in market.signals:
            raise InputError(f"the run has no signal '{name}'. Give prices and that signal with --data.")
    if ranges and market.high is None:
        unknown = np.full(market.close.shape, np.nan)
        warning = "the run did not read highs and lows, so the model has none. To use them, give --data."
        return replace(market, high=unknown, low=unknown, warnings=(*market.warnings, warning))
    return market


def _settings(data: Any) -> tuple[DataSettings, Path]:
    """A scenario file lends its `[data]` table, which can convert currencies and say what a series holds."""
    if isinstance(data, str | os.PathLike) and (path := Path(data)).suffix.lower() == ".toml":
        written = read_toml(path)
        with within(path):
            return DataSettings(**as_table(written.get("data", {}), "data")), path.parent
    return DataSettings(source=data), Path()
