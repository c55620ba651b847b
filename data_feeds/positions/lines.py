"""Tell what each row of a table is: a holding, cash, a total or mere text."""

import dataclasses
import itertools
import re
from dataclasses import dataclass
from typing import Literal

from backtester.ground.errors import InputError
from data_feeds.files.grid import shown
from data_feeds.files.numbers import is_missing, is_number
from data_feeds.positions import words
from data_feeds.positions.figures import Figures
from data_feeds.positions.holdings import Holding
from data_feeds.positions.sections import Section
from data_feeds.positions.sheets import Row

_SIDES = dict.fromkeys(["long", "l", "buy", "b", "bought"], 1) | dict.fromkeys(
    ["short", "s", "sell", "sold"], -1
)
_LONGEST_GROUP = 1000
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,5}(?:[./-][A-Z]{1,3})?")


@dataclass
class Line:
    """One row, read. The weight of its holding is still as the file writes it."""

    row: Row
    what: Literal["holding", "cash", "total", "lot", "text"]
    holding: Holding
    at: str
    doubt: str = ""
    """A warning, if the row may be something else."""


def read_lines(section: Section, figures: Figures) -> list[Line]:
    lines = [_line(section, row, figures) for row in section.rows]
    if any(line.what == "holding" for line in lines):
        lines = [line for line in lines if line.what != "lot"]
    for line in lines:
        line.what = "holding" if line.what == "lot" else line.what
    _find_subtotals(lines)
    for before, line in itertools.pairwise(lines):
        name, adjoins = line.holding.asset, line.row.line == before.row.line + 1
        usual = words.is_heading(name) or words.is_cash(name) or words.mentions_total(name)
        if line.what == "text" and before.what == "holding" and adjoins and not usual and 0 < len(name) <= 40:
            line.doubt = (
                f"{line.at}: {shown(name)} has no amount and is passed over. If it is held, give one."
            )
    for line in lines:
        if line.what == "holding" and not line.holding.asset:
            raise InputError(f"{line.at} has an amount and no asset. Name the asset, or delete the row.")
    _refuse_several_days(section, [line for line in lines if line.what == "holding"])
    return lines


def _line(section: Section, row: Row, figures: Figures) -> Line:
    at = section.sheet.at(row)
    # NA is a bank's ticker.
    names = [cell for column in section.names if not is_missing(cell := row.cell(column)) or cell == "NA"]
    label = names[0] if names else next((cell for cell in row.filled if not is_number(cell)), "")
    if not any(is_number(cell) or cell[0].isdigit() for cell in row.filled if cell not in names):
        return _without_amount(section, row, label, names)
    could_be_ticker = label in ("SUM", "NAV") or (label.isupper() and len(names) > 1)
    if words.is_total(label) and not (could_be_ticker and section.cell(row, "units")):
        value = figures.number(row, section.columns.get("value"), needed=False)
        return Line(row, "total", Holding(label, value=value), at)
    holding = _holding(section, row, names, figures)
    if _is_cash(section, row, holding, [label, *names], figures):
        return Line(row, "cash", _cash(section, row, dataclasses.replace(holding, asset=label), figures), at)
    if _size(holding) is None:
        return _without_amount(section, row, label, names)
    if not names and words.mentions_total(label):
        return Line(row, "total", dataclasses.replace(holding, asset=label), at)
    return Line(row, "lot" if section.cell(row, "detail").lower() == "lot" else "holding", holding, at)


def _without_amount(section: Section, row: Row, label: str, names: list[str]) -> Line:
    at = section.sheet.at(row)
    plain_words = words.is_heading(label) or words.is_cash(label) or words.mentions_total(label)
    has_figures = any(map(is_number, row.filled)) and len(row.filled) > 2
    if names and not plain_words and (_TICKER.fullmatch(label) or words.is_isin(label) or has_figures):
        raise InputError(f"{at}: {shown(label)} has no units, value or weight. Give one, or delete the row.")
    return Line(row, "text", Holding(label), at)


def _holding(section: Section, row: Row, names: list[str], figures: Figures) -> Holding:
    at, columns = section.sheet.at(row), section.columns
    if any(map(is_number, row.cells[len(section.header.cells) :])):
        raise InputError(
            f"{at} has more cells than the header. If a number has a comma in it, put it in quotes."
        )
    amounts: dict[str, float | None] = {}
    for role in words.AMOUNTS:
        needed = all(amount is None for amount in amounts.values()) and any(map(is_number, row.filled))
        needed = needed or (not amounts and bool(names) and bool(_TICKER.fullmatch(names[0])))
        amount = figures.number(row, columns.get(role), needed)
        if role != "weight" and amount is not None:
            if "%" in section.cell(row, role):
                raise InputError(f"{at}: a percentage stands under {role}. Head the column weight.")
            amount *= words.scale_of(section.label(role))
        amounts[role] = amount
    units, value, weight = _signed(section, row, *amounts.values())
    if units is not None:
        units *= figures.number(row, columns.get("multiplier")) or 1
    symbol, description = section.cell(row, "symbol"), section.cell(row, "description")
    kind = words.kind_of(section.cell(row, "type"), symbol, description)
    names = [re.sub(r"\s+", " ", name).rstrip("* ") for name in names]
    if kind and names and re.fullmatch(r"[A-Za-z.:]+", names[0]):
        # The ticker is that of the underlying share, which this must not be added to.
        names = [f"{names[0]} {kind}" + (f" ({description})" if description else "")]
    quoted_in = words.currency_in(section.cell(row, "currency") or section.cell(row, "local"))
    currency = words.currency_in(f"{section.label('value')} {section.cell(row, 'value')}")
    if currency in ("", "$") and "base" not in section.label("value").lower():
        currency = quoted_in or currency
    first, *others = names or [""]
    return Holding(first, units, value, weight, tuple(others), kind, currency, quoted_in)


def _signed(
    section: Section, row: Row, units: float | None, value: float | None, weight: float | None
) -> list[float | None]:
    """The amounts, each negative for a short position, whichever way the file marks one."""
    at, side = section.sheet.at(row), section.cell(row, "side").lower()
    if side and side not in _SIDES:
        raise InputError(f"{at}: the side {shown(side)} is not understood. Write long or short.")
    lead = next((amount for amount in (units, value, weight) if amount is not None), 0)
    short = lead < 0 or _SIDES.get(side) == -1 or section.cell(row, "type").lower() == "short"
    # What a future or a CFD is worth is its gain so far, which may be a loss.
    is_future = words.kind_of(section.cell(row, "type"), "", "") == "future"
    if (short and _SIDES.get(side) == 1) or (not short and (value or 0) < 0 and not is_future):
        raise InputError(f"{at} is both long and short. Give a short position negative units and value.")
    return [-abs(amount) if short and amount else amount for amount in (units, value, weight)]


def _is_cash(section: Section, row: Row, holding: Holding, names: list[str], figures: Figures) -> bool:
    """CASH and USD are also tickers, but a share's price is not 1."""
    price = figures.number(row, section.columns.get("price"), needed=False)
    if holding.units and holding.value is not None:
        price = holding.value / holding.units
    at_par = price is None or abs(price - 1) < 0.005
    stated = section.cell(row, "type")
    if words.is_currency(names[0]):
        as_money = words.is_cash(stated) and not holding.other_names
        return at_par or as_money or stated.lower() in ("forex", "currency", "fx")
    if words.is_cash(names[0]):
        return at_par or not _TICKER.fullmatch(names[0]) or any(map(words.is_cash, holding.other_names))
    # Fidelity's type is Cash or Margin for every share: it says how the share was paid for.
    said = words.is_cash(stated) and stated.lower() not in ("cash", "margin")
    said = said or any(words.is_cash_fund(name) or words.is_cash(name) for name in names)
    return said and at_par and not holding.kind


def _cash(section: Section, row: Row, holding: Holding, figures: Figures) -> Holding:
    amount, currency = holding.value, holding.currency
    if amount is None:
        amount, currency = holding.units, holding.quoted_in
    if amount is None and holding.weight is None:
        places = [column for column, cell in enumerate(row.cells) if is_number(cell)]
        if len(places) != 1:
            raise InputError(f"{section.sheet.at(row)}: the cash has no amount. Put it under value or units.")
        amount = figures.number(row, places[0])
    if (amount or holding.weight or 0) > 0 and re.search(r"(?i)\b(?:loan|debit|margin)\b", holding.asset):
        raise InputError(
            f"{section.sheet.at(row)}: {shown(holding.asset)} may be money owed or money held. Name the row "
            "cash, and make it negative if it is owed."
        )
    currency = currency or words.currency_in(f"{holding.asset} {section.cell(row, 'units')}")
    return Holding(holding.asset, None, amount, holding.weight, currency=currency)


def _size(holding: Holding) -> float | None:
    return next((each for each in (holding.value, holding.units, holding.weight) if each is not None), None)


def _find_subtotals(lines: list[Line]) -> None:
    """A row that names no security, and whose amount is the sum of the rows next to it, is their total."""
    counted = [line for line in lines if line.what in ("holding", "cash")]
    for place, line in enumerate(counted):
        name, size = line.holding.asset, _size(line.holding)
        heading = words.is_heading(name) and line.holding.units is None
        if size is None or (name and not heading and not words.mentions_total(name)):
            continue
        if name and (line.holding.units is not None or line.holding.other_names):
            continue
        above, below = (
            counted[max(place - _LONGEST_GROUP, 0) : place],
            counted[place + 1 : place + _LONGEST_GROUP],
        )
        for run in above[::-1], below if heading else []:
            parts = [other.holding for other in run if other.what != "total"]
            # Stocks 50 and Bonds 50 are two holdings, though each equals the other.
            parts = list(itertools.takewhile(lambda part: not words.is_heading(part.asset), parts))
            sums = itertools.accumulate(_size(part) or 0 for part in parts)
            for count, (part, total) in enumerate(zip(parts, sums, strict=True), 1):
                # Beside rows that have units, a row without any is unlike a holding.
                sure = part.units is not None or (line.what == "cash" and words.mentions_total(name))
                telling = sure or count > 1
                if telling and abs(total - size) <= 0.006 * count * min(1, abs(size) / 100):
                    line.what = "total"
                    if name and not sure:
                        line.doubt = (
                            f"{line.at}: {shown(name)} equals the sum of the rows next to it, and is passed "
                            "over as their total. If it is held, write its ticker."
                        )


def _refuse_several_days(section: Section, lines: list[Line]) -> None:
    days: dict[str, str] = {}
    for line in lines:
        day = section.cell(line.row, "date")
        if days.setdefault(line.holding.asset, day) != day:
            raise InputError(
                f"{line.at}: {line.holding.asset} is listed on several dates. Keep one day's positions, or, "
                "if the rows are purchases to be added up, delete the column of dates."
            )
