import numpy as np
import pytest
from scipy.special import ndtri

from strategies import VarConstrained
from tests.strategies.known import Normal, decide, exposure_after, ready, three_assets, view_of

Z = ndtri(0.99)
SOLVERS = [("form", 0.01), ("form", None), ("gradient", None), ("means", None), ("nothing", None)]


def one_asset(var, mean=1e-3):
    return Normal([mean], [[((var + mean) / Z) ** 2]])


def account(view, exposure):
    """The mean and the 99% VaR of the whole account, with its interest and fees."""
    cash = 1 - exposure.sum(axis=-1)
    mean = exposure @ view.forecast.means + cash * np.where(cash > 0, view.lend_per_bar, view.borrow_per_bar)
    mean += view.short_fee_per_bar * np.minimum(exposure, 0).sum(axis=-1)
    return mean, Z * np.sqrt((exposure @ view.forecast.matrix * exposure).sum(axis=-1)) - mean


@pytest.mark.parametrize(("var", "borrow"), [(5.0, 0.2808), (8.5, -0.2262)])
def test_borrowing_matches_table_2_of_rengifo_and_rombouts(var, borrow):
    view = view_of(one_asset(var / 10_000), lend=1.0124 ** (1 / 360) - 1)
    decision = decide(VarConstrained, view, var_limit=6.5 / 10_000, grid=0.01)
    assert decision.borrow == pytest.approx(borrow, abs=5e-5)


@pytest.mark.parametrize(("offers", "grid"), SOLVERS)
def test_a_normal_law_gives_the_tangency_portfolio(offers, grid):
    view = view_of(three_assets(offers), lend=5e-5)
    tangency = np.linalg.solve(view.forecast.matrix, view.forecast.means - 5e-5)
    decision = decide(VarConstrained, view, grid=grid)
    assert decision.weights == pytest.approx(tangency / tangency.sum(), abs=grid or 1e-3)
    assert decision.forecast.var(0.99) == pytest.approx(account(view, decision.weights)[1])


@pytest.mark.parametrize(("offers", "grid"), SOLVERS)
@pytest.mark.parametrize("limit", [0.01, 0.023, 0.027, 0.06])
def test_no_account_within_the_limit_expects_more_at_the_rates_that_apply(offers, grid, limit):
    view = view_of(three_assets(offers), lend=2e-5, spread=1.2e-4)
    mean, var = account(view, exposure_after(view, decide(VarConstrained, view, var_limit=limit, grid=grid)))
    assert var == pytest.approx(limit, rel=1e-6)
    random = np.random.default_rng(0)
    rivals = random.dirichlet([1, 1, 1], 200_000) * random.uniform(0.3, 3, (200_000, 1))
    rival_mean, rival_var = account(view, rivals)
    assert mean >= rival_mean[rival_var <= limit].max() * (1 - 1e-3)


@pytest.mark.parametrize(("offers", "grid"), SOLVERS)
def test_the_fee_on_shorts_counts_in_the_limit_and_in_the_choice(offers, grid):
    forecast = Normal([6e-4, 1e-4], np.array([[1, 0.8], [0.8, 1]]) * 1e-4, offers)
    view = view_of(forecast, fee=2e-4)
    decision = decide(VarConstrained, view, bounds=(-3, 4), grid=grid)
    tangency = np.linalg.solve(forecast.matrix, [6e-4, 3e-4])
    assert decision.weights == pytest.approx(tangency / tangency.sum(), abs=0.02)
    assert account(view, exposure_after(view, decision))[1] == pytest.approx(0.01)


def test_nothing_is_borrowed_at_a_rate_above_the_expected_return():
    assert decide(VarConstrained, view_of(one_asset(0.005, mean=1e-4), spread=2e-4), grid=0.5).borrow == 0


@pytest.mark.parametrize("grid", [0.1, None])
def test_everything_is_lent_while_no_portfolio_beats_cash_and_that_is_noted_once(grid):
    view = view_of(three_assets(), lend=8e-4)
    rule = ready(VarConstrained, view, grid=grid)
    assert [rule.decide(view).borrow for _ in range(3)] == [-1, -1, -1]
    assert len(view.notes) == 1 and "everything is lent" in view.notes[0] and not view.failures


@pytest.mark.parametrize("grid", [1.0, None])
@pytest.mark.parametrize("var", [0.001, -0.0005])
def test_max_leverage_caps_a_small_or_negative_var(var, grid):
    view = view_of(one_asset(var))
    assert decide(VarConstrained, view, max_leverage=3, grid=grid).borrow == 2
    assert "max_leverage" in view.notes[0]


def test_the_same_grid_is_tracked_through_a_gap_and_rebuilt_when_an_asset_leaves():
    forecast = three_assets()
    rule = ready(VarConstrained, view_of(forecast), grid=0.1)
    assert rule.decide(view_of(forecast)).weights[2] > 0
    assert rule.decide(view_of(forecast, without_price=[2])).weights[2] > 0
    forecast.usable = np.array([True, True, False])
    rule.decide(view_of(forecast))
    assert forecast.tracked[0] is forecast.tracked[1]
    assert [len(grid) for grid in forecast.tracked] == [66, 66, 11]


@pytest.mark.parametrize("grid", [0.01, None])
def test_a_gap_in_a_holding_causes_no_trade_when_nothing_else_changed(grid):
    before = view_of(three_assets(), lend=5e-5)
    held = exposure_after(before, decide(VarConstrained, before, grid=grid))
    view = view_of(three_assets(), lend=5e-5, exposure=held, without_price=[1])
    assert exposure_after(view, decide(VarConstrained, view, grid=grid)) == pytest.approx(held, abs=1e-6)


def test_the_other_assets_make_room_for_a_holding_that_cannot_be_sold():
    view = view_of(three_assets(), lend=5e-5, exposure=[0, 0, 0.18], without_price=[2])
    var = account(view, exposure_after(view, decide(VarConstrained, view, grid=0.01)))[1]
    assert 0.00999 < var <= 0.01 and not view.failures


def test_a_frozen_holding_above_the_limit_is_a_failure_and_the_rest_is_sold():
    view = view_of(three_assets(), exposure=[0.2, 0.2, 0.5], without_price=[2])
    assert exposure_after(view, decide(VarConstrained, view, grid=0.01)) == pytest.approx([0, 0, 0.5])
    assert "above its limit" in view.failures[0]
