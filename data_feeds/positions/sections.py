"""Find the tables of positions among a sheet's titles, footers and other tables."""

import re
from collections import Counter
from dataclasses import dataclass, field

from backtester.ground.errors import InputError
from data_feeds.files.grid import shown
from data_feeds.files.numbers import is_missing, is_number
from data_feeds.positions import words
from data_feeds.positions.sheets import Row, Sheet

_TAGS = {"Header", "Data"}
_TRADE = re.compile(r"(?:market |limit |you )?(?:buy|sell|bought|sold)\b|dividend|deposit", re.I)


@dataclass
class Section:
    """A header and the rows under it."""

    sheet: Sheet
    header: Row
    rows: list[Row] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    """Where each role's column is."""
    names: list[int] = field(default_factory=list)
    """Every column that names the asset, the best first."""

    def cell(self, row: Row, role: str) -> str:
        cell = row.cell(self.columns.get(role))
        return "" if is_missing(cell) else cell

    def label(self, role: str) -> str:
        return self.header.cell(self.columns.get(role))


@dataclass
class Parts:
    """A sheet, taken apart."""

    sections: list[Section] = field(default_factory=list)
    outside: list[Row] = field(default_factory=list)
    """Titles, and the rows of tables that are not understood."""
    others: list[str] = field(default_factory=list)
    """What the tables of other things are called."""
    trades: bool = False


def take_apart(sheet: Sheet) -> Parts:
    rows = [row for row in sheet.rows if row.filled]
    parts = Parts()
    tagged = [row for row in rows if not _TAGS.isdisjoint(row.cells)]
    if len(tagged) > len(rows) / 2 and any("Header" in row.cells for row in tagged):
        if moved := [row for row in tagged if row.cell(1) not in _TAGS]:
            raise InputError(f"{sheet.at(moved[0])}: this statement's columns were moved. Export it again.")
        rows = _untagged(rows, parts)
    found: list[Section] = []
    current = None
    for before, row in zip([None, *rows], rows, strict=False):
        if row.is_header:
            found.append(current := Section(sheet, row))
        elif current and not (before and row.line > before.line + 1 and _is_other_header(row, current)):
            current.rows.append(row)
        else:
            current = None
            parts.outside.append(row)
    for section in found:
        _assign_columns(section)
        if _lists_trades(section):
            parts.trades = True
            parts.others.append(f"the transactions from {sheet.origin.unit} {section.header.line}")
        else:
            _settle_amount(section)
            parts.sections.append(section)
    return parts


def _is_other_header(row: Row, section: Section) -> bool:
    cells = row.filled
    if len(cells) < 2 or any(is_number(cell) or is_missing(cell) or len(cell) > 40 for cell in cells):
        return False
    return sum(bool(words.role_of(cell)) for cell in cells) > 1 or len(cells) > len(section.header.filled)


def _untagged(rows: list[Row], parts: Parts) -> list[Row]:
    """The positions in a statement whose every line starts with its table's title and Header or Data.

    Interactive Brokers writes these. The cash is in another table, and goes to `parts.outside`.
    """
    titles = list(dict.fromkeys(row.cell(0) for row in rows))
    with_assets = [row.cell(0) for row in rows if row.cell(1) == "Header" and row.is_header]
    held = [title for title in with_assets if re.search("posi[tcz]|holding", title, re.I)]
    chosen = min(held, key=lambda title: "open" not in title.lower(), default=None)
    parts.others += [title for title in titles if title != chosen]
    ending: list[Row] = []
    in_summary: list[Row] = []
    total = None
    for row in rows:
        if row.cell(1) == "Header":
            total = next(
                (at for at, cell in enumerate(row.cells) if cell in ("Total", "Current Total")), None
            )
        elif total is not None and row.cell(2) == "Ending Cash":
            ending.append(Row(row.line, [f"Ending Cash ({row.cell(3)})", row.cell(total)], []))
        elif total is not None and row.cell(2) == "Cash":
            in_summary.append(Row(row.line, ["Cash", row.cell(total)], []))
    in_base = [Row(row.line, ["Ending Cash", row.cell(1)], []) for row in ending if "Base" in row.cell(0)]
    parts.outside += in_base or in_summary or ending
    return [
        Row(row.line, row.cells[2:], row.stored[2:])
        for row in rows
        if row.cell(0) == chosen and row.cell(1) in ("Header", "Data")
    ]


def _holds_numbers(section: Section, column: int) -> bool:
    votes = Counter(is_number(cell) for row in section.rows if not is_missing(cell := row.cell(column)))
    return votes[True] > 0 and votes[True] >= votes[False]


def _assign_columns(section: Section) -> None:
    ranked: dict[str, list[tuple[float, int]]] = {}
    for at, label in enumerate(section.header.cells):
        if not (found := words.role_of(label)):
            continue
        role, rank = found[0], float(found[1])
        if role in ("position", "equity"):
            numeric = {"position": "amount", "equity": "value"}[role]
            role, rank = numeric if _holds_numbers(section, at) else "description", 1000
        if role == "value" and words.currency_in(label):
            rank -= 0.5
        if any(not is_missing(row.cell(at)) for row in section.rows):
            ranked.setdefault(role, []).append((rank, at))
    for role, found_at in ranked.items():
        (rank, at), *rest = sorted(found_at)
        section.columns[role] = at
        rival = rest[0][1] if rest and rest[0][0] == rank and role in words.AMOUNTS else at
        decides = role == next((each for each in words.AMOUNTS if each in ranked), None)
        if decides and any(row.cell(at) != row.cell(rival) for row in section.rows):
            raise InputError(
                f"{section.sheet.at(section.header)}: columns {at + 1} and {rival + 1} both give the {role}, "
                "and they differ. Delete one."
            )
    section.names = [at for role in words.NAMES for _, at in sorted(ranked.get(role, []))]
    if not section.names and not section.header.cell(0):
        section.names = [0]
    if "value" not in section.columns and "local" in section.columns:
        section.columns["value"] = section.columns["local"]


def _lists_trades(section: Section) -> bool:
    roles = ["action", "type", "side"] if "date" in section.columns else ["action"]
    if any(_TRADE.match(section.cell(row, role)) for row in section.rows for role in roles):
        return True
    marks = sum((words.role_of(label) or "-")[0] == "trade" for label in section.header.cells)
    # A list of open lots may give each one's trade date, and it also says what each is worth.
    return marks > ("value" in section.columns)


def _settle_amount(section: Section) -> None:
    """To some brokers an amount is a number of shares, and to others it is money."""
    columns = section.columns
    if "amount" not in columns:
        return
    cells = [section.label("amount"), *(section.cell(row, "amount") for row in section.rows)]
    if "units" in columns or any(map(words.currency_in, cells)):
        columns.setdefault("value", columns["amount"])
    elif any("%" in cell for cell in cells):
        columns.setdefault("weight", columns["amount"])
    elif "value" in columns or ("price" in columns and cells[0].lower().startswith("pos")):
        columns["units"] = columns["amount"]
    else:
        raise InputError(
            f"{section.sheet.at(section.header)}: {shown(cells[0])} may be a number of shares or money. "
            "Head the column units, value or weight."
        )
