import numba
import numpy as np
import pytest
from scipy.signal import lfilter

from backtester.models.volatility.linear import accumulate, accumulate_back


@numba.njit
def both_ways(forwards, backwards, beta):
    accumulate(forwards, beta)
    accumulate_back(backwards, beta)


@pytest.mark.parametrize("beta", [0.0, 1e-50, 0.3, 0.94, 1 - 1e-6])
@pytest.mark.parametrize("days", [*range(1, 26), 5003])
def test_the_scan_is_the_plain_recursion_and_stays_within_its_array(days, beta):
    values = np.random.default_rng(days).lognormal(sigma=3.0, size=days)
    rows = np.pad([values, values], ((0, 0), (9, 9)), constant_values=7.0)
    both_ways(rows[0][9:-9], rows[1][9:-9], beta)
    expected = lfilter([1.0], [1.0, -beta], values), lfilter([1.0], [1.0, -beta], values[::-1])[::-1]
    np.testing.assert_allclose(rows, np.pad(expected, ((0, 0), (9, 9)), constant_values=7.0), rtol=1e-12)
