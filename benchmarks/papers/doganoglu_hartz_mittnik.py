"""Doganoglu, Hartz and Mittnik (2006): the stable factor GARCH model on German stocks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester import run_scenario
from backtester.evaluation.coverage import assess
from backtester.models import FactorModel
from backtester.models.factor.estimation import FactorFit, estimate
from backtester.models.factor.forecast import FactorForecast
from backtester.models.factor.regressions import FactorSample
from benchmarks.measure import ROOT, SHARED
from strategies.solvers.goals import LeastRisk
from strategies.solvers.optimiser import Optimiser

SCENARIO = ROOT / "scenarios" / "papers" / "doganoglu_hartz_mittnik.toml"
FACTOR = "^GDAXI"
DISTRIBUTIONS = ("normal", "stable")
LEVELS = (0.99, 0.95, 0.90)
JUDGED_DAYS = 2000

PAPER_ALPHA, PAPER_RATIO, PAPER_STOCKS, PAPER_DAYS = 1.7312, 2535.1, 9, 2273
PAPER_VARIABILITY = {"normal": 0.9660, "stable": 0.7197}
PAPER_EXTRA_TURNOVER = 0.13
# Table 2: the failure rate, and the p-values of unconditional coverage, independence and both.
PAPER_COVERAGE = {
    ("normal", 0.99): (0.0205, 0.0000, 0.0580, 0.0000),
    ("normal", 0.95): (0.0620, 0.0174, 0.0556, 0.0095),
    ("normal", 0.90): (0.1015, 0.8234, 0.0438, 0.1278),
    ("stable", 0.99): (0.0055, 0.0270, 0.7156, 0.0812),
    ("stable", 0.95): (0.0555, 0.2671, 0.1204, 0.1617),
    ("stable", 0.90): (0.1015, 0.8234, 0.0039, 0.0153),
}
P_VALUES = ("kupiec_p", "independence_p", "conditional_p")


@dataclass(frozen=True)
class Outcome:
    coverage: dict[float, dict[str, Any]]
    variability: float
    turnover: float


def whole_sample(file: Path) -> FactorSample:
    prices = pd.read_csv(file, index_col=0).loc[:"2004-12-30"].dropna()
    returns = np.log(prices[[FACTOR, *prices.columns.drop(FACTOR)]]).diff().dropna()
    return FactorSample(tuple(returns), 1, returns.to_numpy())


def fit_once(sample: FactorSample, distribution: str, estimation: str = "joint") -> FactorFit:
    return estimate(
        FactorModel(factors=FACTOR, distribution=distribution, estimation=estimation, returns="log"), sample
    )


def in_sample(fit: FactorFit) -> Outcome:
    """The least-scale portfolio on each day of one fit's own path. The parameters have seen those days."""
    returns = fit.sample.returns[-JUDGED_DAYS:, 1:]
    optimiser = Optimiser(np.zeros(returns.shape[1]), np.ones(returns.shape[1]))
    weights, var = [], []
    for scales in fit.factor_scales()[-JUDGED_DAYS - 1 : -1]:
        forecast = FactorForecast(fit, scales)
        weights.append(optimiser.best(LeastRisk(measure="scale", confidence=0.99), forecast).weights)
        portfolio = forecast.of(weights[-1])
        var.append([portfolio.var(level) for level in LEVELS])
    realised = (np.expm1(returns) * weights).sum(axis=1)
    changes = np.diff(weights, axis=0)
    coverage = {
        level: assess(realised, own, level) for level, own in zip(LEVELS, np.array(var).T, strict=True)
    }
    return Outcome(coverage, np.square(changes).sum(), np.abs(changes).sum())


def out_of_sample(file: Path) -> dict[str, Outcome]:
    result = run_scenario(SCENARIO, data=file, jobs=1)
    outcomes = {}
    for strategy in result.info.strategies:
        rows = result.coverage[result.coverage["strategy"] == strategy.name].to_dict("records")
        summary = result.summary.loc[strategy.name]
        outcomes[strategy.settings["model"]["distribution"]] = Outcome(
            {row["confidence"]: row for row in rows},
            summary["weight_variability"],
            summary["weight_turnover"],
        )
    return outcomes


def section(data: Path) -> str:
    file = data / "dax_stocks.csv"
    sample = whole_sample(file)
    fits = {distribution: fit_once(sample, distribution) for distribution in DISTRIBUTIONS}
    inside, outside = (
        {distribution: in_sample(fit) for distribution, fit in fits.items()},
        out_of_sample(file),
    )
    days, series = sample.returns.shape
    return "\n\n".join(
        [
            "## Doganoglu, Hartz and Mittnik (2006): stable factor GARCH",
            f"The paper has {PAPER_STOCKS} stocks with dividends over {PAPER_DAYS:,} days. We "
            f"have {series - 1} of them (no Altana), without dividends, over the last {days:,} of those "
            "days. So only the conclusions can be checked.",
            _estimates(sample, fits),
            "The likelihood ratio grows with the number of returns. The missing stock also has the second "
            "highest kurtosis in the paper's Table 1, so it would favour the stable model more than most.",
            "### VaR of the least-scale portfolio (Table 2)",
            f"The paper's table is **in-sample**: one fit to all days is judged on the last {JUDGED_DAYS:,} "
            "of them, as in our in-sample columns. The out-of-sample ones come from "
            f"`scenarios/papers/{SCENARIO.name}`, which refits every 10 days on past days and judges "
            f"{outside['stable'].coverage[0.99]['days']:,} days. The p-values are asymptotic, as in the "
            "paper: unconditional coverage / independence / conditional coverage.",
            _coverage(inside, outside),
            "As in the paper, the normal model is violated too often at 99% and the stable one is cautious "
            "there. The paper's clustering of violations at 90% does not appear in-sample.",
            "### How much the weights move",
            _trading(inside, outside),
            "The stable model trades less, but by a smaller margin than in the paper. The cause is not "
            "known: the stocks differ, and allowing short sales does not close the gap. "
            "Weight variability, the paper's V, sums squared changes of weight over the days, so the "
            "out-of-sample run, which is shorter and also refits, is not comparable.",
        ]
    )


def _estimates(sample: FactorSample, fits: dict[str, FactorFit]) -> str:
    joint, two_step = fits["stable"].alpha, fit_once(sample, "stable", "two_step").alpha
    ratio = 2.0 * (fits["stable"].loglik - fits["normal"].loglik)
    each, paper_each = ratio / sample.returns.size, PAPER_RATIO / (PAPER_DAYS * (PAPER_STOCKS + 1))
    rows = [
        ("alpha, joint estimation", PAPER_ALPHA, joint, ".4f"),
        ("alpha, two-step estimation", PAPER_ALPHA, two_step, ".4f"),
        ("Likelihood ratio, stable against normal", PAPER_RATIO, ratio, ",.1f"),
        ("The same for each return", paper_each, each, ".4f"),
    ]
    lines = [f"| {name} | {a:{form}} | {b:{form}} | {b - a:+{form}} |" for name, a, b, form in rows]
    return "\n".join(["| | Paper | Ours | Difference |", "|---|---|---|---|", *lines])


def _coverage(inside: dict[str, Outcome], outside: dict[str, Outcome]) -> str:
    lines = [
        "| Distribution | VaR | Paper's rate | In-sample | Difference | Out of sample "
        "| Paper's p | In-sample p | Out-of-sample p |",
        "|---" * 9 + "|",
    ]
    for (distribution, level), (rate, *paper) in PAPER_COVERAGE.items():
        fitted, forecast = inside[distribution].coverage[level], outside[distribution].coverage[level]
        tests = (paper, *([record[key] for key in P_VALUES] for record in (fitted, forecast)))
        cells = [
            distribution,
            f"{level:.0%}",
            f"{rate:.2%}",
            f"{fitted['rate']:.2%}",
            f"{fitted['rate'] - rate:+.2%}",
        ]
        cells += [f"{forecast['rate']:.2%}", *(" / ".join(f"{p:.3f}" for p in three) for three in tests)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _trading(inside: dict[str, Outcome], outside: dict[str, Outcome]) -> str:
    lines = ["| | Paper | In-sample | Difference | Out of sample |", "|---|---|---|---|---|"]
    for distribution, paper in PAPER_VARIABILITY.items():
        fitted, forecast = inside[distribution].variability, outside[distribution].variability
        lines.append(
            f"| Weight variability, {distribution} | {paper:.3f} | {fitted:.3f} | {fitted - paper:+.3f} "
            f"| {forecast:.3f} |"
        )
    for distribution in DISTRIBUTIONS:
        lines.append(
            f"| Turnover, {distribution} | | {inside[distribution].turnover:.1f} | "
            f"| {outside[distribution].turnover:.1f} |"
        )
    fitted, forecast = (run["normal"].turnover / run["stable"].turnover - 1.0 for run in (inside, outside))
    lines.append(
        f"| The normal's extra turnover | {PAPER_EXTRA_TURNOVER:.0%} | {fitted:.0%} "
        f"| {fitted - PAPER_EXTRA_TURNOVER:+.0%} | {forecast:.0%} |"
    )
    return "\n".join(lines)


if __name__ == "__main__":
    print(section(SHARED / "data"))
