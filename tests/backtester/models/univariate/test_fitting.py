import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import data_feeds
from backtester.ground.errors import InputError
from backtester.models import fit
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.univariate.descent import EVALUATIONS
from backtester.models.volatility import VOLATILITIES
from tests.backtester.models import twins

RETURNS = twins.garch_returns(1000)
DATED = pd.Series(RETURNS, pd.bdate_range("2020-01-01", periods=1000))


def changed(where, value):
    returns = RETURNS.copy()
    returns[where] = value
    return returns


def test_the_fit_of_the_bundled_index_does_not_depend_on_units():
    prices = pd.read_csv(Path(data_feeds.__file__).parent / "samples/us_stocks.csv.gz", index_col=0)["SP500"]
    returns = prices.pct_change()[-1000:].to_numpy()
    plain = fit(returns, innovations="t")
    assert plain.forecast().std == pytest.approx(0.012, abs=0.001)
    for unit in (100, 1e-4):
        scaled = fit(unit * returns, innovations="t")
        for name in ("alpha", "beta", "nu"):
            assert scaled.params[name] == pytest.approx(plain.params[name], rel=1e-5)
        assert scaled.forecast().var(0.99) == pytest.approx(unit * plain.forecast().var(0.99), rel=1e-6)


@pytest.mark.parametrize("law", DISTRIBUTIONS)
@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_every_pair_gives_one_model_for_fractions_and_percent(volatility, law):
    plain, percent = (
        fit(unit * RETURNS, volatility=volatility, innovations=law, decay=0.998) for unit in (1, 100)
    )
    tomorrow = plain.forecast()
    assert 0 < tomorrow.var(0.95) < tomorrow.var(0.99) < tomorrow.es(0.99) < 0.1
    assert percent.forecast().es(0.99) == pytest.approx(100 * tomorrow.es(0.99), rel=1e-5)
    assert tomorrow.cdf(-tomorrow.var(0.95) + 1e-12) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("volatility", ["garch", "gjr", "ngarch", "egarch", "aparch"])
def test_a_warm_refit_reaches_the_wide_ones_peak_in_a_few_steps(volatility):
    local = fit(RETURNS, volatility=volatility, start=fit(RETURNS[:-10], volatility=volatility))
    assert local.loglik == pytest.approx(fit(RETURNS, volatility=volatility).loglik, abs=1e-4)
    assert local._estimates.figures[0, EVALUATIONS] <= 12


def test_a_wide_search_from_a_start_leaves_its_peak():
    options = {"volatility": "aparch", "decay": 0.99}
    start, gains = fit(RETURNS, **options), []
    for seed in range(20):
        returns = np.random.default_rng(seed).standard_t(5, 600)
        local, wide = (fit(returns, start=start, search=search, **options) for search in (None, "wide"))
        gains.append(wide.loglik - local.loglik)
    assert min(gains) > -1e-9 and max(gains) > 0.1


def test_a_fit_survives_pickling():
    model = pickle.loads(pickle.dumps(fit(DATED)))
    assert model.forecast().var(0.99) == fit(DATED).forecast().var(0.99)


def test_a_fit_keeps_its_own_copy_of_the_returns():
    returns = RETURNS.copy()
    model = fit(returns)
    returns[:] = 0
    np.testing.assert_array_equal(model.residuals, fit(RETURNS).residuals)


def test_a_series_keeps_its_dates_and_loses_its_leading_gap():
    model = fit((1 + DATED).cumprod().pct_change())
    assert model.volatility.index.equals(DATED.index[1:]) and model.residuals.index.equals(DATED.index[1:])


@pytest.mark.parametrize(
    "returns", [list(RETURNS), DATED.to_frame(), DATED.astype("Float64"), np.repeat(RETURNS, 2)[::2]]
)
def test_any_container_of_one_series_will_do(returns):
    assert fit(returns).params == fit(RETURNS).params


def test_information_criteria_count_the_mean():
    model = fit(RETURNS, innovations="t")
    assert model.aic == pytest.approx(10 - 2 * model.loglik)
    assert model.bic == pytest.approx(5 * np.log(1000) - 2 * model.loglik)


def test_weighted_criteria_use_the_effective_number_of_days():
    model = fit(RETURNS, innovations="normal", mean="zero", decay=0.99)
    assert model.bic - model.aic == pytest.approx(3 * (np.log(1.99 / 0.01) - 2), abs=1e-3)


def test_gjr_persistence_takes_half_of_gamma_under_a_symmetric_law():
    returns = twins.simulate("gjr", twins.TRUTHS["gjr"] | twins.SHAPES["skewed_t"], 3000, 0)
    symmetric, skewed = (fit(returns, volatility="gjr", innovations=law) for law in ("t", "skewed_t"))
    p = symmetric.params
    assert symmetric.persistence == pytest.approx(p["alpha"] + p["gamma"] / 2 + p["beta"])
    p = skewed.params
    assert skewed.persistence > p["alpha"] + 0.53 * p["gamma"] + p["beta"]


def test_aparch_persistence_is_the_mean_news_plus_beta():
    model = fit(RETURNS, volatility="aparch", innovations="normal")
    p, z = model.params, np.random.default_rng(0).normal(size=2_000_000)
    news = p["alpha"] * np.mean((np.abs(z) - p["gamma"] * z) ** p["delta"])
    assert model.persistence == pytest.approx(news + p["beta"], abs=5e-4)


def test_a_parameter_on_a_bound_is_named_and_has_no_standard_error():
    truth = twins.TRUTHS["gjr"] | {"alpha": -0.02, "gamma": 0.25, "omega": 0.1}
    model = fit(twins.simulate("gjr", truth, 5000, 0), volatility="gjr", innovations="normal")
    assert model.on_bound == ("alpha",) and model.params["alpha"] == 0
    assert np.isnan(model.std_errors["alpha"]) and model.std_errors["gamma"] > 0
    assert "on a bound" in next(line for line in model.summary().splitlines() if line.startswith("alpha"))


def test_the_garch_variance_forecast_decays_to_the_long_run_variance():
    model = fit(RETURNS)
    p = model.params
    kept = p["alpha"] + p["beta"]
    level = p["omega"] / (1 - kept)
    expected = level + kept ** np.arange(30) * (model.forecast().std ** 2 - level)
    np.testing.assert_allclose(model.variance_forecast(30), expected)


@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_simulated_paths_have_the_forecast_variances(volatility):
    model = fit(changed(-1, -0.05), volatility=volatility, innovations="normal")
    paths = model.simulate(10, paths=100_000, seed=3)
    np.testing.assert_allclose(paths.var(axis=1), model.variance_forecast(10), rtol=0.025)


@pytest.mark.parametrize("law", DISTRIBUTIONS)
def test_simulated_returns_break_the_var_as_often_as_they_should(law):
    model = fit(RETURNS, innovations=law)
    broken = model.simulate(1, paths=40_000)[0] <= -model.forecast().var(0.98)
    assert broken.mean() == pytest.approx(0.02, abs=0.003)


def test_simulation_is_seeded_and_carries_the_autoregression():
    model = fit(twins.simulate("garch", twins.TRUTHS["garch"] | {"phi": 0.5}, 2000, 0), mean="ar1")
    path = model.simulate(5000, seed=1)
    np.testing.assert_array_equal(path, model.simulate(5000, seed=1))
    assert (path != model.simulate(5000, seed=2)).all()
    assert np.corrcoef(path[1:, 0], path[:-1, 0])[0, 1] == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("volatility", ["garch", "gjr", "ngarch", "egarch", "aparch"])
def test_a_run_of_zeros_hardly_changes_the_forecast_and_is_noted(volatility):
    halted = fit(np.insert(RETURNS, 500, np.zeros(200)), volatility=volatility)
    clean = fit(RETURNS, volatility=volatility)
    assert halted.forecast().var(0.99) == pytest.approx(clean.forecast().var(0.99), rel=0.02)
    assert "stale prices" in halted.notes[0]


def test_a_halt_up_to_today_does_not_make_the_risk_vanish():
    assert fit(changed(slice(900, None), 0.0)).forecast().std > 0.5 * RETURNS.std()


def test_a_t_fitted_to_mostly_zeros_carries_a_warning():
    assert any("zero so often" in note for note in fit(changed(slice(None, None, 2), 0.0)).notes)


@pytest.mark.filterwarnings("error", "ignore:.*has broken down")
@pytest.mark.parametrize("law", ["normal", "skewed_t", "gpd"])
@pytest.mark.parametrize("volatility", VOLATILITIES)
@pytest.mark.parametrize("day", [0, 500, 999])
def test_one_fall_of_ninety_percent_gives_a_finite_forecast_and_a_note(volatility, law, day):
    model = fit(changed(day, -0.9), volatility=volatility, innovations=law)
    assert 0.005 < model.forecast().var(0.99) < np.inf
    assert "a third of their variance to one day" in model.summary()


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (np.zeros(300), {}, "constant"),
        (np.full(300, 0.01), {}, "constant"),
        (np.cumprod(1 + RETURNS), {}, "look like prices"),
        (0.001 * np.cumprod(1 + RETURNS), {}, "look like prices"),
        (1 + RETURNS, {}, "look like prices"),
        (RETURNS[:30], {}, "30 returns are too few: this model needs at least 50"),
        ([], {}, "0 returns are too few"),
        (RETURNS[:200], {"innovations": "gpd", "tail": 0.01}, "at least 500"),
        (changed(slice(3, None), 0.0), {}, "only 3 of the 1000"),
        (changed(17, np.nan), {}, "nan at position 17"),
        (changed(17, np.inf), {}, "inf at position 17"),
        (np.full(300, np.nan), {}, "nan at position 0"),
        (DATED.mask(DATED.index == "2020-03-02"), {}, "nan at 2020-03-02"),
        (DATED[::-1], {}, "order of date"),
        (np.ones((100, 2)), {}, "one series"),
        (["a"] * 100, {}, "must be numbers"),
        (RETURNS, {"volatility": "garhc"}, "Did you mean 'garch'"),
        (RETURNS, {"volatility": ["garch"]}, "volatility"),
        (RETURNS, {"decay": 94}, "decay = 94"),
        (RETURNS, {"decay": True}, "decay = True"),
        (RETURNS, {"search": "global"}, "search"),
        (RETURNS, {"start": {"alpha": 0.1}}, "result of an earlier"),
    ],
)
def test_bad_input_is_named(returns, options, message):
    with pytest.raises(InputError, match=message):
        fit(returns, **options)


def test_a_start_from_another_model_is_refused():
    with pytest.raises(InputError, match="volatility='aparch'"):
        fit(RETURNS, start=fit(RETURNS, volatility="aparch"))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda model: model.forecast().var(0.01),
        lambda model: model.forecast().es(99),
        lambda model: model.variance_forecast(0),
        lambda model: model.simulate(1000, paths=10**9),
        lambda model: model.simulate(2.5),
        lambda model: model.quantile([0.5, 1.0]),
        lambda model: model.std_errors_by("white"),
    ],
)
def test_bad_arguments_of_a_fits_methods_are_named(misuse):
    with pytest.raises(InputError):
        misuse(fit(RETURNS))


def test_a_fit_loads_only_its_own_kernels():
    script = (
        "import sys, numpy; from backtester.models import fit;"
        "fit(numpy.random.default_rng(0).normal(size=99), innovations='normal');"
        "print([name for name in sys.modules if name.endswith(('aparch', 'egarch', 'skewed_t', 'pandas'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_under_ar1_a_returns_variance_exceeds_its_shocks():
    returns = np.random.default_rng(0).standard_normal(20_000)
    for day in range(1, len(returns)):
        returns[day] += 0.6 * returns[day - 1]
    model = fit(returns, volatility="constant", innovations="normal", mean="ar1")
    assert model.variance_forecast(3) == pytest.approx([1, 1, 1], abs=0.03)
    assert model.variance_forecast(3, of="return") == pytest.approx([1, 1.36, 1.49], abs=0.04)


@pytest.mark.parametrize(("mean", "noise"), [(2e-4, 0.01), (2e-4, 0.1), (0.004, 0.1), (0.02, 0.1)])
def test_a_bill_funds_returns_are_not_taken_for_prices(mean, noise):
    returns = mean * (1 + noise * np.random.default_rng(0).standard_normal(500))
    assert fit(returns, innovations="normal").forecast().mean == pytest.approx(returns.mean())


def test_a_forecast_that_has_broken_down_says_so():
    model = fit(changed(-1, 4.0), volatility="egarch", innovations="t")
    with pytest.warns(RuntimeWarning, match="broken down"):
        model.forecast()
    assert "broken down" in model.notes[-1]
    assert "broken down" in model.summary()
