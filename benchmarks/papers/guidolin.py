"""Guidolin (2013): the notes' worked figures, and their exercises on a bundled sample."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from backtester import read_prices, run_scenario
from backtester.ground.arrays import Floats
from backtester.models import fit
from benchmarks.measure import ROOT, SHARED

SCENARIO = ROOT / "scenarios" / "papers" / "guidolin.toml"
STOCKS = ["JNJ", "PG", "XOM"]

# Percent returns: the mean, the standard deviation, the skewness and the excess kurtosis.
MONTHLY = (0.89, 4.657, -0.584, 2.226)
DAILY = (0.0413, 1.1521, -0.00074, 17.1563)


class Check(NamedTuple):
    name: str
    notes: float
    ours: float
    remark: str = ""


def with_moments(mean: float, deviation: float, skewness: float, excess_kurtosis: float) -> Floats:
    """Returns, as fractions, whose sample moments are exactly these percentages."""
    scores = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000))

    def bent(shape: Floats) -> Floats:
        return stats.zscore(np.sinh(np.exp(shape[0]) * np.arcsinh(scores) + shape[1]))

    def misses(shape: Floats) -> list[float]:
        return [stats.skew(bent(shape)) - skewness, stats.kurtosis(bent(shape)) - excess_kurtosis]

    return (mean + deviation * bent(optimize.fsolve(misses, [0.3, 0.0]))) / 100


def worked_figures() -> list[Check]:
    def static(moments: tuple[float, ...], innovations: str):
        return fit(with_moments(*moments), volatility="constant", innovations=innovations)

    def var(moments: tuple[float, ...], innovations: str, confidence: float) -> float:
        return 100 * static(moments, innovations).forecast().var(confidence)

    student, centred = static(MONTHLY, "t_moments"), (0.0, *DAILY[1:])
    nu, deviation = student.params["nu"], 100 * student.forecast().std
    normal_es = 100 * static((0, 1.2, 0, 0), "normal").forecast().es(0.99)
    quantile = (MONTHLY[0] + var(MONTHLY, "cornish_fisher", 0.99)) / -MONTHLY[1]
    return [
        Check(
            "t with 5 degrees of freedom and 1% volatility: 99% VaR",
            2.606,
            var((0, 1, 0, 6), "t_moments", 0.99),
        ),
        Check("Monthly stocks: degrees of freedom by moments", 6.70, nu),
        Check("Monthly stocks: scale of the t", 3.900, deviation * np.sqrt((nu - 2) / nu)),
        Check("Monthly stocks: normal 99% VaR", 9.94, var(MONTHLY, "normal", 0.99)),
        Check("Monthly stocks: t 99% VaR", 10.95, var(MONTHLY, "t_moments", 0.99)),
        Check("Monthly stocks: Cornish-Fisher 1% quantile", -3.148, quantile),
        Check("Monthly stocks: Cornish-Fisher 99% VaR", 13.77, var(MONTHLY, "cornish_fisher", 0.99)),
        Check("Daily index: normal 95% VaR", 1.85, var(DAILY, "normal", 0.95)),
        Check("Daily index: normal 99.9% VaR", 3.52, var(DAILY, "normal", 0.999)),
        Check("Daily index: t 95% VaR, without the mean", 1.764, var(centred, "t_moments", 0.95)),
        Check("Daily index: t 99.9% VaR, without the mean", 5.604, var(centred, "t_moments", 0.999)),
        Check(
            "Daily index: Cornish-Fisher 99.9% VaR",
            20.50,
            var(DAILY, "cornish_fisher", 0.999),
            "The notes' own terms give 1.1521 × (3.090 + 20.24 × 17.1563 / 24) − 0.0413 = 20.19",
        ),
        Check("Daily index: Cornish-Fisher 95% VaR", 1.46, var(DAILY, "cornish_fisher", 0.95)),
        Check("Normal with 1.2% volatility: 99% ES", 3.17, normal_es, "The notes round 2.326 to 2.33"),
    ]


def section(data: Path) -> str:
    """Needs nothing from `data`: the notes' own indices are not at hand."""
    prices = read_prices("sample:us_stocks").loc["2000-01-03":"2011-12-31", STOCKS]
    returns = np.log(prices).diff().dropna().mean(axis=1)
    checks = [
        f"| {name} | {notes:g} | {ours:.3f} | {ours - notes:+.3f} | {remark} |"
        for name, notes, ours, remark in worked_figures()
    ]
    return "\n\n".join(
        [
            "## Guidolin (2013): tails of standardised returns",
            "### Worked figures",
            "Each comes from `fit` on a series with the notes' moments. VaR and ES are in percent.",
            "\n".join(["| | Notes | Ours | Difference | |", "|---|---|---|---|---|", *checks]),
            "At the daily index's excess kurtosis of 17 the Cornish-Fisher expansion is not monotone. "
            "The notes use it as it stands. We sort it into a quantile function and record that, "
            "which moves neither figure above.",
            "### Questions 3 to 7",
            "The notes fit an equally weighted portfolio of three national indices in euros, "
            f"from 2000 to 2011. Those data are not at hand, so {', '.join(STOCKS)} stand in, "
            "and only the patterns can be compared.",
            _estimates(returns),
            "The notes print 0.913 as the GJR persistence, which leaves the leverage term out. Their own "
            "estimates give alpha + gamma / 2 + beta = 0.982.",
            "### Question 8: mean-variance weights",
            f"`scenarios/papers/{SCENARIO.name}`. The notes fit once, to all days, and give only charts, "
            "in which the three models' weights swing widely and alike. These are out of sample.",
            _allocation(),
        ]
    )


def _estimates(returns: pd.Series) -> str:
    def ngarch(innovations: str, tail: float = 0.04):
        return fit(returns, volatility="ngarch", innovations=innovations, mean="zero", tail=tail)

    distributions = {
        distribution: ngarch(distribution)
        for distribution in ("normal", "t_two_step", "t", "cornish_fisher", "hill")
    }
    gjr, far = fit(returns, volatility="gjr", innovations="normal"), np.array([1e-4])
    hill = distributions["hill"].forecast()
    # The notes print VaRs. Their normal one gives the volatility, and so the standardised losses.
    volatility = 3.342 / stats.norm.isf(1e-4)
    rows = [
        ("GJR persistence", 0.982, gjr.persistence),
        ("NGARCH persistence", 0.984, distributions["normal"].persistence),
        ("NGARCH theta", 1.128, distributions["normal"].params["theta"]),
        ("Jarque-Bera, returns", 4456.7, stats.jarque_bera(returns).statistic),
        (
            "Jarque-Bera, NGARCH residuals",
            306.8,
            stats.jarque_bera(distributions["normal"].residuals).statistic,
        ),
        ("Degrees of freedom, two steps", 10.342, distributions["t_two_step"].params["nu"]),
        ("Degrees of freedom, joint likelihood", 10.169, distributions["t"].params["nu"]),
        *(
            (
                f"Standardised 0.01% loss, {distribution}",
                var / volatility,
                -distributions[distribution].quantile(far)[0],
            )
            for distribution, var in (
                ("normal", 3.342),
                ("t_two_step", 4.523),
                ("cornish_fisher", 5.712),
                ("hill", 6.756),
            )
        ),
    ]
    lines = [f"| {name} | {notes:.5g} | {ours:.5g} |" for name, notes, ours in rows]
    lines.append(
        f"| The same with the worst 8% of days, not 4% | | {-ngarch('hill', 0.08).quantile(far)[0]:.5g} |"
    )
    lines.append(
        f"| Hill ES over VaR, and 1 / (1 - xi) | equal | {hill.es(0.999) / hill.var(0.999):.4f}, "
        f"{1 / (1 - distributions['hill'].params['xi']):.4f} |"
    )
    return "\n".join(["| | Notes, on their indices | Ours, on the stocks |", "|---|---|---|", *lines])


def _allocation() -> str:
    result = run_scenario(SCENARIO, jobs=1)
    weights = result.weights.pivot(index="date", columns=["strategy", "asset"], values="weight")
    names = [strategy.name for strategy in result.info.strategies]
    lines = [
        f"| Model | Mean weights of {', '.join(STOCKS)} | Standard deviation of a weight "
        "| Mean distance from the first | Sharpe ratio | Failures |",
        "|---" * 6 + "|",
    ]
    for name in names:
        own, summary = weights[name][STOCKS], result.summary.loc[name]
        distance = (own - weights[names[0]][STOCKS]).abs().mean(axis=None)
        lines.append(
            f"| {name} | {', '.join(f'{weight:.0%}' for weight in own.mean())} | {own.std().mean():.0%} "
            f"| {distance:.0%} | {summary['sharpe']:.2f} | {summary['failures']} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(section(SHARED / "data"))
