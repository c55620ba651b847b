"""Expand a `[strategy.sweep]` table into one strategy table for each combination."""

import copy
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from backtester.ground.errors import InputError

MOST_STRATEGIES = 250_000


def sweep_axes(sweep: Any, prefix: str = "") -> dict[str, list[Any]]:
    """The values of each dotted key, whether or not the key was written in quotes."""
    if not isinstance(sweep, dict):
        raise InputError("sweep must be a table, such as { confidence = [0.95, 0.99] }.")
    axes: dict[str, list[Any]] = {}
    for key, values in sweep.items():
        if isinstance(values, dict):
            axes |= sweep_axes(values, f"{prefix}{key}.")
        elif not isinstance(values, list) or not values:
            raise InputError(f"sweep: '{prefix}{key}' needs a list of values, such as [0.95, 0.99].")
        elif len({_spell(value) for value in values}) < len(values):
            raise InputError(f"sweep: '{prefix}{key}' repeats a value. List each one once.")
        else:
            axes[prefix + key] = values
    if "name" in axes:
        raise InputError("sweep: 'name' cannot be swept. Each strategy is named after its values.")
    return axes


def size(axes: dict[str, list[Any]]) -> int:
    return math.prod(len(values) for values in axes.values())


def combinations(table: dict[str, Any], axes: dict[str, list[Any]]) -> Iterator[tuple[dict, dict[str, Any]]]:
    """Each strategy's table, and its values of the swept keys. The last key varies fastest."""
    for values in itertools.product(*axes.values()):
        chosen, varied = dict(zip(axes, values, strict=True)), copy.deepcopy(table)
        for dotted, value in sorted(chosen.items(), key=lambda item: item[0].count(".")):
            # Only the first dot nests, since an asset's name may have dots: "weights.SAP.DE".
            parts = dotted.split(".", 2 if dotted.startswith("backtest.") else 1)
            inner = varied
            for part in parts[:-1]:
                inner = inner.setdefault(part, {})
                if not isinstance(inner, dict):
                    raise InputError(
                        f"sweep: '{dotted}' needs '{part}' to be a table. Sweep '{part}' itself."
                    )
            inner[parts[-1]] = copy.deepcopy(value)
        yield varied, chosen


def name_after(family: str, chosen: dict[str, Any]) -> str:
    """A word speaks for itself, and a number gets its key: "limited garch confidence=0.99"."""
    short = [key.rpartition(".")[2] for key in chosen]
    words = [family]
    for (key, value), last in zip(chosen.items(), short, strict=True):
        label = last if short.count(last) == 1 else key
        bare = isinstance(value, str) and value not in ("auto", "expanding")
        words.append(value if bare else f"{label}={_spell(value)}")
    return " ".join(words)


def _spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
