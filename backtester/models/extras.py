"""The past beside the closes: dates, opens, highs, lows and signals. It is filled one bar at a time."""

import datetime
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from backtester.ground.arrays import Dates, Floats, read_only
from backtester.ground.errors import InputError, suggest
from data_feeds.market import BarExtras

RANGE_FIELDS = ("open", "high", "low")


class Signals(Mapping[str, Floats]):
    """Signals by name. Asking for one that the run lacks names the remedy."""

    def __init__(self, values: Mapping[str, Floats]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            others = f" {suggest(name, self._values)}" if self._values else ""
            raise MissingSignal(
                f"there is no signal '{name}'.{others} To add it, put series.\"{name}\" = "
                '{ kind = "signal" } in [data], or name it in signals_needed.'
            )
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class MissingSignal(InputError, KeyError):
    """A `KeyError` too, so that `in` and `get` work as on any mapping."""

    __str__ = InputError.__str__


class Extras:
    """Every array has a row for each bar so far, and is read-only. Only what is asked for is kept."""

    def __init__(self, assets: int, ranges: bool, signals: Sequence[str], room: int) -> None:
        self.has_ranges = ranges
        self.signal_names = tuple(signals)
        self.any_range = False
        """Whether any asset has had a high and a low."""
        self._bars = 0
        self._ranges = np.full((room, len(RANGE_FIELDS), assets * ranges), np.nan)
        self._signals = np.full((room, len(self.signal_names)), np.nan)
        self._dates = np.zeros(0, np.int64)
        self._dated = 0

    def append(self, day: int, bar: BarExtras) -> None:
        if day >= len(self._signals):
            self._ranges = _with_room(self._ranges, 2 * day, np.nan)
            self._signals = _with_room(self._signals, 2 * day, np.nan)
        if self.has_ranges:
            for at, values in enumerate((bar.open, bar.high, bar.low)):
                if values is not None:
                    self._ranges[day, at] = values
            self.any_range = self.any_range or not np.isnan(self._ranges[day, 1]).all()
        self._signals[day] = bar.signals
        self._bars = day + 1

    def range(self, field: str) -> Floats:
        """Days by assets, for one of `RANGE_FIELDS`."""
        if not self.has_ranges:
            raise InputError(
                f"`{field}` was asked for, but the run has not read opens, highs and lows. "
                "Set ranges_needed = True on the class of the rule or the model."
            )
        return read_only(self._ranges)[: self._bars, RANGE_FIELDS.index(field)]

    def signals(self, rows: slice | np.ndarray = slice(None)) -> Signals:
        known = read_only(self._signals)[: self._bars] if self.signal_names else self._signals
        return Signals({name: known[rows, at] for at, name in enumerate(self.signal_names)})

    def dates(self, dates: Sequence[datetime.date]) -> Dates:
        """The history's list as an array. Each date is converted once, when it is first asked for."""
        if len(dates) > len(self._dates):
            self._dates = _with_room(self._dates, 2 * len(dates), 0)
        self._dates[self._dated : len(dates)] = np.array(dates[self._dated :], "M8[D]").view(np.int64)
        self._dated = len(dates)
        return read_only(self._dates)[: len(dates)].view("M8[D]")


def _with_room(array: np.ndarray, rows: int, blank: float) -> np.ndarray:
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), blank, array.dtype)])
