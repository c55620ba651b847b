"""The range model against its plain formulas, and on data that lacks what it wants."""

import numpy as np
import pandas as pd
import pytest

from backtester import InputError, Strategy, StrategyError, backtest, load_run, run_scenario
from backtester.models import RangeModel
from backtester.models.range.tail import Shape, Tail
from data_feeds.samples import sample_path
from strategies import Fixed, MinRisk, RiskParity
from tests.backtester.models.range import plain
from tests.examples import assert_same_tables, scenario, simulated

TECH = pd.read_csv(sample_path("us_tech"), parse_dates=["date"]).pivot(index="date", columns="symbol")
TECH = TECH.loc["2005":"2009-10-30"]
VIX = 20 * np.exp(0.3 * np.sin(pd.Series(np.arange(len(TECH)), TECH.index) / 9))
THREE = ["AAPL", "IBM", "MSFT"]


def own(name, bars=TECH):
    return bars.xs(name, axis=1, level="symbol").dropna()


def with_vix(bars=TECH, vix=VIX):
    bars = bars.copy()
    bars["close", "VIX"] = vix
    return bars


def ask(question, model, bars=TECH, assets=("IBM",), days=1):
    """The answer at the last close, in a run of so many decisions, and the run's notes."""

    class Asking(Strategy):
        def decide(self, view):
            self.answer = question(view.forecast)

    rule = Asking(model=model)
    result = backtest(bars, rule, assets=list(assets), start=bars.index[-days].date(), strict=True)
    return rule.answer, " ".join(result.events["message"])


def variance(forecast):
    return forecast.covariance()[0, 0]


@pytest.mark.parametrize("earnings", [False, True])
@pytest.mark.parametrize("implied", [None, "VIX"])
def test_the_variance_is_the_plain_formulas_through_refits_and_a_halt(implied, earnings):
    bars = with_vix()
    bars.loc["2009-08-11":"2009-08-12", (slice(None), "IBM")] = np.nan
    rule = Fixed(weights={"IBM": 1}, model=RangeModel(implied=implied, earnings=earnings))
    result = backtest(bars, rule, assets=THREE, start="2009-09-09", var_levels=[0.99], strict=True)
    expected = plain.variances(own("IBM", bars), VIX if implied else None, earnings)
    assert len(result.risk) == 37
    np.testing.assert_allclose(result.risk["std"] ** 2, expected[result.risk["date"]], rtol=1e-9)


def test_the_next_session_is_the_calendars_or_else_the_next_weekday(tmp_path):
    bars = TECH.loc[:"2009-01-16"]  # a Friday, before a holiday and earnings
    monday, tuesday = (plain.variances(own("IBM", bars), None, True, f"2009-01-{day}") for day in (19, 20))
    assert monday.iloc[-1] != pytest.approx(tuesday.iloc[-1], rel=0.01)
    table = '[[strategy]]\ntype = "fixed"\nmodel = { type = "range", earnings = ["IBM"] }'
    for top, expected in ("", monday), ('[live]\ncalendar = "XNYS"', tuesday):
        prices = TECH.loc[:"2009-01-20"].stack()
        keys = {"top": top, "data": 'assets = ["IBM"]', "backtest": "start = 2009-01-16"}
        risk = run_scenario(scenario(tmp_path, table, prices=prices, **keys)).risk
        assert risk["std"].iloc[-1] ** 2 == pytest.approx(expected.iloc[-1])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("chance", "pooled"), [(0.01, 2.63), (0.025, 2.05), (0.05, 1.61)])
def test_a_lone_assets_tail_is_half_its_own_on_that_side(side, chance, pooled):
    held, _ = ask(lambda forecast: forecast.of([side]), RangeModel())
    var = held.var(1 - chance)
    assert var / held.std == pytest.approx(plain.multiple(side * plain.shocks(own("IBM")), chance, pooled))
    assert held.cdf(-var) == pytest.approx(chance)
    beyond = [held.var(1 - chance * share) for share in (np.arange(4000) + 0.5) / 4000]
    assert held.es(1 - chance) == pytest.approx(np.mean(beyond), rel=1e-3)


def test_the_pooled_tail_has_the_trials_shortfalls():
    shape = Shape(*[Tail(np.empty(0))] * 2)
    found = [-shape.left_tail(chance)[1] for chance in (0.01, 0.025, 0.05)]
    assert found == pytest.approx([3.48, 2.77, 2.29], rel=0.005)


def test_a_books_covariance_is_the_plain_one_between_refits():
    found, _ = ask(lambda forecast: forecast.covariance(), RangeModel(), assets=THREE, days=5)
    z = pd.concat([plain.shocks(own(name)) for name in THREE], axis=1)
    std = np.sqrt([plain.variances(own(name)).iloc[-1] for name in THREE])
    np.testing.assert_allclose(found, plain.matrix(z, len(z) - 4) * np.outer(std, std), rtol=1e-9)


def test_a_late_listing_and_halts_do_not_hide_a_correlation():
    whole = simulated(1200, 12)
    ragged = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.01)
    ragged.iloc[:900, 0] = np.nan
    ragged.iloc[-1] = whole.iloc[-1]

    def correlation(forecast):
        matrix = forecast.covariance()
        return (matrix[0] / np.sqrt(matrix[0, 0] * np.diag(matrix)))[1:].mean()

    one, other = (ask(correlation, RangeModel(), each, whole, days=8)[0] for each in (whole, ragged))
    assert other == pytest.approx(one, abs=0.04)


def test_more_assets_than_days_leave_no_portfolio_riskless():
    prices = simulated(80, 70).set_axis([f"S{number}" for number in range(70)], axis=1)
    least, notes = ask(lambda each: np.linalg.eigvalsh(each.covariance())[0], RangeModel(), prices, prices)
    assert least > 1e-5 and "pulled to their mean" in notes


@pytest.mark.parametrize("flaw", ["closes only", "high is low", "stale opens"])
def test_an_asset_without_usable_ranges_falls_back_and_says_so(flaw):
    bars, close = TECH.copy(), TECH["close", "IBM"]
    if flaw == "stale opens":
        bars["open", "IBM"] = close.shift()
        bars["high", "IBM"] = np.fmax(bars["high", "IBM"], close.shift())
        bars["low", "IBM"] = np.fmin(bars["low", "IBM"], close.shift())
    else:
        for field in "open", "high", "low":
            bars[field, "IBM"] = np.nan if flaw == "closes only" else close
    found, notes = ask(variance, RangeModel(earnings=True), bars)
    assert found == pytest.approx(plain.variance_of_closes(close))
    assert ("opens of IBM hardly differ" if flaw == "stale opens" else "missing for IBM") in notes
    assert not ask(variance, RangeModel(earnings=True))[1]


def test_ranges_that_stop_between_refits_are_noted_and_do_not_pass_for_calm():
    bars = TECH.copy()
    bars.loc[bars.index[-8] :, (["open", "high", "low"], "IBM")] = np.nan
    found, notes = ask(variance, RangeModel(), bars, days=9)
    assert "missing for IBM" in notes
    assert found == pytest.approx(plain.variance_of_closes(bars["close", "IBM"]))


def test_a_stale_price_keeps_its_risk_and_a_constant_one_has_none():
    prices = simulated(400, 3).assign(C=50.0)
    prices.iloc[300:, 0] = prices.iloc[300, 0]
    found, notes = ask(lambda forecast: forecast.evaluate(np.eye(3)).var(0.99), RangeModel(), prices, "ABC")
    assert found[0] > 0.01 and found[2] == 0.0
    assert "price of A has not moved" in notes and "returns of C are all zero" in notes


def test_an_implied_volatility_that_has_not_begun_is_left_out_with_a_note():
    bars = with_vix(vix=VIX[-1:]).iloc[:-1]
    bars["close", "VIX"] = -1.0
    found, notes = ask(variance, RangeModel(implied={"IBM": "VIX"}), bars)
    assert found == pytest.approx(plain.variances(own("IBM", bars)).iloc[-1])
    assert "implied volatility of IBM" in notes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"earnings": ["IMB"]}, "earnings names 'IMB'.*IBM"),
        ({"implied": {"IMB": "VIX"}}, "implied names 'IMB'.*IBM"),
        ({"implied": "VXN"}, "VXN"),
        ({"calendar": "NYSE!"}, "unknown calendar"),
    ],
)
def test_a_wrong_name_is_refused(keys, message):
    with pytest.raises((InputError, StrategyError), match=message):
        ask(variance, RangeModel(**keys), with_vix())


@pytest.mark.parametrize("side", [1, -1])
def test_the_first_simulated_day_of_a_lone_asset_has_its_var(side):
    (draws, held), _ = ask(lambda each: (each.simulate(1, 200_000), each.of([side])), RangeModel())
    assert (side * draws < -held.var(0.99)).mean() == pytest.approx(0.01, abs=0.001)


def test_a_horizon_returns_from_a_storm_to_the_long_run():
    bars = TECH.loc[:"2008-10-15"]
    (paths, today), _ = ask(lambda each: (each.simulate(60, 20_000), variance(each)), RangeModel(), bars)
    long_run = plain.mean(bars["close", "IBM"].pct_change()[1:] ** 2, 500).iloc[-1]
    expected = (long_run + (today - long_run) * 0.987 ** np.arange(60)).sum()
    typical = np.subtract(*np.log1p(np.quantile(paths, [0.9, 0.1]))) / 2.563
    assert 0.8 * np.sqrt(expected) < typical < 1.1 * np.sqrt(expected)
    assert abs(paths.mean()) < 0.01


def test_rules_get_what_they_ask_for():
    model = RangeModel(earnings=True)
    rules = {"least": MinRisk(model=model, bounds=(-2, 2)), "parity": RiskParity(model=model)}
    result = backtest(TECH, rules, assets=THREE, start=TECH.index[-1].date(), strict=True)
    least, parity = (result.table("weights", name)["exposure"].to_numpy() for name in rules)
    matrix, _ = ask(lambda forecast: forecast.covariance(), model, assets=THREE)
    np.testing.assert_allclose(matrix @ least, least @ matrix @ least, rtol=1e-5)
    np.testing.assert_allclose(parity * (matrix @ parity), parity @ matrix @ parity / 3, rtol=1e-5)


def test_a_live_account_with_ranges_a_signal_and_a_halt_equals_the_backtest(cli, tmp_path):
    bars = with_vix()[-420:]
    bars.loc[bars.index[-12], (slice(None), "IBM")] = np.nan
    table = '[[strategy]]\ntype = "min_risk"\nmodel = { type = "range", implied = "VIX", earnings = true }'
    for days in 403, 409, 420:
        prices = bars[:days].stack().dropna(how="all")
        file = scenario(tmp_path, table, prices=prices, backtest='warmup = 400\nexecution = "next_open"')
        done = cli("live", file, "--out", tmp_path / "account", "--once", "--json")
        assert done.status == 0, done.err
    assert_same_tables(load_run(tmp_path / "account"), run_scenario(file))
