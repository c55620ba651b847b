"""How often each limit of a strategy held its decisions back."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from backtester.report.page import Cell, Table

NOTE = (
    "A limit is binding when a decision sits on it. One that always binds shapes the portfolio more than "
    "the forecasts do. A bound of zero is not counted."
)


def binding_table(
    binding: pd.DataFrame, weights: pd.DataFrame, settings: Mapping[str, Any]
) -> Iterator[Table]:
    """From one strategy's rows of both tables. A stated limit that never bound is listed too."""
    if binding.empty:
        return
    decisions = max(weights.loc[weights["weight"].notna(), "date"].nunique(), 1)
    stated = _stated(settings)
    dates = {str(name): rows["date"] for name, rows in binding.groupby("limit")}
    rows: list[list[str | Cell]] = []
    for name in sorted({*dates, *stated}, key=lambda name: (-len(dates.get(name, ())), name)):
        count = len(days := dates.get(name, ()))
        span = [f"{day:%Y-%m-%d}" for day in (min(days), max(days))] if count else ["", ""]
        share = Cell(f"{count / decisions:.0%}", count / decisions)
        rows.append([name, stated.get(name, ""), Cell(f"{count:,}", count), share, *span])
    header = ["Limit", "Set at", "Decisions", f"Share of {decisions:,}", "First", "Last"]
    yield Table(header, rows, labels=2, title="Which limits were binding", note=NOTE)


def _stated(settings: Mapping[str, Any]) -> dict[str, str]:
    keys = ("max_turnover", "max_gross", "max_leverage", "target_return", "risk_limit")
    stated = {key: f"{settings[key]:g}" for key in keys if isinstance(settings.get(key), int | float)}
    groups = settings.get("groups")
    pairs = {"bounds": settings.get("bounds")}
    for name, group in groups.items() if isinstance(groups, Mapping) else ():
        pairs[f"groups.{name}"] = group.get("bounds") if isinstance(group, Mapping) else None
    for name, pair in pairs.items():
        if isinstance(pair, list | tuple) and (name != "bounds" or list(pair) != [0, 1]):
            stated[name] = " to ".join(map(str, pair))
    return stated
