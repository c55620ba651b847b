"""How often each limit of a strategy held its decisions back, with a floor and a cap apart.

The stored table names only the limit. Which end of it a decision sat on is read from the decided weights.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from backtester.evaluation.memo import per_strategy
from backtester.evaluation.performance import by_asset
from backtester.evaluation.run import Run
from backtester.ground.arrays import Bools, Floats

ONE_SIDED = ("max_turnover", "max_gross", "max_leverage", "target_return", "risk_limit")
LONG_ONLY = (0.0, 1.0)
# As near as the loosest of the solvers must come for a limit to count as binding.
NEAR = 2e-3


class Side(NamedTuple):
    name: str
    set_at: float | None
    """None if the assets have different bounds."""
    distance: Floats
    """How far each day's decision was from it. NaN without a decision."""


@per_strategy
def binding_counts(run: Run, name: str) -> list[dict[str, Any]]:
    """The most often binding first. A stated limit that never bound is listed too, if any other did.

    A record has `limit`, `side`, `set_at`, `times`, the `first` and `last` date, and all `decisions`.
    """
    binding = run.table("binding", name)
    if binding.empty:
        return []
    settings = run.strategies[name].settings
    weights = run.table("weights", name)
    assets, (decided,) = by_asset(weights, "weight")
    dates = weights["date"].to_numpy()[:: len(assets)]
    decisions = max(int((~np.isnan(decided)).any(axis=1).sum()), 1)
    stated = {key: settings[key] for key in ONE_SIDED if isinstance(settings.get(key), int | float)}
    two_sided = dict(_two_sided(settings, assets, decided))
    records = []
    for limit in sorted({*binding["limit"], *stated, *two_sided}):
        bound = np.isin(dates, binding["date"][binding["limit"] == limit].to_numpy())
        for side, set_at, days in _apart(bound, two_sided.get(limit, ()), stated.get(limit)):
            when = np.datetime_as_string(dates[days], "D").tolist() or [""]
            record = {"limit": limit, "side": side, "set_at": set_at, "times": int(days.sum())}
            records.append(record | {"first": when[0], "last": when[-1], "decisions": decisions})
    return sorted(records, key=lambda record: -record["times"])


def _apart(
    bound: Bools, sides: Sequence[Side], set_at: float | None
) -> Iterator[tuple[str, float | None, Bools]]:
    """Each side with its days, and then the days that the weights cannot tell, as under a user's rule."""
    untold = bound.copy()
    nearest = np.min([side.distance for side in sides], axis=0) if sides else 0.0
    for side in sides:
        # One asset may sit on its floor while another sits on its cap.
        days = bound & (side.distance <= nearest + 1e-6) & (side.distance <= NEAR)
        untold &= ~days
        yield side.name, side.set_at, days
    if untold.any() or not sides:
        yield "floor or cap" if sides else "", set_at, untold


def _two_sided(
    settings: Mapping[str, Any], assets: list[str], decided: Floats
) -> Iterator[tuple[str, list[Side]]]:
    """A user's rule may have keys of these names that mean something else. Those are passed over."""
    bounds = settings.get("bounds")
    pairs = [bounds.get(asset, LONG_ONLY) if isinstance(bounds, Mapping) else bounds for asset in assets]
    if all(map(_is_pair, pairs)) and (sides := list(_walls(np.array(pairs, dtype=float), decided))):
        yield "bounds", sides
    groups = settings.get("groups")
    for name, group in groups.items() if isinstance(groups, Mapping) else ():
        if isinstance(group, Mapping) and _is_pair(group.get("bounds")) and "assets" in group:
            total = decided[:, np.isin(assets, group["assets"])].sum(axis=1)
            floor, cap = group["bounds"]
            yield (
                f"groups.{name}",
                [Side("floor", floor, abs(total - floor)), Side("cap", cap, abs(total - cap))],
            )


def _walls(pairs: Floats, decided: Floats) -> Iterator[Side]:
    """The assets' bounds that count as a limit: not zero, and not those of any long portfolio."""
    limited = (pairs != LONG_ONLY).any(axis=1)
    for name, walls in zip(("floor", "cap"), pairs.T, strict=True):
        if (counted := limited & (walls != 0.0)).any():
            levels = set(walls[counted].tolist())
            distance = np.abs(decided[:, counted] - walls[counted]).min(axis=1)
            yield Side(name, levels.pop() if len(levels) == 1 else None, distance)


def _is_pair(value: Any) -> bool:
    return (
        isinstance(value, list | tuple) and len(value) == 2 and all(isinstance(v, int | float) for v in value)
    )
