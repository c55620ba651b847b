"""What makes a scenario the same one that opened an account."""

import json
from typing import Any

from backtester.report.text import jsonable
from backtester.runs.scenario.entries import values_of
from backtester.runs.scenario.loading import Scenario


def identity(scenario: Scenario) -> dict[str, Any]:
    """Every setting that shapes the numbers. Where the data comes from, and how far it goes, is not one."""
    flat: dict[str, Any] = {"seed": scenario.heading.seed}
    flat |= {
        f"[data] {key}": value
        for key, value in scenario.written["data"].items()
        if key not in ("source", "end")
    }
    flat = {f"[data] {key}": None for key in ("assets", "start", "series")} | {"[data] dates": "any"} | flat
    flat |= {f"[backtest] {key}": value for key, value in values_of(scenario.backtest).items()}
    flat["the list of strategies"] = sorted(entry.name for entry in scenario.entries)
    for entry in scenario.entries:
        for key, value in entry.settings.items():
            place = f"strategy '{entry.name}': {key}"
            if key in ("model", "backtest"):
                flat |= {f"{place}.{inner}": item for inner, item in (value or {"type": None}).items()}
            elif key != "name":
                flat[place] = value
    return jsonable(flat)


def changes(opened: dict[str, Any], scenario: Scenario) -> list[str]:
    """A key that a later release added is no change, unless the scenario sets it."""
    now, written = identity(scenario), json.dumps(jsonable(scenario.written))
    found = []
    for place in {**opened, **now}:
        key = place.rpartition(" ")[2].rpartition(".")[2]
        if opened.get(place) != now.get(place) and (place in opened or f'"{key}":' in written):
            was, value = (json.dumps(side.get(place), ensure_ascii=False) for side in (opened, now))
            found.append(f"{place} was {was} and is {value}".replace(" null", " not set"))
    return found
