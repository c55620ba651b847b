"""Sizing, against a model whose forecast is known in advance."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from backtester import Decision, FitError, InputError, Sizing, Strategy, backtest, load_run, run_scenario
from backtester.models import NormalForecast, PortfolioModel, RiskModel
from backtester.models.forecast import PortfolioForecast
from strategies import Fixed, MinRisk, VarConstrained
from tests.backtester.engine.test_gaps import EXECUTIONS, column, run
from tests.examples import assert_same_tables, scenario, simulated, write

EWMA = PortfolioModel(volatility="ewma", innovations="normal")
PRICES, WARMUP = simulated(130, 2), 100
Z = stats.norm.ppf(0.99)
PER_DEVIATION = {"std": 1.0, "var": Z, "es": stats.norm.pdf(Z) / 0.01}


class Known(RiskModel):
    """Independent assets, each with the day's deviation from a list, whose last one stays."""

    refit_every = 1

    def __init__(self, *deviations):
        self.deviations = deviations

    def fit(self, returns, previous):
        return self.deviations[min(len(returns) - WARMUP, len(self.deviations) - 1)], returns.shape[1]

    def forecast(self, state):
        if state[0] is None:
            raise FitError("There is no forecast.")
        return NormalForecast(mean=np.zeros(state[1]), covariance=state[0] ** 2 * np.eye(state[1]))


def leverage(*deviations, sizing, rule=None, **keys):
    strategy = Fixed(weights=[1, 0], model=Known(*deviations), sizing=sizing, **(rule or {}))
    return column(backtest(PRICES, strategy, warmup=WARMUP, **keys), "exposure")[:, 0]


@pytest.mark.parametrize("risk", PER_DEVIATION)
@pytest.mark.parametrize("every", [0, 1, 7])
def test_the_limit_is_met_on_every_bar_whenever_the_rule_decides(risk, every):
    deviations = np.array([0.01, 0.02, 0.005, 0.03, 0.0018, 0.01])
    found = leverage(*deviations, sizing={"risk": risk, "limit": 0.02}, rule={"rebalance_every": every})
    assert found[:6] == approx(np.minimum(0.02 / PER_DEVIATION[risk] / deviations, 4))


def test_an_annual_volatility_is_scaled_by_the_root_of_the_bars_in_a_year():
    assert leverage(0.01, sizing=Sizing(annual_volatility=0.1), periods_per_year=400) == approx(0.5)


@pytest.mark.parametrize("limit", [0.01, 0.05])
def test_the_accounts_var_is_the_limit_after_interest_and_fees(limit):
    strategy = Fixed(weights=[1.5, -0.5], model=Known(0.01), sizing=Sizing(limit=limit, confidence=0.975))
    terms = {"risk_free": 0.05, "borrow_spread": 0.1, "short_fee": 0.2, "periods_per_year": 52}
    result = backtest(PRICES, strategy, warmup=WARMUP, **terms)
    long, short = column(result, "exposure")[0]
    cash = 1 - long - short
    interest = cash * ((1.05 if cash > 0 else 1.15) ** (1 / 52) - 1) + short * (1.2 ** (1 / 52) - 1)
    assert stats.norm.ppf(0.975) * 0.01 * np.hypot(long, short) - interest == approx(limit)
    assert result.account_risk.query("confidence == 0.975")["var"].to_numpy() == approx(limit)


@pytest.mark.parametrize("every", [0, 1])
def test_a_cap_only_reduces_and_gives_back_what_the_rule_asked_for(every):
    sizing, rule = {"risk": "std", "limit": 0.02, "mode": "cap"}, {"borrow": 0.5, "rebalance_every": every}
    assert leverage(0.01, 0.04, 0.016, 0.001, sizing=sizing, rule=rule)[:4] == approx([1.5, 0.5, 1.25, 1.5])


def test_a_cap_that_never_binds_changes_nothing():
    keys = {"weights": [0.6, 0.4], "borrow": 0.5, "rebalance_every": 10, "model": EWMA}
    capped = Fixed(**keys, sizing=Sizing(limit=0.5, mode="cap"))
    assert_same_tables(
        *(backtest(PRICES, rule, warmup=WARMUP, cost_bps=5) for rule in (capped, Fixed(**keys)))
    )


def test_between_decisions_a_band_saves_trades_and_the_weights_drift():
    model, sizing = Known(0.02, 0.021, 0.026), Sizing(risk="std", limit=0.01, band=0.2)
    result = backtest(PRICES, Fixed(rebalance_every=0, model=model, sizing=sizing), warmup=WARMUP)
    assert (result.ledger.turnover > 0).tolist()[:4] == [True, False, True, False]
    exposure = column(result, "exposure")
    assert np.hypot(*exposure[2]) == approx(0.01 / 0.026)
    growth = (PRICES.iloc[WARMUP:] / PRICES.iloc[WARMUP]).to_numpy()
    assert exposure[:, 0] / exposure[:, 1] == approx(growth[:, 0] / growth[:, 1])


@pytest.mark.parametrize("execution", ["next_open", "next_close"])
def test_a_delayed_order_is_sized_on_the_day_of_its_decision(execution):
    model, sizing = Known(0.01, 0.02, 0.04), Sizing(risk="std", limit=0.01)
    strategy = Fixed(weights=[1, 0], rebalance_every=0, model=model, sizing=sizing)
    result = run(PRICES * 0 + 100, strategy, execution, warmup=WARMUP)
    assert column(result, "exposure")[:5, 0] == approx([0, 1, 0.5, 0.25, 0.25])


def test_sizing_does_not_cancel_a_trade_that_waits_for_its_market():
    prices = PRICES.copy()
    prices.iloc[WARMUP : WARMUP + 2, 0] = np.nan
    strategy = Fixed(weights=[0.6, 0.4], rebalance_every=0, model=EWMA, sizing=Sizing(annual_volatility=0.1))
    exposure = column(backtest(prices, strategy, warmup=WARMUP), "exposure")
    assert exposure[2] / exposure[2].sum() == approx([0.6, 0.4], abs=0.01)


def test_exposure_is_not_raised_without_a_forecast():
    with pytest.warns(UserWarning, match="Sizing did not raise the exposure"):
        found = leverage(None, 0.01, None, 0.005, sizing={"risk": "std", "limit": 0.01})
    assert found[:4] == approx([0, 1, 1, 2])


def test_exposure_may_fall_on_a_doubtful_fit_but_not_rise(monkeypatch):
    doubt = property(lambda forecast: None if forecast.std == approx(0.01) else "The fit is doubtful.")
    monkeypatch.setattr(PortfolioForecast, "doubt", doubt)
    with pytest.warns(UserWarning, match="doubtful. Sizing did not raise"):
        found = leverage(0.01, 0.001, 0.02, sizing={"risk": "std", "limit": 0.01})
    assert found[:3] == approx([1, 1, 0.5])


def test_var_constrained_warns_when_a_doubt_holds_it_back(monkeypatch):
    monkeypatch.setattr(PortfolioForecast, "doubt", "The fit is doubtful.")
    with pytest.warns(UserWarning, match="doubtful. Exposure was not raised"):
        result = backtest(PRICES, VarConstrained(grid=0.5, model=EWMA), warmup=WARMUP, risk_free=-0.5)
    assert not result.weights.exposure.any()


@pytest.mark.parametrize("execution", EXECUTIONS)
def test_a_shorter_run_is_the_start_of_a_longer_one(execution):
    prices = PRICES.copy()
    prices.iloc[[105, 106, 114], 1] = np.nan
    rule = MinRisk(grid=0.25, rebalance_every=5, model=EWMA, sizing=Sizing(limit=0.02, band=0.02))
    short, long = (run(part, rule, execution, warmup=WARMUP, cost_bps=5) for part in (prices[:115], prices))
    for name in ("ledger", "weights", "account_risk"):
        assert long.table(name).head(len(short.table(name))).equals(short.table(name))


RULE = """
from backtester import Decision, Strategy

class Mine(Strategy):
    rebalance_every = 6

    def sizing(self):
        return 0.5

    def decide(self, view):
        return Decision([self.sizing(), 0.3])

class OwnKey(Strategy):
    def __init__(self, sizing):
        self.sizing = sizing

    def decide(self, view):
        return Decision([self.sizing["limit"], 0])
"""
SWEPT = """
[[strategy]]
type = "rule.py:Mine"
model = { volatility = "ewma", innovations = "normal" }
sizing = { limit = 0.02, band = 0.03 }
backtest = { execution = "next_close" }
sweep = { "sizing.mode" = ["target", "cap"], "sizing.limit" = [0.005, 0.02] }
"""


def test_a_users_rule_is_sized_alike_on_any_number_of_cores_and_live(cli, tmp_path):
    write(tmp_path / "rule.py", RULE)
    terms = f"warmup = {WARMUP}\ncost_bps = 5\nrisk_free = 0.03"
    for days in (110, 111, 130):
        file = scenario(tmp_path, SWEPT, prices=PRICES[:days], backtest=terms)
        done = cli("live", file, "--out", tmp_path / "live", "--once", "--json")
        assert done.status == 0, done.err
    result = run_scenario(file, jobs=1)
    assert result.limits["limit"].tolist() == [0.005, 0.02] * 2
    assert [entry["limit"]["days"] for entry in json.loads(done.out)["strategies"]] == [28] * 4
    assert result.summary["average_leverage"].nunique() == 3
    assert_same_tables(result, run_scenario(file, jobs=2))
    assert_same_tables(result, load_run(tmp_path / "live"))
    write(file, file.read_text().replace("band = 0.03", "band = 0.04"))
    done = cli("live", file, "--out", tmp_path / "live", "--once")
    assert (done.status, "sizing was" in done.err) == (2, True)


def test_a_rule_with_a_key_of_that_name_still_gets_it(tmp_path):
    write(tmp_path / "rule.py", RULE)
    table = '[[strategy]]\ntype = "rule.py:OwnKey"\nsizing = { risk = "var", limit = 0.25 }'
    result = run_scenario(scenario(tmp_path, table, prices=PRICES[:5]))
    assert (column(result, "exposure")[0, 0], len(result.limits)) == (approx(0.25), 0)


def test_a_subclass_of_a_built_in_rule_keeps_its_own_method():
    class Halved(Fixed):
        def sizing(self):
            return 0.5

        def decide(self, view):
            return Decision([self.sizing(), 0])

    assert column(backtest(PRICES[:3], Halved()), "exposure")[:, 0] == approx(0.5)


def test_a_users_rule_takes_a_sizing_in_python():
    class Mine(Strategy):
        def decide(self, view):
            return Decision([1, 0])

    rule = Mine(model=Known(0.02), sizing=Sizing(risk="std", limit=0.01))
    assert column(backtest(PRICES, rule, warmup=WARMUP), "exposure")[:, 0] == approx(0.5)


@pytest.mark.parametrize(
    ("sizing", "said"),
    [
        ({}, "give either limit"),
        ({"limit": 0.02, "annual_volatility": 0.1}, "give either limit"),
        ({"limit": 2}, "Write a fraction: 0.02"),
        ({"annual_volatility": 10}, "Write a fraction: 0.1"),
        ({"annual_volatility": 0.1, "risk": "es"}, "Remove risk"),
        ({"limt": 0.02}, "Did you mean 'limit'"),
        (0.02, "must be a table"),
        ({"limit": 0.02}, "needs a model"),
    ],
)
def test_a_bad_sizing_is_refused(sizing, said):
    with pytest.raises(InputError, match=said):
        backtest(PRICES, Fixed(sizing=sizing))


@pytest.mark.parametrize("every", [0, 1])
@pytest.mark.parametrize("late", [0.2, 0.4])
def test_a_weight_that_waits_in_cash_is_no_risk(every, late):
    class Named(Strategy):
        model, sizing, rebalance_every = Known(0.01), Sizing(risk="std", limit=0.02), every

        def decide(self, view):
            return Decision([1 - late, late])

    prices = PRICES.assign(B=PRICES.B.where(PRICES.index == PRICES.index[-1]))
    with pytest.warns(UserWarning):
        result = backtest(prices, Named(), warmup=WARMUP)
    assert column(result, "exposure")[:20, 0] == approx(0.02 / 0.01)


def test_annual_volatility_is_met_by_shares_beside_a_coin():
    """The share moves by 1% on each weekday and the coin is still, so a year has 261 days of risk."""
    days = pd.date_range("2020-01-06", periods=7 * 40)
    weekdays = days[days.day_of_week < 5]
    share = pd.Series(100 * np.cumprod(np.resize([1.01, 0.99], len(weekdays))), weekdays)
    prices = pd.DataFrame({"A": share, "B": pd.Series(100 + 1e-6 * np.arange(len(days)), days)})
    rule = Fixed(weights=[0.5, 0.5], model=Known(0.01 / 2**0.5), sizing={"annual_volatility": 0.1})
    assert backtest(prices, rule, warmup=209).summary.volatility.iloc[0] == approx(0.1, rel=0.02)
