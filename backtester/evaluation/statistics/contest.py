"""Two more rankings of forecasts: of their variances, and of their models over all of a run's portfolios."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.run import Run
from backtester.evaluation.statistics import ranking
from backtester.evaluation.statistics.suspects import forecast_warnings
from backtester.evaluation.tables import StrategyInfo
from backtester.ground.arrays import Floats

VARIANCE_COLUMNS = [column for column in ranking.COLUMNS if column != "confidence"]
MODEL_COLUMNS = ["confidence", "model", "portfolios", "loss_ratio", "win_share", "baseline"]


@per_run
def variance_ranking(run: Run) -> pd.DataFrame:
    """Variance forecasts compared by the loss `qlike`, among strategies that held the same portfolio."""
    sound = (name for name in run.strategies if has_variance(run, name) and not forecast_warnings(run, name))
    marks = {name: mark for name in sound if (mark := ranking.portfolio_mark(run, name))}
    rows = []
    for group, days in ranking.on_common_days(run, marks):
        losses = {
            name: variance_losses(run, name)[0] if days is None else _qlike(run.table("risk", name), days)
            for name in group
        }
        rows += [
            {"portfolio": group[0], "loss": "qlike", **row} for row in ranking.rank(losses, run.info.seed)
        ]
    return pd.DataFrame(rows, columns=VARIANCE_COLUMNS)


@per_strategy
def has_variance(run: Run, name: str) -> bool:
    """Whether it forecast one on every day that was judged. A quantile or a stable law has none."""
    std = run.table("risk", name)["std"].to_numpy(float)
    return bool(len(std) and ((std > 0.0) & np.isfinite(std)).all())


@per_strategy
def variance_losses(run: Run, name: str) -> tuple[Floats, ...]:
    return (_qlike(run.table("risk", name)) if has_variance(run, name) else np.zeros(0),)


def _qlike(risk: pd.DataFrame, days: np.ndarray | None = None) -> Floats:
    """Patton's (2011) form, which is finite on a day with a return of zero."""
    dates, first = np.unique(risk["date"].to_numpy(), return_index=True)
    rows = first if days is None else first[np.isin(dates, days)]
    variance = risk["std"].to_numpy(float)[rows] ** 2
    return np.log(variance) + risk["realised"].to_numpy(float)[rows] ** 2 / variance


@per_run
def model_ranking(run: Run) -> pd.DataFrame:
    """Each model's quantile loss over all the portfolios on which it was ranked, best first at each level.

    `loss_ratio` is the mean of its loss over the `baseline` model's, and `win_share` is the share of its
    portfolios on which no model had a lower loss.
    """
    table = ranking.forecast_ranking(run)
    table = table[table["loss"] == "quantile"]
    ranked = set(table["strategy"])
    names = _model_names([each for each in run.info.strategies if each.name in ranked])
    table = table.assign(model=table["strategy"].map(names))
    rows = []
    for level, part in table.groupby("confidence"):
        losses = part.groupby(["portfolio", "model"])["mean_loss"].mean().unstack()
        losses = losses[losses.count(axis=1) > 1]
        if losses.empty:
            continue
        counts = losses.count()
        # Only a model that met the others can be their measure.
        preferred = [names.get(run.benchmark or ""), *names.values()]
        baseline = next(name for name in preferred if counts.get(name) == counts.max())
        ratios = losses.div(losses[baseline], axis=0).mean()
        wins = losses.le(losses.min(axis=1) * (1 + ranking.SAME), axis=0).sum()
        rows += [
            (level, name, int(counts[name]), ratios[name], wins[name] / counts[name], baseline)
            for name in ratios.sort_values(kind="stable").index
            if counts[name]
        ]
    return pd.DataFrame(rows, columns=MODEL_COLUMNS)


def _model_names(strategies: list[StrategyInfo]) -> dict[str, str]:
    """By strategy. A model is called by the swept keys that chose it, or else after its first strategy."""
    users: dict[str, list[StrategyInfo]] = defaultdict(list)
    for each in strategies:
        # A rule without a model makes its own forecasts.
        model: Any = each.settings.get("model") or each.name
        users[json.dumps(model, sort_keys=True, default=str)].append(each)
    names: dict[str, str] = {}
    taken: set[str] = set()
    for first, *others in users.values():
        swept = [
            f"{key.removeprefix('model.')}={value}"
            for key, value in (first.sweep or {}).items()
            if key.partition(".")[0] == "model"
        ]
        name = ", ".join(swept) if others and swept and ", ".join(swept) not in taken else first.name
        taken.add(name)
        names |= {each.name: name for each in (first, *others)}
    return {each.name: names[each.name] for each in strategies}
