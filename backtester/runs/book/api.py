"""The risk of a book, from Python and for the command line."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtester.engine.scoring.horizons import SECONDS_A_STEP, paths_for, simulates_slowly
from backtester.evaluation.book.forecasting import BookModel
from backtester.evaluation.book.positions import Shares
from backtester.evaluation.book.record import TrackRecord
from backtester.evaluation.book.result import BookRisk
from backtester.evaluation.book.stress import Stress, Stresses
from backtester.evaluation.coverage import assess
from backtester.ground.arrays import Dates, Floats
from backtester.ground.errors import InputError
from backtester.ground.needs import needs_ranges, signals_of
from backtester.ground.spacing import name_of_bars
from backtester.models.left_out import too_small
from backtester.models.risk_model import RiskModel
from backtester.runs.book.choices import (
    CONFIDENCES,
    HORIZONS,
    Question,
    model_of,
    period_of,
    several,
    shock_of,
)
from backtester.runs.book.holdings import Priced, open_positions, priced
from data_feeds.files.options import ReadOptions

# Simulated returns for one horizon, and the bounds on its paths.
DRAWS, FEWEST_PATHS, MOST_PATHS, SLOW_PATHS = 10_000_000, 10_000, 100_000, 5_000
SLOW_SECONDS = 2


def portfolio_risk(
    positions: Any,
    data: Any = None,
    *,
    model: RiskModel | Mapping[str, Any] | None = None,
    confidence: float | Sequence[float] = CONFIDENCES,
    horizon: int | Sequence[int] = HORIZONS,
    date: Any = None,
    stress: Iterable[Any] | None = None,
    shock: Mapping[str, float | str] | None = None,
    strategy: str | None = None,
    wealth: float | None = None,
    partial: bool = False,
    paths: int | None = None,
    seed: int = 0,
) -> BookRisk:
    """What a book can lose, which positions drive that, and what past crises or a shock would do to it.

    Parameters
    ----------
    positions : path, DataFrame, dict or Result
        A positions file, a DataFrame, a dict such as ``{"units": {"KO": 100}}``, a run folder, a live
        account's folder or a `Result`.
    data : DataFrame, path or source, optional
        A DataFrame of prices, any `source` of a scenario, or a scenario file. A run has its own.
    model : RiskModel or dict, default None
        A model, or the keys of a scenario's model table. By default a run's own, or else the joint model.
    confidence : float or list of float, default (0.99, 0.95)
        Contributions are at the first.
    horizon : int or list of int, default (1, 10)
        In bars. Contributions are at the first.
    date : date or str, default the last bar
        The close at which the book is valued. The model sees no later price.
    stress : list of "FROM:TO" or of pairs of dates, default well-known crises
        Past periods, from close to close.
    shock : dict, default None
        Returns by asset, such as -0.2 or "-20%", which all happen at once.
    strategy : str, default the first with a model
        Whose book is taken from a run.
    wealth : float, default 1
        The money that weights are fractions of.
    partial : bool, default False
        Whether a holding without prices is left out with a warning. Otherwise it is an error.
    paths : int, default 10000 to 100000, by the size of the book
        How many futures are simulated for a horizon over one bar.
    seed : int, default 0
        The source of their randomness.

    Examples
    --------
    >>> from backtester import portfolio_risk
    >>> book = portfolio_risk({"value": {"KO": 60_000, "JPM": 40_000}}, "sample:us_stocks", horizon=1)
    >>> book.wealth, bool(abs(book.positions["var_contribution"].sum() - book.risk["var_money"][0]) < 1e-6)
    (100000.0, True)
    """
    question = Question(
        confidence=several(confidence),
        horizon=several(horizon),
        date=date,
        wealth=wealth,
        partial=partial,
        paths=paths,
        seed=seed,
    )
    found = book_risk(positions, data, question, model, stress, shock or {}, strategy)
    for message in found.warnings:
        warnings.warn(message, stacklevel=2)
    return found


def book_risk(
    positions: Any,
    data: Any,
    question: Question,
    given_model: Any,
    stress: Iterable[Any] | None,
    shock: Mapping[str, Any],
    strategy: str | None,
    options: ReadOptions | None = None,
    *,
    say: Callable[[str], None] = lambda line: None,
    progress: Callable[[int], None] = lambda bars: None,
) -> BookRisk:
    """`say` is told what was read, before the work starts."""
    periods = None if stress is None else list(dict.fromkeys(map(period_of, several(stress))))
    moves = {str(name): shock_of(name, move) for name, move in shock.items()}
    source = open_positions(positions, strategy, question.date)
    model, settings, cautions = model_of(given_model, source.model, len(source.positions.holdings))
    if question.wealth is not None and not source.positions.in_weights:
        raise InputError("wealth is for a book of weights, and this one is in money. Add a cash row instead.")
    keys = {key: getattr(question, key) for key in ("date", "wealth", "partial")}
    keys |= {"signals": signals_of([model]), "ranges": needs_ranges(model)}
    held = priced(source, data, [*model.series_needed, *moves], options=options, **keys)
    book, market, today = held.book, held.market, held.today
    read = (*market.notes, *book.notes)
    for line in read:
        say(line)
    values = np.array([book.values[name] for name in market.assets])
    gross, net = float(np.abs(values).sum()), book.wealth
    if net <= 1e-9 * gross:
        cautions.append("the book has no net worth, so there are no percentages. Add a row for its cash.")
        net = math.nan

    stresses = Stresses(market, values, today)
    tests = list(stresses.crises()) if periods is None else [stresses.period(*days) for days in periods]
    if len({held.names[name] for name in moves}) < len(moves):
        raise InputError("an asset is shocked twice. Keep one.")
    if moves:
        tests.append(stresses.shock({held.names[name]: move for name, move in moves.items()}))

    levels = list(dict.fromkeys(question.confidence))
    assets = int(np.count_nonzero(~too_small(values)))
    paths = {bars: _paths(model, question, assets, bars, say) for bars in question.horizon}
    past = market.on_bars(slice(today + 1))
    fitted = BookModel(model, past, Shares(values / gross), levels, question.seed, progress)
    risk, parts = _risk(fitted, levels, paths, gross, net)
    history, coverage = _checked(fitted.record, market.dates, levels, gross, question.seed)
    if failures := fitted.record.failures:
        cautions.append(
            f"the model had {len(failures):,} failures in the past days. The last: {failures[-1]}"
        )
    for note in (notes := tuple(dict.fromkeys(fitted.notes))):
        say(note)
    every = (*market.warnings, *book.warnings, *held.warnings, *cautions, *fitted.warnings)
    return BookRisk(
        name=source.positions.name,
        date=market.dates[today].item(),
        wealth=book.wealth,
        cash=book.cash,
        in_money=book.in_money,
        model=settings,
        risk=risk,
        positions=_positions(held, values, gross * parts),
        stress=_stress(tests, values),
        stress_returns=pd.DataFrame({test.name: test.returns for test in tests}, index=list(market.assets)),
        coverage=coverage,
        history=history,
        unscored=_unscored(fitted.record, market.dates, levels, gross),
        bar=name_of_bars(past.dates),
        left_out=tuple(holding.asset for holding in book.left_out),
        notes=(*read, *notes),
        warnings=tuple(dict.fromkeys(every)),
    )


def _paths(model: RiskModel, question: Question, assets: int, bars: int, say: Callable[[str], None]) -> int:
    slow = simulates_slowly(model)
    usual = SLOW_PATHS if slow else paths_for(model, assets, bars, DRAWS, FEWEST_PATHS, MOST_PATHS)
    paths = question.paths or usual
    if slow and (seconds := SECONDS_A_STEP * paths * (bars - 1)) > SLOW_SECONDS:
        say(
            f"The model has no simulate method, so {paths:,} paths of {bars} bars will take {seconds:,.0f} "
            "seconds or more. Write one, or give --horizon 1 or fewer --paths."
        )
    return paths


def _risk(
    fitted: BookModel, levels: list[float], paths: dict[int, int], gross: float, wealth: float
) -> tuple[pd.DataFrame, Floats]:
    """The table, and the contributions to its first row as shares of the gross value."""
    forecasts, rows = {bars: fitted.over(bars, count) for bars, count in paths.items()}, []
    for level in levels:
        for bars, forecast in forecasts.items():
            size = gross * fitted.stretch(bars)
            var, es = size * forecast.var(level), size * forecast.es(level)
            rows.append(
                (level, bars, var / wealth, es / wealth, var, es, paths[bars] * fitted.is_simulated(bars))
            )
    bars = next(iter(paths))
    parts = fitted.parts(np.array(rows[0][4:6]) / gross, levels[0], bars)
    columns = ["confidence", "horizon", "var", "es", "var_money", "es_money", "paths"]
    return pd.DataFrame(rows, columns=columns), parts


def _positions(held: Priced, values: Floats, parts: Floats) -> pd.DataFrame:
    market = held.market
    return pd.DataFrame(
        {
            "asset": market.assets,
            "units": [held.book.units[name] for name in market.assets],
            "price": market.close[held.price_bars, np.arange(len(values))],
            "price_date": market.dates[held.price_bars].tolist(),
            "value": values,
            "var_contribution": parts[0],
            "es_contribution": parts[1],
        }
    )


def _stress(tests: list[Stress], values: Floats) -> pd.DataFrame:
    rows = [
        (t.name, t.start, t.end, values @ t.returns, values @ (t.returns * t.estimated), t.note)
        for t in tests
    ]
    return pd.DataFrame(rows, columns=["name", "start", "end", "profit", "estimated", "note"])


def _checked(
    record: TrackRecord, dates: Dates, levels: list[float], gross: float, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    records = record.records
    rows = np.flatnonzero(~np.isnan(records.outcome[: records.rows, 0]))
    realised = gross * records.outcome[rows, 0]
    figures = gross * records.forecast[rows - 1, 1:].reshape(len(rows), len(levels), 2)
    tables, tests = [], []
    for level in levels:
        var, es = figures[:, sorted(levels).index(level)].T
        columns = {"date": dates[record.first + rows], "confidence": level, "var": var, "es": es}
        tables.append(pd.DataFrame(columns | {"realised": realised, "violation": realised < -var}))
        if len(realised):
            tests.append(assess(realised / gross, var / gross, level, es=es / gross, seed=seed))
    return pd.concat(tables, ignore_index=True), pd.DataFrame(tests)


def _unscored(record: TrackRecord, dates: Dates, levels: list[float], gross: float) -> pd.DataFrame:
    rows, latest = record.records.without_forecast()
    realised, tables = gross * record.records.unscored[rows, 0], []
    for level in levels:
        var = gross * latest[:, sorted(levels).index(level)]
        columns = {"date": dates[record.first + rows], "confidence": level, "var": var, "realised": realised}
        tables.append(pd.DataFrame(columns | {"violation": realised < -var}))
    return pd.concat(tables, ignore_index=True)
