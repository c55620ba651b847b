import numba
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from backtester.models import quasi_newton


@numba.njit
def bounded_step(*arguments):
    return quasi_newton.bounded_step(*arguments, np.empty((len(arguments[1]) + 3, len(arguments[1]))))


@numba.njit
def update_curvature(*arguments):
    quasi_newton.update_curvature(*arguments)


def test_the_step_is_the_bounded_minimum_that_scipy_finds():
    generator = np.random.default_rng(0)
    for size in [1, 2, 3, 5, 9] * 40:
        root, target = generator.normal(size=(size + 2, size)), 3 * generator.normal(size=size + 2)
        lower, upper, step = -np.ones(size), np.ones(size), np.empty(size)
        point = generator.normal(size=size).clip(lower, upper)
        fall = bounded_step(root.T @ root, -root.T @ target, point, lower, upper, step)
        expected = lsq_linear(root, target, (lower - point, upper - point), method="bvls")
        np.testing.assert_allclose(step, expected.x, atol=1e-8)
        assert fall == pytest.approx(0.5 * target @ target - expected.cost, abs=1e-9)


def test_a_curvature_that_is_not_positive_gives_no_step():
    ones = np.ones(2)
    assert np.isnan(
        bounded_step(np.array([[1.0, 2.0], [2.0, 1.0]]), ones, 0 * ones, -ones, ones, np.empty(2))
    )


def test_the_update_fits_the_last_step_and_stays_positive():
    curvature, step, change = np.eye(3), np.array([1.0, 0.5, 0.0]), np.array([2.0, 1.5, 0.3])
    update_curvature(curvature, step, change.copy(), np.empty(3))
    np.testing.assert_allclose(curvature @ step, change)
    update_curvature(curvature, step, -change, np.empty(3))
    assert np.linalg.eigvalsh(curvature).min() > 0
