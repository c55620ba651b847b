"""A user's rule can do all that a built-in one can, and is told when it loses something in silence."""

import warnings

import numpy as np
import pytest

from backtester import Decision, Strategy, StrategyError, backtest
from backtester.models import PortfolioModel
from strategies import Fixed
from tests.examples import Scripted, frame, simulated

PRICES = simulated(130, 2)
EWMA = PortfolioModel(volatility="ewma", innovations="normal")


class Outer(Strategy):
    def __init__(self, inner, model=None, checks=True):
        self.inner, self.model, self.checks = inner, model, checks

    def check(self, assets):
        if self.checks:
            self.inner.check(assets)

    def decide(self, view):
        return self.inner.decide(view)


class Own(Strategy):
    def decide(self, view):
        return Decision([0.5, 0.5])


@pytest.mark.parametrize("rule", [Fixed, Own])
@pytest.mark.parametrize(
    ("keys", "lost"),
    [
        ({"rebalance": "month_end"}, "timing"),
        ({"rebalance_every": 5}, "timing"),
        ({"model": EWMA}, "model"),
        ({"model": EWMA, "sizing": {"limit": 0.01}}, "sizing and model"),
    ],
)
def test_what_an_inner_rule_loses_is_said_once(rule, keys, lost):
    with pytest.warns(UserWarning, match=f"{rule.__name__}, whose {lost} cannot apply.*blend"):
        assert len(backtest(PRICES, Outer(rule(**keys))).events) == 1


def test_an_inner_rule_that_loses_nothing_is_no_warning():
    with warnings.catch_warnings(action="error"):
        result = backtest(PRICES, {"outer": Outer(Fixed(model=EWMA), EWMA), "alone": Fixed()}, warmup=120)
    assert result.wealth["outer"].equals(result.wealth["alone"])


def test_an_inner_rule_that_was_never_checked_gets_a_remedy():
    with pytest.raises(StrategyError, match=r"check\(view.assets\), or combine the two with type = .blend"):
        backtest(PRICES, Outer(Fixed(), checks=False), strict=True)


class Counting(Strategy):
    bars = 0

    def decide(self, view):
        self.bars += 1
        return Decision([1 / self.bars, 0])


class Resetting(Counting):
    def check(self, assets):
        self.bars = 0


@pytest.mark.parametrize(("rule", "state"), [(Counting(), "bars"), (Scripted([1, 0]), "decisions")])
def test_an_object_that_keeps_state_is_warned_of_when_it_runs_again(rule, state):
    with warnings.catch_warnings(action="error"):
        backtest(PRICES, rule)
    with pytest.warns(UserWarning, match=f"state of an earlier run in self.{state}"):
        backtest(PRICES, rule)


@pytest.mark.parametrize("rule", [Own(), Resetting(), Fixed(model=EWMA), Own(model=EWMA)])
def test_one_that_keeps_none_or_resets_it_runs_again_in_silence(rule):
    with warnings.catch_warnings(action="error"):
        first = backtest(PRICES, rule, warmup=120)
        rule.remark = "a setting that the user changes is no state"
        assert backtest(PRICES, rule, warmup=120).wealth.equals(first.wealth)


@pytest.mark.parametrize("name", ["wealth", "risk_free", "lend_per_bar", "exposure", "date"])
def test_nothing_can_be_posted_on_the_view(name):
    class Writing(Strategy):
        def decide(self, view):
            setattr(view, name, 1.0)

    with pytest.raises(StrategyError, match="AttributeError"):
        backtest(PRICES, Writing(), strict=True)


def test_a_rule_may_name_its_assets_decide_early_and_record_a_limit():
    class Able(Strategy):
        rebalance_every = 0

        def assets_it_may_hold(self):
            return np.array([True, False])

        def decides_early(self, view):
            return view.prices[-1, 0] > 100

        def decide(self, view):
            view.note_binding("my limit")
            return Decision([0.5, 0])

    prices = frame(A=[None, 100, 100, 101], B=[1, 1, 1, 1])
    result = backtest(prices, Able())
    assert result.binding[["date", "limit"]].to_numpy().tolist() == [
        [prices.index[n], "my limit"] for n in (1, 3)
    ]


def test_under_next_close_a_rule_sees_both_the_holdings_and_what_is_being_filled():
    seen = []

    class Looking(Strategy):
        def decide(self, view):
            seen.append((view.exposure[0], view.committed_exposure[0]))
            return Decision([0.25 * len(seen)])

    backtest(frame(A=[100] * 3), Looking(), execution="next_close")
    assert seen == [(0, 0), (0, 0.25), (0.25, 0.5)]
