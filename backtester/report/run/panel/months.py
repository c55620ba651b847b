"""A strategy's returns by month and year, the latest first."""

import calendar
from collections.abc import Iterator

from backtester.evaluation.statistics.factsheet import calendar_returns
from backtester.report.blocks import Block, Column, Table
from backtester.report.run.panel.strategy import Shown

COLUMNS = [Column("Year", 0, label=True), Column("Total", 1, ".1%")]
COLUMNS += [Column(calendar.month_abbr[month], 1 + month, ".1%") for month in range(1, 13)]


def months(shown: Shown) -> Iterator[Block]:
    starts, returns = calendar_returns(shown.ledger, "M")
    by_month = dict(zip(starts.tolist(), returns.tolist(), strict=True))
    years, totals = calendar_returns(shown.ledger, "Y")
    latest = list(zip(years.tolist(), totals.tolist(), strict=True))[::-1][: shown.room.rows]
    rows = [
        [str(year.year), total, *(by_month.get(year.replace(month=month)) for month in range(1, 13))]
        for year, total in latest
    ]
    first, last = shown.ledger["date"].to_numpy()[[0, -1]].astype("M8[D]")
    guide = f"After costs. The first starts on {first}, and the last ends on {last}."
    if len(years) > len(rows):
        guide += f" These are the last {len(rows)} years; `backtester export` gives all."
    yield Table("Returns by month", COLUMNS, rows, guide=guide)
