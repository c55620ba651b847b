"""Charts of a series' distribution and of its dependence, before and after filtering."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from backtester.evaluation.diagnostics.curves import (
    empirical_quantiles,
    kernel_density,
    normal_density,
    thinned_ranks,
)
from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.statistics import FEWEST_IN_TAIL, TAIL, autocorrelations, hill_indices
from backtester.ground.arrays import Floats
from backtester.report.blocks import Block
from backtester.report.charts import Axis, Chart, Guide, Series

LAGS_DRAWN = 40
DEVIATIONS = Axis("Standard deviations", ".2f")


def distribution(diagnosis: Diagnosis) -> Iterator[Block]:
    ranking = diagnosis.ranking
    returns = diagnosis.returns.values
    stages = {"Returns": (returns - returns.mean()) / returns.std(), "Filtered": ranking.residuals}
    grid = np.linspace(-5, 5, 201)
    series = [
        Series(name, grid, kernel_density(stages[name], grid), look=look) for look, name in enumerate(stages)
    ]
    series.append(_normal(grid, normal_density(grid)))
    yield Chart(
        "Kernel density",
        series,
        DEVIATIONS,
        note="A Gaussian kernel with Silverman's bandwidth.",
        size="half",
    )

    chances = empirical_quantiles(returns)[0]
    normal = ndtri(chances)
    quantiles = {name: empirical_quantiles(values)[1] for name, values in stages.items()}
    fitted = ranking.standard_quantile(chances)
    laws = {} if np.allclose(normal, fitted) else {f"Fitted {ranking.best.innovations}": fitted}

    series = [
        Series(name, normal, quantiles[name], "points", look, 0.6) for look, name in enumerate(quantiles)
    ]
    series += [Series(name, normal, values, look=2) for name, values in laws.items()]
    note = "A distribution suits the points that lie on its line."
    yield Chart(
        "QQ plot",
        [*series, _normal(normal, normal)],
        Axis("Normal quantile", ".2f"),
        DEVIATIONS,
        note,
        "half",
    )

    far = chances <= 0.2
    series = [
        Series(name, -quantiles[name][far], chances[far], "points", look, 0.6)
        for look, name in enumerate(quantiles)
    ]
    series += [Series(name, -values[far], chances[far], look=2) for name, values in laws.items()]
    series.append(_normal(-normal[far], chances[far]))
    loss = Axis("Loss, in standard deviations", ".3f")
    note = "Points to the right of a line are losses that it understates."
    yield Chart(
        "The tail of losses",
        series,
        loss,
        Axis("Probability of a larger loss", ".3%", log=True),
        note,
        "half",
    )
    yield _hill(diagnosis)


def dependence(diagnosis: Diagnosis) -> Iterator[Block]:
    count = len(diagnosis.returns.values)
    lags = np.arange(1, min(LAGS_DRAWN, count // 4) + 1)
    band = Guide("y", -1.96 / math.sqrt(count), 1.96 / math.sqrt(count))
    for what, power, note in [
        ("returns", 1, f"Independent {diagnosis.returns.bar}s stay in the grey band 19 times in 20."),
        ("squares", 2, "Filtered values in the band show that the model explains the clusters."),
    ]:
        series = [
            Series(
                name,
                lags,
                autocorrelations((values - values.mean()) ** power, len(lags)),
                "points",
                look,
                0.7,
            )
            for look, (name, values) in enumerate(_stages(diagnosis))
        ]
        yield Chart(f"Autocorrelation of {what}", series, Axis("Lag"), Axis(form=".3f"), note, "half", [band])


def _stages(diagnosis: Diagnosis) -> list[tuple[str, Floats]]:
    return [("Returns", diagnosis.returns.values), ("Filtered", diagnosis.ranking.residuals)]


def _normal(x: Floats, y: Floats) -> Series:
    return Series("Normal", x, y, look="reference", weight=0.6)


def _hill(diagnosis: Diagnosis) -> Block:
    count = len(diagnosis.returns.values)
    series = []
    for look, (name, values) in enumerate(_stages(diagnosis)):
        indices = hill_indices(values)[: count // 5]
        if len(indices) > FEWEST_IN_TAIL:
            kept = np.union1d(thinned_ranks(len(indices)), np.arange(0, len(indices), count // 1000 + 1))
            kept = kept[kept >= FEWEST_IN_TAIL - 1]
            series.append(Series(name, (kept + 1) / count, indices[kept], look=look))
    if not series:
        return "There are too few losses for a Hill plot."
    share = Axis("Share of returns in the tail", ".2%")
    note = "Trust the index where it is level. The variance exists below 0.5, and the ES below 1."
    return Chart(
        "Hill plot", series, share, Axis("Hill index", ".3f", includes=[0]), note, "half", [Guide("x", TAIL)]
    )
