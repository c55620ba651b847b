import pytest
from pytest import approx

from backtester import InputError, backtest
from strategies import Fixed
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
