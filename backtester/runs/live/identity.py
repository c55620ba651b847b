"""What makes a scenario the same one that opened an account."""

import json
from typing import Any

from backtester.report.text import jsonable
from backtester.runs.scenario.entries import values_of
from backtester.runs.scenario.loading import Scenario

_FIXED = {
    *("the list of strategies", "[data] assets", "[data] start", "[data] dates", "[data] currency"),
    *(
        f"[backtest] {key}"
        for key in ("wealth", "start", "warmup", "periods_per_year", "var_levels", "var_horizons")
    ),
}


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


def changes(opened: dict[str, Any], scenario: Scenario) -> dict[str, str]:
    """By their place. A key that a later release added is no change, unless the scenario sets it."""
    now, written = identity(scenario), json.dumps(jsonable(scenario.written))
    found = {}
    for place in {**opened, **now}:
        key = place.rpartition(" ")[2].rpartition(".")[2]
        if opened.get(place) != now.get(place) and (place in opened or f'"{key}":' in written):
            was, value = (json.dumps(side.get(place), ensure_ascii=False) for side in (opened, now))
            found[place] = f"{place} was {was} and is {value}".replace(" null", " not set")
    return found


def is_fixed(place: str, scenario: Scenario) -> bool:
    """Whether a change cannot take effect in mid-course, as the recorded days would no longer fit."""
    if place.endswith("execution"):  # an order that is left for the next bar would be lost
        return identity(scenario).get(place) == "close"
    return place in _FIXED


def listed(found: dict[str, str]) -> str:
    more = f"; and {len(found) - 4} more" if len(found) > 4 else ""
    return "; ".join([*found.values()][:4]) + more
