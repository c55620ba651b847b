"""A live account's briefing."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from backtester.report.blocks import Block, Cell, Column, Figures, Passage, Report, Section, Table
from backtester.report.text import MISSING, figure
from backtester.report.verdicts import UNTESTED, limit_line, limit_verdict

MOST_NEWS = 8
LEAST_BORROW = 0.0005
ACCOUNT_EVENTS = ("revision", "rescaling", "correction", "change", "deposit", "positions")
FILLS = {
    "close": "at the close",
    "next_open": "to make at the next open",
    "next_close": "to make at the next close",
}


def briefing_report(briefing: dict[str, Any], bar: str) -> Report:
    """`briefing` is what `live --json` prints."""
    entries = briefing["strategies"]
    sections = [Section(entry["name"], _strategy(entry, bar)) for entry in entries]
    if any(position["trade"] for entry in entries for position in entry.get("positions", ())):
        orders = f"The orders are in the account's {Path(briefing['orders_file']).name}. None was sent."
        sections.append(Section("Orders", [orders]))
    return Report(f"Paper account at the close of {briefing['date']}", _since(briefing), sections)


def _since(briefing: dict[str, Any]) -> str:
    if briefing["repeated"]:
        return "This repeats the last briefing. Do not make its trades twice."
    if any(event["kind"] == "positions" for entry in briefing["strategies"] for event in entry["events"]):
        return "Trades are net since the positions that you gave, or any later briefing."
    return f"Trades are net since the briefing of {briefing['since']}." if briefing["since"] else ""


def _strategy(entry: dict[str, Any], bar: str) -> Iterator[Block]:
    if entry["crash"]:
        yield Passage([f"{entry['name']}: stopped by a crash. Fix it and start again to catch up."])
        return
    figures = {"wealth": f"{entry['wealth']:,.2f}", "cash": f"{entry['cash']:,.2f}"}
    if abs(borrow := entry["borrow"]) >= LEAST_BORROW:
        figures["borrowing" if borrow > 0 else "lending"] = f"{abs(borrow):.1%}"
    yield Figures(entry["name"], figures)
    held = [position for position in entry["positions"] if position["value"] or position["trade"]]
    yield _holdings(entry, held) if held else Passage(["Nothing is held."])
    yield Passage([*_risk(entry, bar), *_news(entry)], itemised=True)


def _holdings(entry: dict[str, Any], held: list[dict[str, Any]]) -> Table:
    title = "Holdings, with nothing to trade"
    if any(position["trade"] for position in held):
        title = f"Holdings after the trades {FILLS[entry['settings']['backtest']['execution']]}"
    units = [position[key] or 0 for position in held for key in ("units", "trade_units")]
    # A large fund's fractions and cents would push the table off the screen. The orders have them.
    fractions = min(max(8 - len(f"{max(map(abs, units)):.0f}"), 0), 4)
    decimals = 0 if all(round(each, 4) % 1 == 0 for each in units) else fractions
    cents = 2 if entry["wealth"] < 1e8 else 0
    rows = [row | {"trade_units": row["trade_units"] or None, "trade": row["trade"] or None} for row in held]

    def column(heading: str, key: str, form: str) -> Column:
        """With every digit, as someone trades on these. One that has no figure is left out."""
        shown = any(figure(row[key], form) != MISSING for row in rows)
        return Column(heading, key, lambda value: Cell(figure(value, form), value), shown=shown)

    columns = [
        Column("Asset", "asset", label=True),
        column("Target\nweight", "weight", ".1%"),
        column("Units", "units", f",.{decimals}f"),
        column("Value", "value", f",.{cents}f"),
        column("Trade\nunits", "trade_units", f"+,.{decimals}f"),
        column("Trade\nmoney", "trade", f"+,.{cents}f"),
    ]
    return Table(title, columns, rows)


def _risk(entry: dict[str, Any], bar: str) -> list[str]:
    lights = {light["confidence"]: light for light in entry["traffic_lights"]}
    ahead = "Tomorrow" if bar == "day" else f"Next {bar}"
    lines = []
    for risk in entry["tomorrow"]:
        es = f"{figure(risk['es_of_wealth'], '.2%')} ({figure(risk['es_money'], ',.2f')})"
        light = f", {lights[risk['confidence']]['now']} zone" if risk["confidence"] in lights else ""
        var = f"{risk['var_of_wealth']:.2%} ({risk['var_money']:,.2f})"
        lines.append(f"{ahead} at {100 * risk['confidence']:g}%: VaR {var}, ES {es}{light}")
    if lines and abs(entry["borrow"]) >= LEAST_BORROW:
        lines.append("These are shares of wealth, after borrowing or lending.")
    if (limit := entry["limit"]) and (limit["breaches"] or limit_verdict(limit) != UNTESTED):
        lines.append(limit_line(limit, bar))
    return lines + [
        f"The {100 * light['confidence']:g}% traffic light changed from {light['was']} to {light['now']}."
        for light in lights.values()
        if light["was"] not in (None, light["now"])
    ]


def _news(entry: dict[str, Any]) -> list[str]:
    violations = [
        f"{found['date']}: VIOLATION of the {100 * found['confidence']:g}% VaR of {found['var']:.2%}, "
        f"as the risky portfolio returned {found['realised']:.2%}."
        for found in entry["violations"]
    ]
    violations += [
        f"{found['date']}: BREACH of the limit, as wealth fell by {-found['realised']:.2%}."
        for found in entry["breaches"]
    ]
    violations.sort(key=lambda line: line[:10])
    # What the owner or the source did comes last, so that it is never among those left out.
    ordered = sorted(entry["events"], key=lambda event: event["kind"] in ACCOUNT_EVENTS)
    events = [f"{event['date']}: {event['message']}" for event in ordered]
    left_out = max(len(violations) - MOST_NEWS, 0) + max(len(events) - MOST_NEWS, 0)
    more = [f"The report has {left_out} earlier violations and events."] if left_out else []
    return violations[-MOST_NEWS:] + events[-MOST_NEWS:] + more
