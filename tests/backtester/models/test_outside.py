"""Forecasts of quantiles, files of VaR and arch's models, and their contest with ours."""

import gc
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from backtester import Decision, InputError, Strategy, backtest, load_run, read_prices
from backtester.models import ArchModel, FileModel, PortfolioModel, QuantileForecast, RiskModel
from strategies import Fixed, MinRisk, RiskParity
from tests.backtester.runs.live.accounts import once

INDICES = read_prices("sample:us_indices")
YEAR = INDICES.loc["2018", ["SP500"]]
THEIRS = pd.DataFrame({"var": np.linspace(0.02, 0.03, len(YEAR))}, YEAR.index)
CAVIAR = Path(__file__).parents[3] / "scenarios" / "caviar.py"


class Stated(RiskModel):
    warmup = 5

    def __init__(self, **keys):
        self.keys = {"var": {0.99: 0.02}} | keys

    def fit(self, returns, previous):
        return 0

    def forecast(self, state):
        return QuantileForecast(**self.keys)


def test_quantiles_are_tested_at_their_own_levels_only():
    result = backtest(YEAR, Fixed(model=Stated(es={0.99: 0.03})))
    losses = -YEAR["SP500"].pct_change()[6:]
    assert result.coverage[["confidence", "days", "violations"]].to_numpy().tolist() == [
        [0.99, len(losses), (losses > 0.02).sum()]
    ]
    np.testing.assert_allclose(result.risk[["var", "es"]], [[0.02, 0.03]] * len(losses))
    assert result.summary["failures"].tolist() == [0]


def test_a_level_that_is_not_recorded_is_named():
    with pytest.warns(UserWarning, match=r"VaR at 0.975.*var_levels"):
        backtest(YEAR, Fixed(model=Stated(var={0.975: 0.02})))


def test_a_quantile_with_the_wrong_sign_is_named():
    with pytest.warns(UserWarning, match="Give a loss as positive"):
        backtest(YEAR[:20], Fixed(model=Stated(var={0.99: -0.02})))


def test_quantiles_have_no_longer_horizon_and_say_so_once():
    with pytest.warns(UserWarning, match="no longer horizon is tested"):
        result = backtest(YEAR[:20], Fixed(model=Stated()), var_horizons=[1, 5], strict=True)
    assert (len(result.events), len(result.horizon_risk), len(result.risk)) == (1, 0, 14)


def test_quantiles_can_be_sized_and_calibrated():
    sized = backtest(YEAR, Fixed(model=Stated(), sizing={"limit": 0.01, "band": 0}))
    np.testing.assert_allclose(sized.weights["exposure"], 0.5)
    model = Stated(var={0.99: 0.01}).with_options(calibrate=True)
    result = backtest(INDICES.loc["2010":, ["SP500"]], Fixed(model=model, sizing={"limit": 0.01}))
    assert (result.calibration["raw_var"] == 0.01).all()
    assert (result.calibration["realised"] < -0.01).mean() > 0.09
    assert result.coverage["rate"].item() < 0.025
    assert result.events.query("kind != 'note'").empty


def test_a_long_holdings_quantile_is_never_taken_for_a_shorts():
    class Short(Strategy):
        def decide(self, view):
            return Decision([-0.5])

    result = backtest(YEAR, Short(model=Stated()))
    assert "opposite position" in result.events["message"].iloc[0]
    assert result.risk.empty
    np.testing.assert_allclose(backtest(YEAR, Short(model=Stated(weights=[-1]))).risk["var"], 0.01)


@pytest.mark.parametrize("rule", [MinRisk, RiskParity])
@pytest.mark.parametrize("model", [Stated(), FileModel(source=THEIRS), ArchModel(window=100)])
def test_a_rule_that_compares_portfolios_is_refused(rule, model):
    with pytest.warns(UserWarning, match="only the book that is held"):
        result = backtest(INDICES.loc["2018"], rule(model=model, risk="var"), warmup=120)
    assert result.summary["status"].tolist() == ["crashed"]


@pytest.mark.parametrize(
    "keys",
    [{"var": 0.02}, {"var": {99: 0.02}}, {"var": {0.99: np.nan}}, {"var": {0.99: 0.02}, "es": {0.99: 0.01}}],
)
def test_quantiles_that_make_no_sense_are_refused(keys):
    with pytest.raises(InputError):
        QuantileForecast(**keys)


def test_a_files_row_is_judged_on_its_date_after_holidays_too(tmp_path):
    gappy = THEIRS.drop(THEIRS.index[[20, 21, 100]])
    holiday = pd.DataFrame({"var": 0.09}, [pd.Timestamp("2018-01-15")])
    (-100 * pd.concat([gappy, holiday])).rename_axis("date").to_csv(path := tmp_path / "theirs.csv")
    with pytest.warns(UserWarning, match="no VaR on 3 days of the run, the first being 2018-01-31"):
        result = backtest(
            YEAR, Fixed(model=FileModel(source=path, unit="percent", confidence=0.975)), strict=True
        )
    risk = result.risk.set_index("date")
    assert risk.index.tolist() == gappy.index[1:].tolist()
    np.testing.assert_allclose(risk["var"], gappy["var"][1:])
    assert set(risk["confidence"]) == {0.975}


def test_a_file_follows_the_days_of_its_own_asset():
    prices = INDICES.loc["2018"].copy()
    prices.iloc[[30, 60], 0] = np.nan
    own = THEIRS[prices["SP500"].notna()]
    risk = backtest(prices, Fixed(weights={"SP500": 1}, model=FileModel(source=own))).risk
    np.testing.assert_allclose(risk["var"], own["var"][1:])


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_sizing_sees_only_the_next_sessions_row(calendar):
    rule = Fixed(model=FileModel(source=THEIRS, calendar=calendar), sizing={"limit": 0.01, "band": 0})
    with pytest.warns(UserWarning, match="no row for the next session"):
        result = backtest(YEAR, rule)
    exposure = result.weights.set_index("date")["exposure"]
    wanted = 0.01 / THEIRS["var"].shift(-1)
    assert exposure["2018-01-11"] == pytest.approx(wanted["2018-01-11"])
    # Monday the 15th was a holiday, which only a calendar can know on Friday.
    assert (exposure["2018-01-12"] == pytest.approx(wanted["2018-01-12"])) == (calendar is not None)
    assert len(result.risk) == len(YEAR) - 1


def test_no_later_row_can_be_reached_from_a_strategy():
    marked = THEIRS[:12].assign(var=0.02 + np.arange(12) * 1e-4 + 1.234e-7).drop(THEIRS.index[3:6])

    def numbers(*roots):
        seen, waiting = set(), list(roots)
        while waiting:
            thing = waiting.pop()
            if id(thing) in seen or isinstance(thing, type | types.ModuleType):
                continue
            seen.add(id(thing))
            if isinstance(thing, float) or (isinstance(thing, np.ndarray) and thing.dtype == float):
                yield from np.ravel(thing).tolist()
            if isinstance(thing, types.FunctionType):
                waiting += thing.__closure__ or ()
            else:
                waiting += [
                    *gc.get_referents(thing),
                    *([thing.base] if isinstance(thing, np.ndarray) else ()),
                ]

    class Digger(Strategy):
        def decide(self, view):
            within_reach = marked.index[marked["var"].isin(set(numbers(self, view)))]
            assert (within_reach <= pd.Timestamp(view.date) + pd.offsets.BDay()).all()
            return Decision([1.0])

    with pytest.warns(UserWarning, match="no VaR on 3 days"):
        result = backtest(YEAR[:12], Digger(model=FileModel(source=marked)), strict=True)
    assert len(result.risk) == 8


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        (100 * THEIRS, {}, 'unit = "percent"'),
        (THEIRS, {"var": "var99"}, "no column 'var99'"),
        (THEIRS.assign(es=0.025), {"es": "es"}, "less than its VaR"),
        (THEIRS.shift(900, "D"), {}, "no VaR on any day of the run"),
        (THEIRS.clip(0.021).replace(0.021, 0), {}, "Leave that cell empty"),
        (THEIRS, {"confidence": [0.95, 0.99]}, "one column for each level"),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(source, keys, words):
    with pytest.raises(InputError, match=words):
        backtest(YEAR, Fixed(model=FileModel(source=source, **keys)))


def test_a_live_account_judges_a_growing_file_as_a_backtest_does(cli, tmp_path):
    (file := tmp_path / "s.toml").write_text(
        'data.source = "p.csv"\n[[strategy]]\ntype = "fixed"\nsizing = { limit = 0.01 }\n'
        'model = { type = "file", source = "v.csv", calibrate = true }\n'
    )
    # The ninth bar is the Friday before a holiday, and the twelfth has no row.
    for days in 8, 9, 11, 13:
        YEAR[:days].to_csv(tmp_path / "p.csv")
        THEIRS[: days + 1].drop(THEIRS.index[11], errors="ignore").to_csv(tmp_path / "v.csv")
        once(cli, file)
    assert cli("run", file, "--out", tmp_path / "run").status == 0
    live, run = load_run(tmp_path / "account"), load_run(tmp_path / "run")
    assert len(live.risk) == 11
    pd.testing.assert_frame_equal(live.risk, run.risk)
    pd.testing.assert_frame_equal(live.wealth, run.wealth)


@pytest.mark.parametrize(
    ("keys", "weights"),
    [
        ({"vol": "FIGARCH", "dist": "ged"}, [1.0, 0.0]),
        ({"mean": "AR", "lags": 1, "o": 1, "dist": "t"}, [0.25, 0.75]),
    ],
)
def test_the_arch_model_gives_archs_own_forecasts(keys, weights):
    prices = INDICES[-606:]
    model = ArchModel(**keys, window=600)
    risk = backtest(prices, Fixed(weights=weights, model=model), var_levels=[0.99]).risk
    own = arch_model(100 * (prices.pct_change()[1:] @ weights), **keys).fit(last_obs=600, disp="off")
    ahead = own.forecast(start=599)
    mean, std = ahead.mean.to_numpy()[:5, 0] / 100, np.sqrt(ahead.variance.to_numpy()[:5, 0]) / 100
    nu = own.params["nu"]
    shock = stats.t(nu) if keys["dist"] == "t" else stats.gennorm(nu)
    quantile = shock.ppf(0.01)
    below = shock.expect(ub=quantile, conditional=True)
    np.testing.assert_allclose(risk["std"], std, rtol=1e-4)
    np.testing.assert_allclose(risk["var"], -(mean + std * quantile / shock.std()), rtol=1e-4)
    np.testing.assert_allclose(risk["es"], -(mean + std * below / shock.std()), rtol=1e-4)
    np.testing.assert_allclose(
        risk["pit"], shock.cdf((risk["realised"] - mean) / std * shock.std()), rtol=1e-3
    )


def test_a_short_under_arch_has_the_other_tail_and_a_horizon_is_simulated():
    class Look(Strategy):
        def decide(self, view):
            self.short, self.paths = view.forecast.of([-1.0]), view.forecast.simulate(1, 400_000)[:, 0]
            self.week = view.forecast.over([1.0], 5).var(0.99) / view.forecast.of([1.0]).var(0.99)

    backtest(INDICES[["SP500"]][-501:], rule := Look(model=ArchModel(dist="skewt")))
    worst = np.sort(rule.paths)[-20_000:]
    assert (rule.short.var(0.95), rule.short.es(0.95)) == pytest.approx((worst[0], worst.mean()), rel=0.02)
    assert rule.short.cdf(-worst[0]) == pytest.approx(0.05, rel=0.05)
    assert 1.6 < rule.week < 2.6


def test_arch_names_a_bad_key_and_a_missing_extra(monkeypatch):
    with pytest.raises(InputError, match="arch refuses"):
        ArchModel(vol="FIGRACH")
    monkeypatch.setitem(sys.modules, "arch", None)
    with pytest.raises(InputError, match="pip install arch"):
        ArchModel()


def test_arch_a_file_and_a_users_caviar_are_ranked_beside_ours(cli, tmp_path):
    prices = INDICES[["SP500"]][-800:]
    theirs = (1.7 * prices["SP500"].pct_change().rolling(100).std().shift()).rename("var95")
    theirs.drop(theirs.index[-200::20]).to_csv(tmp_path / "theirs.csv")
    prices.to_csv(tmp_path / "p.csv")
    models = {
        "ours": 'volatility = "gjr"',
        "figarch": 'type = "arch", vol = "FIGARCH", dist = "ged"',
        "vendor": 'type = "file", source = "theirs.csv", var = "var95", confidence = 0.95',
        "caviar": f"type = '{CAVIAR}:Caviar', confidence = 0.95",
    }
    tables = (
        f'[[strategy]]\nname = "{name}"\ntype = "fixed"\nmodel = {{ {keys}, refit_every = 150 }}\n'
        for name, keys in models.items()
    )
    (tmp_path / "s.toml").write_text('data.source = "p.csv"\n' + "".join(tables))
    done = cli("run", tmp_path / "s.toml", "--out", tmp_path / "run", "--strict")
    assert done.status == 0, done.err
    result = load_run(tmp_path / "run")

    risk = result.risk.query("confidence == 0.95").pivot(index="date", columns="strategy")
    slack = (risk["realised"] + risk["var"]).dropna()
    losses = (slack * (0.05 - (slack < 0))).mean()
    assert len(slack) == 289
    ranking = result.model_ranking.set_index("model")
    np.testing.assert_allclose(ranking["loss_ratio"], (losses / losses["ours"]).sort_values())
    assert ranking["win_share"].to_dict() == {name: float(name == losses.idxmin()) for name in models}

    qlike = (np.log(risk["std"] ** 2) + (risk["realised"] / risk["std"]) ** 2).mean().dropna().sort_values()
    variances = result.variance_ranking.set_index("strategy")
    assert variances["mean_loss"].to_dict() == pytest.approx(qlike.to_dict())
    assert variances["days"].to_dict() == {"ours": 299, "figarch": 299}
    assert "Which variance is best" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert cli("export", tmp_path / "run", "--out", tmp_path / "csv").status == 0
    assert len(pd.read_csv(tmp_path / "csv" / "model_ranking.csv")) == 4


def test_a_model_is_ranked_over_all_of_its_portfolios(tmp_path):
    rules = {
        f"{volatility} {asset}": Fixed(
            weights={asset: 1}, model=PortfolioModel(volatility=volatility, innovations="normal", window=250)
        )
        for asset in INDICES
        for volatility in ("constant", "ewma")
    }
    result = backtest(INDICES[-600:], rules, var_levels=[0.95])
    losses = result.coverage["quantile_loss"].to_numpy().reshape(2, 2)
    ranking = result.model_ranking.set_index("model").loc["ewma SP500"]
    assert ranking["loss_ratio"] == pytest.approx((losses[:, 1] / losses[:, 0]).mean())
    assert ranking["win_share"] == (losses[:, 1] < losses[:, 0]).mean()
    assert (ranking["portfolios"], ranking["baseline"]) == (2, "constant SP500")
    result.write_report(tmp_path / "page.html")
    assert "Which model is best" in (tmp_path / "page.html").read_text(encoding="utf-8")
