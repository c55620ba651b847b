"""The menu of strategies, with a panel for each."""

from collections.abc import Iterator

from backtester.report.blocks import Block, Choice
from backtester.report.run.panel.contents import panel_blocks
from backtester.report.run.standings import Standings


def one_strategy(standings: Standings) -> Iterator[Block]:
    panels = {name: panel_blocks(standings.run, name, standings.room) for name in standings.drawn}
    yield Choice("Strategy", panels, first=next(filter(standings.own.__contains__, panels), None))
