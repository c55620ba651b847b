"""The commonest job: a rolling VaR of one series, through `backtest`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import backtest, read_prices
from backtester.models import PortfolioModel
from benchmarks.bench_refits import _arch_model, _arch_var
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown
from strategies import Fixed

WARMUP, DAYS, EVERY = 1000, 7000, 10


def ours(prices: pd.DataFrame, model: PortfolioModel | None) -> pd.DataFrame:
    return backtest(prices, Fixed(model=model), warmup=WARMUP, jobs=1).risk


def with_arch(returns: np.ndarray) -> list:
    """Its fits alone, each from the last: no daily forecast, and no records."""
    fits: list = []
    for end in range(WARMUP, WARMUP + DAYS, EVERY):
        start = fits[-1].params if fits else None
        model = _arch_model(returns[:end], "garch", "skewed_t", "sample")
        fits.append(model.fit(disp="off", starting_values=start, show_warning=False))
    return fits


def rows(data: Path) -> list[Row]:
    warnings.simplefilter("ignore")
    prices = read_prices(data / "sp500_russell2000.csv")[["^GSPC"]].dropna()[: WARMUP + DAYS + 1]
    returns, fits = 100 * prices["^GSPC"].pct_change().to_numpy()[1:], []
    var = 100 * ours(prices, PortfolioModel()).query("confidence == 0.99")["var"].to_numpy()[::EVERY]
    before = cpu_seconds(lambda: ours(prices, PortfolioModel()))
    theirs = cpu_seconds(lambda: fits.extend(with_arch(returns)), 1)
    own = min(before, cpu_seconds(lambda: ours(prices, PortfolioModel())))
    gaps = [
        abs(var[n] / _arch_var(fits[n], returns[: WARMUP + n * EVERY]) - 1) for n in range(0, len(fits), 10)
    ]

    ewmas = (PortfolioModel(volatility="ewma", innovations="normal", refit_every=n) for n in (EVERY, DAYS))
    models = None, *ewmas
    turns = [[cpu_seconds(lambda: ours(prices, model), 1) for model in models] for _ in range(7)]  # noqa: B023
    plain, ewma, unfitted = 1e6 * np.min(turns, axis=0) / DAYS
    return [
        Row(
            f"A rolling VaR of one series, the default model, {DAYS:,} days, refitted every {EVERY}",
            f"{own:.2f} s",
            f"arch's warm-started fits alone {theirs:.1f} s",
            f"{theirs / own:.0f} times as fast; 99% VaR within {np.median(gaps):.2%} at the median",
            "40 times",
            theirs >= 40 * own,
        ),
        Row(
            "A day of that under `ewma` with `normal`",
            f"{ewma:.0f} µs",
            f"a day without a model {plain:.0f} µs",
            f"{ewma / plain:.1f} times its time, or {unfitted / plain:.1f} without the refits",
            "2 times",
            ewma <= 2 * plain,
        ),
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
