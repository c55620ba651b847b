"""The parts of a run's page that say what happened and what was run: events, data and scenario."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from backtester.evaluation.run import Run
from backtester.evaluation.statistics.events import repeated_events
from backtester.report.page import Block, Cell, Listing, Table, number
from backtester.report.phrases import count, listed

MOST_EVENTS = 400
MOST_ASSETS = 1000
LONGEST_MESSAGE = 600
KINDS = ["crash", "ruin", "revision", "warning", "relisting", "delisting", "failure", "note"]
_TONES = {"crash": "bad", "ruin": "bad", "note": ""}


def event_blocks(run: Run) -> Iterator[Block]:
    """The gravest first. A message that a strategy repeats is one row."""
    share, totals = max(MOST_EVENTS // len(run.info.strategies), 2), Counter[str]()
    found: list[tuple] = []
    for name in run.strategies:
        repeated = [list(event.values()) for event in repeated_events(run, name)]
        for kind, *_, times in repeated:
            totals[kind] += times
        found += [(name, *event) for event in sorted(repeated, key=lambda event: _gravity(event[0]))[:share]]
    if not found:
        yield "None: no fallback, delisting, ruin or crash was recorded."
        return
    found = sorted(found, key=lambda event: (_gravity(event[1]), event[3]))[:MOST_EVENTS]
    rows: list[list[str | Cell]] = [
        [
            name,
            Cell(kind, tone=_TONES.get(kind, "warn")),
            Cell(
                message if len(message) <= LONGEST_MESSAGE else f"{message[:LONGEST_MESSAGE]}...", wide=True
            ),
            first,
            last,
            number(times, ",d"),
        ]
        for name, kind, message, first, last, times in found
    ]
    counts = [
        count(totals[kind], kind, "crashes" * (kind == "crash")) for kind in sorted(totals, key=_gravity)
    ]
    yield f"The run recorded {listed(counts, 1000)}."
    hidden = totals.total() - sum(event[-1] for event in found)
    note = f"The run's events table has {hidden:,} more." if hidden else ""
    yield Table(["Strategy", "Kind", "What happened", "First", "Last", "Times"], rows, labels=3, note=note)


def scenario_blocks(run: Run) -> Iterator[Block]:
    info, prices = run.info, run.prices
    dates, rows = np.datetime_as_string(prices.index.to_numpy(), "D").tolist(), []
    for asset, values in zip(prices.columns[:MOST_ASSETS], prices.to_numpy(float).T, strict=False):
        if len(priced := np.flatnonzero(~np.isnan(values))):
            first, last = priced[0], priced[-1]
            counts = (number(days, ",d") for days in (len(priced), last - first + 1 - len(priced)))
            rows.append(
                [
                    asset,
                    dates[first],
                    dates[last],
                    *counts,
                    *(number(values[d], ",.6g") for d in (first, last)),
                ]
            )
    header = ["Asset", "From", "To", "Prices", "Gaps", "First price", "Last price"]
    yield Table(header, rows, title="The data, with the warm-up", note=" ".join(info.notes[:12]))
    if len(info.notes) > 12 or info.warnings:
        lines = [*(f"warning: {warning}" for warning in info.warnings), *info.notes]
        yield Listing("Every warning and note", "\n".join(lines))
    for label, scenario in info.scenario.get("runs", {"": info.scenario}).items():
        yield Listing(f"The scenario as run{label and ': '}{label}", "\n".join(key_lines(scenario)))
    versions = [f"{package} {version}" for package, version in info.versions.items()]
    yield Listing("Versions and the data's hash", "\n".join([*versions, f"data {info.data_hash}"]))


def key_lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Settings as a scenario file would have them, with dotted keys and without those that are unset."""
    for key, value in sorted(table.items(), key=lambda item: _are_tables(item[1])):
        name = prefix + (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False))
        if isinstance(value, Mapping):
            yield from key_lines(value, f"{name}.")
        elif _are_tables(value):
            for inner in value:
                yield from ("", f"[[{name}]]", *key_lines(inner))
        elif value is not None:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"


def _are_tables(value: Any) -> bool:
    return (
        isinstance(value, list) and bool(value) and all(isinstance(v, Mapping) and "type" in v for v in value)
    )


def _gravity(kind: str) -> int:
    return KINDS.index(kind) if kind in KINDS else len(KINDS)
