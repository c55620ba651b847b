"""A strategy's forecasts: against what happened, the fits behind them, and their tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.statistics.limits import limit_record
from backtester.report.blocks import Block, Cell, Column, Table, chance
from backtester.report.phrases import level, listed, sentences
from backtester.report.run.panel.strategy import Shown
from backtester.report.run.standings import own_level
from backtester.report.run.time_charts import parameter_charts, var_chart
from backtester.report.verdicts import ES_TESTS, PIT_TESTS, VAR_TESTS, deciding_p, limit_line, with_nan

MOST_PARAMETERS = 12


def var_charts(shown: Shown) -> Iterator[Block]:
    if not shown.tests:
        return
    most, bar = shown.room
    own = own_level(shown.info, shown.tests)
    limit = limit_record(shown.run, shown.name)
    # Without a limit or borrowing, the account's chart would be the risky portfolio's again.
    differs = limit is not None or shown.ledger["borrow"].to_numpy().any()
    if differs and len(risk := shown.run.table("account_risk", shown.name)):
        chart = var_chart(risk, own["confidence"], most, limit["limit"] if limit else None)
        note = sentences(
            "The change in wealth, after borrowing, interest and costs, against the account's own VaR.",
            limit_line(with_nan(limit), bar) if limit else "",
            chart.note,
        )
        yield replace(chart, title="The account against its VaR", note=note)
    chart = var_chart(shown.run.table("risk", shown.name), own["confidence"], most)
    note = sentences(
        f"The risky portfolio's return, before borrowing, against the VaR forecast the {bar} before.",
        f"{bar.capitalize()}s with nothing at risk have neither." * (own["days"] < len(shown.ledger) - 1),
        chart.note,
    )
    yield replace(chart, note=note)


def parameters(shown: Shown) -> Iterator[Block]:
    if (fits := shown.run.table("fits", shown.name)).empty:
        return
    parameter, names = pd.factorize(fits["parameter"])
    low, high = np.full((2, len(names)), np.nan)
    np.fmin.at(low, parameter, fits["value"].to_numpy(float))
    np.fmax.at(high, parameter, fits["value"].to_numpy(float))
    ranges = list(zip(names.tolist(), low.tolist(), high.tolist(), strict=True))
    steady = [f"{name} = {least:.4g}" for name, least, greatest in ranges if least == greatest]
    moving = [name for name, least, greatest in ranges if least < greatest]
    # Parameters of one asset, such as "loading[SAP]", are many, and must not crowd out the others.
    of_assets = [name for name in moving if "[" in name]
    drawn = [name for name in moving if "[" not in name]
    drawn = [*drawn, *(of_assets if len(of_assets) <= MOST_PARAMETERS else ())][:MOST_PARAMETERS]
    yield sentences(
        "The fitted parameters behind each decision.",
        f"Unchanged throughout: {listed(steady, 300)}." if steady else "",
        f"The fits table has {len(moving) - len(drawn):,} more." if len(moving) > len(drawn) else "",
    )
    yield from parameter_charts(fits, drawn, shown.ledger["date"].to_numpy()[-1], shown.room.points // 6)


def every_test(shown: Shown) -> Iterator[Block]:
    if not shown.tests:
        return
    rows = [
        [test.name, test.fault, *(deciding_p(record, key) for record in shown.tests)]
        for key, test in (VAR_TESTS | ES_TESTS | PIT_TESTS).items()
    ]
    columns = [Column("Test", 0, label=True), Column("A rejection means", 1, label=True)]
    for place, record in enumerate(shown.tests, len(columns)):
        columns.append(Column(f"p at {level(record['confidence'])}", place, _marked))
    guide = "A cross marks a rejection at 5%. Among so many tests, a true model will often fail one."
    yield Table("Every test of its forecasts", columns, rows, guide=guide)


def _marked(p: float) -> Cell:
    cell = chance(p)
    return Cell(cell.text, cell.order, "bad" if p <= LEVEL else "")
