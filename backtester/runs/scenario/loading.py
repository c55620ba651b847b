"""A scenario file, checked in full before any data is read or anything heavy is imported."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from backtester.engine.terms import BacktestSettings
from backtester.ground.errors import InputError, suggest
from backtester.ground.files_read import FileStamps, noting_reads
from backtester.ground.settings import ByLabel, Number, Positive, Whole, keys_of, settings
from backtester.runs.scenario import sweep
from backtester.runs.scenario.entries import Entry, EntryReader, as_table, refuse_misplaced, values_of, within
from backtester.runs.scenario.toml_file import read_toml
from data_feeds.data_settings import DataSettings

TABLES = ("data", "backtest", "live", "strategy")
_HOMES = {"[data]": DataSettings, "[backtest]": BacktestSettings}


@settings()
class Heading:
    name: str = ""
    """The run's title. By default, the file's name."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """The source of all randomness."""
    benchmark: str | None = None
    """The strategy that the others are compared with."""


@settings()
class LiveSettings:
    """When a paper account expects its bars, and how it rounds its orders."""

    calendar: str = "XNYS"
    """The exchange whose closes say when a bar is due, by its code in exchange_calendars, or "24/7"."""
    wait_minutes: Annotated[Number, Field(ge=0)] = 240.0
    """How long a late symbol, or a bar that looks wrong, is waited for."""
    lot_size: Annotated[Positive | dict[str, Positive] | None, ByLabel] = None
    """Orders are rounded to this many units, toward no trade: one number, or a table by asset."""
    min_order: Annotated[Number, Field(ge=0)] = 0.0
    """An order for less than this money is left out."""


@dataclass
class Scenario:
    heading: Heading
    data: DataSettings
    backtest: BacktestSettings
    entries: list[Entry]
    base: Path
    """What the data's paths are relative to."""
    origin: str = "backtest"
    """What a message about bad input calls it."""
    live: LiveSettings = field(default_factory=LiveSettings)
    written: dict[str, Any] = field(default_factory=dict)
    """The file's own tables, with `--data` applied."""
    warnings: tuple[str, ...] = ()
    files_read: FileStamps = field(default_factory=dict)
    """By the user's code, as it was loaded and its objects were made."""

    def __post_init__(self) -> None:
        names = Counter(entry.name for entry in self.entries)
        if not names:
            raise InputError('there is no strategy. Add a [[strategy]] table with, say, type = "fixed".')
        if max(names.values()) > 1:
            raise InputError(f"two strategies are named '{names.most_common(1)[0][0]}'. Rename one.")
        if (benchmark := self.heading.benchmark) is not None and benchmark not in names:
            raise InputError(f"benchmark '{benchmark}' is not a strategy. {suggest(benchmark, names)}")

    def as_run(self) -> dict[str, Any]:
        return self.written | values_of(self.heading) | {"backtest": values_of(self.backtest)}


def load_scenario(path: Path | str, data: Any = None) -> Scenario:
    """`data` replaces the `source`. Its paths are relative to the working folder, not to the file."""
    path = Path(path)
    written = read_toml(path)
    with within(path):
        for key in written:
            if key not in (known := [*keys_of(Heading), *TABLES]):
                refuse_misplaced([key], _HOMES)
                raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
        top: dict = {"name": path.stem} | {key: written[key] for key in written if key not in TABLES}
        heading = Heading(**top)
        tables = {name: as_table(written.get(name, {}), name) for name in ("data", "backtest", "live")}
        if data is not None:
            tables["data"]["source"] = data
            written["data"] = tables["data"] | {"source": name_of_source(data)}
        for place, home in _HOMES.items():
            with within(place):
                refuse_misplaced([key for key in tables[place[1:-1]] if key not in keys_of(home)], _HOMES)
        with within("[data]"):
            data_settings = DataSettings(**tables["data"])
        with within("[backtest]"):
            backtest = BacktestSettings(**tables["backtest"])
        with within("[live]"):
            live = LiveSettings(**tables["live"])
        reader = EntryReader(path.parent, backtest, tables["live"].get("calendar"))
        with noting_reads(read := FileStamps()):
            entries = _read_strategies(written.get("strategy", []), reader)
        base, warnings = path.parent if data is None else Path(), tuple(reader.warnings)
        return Scenario(
            heading, data_settings, backtest, entries, base, str(path), live, written, warnings, read
        )


def name_of_source(source: Any) -> Any:
    if isinstance(source, list | tuple):
        return [name_of_source(part) for part in source]
    if isinstance(source, str | dict):
        return source
    return str(source) if isinstance(source, Path) else f"a {type(source).__name__}"


def _read_strategies(tables: Any, reader: EntryReader) -> list[Entry]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("each strategy is a [[strategy]] table, with two pairs of brackets.")
    families = list(zip(_names(tables), tables, strict=True))
    axes = []
    for name, table in families:
        with within(f"strategy '{name}'"):
            axes.append(sweep.sweep_axes(table.get("sweep", {})))
    if (count := sum(map(sweep.size, axes))) > sweep.MOST_STRATEGIES:
        raise InputError(
            f"the sweeps make {count:,} strategies, and the limit is {sweep.MOST_STRATEGIES:,}. "
            "List fewer values."
        )
    entries = []
    for (name, table), own_axes in zip(families, axes, strict=True):
        keys = {key: value for key, value in table.items() if key not in ("name", "sweep")}
        with within(f"strategy '{name}'"):
            for varied, chosen in sweep.combinations(keys, own_axes):
                entry = reader.read(sweep.name_after(name, chosen), varied, own_axes)
                entry.family, entry.sweep = name if chosen else None, chosen
                entries.append(entry)
    return entries


def _names(tables: Sequence[dict[str, Any]]) -> list[str]:
    """A strategy without a name takes its type's, with a number from the second on."""
    names, seen = [], Counter[str]()
    for table in tables:
        name = table.get("name")
        if name is None:
            kind = str(table.get("type", "strategy"))
            seen[kind] += 1
            name = kind if seen[kind] == 1 else f"{kind} {seen[kind]}"
        elif not isinstance(name, str) or not name.strip():
            raise InputError(
                f"a strategy's name = {name!r} is not allowed: it should be some text in quotes."
            )
        names.append(name)
    return names
