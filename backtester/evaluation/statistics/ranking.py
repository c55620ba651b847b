"""Which of several forecasts of one portfolio is best: Diebold and Mariano's test and the confidence set.

A loss depends on the returns as much as on the forecast, so forecasts are ranked only among strategies
that were judged on the same returns, over the days that all of them have.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from backtester.evaluation.bootstrap import DRAWS, FEWEST_DAYS, LEVEL, Bootstrap, block_length, share_above
from backtester.evaluation.coverage import fissler_ziegel_loss, quantile_loss
from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.performance import NOISE
from backtester.evaluation.run import Run
from backtester.evaluation.statistics.suspects import forecast_warnings
from backtester.ground.arrays import Floats

COLUMNS = ["portfolio", "confidence", "loss", "strategy", "days", "mean_loss"]
COLUMNS += ["dm_statistic", "dm_p", "mcs_p", "in_set"]
# The confidence set's work grows with the cube of the number of forecasts.
MOST_IN_SET = 500
# In a sample with hardly a violation the lowest VaR always wins, and the tests take that for merit.
FEWEST_VIOLATIONS = 10
# Two routes to one portfolio, or to one forecast, differ by rounding.
SAME = 1e-9
# Forecasts with other days join a ranking only if it keeps this share of its days.
LEAST_IN_COMMON = 0.5
# So many days' returns tell most portfolios apart without reading their tables.
SAMPLED_DAYS = 16


@per_run
def forecast_ranking(run: Run) -> pd.DataFrame:
    """Forecast losses compared, but only among strategies that held the same portfolio."""
    rows: list[dict[str, Any]] = []
    marks = {name: portfolio_mark(run, name) for name in run.strategies if not forecast_warnings(run, name)}
    for group, days in on_common_days(run, {name: mark for name, mark in marks.items() if mark}):
        if days is None:
            losses = ((name, forecast_losses(run, name)) for name in group)
        else:
            tables = ((name, run.table("risk", name)) for name in group)
            losses = ((name, _losses(risk[risk["date"].isin(days)])) for name, risk in tables)
        rows += rank_forecasts(losses, run.info.seed)
    return pd.DataFrame(rows, columns=COLUMNS)


@per_strategy
def portfolio_mark(run: Run, name: str) -> dict[str, Any] | None:
    """A hash of the days judged, a random projection of their returns, and a sample of those returns.

    None with too few days.
    """
    days, returns = _judged(run, name)
    if len(days) < FEWEST_DAYS:
        return None
    # Chosen by a hash of the date, so that strategies with nearly the same days sample nearly the same ones.
    sampled = np.argsort(pd.util.hash_array(days.astype("datetime64[D]").astype(np.int64)))[:SAMPLED_DAYS]
    return {
        "days": hashlib.sha256(days.tobytes()).hexdigest()[:32],
        "count": len(days),
        "returns": float(returns @ np.random.default_rng(0).normal(size=len(days))),
        "sample": {str(days[day]): float(returns[day]) for day in sampled},
    }


def _judged(run: Run, name: str) -> tuple[np.ndarray, Floats]:
    """The days on which a strategy's forecasts were judged, and their returns."""
    risk = run.table("risk", name)
    days, first = np.unique(risk["date"].to_numpy(), return_index=True)
    return days, risk["realised"].to_numpy(float)[first]


@dataclass
class _Ranked:
    """Strategies with one portfolio. The first has the most days."""

    names: list[str]
    common: np.ndarray | None = None
    """The days that they share, if some have others."""


def on_common_days(
    run: Run, marks: Mapping[str, Mapping[str, Any]]
) -> list[tuple[list[str], np.ndarray | None]]:
    """The groups to rank, in the run's order, each with its common days unless all have the same."""
    alike = {group[0]: group for group in same_portfolios(marks.items())}
    grouped = {name for group in alike.values() for name in group}
    alike |= {name: [name] for name in marks if name not in grouped}
    by_days: dict[str, list[_Ranked]] = defaultdict(list)
    for name in sorted(alike, key=lambda name: -marks[name]["count"]):
        mark = marks[name]
        others = (group for days, groups in by_days.items() if days != mark["days"] for group in groups)
        # One that stopped early would cost the others the rest of their days.
        finished = run.strategies[name].status == "finished"
        for group in others if finished else ():
            if _agree(marks[group.names[0]], mark) and (common := _shared(run, group, name)) is not None:
                group.names += alike[name]
                group.common = common
                break
        else:
            by_days[mark["days"]].append(_Ranked(alike[name]))
    place = {name: number for number, name in enumerate(marks)}.__getitem__
    found = [(sorted(group.names, key=place), group.common) for each in by_days.values() for group in each]
    return sorted((group for group in found if len(group[0]) > 1), key=lambda group: place(group[0][0]))


def _agree(mark: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    ours, theirs = mark["sample"], other["sample"]
    return all(abs(value - theirs.get(day, value)) <= SAME for day, value in ours.items())


def _shared(run: Run, group: _Ranked, name: str) -> np.ndarray | None:
    """The days that a group would keep with this strategy, or None if they are few or its returns differ."""
    days, returns = _judged(run, group.names[0])
    own_days, own_returns = _judged(run, name)
    common, theirs, ours = np.intersect1d(days, own_days, return_indices=True)
    if group.common is not None:
        common = np.intersect1d(common, group.common)
    enough = len(common) >= max(LEAST_IN_COMMON * len(days), FEWEST_DAYS)
    return common if enough and np.abs(returns[theirs] - own_returns[ours]).max() <= SAME else None


def same_portfolios(named_marks: Iterable[tuple[str, Mapping[str, Any] | None]]) -> list[list[str]]:
    """The groups of two or more strategies that were judged on the same returns, in the given order."""
    marks = defaultdict(list)
    for place, (name, own) in enumerate(named_marks):
        if own is not None:
            marks[own["days"]].append((own["returns"], place, name))
    groups: list[list[tuple[int, str]]] = []
    for marked in marks.values():
        previous = -math.inf
        for mark, place, name in sorted(marked):
            if mark - previous > SAME:
                groups.append([])
            groups[-1].append((place, name))
            previous = mark
    return [[name for _, name in group] for group in sorted(map(sorted, groups)) if len(group) > 1]


@per_strategy
def forecast_losses(run: Run, name: str) -> tuple[Floats, ...]:
    """The levels that can be ranked, and then for each in turn its daily quantile and joint losses."""
    return _losses(run.table("risk", name))


def _losses(risk: pd.DataFrame) -> tuple[Floats, ...]:
    levels = risk["confidence"].to_numpy()
    ranked = []
    losses = []
    columns = [risk[column].to_numpy(float) for column in ("realised", "var", "es")]
    for level in np.unique(levels).tolist():
        realised, var, es = (column[levels == level] for column in columns)
        if round(len(realised) * (1 - level)) >= FEWEST_VIOLATIONS:
            ranked.append(level)
            losses += [quantile_loss(realised, var, level), fissler_ziegel_loss(realised, var, es, level)]
    return np.array(ranked), *losses


def rank_forecasts(named: Iterable[tuple[str, Sequence[Floats]]], seed: int) -> Iterator[dict[str, Any]]:
    """Rows for the `forecast_losses` of one portfolio: at each confidence and under each loss, best first."""
    losses: dict[tuple[float, str], dict[str, Floats]] = defaultdict(dict)
    portfolio = None
    for name, (levels, *daily) in named:
        portfolio = portfolio or name
        for level, quantile, joint in zip(levels.tolist(), daily[::2], daily[1::2], strict=True):
            losses[level, "quantile"][name] = quantile
            if np.isfinite(joint).all():
                losses[level, "fissler_ziegel"][name] = joint
    for level, loss in sorted(losses, key=lambda key: key[0]):
        for row in rank(losses[level, loss], seed):
            yield {"portfolio": portfolio, "confidence": level, "loss": loss, **row}


def rank(losses: Mapping[str, Floats], seed: int) -> Iterator[dict[str, Any]]:
    """Strategies that made the same forecasts, as in a sweep of costs, enter the tests once."""
    distinct: list[Floats] = []
    places, means = {}, {name: float(loss.mean()) for name, loss in losses.items()}
    for name in sorted(losses, key=means.__getitem__):
        if not distinct or np.abs(losses[name] - distinct[-1]).max() > SAME * np.abs(distinct[-1]).max():
            distinct.append(losses[name])
        places[name] = len(distinct) - 1
    if len(distinct) < 2:
        return
    in_set = confidence_set(distinct, seed) if len(distinct) <= MOST_IN_SET else [math.nan] * len(distinct)
    for name, place in places.items():
        statistic, p = diebold_mariano(distinct[place] - distinct[0]) if place else (math.nan, math.nan)
        yield {
            "strategy": name,
            "days": len(losses[name]),
            "mean_loss": means[name],
            "dm_statistic": statistic,
            "dm_p": p,
            "mcs_p": float(in_set[place]),
            "in_set": None if math.isnan(in_set[place]) else bool(in_set[place] > LEVEL),
        }


def diebold_mariano(difference: Floats) -> tuple[float, float]:
    """The statistic and two-sided p-value of a daily difference in loss, with Newey and West's variance."""
    days, centred = len(difference), difference - difference.mean()
    reach = block_length(days)
    covariances = [(1 - lag / reach) * (centred[lag:] @ centred[:-lag]) for lag in range(1, reach)]
    variance = (centred @ centred + 2 * sum(covariances)) / days
    statistic = float(difference.mean()) / max(math.sqrt(max(variance, 0.0) / days), NOISE**2)
    return statistic, float(2 * stdtr(days - 1, -abs(statistic)))


def confidence_set(losses: list[Floats], seed: int) -> Floats:
    """Each forecast's p-value in the set of Hansen, Lunde and Nason (2011), by their range statistic."""
    bootstrap = Bootstrap(len(losses[0]), seed)
    errors = np.array([bootstrap.errors(loss) for loss in losses])
    # Each step below writes to `gaps`: a new array of this size would cost more than its arithmetic.
    gaps, squares = np.empty_like(errors), np.zeros((len(errors), len(errors)))
    for row, own in enumerate(errors):
        gap = np.subtract(errors[:row], own, out=gaps[:row])
        squares[row, :row] = np.einsum("ij,ij->i", gap, gap)
    spreads = np.maximum(np.sqrt((squares + squares.T) / DRAWS), NOISE**2)
    means = np.array([loss.mean() for loss in losses])
    worse_by = (means[:, None] - means) / spreads

    left, dropped = list(range(len(losses))), []
    while len(left) > 1:
        scores = worse_by[np.ix_(left, left)].max(axis=1)
        dropped.append((left.pop(int(scores.argmax())), scores.max()))
    # Putting the forecasts back, last out first, builds each step's null from that of the step after it.
    p, null = np.ones(len(losses)), np.zeros(DRAWS)
    errors = errors[[*left, *(worst for worst, _ in reversed(dropped))]]
    for count, (worst, score) in enumerate(reversed(dropped), 1):
        gap = np.subtract(errors[:count], errors[count], out=gaps[:count])
        gap /= spreads[left, worst, None]
        null = np.maximum(null, np.abs(gap, out=gap).max(axis=0))
        p[worst] = share_above(null, score)
        left.append(worst)
    order = [worst for worst, _ in dropped]
    p[order] = np.maximum.accumulate(p[order])
    return p
