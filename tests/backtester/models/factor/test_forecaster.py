import numpy as np
import pandas as pd
import pytest

from backtester import FitError, InputError, backtest
from backtester.models import FactorModel
from backtester.models.factor import ascent, likelihood
from backtester.models.univariate.decay import resolve_decay
from strategies import Fixed, MeanVariance, MinRisk
from tests.backtester.models.factor.markets import Replay, draw, params_of, prices_of

RETURNS = draw(330)
PRICES = prices_of(RETURNS)
MODEL = FactorModel(factors="F")
KINDS = [
    MODEL,
    FactorModel(factors="F", skew=True, estimation="joint"),
    FactorModel(factors="F", distribution="normal"),
]


def scale_of(forecast, *weights):
    return forecast.evaluate(np.array([weights], dtype=float)).scale[0]


def test_between_refits_the_parameters_stay_and_the_scale_takes_in_each_return():
    replay = Replay(MODEL, PRICES, ["F", "A"])
    first = replay.on(300)
    params, scale = params_of(first)["factor F"], scale_of(first, 1, 0)
    for day, later in ((301, replay.on(301)), (309, replay.on(309))):
        expected = scale
        for shock in RETURNS["F"][300:day] - params["mean"]:
            expected = params["level"] + params["reaction"] * abs(shock) + params["memory"] * expected
        assert scale_of(later, 1, 0) == pytest.approx(expected)
        assert later.of([1, 0]).fits is first.of([1, 0]).fits
    assert scale_of(first, 1, 0) == scale
    assert params_of(replay.on(310))["factor F"] != params


def test_a_window_forgets_what_came_before_it():
    model = FactorModel(factors="F", window=120)
    whole, cut = Replay(model, PRICES).on(), Replay(model, PRICES[-121:]).on()
    assert params_of(whole) == params_of(cut)


def test_an_automatic_decay_is_recorded_and_used():
    chosen = params_of(Replay(FactorModel(factors="F", decay="auto"), PRICES).on())
    decay = chosen["law"]["decay"]
    assert decay == resolve_decay("auto", RETURNS[["F"]].to_numpy())
    assert chosen == params_of(Replay(FactorModel(factors="F", decay=decay), PRICES).on())


def test_a_strategy_is_the_same_alone_in_company_and_on_fewer_days():
    def strategy(**keys):
        return MinRisk(model=KINDS[1], **keys)

    def run(prices, **others):
        result = backtest(prices, {**others, "it": strategy()}, warmup=290, strict=True, jobs=1)
        return [result.table(name, "it") for name in ("weights", "risk", "fits")]

    others = {
        "same": strategy(confidence=0.95),
        "slow": strategy(rebalance_every=7),
        "other": Fixed(model=MODEL),
    }
    for alone, together, short in zip(run(PRICES), run(PRICES, **others), run(PRICES[:-15]), strict=True):
        pd.testing.assert_frame_equal(alone, together, check_exact=True)
        pd.testing.assert_frame_equal(alone[: len(short)], short, check_exact=True)


@pytest.mark.parametrize("model", KINDS)
def test_identical_assets_do_not_diversify_each_other(model):
    late = PRICES["A"].where(np.arange(len(PRICES)) > 150)
    replay = Replay(model, PRICES.assign(late=late, copy=3 * PRICES["A"]), ["late", "A", "B", "C", "copy"])
    forecast, without = replay.on(), Replay(model, PRICES).on()
    assert scale_of(forecast, 0.3, 0.3, 0, 0, 0.4) == pytest.approx(scale_of(without, 1, 0, 0))
    assert [note.split(",")[0] for note in replay.notes] == [
        "copy moves almost exactly with A",
        "late moves almost exactly with A",
    ]


def test_nearly_identical_assets_hedge_each_other():
    noise = 2e-4 * np.random.default_rng(0).standard_normal(len(RETURNS))
    forecast = Replay(KINDS[2], prices_of(RETURNS.assign(D=RETURNS["A"] + noise))).on()
    assert forecast.of([1, 0, 0, -1]).std == pytest.approx(noise.std(), rel=0.05)


@pytest.mark.parametrize("model", KINDS)
def test_a_constant_asset_is_riskless_and_changes_no_other(model):
    replay = Replay(model, PRICES.assign(cash=1.0))
    forecast = replay.on(320)
    assert forecast.of([0, 0, 0, 1]).var(0.99) == 0
    assert params_of(forecast)["law"] == params_of(Replay(model, PRICES).on(320))["law"]
    replay.on(330)
    assert replay.notes == ["cash has a constant return, so it is taken as riskless."]


@pytest.mark.parametrize("model", KINDS)
def test_an_asset_that_is_the_factor_has_no_shock_of_its_own(model):
    replay = Replay(model, PRICES, list("FABC"))
    params = params_of(replay.on())
    assert params["F"]["scale"] == 0
    assert params["F"]["loading[F]"] == pytest.approx(1)
    assert params["law"] == params_of(Replay(model, PRICES).on())["law"]
    assert not replay.notes


def test_an_asset_that_rarely_trades_is_not_taken_for_a_safe_one():
    stale = PRICES["A"].where(np.arange(len(PRICES)) % 4 == 0).ffill()
    replay = Replay(KINDS[1], PRICES.assign(A=stale))
    assert replay.on().of([1, 0, 0]).var(0.99) > stale.pct_change().std()
    assert "A is unchanged on over 40% of the days" in replay.notes[0]


def test_more_assets_than_days_need_no_fallback():
    noise = 0.01 * np.random.default_rng(0).standard_t(5, (70, 80))
    returns = pd.DataFrame(noise + RETURNS[["F"]][:70].to_numpy()).add_prefix("S").assign(F=RETURNS["F"])
    rule = MinRisk(risk="scale", model=FactorModel(factors="F", window=60))
    result = backtest(prices_of(returns), rule, strict=True)
    assert result.weights.groupby("date")["weight"].sum().to_numpy() == pytest.approx(np.ones(11))
    assert result.risk["var"].between(1e-3, 0.1).all()


def test_a_factor_that_misses_the_common_movement_is_pointed_out():
    replay = Replay(MODEL, PRICES.assign(F=prices_of(draw(330, seed=9))["F"]))
    replay.on()
    assert "risk is understated" in replay.notes[-1]


def test_assets_join_after_enough_history_and_leave_when_delisted():
    days = np.arange(len(PRICES))
    prices = PRICES.assign(A=PRICES["A"].where(days >= 205), C=PRICES["C"].where(days < 310))
    replay = Replay(MODEL, prices)
    assert [replay.on(day).usable.tolist() for day in (304, 305, 315)] == [
        [False, True, True],
        [True, True, True],
        [True, True, False],
    ]


def test_a_factor_that_starts_late_is_waited_for():
    replay = Replay(MODEL, PRICES.assign(F=PRICES["F"].where(np.arange(len(PRICES)) >= 200)))
    with pytest.raises(FitError, match="factor F has fewer than the 50 returns"):
        replay.on(249)
    assert params_of(replay.on(330)) == params_of(Replay(MODEL, PRICES[200:]).on())


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (PRICES["F"] * 2, "G only repeats the factors before it"),
        (1.0, "G has not moved for over 5 bars"),
        (PRICES["A"][:320], "G has not moved for over 5 bars"),
        (1.001 ** np.arange(len(PRICES)), "G does not vary"),
        (PRICES["A"][::3], "G has no price on over 40% of the assets' days"),
        (PRICES["A"][::3].reindex(PRICES.index).ffill(), "G is unchanged on over 40% of the days"),
    ],
)
def test_a_useless_factor_is_named(second, message):
    with pytest.raises(FitError, match=message):
        Replay(FactorModel(factors=["F", "G"]), PRICES.assign(G=second)).on()


def test_a_fit_that_does_not_converge_keeps_the_last_and_later_days_carry_on(monkeypatch):
    replay = Replay(MODEL, PRICES)
    good = params_of(replay.on(300))
    with monkeypatch.context() as patch:
        patch.setattr(ascent, "MOST_STEPS", 1)
        assert params_of(replay.on(310)) == good
        with pytest.raises(FitError, match="did not converge"):
            Replay(MODEL, PRICES).on(310)
    assert params_of(replay.on(320)) != good
    (failure,) = replay.failures
    assert failure.endswith("did not converge. The last good parameters were kept.")


def test_one_asset_that_does_not_converge_falls_back_alone(monkeypatch):
    maximise = likelihood.ShockLikelihood.maximise

    def failing_for_b(self, *arguments):
        optimum, slope = maximise(self, *arguments)
        return optimum._replace(converged=self.regression.column != 2), slope

    monkeypatch.setattr(likelihood.ShockLikelihood, "maximise", failing_for_b)
    replay = Replay(MODEL, PRICES)
    records = replay.on().of([1, 0, 0]).fits
    (fallen,) = [record for record in records if not record.converged]
    assert (fallen.component, fallen.params["scale"]) == ("B", pytest.approx(0.004, rel=0.15))
    assert replay.failures[0].startswith("The fit of B did not converge.")


def test_variance_is_refused_under_a_stable_law_only():
    for make in (
        lambda model: MinRisk(risk="std", model=model),
        lambda model: MeanVariance(risk_aversion=2, model=model),
    ):
        with pytest.raises(InputError, match="a stable distribution has no variance"):
            make(MODEL)
        assert make(KINDS[2]).model == KINDS[2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "'factors' is missing"),
        ({"factors": []}, "factors is empty"),
        ({"factors": ["F", "F"]}, "'F' twice"),
        ({"factors": "F", "decay": 0.5}, "too few days"),
        ({"factors": "F", "distribution": "t"}, "'normal' or 'stable'"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        FactorModel(**keys)
