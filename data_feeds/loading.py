"""From a `[data]` table to the market of a run."""

import dataclasses
import datetime
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError, suggest
from backtester.ground.spacing import bar_years, bars_per_year, date_before
from backtester.ground.wording import some
from data_feeds import lookalikes, quality
from data_feeds.bars import PriceTable
from data_feeds.data_settings import DataSettings, SeriesSettings
from data_feeds.files.options import ReadOptions
from data_feeds.market import Market, Rate
from data_feeds.ranges import checked_ranges
from data_feeds.series import (
    BASE,
    RETURN_KINDS,
    as_fraction,
    bond_prices,
    check_prices,
    compounded,
    last_known,
    refuse,
    until_worthless,
)
from data_feeds.sources import LocalFeed, open_feeds, read_feeds
from data_feeds.stale_rates import of_stale_rate
from data_feeds.tables import span
from data_feeds.volumes import money_traded

# A download starts this much earlier, so that even a monthly rate is known on the first bar.
LEAD_IN = datetime.timedelta(days=45)
MOST_DOUBTFUL_RATE = 0.2
PLAIN = SeriesSettings()


def load_market(
    settings: DataSettings,
    base: Path,
    *,
    factors: Sequence[str] = (),
    signals: Sequence[str] = (),
    ranges: bool = False,
    periods_per_year: float | None = None,
    options: ReadOptions | None = None,
    refresh: bool = False,
    live: bool = False,
    choose: Callable[[PriceTable], list[str]] | None = None,
) -> Market:
    """Read the sources, whose paths start at `base`, and put the series that are used on one calendar.

    `factors` are series that models read, and `signals` those that they read raw, beside any of that kind.
    With `ranges`, highs and lows are read too. With `live`, files may be growing and downloads are renewed.
    `options` apply to each file. Without `periods_per_year`, the bars of a year are counted from the dates.
    `choose` names the assets once it has seen what the sources hold.
    """
    feeds = open_feeds(settings.source, base, options, live=live)
    rates = [name for name, series in settings.series.items() if series.kind == "rate"]
    declared = [name for name, series in settings.series.items() if series.kind == "signal"]
    signals = sorted({*declared, *signals})
    exchange = [series.fx_series for series in settings.series.values() if series.fx_series]
    start = settings.start
    if start and (rates or exchange or signals) and start.year > 1:
        start -= LEAD_IN
    named = (*(settings.assets or ()), *settings.series, *factors, *exchange, *signals)
    table = read_feeds(
        feeds,
        start,
        settings.end,
        refresh=refresh,
        live=live,
        volume=settings.volume is True,
        ranges=ranges,
        named=named,
    )
    if not table.symbols:
        raise InputError(f"there are no prices in the source ({'; '.join(table.notes)}). Check it.")
    for name in signals:
        if name not in table.symbols:
            raise InputError(
                f"the signal '{name}' is not in the data. {suggest(name, table.symbols)} "
                'To add its file, list it in the source, as in ["prices.csv", "signals.csv"].'
            )
    if choose is not None:
        settings = dataclasses.replace(settings, assets=choose(table))
    samples = [feed.sample for feed in feeds if isinstance(feed, LocalFeed) and feed.sample]
    untraded = [name for sample in samples for name in sample.untraded]
    assets = _assets(settings, table, factors, {*rates, *exchange, *factors, *signals, *untraded})
    only_read = tuple(name for name in dict.fromkeys(factors) if name not in assets)

    data = _Converter(table, settings, periods_per_year)
    bars = data.calendar(assets)
    if (base_date := data.base_date(assets, bars)) is not None:
        table = _with_date(table, base_date)
        data = _Converter(table, settings, periods_per_year)
        bars = data.calendar(assets) | (table.dates == base_date)
        data.base = int(bars.argmax())
    close = np.column_stack([data.closes(name, bars) for name in assets + only_read])
    opens = None
    if table.open is not None:
        opens = np.column_stack([data.opens(name)[bars] for name in assets])
        opens[~(close[:, : len(assets)] > 0)] = np.nan
    high, low = data.ranges(assets, bars) if ranges else (None, None)
    known_signals = {name: data.signal(name, bars) for name in signals}
    known_rates = {name: data.rate(name, bars) for name in rates}
    dates = table.dates[bars]
    volume = None
    if settings.volume is not False:
        volume, apart = money_traded(
            settings, base, table, assets, bars, data.exchange, refresh=refresh, live=live
        )
        if apart is not None:
            table = dataclasses.replace(
                table, notes=table.notes + apart.notes, warnings=table.warnings + apart.warnings
            )
    by_default = [at for at, name in enumerate(assets) if data.is_price_by_default(name)]
    return Market(
        dates=dates,
        assets=assets,
        close=close,
        open=None if opens is None or np.isnan(opens).all() else opens,
        factors=only_read,
        rates=known_rates,
        notes=table.notes,
        warnings=(
            *table.warnings,
            *dict.fromkeys(data.warnings),
            *lookalikes.of_meaning([assets[at] for at in by_default], close[:, by_default]),
            *quality.of_late_returns({name: day for name, day in data.joined_late.items() if name in assets}),
            *quality.of_worthless(dates, assets + only_read, close),
            *quality.of_calendar(dates, periods_per_year),
            *quality.of_prices(
                dates, assets + only_read, close, [name for each in samples for name in each.odd]
            ),
            *quality.of_endings(dates, assets + only_read, close),
        ),
        volume=volume,
        from_files=all(isinstance(feed, LocalFeed) for feed in feeds),
        splits=tuple(split for split in table.splits if split.asset in assets),
        high=high,
        low=low,
        signals=known_signals,
        daily_signals={name: last for name in signals if (last := data.daily_until(name))},
    )


def _with_date(table: PriceTable, date: np.datetime64) -> PriceTable:
    """The table with a row for that date, which is empty if it is new."""
    if date in table.dates:
        return table
    at = int(np.searchsorted(table.dates, date))
    rows: dict = {
        key: np.insert(values, at, np.nan, axis=0)
        for key, values in vars(table).items()
        if isinstance(values, np.ndarray) and values.ndim == 2
    }
    return dataclasses.replace(table, dates=np.insert(table.dates, at, date), **rows)


def _assets(
    settings: DataSettings, table: PriceTable, factors: Sequence[str], untraded: set[str]
) -> tuple[str, ...]:
    known = set(table.symbols)
    for noun, names in ("asset", settings.assets or ()), ("factor", factors), ("series", settings.series):
        for name in names:
            if name not in known:
                raise InputError(f"the {noun} '{name}' is not in the data. {suggest(name, table.symbols)}")
    assets = tuple(settings.assets or (name for name in table.symbols if name not in untraded))
    if not assets:
        raise InputError(f"nothing is left to trade among {some(table.symbols)}. List some in `assets`.")
    return assets


class _Converter:
    """Takes single series from the table. Only what is asked for is checked, from start to end."""

    def __init__(self, table: PriceTable, settings: DataSettings, periods_per_year: float | None) -> None:
        self.table, self.settings, self.periods_per_year = table, settings, periods_per_year
        self.position = {symbol: column for column, symbol in enumerate(table.symbols)}
        self.exchanges = {series.fx_series for series in settings.series.values()}
        self.started = table.dates >= np.datetime64(settings.start or datetime.date.min)
        self.unended = table.dates <= np.datetime64(settings.end or datetime.date.max)
        if table.complete_until is not None:
            self.unended &= table.dates <= table.complete_until
        self.warnings: list[str] = []
        self.joined_late: dict[str, np.datetime64] = {}
        """The date of each series' first return that has no price before it, and so is not earned."""
        self.base: int | None = None
        """The row of the bar from which the first returns were earned, if one was added."""

    def calendar(self, assets: tuple[str, ...]) -> Bools:
        """Which of the table's dates are bars."""
        dates = self.table.dates
        priced = np.array([~np.isnan(self._values(name) * self.exchange(name)) for name in assets])
        bars = priced.sum(axis=0) >= (1 if self.settings.dates == "any" else len(assets))
        unpriced = [name for name, days in zip(assets, priced, strict=True) if not days.any()]
        if unpriced and not bars.any():
            raise InputError(
                f"there is no price for {some(unpriced)} from {self.settings.start or 'the start'} to "
                f"{self.settings.end or 'the end'}. The data has {span(dates)}. Change start, end or assets."
            )
        if not bars.any():
            raise InputError('there is no date on which all assets have a price. Use dates = "any".')
        if unpriced:
            self.warnings.append(f"there is no price at all for {some(unpriced)} in the days of this run.")
        return bars

    def base_date(self, assets: tuple[str, ...], bars: Bools) -> np.datetime64 | None:
        """The date of a bar to put before data that opens with returns, so that the first is earned."""
        first = int(bars.argmax())
        if all(self._kind(name) not in RETURN_KINDS for name in assets):
            return None
        opening = [name for name in assets if not np.isnan(self._values(name)[first])]
        date = date_before(self.table.dates[bars][:2])
        before = int(np.searchsorted(self.table.dates, date, side="right"))
        for name in opening:
            exchange = self.exchange(name)
            if (
                self._kind(name) not in RETURN_KINDS
                or not np.isnan(self._values(name)[:first]).all()
                or (isinstance(exchange, np.ndarray) and np.isnan(exchange[:before]).all())
            ):
                return None
        return date if date >= np.datetime64(self.settings.start or datetime.date.min) else None

    def is_price_by_default(self, name: str) -> bool:
        return self._kind(name) == "price" and self.settings.series.get(name, PLAIN).kind is None

    def closes(self, name: str, bars: Bools) -> Floats:
        series, kind = self.settings.series.get(name, PLAIN), self._kind(name)
        dates, values = self.table.dates, self._values(name)
        if kind in ("rate", "signal"):
            raise InputError(f"'{name}' is a {kind} and cannot be a factor. Use a price or a return.")
        if kind == "price":
            check_prices(name, dates, values, self.table.origins.get(name, ""), may_end=True)
            prices = until_worthless(values[bars])
        elif kind == "yield":
            yields = as_fraction(name, dates, values, series)[bars]
            self.warnings += quality.of_rate(name, dates[bars], yields, series.unit or "percent_per_year")
            prices = bond_prices(yields, series, self._bar_years(dates[bars]))
        else:
            # Compounded before dates are dropped, so that the next bar has the return of a dropped date.
            prices = until_worthless(compounded(name, dates, values, kind)[bars])
            if self.base is not None and np.isnan(prices[0]) and not np.isnan(prices[1]):
                prices[0] = BASE
            first = int(np.argmax(~np.isnan(self.table.close[:, self.position[name]])))
            if bars[first] and bars[:first].any() and np.isnan(prices[0]) and abs(values[first]) > 0:
                self.joined_late[name] = dates[first]
            self.warnings += quality.of_returns(
                name, values, percent=kind == "percent_return", log=kind == "log_return"
            )
        if series.fx_series:
            quotes = self._values(series.fx_series, earlier=True)
            needed = bars & ~np.isnan(values)
            self.warnings += quality.of_carried(series.fx_series, dates, quotes, needed)
            self.warnings += quality.of_conversion(name, series.fx_series, dates, values, quotes)
            self.warnings += of_stale_rate(series.fx_series, dates, quotes, needed)
            prices = prices * np.asarray(self.exchange(name))[bars]
        return prices

    def opens(self, name: str) -> Floats:
        assert self.table.open is not None
        opens = self.table.open[:, self.position[name]]
        # Vendors write 0 for an open that they do not know.
        opens = np.where((opens > 0) & np.isfinite(opens) & (self._kind(name) == "price"), opens, np.nan)
        exchange = self.exchange(name)
        # At the open, the day's closing exchange rate is not known yet.
        return opens * (np.append(np.nan, exchange[:-1]) if isinstance(exchange, np.ndarray) else exchange)

    def ranges(self, assets: tuple[str, ...], bars: Bools) -> tuple[Floats, Floats]:
        """Highs and lows, converted at the close's exchange rate. Only a price has them."""
        table = self.table
        if table.high is None or table.low is None:
            return np.full((bars.sum(), len(assets)), np.nan), np.full((bars.sum(), len(assets)), np.nan)
        block = np.ix_(np.flatnonzero(bars), np.array([self.position[name] for name in assets]))
        is_price = np.array([self._kind(name) == "price" for name in assets])
        close = np.where(is_price, table.close[block], np.nan)
        opens = close if table.open is None else table.open[block]
        high = table.high[block]
        low = table.low[block]
        usable, warnings = checked_ranges(assets, table.dates[bars], close, opens, high, low)
        self.warnings += warnings
        exchange = np.column_stack(
            [np.broadcast_to(self.exchange(name), bars.shape)[bars] for name in assets]
        )
        scale = np.where(usable, exchange, np.nan)
        # A close that is outside by no more than rounding is the day's extreme.
        return np.maximum(high, close) * scale, np.minimum(low, close) * scale

    def signal(self, name: str, bars: Bools) -> Floats:
        """Its latest value at each bar, as the source has it."""
        if name in self.table.faults:
            raise InputError(self.table.faults[name])
        dates = self.table.dates
        values = np.where(self.unended, self.table.close[:, self.position[name]], np.nan)
        refuse(np.isinf(values), name, dates, values, "and a signal must be finite. Leave that cell empty.")
        known = last_known(values)[bars]
        if np.isnan(known).all():
            raise InputError(
                f"the signal '{name}' has no value by the last bar, {dates[bars][-1]}. Give a longer series."
            )
        self.warnings += quality.of_carried(name, dates, values, bars)
        return known

    def daily_until(self, name: str) -> datetime.date | None:
        """The date of a series' last value, if its last five came within about a week."""
        dates = self.table.dates[self.unended & ~np.isnan(self.table.close[:, self.position[name]])][-5:]
        return dates[-1].item() if len(dates) == 5 and (dates[-1] - dates[0]).astype(int) <= 8 else None

    def rate(self, name: str, bars: Bools) -> Rate:
        series, dates = self.settings.series[name], self.table.dates
        values = as_fraction(name, dates, self._values(name, earlier=True), series)
        rate = Rate(last_known(values)[bars], per_bar=series.unit == "percent_per_bar")
        if self.base is not None and np.isnan(rate.values[0]):
            rate.values[0] = rate.values[1]  # a rate beside the first return is the rate of that bar
        annual = rate.values
        if rate.per_bar:
            annual = annual * (self.periods_per_year or bars_per_year(dates[bars]))
            quoted = dates[~np.isnan(values)]
            for mismatch in quality.of_period(name, quoted, dates[bars]):
                # A rate may be quoted only when it changes, so its dates alone do not prove a slip.
                if len(quoted) < bars.sum() / 3 and (annual > MOST_DOUBTFUL_RATE).any():
                    raise InputError(mismatch)
                self.warnings.append(mismatch)
        self.warnings += quality.of_rate(name, dates[bars], annual, series.unit)
        self.warnings += quality.of_carried(name, dates, values, bars)
        return rate

    def _bar_years(self, dates: Dates) -> Floats:
        given = self.periods_per_year
        return bar_years(dates) if given is None else np.full(len(dates), 1 / given)

    def _kind(self, name: str) -> str:
        return self.settings.series.get(name, PLAIN).kind or (
            "price" if name in self.exchanges else self.settings.kind
        )

    def _values(self, name: str, *, earlier: bool = False) -> Floats:
        """The series from start to end; with `earlier`, also its last value before the start."""
        if name in self.table.faults:
            raise InputError(self.table.faults[name])
        values = self.table.close[:, self.position[name]]
        if name in self.table.percent:
            # A percent sign in the file says more about the unit than the settings can.
            kind, unit = self._kind(name), self.settings.series.get(name, PLAIN).unit
            if kind == "price":
                raise InputError(
                    f"{name} is written in percent, so it is no price. Say what it is: "
                    'kind = "percent_return", "rate" or "yield".'
                )
            values = (
                values / 100 if kind in ("return", "log_return") or unit == "fraction_per_year" else values
            )
        used = self.started & self.unended
        if earlier:
            used[np.flatnonzero(~self.started & ~np.isnan(values))[-1:]] = True
        if values[used.argmax()] == 0 and self._was_worthless(name, values):
            used[:] = False
        return np.where(used, values, np.nan)

    def _was_worthless(self, name: str, values: Floats) -> bool:
        """Whether a price fell to 0 for good before the start."""
        priced = values > 0
        return self._kind(name) == "price" and bool(priced.any()) and not priced[self.started].any()

    def exchange(self, name: str) -> Floats | float:
        """What turns the series into the home currency on each date."""
        series = self.settings.series.get(name, PLAIN)
        if series.fx_series is None:
            return 1.0
        if series.fx_series not in self.position:
            remedy = suggest(series.fx_series, self.position)
            raise InputError(
                f"series.{name}: the exchange rate '{series.fx_series}' is not in the data. {remedy}"
            )
        quotes = self._values(series.fx_series, earlier=True)
        check_prices(series.fx_series, self.table.dates, quotes)
        return last_known(quotes) if series.fx == series.fx_series else 1 / last_known(quotes)
