"""A shut market's days are neither fitted nor scored, and what cannot be held changes nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtester import backtest, read_prices, run_scenario
from backtester.models import JointModel, PortfolioModel
from strategies import Fixed, MinRisk, VarConstrained
from tests.backtester.models.every_model import RiskMetrics, every_model, market, model_of
from tests.examples import simulated

CASE = Path(__file__).with_name("cases") / "closed_days_in_var"
PLAIN = {"volatility": "constant", "innovations": "normal", "refit_every": 1}


def with_holidays(seed):
    prices, rng = market(seed=seed), np.random.default_rng(seed)
    return prices.drop(prices.index[rng.choice(np.r_[5:295, 301:340], 10, replace=False)])


def stranger(prices, calendar, seed):
    rng, days = np.random.default_rng(seed), pd.date_range(prices.index[0], prices.index[-1])
    days = {
        "every day": days.union(pd.date_range(end=days[0], periods=40)),
        "own holidays": days[(days.weekday < 5) & (rng.random(len(days)) > 0.06)],
        "Sunday to Thursday": days[~days.weekday.isin([4, 5])],
        "weekly": days[days.weekday == 5],
        "late": days[200:],
        "ended": days[:-30],
    }[calendar]
    return pd.Series(100 * np.exp(np.cumsum(rng.normal(0, 0.04, len(days)))), days, name="X")


def outcome(prices, kind, assets):
    model = model_of(kind, window=200)
    rules = {
        "fixed": Fixed(weights={"A": 0.7, "B": 0.3}, rebalance_every=5, model=model),
        "least": MinRisk(grid=0.25, bounds={name: (0, int(name in "ABC")) for name in assets}, model=model),
        "limit": VarConstrained(
            grid=0.5, bounds={name: (0, int(name in "AB")) for name in assets}, rebalance_every=3, model=model
        ),
    }
    return backtest(prices, rules, assets=assets, start=market().index[300].date(), cost_bps=5)


def assert_alike(one, other, rtol):
    assert len(one.risk) > 120
    pd.testing.assert_frame_equal(one.risk, other.risk, rtol=rtol, atol=rtol / 100)
    np.testing.assert_allclose(one.wealth, other.wealth.loc[one.wealth.index], rtol=rtol)


@every_model
@pytest.mark.parametrize(
    ("seed", "calendar"),
    list(enumerate(["every day", "own holidays", "Sunday to Thursday", "weekly", "late", "ended"])),
)
def test_a_column_that_is_never_held_changes_no_result(kind, seed, calendar):
    prices = with_holidays(seed)
    wider = pd.concat([stranger(prices, calendar, seed), prices], axis=1, sort=True)
    assert_alike(outcome(prices, kind, list("ABC")), outcome(wider, kind, list("XABC")), 1e-9)


@every_model
@pytest.mark.parametrize("seed", range(2))
def test_rescaling_prices_or_reordering_columns_changes_no_result(kind, seed):
    prices, rng = with_holidays(seed), np.random.default_rng(seed)
    prices.iloc[rng.choice(np.r_[5:280, 305:325], 8), 1] = np.nan
    changed = outcome(prices * 10 ** rng.uniform(-3, 3, 4), kind, list("CAB"))
    assert_alike(outcome(prices, kind, list("ABC")), changed, 2e-3)


def test_a_share_beside_a_coin_has_the_var_and_the_days_of_the_share_alone():
    risk, returns = run_scenario(CASE / "s.toml").risk, read_prices(CASE / "prices.csv")["SHARE"].dropna()
    returns = returns.pct_change().dropna()
    assert risk["date"].tolist() == returns["2014-01-03":].index.tolist()
    past = returns[:"2014-01-02"]
    assert risk["var"][0] == pytest.approx(-stats.norm.ppf(0.05, past.mean(), past.std(ddof=0)))


@pytest.mark.parametrize("model", [PortfolioModel(**PLAIN, mean="zero"), RiskMetrics(1.0)], ids=type)
def test_a_book_across_calendars_is_fitted_and_scored_on_the_days_when_all_of_it_trades(model):
    prices = read_prices(CASE / "prices.csv")[:800]
    result = backtest(prices, Fixed(model=model.with_options(refit_every=1)), warmup=750, var_levels=[0.95])
    risk, held = result.risk, result.weights.pivot(index="date", columns="asset", values="exposure").shift()
    days = prices.ffill().pct_change()[prices["SHARE"].notna()].dropna()
    assert risk["date"].tolist() == days.index[days.index > prices.index[750]].tolist()
    std = [np.sqrt(((days[days.index < day] @ held.loc[day]) ** 2).mean()) for day in risk["date"]]
    np.testing.assert_allclose(risk["var"], stats.norm.ppf(0.95) * np.array(std), rtol=1e-9)


@every_model
def test_a_long_halt_does_not_hide_the_other_assets_crash(kind):
    prices = market(330)
    prices.iloc[100, 2] = prices.iloc[305:320, 2] = np.nan
    crashed = (
        prices
        * np.cumprod(np.where((prices.index > "2016-03-14") & (prices.index < "2016-03-26"), 0.9, 1))[:, None]
    )
    rule = Fixed(weights=[0.5, 0.49, 0.01], rebalance_every=0, model=model_of(kind, window=200))
    calm, wild = (
        backtest(each, rule, assets=list("ABC"), warmup=300).risk.set_index("date")["es"]["2016-03-24"].max()
        for each in (prices, crashed)
    )
    assert wild > 2 * calm


def test_the_joint_model_filters_each_asset_on_its_own_days():
    prices = read_prices(CASE / "prices.csv")[:751]
    model = JointModel(**PLAIN, distribution="normal", window=300)
    fits = backtest(prices, Fixed(model=model), warmup=750).fits.query("parameter == 'variance'")
    expected = {name: prices[name].dropna().pct_change()[-300:].var(ddof=0) for name in prices}
    assert dict(zip(fits["component"], fits["value"], strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [PortfolioModel(**PLAIN), JointModel(**PLAIN, distribution="normal"), RiskMetrics(0.999)],
    ids=type,
)
def test_scattered_halts_among_many_assets_cost_few_days(model):
    whole = simulated(400, 25)
    halted = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.02)
    halted.iloc[0] = whole.iloc[0]
    one, other = (backtest(prices, Fixed(model=model), warmup=360).risk for prices in (whole, halted))
    assert len(other) >= 0.9 * len(one)
    assert other["var"].mean() == pytest.approx(one["var"].mean(), rel=0.03)
