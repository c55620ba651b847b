import pandas as pd
import pytest
from pytest import approx

from backtester import InputError, backtest
from strategies import Fixed, MinRisk
from tests.examples import frame, simulated


def test_it_rebalances_on_every_nth_bar():
    ledger = backtest(simulated(7, 2), Fixed(rebalance_every=3)).ledger
    assert (ledger.turnover > 0).tolist() == [True, False, False, True, False, False, True]


def test_buy_and_hold_follows_the_prices():
    result = backtest(frame(A=[100, 50, 200], B=[10, 20, 10]), Fixed(weights={"A": 0.6}, rebalance_every=0))
    assert result.ledger.wealth.tolist() == approx([1000, 700, 1600])


@pytest.mark.parametrize(
    ("weights", "cause"),
    [([60, 40], "as fractions"), ([1], "1 values for 2 assets"), ({"a": 1}, "Did you mean 'A'")],
)
def test_weights_that_do_not_fit_the_assets_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        backtest(simulated(5, 2), Fixed(weights=weights))


def test_a_series_of_weights_or_costs_is_matched_by_name():
    prices, backwards = frame(A=[100, 110], B=[100, 120]), pd.Series({"B": 1.0, "A": 0.0})
    result = backtest(prices, Fixed(weights=backwards), cost_bps=100 * backwards)
    assert result.wealth.iloc[-1, 0] == approx(1200 / 1.01)
    assert backtest(prices, Fixed(weights=pd.Series([1.0, 0.0]))).wealth.iloc[-1, 0] == approx(1100)
    with pytest.raises(InputError, match="'X', which is not an asset"):
        backtest(prices, Fixed(weights=pd.Series({"X": 1.0, "Y": 0.0})))
    with pytest.raises(InputError, match="bounds"):
        MinRisk(bounds=pd.Series({"B": 0.0, "A": 1.0}))


@pytest.mark.parametrize("rule", [Fixed, MinRisk])
def test_a_model_must_be_an_object(rule):
    with pytest.raises(InputError, match="it should be an instance of RiskModel"):
        rule(model={"window": 100})
