"""Read a positions file, and add up its accounts."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from backtester.ground.errors import InputError
from backtester.ground.wording import counted, some
from data_feeds.data_settings import is_pandas
from data_feeds.files.grid import shown
from data_feeds.files.numbers import is_number
from data_feeds.files.options import ReadOptions
from data_feeds.positions import words
from data_feeds.positions.figures import Figures
from data_feeds.positions.holdings import Holding, Positions
from data_feeds.positions.lines import Line, read_lines
from data_feeds.positions.sections import Parts, Section, take_apart
from data_feeds.positions.sheets import Sheet, sheet_of_object, sheets_in_file


def read_positions(source: Any, *, kind: str | None = None, **options: Any) -> Positions:
    """Read holdings and cash from a broker's export, a typed sheet or a Python object.

    Parameters
    ----------
    source
        The path of a text, workbook or Parquet file, or a dict, Series or DataFrame. A table has a column of
        assets and one of units, value or weight, under these names or a broker's.
    kind
        "units", "value" or "weight": what a plain dict or Series holds. By default the Series' name says,
        and fractions that add up to 1 are weights.
    **options
        `sheet`, `encoding`, `separator` and `decimal`, as for a file of prices.

    Examples
    --------
    >>> positions = read_positions({"units": {"AAPL": 40, "XOM": -10, "cash": 500}})
    >>> [(holding.asset, holding.units) for holding in positions.holdings], positions.cash
    ([('AAPL', 40.0), ('XOM', -10.0)], 500.0)
    """
    if kind not in (None, *words.AMOUNTS):
        raise InputError(f'kind = {kind!r} should be "units", "value" or "weight".')
    settings = ReadOptions(**options)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        name, sheets = path.name, list(sheets_in_file(path, settings))
    elif isinstance(source, Mapping) or is_pandas(source):
        name = f"the {type(source).__name__} of positions"
        sheets = [sheet_of_object(source, name, kind)]
    else:
        raise InputError(f"positions cannot be a {type(source).__name__}. Give a path, dict or DataFrame.")
    found = [(sheet, take_apart(sheet)) for sheet in sheets]
    tables = [(sheet, parts) for sheet, parts in found if parts.sections]
    if not tables:
        raise _no_table(name, any(parts.trades for _, parts in found))
    if len(tables) > 1 and settings.sheet != "*":
        raise InputError(
            f"{name} has positions in several places ({some([sheet.origin.name for sheet, _ in tables])}), "
            "which may repeat each other. Keep one, or copy them onto one sheet to add them up."
        )
    reading = _Reading(name)
    for sheet, parts in found:
        if parts.sections:
            reading.add(sheet, parts, settings)
        else:
            reading.passed.append(sheet.origin.name)
    return reading.positions()


def _no_table(name: str, trades: bool) -> InputError:
    if trades:
        return InputError(f"{name} lists transactions, not positions. Export the account's holdings instead.")
    return InputError(
        f"{name} has no table of positions. Head one column asset, and another units, value or weight."
    )


@dataclass
class _Reading:
    """The lines of a file's sheets, and what is to be said about them."""

    name: str
    lines: list[Line] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sheet: Sheet, parts: Parts, options: ReadOptions) -> None:
        labels = [label for section in parts.sections for label in section.header.filled]
        figures = Figures(sheet, options, any(found[2] for found in map(words.role_of, labels) if found))
        lines = []
        for section in parts.sections:
            lines += (read := read_lines(section, figures))
            self._settle_amounts(section, [line for line in read if line.what in ("holding", "cash")])
        has_cash = any(line.what == "cash" for line in lines)
        stated: set[tuple[float | None, str]] = set()
        for row in parts.outside:
            places = [at for at, cell in enumerate(row.cells) if is_number(cell)]
            label = row.filled[0]
            if words.is_cash(label) and len(places) == 1 and not has_cash:
                cash = (figures.number(row, places[0]), words.currency_in(" ".join(row.filled)))
                if any(currency == cash[1] and amount != cash[0] for amount, currency in stated):
                    raise InputError(f"{sheet.at(row)} gives a second amount of cash. Keep the right one.")
                what: Any = "total" if cash in stated else "cash"
                lines.append(Line(row, what, Holding(label, value=cash[0], currency=cash[1]), sheet.at(row)))
                stated.add(cash)
            else:
                lines.append(Line(row, "text", Holding(label), sheet.at(row)))
        first = parts.sections[0].header.line
        for line in lines:
            if line.doubt:
                self.warnings.append(line.doubt)
            elif line.what == "text" and line.row.line > first and any(map(is_number, line.row.filled)):
                self.warnings.append(
                    f"{line.at} has figures and was not read: {shown(' '.join(line.row.filled))}. "
                    "If it is a holding, move it into the table."
                )
        self.lines += sorted(lines, key=lambda line: line.row.line)
        self.passed += parts.others

    def _settle_amounts(self, section: Section, lines: list[Line]) -> None:
        """Keep weights only where there is nothing better, and as fractions."""
        holdings = [line for line in lines if line.what == "holding"]
        in_weights = bool(holdings) and all(_money(line.holding) is None for line in holdings)
        roles = ["weight"] if in_weights else ["units", "value"]
        self.labels += [section.header.cell(at) for at in section.names[:1]] + list(map(section.label, roles))
        scale = _weight_scale(section, lines) if in_weights else 1.0
        for line in lines:
            weight = line.holding.weight
            if (weight if in_weights else _money(line.holding)) is None:
                raise InputError(f"{line.at}: weights and amounts are mixed. Give every row the same way.")
            if in_weights and weight is not None:
                weight /= 100 if "%" in section.cell(line.row, "weight") else scale
                line.holding = dataclasses.replace(line.holding, value=None, weight=weight)
            else:
                line.holding = dataclasses.replace(line.holding, weight=None)

    def _of(self, what: str) -> list[Line]:
        return [line for line in self.lines if line.what == what]

    def positions(self) -> Positions:
        held, cash = self._of("holding"), self._of("cash")
        if not held and not cash:
            raise InputError(f"{self.name} has a header and no positions. Check that it is the right file.")
        if len({line.holding.weight is None for line in held + cash}) > 1:
            raise InputError(f"{self.name} mixes weights and amounts. Give every row the same way.")
        in_money = [line.holding for line in held + cash if line.holding.units is None and line.holding.value]
        if len(several := words.currencies([holding.currency for holding in in_money])) > 1:
            raise InputError(
                f"{self.name} has money in {' and '.join(several)}, which cannot be added up. Convert it to "
                f"the currency of the prices, in a column headed like 'value in {several[0]}'."
            )
        groups: dict[str, list[Line]] = {}
        for line in held:
            groups.setdefault(line.holding.asset.casefold(), []).append(line)
        holdings = tuple(map(_summed, groups.values()))
        amount = _sum(_money(line.holding, line.holding.weight) for line in cash)
        self._check_totals()
        notes = self._notes(holdings, amount, [group for group in groups.values() if len(group) > 1])
        return Positions(self.name, holdings, amount, "".join(several), notes, tuple(self.warnings))

    def _notes(
        self, holdings: tuple[Holding, ...], cash: float | None, repeated: list[list[Line]]
    ) -> tuple[str, ...]:
        labels = ", ".join(shown(label) for label in dict.fromkeys(self.labels) if label)
        notes = [f"{self.name}: {counted(len(holdings), 'holding')}, from the columns {labels}"]
        if cash is None:
            notes.append("no cash is listed")
        else:
            names = dict.fromkeys(shown(line.holding.asset) for line in self._of("cash"))
            in_weights = any(holding.weight is not None for holding in holdings)
            notes.append(f"cash of {cash:{'.2%' if in_weights else ',.2f'}}, from {some(list(names))}")
        if repeated:
            sums = [f"{group[0].holding.asset} ({len(group)} rows)" for group in repeated]
            notes.append(f"added up: {some(sums)}")
        skipped = [line for line in self.lines if line.what in ("total", "text")]
        texts = [shown(line.holding.asset or line.row.filled[0]) for line in skipped] + self.passed
        if texts:
            notes.append(f"passed over: {some(list(dict.fromkeys(texts)), 12)}")
        return tuple(notes)

    def _check_totals(self) -> None:
        """A stated total should be the sum of the rows just above or below it, with or without the cash."""
        rows = [line for line in self.lines if line.what in ("holding", "cash", "total")]
        if any(line.holding.value is None for line in rows if line.what != "total"):
            return
        running = [
            np.cumsum([0, *((row.holding.value or 0) * (row.what in kinds) for row in rows)])
            for kinds in (("holding",), ("holding", "cash"))
        ]
        for place, line in enumerate(rows):
            if line.what != "total" or not (stated := line.holding.value):
                continue
            miss = min(np.abs(np.abs(sums - sums[place]) - abs(stated)).min() for sums in running)
            if miss > 1 + 1e-4 * abs(stated):
                self.warnings.append(
                    f"{line.at}: {shown(line.holding.asset)} is {stated:,.2f}, which the rows next to it do "
                    "not add up to. Check that no row is missing, and that this one is a total."
                )


def _money(holding: Holding, otherwise: float | None = None) -> float | None:
    return next((amount for amount in (holding.units, holding.value) if amount is not None), otherwise)


def _sum(amounts: Iterable[float | None]) -> float | None:
    """None unless every amount is known."""
    listed = list(amounts)
    return math.fsum(amount or 0 for amount in listed) if listed and None not in listed else None


def _summed(lines: list[Line]) -> Holding:
    parts = [line.holding for line in lines]
    units, value, weight = (_sum(getattr(part, role) for part in parts) for role in words.AMOUNTS)
    if len(several := words.currencies([part.quoted_in for part in parts])) > 1:
        raise InputError(
            f"{lines[-1].at}: {parts[0].asset} is listed in {' and '.join(several)}. Give each listing the "
            "name that it has in the data."
        )
    if units is None and value is None and weight is None:
        raise InputError(
            f"{lines[-1].at}: {parts[0].asset} has units on one row and a value on another. Give both alike."
        )
    return dataclasses.replace(parts[0], units=units, value=value, weight=weight)


def _weight_scale(section: Section, lines: list[Line]) -> float:
    """100 if the weights without a percent sign are percentages, and 1 if they are fractions."""
    bare = [line.holding.weight or 0 for line in lines if "%" not in section.cell(line.row, "weight")]
    gross, label = sum(map(abs, bare)), section.label("weight").lower()
    in_percent = any(mark in label for mark in ("%", "percent", "pct"))
    if not gross or gross > 10 or (in_percent and gross > 3):
        return 100
    # A spreadsheet stores 60% as 0.6, whatever the label says.
    if len(bare) == len(lines) and gross <= 10 and abs(sum(bare) - 1) < 0.005:
        return 1
    if len(bare) == len(lines) and gross <= 3 and not in_percent:
        return 1
    raise InputError(
        f"{section.sheet.at(section.header)}: the weights may be fractions or percentages. Write each with a "
        "percent sign."
    )
