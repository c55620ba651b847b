"""The parts of a strategy's panel, in their order."""

from collections.abc import Iterator

from backtester.evaluation.run import Run
from backtester.report.blocks import Block, Listing, Notices
from backtester.report.run.binding_table import binding_table
from backtester.report.run.panel.forecasts import every_test, parameters, var_charts
from backtester.report.run.panel.holdings import holdings
from backtester.report.run.panel.months import months
from backtester.report.run.panel.strategy import Shown
from backtester.report.run.panel.trades import trades
from backtester.report.run.room import Room
from backtester.report.run.settings_text import settings_text


def _ending(shown: Shown) -> Iterator[Block]:
    if shown.info.status != "finished":
        events = shown.run.table("events", shown.name)
        for event in events[events["kind"].isin(["crash", "ruin"])].itertuples():
            verb = "crashed" if event.kind == "crash" else "was ruined"
            yield Notices([f"This strategy {verb} on {event.date:%Y-%m-%d}. {event.message}"])


def _binding(shown: Shown) -> Iterator[Block]:
    yield binding_table(shown.run, [shown.name])


def _settings(shown: Shown) -> Iterator[Block]:
    yield Listing("Its settings", settings_text(shown.info.settings))


PARTS = [_ending, var_charts, holdings, _binding, months, trades, parameters, every_test, _settings]


def panel_blocks(run: Run, name: str, room: Room) -> Iterator[Block]:
    shown = Shown(run, name, room)
    for part in PARTS:
        yield from part(shown)
