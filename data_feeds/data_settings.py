"""The `[data]` table of a scenario."""

import dataclasses
import datetime
import os
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, StrictBool, WithJsonSchema

from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import Number, as_day, keys_of, settings
from data_feeds.feed import Feed
from data_feeds.files.options import Name, Names, ReadOptions

Day = Annotated[datetime.date, BeforeValidator(as_day)]
Unit = Literal[
    "percent_per_year",
    "percent_per_bar",
    "fraction_per_year",
    "percent_per_month",
    "percent_per_day",
    "discount_percent",
]


@settings()
class SeriesSettings:
    """What one series holds."""

    kind: Literal["price", "return", "percent_return", "log_return", "yield", "rate", "signal"] | None = None
    """A yield becomes a bond, a rate can be `risk_free`, a signal is only read. By default, the data's."""
    unit: Unit | None = None
    """A rate must state it. A yield is in percent_per_year unless it says otherwise."""
    maturity: Annotated[Number, Field(gt=0, le=100)] | None = None
    """Years to the maturity of a yield's bond, or of a bill in discount_percent, where a rate has 0.25."""
    carry: StrictBool = True
    """Whether a yield's bond earns interest. If not, it is its bare price, at a yield up to 5 bars old."""
    fx: Name | None = None
    """The exchange-rate series to multiply by, or "1/NAME" to divide by it."""

    def __post_init__(self) -> None:
        if self.kind == "rate" and self.unit is None:
            units = ", ".join(f'"{unit}"' for unit in get_args(Unit))
            raise InputError(f"a rate must state its unit. Add unit = one of {units}.")
        if self.kind == "rate" and self.fx is not None:
            raise InputError("a rate has no currency to convert. Remove fx.")
        if self.kind == "signal" and (self.unit or self.maturity or self.fx):
            raise InputError("a signal is read as it stands. Remove its unit, maturity and fx.")
        if self.kind == "yield" and self.maturity is None:
            raise InputError("a yield needs its bond's maturity in years. Add maturity = 10, for example.")
        if self.kind == "yield" and self.unit == "percent_per_bar":
            raise InputError('a yield is annual. Use unit = "percent_per_year" or "fraction_per_year".')
        if self.kind is None and (self.unit or self.maturity):
            raise InputError('unit and maturity need a kind. Add kind = "rate" or kind = "yield".')

    @property
    def fx_series(self) -> str | None:
        return self.fx and self.fx.removeprefix("1/")


def _series_tables(tables: object) -> object:
    if not isinstance(tables, Mapping):
        return tables
    built = {}
    for name, table in tables.items():
        try:
            if not isinstance(table, Mapping | SeriesSettings):
                raise InputError('should be a table, such as { kind = "return" }.')
            if isinstance(table, Mapping):
                for key, value in table.items():
                    if isinstance(value, Mapping):
                        raise InputError(f'a name with a dot needs quotes. Write series."{name}.{key}".')
                table = SeriesSettings(**table)
        except InputError as error:
            raise InputError(f"series.{name}: {error}") from None
        built[str(name)] = table
    return built


def is_pandas(source: object) -> bool:
    """Whether this is a DataFrame or a Series, without importing pandas."""
    return hasattr(source, "iloc")


def listed(source: Any) -> list[Any]:
    return list(source) if isinstance(source, list | tuple) else [source]


def checked_source(source: Any) -> Any:
    """The source with its paths as text, once its form and its file options are found valid."""
    if isinstance(source, list | tuple):
        if not source or any(isinstance(item, list | tuple) for item in source):
            raise InputError("source should be one source, or a list of at least one.")
        return [checked_source(item) for item in source]
    if isinstance(source, os.PathLike):
        return os.fspath(source)
    if isinstance(source, Mapping):
        return _checked_table(dict(source))
    if (isinstance(source, str) and source.strip()) or isinstance(source, Feed) or is_pandas(source):
        return source
    shown = repr(source) if isinstance(source, str | int | float) else f"a {type(source).__name__}"
    raise InputError(f'source cannot be {shown}. Give a path, "sample:us_stocks", a feed or a DataFrame.')


def _checked_table(table: dict[str, Any]) -> dict[str, Any]:
    if "feed" in table:
        if not isinstance(table["feed"], str):
            raise InputError('source: feed should be a name, such as "yahoo" or "my_feed.py:MyFeed".')
        return table
    known = ["path", "feed", *keys_of(ReadOptions)]
    for key in table:
        if key not in known and ("path" in table or key != "symbols"):
            raise InputError(f"source: unknown key '{key}'. {suggest(key, known)}")
    if not isinstance(table.get("path"), str | os.PathLike):
        raise InputError('source: a table needs path = "prices.csv" or feed = "yahoo", for example.')
    ReadOptions(**{key: value for key, value in table.items() if key != "path"})
    return table | {"path": os.fspath(table["path"])}


_ONE_SOURCE = [{"type": "string"}, {"type": "object"}]
_SOURCE_SCHEMA = {"anyOf": [*_ONE_SOURCE, {"type": "array", "items": {"anyOf": _ONE_SOURCE}}]}
_VOLUME_SCHEMA = {"anyOf": [{"type": "boolean"}, *_SOURCE_SCHEMA["anyOf"]]}


def _checked_volume(volume: Any) -> Any:
    if isinstance(volume, int | float) and not isinstance(volume, bool):
        raise InputError(f"volume cannot be {volume}. Give true, or a file of the money traded each day.")
    return volume if isinstance(volume, bool) else checked_source(volume)


@settings()
class DataSettings:
    """Where a run's prices come from, and what they mean."""

    source: Annotated[Any, BeforeValidator(checked_source), WithJsonSchema(_SOURCE_SCHEMA)]
    """A path, folder or glob, "sample:us_stocks", "yahoo:SPY,TLT", a table with options, or a list."""
    assets: Names | None = None
    """What may be traded. By default every series except rates, signals, factors and exchange rates."""
    start: Day | None = None
    """The first day to use."""
    end: Day | None = None
    """The last day to use."""
    dates: Literal["any", "all"] = "any"
    """A bar for each date on which any asset has a price, or only for those on which all have."""
    kind: Literal["price", "return", "percent_return", "log_return"] = "price"
    """What a series holds unless `series` says otherwise."""
    series: Annotated[dict[str, SeriesSettings], BeforeValidator(_series_tables)] = dataclasses.field(
        default_factory=dict
    )
    """A table for each series that is a rate, a yield, a signal, of another kind or in another currency."""
    volume: Annotated[Any, BeforeValidator(_checked_volume), WithJsonSchema(_VOLUME_SCHEMA)] = False
    """For `impact`: true to take the source's volume columns, or a source of the money traded each day."""

    def __post_init__(self) -> None:
        if self.start and self.end and self.start > self.end:
            raise InputError(f"start = {self.start} is after end = {self.end}. Swap them.")
        if self.assets is not None and not self.assets:
            raise InputError("assets is empty. List at least one, or remove the key to trade everything.")
        for name, count in Counter(self.assets or ()).items():
            if count > 1:
                raise InputError(f"assets lists '{name}' twice. Remove one.")
            if name in self.series and (kind := self.series[name].kind) in ("rate", "signal"):
                raise InputError(f"'{name}' is a {kind} and cannot be traded. Remove it from assets.")
        for name, series in self.series.items():
            other = self.series.get(series.fx_series or "")
            if other and (other.fx or other.kind not in (None, "price")):
                raise InputError(f"series.{name}: fx = '{series.fx}' should name a plain exchange rate.")
