"""What a report is made of. A block says what is to be shown, and a renderer decides how.

All text is plain: renderers escape it. Blocks may come from generators, and then each is drawn and dropped
before the next is made.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from backtester.report.charts import Chart
from backtester.report.phrases import amount, level, p_value

Tone = Literal["", "good", "warn", "bad"]


class Cell(NamedTuple):
    text: str
    order: float | None = None
    """The number that it sorts by. NaN sorts last, and None by the text."""
    tone: Tone = ""
    opens: bool = False
    """Whether its text is an option of the report's `Choice`, to which it then leads."""


def number(value: float | None, form: str) -> Cell:
    """A figure in a format such as ".2%", or a dash if there is none."""
    value = math.nan if value is None else float(value)
    # A count is a float by now, as it may be missing.
    return Cell(amount(value, form[:-1] + ".0f" if form.endswith("d") else form), value)


def chance(p: float | None) -> Cell:
    return Cell(p_value(p), math.nan if p is None else float(p))


def percent(share: float) -> Cell:
    """A setting such as a confidence, with just the digits that it has."""
    return Cell(level(share), share)


@dataclass(frozen=True)
class Column:
    heading: str
    """A newline is where the terminal breaks it."""
    value: str | int | Callable[[Any], Any]
    """A row's key or place, or a function of the row. It may give a finished `Cell`."""
    form: str | Callable[[Any], Cell] = ""
    """A number's format, or a function such as `chance`. Without one, the value is text."""
    label: bool = False
    """Whether it holds words, which are set to the left and may wrap."""
    wide: bool = False
    """Whether they are whole sentences."""
    shown: bool = True
    short: str = ""
    """The heading in the terminal, if the usual one is too long there."""
    spare: int = 0
    """The terminal drops columns 1, 2 and so on, until the first column has room. It never drops 0."""

    def cell(self, row: Any) -> Cell:
        value = self.value(row) if callable(self.value) else row[self.value]
        if isinstance(value, Cell):
            return value
        if callable(self.form):
            return self.form(value)
        return number(value, self.form) if self.form else Cell(value)


@dataclass(frozen=True)
class Table:
    """Without rows, nothing of it is drawn."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Any]
    note: str = ""
    guide: str = ""
    """How to read it. The terminal has no room for this."""
    keys: int = 1
    """How many of the first columns say which row it is. They stay in view while the rest scroll."""

    @property
    def shown(self) -> list[Column]:
        return [column for column in self.columns if column.shown]

    def cells(self) -> list[list[Cell]]:
        columns = self.shown
        return [[column.cell(row) for column in columns] for row in self.rows]


@dataclass(frozen=True)
class Figures:
    """A few figures of one thing, by their names."""

    title: str
    figures: Mapping[str, str]


@dataclass(frozen=True)
class Passage:
    """Sentences that belong together, each on its own line."""

    lines: Sequence[str]
    itemised: bool = False


@dataclass(frozen=True)
class Answer:
    """A question, its answer in a sentence, and the reasons."""

    question: str
    headline: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Notices:
    """Warnings that the reader must not miss."""

    lines: Sequence[str]


@dataclass(frozen=True)
class Listing:
    """Preformatted text."""

    title: str
    text: str


@dataclass(frozen=True)
class Choice:
    """The same kind of blocks for each of several options. A page shows one at a time, and has one menu."""

    label: str
    panels: Mapping[str, Iterable["Block"]]
    first: str | None = None
    """The option that a page opens with, if not the first."""


Block = str | Passage | Answer | Notices | Figures | Table | Chart | Listing | Choice
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    """Without blocks, it is left out."""

    title: str
    blocks: Iterable[Block]


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]
    opening: Sequence[str] | None = None
    """The terminal's first lines, if they are not the title and the subtitle."""
