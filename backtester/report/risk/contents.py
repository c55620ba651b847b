"""The sections of a book's report, in their order."""

from backtester.evaluation.book.result import BookRisk
from backtester.report.blocks import Report, Section
from backtester.report.risk.book import Shown
from backtester.report.risk.losses import losses, model_line
from backtester.report.risk.positions import contributions, what_was_read
from backtester.report.risk.record import record
from backtester.report.risk.stress import stress

SECTIONS = {
    "The risk": losses,
    "Positions": contributions,
    "Stress tests": stress,
    "The model's record": record,
    "What was read": what_was_read,
}


def risk_report(book: BookRisk, *, brief: bool = False) -> Report:
    """`brief` is for the terminal."""
    shown = Shown(book, brief=brief)
    sections = [Section(title, blocks(shown)) for title, blocks in SECTIONS.items()]
    opening = [f"{book.name}: {shown.heading()}", model_line(book)]
    return Report(f"The risk of {book.name}", shown.heading(), sections, opening)
