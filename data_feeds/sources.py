"""Turn what a user names as a source into a table."""

import dataclasses
import datetime
import inspect
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from backtester.ground.errors import BacktesterError, FeedError, InputError, suggest
from backtester.ground.user_code import describe, find_class, split_reference
from data_feeds.actions.applying import adjusted
from data_feeds.bars import PriceTable
from data_feeds.data_settings import checked_source, is_pandas, listed
from data_feeds.feed import Feed, TableFeed
from data_feeds.files.options import ReadOptions
from data_feeds.files.paths import local_path, matching_files
from data_feeds.files.picks import USUAL, Wanted
from data_feeds.samples import SAMPLES, BundledData, sample_path
from data_feeds.tables import merge

if TYPE_CHECKING:
    import pandas as pd

FEEDS = "backtester.feeds"
# Two letters or more, because "C:prices.csv" is a path.
_NAMED = re.compile(r"([A-Za-z][\w-]+):(.*)", re.DOTALL)


@dataclass
class LocalFeed(TableFeed):
    """Files, a sample or a DataFrame."""

    name: str
    place: "Path | pd.DataFrame | pd.Series"
    options: ReadOptions
    live: bool = False
    sample: BundledData | None = None
    wanted: Wanted = USUAL

    def table(self, start: datetime.date | None = None, end: datetime.date | None = None) -> PriceTable:
        from data_feeds.files.content import Incomplete
        from data_feeds.files.reader import read_file, read_frame

        if not isinstance(self.place, Path):
            return read_frame(self.place, self.name, self.options, self.wanted)
        files = matching_files(self.place)
        names = [self.name] if files == [self.place] else [file.name for file in files]
        if len(set(names)) < len(names):
            names = [f"{file.parent.name}/{file.name}" for file in files]
        try:
            tables = [
                read_file(file, name, self.options, self.live, self.wanted)
                for file, name in zip(files, names, strict=True)
            ]
        except Incomplete as error:
            # To a live account this is a source caught while it is written, which may be whole next time.
            raise (FeedError(str(error)) if self.live else error) from None
        return merge(tables, names.__getitem__)


def open_feeds(
    source: Any, base: Path, options: ReadOptions | None = None, *, live: bool = False
) -> list[Feed]:
    """A feed for each source. Nothing is read yet, so a mistake in the last one costs no download."""
    return [_open(item, base, options or ReadOptions(), live) for item in listed(checked_source(source))]


def _open(source: Any, base: Path, options: ReadOptions, live: bool) -> Feed:
    if isinstance(source, Feed):
        return source
    if is_pandas(source):
        return LocalFeed(f"the {type(source).__name__}", source, options)
    if isinstance(source, Mapping):
        keys = dict(source)
        if "feed" in keys:
            return _build(keys.pop("feed"), keys, base)
        return _open(keys.pop("path"), base, dataclasses.replace(options, **keys), live)
    if split_reference(source, base):
        return _build(source, {}, base)
    if source.lower().endswith(".py"):
        raise InputError(f"'{source}' is Python code. Name the feed in it, as in '{source}:MyFeed'.")
    if (named := _NAMED.fullmatch(source)) is None or local_path(source, base).exists():
        return LocalFeed(local_path(source, base).name or source, local_path(source, base), options, live)
    prefix, rest = named.groups()
    if prefix == "sample":
        return LocalFeed(source, sample_path(rest), options, sample=SAMPLES[rest])
    if prefix == "samples":
        raise InputError(f"unknown source '{source}'. Did you mean 'sample:{rest}'?")
    if rest.startswith("//"):
        raise InputError(f"a source cannot be a {prefix}:// address. Download the file and give its path.")
    return _build(prefix, {"symbols": [part.strip() for part in rest.split(",") if part.strip()]}, base)


def _build(reference: str, keys: dict[str, Any], base: Path) -> Feed:
    cls = find_class(reference, FEEDS, Feed, base)
    if inspect.isabstract(cls):
        raise InputError(f"{reference} has no bars() method. Write one that yields a Bar for each day.")
    if isinstance(keys.get("symbols"), str):
        keys["symbols"] = [keys["symbols"]]
    parameters = inspect.signature(cls).parameters
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in keys:
            if key not in parameters:
                raise InputError(f"feed '{reference}': unknown key '{key}'. {suggest(key, parameters)}")
    try:
        return cls(**keys)
    except InputError as error:
        raise InputError(f"feed '{reference}': {error}") from None
    except BacktesterError:
        raise
    except Exception as error:
        raise InputError(
            f"feed '{reference}' could not be set up: {describe(error)}. Check its keys."
        ) from error


def read_feeds(
    feeds: list[Feed],
    start: datetime.date | None = None,
    end: datetime.date | None = None,
    *,
    refresh: bool = False,
    live: bool = False,
    volume: bool = False,
    ranges: bool = False,
    named: Iterable[str] = (),
) -> PriceTable:
    """What the feeds hold, as one table. Symbols that could not be read are in its `faults`.

    With `volume`, files also give the money traded, and with `ranges` highs and lows. A `named` column is
    never taken for a side column.
    """
    wanted = Wanted(volume, frozenset(named), ranges)
    names = [feed.name if isinstance(feed, LocalFeed) else type(feed).__name__ for feed in feeds]
    tables = []
    for feed, name in zip(feeds, names, strict=True):
        if isinstance(feed, LocalFeed):
            feed.wanted = wanted
        switches = {"refresh": refresh or live, "live": live, "needs_volume": volume, "needs_ranges": ranges}
        for switch, on in switches.items():
            if on and getattr(feed, switch, None) is False:
                setattr(feed, switch, True)
        try:
            tables.append(feed.table(start, end))
        except BacktesterError:
            raise
        except (Exception, SystemExit) as error:
            if isinstance(feed, LocalFeed):
                raise
            raise FeedError(f"the feed {name} failed: {describe(error)}") from error
    return adjusted(merge(tables, names.__getitem__))


def read_source(
    source: Any,
    base: Path = Path(),
    options: ReadOptions | None = None,
    *,
    refresh: bool = False,
    volume: bool = False,
) -> PriceTable:
    """Everything that a source holds, in its own units. `options` apply to each file in it."""
    table = read_feeds(open_feeds(source, base, options), refresh=refresh, volume=volume)
    for fault in table.faults.values():
        raise InputError(fault)
    if np.isnan(table.close).all():
        raise InputError(f"there are no values in the source ({'; '.join(table.notes)}). Check it.")
    return table


def read_prices(source: Any, **options: Any) -> "pd.DataFrame":
    """Read a source as a scenario would, into a frame of dates by symbols, in the source's own units.

    Parameters
    ----------
    source : str, path, Feed or list
        A file, folder or glob, "sample:us_stocks", "yahoo:SPY,TLT", a feed, or a list of these.
    **options
        The keys of a file source, such as `day_first=True` or `sheet="Prices"`. `backtester prices --help`
        lists them. What is left out is worked out from the file.

    Returns
    -------
    DataFrame
        What was read is in `frame.attrs["notes"]`. What looked wrong is issued as a warning.

    Examples
    --------
    >>> from backtester import read_prices
    >>> list(read_prices("sample:us_indices").columns)
    ['SP500', 'NASDAQ']
    """
    import warnings

    import pandas as pd

    table = read_source(source, Path(), ReadOptions(**options))
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    dates = pd.DatetimeIndex(table.dates.astype("datetime64[us]"), name="date")
    frame = pd.DataFrame(table.close, index=dates, columns=list(table.symbols), copy=False)
    frame.attrs["notes"] = list(table.notes)
    return frame
