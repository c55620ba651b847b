"""A book's risk in the terminal."""

from backtester.evaluation.book.result import BookRisk
from backtester.report.phrases import amount
from backtester.report.risk_tables import RiskTables
from backtester.report.text import print_paragraph, print_table

MOST_POSITIONS = 25


def print_risk(book: BookRisk) -> None:
    tables = RiskTables(book)
    print_paragraph(f"{book.name}: {tables.heading()}")
    print_paragraph(tables.model())
    print()
    for question, headline, details in tables.answers():
        print_paragraph(question)
        print_paragraph(headline, "  ", "  ")
        for detail in details:
            print_paragraph(detail, "  - ", "    ")
        print()
    for sheet in tables.risk(), tables.contributions(MOST_POSITIONS), tables.stress():
        if sheet.rows:
            rows = [[cell if isinstance(cell, str) else amount(*cell) for cell in row] for row in sheet.rows]
            print_table(sheet.title, sheet.header, rows, labels=sheet.labels)
        if sheet.note:
            print_paragraph(sheet.note)
            print()
    if book.stress.empty:
        print_paragraph("The data reaches none of the usual crises. Name a period with --stress FROM:TO.")
