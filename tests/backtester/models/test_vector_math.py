import numba
import numpy as np

from backtester.models.compiled import SUMS
from backtester.models.vector_math import exp, log


def over_array(function):
    @numba.njit(fastmath=SUMS)
    def loop(values):
        result = np.empty_like(values)
        for i in range(len(values)):
            result[i] = function(values[i])
        return result

    return loop


def test_log_matches_the_c_library():
    values = np.r_[np.geomspace(1e-300, 1e300, 20_001), np.linspace(0.5, 2, 20_001), 1 + 1e-12]
    np.testing.assert_allclose(over_array(log)(values), np.log(values), rtol=1e-15)


def test_exp_matches_the_c_library_and_clips():
    values = np.r_[np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 20_001), -1e9, 1e9, np.nan]
    np.testing.assert_allclose(over_array(exp)(values), np.exp(values.clip(-700, 700)), rtol=1e-15)
