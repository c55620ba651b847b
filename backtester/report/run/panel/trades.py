"""A strategy's trades: the totals by reason, and the latest."""

from collections.abc import Iterator

from backtester.evaluation.statistics.trades import totals_by_reason
from backtester.report.blocks import Block, Cell, Column, Table
from backtester.report.phrases import money_form, sentences
from backtester.report.run.panel.strategy import Shown

MOST_LATEST = 20
UNKNOWN = "not recorded"


def trades(shown: Shown) -> Iterator[Block]:
    if (rows := shown.run.table("trades", shown.name)).empty:
        return
    money = money_form(shown.run.info.scenario["backtest"]["wealth"])
    reason = Column(
        "Reason", "reason", lambda text: Cell(text if isinstance(text, str) else UNKNOWN), label=True
    )
    totals = totals_by_reason(rows)
    columns = [
        reason,
        Column("Trades", "trades", ",.0f"),
        Column("Bought", "bought", money),
        Column("Sold", "sold", money),
        Column("Costs", "cost", money),
    ]
    netted = any(total["reason"] is None for total in totals)
    note = (
        f"An earlier release stored only each {shown.room.bar}'s net trades, without their reason." * netted
    )
    yield Table("Trades by reason", columns, totals, note)

    most = min(shown.room.rows, MOST_LATEST)
    last = {key: column.array[-most:][::-1].tolist() for key, column in rows.items()}
    latest = [dict(zip(last, values, strict=True)) for values in zip(*last.values(), strict=True)]
    columns = [
        Column("Date", lambda row: f"{row['date']:%Y-%m-%d}", label=True),
        Column("Asset", "asset", label=True),
        Column("Units", "units", ",.4f"),
        Column("Price", "price", ",.6g"),
        Column("Value", "value", money),
        Column("Cost", "cost", money),
        reason,
    ]
    guide = sentences(
        "A sale is negative. Units and prices are adjusted for splits and dividends.",
        f"`backtester export` gives all {len(rows):,}." * (len(rows) > len(latest)),
    )
    yield Table("The latest trades", columns, latest, guide=guide, keys=2)
