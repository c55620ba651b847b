"""What a strategy sees, and what happens when it misbehaves."""

import gc

import numpy as np
import pytest

from backtester import Decision, Strategy, StrategyError, backtest
from strategies import Fixed
from tests.examples import Scripted, frame, simulated


class Watching(Strategy):
    def __init__(self, look):
        self.look, self.seen = look, []

    def decide(self, view):
        self.seen.append(self.look(view))
        return Decision(np.full(len(view.assets), 0.5))


def watch(prices, look, **keys):
    strategy = Watching(look)
    backtest(prices, strategy, strict=True, **keys)
    return strategy.seen


def test_returns_are_missing_before_a_listing_and_zero_in_a_gap():
    returns = watch(frame(A=[100] * 5, B=[None, 50, None, 55, 44]), lambda view: view.returns[:, 1].copy())
    np.testing.assert_allclose(returns[-1], [np.nan, 0.0, 0.1, -0.2])
    assert [len(rows) for rows in returns] == [0, 1, 2, 3, 4]


def test_the_first_decision_is_on_bar_number_warmup():
    prices = simulated(10, 2)
    seen = watch(prices, lambda view: (view.date, len(view.returns)), warmup=7)
    assert seen == [(prices.index[day].date(), day) for day in (7, 8, 9)]


def test_the_view_shows_the_account_before_the_days_trades():
    seen = watch(
        frame(A=[100, 150], B=[100, 100]),
        lambda v: (v.wealth, v.exposure.tolist(), v.risk_free),
        risk_free=0.03,
    )
    assert seen == [(1000, [0, 0], 0.03), (1250, [0.6, 0.4], 0.03)]


@pytest.mark.parametrize("name", ["prices", "returns", "tradable", "exposure"])
def test_the_views_arrays_are_read_only(name):
    with pytest.raises(StrategyError, match="read-only"):
        watch(simulated(5, 2), lambda view: getattr(view, name).fill(0), warmup=2)


def test_nothing_that_the_view_leads_to_holds_a_later_price():
    prices = frame(A=[100, 101, 102, 777.125], B=[100, 99, 98, 97])

    def finds_the_last_price(view):
        found, waiting = {}, [view]
        while waiting:
            item = waiting.pop()
            if id(item) in found or isinstance(item, type | type(gc) | type(watch)):
                continue
            found[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
        return any((item == 777.125).any() for item in found.values() if isinstance(item, np.ndarray))

    assert watch(prices, finds_the_last_price) == [False, False, False, True]


def test_random_numbers_follow_the_seed():
    draws = [watch(simulated(3, 2), lambda view: view.rng.random(), seed=seed) for seed in (5, 5, 6)]
    assert draws[0] == draws[1] == np.random.default_rng(5).random(3).tolist() != draws[2]


class Raising(Strategy):
    def decide(self, view):
        return Decision([1 / (2 - len(view.returns)), 0])


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [
        (Raising(), "ZeroDivisionError"),
        (Scripted(None, None, [0.5, np.nan]), "the weight of 'B' is nan"),
        (Scripted(None, None, [np.inf, 0]), "the weight of 'A' is inf"),
        (Scripted(None, None, [1, 0, 0]), "3 weights for 2 assets"),
        (Scripted(None, None, {"Z": 1}), "'Z', which is not an asset"),
        (Scripted(None, None, Decision([1, 0], borrow=np.nan)), "borrow is nan"),
    ],
)
def test_a_crash_is_named_with_its_date_and_the_others_finish(strategy, cause):
    with pytest.warns(UserWarning, match=f"strategy 'bad' crashed on 2024-01-04: .*{cause}"):
        result = backtest(frame(A=[100] * 4, B=[100, 100, 100, 120]), {"bad": strategy, "good": Fixed()})
    assert result.wealth["good"].tolist() == [1000, 1000, 1000, 1100]
    assert result.summary["status"].tolist() == ["crashed", "finished"]
    assert np.isnan(result.summary["final_wealth"]["bad"])


def test_a_fallback_is_counted_and_stops_a_strict_run():
    giving_up = Watching(lambda view: view.fail("no signal"))
    assert backtest(simulated(3, 2), giving_up).summary["failures"].item() == 3
    with pytest.raises(StrategyError, match="failed on 2015-01-05: no signal"):
        backtest(simulated(3, 2), giving_up, strict=True)
