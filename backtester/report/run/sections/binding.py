"""The limits that held the strategies' decisions back."""

from collections.abc import Iterator

from backtester.evaluation.statistics.binding import binding_counts
from backtester.report.blocks import Block
from backtester.report.run.binding_table import binding_table
from backtester.report.run.standings import Standings

MOST_STRATEGIES = 20


def binding(standings: Standings) -> Iterator[Block]:
    names = [name for name in standings.drawn if binding_counts(standings.run, name)]
    yield binding_table(standings.run, names[:MOST_STRATEGIES], standings.name_column)
    if len(names) > MOST_STRATEGIES:
        yield f"These are the first {MOST_STRATEGIES} of {len(names):,}. Each has its own under One strategy."
