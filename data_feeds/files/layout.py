"""Decide which columns hold the prices, and whose they are."""

import dataclasses
import re
from collections import defaultdict

import numpy as np

from data_feeds.arrays import Dates
from data_feeds.errors import InputError
from data_feeds.files.grid import Table, distinct
from data_feeds.files.header import Heading, headings
from data_feeds.files.numbers import NumberReader, is_missing, is_number
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.picks import Layout, Pick
from data_feeds.files.spellings import is_written_date
from data_feeds.files.times import time_column
from data_feeds.files.words import CLOSES, NAMES, field_of, plain
from data_feeds.tables import some

_FIGURE = re.compile(r"\W*(\w{0,3} ?\W*)\d")
_CODE = re.compile(r"[A-Za-z]+\d[A-Za-z\d]*")
_BAR_ORDERS = ("ohlc", "ochl", "cohl", "chlo", "hloc", "lhoc")
_MAYBE_ADJUSTED = re.compile(r"(?<!un)adj|ajust|aggiust|bereinigt|aangepast|skoryg|total.?return")
_COUNTER = re.compile(
    r"(?i)|unnamed: 0(\.\d)?|index|level_0|row|id|obs|n[or]?\.?|#|x|\.\.\.1|__index_level_0__"
)


def find_layout(table: Table, days: Dates, numbers: NumberReader, options: ReadOptions) -> Layout:
    taken = {table.date_column, time_column(table), *table.other_dates}
    rest = [at for at in table.columns if at not in taken and not _counts_rows(table, at, numbers)]
    chosen = table.find(options.column) if options.column else []
    texts = [at for at in rest if at not in chosen and _is_text(table, at)]
    symbol_column = (
        _symbol_column(table, [at for at in rest if at not in chosen], texts, days, options)
        if not options.wide or options.symbol_column
        else None
    )
    columns = sorted({at for at in rest if at != symbol_column and at not in texts} | {*chosen})
    if not columns:
        raise InputError(
            f"{table.origin.name} has dates but no column of numbers. Check it, or set {option('separator')}."
        )
    known = headings(table, columns, options.wide, bool(chosen))
    if not known:
        layout = Layout(_without_header(table, chosen or columns, numbers, options))
    elif any(heading.label for heading in known.values()):
        layout = Layout(
            _by_field(table, known | {at: Heading(None) for at in chosen if at not in known}, chosen, numbers)
        )
        if not chosen:
            layout.ignored += dict.fromkeys(
                each.label for each in known.values() if each.label and not each.field
            )
            _doubt_unadjusted(table, layout)
    else:
        layout = _wide(table, chosen or columns, known, numbers, options)
        layout.ignored += [table.called(at) for at in texts if at != symbol_column and not chosen]
        _warn_of_numbers_in(table, [at for at in texts if at != symbol_column and not chosen], numbers)
    if options.open_column:
        layout.picks = [_with_open(pick, table.find(options.open_column), known) for pick in layout.picks]
    if symbol_column is not None and len(layout.picks) > 1:
        names = some([table.called(pick.close) for pick in layout.picks])
        raise InputError(
            f"{table.origin.name} has a row for each symbol and date, and several columns of numbers "
            f"({names}). Name the one with the prices in {option('column')}."
        )
    layout.symbol_column = symbol_column
    return layout


def _is_text(table: Table, at: int) -> bool:
    column = table.columns[at]
    if column.pure or (column.typed is not None and np.isfinite(column.typed).mean() > 0.5):
        return False
    if is_written_date(column.cell(0)) and all(map(is_written_date, column.sample())):
        return not any(field_of(label) in CLOSES for label in table.labels(at))
    if column.cell(0)[:1].isdecimal() and column.cell(len(table.lines) - 1)[:1].isdecimal():
        return False
    cells = [cell for cell in column.sample() if not is_missing(cell)]
    # JPY1500 above JPY1510 is money, but EUR1 above USD1 is a code.
    money = all(map(is_number, cells)) and len({cell[:3] for cell in cells}) == 1 < len(set(cells))
    figures = [cell for cell in cells if _FIGURE.match(cell) and (money or not _CODE.fullmatch(cell))]
    return 2 * len(figures) < len(cells) and not any(field_of(label) in CLOSES for label in table.labels(at))


def _counts_rows(table: Table, at: int, numbers: NumberReader) -> bool:
    """Whether a column is the row numbers that pandas and R write before the dates."""
    labels = table.labels(at) or [""]
    if at > (table.date_column or 0) + 1 or not _COUNTER.fullmatch(labels[-1]):
        return False
    values = numbers.read(at).values
    if at < (table.date_column or 0) and table.header:
        return bool(
            (values == np.round(values)).all()
            and (labels[-1].lower() != "id" or len(set(values)) == len(values))
        )
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _symbol_column(
    table: Table, rest: list[int], texts: list[int], days: Dates, options: ReadOptions
) -> int | None:
    if options.symbol_column:
        return table.find(options.symbol_column)[0]
    repeats = len(days) - len(np.unique(days))
    kinds = {at: field_of(table.header[-1][at]) if table.header else None for at in rest}
    named = sorted((at for at in rest if kinds[at] in NAMES), key=lambda at: NAMES.index(kinds[at]))
    for at in named:
        cells, _ = distinct(table.columns[at].text)
        # CODE, TIC and FUND are also tickers, whose columns hold prices.
        priced = at not in texts and not repeats and len(cells) > 1
        if any(cells) and not priced and (repeats or len(cells) == 1 or kinds[at] != "label"):
            if repeats or len(cells) == 1:
                return at
            table.warnings.append(
                f"{table.origin.name}: {table.called(at)} holds {some(cells, 3)}, on different dates. They "
                f"are read as separate series; if they are one, name it in {option('symbol')}."
            )
            return at
    for at in (
        [*texts, *(at for at in rest if at < (table.date_column or 0))] if repeats >= 0.2 * len(days) else ()
    ):
        cells, rows = distinct(table.columns[at].text)
        pairs = len(np.unique(days.astype(np.int64) * len(cells) + rows))
        if all(cells) and pairs > 0.9 * len(days) and 1 < len(cells) <= len(days) / 2:
            return at
    return None


def _has_values(at: int, numbers: NumberReader) -> bool:
    read = numbers.read(at)
    return bool(read.bad.any() or not np.isnan(read.values).all())


def _by_field(
    table: Table, known: dict[int, Heading], chosen: list[int], numbers: NumberReader
) -> list[Pick]:
    groups: dict[str | None, dict[int, Heading]] = defaultdict(dict)
    for at, heading in known.items():
        groups[heading.symbol][at] = heading
    picks, lacking = [], []
    for symbol, group in groups.items():
        by_field: dict[str | None, list[int]] = defaultdict(list)
        for at, heading in group.items():
            by_field[heading.field if heading.label else "close"].append(at)
        closes = [at for at in group if at in chosen]
        if not chosen:
            offered = [by_field[kind] for kind in CLOSES if by_field[kind]]
            closes = next((found for found in offered if any(_has_values(at, numbers) for at in found)), [])
            lacking += [] if offered else [symbol]
        for close in closes:
            kind = group[close].field
            opens, raw = by_field["open"] if kind in CLOSES else [], []
            if kind == "adjusted" and by_field["adjusted open"]:
                opens = by_field["adjusted open"]
            elif kind == "adjusted":
                # An open cannot be used without the close that shows its scale.
                raw = next((by_field[other] for other in CLOSES[1:] if by_field[other]), [])
                opens = opens if raw else []
            prices = [at for each in (*CLOSES[1:], "adjusted") for at in by_field[each]]
            sides = opens, raw if opens else [], by_field["volume"], by_field["turnover"], prices
            first = (next(iter(found), None) for found in sides)
            picks.append(Pick(symbol, close, group[close].label, *first))
    if lacking and not picks:
        names = some(list(dict.fromkeys(heading.label for heading in known.values())))
        raise InputError(
            f"{table.origin.name} has no closing price among its columns ({names}). Name the one to use in "
            f"{option('column')}, or if they are all symbols, set {option('wide', 'true')}."
        )
    if lacking:
        table.warnings.append(
            f"{table.origin.name} has no closing price for {some(list(map(str, lacking)))}."
        )
    return picks


def _doubt_unadjusted(table: Table, layout: Layout) -> None:
    """Warn if a column whose label is not understood may be the adjusted close."""
    likely = [label for label in layout.ignored if _MAYBE_ADJUSTED.search(plain(label))]
    if likely and (raw := [pick.label for pick in layout.picks if field_of(pick.label) != "adjusted"]):
        table.warnings.append(
            f"{table.origin.name}: prices are taken from {raw[0]}. If {likely[0]} holds the adjusted ones, "
            f"name it in {option('column')}."
        )


def _wide(
    table: Table, columns: list[int], known: dict[int, Heading], numbers: NumberReader, options: ReadOptions
) -> Layout:
    layout = Layout([])
    for at in columns:
        name = known[at].symbol if at in known else None
        if name is None and not options.column:
            if not np.isnan(numbers.read(at).values).all():
                table.warnings.append(
                    f"{table.origin.name}: column {at + 1} has numbers and no name, and is left out. Name it."
                )
        elif name and len(columns) > 1 and not options.wide and _is_aside(name):
            layout.ignored.append(name)
        else:
            layout.picks.append(Pick(name, at))
    suspect = not options.wide and 4 <= len(columns) <= 12 and len(table.lines) > 9
    if suspect and any(_is_bar(columns, numbers, order) for order in _BAR_ORDERS):
        table.warnings.append(
            f"{table.origin.name}: {some([table.called(at) for at in columns])} are read as separate series, "
            "but look like one symbol's open, high, low and close. If so, name the close in "
            f"{option('column')}."
        )
    return layout


def _is_aside(name: str) -> bool:
    """Whether a column of a wide table is plainly no asset. Short words in capitals may be tickers."""
    return field_of(name) in ("volume", "calendar") and (len(name) > 4 or name.istitle())


def _warn_of_numbers_in(table: Table, texts: list[int], numbers: NumberReader) -> None:
    for at in texts:
        read = numbers.read(at)
        if np.isfinite(read.values).sum() > 1 and read.bad.any():
            table.warnings.append(f"{numbers.complaint(at, int(read.bad.argmax()))} The column is left out.")


def _is_bar(columns: list[int], numbers: NumberReader, order: str = "ohlc") -> bool:
    """Whether four neighbouring columns behave as open, high, low and close, in this order."""
    for start in range(len(columns) - 3):
        first, high, low, last = (numbers.read(columns[start + order.index(part)]).values for part in "ohlc")
        inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high) & (high < 1.5 * low)
        if inside.sum() > 0.9 * np.isfinite(first + high + low + last).sum():
            return True
    return False


def _without_header(
    table: Table, columns: list[int], numbers: NumberReader, options: ReadOptions
) -> list[Pick]:
    columns = [at for at in columns if not all(map(is_missing, table.columns[at].sample(200)))]
    if len(columns) <= 1:
        return [Pick(None, at) for at in columns]
    if options.wide:
        return [Pick(f"column {at + 1}", at) for at in columns]
    if not _is_bar(columns[:4], numbers):
        raise InputError(
            f"{table.origin.name} has no header, so its {len(columns)} columns of numbers have no names. Add "
            f"one, or give the number of the column with the prices in {option('column')}."
        )
    first, close = columns[0], columns[3]
    for at in columns[4:6]:
        if all(re.fullmatch(r"\d+(,\d{3})*", cell) for cell in table.columns[at].sample()):
            continue  # A volume.
        with np.errstate(all="ignore"):
            factor = np.log(numbers.read(at).values / numbers.read(close).values)
        steps = np.abs(np.diff(factor[np.isfinite(factor)]))
        if len(steps) > 3 and np.median(steps) < 2e-4 and np.nanmax(factor) < 1e-3:
            return [Pick(None, at, f"column {at + 1}, as the adjusted close", first, close)]
    return [Pick(None, close, f"column {close + 1}, as the close", first)]


def _with_open(pick: Pick, opens: list[int], known: dict[int, Heading]) -> Pick:
    own = [at for at in opens if len(opens) == 1 or (at in known and known[at].symbol == pick.symbol)]
    raw = pick.raw_close
    if own and field_of(pick.label) == "adjusted":
        mine = {heading.field: at for at, heading in known.items() if heading.symbol == pick.symbol}
        raw = (
            None
            if mine.get("adjusted open") == own[0]
            else next((mine[k] for k in CLOSES[1:] if k in mine), None)
        )
    return dataclasses.replace(pick, open=own[0] if own else None, raw_close=raw)
