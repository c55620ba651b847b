"""The page that `backtester diagnose --out` writes."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from backtester.evaluation.diagnostics.curves import (
    empirical_quantiles,
    kernel_density,
    normal_density,
    thinned_ranks,
)
from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.ranking import CONFIDENCE, SHOCKS
from backtester.evaluation.diagnostics.statistics import FEWEST_IN_TAIL, TAIL, autocorrelations, hill_indices
from backtester.ground.arrays import Floats
from backtester.report.bar_words import blocks_in_bars
from backtester.report.charts import ALARM, GREY, INK, Trace, axis, line, plot, points
from backtester.report.diagnosis_text import RANKING_NOTE, description, estimates, extent, findings
from backtester.report.page import (
    Answer,
    Block,
    Cell,
    Chart,
    Choice,
    Notice,
    Section,
    Table,
    number,
    write_page,
)
from backtester.report.phrases import p_value

LAGS_DRAWN = 40


def write_diagnoses(
    path: Path, source: str, diagnoses: Sequence[Diagnosis], notes: Sequence[str], warnings: Sequence[str]
) -> None:
    """`notes` say what was read, and `warnings` are those that belong to no diagnosed series."""
    data = Section("Data", [*map(Notice, warnings), *notes])
    if len(diagnoses) == 1:
        [only] = diagnoses
        write_page(path, f"Diagnosis of {only.returns.name}", extent(only), [*_sections(only), data])
        return
    panels = (
        [extent(diagnosis), *(block for section in _sections(diagnosis) for block in section.blocks)]
        for diagnosis in diagnoses
    )
    choice = Choice("Series", [diagnosis.returns.name for diagnosis in diagnoses], panels)
    sections = [Section("All series", [_overview(diagnoses)]), Section("One series", [choice]), data]
    write_page(path, f"Diagnosis of {len(diagnoses):,} series", source, sections)


def _sections(diagnosis: Diagnosis) -> list[Section]:
    answers = [Answer(*finding) for finding in findings(diagnosis)]
    filtered = f"Filtered returns are the standardised residuals of {diagnosis.ranking.best.name}."
    table = Table(*description(diagnosis), title="Before and after filtering", note=filtered)
    sections = [
        Section("Findings", [*map(Notice, diagnosis.warnings), *answers, _history(diagnosis), table]),
        Section("Distribution", _distribution(diagnosis)),
        Section("Dependence", _dependence(diagnosis)),
        Section("Models", _models(diagnosis)),
    ]
    return [Section(each.title, blocks_in_bars(each.blocks, diagnosis.returns.bar)) for each in sections]


def _overview(diagnoses: Sequence[Diagnosis]) -> Table:
    header = ["Series", "Best model", "Returns", "Volatility", "Skewness", "Excess kurtosis", "Hill index"]
    header += ["ARCH-LM p", "ARCH-LM p, filtered", f"Next {CONFIDENCE:.0%} VaR"]
    rows: list[list[str | Cell]] = [
        [
            Cell(diagnosis.returns.name, option=index),
            diagnosis.ranking.best.name,
            number(len(diagnosis.returns.values), ","),
            number(diagnosis.before["std"], ".2%"),
            *(number(diagnosis.before[key], "z.2f") for key in ("skewness", "excess_kurtosis", "hill_index")),
            *(
                Cell(p_value(p := stage["arch_lm_p"]), p or 0.0)
                for stage in (diagnosis.before, diagnosis.after)
            ),
            number(diagnosis.ranking.best.var, ".2%"),
        ]
        for index, diagnosis in enumerate(diagnoses)
    ]
    return Table(header, rows, labels=2, note="Choose a name to see its tests, charts and ranking.")


def _history(diagnosis: Diagnosis) -> Chart:
    returns, floor = diagnosis.returns, diagnosis.ranking.floor
    beyond = returns.values < floor
    traces = [
        line(returns.dates, returns.values, "Return", color=GREY, width=0.8),
        line(returns.dates, floor, f"Fitted {CONFIDENCE:.0%} VaR", width=1.1),
        points(returns.dates[beyond], returns.values[beyond], "Violation", 4, color=ALARM, size=6),
    ]
    note = f"From {diagnosis.ranking.best.name}, fitted to all these days."
    return Chart("Returns and the best model's VaR", plot(traces, y=axis(form="~%")), note)


def _stages(diagnosis: Diagnosis) -> list[tuple[str, Floats]]:
    return [("Returns", diagnosis.returns.values), ("Filtered", diagnosis.ranking.residuals)]


def _reference(x: Floats, y: Floats, name: str) -> Trace:
    return line(x, y, name, color=INK, width=1, dash="dot")


def _distribution(diagnosis: Diagnosis) -> Iterator[Block]:
    ranking, returns = diagnosis.ranking, diagnosis.returns.values
    stages = [("Returns", (returns - returns.mean()) / returns.std()), ("Filtered", ranking.residuals)]
    distribution = f"Fitted {ranking.best.innovations}"
    grid = np.linspace(-5, 5, 201)
    traces = [
        line(grid, kernel_density(series, grid), name, index) for index, (name, series) in enumerate(stages)
    ]
    figure = plot([*traces, _reference(grid, normal_density(grid), "Normal")], axis("Standard deviations"))
    yield Chart("Kernel density", figure, "A Gaussian kernel with Silverman's bandwidth.", "half")

    probabilities = empirical_quantiles(returns)[0]
    normal, fitted = ndtri(probabilities), ranking.standard_quantile(probabilities)
    traces = [
        points(normal, empirical_quantiles(series)[1], name, index, size=4)
        for index, (name, series) in enumerate(stages)
    ]
    if not np.allclose(normal, fitted):
        traces.append(line(normal, fitted, distribution, 2, dash="solid"))
    traces.append(_reference(normal, normal, "Normal"))
    figure = plot(traces, axis("Normal quantile"), axis("Standard deviations"))
    yield Chart("QQ plot", figure, "A distribution suits the points that lie on its line.", "half")

    far = probabilities <= 0.2
    traces = [
        points(-empirical_quantiles(series)[1][far], probabilities[far], name, index, size=4)
        for index, (name, series) in enumerate(stages)
    ]
    if not np.allclose(normal, fitted):
        traces.append(line(-fitted[far], probabilities[far], distribution, 2, dash="solid"))
    traces.append(_reference(-normal[far], probabilities[far], "Normal"))
    chance = axis("Probability of a larger loss", "~%", type="log", dtick=1, hoverformat=".3%")
    figure = plot(traces, axis("Loss, in standard deviations"), chance)
    yield Chart(
        "The tail of losses", figure, "Points to the right of a line are losses that it understates.", "half"
    )
    yield _hill(diagnosis)


def _hill(diagnosis: Diagnosis) -> Block:
    days, traces = len(diagnosis.returns.values), []
    for index, (name, series) in enumerate(_stages(diagnosis)):
        indices = hill_indices(series)[: days // 5]
        if len(indices) > FEWEST_IN_TAIL:
            kept = np.union1d(thinned_ranks(len(indices)), np.arange(0, len(indices), days // 1000 + 1))
            kept = kept[kept >= FEWEST_IN_TAIL - 1]
            traces.append(line((kept + 1) / days, indices[kept], name, index))
    if not traces:
        return "There are too few losses for a Hill plot."
    usual = {"type": "line", "x0": TAIL, "x1": TAIL, "yref": "paper", "y0": 0, "y1": 1}
    figure = plot(
        traces,
        axis("Share of returns in the tail", ".0%"),
        axis("Hill index", rangemode="tozero"),
        shapes=[usual | {"line": {"color": GREY, "width": 1}}],
    )
    note = "Trust the index where it is level. The variance exists below 0.5, and the ES below 1."
    return Chart("Hill plot", figure, note, "half")


def _dependence(diagnosis: Diagnosis) -> Iterator[Block]:
    days = len(diagnosis.returns.values)
    lags = np.arange(1, min(LAGS_DRAWN, days // 4) + 1)
    band = 1.96 / math.sqrt(days)
    shade = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": -band, "y1": band, "layer": "below"}
    shade |= {"fillcolor": GREY, "opacity": 0.3, "line": {"width": 0}}
    for title, power, note in [
        ("Autocorrelation of returns", 1, "Independent days stay in the grey band 19 times in 20."),
        (
            "Autocorrelation of squares",
            2,
            "Filtered values in the band show that the model explains the clusters.",
        ),
    ]:
        traces = [
            points(lags, autocorrelations((series - series.mean()) ** power, len(lags)), name, index, size=5)
            for index, (name, series) in enumerate(_stages(diagnosis))
        ]
        yield Chart(title, plot(traces, axis("Lag"), axis(hoverformat=".3f"), shapes=[shade]), note, "half")


def _models(diagnosis: Diagnosis) -> Iterator[Block]:
    ranking = diagnosis.ranking
    least_aic = min(model.aic for model in ranking.candidates)
    header = ["Model", "Log-likelihood", "BIC − best", "AIC − best", "Persistence"]
    header += ["Violation rate", "Volatility", "VaR", "ES"]
    rows: list[list[str | Cell]] = [
        [
            model.name if model.converged else Cell(f"{model.name} (not converged)", tone="warn"),
            *(
                number(value, ",.1f")
                for value in (model.loglik, model.bic - ranking.best.bic, model.aic - least_aic)
            ),
            number(model.persistence, ".3f"),
            *(number(value, ".2%") for value in (model.rate, model.std, model.var, model.es)),
        ]
        for model in ranking.candidates
    ]
    yield Table(header, rows, title="Ranking", note=RANKING_NOTE)
    yield from (f"Not ranked: {failure}" for failure in ranking.failures)
    shocks = SHOCKS * diagnosis.returns.values.std()
    moving = {name: curve for name, curve in ranking.news_impact.items() if np.ptp(curve) > 0}
    traces = [line(shocks, curve, name, index) for index, (name, curve) in enumerate(moving.items())]
    figure = plot(traces, axis("Latest shock", "~%"), axis("Next volatility", "~%"))
    note = "Each volatility model with its best distribution, when the latest variance is the sample's."
    yield Chart("News impact curves", figure, note)
    yield Table(*estimates(diagnosis), title=f"Estimates of {ranking.best.name}")
