"""Redo recorded days: set the first record aside, and say what changed."""

import numpy as np

from backtester.engine.records import Event
from backtester.runs.live import delivery
from backtester.runs.live.intake import Intake
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Action, Recorded
from backtester.runs.live.revisions import NOISE, quotes
from data_feeds.market import Market

MOST_NAMED = 3


def number(journal: Journal, old: Recorded) -> int:
    """Of the correction that is being made."""
    journal.put(corrections=(count := old.header.get("corrections", 0) + 1))
    return count


def restated(old: Recorded, intake: Intake) -> list[Action]:
    """The owner's earlier actions, as they apply to the new bars. None is lost with its day."""
    actions = []
    for date, kind, detail in old.actions:
        for column, first, _, factor in intake.late if kind == "positions" else ():
            if column < len(detail["units"]) and date >= str(old.market.dates[first]):
                units = [
                    each / factor if place == column else each for place, each in enumerate(detail["units"])
                ]
                detail = detail | {"units": units}
        actions.append(Action(min(date, str(intake.market.dates[-1])), kind, detail))
    return actions


def rewind(
    journal: Journal, old: Recorded, intake: Intake, first_day: int, standing: int, actions: list[Action]
) -> None:
    """Supersede the bars that the intake does not keep, and the rows from `standing` on."""
    correction = number(journal, old)
    journal.rewind(correction, intake.kept, standing, len(intake.market.dates) - first_day - 1)
    if actions != old.actions:
        journal.supersede(correction, "actions", "1")
        for action in actions:
            journal.add_action(action)
    delivered = delivery.Delivered.of(old)
    delivered.event = min(delivered.event, journal.last_event())  # SQLite hands out the later ids again
    journal.put(first_day=first_day, delivered=delivered.plain())


def explain(
    journal: Journal,
    old: Recorded,
    new: Recorded,
    intake: Intake,
    standing: int,
    delivered: delivery.Delivered,
) -> None:
    """Write the correction's events, and bring `delivered` into line with the new books."""
    since = old.market.dates[min(intake.kept, old.first_day + standing)]
    bars = _changed_bars(old, new.market, intake)
    for place, name in enumerate(new.records):
        told = delivered.strategies[name]
        delivered.strategies[name] = told.outdated(new.dates[-1], since)
        if intake.kept < len(old.market.dates):
            message = _message(old, new, name, since, bars)
            journal.add_event(place, Event(new.records[name].rows - 1, "correction", message))


def _changed_bars(recorded: Recorded, new: Market, intake: Intake) -> list[str]:
    """How the bars that are redone differ, with prices on the source's present scale."""
    old, first, scale = recorded.market, intake.kept, intake.scale
    dates = old.dates[first:]
    found = [f"{date} was taken out" for date in np.setdiff1d(dates, new.dates)]
    gained = np.setdiff1d(new.dates[first:], dates)
    found += [
        f"{date} was put in" for date in gained if len(dates) and date < dates[-1] and date < new.dates[-1]
    ]
    names = [*old.assets, *old.factors, *old.rates, *old.signals]
    found += [
        f"{names[late.column]} from {old.dates[late.first]} on had been recorded across a rescaling"
        for late in intake.late
    ]
    rescaled = {late.column for late in intake.late}
    common, was, now = np.intersect1d(dates, new.dates, return_indices=True)
    divisors = np.concatenate([scale, np.ones(len(old.rates) + len(old.signals))])
    tables = [(names, quotes(old)[first + was] / divisors, quotes(new)[now] / divisors)]
    own = scale[: len(old.assets)]
    for field in ("open", "high", "low"):
        if getattr(old, field) is not None and getattr(new, field) is not None:
            labels = [f"the {field} of {name}" for name in old.assets]
            tables.append((labels, getattr(old, field)[first + was] / own, getattr(new, field)[now] / own))
    for labels, before, after in tables:
        for day, column in np.argwhere(
            ~np.isclose(before, after, rtol=NOISE, atol=0, equal_nan=True)
        ).tolist():
            if column in rescaled:
                continue
            figures = (f"{side[day, column]:g}".replace("nan", "missing") for side in (before, after))
            found.append(f"{labels[column]} on {common[day]} was {' and is '.join(figures)}")
    return found


def _message(old: Recorded, new: Recorded, name: str, since: np.datetime64, bars: list[str]) -> str:
    """For one strategy's events."""
    more = f"; and {len(bars) - MOST_NAMED:,} more" if len(bars) > MOST_NAMED else ""
    text = f"The days from {since} were redone: {'; '.join(bars[:MOST_NAMED]) or 'no price changed'}{more}."
    was, now = old.records[name], new.records[name]
    common, before, after = np.intersect1d(old.dates[: was.rows], new.dates[: now.rows], return_indices=True)
    if len(common):
        wealth = f"{was.ledger[before[-1], 0]:,.2f}", f"{now.ledger[after[-1], 0]:,.2f}"
        change = f"is still {wealth[0]}" if wealth[0] == wealth[1] else f"was {wealth[0]} and is {wealth[1]}"
        text += f" Wealth on {common[-1]} {change}."
    return f"{text} The journal keeps what was first recorded."
