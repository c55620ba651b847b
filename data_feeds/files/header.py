"""What the rows of a header say about each column: whose it is, and which of its figures it holds."""

import re
from collections import Counter
from dataclasses import dataclass

from data_feeds.files.grid import Table
from data_feeds.files.spellings import is_written_date
from data_feeds.files.words import CLOSES, DATES, MEASURES, NAMES, RANGE, as_name, field_of, split_label

Row = dict[int, str]

_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_SECURITY = re.compile(r"[\w./-]+( \w+){0,2} (Equity|Index|Curncy|Comdty|Govt|Corp)")


@dataclass(frozen=True)
class Heading:
    symbol: str | None
    """None where the header does not name one."""
    label: str = ""
    """Such as "Adj Close". Empty if the column is simply its symbol's series."""

    @property
    def field(self) -> str | None:
        return field_of(self.label) if self.label else None


def headings(table: Table, columns: list[int], wide: bool, chosen: bool) -> dict[int, Heading]:
    """`chosen` says that the user named the column of values, so no close needs to be recognised."""
    rows = [row for row in table.header if any(row[at] for at in columns)]
    if not rows:
        return {}
    # In capitals, these letters are all tickers.
    if not wide and {"o", "h", "l", "c"} <= {rows[-1][at] for at in columns}:
        rows[-1].update({at: _LETTERS.get(rows[-1][at], rows[-1][at]) for at in columns})
    fields = None if wide else _field_row(rows, columns, chosen)
    if fields is not None:
        others = [row for row in rows if row is not fields and not _is_fields(row, columns)]
        symbols = _symbol_row(table, others, fields, columns)
        labels = _spread(fields, symbols, columns)
        names = _spread(symbols, fields, columns) if symbols else {}
        return {at: Heading(as_name(names.get(at, "")) or None, labels[at]) for at in columns if labels[at]}
    names = max(reversed(rows), key=lambda row: _as_names(table, row, columns))
    whole = {at: Heading(as_name(names[at])) for at in columns if names[at]}
    parts = {} if wide else {at: pair for at in whole if (pair := split_label(names[at]))}
    figures = Counter(symbol for symbol, _ in set(parts.values()))
    # "AAPL.Open" and "AAPL.Close" are one series. A lone "Gold Price" is just a name.
    if any(figures[symbol] > 1 and (chosen or field_of(label) in CLOSES) for symbol, label in parts.values()):
        whole |= {at: Heading(as_name(symbol), label) for at, (symbol, label) in parts.items()}
    return whole


def _is_fields(row: Row, columns: list[int]) -> bool:
    labels = [row[at] for at in columns if row[at]]
    return 2 * sum(field_of(label) in MEASURES for label in labels) > len(labels)


def _field_row(rows: list[Row], columns: list[int], chosen: bool) -> Row | None:
    """The row that says Open, Close and so on. LOW, OPEN or NAV among other tickers does not."""
    for row in reversed(rows):
        labels = [row[at] for at in columns if row[at]]
        fields = [field for label in labels if (field := field_of(label)) in MEASURES]
        closes = set(fields) & set(CLOSES)
        if closes & {"adjusted", "close", "quote"}:
            return row
        if closes and (len(fields) == len(labels) or (len(fields) > 1 and 3 * len(fields) > len(labels))):
            return row
        if (
            len(fields) > 1
            and len(fields) == len(labels)
            and (chosen or not set(fields).isdisjoint(RANGE))
            and (len(rows) > 1 or not all(map(str.isupper, labels)))
        ):
            return row
        if len(fields) > 2 and 2 * len(fields) > len(labels):
            return row
    return None


def _lead(table: Table, row: Row) -> str:
    return row[table.date_column] if table.date_column is not None else ""


def _symbol_row(table: Table, rows: list[Row], fields: Row, columns: list[int]) -> Row | None:
    """The row that tells apart the columns with one label, unless it is only a title or units."""
    repeated = max(Counter(fields[at] for at in columns).values()) > 1
    labelled = [at for at in columns if fields[at]]
    unadjusted = sum(field_of(fields[at]) in CLOSES[1:] for at in columns)

    def merit(row: Row) -> tuple[bool, bool, bool, int]:
        names, labels = _spread(row, fields, columns), _spread(fields, row, columns)
        apart = len({(names[at], labels[at]) for at in columns}) == len(columns)
        lead = _lead(table, row)
        distance = abs(table.header.index(row) - table.header.index(fields))
        return apart, field_of(lead) in NAMES, lead.casefold() != "name", -distance

    def names_symbols(row: Row) -> bool:
        lead = _lead(table, row)
        if field_of(lead) in NAMES or repeated:
            return True
        above = table.header.index(row) < table.header.index(fields)
        # One symbol has one close, whatever it is called.
        if (
            above
            and not lead
            and unadjusted > 1
            and len({row[at] for at in labelled} - {""}) == len(labelled)
        ):
            return True
        alike = len({row[at] for at in columns if row[at]}) == 1
        # A title starts in the first column, wherever the dates are.
        return alike and not lead and not row[min(row)] and (above or len(columns) > 2)

    return max(filter(names_symbols, rows), key=merit, default=None)


def _spread(row: Row, other: Row | None, columns: list[int]) -> Row:
    """A merged cell's text for each of the columns under it."""
    spread, last = {}, ""
    for at in columns:
        last = row[at] or last
        spread[at] = row[at] or (last if other and other[at] else "")
    return spread


def _as_names(table: Table, row: Row, columns: list[int]) -> tuple[bool, ...]:
    names = [row[at] for at in columns if row[at]]
    lead, field = _lead(table, row).casefold(), field_of(_lead(table, row))
    # Rows such as "Unit, USD" and "Last update, 2021-04-12" describe a series that is named above them.
    described = (
        sum(bool(_lead(table, each)) and not field_of(_lead(table, each)) for each in table.header) > 1
    )
    return (
        2 * len(names) > len(columns),
        not all(map(is_written_date, names)),
        2 * len(set(names)) > len(names) + (len(names) > 1),
        field in NAMES and lead != "name",
        len(set(names)) == len(names),
        field in DATES and (len(names) > 1 or field_of(names[0]) not in MEASURES),
        field in NAMES,
        described and not lead,
        described and not any(" " in name for name in names),
    )


def symbol_in_titles(table: Table, beside: bool) -> str | None:
    """A title is a symbol only if it says so, looks like a terminal's, or heads one of several tables."""
    above = [*table.titles, *([cell for cell in row.values() if cell] for row in table.header[:-1])]
    for cells in reversed(above):
        key, _, name = ":".join(cells).lstrip("# ").partition(":")
        if len(cells) <= 2 and field_of(key) == "symbol" and name.strip(": "):
            return name.strip(": ")
        if len(cells) == 1 and (beside or _SECURITY.fullmatch(cells[0])):
            return cells[0]
    return None
