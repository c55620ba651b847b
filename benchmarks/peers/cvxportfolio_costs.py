"""cvxportfolio's simulator on given weights, once for each table of them. See bench_costs.py."""

import sys
from pathlib import Path

import cvxportfolio as cvx
import numpy as np
import pandas as pd

given = np.load(sys.argv[1])
dates = pd.DatetimeIndex(given["dates"])
assets = [f"S{number}" for number in range(given["prices"].shape[1])]
prices, volume = (pd.DataFrame(given[key], dates, assets) for key in ("prices", "volume"))
# Its row for a date holds the return from that date to the next.
returns = prices.pct_change().shift(-1).fillna(0.0).assign(cash=0.0)
data = cvx.UserProvidedMarketData(
    returns=returns,
    volumes=volume.rolling(21, min_periods=1).mean(),
    cash_key="cash",
    min_history=pd.Timedelta(0),
    base_location=Path.cwd(),
)
cost = cvx.TransactionCost(
    a=float(given["spread"]), b=float(given["impact"]), sigma=prices.pct_change().rolling(63).std()
)
simulator = cvx.MarketSimulator(market_data=data, costs=[cost], base_location=Path.cwd())
days, paths = dates[int(given["first"]) :], []
for table in given["weights"]:
    weights = pd.DataFrame(table, days, assets).assign(cash=1 - table.sum(axis=1))
    result = simulator.backtest(cvx.FixedWeights(weights), days[0], days[-1], float(given["wealth"]))
    paths.append(result.v.to_numpy())
np.savez(sys.argv[2], wealth=paths)
