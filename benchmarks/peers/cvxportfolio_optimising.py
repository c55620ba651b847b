"""cvxportfolio's daily mean-variance backtest. It runs in cvxportfolio's own environment."""

import sys
import tempfile
import time

import cvxportfolio as cvx
import numpy as np
import pandas as pd

given = np.load(sys.argv[1])
window, cost = int(given["window"]), float(given["cost"])
# On consecutive calendar days, so that its window, which is a span of time, holds a fixed number of bars.
returns = pd.DataFrame(given["returns"], pd.date_range("2000-01-01", periods=len(given["returns"]), tz="UTC"))
returns = returns.rename(columns=str).assign(cash=0.0)
span = pd.Timedelta(days=window)
covariance = cvx.forecast.HistoricalFactorizedCovariance(rolling=span, kelly=False)
objective = (
    cvx.ReturnsForecast(cvx.forecast.HistoricalMeanReturn(rolling=span))
    - float(given["risk_aversion"]) / 2 * cvx.FullCovariance(covariance)
    - float(given["cost_aversion"]) * cvx.TransactionCost(a=cost)
)
constraints = [cvx.LongOnly(), cvx.MaxWeights(float(given["most"])), cvx.NoCash()]
with tempfile.TemporaryDirectory() as cache:
    market = cvx.UserProvidedMarketData(returns, cash_key="cash", min_history=span / 2, base_location=cache)
    simulator = cvx.MarketSimulator(
        market_data=market, costs=[cvx.TransactionCost(a=cost)], base_location=cache
    )
    found = {}
    for solver in ("OSQP", "CLARABEL"):
        policy = cvx.SinglePeriodOptimization(objective, constraints, solver=solver)
        started = time.process_time()
        result = simulator.backtest(policy, start_time=returns.index[window])
        found[f"{solver} seconds"] = time.process_time() - started
        found[f"{solver} weights"] = result.w_plus[returns.columns[:-1]].dropna().to_numpy()
np.savez(sys.argv[2], **found)
