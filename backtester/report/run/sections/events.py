"""What happened to the strategies, the gravest first. A message that one repeats is one row."""

from collections import Counter
from collections.abc import Iterator

from backtester.evaluation.statistics.events import repeated_events
from backtester.report.blocks import Block, Cell, Column, Table, Tone
from backtester.report.phrases import count, listed
from backtester.report.run.standings import Standings

MOST_EVENTS = 400
LONGEST_MESSAGE = 600
KINDS = ["crash", "ruin", "revision", "warning", "relisting", "delisting", "failure", "note"]
_TONES: dict[str, Tone] = {"crash": "bad", "ruin": "bad", "note": ""}


def events(standings: Standings) -> Iterator[Block]:
    run = standings.run
    share = max(MOST_EVENTS // len(run.strategies), 2)
    totals = Counter[str]()
    rows = []
    for name in run.strategies:
        own = sorted(repeated_events(run, name), key=lambda event: _gravity(event["kind"]))
        for event in own:
            totals[event["kind"]] += event["times"]
        rows += [{"strategy": name, **event} for event in own[:share]]
    if not rows:
        yield "None: no fallback, delisting, ruin or crash was recorded."
        return
    rows = sorted(rows, key=lambda event: (_gravity(event["kind"]), event["first"]))[:MOST_EVENTS]
    counts = [
        count(totals[kind], kind, "crashes" * (kind == "crash")) for kind in sorted(totals, key=_gravity)
    ]
    yield f"The run recorded {listed(counts, 1000)}."
    columns = [
        standings.name_column,
        Column("Kind", "kind", lambda kind: Cell(kind, tone=_TONES.get(kind, "warn")), label=True),
        Column("What happened", "message", _shortened, label=True, wide=True),
        Column("First", "first"),
        Column("Last", "last"),
        Column("Times", "times", ",.0f"),
    ]
    hidden = totals.total() - sum(event["times"] for event in rows)
    yield Table("", columns, rows, note=f"The run's events table has {hidden:,} more." if hidden else "")


def _shortened(message: str) -> Cell:
    return Cell(message if len(message) <= LONGEST_MESSAGE else f"{message[:LONGEST_MESSAGE]}...")


def _gravity(kind: str) -> int:
    return KINDS.index(kind) if kind in KINDS else len(KINDS)
