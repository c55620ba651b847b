"""What every section of a book's report starts from."""

import math

from backtester.evaluation.book.result import BookRisk
from backtester.report.phrases import amount, count, listed


class Shown:
    def __init__(self, book: BookRisk, *, brief: bool) -> None:
        self.book = book
        self.brief = brief
        """Whether the report is for the terminal."""
        self.first = book.risk.iloc[0]
        """The risk at the first confidence and horizon, which the answers and the contributions are about."""
        self.positions = book.positions.sort_values("es_contribution", ascending=False, kind="stable")
        gross = book.positions["value"].abs().sum()
        self.money_form = ",.0f" if gross >= 1e4 else ",.2f" if gross >= 100 else ",.4f"

    def heading(self) -> str:
        book = self.book
        values = book.positions["value"]
        parts = {"long": values[values > 0].sum(), "short": -values[values < 0].sum(), "cash": book.cash}
        made_of = listed([f"{self.money(part)} {name}" for name, part in parts.items() if abs(part) > 1e-9])
        return f"{count(len(values), 'position')} on {book.date}, worth {self.money(book.wealth)}: {made_of}."

    def bars(self, horizon: float) -> str:
        return count(int(horizon), self.book.bar)

    def money(self, value: float) -> str:
        return amount(value, self.money_form)

    def share(self, value: float) -> float:
        """Of wealth. NaN for a book without a net worth."""
        return math.nan if math.isnan(self.first["var"]) else value / self.book.wealth
