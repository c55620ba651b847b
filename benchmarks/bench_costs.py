"""A backtest with spread and market impact, against cvxportfolio's simulator on the same weights.

cvxportfolio sizes a trade on the wealth before its costs and borrows to pay them, whereas our weights are
shares of the wealth after them. So it runs twice: on the weights as they are, and on the same holdings, which
are the weights times (1 - cost / wealth). It is given our sigma and mean volume, as computed by pandas.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from backtester import backtest
from benchmarks.measure import SHARED, Row, markdown, random_prices
from benchmarks.peer_environment import run_in_cvxportfolio
from strategies import Schedule

DAYS, ASSETS, FIRST = 500, 20, 63
WEALTH, SPREAD, IMPACT = 1e7, 5e-4, 1.0


def rows(data: Path) -> list[Row]:
    random = np.random.default_rng(0)
    prices = random_prices(FIRST + DAYS, ASSETS)
    prices.index = pd.bdate_range("2010-01-01", periods=len(prices), name="date")
    volume = pd.DataFrame(random.lognormal(17, 0.5, prices.shape), prices.index, prices.columns)
    tilts = random.normal(0, 0.004, (DAYS, ASSETS)).cumsum(axis=0)
    weights = 1 / ASSETS + tilts - tilts.mean(axis=1, keepdims=True)
    rule = Schedule(weights=pd.DataFrame(weights, prices.index[FIRST:], prices.columns))
    terms = {"wealth": WEALTH, "cost_bps": 1e4 * SPREAD, "impact": IMPACT, "warmup": FIRST}
    ledger = backtest(prices, rule, volume=volume, **terms).ledger
    wealth, cost = ledger["wealth"].to_numpy(), ledger["cost"].to_numpy()
    theirs = run_in_cvxportfolio(
        Path(__file__).parent / "peers" / "cvxportfolio_costs.py",
        dates=prices.index.to_numpy("datetime64[ns]"),
        prices=prices.to_numpy(),
        volume=volume.to_numpy(),
        weights=[weights * (1 - cost / wealth)[:, None], weights],
        first=FIRST,
        wealth=WEALTH,
        spread=SPREAD,
        impact=IMPACT,
    )["wealth"]
    gaps = np.abs(theirs / wealth - 1).max(axis=1)
    task = f"Wealth after spread and impact of {cost.sum() / WEALTH:.1%}, {ASSETS} assets by {DAYS} days"
    return [
        Row(
            f"{task}, same {what}",
            f"{wealth[-1]:,.0f}",
            f"cvxportfolio {path[-1]:,.0f}",
            f"largest relative gap {gap:.0e}",
            f"under {most:.0e}",
            gap < most,
        )
        for what, path, gap, most in zip(("holdings", "weights"), theirs, gaps, (1e-9, 1e-3), strict=True)
    ]


if __name__ == "__main__":
    print(markdown(rows(SHARED / "data")))
