"""What a ten-day forecast adds to each bar of a backtest, beside arch's simulation with as many paths."""

import functools
import time
from pathlib import Path

from arch import arch_model

from backtester import backtest, read_prices
from backtester.models import PortfolioModel
from benchmarks.measure import SHARED, Row, cpu_seconds, markdown, paired
from strategies import Fixed

BARS, WINDOW, PATHS = 1000, 1500, 10_000


def rows(data: Path) -> list[Row]:
    prices = read_prices(data / "sp500_russell2000.csv").iloc[-BARS - WINDOW - 1 :, :1]
    model = PortfolioModel(volatility="gjr", innovations="t", mean="zero", window=WINDOW)
    run = functools.partial(backtest, prices, Fixed(model=model), jobs=1)
    fitted = arch_model(100 * prices.pct_change()[-WINDOW - 10 : -10], mean="Zero", o=1, dist="t").fit(
        disp="off"
    )
    simulate = functools.partial(fitted.forecast, horizon=10, method="simulation", simulations=PATHS)

    days = [simulate().simulations.values[-1] / 100 for _ in range(10)]
    theirs = sum(sorted(1 - (1 + each).prod(axis=1))[-PATHS // 100] for each in days) / len(days)
    ours = run(var_horizons=[1, 10]).horizon_risk.query("confidence == 0.99")["var"].iloc[-1]

    def added() -> float:
        started = time.process_time()
        run(var_horizons=[1, 10])
        middle = time.process_time()
        run()
        return (2 * middle - started - time.process_time()) / BARS

    peer, own, ratio, spread = paired([[cpu_seconds(simulate, 10), added()] for _ in range(9)])
    return [
        Row(
            f"A backtest's ten-day forecast from {PATHS:,} paths, GJR with t shocks",
            f"{1000 * own:.2f} ms a bar",
            f"arch's simulation: {1000 * peer:.1f} ms",
            f"{ratio:.0f} times as fast ({spread}); VaR within {abs(ours / theirs - 1):.0%}",
            "50",
            ratio >= 50,
        )
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
