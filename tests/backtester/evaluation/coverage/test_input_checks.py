import numpy as np
import pytest

from backtester.evaluation.coverage.input_checks import reaction_lag
from data_feeds import read_prices


@pytest.mark.parametrize(
    "estimate",
    [
        lambda returns: 2.33 * np.sqrt((returns**2).ewm(alpha=0.06).mean()),
        lambda returns: 2.33 * returns.rolling(60).std(),
        lambda returns: -returns.rolling(250).quantile(0.01),
    ],
    ids=["riskmetrics", "rolling", "historical"],
)
def test_a_forgotten_shift_is_found_on_real_stocks(estimate):
    for _, returns in read_prices("sample:us_stocks").pct_change().iloc[-2500:].items():
        realised, var = returns.to_numpy()[300:], estimate(returns)
        lags = [reaction_lag(realised, var.shift(shift).to_numpy()[300:]) for shift in (0, 1, 2)]
        assert lags == [0, 1, 2]
