"""A user's own risk model."""

import json
import sys

import numpy as np
import pytest
from scipy import optimize, stats

from backtester import FitError, InputError, StrategyError, backtest, run_scenario
from backtester.models import FitRecord, NormalForecast, RiskModel, ScenarioForecast
from strategies import Fixed, MaxRatio, MaxReturn, MeanVariance, MinRisk, VarConstrained
from tests.backtester.models.every_model import EXAMPLES, HistoricalSimulation, RiskMetrics
from tests.examples import scenario, simulated, write

PRICES = simulated(330)
RETURNS = PRICES.pct_change().to_numpy()[1:]
WEIGHTS = np.array([0.7, -0.2, 0.5])


def at_99(result, name=None):
    return result.table("risk", name).query("confidence == 0.99")


def test_the_var_of_riskmetrics_equals_plain_numpy():
    model = RiskMetrics(0.97).with_options(window=250, refit_every=5)
    risk, expected = at_99(backtest(PRICES, Fixed(weights=WEIGHTS, model=model))), []
    for day in range(250, 329):
        if day % 5 == 0:
            variance = np.average((RETURNS[day - 250 : day] @ WEIGHTS) ** 2, weights=0.97 ** np.r_[249:-1:-1])
        else:
            variance = 0.97 * variance + 0.03 * (RETURNS[day - 1] @ WEIGHTS) ** 2
        expected.append(np.sqrt(variance))
    z = stats.norm.ppf(0.99)
    np.testing.assert_allclose(risk["var"], z * np.array(expected), rtol=1e-12)
    np.testing.assert_allclose(risk["es"], stats.norm.pdf(z) / 0.01 * np.array(expected), rtol=1e-12)
    np.testing.assert_allclose(risk["pit"], stats.norm.cdf(risk["realised"] / expected), rtol=1e-9)


def test_min_risk_on_scenarios_finds_the_least_es_and_reports_their_var():
    rule = MinRisk(risk="es", confidence=0.95, model=HistoricalSimulation().with_options(window=300))
    result = backtest(PRICES[:306], rule, strict=True)
    weights = result.weights["weight"].to_numpy().reshape(-1, 3)
    for day, row in enumerate(result.risk.query("confidence == 0.95").itertuples()):
        window = RETURNS[day : day + 300]
        worst = np.sort(window @ weights[day])[:15]
        assert (row.var, row.es) == pytest.approx((-worst[-1], -worst.mean()))
        # Rockafellar and Uryasev's program, in the weights, the VaR and each day's excess loss.
        least = optimize.linprog(
            np.r_[0, 0, 0, 1, np.full(300, 1 / 15)],
            np.c_[-window, -np.ones(300), -np.eye(300)],
            np.zeros(300),
            [np.r_[1, 1, 1, np.zeros(301)]],
            [1],
        )
        assert row.es == pytest.approx(least.fun, rel=1e-6)


class Gaussian(RiskModel):
    def fit(self, returns, previous):
        return returns

    def forecast(self, state):
        return NormalForecast(state.mean(axis=0), np.cov(state.T, ddof=0))


@pytest.mark.parametrize("model", [Gaussian(), HistoricalSimulation()], ids=["normal", "scenarios"])
def test_every_rule_runs_on_it_and_beats_a_grid(model):
    def rules(**keys):
        for risk in "std", "var", "es":
            yield MinRisk(risk=risk, model=model, **keys)
            yield MaxRatio(risk=risk, model=model, **keys)
            yield MaxReturn(risk=risk, risk_limit=0.04, model=model, **keys)
        yield VarConstrained(model=model, **keys)

    searched = dict(enumerate([*rules(), MeanVariance(risk_aversion=5, model=model)]))
    found, on_grid = (
        backtest(PRICES[:302], each, warmup=300, strict=True)
        for each in (searched, dict(enumerate(rules(grid=0.02))))
    )
    assert at_99(found)["var"].between(0.01, 0.05).all() and len(at_99(found)) == 11
    assert at_99(found, "6")["es"].item() <= at_99(on_grid, "6")["es"].item() + 1e-9
    assert at_99(found, "0")["std"].item() <= at_99(on_grid, "0")["std"].item() + 1e-9


def broken(**methods):
    return type("Mine", (RiskMetrics,), methods)()


def giving(make):
    return broken(forecast=lambda self, state: make(state))


@pytest.mark.parametrize(
    ("model", "day", "cause"),
    [
        (broken(fit=lambda *_: 1 / 0), 300, "ZeroDivisionError"),
        (broken(fit=lambda *_: None), 300, "fit returned None"),
        (broken(update=lambda *_: {}["gone"]), 301, "KeyError: 'gone'"),
        (broken(update=lambda *_: None), 301, "update returned None"),
        (broken(update=lambda *_: sys.exit(3)), 301, "SystemExit"),
        (giving(lambda state: state), 300, "forecast returned a ndarray"),
        (giving(lambda state: NormalForecast(np.zeros(2), state)), 300, "the mean has the shape (2,)"),
        (giving(lambda state: NormalForecast(np.zeros(2), state[:2, :2])), 300, "of 2 assets, and 3 are"),
        (giving(lambda state: NormalForecast(np.zeros(3), np.triu(state))), 300, "not symmetric"),
        (giving(lambda state: NormalForecast(np.zeros(3), -state)), 300, "not positive semi-definite"),
        (giving(lambda state: ScenarioForecast(RETURNS.T)), 300, "of 329 assets, and 3 are"),
        (giving(lambda state: ScenarioForecast(RETURNS[0])), 300, "scenarios have the shape (3,)"),
        (giving(lambda state: ScenarioForecast(RETURNS, [0.5, 0.5])), 300, "Give 329"),
        (giving(lambda state: ScenarioForecast(RETURNS[:2], [2, -1])), 300, "negative"),
    ],
)
def test_a_broken_model_is_named_with_its_day_and_cause_and_the_others_finish(model, day, cause):
    rules = {"held": Fixed(model=model), "chosen": MinRisk(model=model), "sound": Fixed(model=RiskMetrics())}
    with pytest.warns(UserWarning, match="crashed"):
        result = backtest(PRICES[:305], rules, warmup=300)
    assert [each.status for each in result.info.strategies] == ["crashed", "crashed", "finished"]
    for message in result.events.query("kind == 'crash'")["message"]:
        assert f"The model Mine failed on {PRICES.index[day]:%Y-%m-%d}" in message and cause in message
    with pytest.raises(StrategyError, match="The model Mine failed"):
        backtest(PRICES[:305], rules, warmup=300, strict=True)


def test_models_share_their_fits_only_if_their_class_and_arguments_are_equal(monkeypatch):
    calls, fit = [], RiskMetrics.fit
    monkeypatch.setattr(RiskMetrics, "fit", lambda self, *given: calls.append(1) or fit(self, *given))
    edited = RiskMetrics()
    edited.smoothing = 0.8
    models = [RiskMetrics(), RiskMetrics(0.94), RiskMetrics(smoothing=0.94).with_options(calibrate=True)]
    models += [RiskMetrics(0.9), edited, broken()]
    result = backtest(PRICES[:305], {str(n): Fixed(model=each) for n, each in enumerate(models)}, warmup=300)
    assert len(calls) == 4
    assert at_99(result).groupby("strategy")["var"].first().nunique() == 3


def test_a_state_that_is_changed_in_place_is_shared_safely():
    def update(self, state, today):
        state *= 0.94
        state += 0.06 * np.outer(today, today)
        return state

    model = broken(update=update)
    rules = {"a": Fixed(model=model), "b": Fixed(model=model), "pure": Fixed(model=RiskMetrics())}
    var = at_99(backtest(PRICES, rules, warmup=300)).pivot(index="date", columns="strategy", values="var")
    np.testing.assert_allclose(var[["a", "b"]], var[["pure", "pure"]], rtol=1e-12)


def test_a_model_may_see_more_leave_notes_and_ask_for_a_refit():
    seen = []

    class Rich(RiskModel):
        series_needed, log_returns, refit_every = ("C",), True, 100

        def fit_window(self, window, previous):
            seen.append((window.names, window.own_returns, window.with_factors))
            window.note("Hello.")
            return np.nanvar(window.own_returns, axis=0)

        def update_window(self, state, window):
            if len(seen) == 1:
                raise FitError("Not today.")
            return state

        def needs_refit(self, state, window):
            return window.own_returns[0, 0] == np.log1p(RETURNS[301, 0])

        def forecast(self, state):
            return NormalForecast([0, 0], np.diag(state), fits=[FitRecord("A", {"variance": state[0]})])

    class MayHoldAny(Fixed):
        pass

    prices = PRICES.assign(B=PRICES["B"][20:])[:305]
    result = backtest(prices, MayHoldAny(weights=[1, 0], model=Rich()), assets=["A", "B"], warmup=300)
    logs = np.log(prices).diff()[1:]
    assert [names for names, *_ in seen] == [("A", "B")] * 2
    np.testing.assert_allclose(seen[0][1], logs[["A", "B"]][:300], atol=1e-14)
    np.testing.assert_allclose(seen[1][2], logs[["C", "A", "B"]][:302], atol=1e-14)
    assert result.events["message"].tolist() == ["Hello.", "Not today. The last state was kept."]
    assert result.fits["value"].tolist() == pytest.approx(
        [logs["A"][:days].var(ddof=0) for days in (300, 302)]
    )
    expected = -np.expm1(stats.norm.ppf(0.01) * logs["A"][:300].std(ddof=0))
    assert at_99(result)["var"].iloc[0] == pytest.approx(expected)


def with_model(folder, model, more=""):
    write(
        folder / "mine.py", EXAMPLES.read_text(encoding="utf-8") + "\n\nclass Empty(RiskModel):\n    pass\n"
    )
    table = f'[[strategy]]\ntype = "min_risk"\ngrid = 0.5\nmodel = {{ {model} }}\n{more}'
    return scenario(folder, table, prices=PRICES, backtest="warmup = 320")


def test_its_keys_are_swept_and_recorded(tmp_path):
    sweep = 'sweep = { "model.smoothing" = [0.9, 0.99] }'
    result = run_scenario(with_model(tmp_path, 'type = "mine.py:RiskMetrics", window = 100', sweep))
    assert [each.settings["model"] for each in result.info.strategies] == [
        {
            "type": "mine.py:RiskMetrics",
            "smoothing": value,
            "window": 100,
            "refit_every": 10,
            "calibrate": False,
        }
        for value in (0.9, 0.99)
    ]
    assert result.risk.groupby("strategy")["var"].mean().nunique() == 2


def test_it_is_swept_against_a_built_in_model(tmp_path):
    sweep = 'sweep = { "model.type" = ["mine.py:RiskMetrics", "portfolio"] }'
    result = run_scenario(with_model(tmp_path, 'smoothing = 0.9, volatility = "ewma"', sweep))
    own, built_in = (each.settings["model"] for each in result.info.strategies)
    assert (own["smoothing"], built_in["volatility"], "volatility" in own) == (0.9, "ewma", False)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('type = "mine.py:RiskMetric"', "Did you mean 'RiskMetrics'"),
        ('type = "mine.py:RiskMetrics", smothing = 1', "Did you mean 'smoothing'"),
        ('type = "mine.py:RiskMetrics", window = 0.5', "window = 0.5 is not allowed"),
        ('type = "mine.py:HistoricalSimulation", smoothing = 1', "unknown key 'smoothing'"),
        ('type = "mine.py:Empty"', "no method fit"),
        ('type = "jiont"', "unknown model 'jiont'. Did you mean 'joint'"),
    ],
)
def test_a_mistake_in_its_table_is_named(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        run_scenario(with_model(tmp_path, model))


def test_a_package_registers_it(cli, tmp_path, monkeypatch):
    write(tmp_path / "site" / "acme_risk.py", EXAMPLES.read_text(encoding="utf-8"))
    write(tmp_path / "site" / "acme-1.dist-info" / "METADATA", "Name: acme\nVersion: 1\n")
    points = "[backtester.models]\nacme = acme_risk:RiskMetrics\n"
    write(tmp_path / "site" / "acme-1.dist-info" / "entry_points.txt", points)
    monkeypatch.syspath_prepend(tmp_path / "site")
    packaged, filed = (
        run_scenario(with_model(tmp_path, f'type = "{kind}"')) for kind in ("acme", "mine.py:RiskMetrics")
    )
    assert packaged.risk.equals(filed.risk) and len(filed.risk)
    assert "smoothing = 0.94" in cli("list", "acme").out


def test_it_draws_a_frontier(cli, tmp_path):
    done = cli("frontier", with_model(tmp_path, 'type = "mine.py:HistoricalSimulation"'), "--json")
    safest = json.loads(done.out)["frontiers"][0]["points"][0]
    assert safest["mean"] == pytest.approx(RETURNS.mean(axis=0) @ list(safest["weights"].values()))
