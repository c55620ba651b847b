"""The models that were fitted to a series, best first."""

import math
from collections.abc import Iterator

import numpy as np

from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.ranking import CONFIDENCE, SHOCKS, Candidate
from backtester.report.blocks import Block, Cell, Column, Passage, Table
from backtester.report.charts import Axis, Chart, Series

MOST_IN_BRIEF = 10


def models(diagnosis: Diagnosis, brief: bool) -> Iterator[Block]:
    ranking = diagnosis.ranking
    yield _ranking(diagnosis, brief)
    note = (
        f"Lower BIC is better. The violation rate is that of the fitted {CONFIDENCE:.0%} VaR on these same "
        f"{diagnosis.returns.bar}s. VaR and ES are for the next {diagnosis.returns.bar}."
    )
    yield Passage([note, *(f"Not ranked: {failure}" for failure in ranking.failures)])
    shocks = SHOCKS * diagnosis.returns.values.std()
    moving = {name: curve for name, curve in ranking.news_impact.items() if np.ptp(curve) > 0}
    series = [Series(name, shocks, curve, look=look) for look, (name, curve) in enumerate(moving.items())]
    note = "Each volatility model with its best distribution, when the latest variance is the sample's."
    yield Chart(
        "News impact curves", series, Axis("Latest shock", ".2%"), Axis("Next volatility", ".2%"), note
    )
    yield _estimates(ranking.best)


def _ranking(diagnosis: Diagnosis, brief: bool) -> Table:
    every = diagnosis.ranking.candidates
    least_bic = diagnosis.ranking.best.bic
    least_aic = min(model.aic for model in every)
    columns = [
        Column("Model", _name, label=True),
        Column("Log-likelihood", lambda model: model.loglik, ",.1f", short="Log-lik."),
        Column("BIC - best", lambda model: model.bic - least_bic, ",.1f"),
        Column("AIC - best", lambda model: model.aic - least_aic, ",.1f", shown=not brief),
        Column("Persistence", lambda model: model.persistence, ".3f"),
        Column("Violation\nrate", lambda model: model.rate, ".2%"),
        Column("Volatility", lambda model: model.std, ".2%", shown=not brief),
        Column("VaR", lambda model: model.var, ".2%"),
        Column("ES", lambda model: model.es, ".2%"),
    ]
    rows = every[:MOST_IN_BRIEF] if brief else every
    return Table(f"The best {len(rows)} of {len(every)} models" if brief else "Ranking", columns, rows)


def _name(model: Candidate) -> Cell:
    return Cell(model.name) if model.converged else Cell(f"{model.name} (not converged)", tone="warn")


def _estimates(model: Candidate) -> Table:
    def error(name: str) -> Cell | float | None:
        return Cell("on a bound", math.nan) if name in model.on_bound else model.std_errors.get(name)

    columns = [
        Column("Parameter", str, label=True),
        Column("Estimate", model.params.get, "#.4g"),
        Column("Robust standard error", error, "#.2g"),
    ]
    return Table(f"Estimates of {model.name}", columns, list(model.params))
