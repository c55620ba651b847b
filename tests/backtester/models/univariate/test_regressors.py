"""Signals in the variance of garch and gjr, against a plain loop."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtester import InputError, Strategy, backtest, load_run, run_scenario
from backtester.models import JointModel, PortfolioModel, fit
from strategies import Fixed
from tests.examples import assert_same_tables, scenario

TRUE = {"omega": 4e-6, "alpha": 0.02, "gamma": 0.1, "beta": 0.6, "delta_RV": 0.28, "delta_NEWS": 2e-5}


def simulated(days):
    """RV measures each day's variance with noise, and NEWS marks a tenth of the days."""
    rng, variance, rows = np.random.default_rng(0), 1e-4, []
    omega, alpha, gamma, beta, by_rv, by_news = TRUE.values()
    for z, noise, news in zip(
        rng.normal(size=days), rng.gamma(2, 0.5, days), rng.random(days) < 0.1, strict=True
    ):
        shock, realised = np.sqrt(variance) * z, variance * noise
        rows.append((shock, realised, float(news)))
        variance = (
            omega + (alpha + gamma * (z < 0)) * shock**2 + beta * variance + by_rv * realised + by_news * news
        )
    table = pd.DataFrame(rows, pd.bdate_range("1950-01-02", periods=days, name="date"), ["A", "RV", "NEWS"])
    return table["A"], table[["RV", "NEWS"]]


RETURNS, SIGNALS = simulated(700)
PRICES = SIGNALS.assign(A=100 * (1 + RETURNS).cumprod(), B=100 * (1 + RETURNS[::-1].to_numpy()).cumprod())


def plain(params, returns, signals, fitted=None):
    """Each day's variance and tomorrow's. The day before the first has the means of the `fitted` days."""
    shocks = returns.to_numpy() - params.get("mu", 0.0)
    news = (params["alpha"] + params.get("gamma", 0.0) * (shocks < 0)) * shocks**2
    news += sum(params[f"delta_{name}"] * signals[name].to_numpy() for name in signals)
    variances = [params["omega"] + news[:fitted].mean() + params["beta"] * np.mean(shocks[:fitted] ** 2)]
    for today in news:
        variances.append(params["omega"] + today + params["beta"] * variances[-1])
    return np.array(variances)


@pytest.mark.parametrize(
    ("volatility", "mean", "decay"), [("garch", "zero", 1.0), ("gjr", "estimated", 0.999)]
)
def test_the_likelihood_is_the_plain_one_at_its_optimum(volatility, mean, decay):
    def loglik(params):
        std = np.sqrt(plain(params, RETURNS, SIGNALS)[:-1])
        return decay ** np.arange(700)[::-1] @ stats.norm.logpdf(RETURNS, params.get("mu", 0.0), std)

    found = fit(
        RETURNS, volatility=volatility, innovations="normal", mean=mean, decay=decay, regressors=SIGNALS
    )
    assert found.loglik == pytest.approx(loglik(found.params), abs=1e-7)
    assert found.forecast().std ** 2 == pytest.approx(plain(found.params, RETURNS, SIGNALS)[-1])
    for name in found.params.keys() - found.on_bound:
        for factor in 0.99, 1.01:
            assert loglik(found.params | {name: factor * found.params[name]}) < found.loglik + 1e-7
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).volatility, found.volatility)


def test_simulated_parameters_are_recovered_and_later_days_keep_the_persistence():
    returns, signals = simulated(20_000)
    found = fit(returns, volatility="gjr", innovations="normal", mean="zero", regressors=signals)
    errors = found.std_errors
    for name, value in TRUE.items():
        assert abs(found.params[name] - value) < 3 * errors[name] < 1.5 * value
    assert found.persistence == pytest.approx(0.02 + 0.1 / 2 + 0.6 + 0.28, abs=0.02)
    assert found.variance_forecast(500)[-1] == pytest.approx(returns.var(), rel=0.1)


@pytest.mark.parametrize("halts", [[], [300, 684, 685]], ids=["whole", "halted"])
@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_a_run_takes_in_each_days_regressors_from_their_first(kind, halts):
    prices = PRICES.drop(columns="NEWS")
    prices.loc[prices.index[:100], "RV"] = prices.loc[prices.index[halts], "A"] = np.nan
    keys = {"distribution": "normal"} if kind is JointModel else {}
    model = kind(
        volatility="gjr", innovations="normal", mean="zero", regressors=["RV"], refit_every=50, **keys
    )
    result = backtest(
        prices, Fixed(weights={"A": 1}, model=model), warmup=680, var_levels=[0.99], strict=True
    )
    params = result.fits.query("component in ('portfolio', 'A')").set_index("parameter")["value"].to_dict()
    returns = prices["A"].dropna().pct_change()[prices.index[100] :]
    fitted = len(returns[: prices.index[680]])
    expected = plain(params, returns, prices.loc[returns.index, ["RV"]], fitted)[fitted:-1]
    ratios = result.risk["std"] ** 2 / expected
    # The joint distribution has a variance of its own, which is near 1.
    np.testing.assert_allclose(ratios, 1.0 if kind is PortfolioModel else ratios[0], rtol=1e-9)
    assert params["delta_RV"] > 0.1 and ratios[0] == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("kind", [PortfolioModel, JointModel])
def test_a_horizon_keeps_what_the_regressors_add(kind):
    class Asking(Strategy):
        def decide(self, view):
            self.answer = view.forecast.over([1], 10, 20_000).std

    keys = {"volatility": "gjr", "innovations": "normal", "mean": "zero"}
    rule = Asking(model=kind(**keys, regressors=["RV"]))
    backtest(PRICES[["A", "RV"]], rule, warmup=699, strict=True)
    expected = fit(RETURNS[1:], **keys, regressors=SIGNALS["RV"]).variance_forecast(10).sum()
    assert rule.answer == pytest.approx(np.sqrt(expected), rel=0.1)


def test_a_live_account_on_a_grid_with_a_horizon_equals_the_backtest(cli, tmp_path):
    model = '{ volatility = "gjr", innovations = "normal", regressors = ["RV", "NEWS"] }'
    table = f'[[strategy]]\ntype = "min_risk"\ngrid = 0.25\nmodel = {model}'
    for days in 684, 693:
        file = scenario(tmp_path, table, prices=PRICES[:days], backtest="warmup = 680\nvar_horizons = [3]")
        done = cli("live", file, "--out", tmp_path / "account", "--once", "--json")
        assert done.status == 0, done.err
    assert_same_tables(load_run(tmp_path / "account"), run_scenario(file, strict=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regressors": np.log(SIGNALS["RV"])}, "not its logarithm"),
        ({"regressors": SIGNALS[5:]}, "no value at 1950-01-02"),
        ({"regressors": {"RV": [1.0, 2.0]}}, "one for each return"),
        ({"regressors": ["RV"]}, "must be a Series"),
        ({"regressors": SIGNALS, "volatility": "egarch"}, "takes no regressors"),
    ],
)
def test_bad_regressors_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit(RETURNS, innovations="normal", **keys)


def test_realised_variance_lowers_the_loss_on_the_sp500(shared):
    prices = pd.read_csv(shared / "data" / "realized_spx.csv", index_col="date", parse_dates=True)
    prices = prices[["close_price", "rv5"]].set_axis(["SPX", "RV"], axis=1)
    keys = {"volatility": "gjr", "innovations": "historical", "refit_every": 21}
    rules = {
        name: Fixed(model=PortfolioModel(**keys, regressors=each))
        for name, each in (("plain", []), ("RV", ["RV"]))
    }
    ranking = backtest(prices, rules, warmup=1000, var_levels=[0.99], jobs=1).forecast_ranking
    loss = ranking.query("loss == 'quantile'").set_index("strategy")["mean_loss"]
    assert loss["RV"] < 0.99 * loss["plain"]
