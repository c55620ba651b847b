"""Fit the range model's constants for closes alone, and for the days after tomorrow, to days up to 2015."""

import numpy as np
import pandas as pd
from scipy import optimize, signal

from backtester.ground.arrays import Floats
from backtester.models.range.variance import IMPLIED_POWER
from benchmarks.measure import SHARED

LAST_YEAR, WARMUP = "2015", 250
NOT_SHARES = ("GLD", "TLT", "UUP")


def mean(values: pd.Series, centre: int) -> pd.Series:
    return values.ewm(com=centre).mean()


def loss(returns: Floats, variances: Floats) -> float:
    """Minus the mean log density under a t with five degrees of freedom, so that no single day decides."""
    return float(np.mean(0.5 * np.log(variances) + 3.0 * np.log1p(returns**2 / variances / 3.0)))


def weights(series: list[pd.Series], vix: pd.Series | None) -> Floats:
    tables = []
    for returns in series:
        terms = [mean((-returns).clip(lower=0), 4), mean(returns, 4).clip(upper=0)]
        terms += [mean(returns.abs(), centre) for centre in (4, 20, 100, 500)]
        table = pd.concat(terms, axis=1, ignore_index=True)
        if vix is not None:
            known = vix.reindex(returns.index, method="ffill")
            table = table.mul((known / mean(known, 25)) ** IMPLIED_POWER, axis=0)
        tables.append((table**2).assign(outcome=returns.shift(-1)).iloc[WARMUP:-1])
    values = pd.concat(tables).to_numpy()
    squares, outcomes = values[:, :-1].copy(), values[:, -1].copy()
    bounds = [(1e-6, 5.0)] * 6
    found = optimize.minimize(lambda x: 100 * loss(outcomes, squares @ x), np.full(6, 0.3), bounds=bounds)
    return np.asarray(found.x)


def later_days(series: list[pd.Series]) -> Floats:
    """The weights of a rise, a fall and the last variance in a GJR that returns to the long-run variance."""
    parts = [(each.to_numpy(), mean(each**2, 500).to_numpy()) for each in series]

    def pooled(x: Floats) -> float:
        rise, fall, beta = x
        if (rest := 1.0 - 0.5 * (rise + fall) - beta) <= 0.0 or x.min() < 0.0:
            return np.inf
        total = 0.0
        for returns, long_run in parts:
            news = rest * long_run + np.where(returns < 0.0, fall, rise) * returns**2
            total += loss(returns[WARMUP + 1 :], signal.lfilter([1.0], [1.0, -beta], news)[WARMUP:-1])
        return total

    return np.asarray(optimize.minimize(pooled, np.array([0.03, 0.12, 0.9]), method="Nelder-Mead").x)


def main() -> None:
    data = SHARED / "data"
    files = (pd.read_csv(data / f"ohlc_{kind}.csv.gz", parse_dates=["date"]) for kind in ("stocks", "funds"))
    closes = pd.concat(files).pivot(index="date", columns="symbol", values="close").loc[:LAST_YEAR]
    series = [closes[name].dropna().pct_change().dropna() for name in closes]
    vix = pd.read_csv(data / "vix.csv", parse_dates=["date"], index_col="date")["VIX"].loc[:LAST_YEAR]
    shares = [each for each in series if each.name not in NOT_SHARES]
    print("Closes only:", weights(series, None).round(3))
    print("Closes and an implied volatility:", weights(shares, vix).round(3))
    print("Later days:", later_days(series).round(3))


if __name__ == "__main__":
    main()
