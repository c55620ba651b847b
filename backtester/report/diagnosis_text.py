"""A diagnosis in words and tables: printed for the terminal, and shared with its page."""

from collections.abc import Sequence
from typing import NamedTuple

from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.ranking import CONFIDENCE
from backtester.evaluation.diagnostics.statistics import FEWEST_IN_TAIL, LAGS, TAIL
from backtester.report.bar_words import in_bars
from backtester.report.coverage_text import LEVEL
from backtester.report.phrases import p_value
from backtester.report.text import figure, print_paragraph, print_table

MOST_IN_FULL = 3
MODELS_PRINTED = 10
CLOSE_BIC, STRONG_BIC = 2.0, 10.0
TESTS = {
    "jarque_bera": "Jarque-Bera",
    "ljung_box": f"Ljung-Box, {LAGS} lags",
    "ljung_box_squares": "Ljung-Box of squares",
    "ljung_box_absolute": "Ljung-Box of absolute values",
    "arch_lm": f"ARCH-LM, {LAGS} lags",
    "sign_bias": "Sign and size bias",
}
RANKING_NOTE = (
    f"Lower BIC is better. The violation rate is that of the fitted {CONFIDENCE:.0%} VaR on these same days. "
    "VaR and ES are for the next day."
)


class Finding(NamedTuple):
    question: str
    headline: str
    details: list[str]


def findings(diagnosis: Diagnosis) -> list[Finding]:
    return [_shape(diagnosis), _clustering(diagnosis), _choice(diagnosis)]


def _rejected(figures: dict[str, float | None], *tests: str) -> bool:
    """With several tests of one thing, each has its share of the level."""
    return any((p := figures[f"{test}_p"]) is not None and p <= LEVEL / len(tests) for test in tests)


def _shape(diagnosis: Diagnosis) -> Finding:
    before, after = diagnosis.before, diagnosis.after
    if not _rejected(before, "jarque_bera"):
        headline = "Normal returns are not rejected."
    elif (before["excess_kurtosis"] or 0) > 0.5:
        headline = "The returns have heavier tails than a normal."
    else:
        headline = "The returns are not normal."
    kurtosis = (figure(figures["excess_kurtosis"], ".1f") for figures in (before, after))
    details = ["Excess kurtosis is {}, and {} after filtering.".format(*kurtosis)]
    if before["hill_index"] is None:
        details.append(
            f"There is no Hill index: the worst {TAIL:.0%} of days must hold {FEWEST_IN_TAIL} losses."
        )
    elif before["hill_index"] >= 1:
        details.append("A Hill index of 1 or more is a tail without a mean, whose ES does not exist.")
    return Finding("Are the returns normal?", headline, details)


def _clustering(diagnosis: Diagnosis) -> Finding:
    question, tests = "Does volatility cluster?", ("arch_lm", "ljung_box_squares", "ljung_box_absolute")
    before, after = _rejected(diagnosis.before, *tests), _rejected(diagnosis.after, *tests)
    if before:
        headline = "Volatility clusters."
        details = [f"The best model leaves {'some' if after else 'no sign'} of that in its residuals."]
    elif _gain_over_constant(diagnosis) > STRONG_BIC:
        headline = "Volatility seems to cluster."
        details = [
            "The tests miss it, as they do when a few days dominate, but a constant one fits far worse."
        ]
    else:
        headline = "The tests find no clusters of volatility."
        details = ["They do find some in the best model's residuals."] if after else []
    if _rejected(diagnosis.after, "sign_bias"):
        details.append("Yesterday's sign or size still helps to predict the residuals' size.")
    # Not by the test on the returns themselves, which clusters of volatility mislead.
    if _rejected(diagnosis.after, "ljung_box"):
        details.append('The residuals are autocorrelated, so try mean = "ar1".')
    return Finding(question, headline, details)


def _gain_over_constant(diagnosis: Diagnosis) -> float:
    ranking = diagnosis.ranking
    constant = [model.bic for model in ranking.candidates if model.volatility == "constant"]
    return min(constant, default=ranking.best.bic) - ranking.best.bic


def _choice(diagnosis: Diagnosis) -> Finding:
    best, *others = diagnosis.ranking.candidates
    close = [other.name for other in others if other.bic - best.bic < CLOSE_BIC]
    details = [f"These fit about as well: {', '.join(close)}."] if close else []
    if not best.converged:
        details.append("Its fit did not converge.")
    if best.persistence > 0.9995:
        details.append("Its persistence is about 1 or more, so it has no long-run variance to return to.")
    details.append("This is the fit to past days. Only a backtest shows how it forecasts.")
    headline = f"The best fit is {best.volatility} volatility with {best.innovations} innovations."
    return Finding("Which model fits best?", headline, details)


def extent(diagnosis: Diagnosis) -> str:
    returns = diagnosis.returns
    kind = "log" if returns.log else "simple"
    return f"{len(returns.values):,} {kind} returns from {returns.dates[0]} to {returns.dates[-1]}"


def moments(diagnosis: Diagnosis) -> list[tuple[str, float | None, str, float | None]]:
    """A label, the returns' figure with its format, and the residuals' figure."""
    rows = [
        ("Mean", "mean", ".3%"),
        ("Standard deviation", "std", ".3%"),
        ("Skewness", "skewness", ".2f"),
        ("Excess kurtosis", "excess_kurtosis", ".2f"),
        ("Worst", "minimum", ".2%"),
        ("Best", "maximum", ".2%"),
        (f"Hill index, worst {TAIL:.0%}", "hill_index", ".2f"),
    ]
    return [(label, diagnosis.before[key], form, diagnosis.after[key]) for label, key, form in rows]


def description(diagnosis: Diagnosis) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the table of moments and tests."""
    rows = [
        [label, figure(before, form), "", figure(after, "z.2f"), ""]
        for label, before, form, after in moments(diagnosis)
    ]
    for test, label in TESTS.items():
        rows.append([label])
        for figures in diagnosis.before, diagnosis.after:
            rows[-1] += [figure(figures[f"{test}_statistic"], ",.1f"), p_value(figures[f"{test}_p"])]
    return ["", "Returns", "p", "Filtered", "p"], rows


def estimates(diagnosis: Diagnosis) -> tuple[list[str], list[list[str]]]:
    best = diagnosis.ranking.best
    rows = [
        [name, figure(value, "#.4g"), "on a bound" if name in best.on_bound else figure(error, "#.2g")]
        for name, value in best.params.items()
        for error in [best.std_errors.get(name)]
    ]
    return ["Parameter", "Estimate", "Robust standard error"], rows


def print_diagnoses(diagnoses: Sequence[Diagnosis]) -> None:
    if len(diagnoses) <= MOST_IN_FULL:
        for diagnosis in diagnoses:
            _print_in_full(diagnosis)
        return
    rows = [
        [
            diagnosis.returns.name,
            diagnosis.ranking.best.name,
            f"{len(diagnosis.returns.values):,}",
            figure(diagnosis.before["std"], ".2%"),
            figure(diagnosis.before["skewness"], "z.2f"),
            figure(diagnosis.before["excess_kurtosis"], "z.1f"),
            figure(diagnosis.before["hill_index"], ".2f"),
            p_value(diagnosis.before["arch_lm_p"]),
            p_value(diagnosis.after["arch_lm_p"]),
        ]
        for diagnosis in diagnoses
    ]
    header = [
        "Series",
        "Best model",
        "Returns",
        "Std.\ndev.",
        "Skew",
        "Excess\nkurtosis",
        "Hill",
        "ARCH p\nbefore",
        "ARCH p\nafter",
    ]
    print_table("", header, rows, labels=2)
    print_paragraph(
        f"For every test and the whole ranking, name up to {MOST_IN_FULL} series with --assets, or add --out "
        "or --json."
    )


def _print_in_full(diagnosis: Diagnosis) -> None:
    print_paragraph(f"{diagnosis.returns.name}: {extent(diagnosis)}")
    print()
    for finding in findings(diagnosis):
        print_paragraph(in_bars(" ".join([finding.headline, *finding.details]), diagnosis.returns.bar))
    print()
    ranking = diagnosis.ranking
    print_table(f"Before and after filtering by {ranking.best.name}", *description(diagnosis))
    rows = [
        [
            model.name if model.converged else f"{model.name} (not converged)",
            figure(model.loglik, ",.1f"),
            figure(model.bic - ranking.best.bic, ",.1f"),
            figure(model.persistence, ".3f"),
            *(figure(value, ".2%") for value in (model.rate, model.var, model.es)),
        ]
        for model in ranking.candidates[:MODELS_PRINTED]
    ]
    header = ["Model", "Log-lik.", "BIC - best", "Persistence", "Violation\nrate", "VaR", "ES"]
    print_table(f"The best {len(rows)} of {len(ranking.candidates)} models", header, rows)
    print_paragraph(in_bars(RANKING_NOTE, diagnosis.returns.bar))
    for failure in ranking.failures:
        print_paragraph(f"Not ranked: {failure}")
    print()
    print_table(f"Estimates of {ranking.best.name}", *estimates(diagnosis))
