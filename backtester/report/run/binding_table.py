"""How often each limit held a strategy's decisions back."""

from collections.abc import Sequence

from backtester.evaluation.run import Run
from backtester.evaluation.statistics.binding import binding_counts
from backtester.report.blocks import Column, Table

GUIDE = (
    "A limit is binding when a decision sits on it. One that always binds shapes the portfolio more than "
    "the forecasts do. A floor and a cap are counted apart. An asset's own bound of zero is not counted; "
    "a group's is."
)


def binding_table(run: Run, names: Sequence[str], name_column: Column | None = None) -> Table:
    columns = [
        Column("Limit", lambda row: f"{row['limit']} {row['side']}".strip(), label=True),
        Column("Set at", "set_at", "g"),
        Column("Decisions on it", "times", ",.0f"),
        Column("Share", lambda row: row["times"] / row["decisions"], ".0%"),
        Column("Of all", "decisions", ",.0f"),
        Column("First", "first"),
        Column("Last", "last"),
    ]
    columns = columns if name_column is None else [name_column, *columns]
    rows = [{"strategy": name, **row} for name in names for row in binding_counts(run, name)]
    return Table(
        "Which limits were binding", columns, rows, guide=GUIDE, keys=1 if name_column is None else 2
    )
