"""From a `[data]` table to the market of a run."""

import datetime
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data_feeds import quality
from data_feeds.arrays import Bools, Floats
from data_feeds.bars import PriceTable
from data_feeds.data_settings import DataSettings, SeriesSettings
from data_feeds.errors import InputError, suggest
from data_feeds.files.options import ReadOptions
from data_feeds.market import Market, Rate
from data_feeds.series import as_fraction, bond_prices, check_prices, compounded, last_known
from data_feeds.sources import LocalFeed, open_feeds, read_feeds
from data_feeds.tables import some, span

# A download starts this much earlier, so that even a monthly rate is known on the first bar.
LEAD_IN = datetime.timedelta(days=45)
PLAIN = SeriesSettings()


def load_market(
    settings: DataSettings,
    base: Path,
    *,
    factors: Sequence[str] = (),
    periods_per_year: float | None = 252,
    options: ReadOptions | None = None,
    refresh: bool = False,
    live: bool = False,
) -> Market:
    """Read the sources, whose paths start at `base`, and put the series that are used on one calendar.

    `factors` are series that models read. With `live`, files may be growing and downloads are renewed.
    `options` apply to each file. Without `periods_per_year`, the spacing of the bars is not questioned.
    """
    feeds = open_feeds(settings.source, base, options, live=live)
    rates = [name for name, series in settings.series.items() if series.kind == "rate"]
    exchange = [series.fx_series for series in settings.series.values() if series.fx_series]
    start = settings.start
    if start and (rates or exchange) and start.year > 1:
        start -= LEAD_IN
    table = read_feeds(feeds, start, settings.end, refresh=refresh, live=live)
    if not table.symbols:
        raise InputError(f"there are no prices in the source ({'; '.join(table.notes)}). Check it.")
    samples = [feed.sample for feed in feeds if isinstance(feed, LocalFeed) and feed.sample]
    untraded = [name for sample in samples for name in sample.untraded]
    assets = _assets(settings, table, factors, {*rates, *exchange, *factors, *untraded})
    only_read = tuple(name for name in dict.fromkeys(factors) if name not in assets)

    data = _Converter(table, settings, periods_per_year or 252)
    bars = data.calendar(assets)
    close = np.column_stack([data.closes(name, bars) for name in assets + only_read])
    opens = None
    if table.open is not None:
        opens = np.column_stack([data.opens(name)[bars] for name in assets])
        opens[np.isnan(close[:, : len(assets)])] = np.nan
    known_rates = {name: data.rate(name, bars) for name in rates}
    dates = table.dates[bars]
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
            *quality.of_calendar(dates, periods_per_year),
            *quality.of_prices(
                dates, assets + only_read, close, [name for each in samples for name in each.odd]
            ),
            *quality.of_endings(dates, assets + only_read, close),
        ),
        from_files=all(isinstance(feed, LocalFeed) for feed in feeds),
    )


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

    def __init__(self, table: PriceTable, settings: DataSettings, periods_per_year: float) -> None:
        self.table, self.settings, self.periods_per_year = table, settings, periods_per_year
        self.position = {symbol: column for column, symbol in enumerate(table.symbols)}
        self.exchanges = {series.fx_series for series in settings.series.values()}
        self.started = table.dates >= np.datetime64(settings.start or datetime.date.min)
        self.unended = table.dates <= np.datetime64(settings.end or datetime.date.max)
        if table.complete_until is not None:
            self.unended &= table.dates <= table.complete_until
        self.warnings: list[str] = []

    def calendar(self, assets: tuple[str, ...]) -> Bools:
        """Which of the table's dates are bars."""
        dates = self.table.dates
        priced = np.array([~np.isnan(self._values(name) * self._exchange(name)) for name in assets])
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

    def closes(self, name: str, bars: Bools) -> Floats:
        series, kind = self.settings.series.get(name, PLAIN), self._kind(name)
        dates, values = self.table.dates, self._values(name)
        if kind == "rate":
            raise InputError(f"'{name}' is a rate and cannot be a factor. Use a price or a return.")
        if kind == "price":
            check_prices(name, dates, values, self.table.origins.get(name, ""))
            prices = values[bars]
        elif kind == "yield":
            yields = as_fraction(name, dates, values, series)[bars]
            self.warnings += quality.of_yield(name, dates[bars], yields)
            prices = bond_prices(yields, series, self.periods_per_year)
        else:
            # Compounded before dates are dropped, so that the next bar has the return of a dropped date.
            prices = compounded(name, dates, values, percent=kind == "percent_return")[bars]
            self.warnings += quality.of_returns(name, values, percent=kind == "percent_return")
        if series.fx_series:
            quotes = self._values(series.fx_series, earlier=True)
            needed = bars & ~np.isnan(values)
            self.warnings += quality.of_carried(series.fx_series, dates, quotes, needed)
            self.warnings += quality.of_conversion(name, series.fx_series, dates, values, quotes)
            prices = prices * np.asarray(self._exchange(name))[bars]
        return prices

    def opens(self, name: str) -> Floats:
        assert self.table.open is not None
        opens = self.table.open[:, self.position[name]]
        # Vendors write 0 for an open that they do not know.
        opens = np.where((opens > 0) & np.isfinite(opens) & (self._kind(name) == "price"), opens, np.nan)
        exchange = self._exchange(name)
        # At the open, the day's closing exchange rate is not known yet.
        return opens * (np.append(np.nan, exchange[:-1]) if isinstance(exchange, np.ndarray) else exchange)

    def rate(self, name: str, bars: Bools) -> Rate:
        series, dates = self.settings.series[name], self.table.dates
        values = as_fraction(name, dates, self._values(name, earlier=True), series)
        rate = Rate(last_known(values)[bars], per_bar=series.unit == "percent_per_bar")
        annual = rate.values * (self.periods_per_year if rate.per_bar else 1)
        self.warnings += quality.of_rate(name, dates[bars], annual) + quality.of_carried(
            name, dates, values, bars
        )
        return rate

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
            values = values / 100 if kind == "return" or unit == "fraction_per_year" else values
        used = self.started & self.unended
        if earlier:
            used[np.flatnonzero(~self.started & ~np.isnan(values))[-1:]] = True
        return np.where(used, values, np.nan)

    def _exchange(self, name: str) -> Floats | float:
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
