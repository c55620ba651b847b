"""A rule's values by date and asset, such as expected returns or target weights.

The rule holds a `DatedValues`, which has only the row that stands today. The whole file is a `DatedFile`,
which the loop holds and no strategy can reach.
"""

import bisect
import datetime
import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from backtester.engine.by_asset import by_asset
from backtester.ground.arrays import Floats
from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import by_label
from backtester.ground.user_code import find_function, split_reference
from data_feeds.data_settings import checked_source, is_pandas

if TYPE_CHECKING:
    from backtester.engine.policy.view import View

Columns = dict[str, Floats]
Vetting = Callable[[list[datetime.date], Columns, Sequence[str]], Columns]
"""Given a file's dates and columns and the run's assets, returns the columns to use or raises InputError."""


class DatedValues:
    """One number for each asset, from the latest row of a dated file or from a function of the view."""

    def __init__(self, given: Any, vet: Vetting | None = None) -> None:
        self.given = given
        """What the user gave, until a run takes it over."""
        self.vet = vet
        self.name = _name_of(given)
        self.function: Callable[[View], Any] | None = given if callable(given) else None
        self.date: datetime.date | None = None
        """The date of the row that stands today."""
        self.row: Floats | None = None
        self.missing: tuple[str, ...] = ()
        """The assets that the file has no column for."""

    def __repr__(self) -> str:
        return repr(self.name)

    def today(self, view: "View") -> Floats | None:
        """A value for each of `view.assets`, NaN where there is none; or None if there are none yet."""
        if self.function is None:
            return self.row
        if (given := self.function(view)) is None:
            return None
        try:
            values = by_asset(f"what {self.name} returned", by_label(given), view.assets, np.nan)
        except InputError:
            raise
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if values.ndim != 1 or np.isinf(values).any():
            raise InputError(f"{self.name} should return one finite number for each asset, or None.")
        return values

    def take_over(self, key: str, base: Path) -> "DatedFile | None":
        """Load the function, or give up the source. Paths start at `base`."""
        given, self.given = self.given, None
        if isinstance(given, str) and (place := split_reference(given, base)):
            self.function = find_function(*place, given)
        return None if self.function is not None else DatedFile(key, given, base, self)


class DatedFile:
    """All the rows behind a `DatedValues`."""

    def __init__(self, key: str, source: Any, base: Path, shown: DatedValues) -> None:
        self.key, self.shown = key, shown
        self._source, self._base = source, base
        self.dates: list[datetime.date] = []
        self._rows = np.empty((0, 0))

    def read(self, assets: Sequence[str]) -> list[str]:
        """Read the source, again if it may have grown, and return what looked wrong in it."""
        from data_feeds.sources import read_source

        table = read_source(self._source, self._base)
        dates = table.dates.tolist()
        columns = {
            name: values / 100 if name in table.percent else values
            for name, values in zip(table.symbols, table.close.T, strict=True)
        }
        if self.shown.vet is not None:
            columns = self.shown.vet(dates, columns, assets)
        known = set(assets)
        for name, values in columns.items():
            if name not in known:
                raise InputError(
                    f"{self.shown.name} has '{name}', which is no asset. {suggest(name, assets)}"
                )
            if np.isinf(values).any():
                raise InputError(f"{name} is infinite on {dates[np.isinf(values).argmax()]}. Correct it.")
        blank = np.full(len(dates), np.nan)
        self.dates, self._rows = dates, np.column_stack([columns.get(name, blank) for name in assets])
        self.shown.missing = tuple(name for name in assets if name not in columns)
        return list(table.warnings)

    def show(self, today: datetime.date) -> None:
        """Hand the rule the last row that is dated today or earlier."""
        at, shown = bisect.bisect_right(self.dates, today) - 1, self.shown
        if at < 0:
            shown.date = shown.row = None
        else:
            # A copy, because a slice would lead back to the whole table.
            shown.date, shown.row = self.dates[at], self._rows[at].copy()

    def digest(self, until: datetime.date = datetime.date.max) -> bytes:
        """Of the rows up to that date."""
        count = bisect.bisect_right(self.dates, until)
        rows = np.where(np.isnan(self._rows[:count]), -np.inf, self._rows[:count])
        return hashlib.sha256(
            repr((self.key, self.dates[:count])).encode() + rows.astype("<f8").tobytes()
        ).digest()


def dated_key(*, functions: bool, vet: Vetting | None = None) -> PlainValidator:
    """What makes a rule's key a `DatedValues`."""

    def validate(given: Any) -> DatedValues:
        if isinstance(given, DatedValues):
            given = given.given
        is_function = callable(given) or (isinstance(given, str) and split_reference(given, Path()))
        if is_function and functions:
            return DatedValues(given)
        is_file = isinstance(given, str | os.PathLike) or (isinstance(given, Mapping) and "path" in given)
        if is_function or not (is_file or is_pandas(given)):
            other = ', or a function of the view, such as "my_views.py:momentum"' if functions else ""
            raise InputError(f"give a file or a DataFrame with a row for each date{other}.")
        return DatedValues(checked_source(given), vet)

    return PlainValidator(validate)


AS_PATH_OR_TABLE = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object", "required": ["path"]}]})
DatedOrFunction = Annotated[DatedValues, dated_key(functions=True), AS_PATH_OR_TABLE]


def _name_of(given: Any) -> str:
    if callable(given):
        return getattr(given, "__name__", type(given).__name__)
    if isinstance(given, Mapping):
        return given["path"]
    return given if isinstance(given, str) else f"a {type(given).__name__}"
