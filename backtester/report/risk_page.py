"""A book's risk as a page."""

import os
from collections.abc import Iterator

import numpy as np

from backtester.evaluation.book.result import BookRisk
from backtester.report.charts import ALARM, COLOURS, GREY, Figure, axis, label, line, plot, points
from backtester.report.page import Answer, Block, Cell, Chart, Notice, Section, Table, write_page
from backtester.report.phrases import amount, level
from backtester.report.risk_tables import RiskTables, Sheet

MOST_BARS = 20


def write_risk(book: BookRisk, path: str | os.PathLike[str]) -> None:
    tables = RiskTables(book)
    notices = [Notice(warning) for warning in book.warnings]
    answers = [Answer(*answer) for answer in tables.answers()]
    sections = [
        Section("The risk", [*answers, *notices, _table(tables.risk()), tables.model()]),
        Section("Positions", [_contributions(tables), _table(tables.contributions())]),
    ]
    if len(book.stress):
        sections.append(Section("Stress tests", _stress(tables)))
    if len(book.history):
        sections.append(Section("The model's record", [_record(tables)]))
    sections.append(Section("What was read", [*book.notes, _holdings(book)]))
    write_page(path, f"The risk of {book.name}", tables.heading(), sections)


def _table(sheet: Sheet) -> Table:
    rows = ([c if isinstance(c, str) else Cell(amount(*c), c[0]) for c in row] for row in sheet.rows)
    return Table(sheet.header, rows, sheet.labels, sheet.title, sheet.note)


def _bars(names: list[str], series: dict[str, np.ndarray], money: dict) -> Figure:
    """Sideways, so that every name fits. Placed by number, as plotly would read a name like 7203 as one."""
    places, texts = list(range(len(names))), list(map(label, names))
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "x": values.tolist(),
            "y": places,
            "name": name,
            "customdata": texts,
            "hovertemplate": "%{customdata}: %{x}",
            "marker": {"color": colour, "pattern": {"shape": shape, "fillmode": "overlay", "size": 5}},
        }
        for (name, values), colour, shape in zip(series.items(), COLOURS, ("", "/"), strict=False)
    ]
    names_axis = axis(tickvals=places, ticktext=texts, showgrid=False, zeroline=False, autorange="reversed")
    return plot(traces, money, names_axis, height=80 + len(names) * (14 + 10 * len(series)))


def _contributions(tables: RiskTables) -> Chart:
    every = tables.positions
    shown = every[every["var_contribution"].abs().rank(method="first", ascending=False) <= MOST_BARS]
    series = {name: shown[f"{name.lower()}_contribution"].to_numpy() for name in ("VaR", "ES")}
    note = "They add up to the book's VaR and ES. A position below zero lowers the risk."
    note += f" The largest {MOST_BARS} are drawn." * (len(shown) < len(every))
    figure = _bars(shown["asset"].tolist(), series, axis("Loss", tables.form))
    return Chart("Contributions to VaR and ES", figure, note)


def _stress(tables: RiskTables) -> Iterator[Block]:
    book = tables.book
    figure = _bars(
        book.stress["name"].tolist(),
        {"Profit": book.stress["profit"].to_numpy()},
        axis("Profit", tables.form),
    )
    yield Chart("Profit under stress", figure)
    yield _table(tables.stress())
    returns = book.stress_returns
    rows = [
        [name, *((move, ".1%") for move in row)]
        for name, row in zip(returns.index, returns.to_numpy(), strict=True)
    ]
    yield _table(Sheet("Each asset's return", ["Asset", *returns.columns], rows))


def _record(tables: RiskTables) -> Chart:
    book, confidence = tables.book, tables.book.risk["confidence"].iloc[0]
    rows = book.history[book.history["confidence"] == confidence]
    dates, realised, violated = (rows[key].to_numpy() for key in ("date", "realised", "violation"))
    traces = [
        points(dates, realised, "Profit", color=GREY, size=4),
        line(dates, -rows["var"].to_numpy(), f"{level(confidence)} VaR"),
        line(dates, -rows["es"].to_numpy(), f"{level(confidence)} ES", 2),
        points(dates[violated], realised[violated], "Violation", color=ALARM, symbol="x", size=8),
    ]
    note = f"Had the book held today's values on each {book.bar}. Each forecast uses earlier prices only."
    return Chart("Profits and the forecast VaR", plot(traces, axis(), axis("Profit", tables.form)), note)


def _holdings(book: BookRisk) -> Table:
    units = ",.0f" if (book.positions["units"].dropna().round(4) % 1 == 0).all() else ",.4f"
    rows: list = [
        [row.asset, str(row.price_date), (row.units, units), (row.price, ",.4f"), (row.value, ",.2f")]
        for row in book.positions.itertuples()
    ]
    return _table(Sheet("Holdings", ["Asset", "Priced on", "Units", "Price", "Value"], rows, 2))
