"""From a scenario to the efficient frontiers of its strategies."""

import datetime
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np

from backtester.engine.policy.strategy import Strategy
from backtester.evaluation.frontier import FittedModel, Frontier, Frontiers, trace
from backtester.ground.errors import InputError
from backtester.ground.user_code import find_class
from backtester.models.forecast import Measure
from backtester.models.history import History
from backtester.runs.scenario.entries import RULES, Entry, within
from backtester.runs.scenario.loading import Scenario
from backtester.runs.scenario.plan import Plan, checked, read_market
from backtester.runs.scenario.sweep import name_after

# Every frontier is valued under every model, so the work grows with the product of their numbers.
MOST_PAIRS = 500
LIMIT_KEYS = ("bounds", "grid", "groups", "max_gross")
FRONTIER_KEYS = ("model", "type", "risk", "confidence", "expected_returns", *LIMIT_KEYS)


def frontiers_wanted(scenario: Scenario) -> tuple[list[FittedModel], list[Frontier]]:
    """The distinct models and frontiers, still empty. Strategies that would draw the same one share it."""
    models: dict[Any, FittedModel] = {}
    frontiers: dict[str, Frontier] = {}
    for entry in scenario.entries:
        if (model := entry.strategy.model) is not None:
            if (same := entry.model_identity) not in models:
                name = _name(entry, ("model",), [fitted.name for fitted in models.values()])
                models[same] = FittedModel(name, model, entry.settings["model"])
            problem = (models[same].name, *_problem(entry))
            views = _mandate(entry).get("expected_returns")
            key = repr((problem, views and entry.settings.get("expected_returns")))
            if key not in frontiers:
                name = _name(entry, FRONTIER_KEYS, [frontier.name for frontier in frontiers.values()])
                frontiers[key] = Frontier(name, *problem, expected_returns=views)
            frontiers[key].strategies.append(entry.name)
    if not models:
        raise InputError(
            f"{scenario.origin}: no strategy has a model, so there is no frontier. "
            "Add a [strategy.model] table to one."
        )
    if len(frontiers) * len(models) > MOST_PAIRS:
        raise InputError(
            f"{scenario.origin}: {len(frontiers):,} frontiers under {len(models):,} models are too many to "
            f"compare: the limit is {MOST_PAIRS} pairs. List fewer values in the sweeps."
        )
    return list(models.values()), list(frontiers.values())


def plan_for(scenario: Scenario, date: datetime.date | None) -> Plan:
    """A plan whose first day is the last bar on or before the date."""
    market = read_market(scenario)
    dates = market.dates
    if date is not None and not dates[0].item() <= date <= dates[-1].item():
        raise InputError(f"--date {date} is outside the data. Choose a day from {dates[0]} to {dates[-1]}.")
    day = len(dates) - 1 if date is None else int(np.searchsorted(dates, np.datetime64(date), "right")) - 1
    for entry in scenario.entries:
        if (model := entry.strategy.model) is not None and day < model.fewest_returns:
            raise InputError(
                f"too little history: the model of '{entry.name}' needs {model.fewest_returns} returns, and "
                f"has {day} by {dates[day]}. Give a later --date, or more data."
            )
    return checked(scenario, market, dates[day].item())


def efficient_frontiers(plan: Plan, points: int, progress: Callable[[int], None]) -> Frontiers:
    """Each model is fitted afresh to the bars up to the plan's first day."""
    scenario, market, bars = plan.scenario, plan.market, plan.first_day + 1
    history = History(
        market.assets,
        market.factors,
        stale_limit=scenario.backtest.stale_limit,
        stale_days=scenario.backtest.stale_days,
        room=bars,
        ranges=market.high is not None,
        signals=tuple(market.signals),
    )
    for day, date in enumerate(market.dates[:bars].tolist()):
        history.append(date, market.close[day], market.extras_on(day))
    for entry in scenario.entries:
        for file in entry.dated:
            file.show(history.date)
    study = Frontiers(scenario.heading.name, history.date, market.assets, *frontiers_wanted(scenario))
    with within(scenario.origin):
        for _ in trace(study, history, _make_rule, points, scenario.heading.seed):
            progress(1)
    return study


def _name(entry: Entry, keys: tuple[str, ...], taken: list[str]) -> str:
    """The strategy's name, without the swept values that make no difference here."""
    chosen = {key: value for key, value in entry.sweep.items() if key.partition(".")[0] in keys}
    name = name_after(entry.family, chosen) if entry.family else entry.name
    while name in taken:
        name += "'"
    return name


def _mandate(entry: Entry) -> dict[str, Any]:
    """An optimising rule's keys beyond its bounds."""
    keys = getattr(entry.strategy, "_own_keys", None)
    return {} if keys is None else keys()._asdict()


def _problem(entry: Entry) -> tuple[Measure, float | None, dict[str, Any]]:
    """The risk, the confidence and the limits on weights. A rule without its own gets long-only ES."""
    strategy: Any = entry.strategy
    confidence = getattr(strategy, "confidence", None)
    confidence = confidence if isinstance(confidence, float) and 0.5 <= confidence < 1 else 0.99
    risk: Any = getattr(strategy, "_measure", None)
    if risk not in get_args(Measure):
        return "es", confidence, {"bounds": (0.0, 1.0), "grid": None, "groups": None, "max_gross": None}
    limits = {"bounds": strategy.bounds, "grid": getattr(strategy, "grid", None)}
    limits |= {key: _mandate(entry).get(key) for key in ("groups", "max_gross")}
    return risk, confidence if risk in ("var", "es") else None, limits


def _make_rule(kind: str, **keys: Any) -> Strategy:
    return find_class(kind, RULES, Strategy, Path())(**keys)
