"""A book's risk in the terminal."""

from backtester.evaluation.book.result import BookRisk
from backtester.report.phrases import amount
from backtester.report.risk_tables import RiskTables
from backtester.report.terminal import _print_wrapped
from backtester.report.text import print_table

MOST_POSITIONS = 25


def print_risk(book: BookRisk) -> None:
    tables = RiskTables(book)
    _print_wrapped(f"{book.name}: {tables.heading()}")
    _print_wrapped(tables.model())
    print()
    for question, headline, details in tables.answers():
        _print_wrapped(question)
        _print_wrapped(headline, "  ", "  ")
        for detail in details:
            _print_wrapped(detail, "  - ", "    ")
        print()
    for sheet in tables.risk(), tables.contributions(MOST_POSITIONS), tables.stress():
        if sheet.rows:
            rows = [[cell if isinstance(cell, str) else amount(*cell) for cell in row] for row in sheet.rows]
            print_table(sheet.title, sheet.header, rows, labels=sheet.labels)
        if sheet.note:
            _print_wrapped(sheet.note)
            print()
    if book.stress.empty:
        _print_wrapped("The data reaches none of the usual crises. Name a period with --stress FROM:TO.")
