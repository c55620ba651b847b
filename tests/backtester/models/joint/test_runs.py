"""The joint model in the daily loop."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from backtester import FitError, InputError, Strategy, backtest
from backtester.models import JointModel
from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.history import History
from backtester.models.joint import em, state
from strategies import Fixed, MinRisk, VarConstrained
from tests.backtester.models.joint.laws import SHAPES, dcc_path
from tests.examples import simulated

LAWS = [*SHAPES, "historical"]


class Watcher(Strategy):
    """Holds nothing, and keeps each day's forecast."""

    def __init__(self, **keys):
        self.model, self.forecasts = JointModel(**keys), []

    def decide(self, view):
        self.forecasts.append(view.forecast)


def watch(prices, warmup=None, **keys):
    watcher = Watcher(**keys)
    result = backtest(prices, watcher, warmup=len(prices) - 1 if warmup is None else warmup)
    assert not messages(result, "crash")
    return watcher.forecasts, result


def last_forecast(prices, **keys):
    return watch(prices, **keys)[0][-1]


def messages(result, kind):
    return result.events["message"][result.events["kind"] == kind].tolist()


def prices_of(returns):
    dates = pd.bdate_range("2000-01-03", periods=len(returns) + 1)
    levels = 100 * np.cumprod(np.vstack([np.ones(returns.shape[1]), 1 + returns]), axis=0)
    return pd.DataFrame(levels, dates, [f"S{number:02}" for number in range(returns.shape[1])])


@pytest.mark.parametrize("returns", ["simple", "log"])
@pytest.mark.parametrize("mean", ["sample", "zero"])
def test_a_constant_normal_model_is_the_weighted_mean_and_covariance_of_its_window(mean, returns):
    prices, weights = simulated(), np.array([0.7, -0.2, 0.5])
    days = (np.log(prices).diff() if returns == "log" else prices.pct_change()).to_numpy()[-200:]
    keys = {"distribution": "normal", "volatility": "constant", "window": 200, "decay": 0.99}
    forecast, ages = last_forecast(prices, mean=mean, returns=returns, **keys), 0.99 ** np.arange(200)[::-1]
    means, covariance = np.average(days, axis=0, weights=ages), np.cov(days.T, aweights=ages, ddof=0)
    assert forecast.expected_returns() == pytest.approx(means)
    assert forecast.covariance() == pytest.approx(covariance)
    quantile = stats.norm.ppf(0.01, weights @ means, np.sqrt(weights @ covariance @ weights))
    assert forecast.evaluate(weights[np.newaxis]).quantile(0.01) == pytest.approx([quantile])
    if returns == "simple":  # test_log_returns.py has the conversion of a book with a short
        assert forecast.of(weights).var(0.99) == pytest.approx(-quantile)
    assert forecast.of(weights).cdf(-forecast.of(weights).var(0.99)) == pytest.approx(0.01)


def test_the_covariance_is_that_of_archs_filters_and_follows_each_day_between_refits():
    prices = simulated(1500)
    forecasts, result = watch(prices, 1494, distribution="normal", mean="zero")
    assert result.fits.empty or result.fits["date"].nunique() == 1
    returns = 100 * prices.pct_change().dropna()
    fits = [arch_model(returns[name], mean="Zero").fit(last_obs=1494, disp="off") for name in returns]
    residuals = np.column_stack([fit.std_resid.dropna() for fit in fits])
    tomorrows = np.sqrt(np.column_stack([fit.forecast(start=1493).variance for fit in fits])) / 100
    for forecast, std in zip(forecasts, tomorrows, strict=True):
        assert forecast.covariance() == pytest.approx(np.cov(residuals.T) * np.outer(std, std), rel=0.02)
        assert forecast.expected_returns() == pytest.approx(residuals.mean(axis=0) * std, rel=0.02)


def test_constant_volatility_and_historical_days_are_plain_historical_simulation():
    prices, weights = simulated(401), np.array([0.5, 0.3, 0.2])
    portfolio = last_forecast(prices, distribution="historical", volatility="constant").of(weights)
    worst = np.sort(prices.pct_change().dropna() @ weights)[:20]
    assert (portfolio.var(0.95), portfolio.es(0.95)) == pytest.approx((-worst[-1], -worst.mean()))


@pytest.mark.parametrize("law", ["normal", "t", "historical"])
def test_dcc_follows_the_true_correlation_and_leaves_each_assets_deviation(law):
    shocks, tomorrow = dcc_path(3000, 2, 0.06, 0.92, nu=8, seed=1)
    keys = {"distribution": law, "volatility": "constant", "warmup": 2993}
    moving = last_forecast(prices_of(shocks / 100), correlation="dcc", **keys).covariance()
    constant = last_forecast(prices_of(shocks / 100), **keys).covariance()
    assert abs(tomorrow[0, 1] - np.corrcoef(shocks.T)[0, 1]) > 0.15
    assert moving[0, 1] / np.sqrt(moving[0, 0] * moving[1, 1]) == pytest.approx(tomorrow[0, 1], abs=0.05)
    assert np.diag(moving) == pytest.approx(np.diag(constant))


@pytest.mark.slow
def test_a_t_with_dcc_is_calibrated_on_its_own_process_where_constant_correlation_is_not():
    prices = prices_of(dcc_path(6000, 2, 0.08, 0.9, nu=6)[0] / 100)
    models = {
        name: JointModel(volatility="constant", correlation=name, refit_every=500)
        for name in ("dcc", "constant")
    }
    rules = {name: Fixed(weights=[2.0, -1.0], model=model) for name, model in models.items()}
    risk = backtest(prices, rules, warmup=1000, var_levels=[0.95], jobs=1).risk
    dcc, constant = (risk[risk["strategy"] == name] for name in models)
    assert stats.binomtest(int(dcc["violation"].sum()), len(dcc), 0.05).pvalue > 0.01
    assert stats.kstest(dcc["pit"], "uniform").pvalue > 0.01
    losses = [((0.05 - own["violation"]) * (own["realised"] + own["var"])).mean() for own in (dcc, constant)]
    assert losses[0] < losses[1]


@pytest.mark.parametrize("law", ["normal", "t"])
def test_under_a_symmetric_law_three_measures_pick_markowitzs_weights_at_a_binding_target(law):
    prices = simulated(600, 4)
    forecast = last_forecast(prices, distribution=law)
    constraints, target = np.array([np.ones(4), forecast.expected_returns()]), 0.003
    spanned = np.linalg.solve(forecast.covariance(), constraints.T)
    markowitz = spanned @ np.linalg.solve(constraints @ spanned, [1.0, target])
    keys = {"model": JointModel(distribution=law), "target_return": target, "bounds": (-20, 20)}
    rules = {risk: MinRisk(risk=risk, **keys) for risk in ("std", "var", "es")}
    weights = backtest(prices, rules, warmup=599, jobs=1).weights["weight"].to_numpy()
    assert weights == pytest.approx(np.tile(markowitz, 3), abs=1e-3)


def ragged(days=420):
    prices = simulated(days, 4)
    prices.iloc[:230, 1] = prices.iloc[390:, 3] = prices.iloc[360:362, 0] = np.nan
    return prices


def own_rows(result, table, last_date):
    rows = result.table(table, "own").drop(columns="strategy")
    return rows[rows["date"] <= last_date].reset_index(drop=True)


@pytest.mark.parametrize(
    "keys", [{"correlation": "dcc"}, {"distribution": "nig", "decay": "auto", "window": 200}]
)
def test_a_strategy_is_the_same_alone_or_beside_others_and_on_fewer_days(keys):
    def rule(**more):
        return VarConstrained(model=JointModel(refit_every=30, **keys), rebalance_every=7, **more)

    prices = ragged()
    alone = backtest(prices[:400], {"own": rule()}, warmup=120, jobs=1)
    others = {"rare": Watcher(refit_every=30, **keys), "other": rule(confidence=0.95), "own": rule()}
    others["rare"].rebalance_every = 11
    beside = backtest(prices, others, warmup=120, jobs=1)
    for table in ("ledger", "weights", "risk", "fits", "events"):
        one, other = (own_rows(result, table, prices.index[399]) for result in (alone, beside))
        pd.testing.assert_frame_equal(one, other, check_exact=True, check_categorical=False)


def test_equal_models_share_their_fits(monkeypatch):
    calls, fit_dependence = [], state.fit_dependence
    monkeypatch.setattr(state, "fit_dependence", lambda *given: calls.append(1) or fit_dependence(*given))
    backtest(simulated(330), {name: Watcher() for name in "abc"}, warmup=300)
    assert len(calls) == 3


def test_the_order_of_the_columns_does_not_matter():
    prices, keys = simulated(300, 12), {"distribution": "skewed_t", "correlation": "dcc"}
    one, other = last_forecast(prices, **keys), last_forecast(prices.iloc[:, ::-1], **keys)
    assert one.covariance() == pytest.approx(other.covariance()[::-1, ::-1], rel=1e-12)


@pytest.mark.parametrize("law", ["normal", "historical"])
def test_a_late_listing_joins_after_a_year_and_leaves_the_others_their_whole_history(law):
    prices = simulated(1200)
    prices.iloc[:948, 0] = np.nan
    forecasts, _ = watch(prices, 1197, distribution=law, volatility="constant")
    assert [forecast.usable[0] for forecast in forecasts] == [False, True, True]
    with pytest.raises(FitError, match="too little history"):
        forecasts[0].of(np.full(3, 1 / 3))
    without = last_forecast(prices.iloc[:-1, 1:], distribution=law, volatility="constant")
    assert forecasts[1].of(np.array([0, 0.5, 0.5])).es(0.99) == pytest.approx(without.of([0.5, 0.5]).es(0.99))


@pytest.mark.parametrize("correlation", ["constant", "dcc"])
@pytest.mark.parametrize("law", LAWS)
def test_a_copy_and_a_constant_asset_change_nothing_and_are_noted_once(law, correlation):
    prices, keys = simulated(), {"distribution": law, "correlation": correlation, "refit_every": 2}
    padded = prices.assign(D=3 * prices["A"], E=50.0, F=1.0001 ** np.arange(len(prices)))
    (*_, forecast), result = watch(padded, 396, **keys)
    plain = last_forecast(prices, warmup=396, **keys).of(np.array([0.4, 0.3, 0.1]))
    portfolio = forecast.of(np.array([0.1, 0.3, 0.1, 0.3, 0.1, 0.1]))
    assert portfolio.es(0.99) == pytest.approx(plain.es(0.99) - 1e-5, rel=1e-3)
    assert forecast.of(np.eye(6)[5]).var(0.99) == pytest.approx(-1e-4)
    assert forecast.of(np.eye(6)[0] - np.eye(6)[3]).es(0.99) == pytest.approx(0, abs=1e-6)
    assert not messages(result, "failure")
    constant, copy = messages(result, "note")
    assert "E, F do not vary" in constant
    assert "of D repeat" in copy


def test_a_constant_asset_has_risk_from_the_day_it_moves():
    prices = simulated().assign(D=50.0)
    prices.iloc[-2:, 3] = 49.0, 50.0
    forecasts, _ = watch(prices, 396, distribution="normal", volatility="constant")
    assert [forecast.covariance()[3, 3] > 0 for forecast in forecasts] == [False, False, True, True]


@pytest.mark.filterwarnings("ignore:.*is unchanged")
@pytest.mark.parametrize("law", ["normal", "t", "historical"])
@pytest.mark.parametrize("halt", [slice(0, 600), slice(300, 900)])
def test_a_long_stale_price_does_not_pass_for_low_risk(law, halt):
    prices = simulated(1500)
    returns = prices.pct_change().dropna().to_numpy(copy=True)
    returns[halt, 0] = 0.0
    stale, whole = (last_forecast(each, distribution=law) for each in (prices_of(returns), prices))
    assert stale.covariance()[0] == pytest.approx(whole.covariance()[0], rel=0.25)
    assert stale.of(np.eye(3)[0]).var(0.95) == pytest.approx(whole.of(np.eye(3)[0]).var(0.95), rel=0.12)


@pytest.mark.parametrize("law", ["t", "historical"])
def test_a_market_of_constant_assets_has_no_risk(law):
    portfolio = last_forecast(simulated() * 0 + 5, distribution=law).of(np.full(3, 1 / 3))
    assert (portfolio.var(0.99), portfolio.es(0.99), portfolio.std) == (0, 0, 0)


@pytest.mark.parametrize("law", ["normal", "t", "skewed_t"])
@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_more_assets_than_days_are_shrunk_and_the_optimum_keeps_an_honest_risk(law, shrinkage):
    rng = np.random.default_rng(0)
    returns = (rng.standard_normal((61, 1)) + rng.standard_normal((61, 80))) / 100
    keys = {"distribution": law, "volatility": "constant", "correlation": "dcc", "shrinkage": shrinkage}
    (*_, forecast), result = watch(prices_of(returns), 60, **keys)
    safest = np.linalg.solve(forecast.covariance(), np.ones(80))
    safest /= safest.sum()
    true_deviation = np.sqrt(1 + safest @ safest) / 100
    assert 0.6 < forecast.of(safest).std / true_deviation < 1.2
    assert any("were shrunk" in failure for failure in messages(result, "failure")) == (shrinkage == 0)


@pytest.mark.parametrize(
    ("law", "window", "warned"), [("t", 70, True), ("t", 90, False), ("historical", 20, True)]
)
def test_few_days_for_each_asset_are_noted(law, window, warned):
    _, result = watch(simulated(100, 20), distribution=law, volatility="constant", window=window)
    assert any("risk is understated" in note for note in messages(result, "note")) == warned


def test_an_em_that_does_not_converge_keeps_the_last_law_and_later_refits_carry_on(monkeypatch):
    class Disturbed(Fixed):
        def decide(self, view):
            monkeypatch.setattr(em, "MOST_ROUNDS", 1 if len(view.returns) == 309 else 300)
            return super().decide(view)

    prices = simulated(325)
    result = backtest(prices, Disturbed(model=JointModel()), warmup=300, jobs=1)
    (failure,) = result.events.itertuples()
    assert (failure.kind, failure.date) == ("failure", prices.index[310])
    assert "EM did not converge" in failure.message
    assert "last good parameters" in failure.message
    nu = result.fits[(result.fits["component"] == "law") & (result.fits["parameter"] == "nu")]
    assert nu["converged"].tolist() == [True, False, True]
    assert nu["value"].iloc[0] == nu["value"].iloc[1] != nu["value"].iloc[2]
    assert result.risk["date"].nunique() == 24


def test_with_no_law_to_keep_a_skewed_one_falls_back_to_the_t():
    prices = prices_of(
        np.random.default_rng(0).standard_t(5, (500, 3)) * (np.arange(500) % 4 > 0)[:, None] / 100
    )
    (forecast,), result = watch(prices, distribution="variance_gamma", volatility="constant")
    assert messages(result, "failure") == [
        "EM did not converge for the variance_gamma distribution: the likelihood has no upper bound. "
        "The t distribution is used instead."
    ]
    assert [row["law"] for row in forecast.describe() if row["chosen"]] == ["t"]


def test_an_asset_that_hardly_trades_falls_back_to_the_historical_days():
    prices, weights = simulated(), np.full(3, 1 / 3)
    prices["A"] = prices["A"].where(np.arange(len(prices)) % 10 == 0).ffill()
    (forecast,), result = watch(prices, volatility="constant")
    assert "historical filtered returns are used" in messages(result, "failure")[0]
    historical = last_forecast(prices, distribution="historical", volatility="constant")
    assert forecast.of(weights).es(0.99) == historical.of(weights).es(0.99)


def test_a_law_that_ends_on_its_heaviest_tails_is_noted():
    returns = np.random.default_rng(0).standard_t(5, (500, 3)) * (np.arange(500) % 3 > 0)[:, None] / 100
    _, result = watch(prices_of(returns), volatility="constant")
    assert "tails are as heavy as t allows" in messages(result, "note")[0]


@pytest.mark.parametrize("law", LAWS[1:])
def test_scale_is_refused_unless_the_law_is_normal(law):
    MinRisk(risk="scale", model=JointModel(distribution="normal"))
    with pytest.raises(InputError, match="a scale needs a stable or normal distribution"):
        MinRisk(risk="scale", model=JointModel(distribution=law))


def test_a_decay_that_leaves_a_few_days_is_refused():
    with pytest.raises(InputError, match="too few days"):
        JointModel(decay=0.06)


@pytest.mark.parametrize("law", ["skewed_t", "historical"])
def test_threads_do_not_change_a_bit(law):
    def covariances(threads):
        history, model = History(list(prices)), JointModel(distribution=law, correlation="dcc")
        forecaster = Forecaster(model, Context(threads=threads), history)
        for day, (date, close) in enumerate(zip(prices.index, prices.to_numpy(), strict=True)):
            history.append(date, close)
            if day >= 385:
                yield forecaster.forecast().covariance()

    prices = simulated(400, 9)
    assert np.array_equal(list(covariances(1)), list(covariances(3)))


@pytest.mark.slow
@pytest.mark.parametrize("refit_every", [1000, 10])
def test_the_dow_runs_from_1990_with_its_late_listings(shared, refit_every):
    rule = Fixed(model=JointModel(correlation="dcc", refit_every=refit_every), rebalance_every=21)
    result = backtest(shared / "data" / "dow30.csv", rule, jobs=1)
    assert not messages(result, "failure") + messages(result, "crash")
    assert result.risk["date"].nunique() == len(result.ledger) - 1
    assert {"CSCO", "GS", "V"} <= set(result.fits["component"])
    rates = result.risk.groupby("confidence")["violation"].mean()
    assert rates.to_numpy() == pytest.approx([0.05, 0.01], abs=0.008)
