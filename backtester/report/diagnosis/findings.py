"""What the tests of a series come to, and the figures behind that."""

from collections.abc import Iterator

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.ranking import CONFIDENCE
from backtester.evaluation.diagnostics.statistics import FEWEST_IN_TAIL, LAGS, TAIL
from backtester.report.blocks import Answer, Block, Column, Notices, Passage, Table, chance, number
from backtester.report.charts import Axis, Chart, Series
from backtester.report.phrases import sentences
from backtester.report.text import figure

CLOSE_BIC = 2.0
STRONG_BIC = 10.0
# Each with its name and its format for the returns.
MOMENTS = {
    "mean": ("Mean", ".3%"),
    "std": ("Standard deviation", ".3%"),
    "skewness": ("Skewness", ".2f"),
    "excess_kurtosis": ("Excess kurtosis", ".2f"),
    "minimum": ("Worst", ".2%"),
    "maximum": ("Best", ".2%"),
    "hill_index": (f"Hill index, worst {TAIL:.0%}", ".2f"),
}
TESTS = {
    "jarque_bera": "Jarque-Bera",
    "ljung_box": f"Ljung-Box, {LAGS} lags",
    "ljung_box_squares": "Ljung-Box of squares",
    "ljung_box_absolute": "Ljung-Box of absolute values",
    "arch_lm": f"ARCH-LM, {LAGS} lags",
    "sign_bias": "Sign and size bias",
}


def findings(diagnosis: Diagnosis, brief: bool) -> Iterator[Block]:
    answers = [_shape(diagnosis), _clustering(diagnosis), _choice(diagnosis)]
    if brief:
        yield Passage([sentences(answer.headline, *answer.details) for answer in answers])
    else:
        yield from answers
        yield Notices(diagnosis.warnings)
        yield _history(diagnosis)
    yield _figures(diagnosis)


def _rejected(figures: dict[str, float | None], *tests: str) -> bool:
    """With several tests of one thing, each has its share of the level."""
    return any((p := figures[f"{test}_p"]) is not None and p <= LEVEL / len(tests) for test in tests)


def _shape(diagnosis: Diagnosis) -> Answer:
    before = diagnosis.before
    after = diagnosis.after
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
            f"There is no Hill index: the worst {TAIL:.0%} of {diagnosis.returns.bar}s must hold "
            f"{FEWEST_IN_TAIL} losses."
        )
    elif before["hill_index"] >= 1:
        details.append("A Hill index of 1 or more is a tail without a mean, whose ES does not exist.")
    return Answer("Are the returns normal?", headline, details)


def _clustering(diagnosis: Diagnosis) -> Answer:
    bar = diagnosis.returns.bar
    tests = ("arch_lm", "ljung_box_squares", "ljung_box_absolute")
    before = _rejected(diagnosis.before, *tests)
    after = _rejected(diagnosis.after, *tests)
    if before:
        headline = "Volatility clusters."
        details = [f"The best model leaves {'some' if after else 'no sign'} of that in its residuals."]
    elif _gain_over_constant(diagnosis) > STRONG_BIC:
        headline = "Volatility seems to cluster."
        details = [
            f"The tests miss it, as they do when a few {bar}s dominate, but a constant one fits far worse."
        ]
    else:
        headline = "The tests find no clusters of volatility."
        details = ["They do find some in the best model's residuals."] if after else []
    if _rejected(diagnosis.after, "sign_bias"):
        last = "Yesterday" if bar == "day" else f"The last {bar}"
        details.append(f"{last}'s sign or size still helps to predict the residuals' size.")
    # Not by the test on the returns themselves, which clusters of volatility mislead.
    if _rejected(diagnosis.after, "ljung_box"):
        details.append('The residuals are autocorrelated, so try mean = "ar1".')
    return Answer("Does volatility cluster?", headline, details)


def _gain_over_constant(diagnosis: Diagnosis) -> float:
    ranking = diagnosis.ranking
    constant = [model.bic for model in ranking.candidates if model.volatility == "constant"]
    return min(constant, default=ranking.best.bic) - ranking.best.bic


def _choice(diagnosis: Diagnosis) -> Answer:
    best, *others = diagnosis.ranking.candidates
    close = [other.name for other in others if other.bic - best.bic < CLOSE_BIC]
    details = [f"These fit about as well: {', '.join(close)}."] if close else []
    if not best.converged:
        details.append("Its fit did not converge.")
    if best.persistence > 0.9995:
        details.append("Its persistence is about 1 or more, so it has no long-run variance to return to.")
    details.append(
        f"This is the fit to past {diagnosis.returns.bar}s. Only a backtest shows how it forecasts."
    )
    headline = f"The best fit is {best.volatility} volatility with {best.innovations} innovations."
    return Answer("Which model fits best?", headline, details)


def _history(diagnosis: Diagnosis) -> Chart:
    returns = diagnosis.returns
    floor = diagnosis.ranking.floor
    beyond = returns.values < floor
    series = [
        Series("Return", returns.dates, returns.values, look="faint", weight=0.5),
        Series(f"Fitted {CONFIDENCE:.0%} VaR", returns.dates, floor, weight=0.7),
        Series("Violation", returns.dates[beyond], returns.values[beyond], "points", "alarm", 0.85),
    ]
    note = f"From {diagnosis.ranking.best.name}, fitted to all these {returns.bar}s."
    return Chart("Returns and the best model's VaR", series, y=Axis(form=".2%"), note=note)


def _figures(diagnosis: Diagnosis) -> Table:
    before = diagnosis.before
    after = diagnosis.after
    rows: list[list] = [
        [name, number(before[key], form), "", number(after[key], ".2f"), ""]
        for key, (name, form) in MOMENTS.items()
    ]
    for test, name in TESTS.items():
        rows.append([name])
        for figures in before, after:
            rows[-1] += [number(figures[f"{test}_statistic"], ",.1f"), chance(figures[f"{test}_p"])]
    headings = ["", "Returns", "p", "Filtered", "p"]
    columns = [Column(heading, place, label=place == 0) for place, heading in enumerate(headings)]
    guide = "Filtered returns are that model's standardised residuals."
    return Table(f"Before and after filtering by {diagnosis.ranking.best.name}", columns, rows, guide=guide)
