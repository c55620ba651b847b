"""Named columns from several files, on the dates that they share."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from backtester.ground.errors import InputError
from backtester.ground.wording import counted
from data_feeds.files.columns import Columns, read_columns
from data_feeds.files.options import ReadOptions
from data_feeds.tables import span


def read_joined(
    paths: Sequence[Path], names: Sequence[str], options: ReadOptions, where: Mapping[str, object]
) -> Columns:
    """As `read_columns`. A name that several files have is written `FILE:COLUMN`.

    Each of `where` applies to the files that have its column.
    """
    if len(paths) == 1:
        return read_columns(paths[0], names, options, where)
    homes = {name: _home(name, paths, options) for name in names}
    parts, unused = {}, set(where)
    for path in dict.fromkeys(paths):
        own = [column for home, column in homes.values() if home == path]
        if not own:
            raise InputError(f"no column of {path} is used. Leave it out, or name one as {path}:COLUMN.")
        filters = {key: value for key, value in where.items() if _absence(path, key, options) is None}
        unused -= filters.keys()
        parts[path] = read_columns(path, own, options, filters)
    if unused:
        raise InputError(f"no file has the column '{min(unused)}' that --where names. Check it.")
    dates = {path: part.dates for path, part in parts.items() if part.dates is not None}
    if undated := [path for path in parts if path not in dates]:
        raise InputError(f"{undated[0].name} has no dates to be joined on. Give it a column of dates.")
    common = functools.reduce(np.intersect1d, dates.values())
    if not len(common):
        spans = "; ".join(f"{path.name} has {span(days)}" for path, days in dates.items())
        raise InputError(f"the files share no date: {spans}.")
    left_out = len(functools.reduce(np.union1d, dates.values())) - len(common)
    joined = f"Joined on their dates: {span(common)}"
    joined += f", without {counted(left_out, 'date')} that not all have." if left_out else "."
    return Columns(
        {
            name: parts[path].values[column][np.isin(dates[path], common)]
            for name, (path, column) in homes.items()
        },
        common,
        [str(date) for date in common],
        (*(note for part in parts.values() for note in part.notes), joined),
        tuple(warning for part in parts.values() for warning in part.warnings),
    )


def _home(name: str, paths: Sequence[Path], options: ReadOptions) -> tuple[Path, str]:
    for label in str, lambda path: path.name:
        for path in paths:
            if name.startswith(prefix := f"{label(path)}:"):
                return path, name.removeprefix(prefix)
    absences = {path: _absence(path, name, options) for path in paths}
    homes = [path for path, absence in absences.items() if absence is None]
    if not homes:
        raise InputError(" ".join(map(str, absences.values())))
    if len(homes) > 1:
        raise InputError(f"{homes[0]} and {homes[1]} both have '{name}'. Say which, as in {homes[0]}:{name}.")
    return homes[0], name


def _absence(path: Path, name: str, options: ReadOptions) -> str | None:
    """The reader's complaint, if the file lacks that column. Any other is left for the real reading."""
    try:
        read_columns(path, [name], options)
    except InputError as error:
        if f"has no column '{name}'" in str(error):
            return str(error)
        if not path.exists():
            raise
    return None
