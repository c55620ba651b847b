"""What a strategy held, and what it borrowed."""

from collections.abc import Iterator
from dataclasses import replace

from backtester.report.blocks import Block
from backtester.report.charts import Axis, Chart, Series
from backtester.report.phrases import sentences
from backtester.report.run.panel.strategy import Shown
from backtester.report.run.time_charts import THINNED, line_of, portfolio_weights, weights_chart


def holdings(shown: Shown) -> Iterator[Block]:
    dates = shown.ledger["date"].to_numpy()
    borrow = shown.ledger["borrow"].to_numpy(float).round(9)
    assets, weights = portfolio_weights(shown.run.table("weights", shown.name), shown.ledger)
    steps = shown.room.points // 5
    chart = weights_chart(dates, assets, weights, steps)
    note = "As decided, and then as they drifted. Like limits, they are of the portfolio before borrowing."
    if len(dates) > steps:
        note += f" Averaged over {-(-len(dates) // steps)} {shown.room.bar}s at a time."
    if not chart.series:
        yield "It never held an asset."
    else:
        yield replace(chart, note=note, size="half" if borrow.any() else "full")
    if borrow.any():
        line = line_of(dates, borrow, shown.room.points // 2)
        series = Series("Borrowing", line.dates, line.values, "area", weight=0.7)
        scale = Axis(form=".1%", includes=[min(borrow.min(), 0) - 0.05, max(borrow.max(), 0) + 0.05])
        note = sentences("As a share of wealth. Below zero is lending.", THINNED * line.thinned)
        yield Chart("Borrowing", [series], y=scale, note=note, size="half")
