"""Calendars, units and labels in whole runs, against arithmetic."""

import re

import numpy as np
import pandas as pd
import pytest

from backtester import Decision, Strategy, backtest, run_scenario
from backtester.engine.terms import BacktestSettings
from backtester.ground.errors import InputError
from strategies import Fixed, MinRisk
from tests.examples import Scripted, frame, scenario, simulated, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIGURES = ["final_wealth", "annual_return", "volatility", "sharpe", "sortino", "max_drawdown", "interest"]


def calendar(frequency, start="2015-01-01"):
    return pd.date_range(start, "2018-01-01", freq=frequency, name="date")


def walk(dates, name="A", seed=0):
    steps = np.random.default_rng(seed).normal(0.0005, 0.01, len(dates))
    return pd.Series(100 * np.exp(steps.cumsum()), dates, name=name)


def years(dates):
    return (dates[-1] - dates[0]).days / 365.25


CALENDARS = {
    "weeks": calendar("W-MON"),
    "months": calendar("ME"),
    "every day": calendar("D"),
    "Mondays and Thursdays": calendar("W-MON").union(calendar("W-THU")),
    "month starts and ends": calendar("MS").union(calendar("ME")),
    "months, then every day": calendar("ME").union(calendar("D", "2017-01-01")),
}


@pytest.mark.parametrize("dates", CALENDARS.values(), ids=CALENDARS)
def test_interest_and_annual_returns_follow_the_dates(dates):
    prices = walk(dates)
    strategies = {"held": Fixed(rebalance_every=0), "cash": Fixed(weights=[0.0])}
    result = backtest(prices, strategies, risk_free=0.05)
    held, cash = result.summary.loc["held"], result.summary.loc["cash"]
    assert 1 + held["annual_return"] == pytest.approx(
        (prices.iloc[-1] / prices.iloc[0]) ** (1 / years(dates)), rel=1e-4
    )
    assert cash["final_wealth"] == pytest.approx(1000 * 1.05 ** years(dates), rel=4e-4)
    assert np.isnan(cash["sharpe"])
    for bars in 1, 2, 9, 30:
        shorter = backtest(prices[:bars], strategies, risk_free=0.05).table("ledger", "cash")
        pd.testing.assert_frame_equal(shorter, result.table("ledger", "cash")[:bars], check_exact=True)


def test_a_coin_that_lists_late_does_not_speed_up_interest():
    share = walk(calendar("B")).drop(calendar("BME"))
    prices = pd.concat([share, walk(calendar("D", "2016-06-01"), "COIN", 1)], axis=1, sort=True)
    result = backtest(prices, Fixed(weights=[1e-9, 1e-9]), risk_free=0.05).summary.iloc[0]
    assert result["annual_return"] == pytest.approx(0.05, abs=3e-4)
    assert result["final_wealth"] == pytest.approx(1000 * 1.05 ** years(prices.index), rel=1e-3)


@pytest.mark.parametrize(("own", "other"), [("B", "D"), ("W-MON", "W-THU"), ("W-MON", "B")])
@pytest.mark.parametrize(
    "make", [lambda: Fixed(weights={"A": 1.5}, rebalance_every=3), lambda: Scripted({"A": -0.5})]
)
def test_a_column_that_is_never_held_changes_no_figure(own, other, make):
    share, terms = walk(calendar(own)), {"risk_free": 0.05, "short_fee": 0.02, "borrow_spread": 0.01}
    coin = walk(calendar(other, "2016-03-01"), "COIN", 1)[: share.index[-1]]
    alone, beside = (
        backtest(prices, make(), **terms).summary.iloc[0][[*FIGURES, "average_leverage"]].astype(float)
        for prices in (share, pd.concat([share, coin], axis=1, sort=True))
    )
    pd.testing.assert_series_equal(alone, beside, rtol=1e-10)


def test_a_stated_periods_per_year_stands_even_at_the_default():
    prices = walk(calendar("ME"))
    result = backtest(prices, Fixed(weights=[0.0]), risk_free=0.05, periods_per_year=252)
    assert result.summary["final_wealth"].iloc[0] == pytest.approx(1000 * 1.05 ** (35 / 252))


def test_a_rate_for_one_bar_is_earned_once_a_bar():
    prices = walk(calendar("ME")).to_frame().assign(RF=0.4)
    series = {"RF": {"kind": "rate", "unit": "percent_per_bar"}}
    result = backtest(prices, Fixed(weights=[0.0]), risk_free="RF", series=series)
    assert result.summary["final_wealth"].iloc[0] == pytest.approx(1000 * 1.004**35)


def test_a_rule_sees_its_bars_a_year():
    class Watch(Strategy):
        def decide(self, view):
            self.seen = view.periods_per_year, view.lend_per_bar

    backtest(walk(calendar("ME")), watch := Watch(), risk_free=0.05)
    assert watch.seen == pytest.approx((12, 1.05 ** (1 / 12) - 1))


def test_months_are_called_months_and_are_counted_in_a_worker_too(cli, tmp_path):
    prices = simulated(200, 2).set_axis(pd.date_range("2000-01-31", periods=200, freq="ME", name="date"))
    strategies = """
        [[strategy]]
        name = "5 day"
        type = "fixed"
        backtest = { risk_free = 0.05 }
        weights = { A = 0 }
        [[strategy]]
        type = "fixed"
        model = { volatility = "constant", innovations = "normal" }
    """
    file = scenario(tmp_path, strategies, prices=prices, backtest="warmup = 80")
    done = cli("run", file, "--out", tmp_path / "run", "--jobs", 2)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert re.search(rf"5 day +{1000 * 1.05 ** (119 / 12):,.2f} +5.0%", done.out), done.out
    compared = cli("compare", tmp_path / "run").out
    diagnosed = cli("diagnose", tmp_path / "prices.csv", "--assets", "A").out
    for text in (
        done.out + done.err,
        re.sub(r"(?s)<(script|style|pre).*?</\1>", "", page),
        compared,
        diagnosed,
    ):
        assert "month" in text.lower()
        assert not re.findall(r"(?i).{0,30}\bdays?\b", text.replace("5 day", ""))


def test_a_files_first_return_is_earned(tmp_path):
    write(
        tmp_path / "r.csv", "Date,F\n2021-01-31,-0.10\n2021-02-28,-0.20\n2021-03-31,0.05\n2021-04-30,0.02\n"
    )
    file = write(
        tmp_path / "s.toml", '[data]\nsource = "r.csv"\nkind = "return"\n[[strategy]]\ntype = "fixed"'
    )
    summary = run_scenario(file).summary.iloc[0]
    assert summary[["final_wealth", "max_drawdown"]].tolist() == pytest.approx([771.12, 0.28])


@pytest.mark.parametrize("execution", ["close", "next_close"])
@pytest.mark.parametrize(("weights", "final"), [([0.5, 0.5], 550), ([-0.5, 0.5], 1550), ([1.0, 0.0], 0)])
@pytest.mark.parametrize("as_returns", [False, True])
def test_a_price_of_zero_is_a_total_loss(weights, final, as_returns, execution):
    prices, series = frame(A=[100, 100, 100, 0, 0, 0], B=[50, 50, 50, 50, 55, 55]), None
    if as_returns:
        prices, series = prices.assign(A=[0, 0, 0, -1, 0, None]), {"A": {"kind": "return"}}
    with pytest.warns(UserWarning, match="A on 2024-01-05 falls to 0"):
        result = backtest(
            prices, Fixed(weights=weights, rebalance_every=0), series=series, execution=execution
        )
    assert result.summary["final_wealth"].iloc[0] == pytest.approx(final)


@pytest.mark.parametrize("model", ["PortfolioModel", "JointModel"])
def test_models_go_on_without_an_asset_that_became_worthless(model):
    from backtester import models

    prices = simulated(280, 3)
    prices.iloc[265:, 0] = 0
    rule = MinRisk(model=getattr(models, model)(returns="log"), grid=0.5, bounds=(0, 0.5))
    result = backtest(prices, {"least": rule, "equal": Fixed(model=rule.model)}, warmup=260, strict=True)
    weights = result.weights.query("asset == 'A' and date >= @prices.index[265]")
    assert (weights["exposure"] == 0).all()
    assert np.isfinite(result.risk["var"]).all()
    assert result.risk.query("strategy == 'equal'")["realised"].min() == pytest.approx(-1 / 3, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ('type = "fixed"\nbacktest.risk_free = 1', "For 1%, write 0.01."),
        ('type = "fixed"\nbacktest.risk_free = -0.4', "For -0.4%, write -0.004."),
        ('type = "fixed"\nbacktest.borrow_spread = 0.5', "write 0.005."),
        ('type = "fixed"\nbacktest.short_fee = 1', "write 0.01."),
        ('type = "fixed"\nbacktest.cost_bps = 0.001', "For 0.1% of the money traded, write 10."),
        ('type = "var_constrained"\nvar_limit = 0.5', "For 0.5%, write 0.005."),
        ('type = "fixed"\nmodel = {}\nsizing.limit = 0.5', "For 0.5%, write 0.005."),
        ('type = "max_return"\nrisk_limit = 0.2', "For 0.2%, write 0.002."),
        ('type = "min_risk"\ntarget_return = 0.08', "For 8% a year, write 0.000305."),
        ('type = "min_risk"\nbounds = [0, 40]', "write 0.4."),
        ('type = "min_risk"\nmax_turnover = 20', "For 20%, write 0.2."),
        ('type = "min_risk"\nmax_gross = 1.6', "can never bind"),
        ('type = "min_risk"\ngroups.g = { assets = ["A"], bounds = [0, 5] }', "write 0.05."),
        ('type = "var_constrained"\nvar_limit = 0.05\nbacktest = { risk_free = 0.1, cost_bps = 0.5 }', None),
        ('type = "min_risk"\nbounds = [-1, 2]\nmax_gross = 1.6\ntarget_return = 0.001', None),
    ],
)
def test_a_setting_in_another_unit_is_questioned(tmp_path, keys, advice):
    from backtester.runs.scenario.loading import load_scenario
    from backtester.runs.scenario.plan import prepare

    file = scenario(tmp_path, f"[[strategy]]\n{keys}", backtest="warmup = 300")
    assert [advice in text for text in prepare(load_scenario(file)).market.warnings] == [True] * bool(advice)


@pytest.mark.parametrize(("up", "down"), [(1, 0), (7203, 6758), (7203.0, 6758.0)])
@pytest.mark.parametrize("table", [dict, pd.Series])
def test_labels_need_not_be_text(up, down, table):
    prices = frame(A=[100, 110], B=[100, 90]).set_axis([up, down], axis=1)
    weights = table({down: 0.2, up: 0.8})
    result = backtest(prices, {"fixed": Fixed(weights=weights), "own": Scripted(Decision(weights))})
    assert result.summary["final_wealth"].tolist() == pytest.approx([1060, 1060])
    costly = backtest(prices, Fixed(weights={up: 1}), cost_bps=table({down: 0.0, up: 100.0}))
    assert costly.summary["final_wealth"].iloc[0] == pytest.approx(1100 / 1.01)


def test_forecasts_and_groups_go_by_label():
    class Ask(Strategy):
        def decide(self, view):
            asked = pd.Series({6758: 0.2, 7203: 0.8}), [0.8, 0.2]
            self.risks = [view.forecast.of(weights).var(0.99) for weights in asked]

    prices, ask = simulated(260, 2).set_axis([7203, 6758], axis=1), Ask()
    ask.model = MinRisk().model
    capped = MinRisk(grid=0.5, groups={"g": {"assets": [7203], "bounds": (0, 0)}})
    result = backtest(prices, {"ask": ask, "capped": capped}, warmup=259, strict=True)
    assert ask.risks[0] == ask.risks[1]
    assert result.table("weights", "capped")["weight"].tolist() == pytest.approx([0, 1])


def test_a_series_without_labels_is_a_list_and_a_repeated_label_is_refused():
    result = backtest(frame(A=[100, 110], B=[100, 90]), Fixed(weights=pd.Series([0.8, 0.2])))
    assert result.summary["final_wealth"].iloc[0] == pytest.approx(1060)
    with pytest.raises(InputError, match="'A' is named twice"):
        Fixed(weights=pd.Series([0.5, 0.5], ["A", "A"]))


def test_too_many_var_levels_are_refused():
    with pytest.raises(InputError, match=r"100,000 levels. List 100 at most"):
        BacktestSettings(var_levels=np.linspace(0.9, 0.99, 100_000))


def test_a_live_account_measures_its_bars_as_a_backtest_does(cli, tmp_path):
    prices = walk(calendar("ME")).to_frame()
    for months in 1, 2, 12:
        strategy = '[[strategy]]\ntype = "fixed"\nweights = [0.0]'
        file = scenario(tmp_path, strategy, prices=prices[:months], backtest="risk_free = 0.05")
        assert cli("live", file, "--out", tmp_path / "account", "--once").status == 0
    wealth = pd.read_parquet(tmp_path / "account" / "ledger.parquet")["wealth"]
    assert wealth.tolist() == pytest.approx(1000 * 1.05 ** (np.arange(12) / 12))
