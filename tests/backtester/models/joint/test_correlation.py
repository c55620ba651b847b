import numpy as np
import pytest
from scipy import optimize, stats

from backtester.models.joint.basis import find_basis
from backtester.models.joint.dcc import fit_dcc, pair_likelihood, pairs
from backtester.models.joint.em import fit_normal
from backtester.models.joint.sample import JointSample
from backtester.models.joint.shrinkage import best_intensity, correlation_of, shrink
from tests.backtester.models.joint.laws import dcc_path, draw, example, unweighted


def slow_dcc(shocks, weights, target, a, b):
    """The log-likelihood above that of independent assets, and tomorrow's Q."""
    q, loglik = target, 0.0
    for shock, weight in zip(shocks, weights, strict=True):
        correlation = correlation_of(q)
        distance = shock @ np.linalg.solve(correlation, shock)
        loglik -= weight * (np.log(np.linalg.det(correlation)) + distance - shock @ shock) / 2
        q = (1 - a - b) * target + a * np.outer(shock, shock) + b * q
    return loglik, q


def dcc_of(sample, start=None):
    return fit_dcc(sample, fit_normal(sample), start)


def test_the_kernel_and_its_gradient_match_the_plain_recursion():
    shocks, weights = dcc_path(200, 2, 0.05, 0.9)[0], 0.99 ** np.arange(200.0)[::-1]
    target, point = np.array([[1.0, 0.3], [0.3, 1.0]]), np.array([0.04, 0.91])

    def slow(point):
        return slow_dcc(shocks[20:], weights[20:], target, *point)[0]

    found = pair_likelihood(shocks.T.copy(), weights, target, *pairs(2), np.array([20]), *point)
    assert found[0] == pytest.approx(slow(point))
    assert found[1:3] == pytest.approx(optimize.approx_fprime(point, slow, 1e-8), rel=1e-4)


def test_two_assets_get_the_maximum_of_engles_likelihood():
    values, weights = 3 * dcc_path(500, 2, 0.06, 0.88)[0] + 1, 0.999 ** np.arange(500.0)[::-1]
    dcc = dcc_of(JointSample(values, weights))
    covariance = np.cov(values.T, aweights=weights, ddof=0)
    shocks = (values - np.average(values, axis=0, weights=weights)) / np.sqrt(np.diag(covariance))
    best = optimize.minimize(
        lambda point: -slow_dcc(shocks, weights, correlation_of(covariance), *point)[0],
        [0.05, 0.85],
        method="Nelder-Mead",
    )
    assert dcc.converged
    assert (dcc.a, dcc.b) == pytest.approx(best.x, abs=2e-3)
    assert dcc.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert dcc.q == pytest.approx(slow_dcc(shocks, weights, dcc.target, dcc.a, dcc.b)[1])


@pytest.mark.parametrize(("assets", "nu"), [(4, None), (4, 6), (30, 6)])
def test_a_simulated_process_gives_back_its_parameters_and_tomorrows_correlation(assets, nu):
    values, tomorrow = dcc_path(4000, assets, 0.03, 0.95, nu)
    dcc = dcc_of(unweighted(values))
    assert dcc.a == pytest.approx(0.03, abs=0.006)
    assert dcc.b == pytest.approx(0.95, abs=0.012)
    bend = dcc.bend(0.0)
    assert correlation_of(bend @ np.cov(values.T) @ bend.T) == pytest.approx(tomorrow, abs=0.08)


def test_a_warm_start_from_no_dynamics_finds_them_once_they_appear():
    still = dcc_of(unweighted(draw(example("normal"), 3000)))
    assert still.a < 0.01
    assert dcc_of(unweighted(dcc_path(3000, 3, 0.03, 0.95)[0]), still).a == pytest.approx(0.03, abs=0.01)


def test_days_taken_in_one_by_one_or_together_end_alike():
    values = dcc_path(505, 3, 0.05, 0.9)[0]
    together = stepped = dcc_of(unweighted(values[:500]))
    for day in values[500:]:
        stepped = stepped.after(day[np.newaxis])
    assert stepped.q == pytest.approx(together.after(values[500:]).q)


@pytest.mark.parametrize(("assets", "count"), [(2, 1), (9, 36), (20, 40), (100, 100)])
def test_every_asset_is_in_equally_many_pairs(assets, count):
    assert np.bincount(np.concatenate(pairs(assets))).tolist() == [2 * count // assets] * assets


def test_shrinking_keeps_variances_and_the_average_correlation():
    covariance = example("normal").dispersion
    shrunk = shrink(covariance, 0.5)
    assert np.diag(shrunk) == pytest.approx(np.diag(covariance))
    assert correlation_of(shrunk)[np.triu_indices(3, 1)] == pytest.approx([0.45, 0.35, 0.4])


@pytest.mark.parametrize("days", [30, 120, 1000])
def test_the_estimated_intensity_is_near_the_one_that_hindsight_picks(days):
    rng = np.random.default_rng(days)
    betas = rng.uniform(0.3, 0.8, 50)
    truth = np.outer(betas, betas) + np.diag(1 - betas**2)
    estimated, errors, grid = [], 0.0, np.linspace(0, 1, 51)
    for _ in range(10):
        values = stats.zscore(rng.multivariate_normal(np.zeros(50), truth, days))
        estimated.append(best_intensity(values, np.full(days, 1 / days)))
        errors += np.array([((shrink(np.corrcoef(values.T), each) - truth) ** 2).sum() for each in grid])
    assert np.mean(estimated) == pytest.approx(grid[errors.argmin()], abs=0.08)


def test_copies_and_combinations_are_rebuilt_from_the_independent_assets():
    first, second, third = draw(example("t"), 100).T
    values = np.column_stack([first, 1 - 2 * first, second, first + second, third])
    for copies_only, independent in ((False, [0, 2, 4]), (True, [0, 2, 3, 4])):
        basis = find_basis(values, copies_only=copies_only)
        assert basis.independent.tolist() == independent
        assert basis.offset + values[:, independent] @ basis.loadings.T == pytest.approx(values)
