"""Draws a report as plain text on standard output. A user's text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from backtester.report.blocks import (
    Answer,
    Block,
    Choice,
    Column,
    Figures,
    Listing,
    Notices,
    Passage,
    Report,
    Table,
)
from backtester.report.text import WIDTH, printable

GAP = "  "
# A column of text is not squeezed below this.
NARROWEST = 10
# Names up to this long stay on one line, at the price of the columns that a table can spare.
LONGEST_NAME = 40


def print_report(report: Report) -> None:
    opening = (report.title, report.subtitle) if report.opening is None else report.opening
    _print_block(Passage([line for line in opening if line]))
    for section in report.sections:
        print_blocks(section.blocks)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        _print_block(block)


def _print_block(block: Block) -> None:
    """Charts and empty blocks are passed over."""
    match block:
        case str():
            _print_paragraph(block)
        case Passage(lines, itemised) if lines:
            for line in lines:
                _print_paragraph(line, indent="  " if itemised else "")
            print()
        case Answer(question, headline, details):
            _print_paragraph(question)
            _print_paragraph(headline, "  ", "  ")
            for detail in details:
                _print_paragraph(detail, "  - ", "    ")
            print()
        case Notices(lines) if lines:
            for line in lines:
                _print_paragraph(line, "Note: ", " " * 6)
            print()
        case Figures(title, figures):
            _print_paragraph(f"{title}: " + ", ".join(f"{name} {text}" for name, text in figures.items()))
        case Table() if block.rows:
            _print_table(block)
            _print_block(Passage([block.note] if block.note else []))
        case Listing(title, text):
            print(printable(title), printable(text), sep="\n", end="\n\n")
        case Choice():
            for panel in block.panels.values():
                print_blocks(panel)


def _print_paragraph(text: str, first: str = "", indent: str = "") -> None:
    print(first + f"\n{indent}".join(_wrapped(printable(text), WIDTH - len(indent))))


def _print_table(table: Table) -> None:
    """Words may wrap, and figures are never cut."""
    console = Console(highlight=False)
    room = console.width if console.is_terminal else WIDTH
    texts = [
        [printable(column.short or column.heading), *(printable(cell.text) for cell in cells)]
        for column, cells in zip(table.shown, zip(*table.cells(), strict=True), strict=True)
    ]
    kept = _kept(table.shown, texts)
    columns = [table.shown[place] for place in kept]
    texts = [texts[place] for place in kept]
    widths = _widths(columns, texts, room)
    with console.capture() as title:
        for line in _wrapped(printable(table.title), room) if table.title else ():
            console.print(Text(line, style="bold"), soft_wrap=True)
    header, *rows = zip(*texts, strict=True)
    lines = _row_lines(header, columns, widths, at_foot=True)
    lines.append(GAP.join("-" * width for width in widths))
    lines += [line for row in rows for line in _row_lines(row, columns, widths)]
    print(title.get() + "\n".join(lines), end="\n\n")


def _width(texts: Iterable[str]) -> int:
    return max(cell_len(line) for text in texts for line in text.split("\n"))


def _kept(columns: Sequence[Column], texts: Sequence[Sequence[str]]) -> list[int]:
    """The places of the columns that are left once the first has room."""
    needs = {place: len(GAP) + _width(own) for place, own in enumerate(texts)}
    needs[0] = min(_width(texts[0]), LONGEST_NAME)
    for _, place in sorted((column.spare, place) for place, column in enumerate(columns) if column.spare):
        if sum(needs.values()) > WIDTH:
            del needs[place]
    return list(needs)


def _widths(columns: Sequence[Column], texts: Sequence[Sequence[str]], room: int) -> list[int]:
    """The widest column of words gives way first, but no word of a heading is broken."""
    widths = [_width(own) for own in texts]
    least = {
        place: max([NARROWEST, *map(cell_len, texts[place][0].split())])
        for place, column in enumerate(columns)
        if column.label
    }
    for _ in range(sum(widths) + len(GAP) * (len(widths) - 1) - room):
        if loose := [place for place in least if widths[place] > least[place]]:
            widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _row_lines(
    row: Sequence[str], columns: Sequence[Column], widths: Sequence[int], *, at_foot: bool = False
) -> list[str]:
    cells = [
        [part for line in text.split("\n") for part in _wrapped(line, width)]
        for text, width in zip(row, widths, strict=True)
    ]
    height = max(map(len, cells))
    filled = []
    for lines, column, width in zip(cells, columns, widths, strict=True):
        blank = [""] * (height - len(lines))
        padded = (
            (line, " " * (width - cell_len(line))) for line in (blank + lines if at_foot else lines + blank)
        )
        filled.append([line + pad if column.label else pad + line for line, pad in padded])
    return [GAP.join(line).rstrip() for line in zip(*filled, strict=True)]


def _wrapped(text: str, room: int) -> list[str]:
    """By width on the screen, where a Japanese letter takes two columns."""
    lines = [""]
    for word in (part for whole in text.split() for part in chop_cells(whole, room)):
        if lines[-1] and cell_len(f"{lines[-1]} {word}") > room:
            lines.append("")
        lines[-1] += f" {word}" if lines[-1] else word
    return lines
