"""A live account's briefing in the terminal."""

from itertools import compress
from pathlib import Path
from typing import Any

from backtester.report.limit_text import limit_line, limit_verdict
from backtester.report.standings import UNTESTED
from backtester.report.text import MISSING, figure, print_paragraph, print_table

MOST_NEWS = 8
LEAST_BORROW = 0.0005
ACCOUNT_EVENTS = ("revision", "rescaling", "correction", "change", "deposit", "positions")
FILLS = {
    "close": "at the close",
    "next_open": "to make at the next open",
    "next_close": "to make at the next close",
}


def print_briefing(briefing: dict[str, Any]) -> None:
    print(f"Paper account at the close of {briefing['date']}")
    if briefing["repeated"]:
        print("This repeats the last briefing. Do not make its trades twice.")
    elif any(event["kind"] == "positions" for entry in briefing["strategies"] for event in entry["events"]):
        print("Trades are net since the positions that you gave, or any later briefing.")
    elif briefing["since"]:
        print(f"Trades are net since the briefing of {briefing['since']}.")
    print()
    for entry in briefing["strategies"]:
        if entry["crash"]:
            print_paragraph(f"{entry['name']}: stopped by a crash. Fix it and start again to catch up.")
            print()
            continue
        figures = f"wealth {entry['wealth']:,.2f}, cash {entry['cash']:,.2f}"
        if abs(borrow := entry["borrow"]) >= LEAST_BORROW:
            figures += f", {'borrowing' if borrow > 0 else 'lending'} {abs(borrow):.1%}"
        print_paragraph(f"{entry['name']}: {figures}")
        if held := [position for position in entry["positions"] if position["value"] or position["trade"]]:
            title = "Holdings, with nothing to trade"
            if any(position["trade"] for position in held):
                title = f"Holdings after the trades {FILLS[entry['settings']['backtest']['execution']]}"
            header = ["Asset", "Target\nweight", "Units", "Value", "Trade\nunits", "Trade\nmoney"]
            units = [position[key] or 0 for position in held for key in ("units", "trade_units")]
            # A large fund's fractions and cents would push the table off the screen. The orders have them.
            fractions = min(max(8 - len(f"{max(map(abs, units)):.0f}"), 0), 4)
            decimals = 0 if all(round(each, 4) % 1 == 0 for each in units) else fractions
            rows = [_cells(position, decimals, 2 if entry["wealth"] < 1e8 else 0) for position in held]
            filled = [any(cell != MISSING for cell in column) for column in zip(*rows, strict=True)]
            print_table(title, list(compress(header, filled)), (list(compress(row, filled)) for row in rows))
        else:
            print("Nothing is held.\n")
        if lines := [*_risk(entry), *_news(entry)]:
            for line in lines:
                print_paragraph(line, indent="  ")
            print()
    if any(each["trade"] for entry in briefing["strategies"] for each in entry.get("positions", ())):
        print(f"The orders are in the account's {Path(briefing['orders_file']).name}. None was sent.")


def _risk(entry: dict[str, Any]) -> list[str]:
    lights = {light["confidence"]: light for light in entry["traffic_lights"]}
    lines = []
    for risk in entry["tomorrow"]:
        es = f"{figure(risk['es_of_wealth'], '.2%')} ({figure(risk['es_money'], ',.2f')})"
        light = f", {lights[risk['confidence']]['now']} zone" if risk["confidence"] in lights else ""
        var = f"{risk['var_of_wealth']:.2%} ({risk['var_money']:,.2f})"
        lines.append(f"Tomorrow at {100 * risk['confidence']:g}%: VaR {var}, ES {es}{light}")
    if lines and abs(entry["borrow"]) >= LEAST_BORROW:
        lines.append("These are shares of wealth, after borrowing or lending.")
    if (limit := entry["limit"]) and (limit["breaches"] or limit_verdict(limit) != UNTESTED):
        lines.append(limit_line(limit))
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


def _cells(position: dict[str, Any], decimals: int, cents: int) -> list[str]:
    return [
        position["asset"],
        figure(position["weight"], ".1%"),
        figure(position["units"], f",.{decimals}f"),
        figure(position["value"], f",.{cents}f"),
        figure(position["trade_units"] or None, f"+,.{decimals}f"),
        figure(position["trade"] or None, f"+,.{cents}f"),
    ]
