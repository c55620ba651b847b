import numpy as np
import pytest

from backtester.models import fit
from backtester.models.univariate.descent import POINT, SCALE, VARIANCE
from backtester.models.univariate.estimates import Estimates
from backtester.models.univariate.filters import Filters
from backtester.models.univariate.settings import Specification
from backtester.models.volatility import VOLATILITIES
from tests.backtester.models import twins

RETURNS = np.column_stack([twins.garch_returns(640, seed) for seed in range(3)])


def textbook_garch():
    """omega 1e-5, alpha 0.1, beta 0.8 and a variance of 1e-4 for the coming day."""
    estimates = Filters.fit(Specification(mean="zero"), RETURNS[:, :1]).estimates
    solutions = estimates.solutions.copy()
    solutions[0, 0, [SCALE, VARIANCE]] = 0.01, 1.0
    solutions[0, POINT, :3] = 0.1, 0.1, 0.8 / 0.9
    return Filters.of(Estimates(estimates.estimator, estimates.panel, solutions))


def test_a_days_var_comes_before_that_days_return():
    bank = textbook_garch()
    assert -bank.std[0] * bank.estimates.quantile(0.01)[0] == pytest.approx(0.02326, abs=5e-6)
    assert bank.advance(np.array([[-0.03]])).latest[0, 0] == pytest.approx(-3)


def test_between_refits_the_parameters_stay_and_the_variance_moves():
    before = textbook_garch()
    after = before.advance(np.array([[-0.03]]))
    assert after.record(0).params == pytest.approx({"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "decay": 1})
    assert after.record(0) is before.record(0)
    assert (before.std[0] ** 2, after.std[0] ** 2) == pytest.approx((1e-4, 1.8e-4))


@pytest.mark.parametrize("mean", ["sample", "zero", "estimated", "ar1"])
@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_advancing_follows_the_twin(volatility, mean):
    bank = Filters.fit(Specification(volatility=volatility, mean=mean), RETURNS[:600])
    params, expected, variance = bank.record(1).params, bank.mean[1], bank.std[1] ** 2
    for day in range(600, 640):
        value = RETURNS[day, 1]
        variance = twins.next_variance(volatility, params, variance, value - expected)
        expected = params.get("mu", 0) + params.get("phi", 0) * value
        expected = RETURNS[: day + 1, 1].mean() if mean == "sample" else expected
    later = bank.advance(RETURNS[600:615]).advance(RETURNS[615:])
    assert (later.mean[1], later.std[1] ** 2) == pytest.approx((expected, variance), rel=1e-9)


@pytest.mark.parametrize(("fitted", "window"), [(60, 60), (60, 70), (60, 500)])
@pytest.mark.parametrize("stride", [1, 7, 140])
def test_the_sample_mean_rolls_with_its_window(fitted, window, stride):
    bank = Filters.fit(Specification(volatility="constant"), RETURNS[:fitted], window=window)
    for end in range(fitted + stride, fitted + 141, stride):
        bank = bank.advance(RETURNS[end - stride : end])
        np.testing.assert_allclose(bank.mean, RETURNS[:end][-window:].mean(axis=0), atol=1e-15)


def test_each_series_gets_its_own_fit_as_the_set_changes():
    earlier = Filters.fit(Specification(), RETURNS[:600, :2], names=["A", "B"])
    bank = Filters.fit(Specification(), RETURNS[:, [2, 1]], names=["C", "B"], previous=earlier)
    for index, column in enumerate([2, 1]):
        alone = fit(RETURNS[:, column], innovations="normal")
        assert bank.record(index).loglik == pytest.approx(alone.loglik, abs=1e-4)
        np.testing.assert_allclose(bank.residuals()[:, index], alone.residuals, rtol=2e-3)
    assert bank.record(0).component == "C"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", ["skewed_t", "t_two_step", "cornish_fisher", "gpd"])
def test_a_constant_series_has_no_risk_and_harms_no_other(law):
    returns, model = np.column_stack([RETURNS[:, 0], np.full(640, 1e-4)]), Specification(innovations=law)
    bank = Filters.fit(model, returns[:600], names=["stock", "cash"]).advance(returns[600:])
    assert bank.std[0] == Filters.fit(model, returns[:600, :1]).advance(returns[600:, :1]).std[0]
    assert (bank.mean[1], bank.std[1]) == pytest.approx((1e-4, 0))
    assert np.isfinite(bank.estimates.tail_mean(0.01)).all()
    assert "cash are constant" in bank.notes[0] and bank.failures == ()


def test_a_series_with_hardly_a_move_keeps_its_start_and_records_that():
    returns = np.r_[RETURNS[:3, 0], np.zeros(300)][:, np.newaxis]
    bank = Filters.fit(Specification(volatility="aparch", innovations="skewed_t"), returns, names=["halted"])
    assert "halted did not converge" in bank.failures[0] and not bank.record(0).converged
    assert 0 < bank.std[0] < 0.05


def test_threads_change_nothing():
    returns = np.random.default_rng(0).standard_t(5, (2000, 24))
    one, three = (Filters.fit(Specification(), returns, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.std, three.std)
