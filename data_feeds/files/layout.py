"""Decide which columns hold the prices, and whose they are."""

import dataclasses
import re
from collections import defaultdict
from typing import Any

import numpy as np

from backtester.ground.arrays import Dates
from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.files.action_columns import with_actions
from data_feeds.files.by_values import Evidence
from data_feeds.files.grid import Table
from data_feeds.files.header import Heading, headings
from data_feeds.files.numbers import NumberReader
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.picks import USUAL, Layout, Pick, RangeColumns, Wanted
from data_feeds.files.side_columns import counts_rows, is_aside, is_text, side_table, symbol_column
from data_feeds.files.times import time_column
from data_feeds.files.unlabelled import bar_by_values, without_header
from data_feeds.files.words import ACTIONS, CLOSES, field_of, plain

_MAYBE_ADJUSTED = re.compile(
    r"(?<!un)adj|ajust|aggiust|bereinigt|aangepast|skoryg|total.?return|复权|調整|수정|скоррект"
)


def find_layout(
    table: Table, days: Dates, numbers: NumberReader, options: ReadOptions, wanted: Wanted = USUAL
) -> Layout:
    """Labels decide where they are understood, and else the values do."""
    taken = {table.date_column, time_column(table), *table.other_dates}
    rest = [at for at in table.columns if at not in taken and not counts_rows(table, at, numbers)]
    chosen = table.find(options.column) if options.column else []
    if not options.wide and (beside := side_table(table, rest)):
        rest = [at for at in rest if at not in beside]
        table.remarks.append(f"a table beside it from column {beside[1] + 1} left out")
    others = [at for at in rest if at not in chosen]
    texts = [at for at in others if is_text(table, at)]
    by = (
        symbol_column(table, others, texts, days, options)
        if not options.wide or options.symbol_column
        else None
    )
    texts = [at for at in texts if at != by]
    columns = sorted({at for at in rest if at != by and at not in texts} | {*chosen})
    if not columns:
        raise InputError(
            f"{table.origin.name} has dates but no column of numbers. Check it, or set {option('separator')}."
        )
    known = headings(table, columns, options.wide, bool(chosen))
    if any(heading.label for heading in known.values()):
        known |= {at: Heading(None) for at in chosen if at not in known}
        layout = Layout(_by_field(table, known, chosen, numbers))
        if not chosen:
            used = {pick.close for pick in layout.picks}
            unknown = (each.label for at, each in known.items() if not each.field and at not in used)
            layout.ignored += dict.fromkeys(filter(None, unknown))
            _doubt_unadjusted(table, layout)
    else:
        evidence = Evidence(numbers, [] if chosen or options.wide else columns, days, by)
        named = any(heading.symbol in wanted.names for heading in known.values())
        if not named and (bar := bar_by_values(table, evidence, wanted.volume, warn=bool(known))):
            layout = Layout([bar])
        elif known:
            layout = _wide(table, chosen or columns, known, numbers, evidence, wanted)
            layout.ignored += [table.called(at) for at in texts if not chosen]
            _warn_of_numbers_in(table, [] if chosen else texts, numbers)
        else:
            layout = Layout(without_header(table, chosen or columns, numbers, evidence))
    if options.open_column:
        layout.picks = [_with_open(pick, table.find(options.open_column), known) for pick in layout.picks]
    if by is not None and len(layout.picks) > 1:
        names = some([table.called(pick.close) for pick in layout.picks])
        raise InputError(
            f"{table.origin.name} has a row for each symbol and date, and several columns of numbers "
            f"({names}). Name the one with the prices in {option('column')}."
        )
    if len(layout.picks) == 1 and table.header:
        layout.picks = [_with_sides(table, layout.picks[0], others, known)]
    if table.header:
        every = headings(table, sorted(columns + texts), options.wide, bool(chosen)) if texts else {}
        every = {at: Heading(None) for at in texts} | every | known
        layout.picks = with_actions(table, layout.picks, every, options.adjust)
        sides = {table.called(at) for pick in layout.picks for at in pick.actions.used}
        layout.ignored = [name for name in layout.ignored if name not in sides]
    if not wanted.ranges:
        layout.picks = [
            dataclasses.replace(pick, range=None) if pick.range else pick for pick in layout.picks
        ]
    layout.symbol_column = by
    return layout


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
            filled = (found for found in offered if any(_has_values(at, numbers) for at in found))
            closes = next(filled, [])
            # Some exchanges fill a close that they do not quote with zeros.
            if closes and not np.nan_to_num(numbers.read(closes[0]).values).any():
                closes = next(filled, closes)
            if offered and not closes and len(groups) == 1:
                closes = _in_place_of_close(table, by_field[None], numbers)
            # A file may hold only the days of a suspension, whose actions count for the next file.
            if offered and not closes and any(by_field[kind] for kind in ACTIONS):
                closes = offered[0]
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
            prices = [close] if kind in CLOSES[1:] or (not kind and not chosen) else prices
            picks.append(
                Pick(
                    symbol,
                    close,
                    group[close].label,
                    open=_first(opens),
                    raw_close=_first(raw if opens else []),
                    volume=_first(by_field["volume"]),
                    turnover=_first(by_field["turnover"]),
                    traded_at=_first(prices),
                    range=_range_of(kind, by_field),
                )
            )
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


def _range_of(kind: str | None, by_field: dict[str | None, list[int]]) -> RangeColumns | None:
    """The high and the low that go with a close of that kind."""
    if kind == "adjusted" and by_field["adjusted high"] and by_field["adjusted low"]:
        return RangeColumns(by_field["adjusted high"][0], by_field["adjusted low"][0])
    if kind not in CLOSES or not (by_field["high"] and by_field["low"]):
        return None
    # Without an unadjusted close they are taken as they stand, and checked against the adjusted one.
    raw = [at for other in CLOSES[1:] for at in by_field[other]] if kind == "adjusted" else []
    return RangeColumns(by_field["high"][0], by_field["low"][0], _first(raw))


def _first(columns: list[int]) -> int | None:
    return columns[0] if columns else None


def _in_place_of_close(table: Table, unknown: list[int], numbers: NumberReader) -> list[int]:
    """The column to read where the close is empty."""
    full = [at for at in unknown if _has_values(at, numbers)]
    if len(full) > 1:
        raise InputError(
            f"{table.origin.name}: the closing prices are empty. Name the column to use, such as "
            f"{option('column', table.labels(full[0])[-1])}."
        )
    if full:
        table.warnings.append(
            f"{table.origin.name}: the closing prices are empty, so {table.called(full[0])} is read in their "
            f"place. If that is right, name it in {option('column')}."
        )
    return full


def _doubt_unadjusted(table: Table, layout: Layout) -> None:
    """Warn if a column whose label is not understood may be the adjusted close."""
    likely = [label for label in layout.ignored if _MAYBE_ADJUSTED.search(plain(label))]
    if likely and (raw := [pick.label for pick in layout.picks if field_of(pick.label) != "adjusted"]):
        table.warnings.append(
            f"{table.origin.name}: prices are taken from {raw[0]}. If {likely[0]} holds the adjusted ones, "
            f"name it in {option('column')}."
        )


def _wide(
    table: Table,
    columns: list[int],
    known: dict[int, Heading],
    numbers: NumberReader,
    evidence: Evidence,
    wanted: Wanted,
) -> Layout:
    layout, options = Layout([]), numbers.options
    amounts = {at for at in evidence.values if numbers.read(at).abbreviated}
    # Amounts like 5.63K are volumes, unless the table has nothing else.
    amounts = amounts if 2 * len(amounts) <= len(columns) else set()
    for at in columns:
        name = known[at].symbol if at in known else None
        if name is None and not options.column:
            if not np.isnan(numbers.read(at).values).all():
                table.warnings.append(
                    f"{table.origin.name}: column {at + 1} has numbers and no name, and is left out. Name it."
                )
        elif name is None or len(columns) == 1 or options.wide or name in wanted.names:
            layout.picks.append(Pick(name, at))
        elif at in amounts or is_aside(table, at, name, numbers):
            layout.ignored.append(name)
        elif (other := evidence.change_of(at)) is not None:
            layout.ignored.append(f"{name} (the change of {table.called(other)})")
        else:
            layout.picks.append(Pick(name, at))
    return layout


def _warn_of_numbers_in(table: Table, texts: list[int], numbers: NumberReader) -> None:
    for at in texts:
        read = numbers.read(at)
        if np.isfinite(read.values).sum() > 1 and read.bad.any():
            table.warnings.append(f"{numbers.complaint(at, int(read.bad.argmax()))} The column is left out.")


def _with_sides(table: Table, pick: Pick, others: list[int], known: dict[int, Heading]) -> Pick:
    """A table's only series owns its volumes, even those that are written as text."""
    if field_of(pick.label) not in (None, *CLOSES[1:]) or pick.raw_close is not None:
        return pick
    if len({heading.symbol for heading in known.values() if heading.label}) > 1:
        return pick
    found = {field_of(table.header[-1][at]): at for at in reversed(others) if at != pick.close}
    sides = {kind: found.get(kind) for kind in ("volume", "turnover")}
    lacking: dict[str, Any] = {kind: at for kind, at in sides.items() if getattr(pick, kind) is None}
    return dataclasses.replace(
        pick, traded_at=pick.close if pick.traded_at is None else pick.traded_at, **lacking
    )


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
