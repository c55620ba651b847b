"""What a run's page shows of the one strategy that the reader chooses."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from markupsafe import Markup

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.run import Run, net_ledger
from backtester.evaluation.statistics.coverage import portfolio_tests
from backtester.evaluation.statistics.limits import limit_record
from backtester.ground.arrays import Dates
from backtester.ground.spacing import name_of_bars
from backtester.report.bar_words import blocks_in_bars
from backtester.report.binding import binding_table
from backtester.report.coverage_text import ES_TESTS, PIT_TESTS, VAR_TESTS
from backtester.report.factsheet_blocks import months_table
from backtester.report.limit_text import limit_line
from backtester.report.page import Block, Cell, Chart, Listing, Notice, Table, rendered
from backtester.report.phrases import level, listed, p_value
from backtester.report.run_charts import (
    account_figure,
    borrowing_figure,
    parameter_figures,
    var_figure,
    weights_figure,
)
from backtester.report.run_record import key_lines
from backtester.report.standings import Record, deciding_p, own_level, with_nan

MOST_PANELS = 200
# Points to a line, times the strategies drawn: what keeps 200 strategies over 30 years well under 25 MB.
POINTS = 120_000
MOST_POINTS = 8000
MOST_PARAMETERS = 12
MOST_STEPS = 250
# A year of months takes about as much of the page's size as so many points.
POINTS_A_YEAR = 120


class Drawing(NamedTuple):
    """All that a panel depends on beyond its own strategy, so that the process that ran that can draw it."""

    most: int
    """About how many points a line across the page may have."""
    bar: str

    @classmethod
    def of(cls, strategies: int, dates: Dates) -> Self:
        return cls(min(POINTS // min(strategies, MOST_PANELS), MOST_POINTS), name_of_bars(dates))

    @property
    def key(self) -> str:
        """Of a panel that is drawn already, among a run's prepared statistics."""
        return f"panel of {self.most} points by {self.bar}"

    def panel(self, run: Run, name: str) -> Markup:
        if (drawn := run.memo.known(self.key, name)) is not None:
            return Markup(drawn)
        return rendered(blocks_in_bars(_blocks(run, name, self.most), self.bar))


def _blocks(run: Run, name: str, most: int) -> Iterator[Block]:
    strategy, ledger = run.strategies[name], net_ledger(run, name)
    coverage = list(map(with_nan, portfolio_tests(run, name)))
    if strategy.status != "finished":
        events = run.table("events", name)
        for event in events[events["kind"].isin(["crash", "ruin"])].itertuples():
            verb = "crashed" if event.kind == "crash" else "was ruined"
            yield Notice(f"This strategy {verb} on {event.date:%Y-%m-%d}. {event.message}")
    if coverage:
        own = own_level(strategy, coverage)
        yield from _account(run, name, own["confidence"], ledger, most)
        figure = var_figure(run.table("risk", name), own["confidence"], most)
        note = "The risky portfolio's return, before borrowing, against the VaR forecast the day before."
        if own["days"] < len(ledger) - 1:
            note += " Days with nothing at risk have neither."
        if own["days"] > most:
            note += " Ordinary days are thinned out; every violation is shown."
        yield Chart("Returns against VaR", figure, note)

    steps = min(most // 5, MOST_STEPS)
    holdings = run.table("weights", name)
    weights, note = (
        weights_figure(holdings, steps),
        "Shares of gross holdings, after trading",
    )
    note += f", averaged over {-(-len(ledger) // steps)} days at a time." if len(ledger) > steps else "."
    borrows = bool(ledger["borrow"].to_numpy().round(9).any())
    size = "half" if borrows else "full"
    yield Chart("Weights", weights, note, size) if weights["data"] else "It never held an asset."
    if borrows:
        note = "As a share of wealth. Below zero is lending."
        yield Chart("Borrowing", borrowing_figure(ledger, most // 2), note, "half")
    yield from binding_table(run.table("binding", name), holdings, strategy.settings)
    yield from months_table(ledger, most // POINTS_A_YEAR)

    fits = run.table("fits", name)
    if len(fits):
        yield from _parameters(fits, ledger["date"].to_numpy()[-1], most // 6)
    if coverage:
        yield _tests(coverage)
    yield Listing("Its settings", "\n".join(key_lines(strategy.settings)))


def _account(run: Run, name: str, confidence: float, ledger: pd.DataFrame, most: int) -> Iterator[Block]:
    """Left out for an account without a limit or borrowing, whose chart is the risky portfolio's."""
    limit = limit_record(run, name)
    if limit is None and not ledger["borrow"].to_numpy().any():
        return
    if len(risk := run.table("account_risk", name)):
        figure = account_figure(risk, confidence, limit["limit"] if limit else None, most)
        note = "The change in wealth, after borrowing, interest and costs, against the account's own VaR."
        yield Chart(
            "The account against its VaR", figure, f"{note} {limit_line(with_nan(limit))}" if limit else note
        )


def _parameters(fits: pd.DataFrame, last: np.datetime64, most: int) -> Iterator[Block]:
    parameter, names = pd.factorize(fits["parameter"])
    low, high = np.full((2, len(names)), np.nan)
    for extreme, found in (np.fmin, low), (np.fmax, high):
        extreme.at(found, parameter, fits["value"].to_numpy(float))
    ranges = list(zip(names.tolist(), low.tolist(), high.tolist(), strict=True))
    steady = {name: least for name, least, greatest in ranges if least == greatest}
    # Parameters of one asset, such as "loading[SAP]", are many, and must not crowd out the others.
    moving = sorted(
        (name for name, least, greatest in ranges if least < greatest), key=lambda name: "[" in name
    )
    if sum("[" in name for name in moving) > MOST_PARAMETERS:
        shown = [name for name in moving if "[" not in name][:MOST_PARAMETERS]
    else:
        shown = moving[:MOST_PARAMETERS]
    text = "The fitted parameters behind each decision."
    if len(steady):
        values = [f"{name} = {value:.4g}" for name, value in steady.items()]
        text += f" Unchanged throughout: {listed(values, 300)}."
    if len(moving) > len(shown):
        text += f" The fits table has {len(moving) - len(shown):,} more."
    yield text
    for title, figure in parameter_figures(fits, shown, last, most):
        yield Chart(title, figure, size="third")


def _tests(records: list[Record]) -> Table:
    rows: list[list[str | Cell]] = []
    for test, (title, fault) in (VAR_TESTS | ES_TESTS | PIT_TESTS).items():
        chances = [deciding_p(record, test) for record in records]
        rows.append([title, fault, *(Cell(p_value(p), p, "bad" if p <= LEVEL else "") for p in chances)])
    header = ["Test", "A rejection means", *(f"p at {level(record['confidence'])}" for record in records)]
    note = "A cross marks a rejection at 5%. Among so many tests, a true model will often fail one."
    return Table(header, rows, labels=2, title="Every test of its forecasts", note=note)
