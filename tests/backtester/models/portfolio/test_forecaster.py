import numpy as np
import pytest
from scipy import stats

from backtester import backtest
from backtester.ground.errors import FitError
from backtester.models import PortfolioModel, fit
from backtester.models.context import Context
from backtester.models.distributions import DISTRIBUTIONS
from backtester.models.forecast import NormRisk, ScenarioRisk
from backtester.models.univariate import search
from backtester.models.volatility import VOLATILITIES
from strategies import Fixed, VarConstrained
from tests.backtester.models import twins
from tests.backtester.models.portfolio.driving import forecasts, pair_grid
from tests.examples import assert_same_tables, simulated

FRAME = simulated(560, 3)
PRICES = FRAME.to_numpy()
RETURNS = PRICES[1:] / PRICES[:-1] - 1
WEIGHTS = np.array([0.5, 0.2, 0.3])
CANDIDATES = np.array([WEIGHTS, [0.45, 0.25, 0.3], [0.0, 0.0, 1.0], [1.5, -0.5, 0.0]])


def on_day(day, model, prices=PRICES, context=None):
    return dict(forecasts(model, prices[: day + 1], 500, context))[day]


def listening():
    notes, failures = [], []
    return Context(note=notes.append, fail=failures.append), notes, failures


@pytest.mark.parametrize("law", DISTRIBUTIONS)
@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_on_a_refit_day_a_portfolio_has_the_fit_of_its_own_history(volatility, law):
    options = {"volatility": volatility, "innovations": law, "decay": 0.999}
    forecast = on_day(510, PortfolioModel(window=400, **options)).of(WEIGHTS)
    expected = fit(RETURNS[110:510] @ WEIGHTS, **options).forecast()
    assert (forecast.var(0.99), forecast.es(0.95)) == pytest.approx(
        (expected.var(0.99), expected.es(0.95)), rel=2e-3
    )
    assert forecast.cdf(-0.01) == pytest.approx(expected.cdf(-0.01), abs=3e-3)


def test_the_variance_takes_in_each_day_and_the_parameters_change_only_at_refits():
    changes, params, variance, mean = [], None, None, None
    series = RETURNS @ WEIGHTS
    for day, forecast in forecasts(PortfolioModel(refit_every=25), PRICES, 500):
        held = forecast.of(WEIGHTS)
        if held.fits[0].params != params:
            changes.append(day)
        else:
            expected = twins.next_variance("garch", params, variance, series[day - 1] - mean)
            assert held.std**2 == pytest.approx(expected, rel=1e-10)
        params, variance, mean = held.fits[0].params, held.std**2, held.mean
        assert mean == pytest.approx(series[:day].mean(), rel=1e-10)
    assert changes == [500, 525, 550]


def test_log_returns_are_summed_with_the_weights_and_converted_at_the_end():
    model = PortfolioModel(volatility="constant", innovations="normal", returns="log")
    series = np.log1p(RETURNS[:500]) @ WEIGHTS
    expected = -np.expm1(stats.norm.ppf(0.01, series.mean(), series.std()))
    assert on_day(500, model).of(WEIGHTS).var(0.99) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("mean", ["sample", "ar1"])
def test_a_grid_a_search_and_a_drifting_holding_see_one_model(mean):
    model = PortfolioModel(volatility="gjr", mean=mean, window=450)
    runs = [forecasts(model, PRICES[:530], 500) for _ in range(3)]
    for (day, grid), (_, searching), (_, holding) in zip(*runs, strict=True):
        expected = grid.track(CANDIDATES).var(0.99)
        np.testing.assert_allclose(searching.evaluate(CANDIDATES).var(0.99), expected, rtol=1e-3)
        if day % 3:
            assert holding.of(CANDIDATES[day % 2]).var(0.99) == pytest.approx(expected[day % 2], rel=1e-3)


def test_within_a_day_a_candidates_risk_does_not_depend_on_its_batch():
    forecast = on_day(505, PortfolioModel(decay=0.99))
    together = forecast.evaluate(CANDIDATES).var(0.99)
    apart = [forecast.evaluate(row[np.newaxis]).var(0.99)[0] for row in CANDIDATES[::-1]]
    np.testing.assert_allclose(apart[::-1], together, rtol=1e-8)


def test_a_forecast_does_not_change_when_later_days_arrive():
    model = PortfolioModel(innovations="historical")
    kept = [forecast.track(CANDIDATES) for _, forecast in forecasts(model, PRICES, 500)][3]
    fresh = on_day(503, model).track(CANDIDATES)
    np.testing.assert_allclose(kept.es(0.99), fresh.es(0.99), rtol=1e-12)
    with pytest.raises(ValueError, match="read-only"):
        kept.var(0.99)[0] = 0.0


def test_a_grid_that_is_changed_in_place_is_fitted_again():
    grid, forecast = CANDIDATES.copy(), on_day(500, PortfolioModel())
    before = forecast.track(grid).std
    grid *= 2
    np.testing.assert_allclose(forecast.track(grid).std, 2 * before, rtol=1e-6)


def test_threads_change_no_digit():
    model, grid = PortfolioModel(volatility="aparch", decay=0.98), pair_grid(101)
    one, three = (
        [
            forecast.track(grid).var(0.99)
            for _, forecast in forecasts(model, PRICES[:, :2], 500, Context(threads=n))
        ]
        for n in (1, 3)
    )
    np.testing.assert_array_equal(one, three)


def test_strategies_with_one_model_share_its_fits_and_get_what_they_would_alone(monkeypatch):
    calls, along_grid = [], search.along_grid
    monkeypatch.setattr(search, "along_grid", lambda *arguments: calls.append(1) or along_grid(*arguments))
    model = PortfolioModel(decay=0.99, innovations="historical")
    rules = {
        str(level): VarConstrained(confidence=level, grid=0.1, model=model) for level in (0.9, 0.95, 0.99)
    }
    together = backtest(FRAME, rules)
    assert len(calls) == 6
    alone = backtest(FRAME, {"0.99": rules["0.99"]})
    np.testing.assert_array_equal(alone.wealth["0.99"], together.wealth["0.99"])
    assert_same_tables(alone, backtest(FRAME, {"0.99": rules["0.99"]}))


def test_a_grid_of_5151_portfolios():
    grid = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    tracked = on_day(502, PortfolioModel(innovations="gpd")).track(grid)
    for row in (0, 2600, 5150):
        alone = on_day(502, PortfolioModel(innovations="gpd")).of(grid[row])
        assert tracked[row].var(0.99) == pytest.approx(alone.var(0.99), rel=2e-3)


@pytest.mark.parametrize("options", [{}, {"decay": 0.99, "window": 300, "returns": "log"}, {"mean": "zero"}])
@pytest.mark.parametrize("measure", ["std", "scale", "var", "es"])
def test_the_norm_that_a_constant_normal_model_offers_is_exact(measure, options):
    forecast = on_day(507, PortfolioModel(volatility="constant", innovations="normal", **options))
    form, portfolios = forecast.risk_form(measure, 0.95), forecast.evaluate(CANDIDATES)
    assert isinstance(form, NormRisk) and not forecast.refits_candidates
    own = {"var": -portfolios.quantile(0.05), "es": -portfolios.tail_mean(0.05)}
    expected = own.get(measure, portfolios.risk(measure, 0.95))
    np.testing.assert_allclose(
        np.linalg.norm(CANDIDATES @ form.matrix.T, axis=1) - CANDIDATES @ form.shift, expected
    )
    np.testing.assert_allclose(CANDIDATES @ forecast.expected_returns(), portfolios.mean, atol=1e-16)
    np.testing.assert_allclose(np.diag(CANDIDATES @ forecast.covariance() @ CANDIDATES.T), portfolios.std**2)


@pytest.mark.parametrize("options", [{}, {"decay": 0.99, "window": 300}, {"mean": "zero"}])
def test_the_scenarios_that_a_constant_historical_model_offers_are_exact(options):
    forecast = on_day(507, PortfolioModel(volatility="constant", innovations="historical", **options))
    form = forecast.risk_form("es", 0.95)
    assert isinstance(form, ScenarioRisk)
    for weights in CANDIDATES:
        losses = -form.returns @ weights
        # Rockafellar and Uryasev (2000), theorem 1.
        es = min(level + form.probabilities @ np.maximum(losses - level, 0) / 0.05 for level in losses)
        assert forecast.of(weights).es(0.95) == pytest.approx(es, rel=1e-10)


@pytest.mark.parametrize(
    "options",
    [{"volatility": "garch"}, {"innovations": "t"}, {"innovations": "gpd"}, {"mean": "ar1"}],
)
def test_no_formula_is_offered_where_it_would_not_be_exact(options):
    model = PortfolioModel(**{"volatility": "constant", "innovations": "normal"} | options)
    assert on_day(500, model).risk_form("es", 0.99) is None


def test_a_late_asset_is_left_out_and_then_shortens_the_window_with_a_note():
    prices, (context, notes, _) = PRICES.copy(), listening()
    prices[:275, 2] = np.nan
    model, pair = PortfolioModel(volatility="constant", innovations="normal"), np.array([[0.5, 0.5, 0.0]])
    for day, forecast in forecasts(model, prices[:526], 500, context):
        assert forecast.usable.tolist() == [True, True, day >= 525]
        if day == 520:
            assert forecast.track(pair).std[0] == pytest.approx((RETURNS[:520] @ pair[0]).std())
            with pytest.raises(FitError, match="too little history of C"):
                forecast.of(WEIGHTS)
    assert forecast.track(pair).std[0] == pytest.approx((RETURNS[275:525] @ pair[0]).std())
    assert notes == ["The model is fitted to the 250 days that all its assets share."]


def test_a_holding_is_not_cut_short_by_an_asset_that_it_does_not_hold():
    prices = PRICES.copy()
    prices[:200, 2] = np.nan
    held = on_day(500, PortfolioModel(volatility="constant", innovations="normal"), prices).of([0.5, 0.5, 0])
    assert held.std == pytest.approx(RETURNS[:500, :2].mean(axis=1).std())


def test_a_run_survives_a_listing_a_gap_and_a_delisting():
    prices = FRAME.copy()
    prices.iloc[:270, 2] = prices.iloc[510:513, 0] = prices.iloc[535:, 1] = np.nan
    rules = {
        "grid": VarConstrained(grid=0.25),
        "search": VarConstrained(),
        "held": Fixed(model=PortfolioModel()),
    }
    result = backtest(prices, rules)
    # The refit on the gap's first day may put a holding that cannot be sold above the limit.
    failures = result.events.query("kind in ('failure', 'crash')")
    assert failures["date"].isin(prices.index[510:513]).all()
    assert failures["message"].str.contains("without a price today").all()
    assert result.risk["var"].between(0.005, 0.1).all()
    assert (result.risk.groupby("strategy", observed=True)["date"].max() == prices.index[-1]).sum() == 3


def test_a_fallback_is_recorded_once_a_refit_and_a_note_once_a_spell():
    (context, notes, failures), prices = listening(), PRICES.copy()
    prices[300:330], without_tail = prices[300], 0
    for day, forecast in forecasts(PortfolioModel(innovations="hill", decay=0.9), prices, 500, context):
        without_tail += forecast.of(WEIGHTS * (1 + day / 1e4)).fits[0].params["tail_share"] == 0
    assert 10 * len(failures) == without_tail >= 30 and "historical tail was used" in failures[0]
    assert len(notes) == 1 and "only repeat the last" in notes[0]


def test_the_chosen_decay_is_recorded_and_uses_no_later_day():
    model = PortfolioModel(volatility="constant", decay="auto")
    calm = 100 * np.cumprod(1 + RETURNS * np.where(np.arange(559) < 220, 4, 1)[:, np.newaxis], axis=0)
    shaken = calm * np.where(np.arange(559) > 520, 3, 1)[:, np.newaxis]
    one, other = (
        [forecast.of(WEIGHTS).fits[0].params["decay"] for _, forecast in forecasts(model, prices, 500)]
        for prices in (calm, shaken)
    )
    assert one[:21] == other[:21] and one[0] == 0.99
