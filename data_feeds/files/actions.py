"""Read the splits, payouts and adjustment factors that a file lists beside its prices."""

import re

import numpy as np

from backtester.ground.arrays import Dates, Floats, Ints
from backtester.ground.errors import InputError
from data_feeds.bars import ActionRows, Use
from data_feeds.files.grid import shown
from data_feeds.files.numbers import NumberReader, Numbers
from data_feeds.files.picks import Pick
from data_feeds.files.words import plain

_COUNT = r"(\d+(?:[.,]\d+)?)"
# A spreadsheet takes 2:1 for a time of day, and saves it as 02:01:00.
_RATIO = rf"(?i){_COUNT}(?: ?[:/] ?|[ -]for[ -]){_COUNT}(?::00)?"


class Actions:
    """One pick's columns of actions, row by row. Each takes effect on the day of its row."""

    def __init__(self, pick: Pick, numbers: NumberReader) -> None:
        self._numbers, self._table = numbers, numbers.table
        self.use: Use = "check" if pick.is_adjusted else "apply" if numbers.options.adjust else "warn"
        self.unread: dict[int, str] = {}
        """What is wrong with the cells that cannot be read, by row."""
        columns = pick.actions
        labels = [] if columns.split is None else self._table.labels(columns.split)
        self._from_yahoo = any(plain(label).strip("()'").endswith("stock splits") for label in labels)
        self._dividends = self._amounts([] if columns.dividend is None else [columns.dividend])
        self._gains = self._amounts(list(columns.gains))
        self._splits = None if columns.split is None else self._ratios(columns.split)
        self._factors = None if columns.factor is None or pick.is_adjusted else self._ratios(columns.factor)
        if self._splits is None and pick.open is not None:
            self._splits = self._announced(pick.open)
        # Without an adjusted close, yfinance's close allows for its payouts too.
        if self._from_yahoo and self.use == "warn" and not columns.beside_adjusted:
            self._dividends = self._gains = None
        self._from_yahoo_close = self._from_yahoo and not columns.beside_adjusted
        self._unadjusted = None
        if pick.is_adjusted and columns.unadjusted is not None and self.any:
            self._unadjusted = np.abs(self._read(columns.unadjusted).values)

    @property
    def any(self) -> bool:
        return any(each is not None for each in (self._dividends, self._gains, self._splits, self._factors))

    def of(self, symbol: str, rows: Ints, days: Dates, close: Floats) -> ActionRows:
        """What these rows list. `days` and `close` are for all of the table's rows."""
        dividends, gains, splits, factors, unadjusted = (
            None if values is None else values[rows]
            for values in (self._dividends, self._gains, self._splits, self._factors, self._unadjusted)
        )
        paying = np.zeros(len(rows), bool)
        for amounts in dividends, gains:
            paying |= False if amounts is None else amounts > 0
        own_days = days[rows]
        numbers = own_days.astype(np.int64)
        quiet = np.sort(numbers[~np.isin(numbers, numbers[paying]) & ~np.isnan(close[rows])])
        # A figure on most rows may be the dividend of a whole year.
        if self.use != "apply" and paying.sum() > max(len(rows) / 2, 3):
            dividends = gains = None
        return ActionRows(
            symbol=symbol,
            use=self.use,
            file=self._table.origin.name,
            unit=self._table.origin.unit,
            lines=self._table.lines[rows],
            days=own_days,
            dividends=dividends,
            gains=gains,
            splits=splits,
            factors=factors,
            unadjusted=unadjusted,
            repeats_rows=self._numbers.options.intraday or not np.diff(quiet).all(),
            from_yahoo=self._from_yahoo,
            may_be_adjusted=self._from_yahoo_close,
        )

    def _read(self, at: int) -> Numbers:
        try:
            return self._numbers.read(at)
        except InputError:
            # A column that only serves as a check must not make the prices unreadable.
            if self.use != "check":
                raise
        rows = len(self._table.lines)
        return Numbers(np.full(rows, np.nan), np.zeros(rows, bool))

    def _amounts(self, columns: list[int]) -> Floats | None:
        if not columns:
            return None
        total = np.zeros(len(self._table.lines))
        for at in columns:
            read = self._read(at)
            self._complain(at, np.flatnonzero(read.bad))
            odd = (read.values < 0) | ((read.values > 0) & read.percent)
            for row in np.flatnonzero(odd).tolist():
                self._refuse(
                    at, row, "is no payout. Give the money paid for one share, or leave the cell empty."
                )
            total += np.where((read.values > 0) & ~odd, read.values, 0)
        return total

    def _ratios(self, at: int) -> Floats:
        """NaN where a row has none, which sources also write as 0."""
        read = self._read(at)
        ratios = np.where(read.values > 0, 1 + read.values / 100 if read.percent else read.values, np.nan)
        for row in np.flatnonzero(read.bad).tolist():
            ratios[row] = _ratio(re.fullmatch(_RATIO, self._table.columns[at].cell(row)))
        self._complain(at, np.flatnonzero(read.bad & np.isnan(ratios)))
        for row in np.flatnonzero(read.values < 0).tolist():
            self._refuse(
                at, row, "is no ratio. Give the new shares for one old share, such as 0.5 for a 1-for-2."
            )
        return ratios

    def _announced(self, opens: int) -> Floats | None:
        """Yahoo's web page gives a split a row of its own, with "4:1 Stock Splits" in the open's cell."""
        rows = np.flatnonzero(self._numbers.read(opens).bad).tolist()
        if not rows:
            return None
        ratios = np.full(len(self._table.lines), np.nan)
        for row in rows:
            ratios[row] = _ratio(
                re.fullmatch(_RATIO + " stock splits?", self._table.columns[opens].cell(row))
            )
        self._from_yahoo = not np.isnan(ratios).all()
        return ratios if self._from_yahoo else None

    def _refuse(self, at: int, row: int, words: str) -> None:
        cell = shown(self._table.columns[at].cell(row))
        self.unread[row] = f"{self._table.at(row)}: {cell} in {self._table.called(at)} {words}"

    def _complain(self, at: int, rows: Ints) -> None:
        self.unread |= {row: self._numbers.complaint(at, row) for row in rows.tolist() if self.use == "apply"}


def _ratio(found: re.Match[str] | None) -> float:
    new, old = (float(count.replace(",", ".")) for count in found.groups()) if found else (0.0, 0.0)
    return new / old if new and old else np.nan
