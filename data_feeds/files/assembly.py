"""Put a table's chosen columns on one calendar, and say what was read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Floats, Ints
from backtester.ground.errors import InputError
from backtester.ground.wording import counted, some
from data_feeds import limits
from data_feeds.bars import ActionRows, PriceTable
from data_feeds.files import doubts
from data_feeds.files.actions import Actions
from data_feeds.files.dates import Moments
from data_feeds.files.grid import Table, distinct, shown
from data_feeds.files.numbers import NumberReader
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.picks import Layout, Pick, RangeColumns
from data_feeds.files.volumes import money_traded
from data_feeds.files.words import as_name, field_of
from data_feeds.tables import SAME_PRICE, place, span

CODES = (-99.99, -999.0, -9999.0, -99999.0)
"""What data libraries write for "no value"."""


@dataclass(frozen=True, eq=False)
class _Values:
    """One pick's numbers, row by row."""

    close: Floats
    open: Floats | None
    actions: Actions


_Part = tuple[str, Pick, _Values, Ints]


def _with_value(rows: Ints, values: Floats) -> Ints:
    empty = np.isnan(values if len(rows) == len(values) else values[rows])
    return rows[~empty] if empty.any() else rows


class Assembly:
    def __init__(
        self, table: Table, moments: Moments, layout: Layout, numbers: NumberReader, options: ReadOptions
    ) -> None:
        self.table, self.moments, self.layout, self.numbers, self.options = (
            table,
            moments,
            layout,
            numbers,
            options,
        )
        self.dates, self.slots = np.unique(moments.days, return_inverse=True)
        self.faults: dict[str, str] = {}
        self.coded = self.repeated = self.negative = 0
        self.reduced = False
        self.damaged = {at for pick in layout.picks for at in pick.columns if numbers.read(at).bad.any()}
        self.in_order = np.array_equal(self.dates, moments.days)

    def prices(self, unnamed: str, with_volume: bool = False) -> PriceTable:
        """`unnamed` is the symbol of a series that the table does not name."""
        parts = list(self._parts(unnamed))
        symbols = list(dict.fromkeys(symbol for symbol, _, _, _ in parts))
        limits.check_shape(self.table.origin.name, len(self.dates), len(symbols))
        position = {symbol: at for at, symbol in enumerate(symbols)}
        close = np.full((len(symbols), len(self.dates)), np.nan)
        opens = close.copy() if any(values.open is not None for _, _, values, _ in parts) else None
        valued = np.zeros(len(self.slots), bool)
        first: dict[str, Pick] = {}
        for symbol, pick, values, rows in parts:
            self._find_bad_cells(symbol, pick, values, rows)
            rows = _with_value(rows, values.close)
            valued[rows] = True
            if first.setdefault(symbol, pick) is not pick:
                self._compare(symbol, first[symbol], pick, close[position[symbol]], values, rows)
            own = [matrix[position[symbol]] for matrix in (close, opens) if matrix is not None]
            self._place(symbol, values, rows, *own)
        actions = self._actions(parts)
        if len(self.layout.picks) > 1:
            doubts.doubt_short_rows(self.table, valued)
        known = ~np.isnan(close)
        days = known.any(axis=0)
        kept = known.any(axis=1) | np.array([symbol in self.faults for symbol in symbols], bool)
        names = tuple(symbol for symbol, keep in zip(symbols, kept, strict=True) if keep)
        empty = [symbol for symbol, keep in zip(symbols, kept, strict=True) if not keep and symbol]
        percent = frozenset(symbol for symbol, pick, _, _ in parts if self.numbers.read(pick.close).percent)
        volume = self._volume(parts, position) if with_volume else None

        high, low = self._ranges(parts, position)

        def trimmed(matrix: Floats) -> Floats:
            return (matrix if kept.all() and days.all() else matrix[np.ix_(kept, days)]).T

        if self.table.origin.code_page and (
            odd := [name for name in names if not name.isascii() and name != unnamed]
        ):
            self.table.warnings.append(
                f"{self.table.origin.name} is not UTF-8, and is read as {self.table.origin.code_page}. If "
                f"{shown(odd[0])} looks wrong, set {option('encoding')}."
            )
        note = self._note(names, span(self.dates[days]), int((~valued).sum()), empty, bool(percent))
        return PriceTable(
            self.dates[days],
            names,
            trimmed(close),
            None if opens is None else trimmed(opens),
            (note,),
            tuple(self.table.warnings),
            self.faults,
            percent,
            origins=dict.fromkeys(names, self.table.origin.name),
            volume=None if volume is None else trimmed(volume),
            actions=actions,
            high=None if high is None else trimmed(high),
            low=None if low is None else trimmed(low),
        )

    def _ranges(
        self, parts: list[_Part], position: dict[str, int]
    ) -> tuple[Floats, Floats] | tuple[None, None]:
        """Symbols by days. Several rows of one day give its highest high and its lowest low."""
        read: dict[Pick, list[Floats]] = {}
        for _, pick, values, _ in parts:
            if pick.range is not None and pick not in read:
                read[pick] = self._high_and_low(pick, pick.range, values.close)
        if not read:
            return None, None
        high, low = np.full((2, len(position), len(self.dates)), np.nan)
        for symbol, pick, values, rows in parts:
            if pick in read:
                rows = _with_value(rows, values.close)
                np.fmax.at(high[position[symbol]], self.slots[rows], read[pick][0][rows])
                np.fmin.at(low[position[symbol]], self.slots[rows], read[pick][1][rows])
        return high, low

    def _high_and_low(self, pick: Pick, columns: RangeColumns, close: Floats) -> list[Floats]:
        for at in columns.high, columns.low:
            if (bad := self.numbers.read(at).bad & ~np.isnan(close)).any():
                complaint = self.numbers.complaint(at, int(bad.argmax()))
                self.table.warnings.append(f"{complaint} That day's range is not used.")
        with np.errstate(all="ignore"):
            scale = 1.0 if columns.raw_close is None else close / self._column(pick, columns.raw_close)
            return [self._column(pick, at) * scale for at in (columns.high, columns.low)]

    def _volume(self, parts: list[_Part], position: dict[str, int]) -> Floats | None:
        traded = {pick: money_traded(self.table, pick, self.numbers) for pick in self.layout.picks}
        volume = np.full((len(position), len(self.dates)), np.nan)
        for symbol, pick, _, rows in parts:
            if (money := traded[pick]) is None:
                continue
            rows = _with_value(rows, money)
            # A repeated row counts once, and the rows of one day's several times add up.
            moments = np.column_stack([self.slots[rows], self.moments.seconds[rows] * self.options.intraday])
            rows = rows[np.unique(moments, axis=0, return_index=True)[1]]
            slots = self.slots[rows]
            volume[position[symbol], slots] = np.bincount(slots, money[rows])[slots]
        return None if np.isnan(volume).all() else volume

    def _parts(self, unnamed: str) -> Iterator[_Part]:
        """Each symbol with its columns and its rows."""
        picks, every, renamed = self.layout.picks, np.arange(len(self.slots)), self.options.symbol
        if self.layout.symbol_column is None or not picks:
            if renamed and len(names := {pick.symbol for pick in picks}) > 1:
                raise InputError(
                    f"{self.table.origin.name} has {len(names)} series, so {option('symbol')} cannot name "
                    f"it. Choose one with {option('column')}."
                )
            yield from (
                (renamed or pick.symbol or unnamed, pick, self._values(pick), every) for pick in picks
            )
            return
        values = self._values(picks[0])
        cells, which = distinct(self.table.columns[self.layout.symbol_column].text)
        limits.check_count(self.table.origin.name, len(cells), limits.COLUMNS, "symbols")
        if "" in cells and (nameless := (which == cells.index("")) & ~np.isnan(values.close)).any():
            raise InputError(
                f"{self.table.at(nameless.argmax())}: this row has a price and no symbol. Add it."
            )
        if renamed:
            yield renamed, picks[0], values, every
            return
        doubts.doubt_spellings(self.table, cells)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        yield from ((as_name(cell), picks[0], values, rows) for cell, rows in zip(cells, groups, strict=True))

    def _values(self, pick: Pick) -> _Values:
        close = self._column(pick, pick.close)
        doubts.check_last_cell(self.table, pick.close, close)
        opens = None if pick.open is None else self._column(pick, pick.open)
        if opens is not None and pick.raw_close is not None:
            raw = self._column(pick, pick.raw_close)
            with np.errstate(all="ignore"):
                opens = opens * (close / raw)
            if (lost := np.isnan(close) & (raw > 0)).any():
                self.table.warnings.append(
                    f"{self.table.at(lost.argmax())} has a close but no adjusted close, so it has no price "
                    f"({counted(int(lost.sum()), 'such row')})."
                )
        if pick.volume is not None and len(self.layout.picks) == 1:
            doubts.doubt_fillers(self.numbers, pick.volume, close, self.moments.days)
        return _Values(close, opens, Actions(pick, self.numbers))

    def _actions(self, parts: list[_Part]) -> tuple[ActionRows, ...]:
        listed = []
        for symbol, _, values, rows in parts:
            actions = values.actions
            if not actions.any or not len(rows):
                continue
            listed.append(actions.of(symbol, rows, self.moments.days, values.close))
            if actions.use == "apply" and actions.unread:
                for row in rows[np.isin(rows, list(actions.unread))][:1].tolist():
                    self.faults.setdefault(symbol, actions.unread[row])
        return tuple(listed)

    def _column(self, pick: Pick, at: int) -> Floats:
        values = self.numbers.read(at).values
        if self.options.keep_negatives or not (values <= 0).any():
            return values
        if field_of(pick.label) == "quote":
            self.negative += int((values < 0).sum()) * (at == pick.close)
            return np.where(values == 0, np.nan, np.abs(values))
        coded = np.isin(values, CODES)
        self.coded += int(coded.sum()) * (at == pick.close)
        return np.where(coded, np.nan, values)

    def _find_bad_cells(self, symbol: str, pick: Pick, values: _Values, rows: Ints) -> None:
        for at in pick.columns:
            # Dividends and splits are announced in the open's cell, on rows without a close.
            bad = self.numbers.read(at).bad
            if (
                at in self.damaged
                and (bad := bad[rows] & ((at == pick.close) | ~np.isnan(values.close[rows]))).any()
            ):
                self.faults.setdefault(symbol, self.numbers.complaint(at, int(rows[bad.argmax()])))

    def _compare(
        self, symbol: str, earlier: Pick, pick: Pick, known: Floats, values: _Values, rows: Ints
    ) -> None:
        differs = np.abs(known[self.slots[rows]] - values.close[rows]) > SAME_PRICE * np.abs(
            values.close[rows]
        )
        if differs.any():
            self.faults.setdefault(
                symbol,
                f"{self.table.at(rows[differs.argmax()])}: columns {earlier.close + 1} and {pick.close + 1} "
                f"are both {shown(pick.label or symbol)}, and differ. Rename one, or give the number of the "
                f"right one in {option('column')}.",
            )

    def _place(
        self, symbol: str, values: _Values, rows: Ints, close: Floats, opens: Floats | None = None
    ) -> None:
        if self.in_order and len(rows) == len(close) and values.open is None:
            close[:] = values.close
            return
        slots, seconds = self.slots[rows], self.moments.seconds
        first = last = rows
        if len(self.dates) < len(self.slots) and (
            repeats := len(rows) - int(np.count_nonzero(np.bincount(slots)))
        ):
            if self.options.intraday:
                forward = rows if slots[0] <= slots[-1] else rows[::-1]
                ordered = forward[np.lexsort((seconds[forward], self.slots[forward]))]
                starts = np.flatnonzero(np.diff(self.slots[ordered], prepend=-1))
                first, last = ordered[starts], ordered[np.append(starts[1:], len(ordered)) - 1]
                self.reduced = True
            elif clash := place(close, slots, values.close[rows]):
                one, other = rows[list(clash)]
                day, at = self.dates[self.slots[one]], self.table.at(other)
                if seconds[one] != seconds[other]:
                    raise InputError(
                        f"{at}: {day} has rows at several times of day, and a backtest takes one bar a day. "
                        f"To use each day's first open and last close, set {option('intraday', 'true')}."
                    )
                hint = f", or name the column of symbols in {option('symbol_column')}" * (
                    2 * repeats >= len(rows) > 8
                )
                self.faults.setdefault(
                    symbol,
                    f"{at}: {symbol} on {day} is {values.close[other]:.10g}, but {values.close[one]:.10g} in "
                    f"{self.table.origin.unit} {self.table.lines[one]}. Delete the wrong row{hint}.",
                )
            else:
                self.repeated = repeats + self.repeated * (self.layout.symbol_column is not None)
        close[self.slots[last]] = values.close[last]
        if opens is not None and values.open is not None:
            opens[self.slots[first]] = values.open[first]

    def _note(
        self, symbols: tuple[str, ...], days: str, unvalued: int, empty: list[str], percent: bool
    ) -> str:
        table, picks = self.table, self.layout.picks
        labels = list(dict.fromkeys(pick.label for pick in picks if pick.label))
        column = some([label if len(label) < 40 else label[:20] + "..." for label in labels], 2)
        by = self.layout.symbol_column
        parts = [
            (some(symbols) or "no values")
            + (f" from {column}" if column else "")
            + (f" by {table.called(by)}" if by is not None else "")
            + (", with opens" if any(pick.open is not None for pick in picks) else "")
            + (", with highs and lows" if any(pick.range for pick in picks) else ""),
            days,
            table.other_dates and table.header and f"dates from {table.called(table.date_column or 0)}",
            *table.remarks,
            percent and "in percent",
            self.reduced and "reduced to one bar a day",
            unvalued and f"{counted(unvalued, 'row')} without a value left out",
            self.repeated and f"{counted(self.repeated, 'repeated row')} left out",
            self.coded and f"{counted(self.coded, 'code')} such as -99.99 read as no value",
            self.negative and f"{counted(self.negative, 'negative quote')} read as bid-ask midpoints",
            (ignored := self.layout.ignored + empty) and f"not used: {some(ignored, 3)}",
        ]
        return f"{table.origin.name}: {'; '.join(str(part) for part in parts if part)}"
