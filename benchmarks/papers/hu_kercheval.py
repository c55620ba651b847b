"""Hu and Kercheval (2008): efficient portfolios of five stocks under normal and heavy tails."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import Decision, Strategy, View, backtest, read_prices
from backtester.ground.arrays import Floats
from backtester.models import JointModel
from backtester.models.forecast import Forecast
from benchmarks.measure import SHARED
from strategies import MinRisk

STOCKS = ["DIS", "XOM", "PFE", "MO", "INTC"]
DAYS, LAST_DAY = 750, "2005-08-04"

PAPER_LOGLIK = {"normal": -5095.0, "t": -4877.8, "skewed_t": -4873.9}
PAPER_LOGLIK |= {"variance_gamma": -4901.7, "hyperbolic": -4891.5, "nig": -4884.2}
PAPER_NU = {"t": 5.87, "skewed_t": 5.93}
PAPER_VOLATILITY = (0.0107, 0.0128, 0.0130, 0.0113, 0.0156)
PAPER_MEANS = {"normal": (0.040, 0.073, -0.015, 0.039, 0.027), "t": (0.015, 0.077, -0.018, 0.069, 0.030)}
# By target return: the ES, then the weights.
EXHIBIT_6 = {
    0.0006: (0.0214, 0.317, 0.300, -0.023, 0.358, 0.048),
    0.0010: (0.0281, 0.316, 0.637, -0.390, 0.384, 0.052),
    0.0014: (0.0386, 0.316, 0.974, -0.757, 0.409, 0.057),
    0.0020: (0.0567, 0.314, 1.480, -1.307, 0.448, 0.065),
}
EXHIBIT_9 = {
    0.0006: (0.0261, 0.242, 0.162, 0.052, 0.515, 0.030),
    0.0008: (0.0278, 0.158, 0.267, -0.080, 0.604, 0.051),
    0.0010: (0.0310, 0.074, 0.371, -0.211, 0.693, 0.073),
    0.0012: (0.0352, -0.010, 0.476, -0.343, 0.782, 0.094),
    0.0014: (0.0402, -0.094, 0.581, -0.474, 0.871, 0.116),
    0.0016: (0.0457, -0.178, 0.686, -0.606, 0.961, 0.138),
    0.0018: (0.0515, -0.262, 0.791, -0.737, 1.050, 0.159),
    0.0020: (0.0576, -0.347, 0.895, -0.869, 1.139, 0.181),
}
EXHIBIT_15 = {
    0.0006: (0.0274, 0.381, 0.259, -0.051, 0.406, 0.006),
    0.0010: (0.0367, 0.428, 0.573, -0.436, 0.415, 0.021),
    0.0014: (0.0506, 0.485, 0.892, -0.817, 0.409, 0.031),
    0.0020: (0.0744, 0.587, 1.365, -1.394, 0.399, 0.042),
}
EXHIBIT_16 = {
    0.0006: (0.0182, 0.356, 0.253, -0.054, 0.430, 0.014),
    0.0010: (0.0242, 0.386, 0.570, -0.435, 0.449, 0.029),
    0.0014: (0.0333, 0.426, 0.889, -0.816, 0.459, 0.042),
    0.0020: (0.0489, 0.492, 1.366, -1.387, 0.472, 0.057),
}


class Observer(Strategy):
    def __init__(self, model: JointModel) -> None:
        self.model = model

    def decide(self, view: View) -> Decision | None:
        self.seen = view.forecast
        return None


def window(data: Path) -> pd.DataFrame:
    return read_prices(data / "dis_xom_pfe_mo_intc.csv").loc[:LAST_DAY, STOCKS].tail(DAYS + 1)


def model_of(distribution: str) -> JointModel:
    return JointModel(distribution=distribution, mean="zero", window=DAYS, returns="log")


def forecast_of(prices: pd.DataFrame, distribution: str) -> Forecast:
    observer = Observer(model_of(distribution))
    backtest(prices, observer, strict=True)
    return observer.seen


def efficient(
    prices: pd.DataFrame,
    distribution: str,
    targets: Iterable[float],
    risk: str = "es",
    confidence: float = 0.99,
) -> Floats:
    """The weights that `min_risk` chooses on the last day, a row for each target."""
    keys = {"model": model_of(distribution), "risk": risk, "confidence": confidence, "bounds": (-3, 3)}
    rules = {str(target): MinRisk(target_return=target, **keys) for target in targets}
    weights = backtest(prices, rules, strict=True, jobs=1).weights
    return (
        weights.pivot(index="strategy", columns="asset", values="weight").loc[list(rules), STOCKS].to_numpy()
    )


def section(data: Path) -> str:
    prices = window(data)
    distributions = {
        distribution: forecast_of(prices, distribution) for distribution in ("normal", "t", "skewed_t")
    }
    by_measure = [efficient(prices, "t", EXHIBIT_9, risk) for risk in ("std", "var", "es")]
    return "\n\n".join(
        [
            "## Hu and Kercheval (2008): heavy-tailed frontiers",
            f"Five Dow stocks, the {DAYS} log returns up to {LAST_DAY}, a zero-mean normal GARCH(1,1) "
            "for each, and short sales allowed. The prices are later adjusted closes, not the authors' own.",
            "### The distributions (Exhibit 4)",
            _likelihoods(distributions["t"]),
            "### Volatilities and mean filtered returns (Exhibits 5 and 8)",
            _inputs(distributions),
            "### Least 99% ES under the t (Exhibit 9)",
            "The paper's figures are in brackets, and ES is in log returns. Its three lowest targets are "
            "left out: they lie below the least risky portfolio's mean, and `target_return` is a floor.",
            _frontier(prices, distributions["t"], "t", EXHIBIT_9),
            "Minimising the standard deviation, the VaR or the ES gives the same weights to within "
            f"{np.ptp(by_measure, axis=0).max():.0e}, as Proposition 6 says.",
            "### Under the normal (Exhibit 6)",
            _frontier(prices, distributions["normal"], "normal", EXHIBIT_6),
            "### Under the skewed t, at 99% and 95% (Exhibits 15 and 16)",
            "The paper minimises over a million draws, and we over the exact integral.",
            _frontier(prices, distributions["skewed_t"], "skewed_t", EXHIBIT_15),
            _frontier(prices, distributions["skewed_t"], "skewed_t", EXHIBIT_16, 0.95),
            "### What the normal costs if the t is true (Exhibits 11 to 13)",
            "The paper puts the loss of expected return at 20% to 30%, at moderate risk. That does "
            "not reproduce, although our portfolios and their risks agree with its tables.",
            _cost(prices, distributions["t"]),
        ]
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def _likelihoods(forecast: Forecast) -> str:
    rows = []
    for row in forecast.describe():
        distribution, loglik = row["law"], row["loglik"]
        shape = f"{row['shape']} ({PAPER_NU[distribution]})" if distribution in PAPER_NU else row["shape"]
        figures = (
            f"{PAPER_LOGLIK[distribution]:.1f}",
            f"{loglik:.1f}",
            f"{loglik - PAPER_LOGLIK[distribution]:+.1f}",
        )
        rows.append([distribution, *figures, f"{row['aic']:.1f}", shape])
    return _table(
        ["Distribution", "Paper's log-likelihood", "Ours", "Difference", "Our AIC", "Shape (paper's)"], rows
    )


def _inputs(distributions: dict[str, Forecast]) -> str:
    # The filtered returns' own deviation is within 1% of one.
    volatility = np.sqrt(np.diagonal(distributions["normal"].covariance()))
    rows = [
        ["Volatility", *(f"{a:.4f} ({b:.4f})" for a, b in zip(volatility, PAPER_VOLATILITY, strict=True))]
    ]
    for distribution, paper in PAPER_MEANS.items():
        means = distributions[distribution].expected_returns() / volatility
        rows.append(
            [f"Mean, {distribution}", *(f"{a:.3f} ({b:.3f})" for a, b in zip(means, paper, strict=True))]
        )
    return _table(["Ours (paper's)", *STOCKS], rows)


def _frontier(
    prices: pd.DataFrame,
    forecast: Forecast,
    distribution: str,
    exhibit: dict[float, tuple[float, ...]],
    confidence: float = 0.99,
) -> str:
    weights = efficient(prices, distribution, exhibit, confidence=confidence)
    shortfalls = -forecast.evaluate(weights).tail_mean(1 - confidence)
    rows = []
    for (target, (paper_es, *paper)), ours, es in zip(exhibit.items(), weights, shortfalls, strict=True):
        cells = [f"{a:.3f} ({b:.3f})" for a, b in zip(ours, paper, strict=True)]
        rows.append(
            [f"{target:.4f}", f"{es:.4f} ({paper_es:.4f})", *cells, f"{np.abs(ours - paper).max():.3f}"]
        )
    return _table(["Target", f"{confidence:.0%} ES", *STOCKS, "Largest difference"], rows)


def _cost(prices: pd.DataFrame, truth: Forecast) -> str:
    """Against the t's frontier at the same standard deviation."""
    chosen = truth.evaluate(efficient(prices, "normal", EXHIBIT_6))
    frontier = truth.evaluate(efficient(prices, "t", np.linspace(0.0005, 0.0027, 45).tolist()))
    available = np.interp(chosen.std, frontier.std, frontier.mean)
    rows = [
        [f"{target:.4f}", f"{std:.4f}", f"{mean:.5f}", f"{best:.5f}", f"{best / mean - 1:.0%}"]
        for target, std, mean, best in zip(EXHIBIT_6, chosen.std, chosen.mean, available, strict=True)
    ]
    return _table(
        ["The normal's target", "True volatility", "True mean", "Best mean at that risk", "Gain"], rows
    )


if __name__ == "__main__":
    print(section(SHARED / "data"))
