"""What the driver promises, for the three built-in models and for a user's."""

import numpy as np
import pandas as pd
import pytest

from backtester import Decision, FitError, Strategy, backtest, load_run, run_scenario
from strategies import Fixed, MinRisk
from tests.backtester.models.every_model import KINDS, every_model, market, model_of, toml_of
from tests.examples import TABLES, assert_same_tables, scenario

PRICES, ASSETS = market(), ["A", "B", "C"]
either_way = pytest.mark.parametrize("calibrate", [False, True], ids=["raw", "calibrated"])


def run(prices, strategies, **keys):
    return backtest(prices, strategies, **{"assets": ASSETS, "warmup": 300} | keys)


def rules(kind, **options):
    model = model_of(kind, **options)
    return {
        "held": Fixed(weights={"A": 0.7, "B": -0.2, "C": 0.5}, rebalance_every=7, model=model),
        "chosen": MinRisk(grid=0.25, confidence=0.95, rebalance_every=3, model=model),
    }


def file_of(folder, kinds, prices=PRICES, **options):
    tables = "".join(
        f'[[strategy]]\nname = "{kind}"\ntype = "min_risk"\ngrid = 0.25\nmodel = {toml_of(kind, **options)}\n'
        for kind in kinds
    )
    return scenario(folder, tables, prices=prices, data=f"assets = {ASSETS}", backtest="warmup = 300")


class Asking(Strategy):
    """Holds A, after putting a question to the forecast."""

    def __init__(self, model, question=lambda view: None):
        self.model, self.question, self.answers = model, question, []

    def decide(self, view):
        self.answers.append(self.question(view))
        return Decision({"A": 1.0})


@every_model
@either_way
def test_a_shorter_run_is_the_start_of_a_longer_one(kind, calibrate):
    short, long = (run(prices, rules(kind, calibrate=calibrate)) for prices in (PRICES[:323], PRICES))
    assert len(short.risk) == 2 * 2 * 22
    for name in TABLES:
        start = long.table(name)[long.table(name)["date"] <= PRICES.index[322]].reset_index(drop=True)
        pd.testing.assert_frame_equal(short.table(name), start, check_exact=True)


@every_model
def test_a_strategy_gets_the_same_alone_as_beside_others_that_share_its_model(kind):
    together = run(PRICES, rules(kind) | {"other": Fixed(model=model_of(kind, calibrate=True))})
    for name, rule in rules(kind).items():
        alone = run(PRICES, {name: rule})
        for table in TABLES:
            pd.testing.assert_frame_equal(alone.table(table), together.table(table, name), check_exact=True)


def test_the_output_is_the_same_for_any_jobs(tmp_path):
    file = file_of(tmp_path, KINDS, calibrate=True)
    one, two = (run_scenario(file, jobs=jobs, strict=True) for jobs in (1, 2))
    assert one.risk["strategy"].nunique() == len(KINDS)
    assert_same_tables(one, two)


@every_model
@either_way
def test_a_live_account_equals_the_backtest(kind, calibrate, cli, tmp_path):
    for days in 305, 306, 320, 340:
        file = file_of(tmp_path, [kind], PRICES[:days], calibrate=calibrate)
        done = cli("live", file, "--out", tmp_path / "account", "--once", "--json")
        assert done.status == 0, done.err
    assert_same_tables(load_run(tmp_path / "account"), run_scenario(file))


@every_model
def test_a_late_listing_is_usable_from_its_250th_return(kind):
    prices = PRICES.assign(C=PRICES["C"][63:])
    rule = Asking(model_of(kind), lambda view: view.forecast.usable.tolist())
    result = run(prices, {"asking": rule, **rules(kind)}, strict=True)
    assert rule.answers == [[True, True, day >= 313] for day in range(300, 340)]
    held = result.table("weights", "chosen").query("asset == 'C'").set_index("date")["exposure"]
    assert not held[: PRICES.index[312]].any()
    assert len(result.table("risk", "chosen")) == 2 * 39


def failing(kind, days, **options):
    class Failing(KINDS[kind][0]):
        def fit_window(self, window, previous):
            if len(window.returns) in days:
                raise FitError("No luck.")
            return super().fit_window(window, previous)

    return model_of(kind, Failing, **options)


@every_model
def test_a_failed_fit_keeps_the_last_state_and_is_counted(kind):
    result = run(PRICES[:330], Fixed(model=failing(kind, {310})))
    failures = result.events[result.events["kind"] == "failure"]
    assert failures[["date", "message"]].values.tolist() == [
        [PRICES.index[310], "No luck. The last good parameters were kept."]
    ]
    without_that_refit = run(PRICES[:330], Fixed(model=model_of(kind, refit_every=20)))
    np.testing.assert_allclose(result.risk["var"], without_that_refit.risk["var"], rtol=1e-9)


@every_model
def test_with_no_state_to_keep_nothing_is_forecast_until_a_fit_works(kind):
    result = run(PRICES[:310], Fixed(model=failing(kind, {300, 301})))
    assert result.risk["date"].min() == PRICES.index[303]
    assert (result.events["kind"] == "failure").sum() == 2


@every_model
def test_asking_changes_no_later_answer(kind):
    prices = PRICES.assign(C=PRICES["C"][45:])
    questions = {
        "silent": lambda view: None,
        "covariance": lambda view: view.forecast.covariance(),
        "others": lambda view: view.date.day % 3 or view.forecast.evaluate(np.eye(3)[::-1]).var(0.99),
    }
    result = run(prices, {name: Asking(model_of(kind), question) for name, question in questions.items()})
    for name in questions:
        np.testing.assert_allclose(
            result.table("risk", name)["var"], result.table("risk", "silent")["var"], rtol=1e-3
        )


def test_a_late_listing_does_not_cut_a_crash_from_another_assets_history():
    from backtester import read_prices
    from backtester.models import PortfolioModel

    prices = read_prices("sample:us_stocks").loc["2005":"2014-06", ["JPM", "KO"]].set_axis(["A", "B"], axis=1)
    prices.loc[:"2012", "B"] = np.nan
    model = PortfolioModel(volatility="constant", innovations="historical", refit_every=1)
    result = backtest(prices, Asking(model, lambda view: view.forecast.covariance()), start="2014-06-02")
    returns = prices["A"].pct_change().dropna()[:-1]
    assert result.risk["var"].iloc[-1] == pytest.approx(-np.quantile(returns, 0.01, method="inverted_cdf"))


@every_model
@pytest.mark.parametrize(
    ("weights", "message"),
    [([0.5, 0, 0.5], "too little history of C"), ([np.nan, 1, 0], "finite weights"), ([1, 0], "needs 3")],
)
def test_weights_that_cannot_be_forecast_get_one_error(kind, weights, message):
    rule = Asking(model_of(kind), lambda view: view.forecast)
    run(PRICES.assign(C=PRICES["C"][200:])[:301], rule)
    for ask in rule.answers[0].of, lambda weights: rule.answers[0].evaluate([weights]):
        with pytest.raises(FitError, match=message) as raised:
            ask(weights)
        assert isinstance(raised.value, ValueError)
