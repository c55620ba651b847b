"""Each solver against plain cvxpy, written from the textbook form of each problem."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backtester.models.forecast import NormRisk
from strategies import MaxRatio, MaxReturn, MeanVariance, MinRisk
from strategies.solvers.grid import weight_grid
from strategies.solvers.region import Region
from tests.strategies.known import Normal, Scenarios, decide, multiple, view_of

SIZE = 6
RANDOM = np.random.default_rng(3)
RETURNS = (
    0.01 * (RANDOM.standard_t(4, (400, SIZE)) + RANDOM.standard_t(4, (400, 1))) * np.linspace(0.5, 1.5, SIZE)
)
RETURNS += np.linspace(2e-4, 1.2e-3, SIZE) - RETURNS.mean(axis=0)
MEANS, COVARIANCE = RETURNS.mean(axis=0), np.cov(RETURNS.T)
DECAYED = 0.995 ** np.arange(400)[::-1] / (0.995 ** np.arange(400)).sum()
RATE = 1e-4
BOUNDS = [(0.0, 1.0), (-0.3, 0.6), (0.05, 0.4)]


class PowerNorm(Normal):
    """The scale of a stable factor model."""

    MATRIX = np.vstack([np.linspace(0.004, 0.01, SIZE), np.diag(np.linspace(0.005, 0.012, SIZE))])

    def risk_form(self, measure, confidence):
        return NormRisk(self.MATRIX, np.zeros(SIZE), 1.75)


def normal_risk(measure):
    root = np.linalg.cholesky(COVARIANCE).T
    return lambda x: multiple(measure, 0.95) * cp.norm(root @ x) - (measure != "std") * MEANS @ x


def shortfall(probabilities):
    def risk(x):
        var = cp.Variable()
        return var + probabilities @ cp.pos(-RETURNS @ x - var) / 0.05

    return risk


CASES = {
    "cone, std": (Normal(MEANS, COVARIANCE), "std", normal_risk("std")),
    "cone, var": (Normal(MEANS, COVARIANCE), "var", normal_risk("var")),
    "gradient, es": (Normal(MEANS, COVARIANCE, "gradient"), "es", normal_risk("es")),
    "gradient, var": (Normal(MEANS, COVARIANCE, "gradient"), "var", normal_risk("var")),
    "power cone": (PowerNorm(MEANS, COVARIANCE), "scale", lambda x: cp.pnorm(PowerNorm.MATRIX @ x, 1.75)),
    "scenarios": (Scenarios(RETURNS), "es", shortfall(np.full(400, 1 / 400))),
    "weighted scenarios": (Scenarios(RETURNS, DECAYED), "es", shortfall(DECAYED)),
    "search": (Normal(MEANS, COVARIANCE, "means"), "es", normal_risk("es")),
    "blind search": (Normal(MEANS, COVARIANCE, "nothing"), "es", normal_risk("es")),
}


def optimum(objective, *constraints):
    """Solved in percent, because the tolerances are partly absolute."""
    problem = cp.Problem(cp.Minimize(100 * objective), constraints)
    return problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10) / 100


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*pnorm with p")
@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("case", CASES)
def test_every_goal_reaches_the_optimum_of_plain_cvxpy(case, bounds):
    forecast, measure, risk = CASES[case]
    means = MEANS if forecast.expected_returns() is None else forecast.expected_returns()
    tolerance = 3e-3 if "search" in case else 1e-6
    x, total = cp.Variable(SIZE), cp.Variable(nonneg=True)
    within = [cp.sum(x) == 1, x >= bounds[0], x <= bounds[1]]

    def ours(rule, **keys):
        view = view_of(forecast, lend=RATE)
        weights = decide(rule, view, risk=measure, confidence=0.95, bounds=bounds, **keys).weights
        assert weights.sum() == pytest.approx(1, abs=1e-9)
        assert bounds[0] <= weights.min() <= weights.max() <= bounds[1]
        return means @ weights, optimum(risk(x), x == weights)

    safest_mean, least = ours(MinRisk)
    assert least == pytest.approx(optimum(risk(x), *within), rel=tolerance)

    target = (safest_mean - optimum(-means @ x, *within)) / 2
    mean, at_target = ours(MinRisk, target_return=target)
    assert mean >= target * (1 - 1e-6)
    assert at_target == pytest.approx(optimum(risk(x), *within, means @ x >= target), rel=tolerance)

    mean, at_limit = ours(MaxReturn, risk_limit=at_target)
    assert at_limit <= at_target * (1 + 1e-6)
    assert -mean == pytest.approx(optimum(-means @ x, *within, risk(x) <= at_target), rel=tolerance)

    mean, at_best = ours(MaxRatio)
    scaled = [cp.sum(x) == total, x >= bounds[0] * total, x <= bounds[1] * total]
    best = 1e-3 / optimum(risk(x), *scaled, 1e3 * (means - RATE) @ x == 1)
    assert (mean - RATE) / at_best == pytest.approx(best, rel=tolerance)


@pytest.mark.parametrize("offers", ["form", "gradient"])
@pytest.mark.parametrize("aversion", [0.5, 5, 500])
def test_mean_variance_matches_its_closed_form(offers, aversion):
    inverse = np.linalg.inv(COVARIANCE)
    price = (inverse.sum(axis=0) @ MEANS - aversion) / inverse.sum()
    view = view_of(Normal(MEANS, COVARIANCE, offers))
    decision = decide(MeanVariance, view, risk_aversion=aversion, bounds=(-50, 50))
    assert decision.weights == pytest.approx(inverse @ (MEANS - price) / aversion, abs=1e-4)


@pytest.mark.parametrize("offers", ["form", "gradient", "means"])
def test_a_limit_is_a_simple_return_under_a_model_of_log_returns(offers):
    forecast = Normal(MEANS, COVARIANCE, offers, log_returns=True)
    weights = decide(MaxReturn, view_of(forecast), risk="es", risk_limit=0.05).weights
    assert 0.0499 < forecast.of(weights).es(0.99) <= 0.05 + 1e-8


def test_the_grid_holds_exactly_the_portfolios_within_the_bounds():
    lower, upper = np.array([-0.2, 0.0, 0.15]), np.array([0.5, 1.0, 0.6])
    expected = {(a, b, 10 - a - b) for a in range(-2, 6) for b in range(11) if 2 <= 10 - a - b <= 6}
    grid = weight_grid(lower, upper, 10)
    assert len(grid) == len(expected)
    assert {tuple(row) for row in np.rint(10 * grid).astype(int).tolist()} == expected


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_the_nearest_portfolio_is_nearer_than_any_corner_can_make_it(point):
    region = Region(np.array([-0.5, 0.0, 0.2, 0.1]), np.array([0.5, 1.0, 0.2, 0.7]))
    nearest = region.nearest(np.array(point))
    assert nearest.sum() == pytest.approx(1)
    assert (region.lower <= nearest).all() and (nearest <= region.upper).all()
    away = np.array(point) - nearest
    assert away @ (region.highest(away) - nearest) <= 1e-9
