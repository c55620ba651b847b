"""The compiled ledger against a slow one that shares no code with it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backtester import Decision, backtest
from tests.backtester.engine.test_accounts import Quotes
from tests.examples import Scripted, frame

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = ("A", "B", "C")


class SlowAccount:
    def __init__(self, terms):
        self.terms, self.cash = terms, 1000.0
        self.shares, self.last = dict.fromkeys(NAMES, 0.0), dict.fromkeys(NAMES, 0.0)
        self.missed = dict.fromkeys(NAMES, 0)

    def value(self, name):
        return self.shares[name] * self.last[name]

    def wealth(self):
        return self.cash + sum(map(self.value, NAMES))

    def see(self, prices):
        priced = [name for name in NAMES if not math.isnan(prices[name])]
        self.last |= {name: prices[name] for name in priced}
        return priced

    def trade(self, decision, priced):
        free = self.cash + sum(map(self.value, priced))
        if decision is None or free <= 0 or self.wealth() <= 0:
            return
        target = {name: decision.weights[NAMES.index(name)] * (1 + decision.borrow) for name in priced}

        def cost(left):
            rates = self.terms["cost_bps"]
            return sum(rates[name] / 1e4 * abs(target[name] * left - self.value(name)) for name in priced)

        low, high = 0.0, free
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if middle + cost(middle) < free else (low, middle)
        self.cash -= cost(low)
        for name in priced:
            self.cash -= target[name] * low - self.value(name)
            self.shares[name] = target[name] * low / self.last[name]

    def pay_interest(self):
        annual = self.terms["risk_free"] + (self.terms["borrow_spread"] if self.cash < 0 else 0)
        self.cash *= (1 + annual) ** (1 / 12)
        shorted = sum(-self.value(name) for name in NAMES if self.shares[name] < 0)
        self.cash -= shorted * ((1 + self.terms["short_fee"]) ** (1 / 12) - 1)

    def close_stale(self, priced):
        for name in NAMES:
            self.missed[name] = 0 if name in priced else self.missed[name] + 1
            if self.missed[name] > self.terms["stale_limit"]:
                self.cash += self.value(name) * (1 + self.terms["delisting_return"])
                self.shares[name] = 0.0


def slow_books(closes, opens, decisions, terms):
    """Each day's wealth before its closing trades, and its cash after them."""
    account, books, execution = SlowAccount(terms), [], terms["execution"]
    for day, decision in enumerate(decisions):
        yesterday = decisions[day - 1] if day else None
        if execution == "next_open" and yesterday is not None:
            account.trade(yesterday, account.see(opens.iloc[day]))
        if day:
            account.pay_interest()
        priced = account.see(closes.iloc[day])
        account.close_stale(priced)
        if (wealth := account.wealth()) <= 0:
            return books + [(0.0, 0.0)] * (len(decisions) - day)
        account.trade({"close": decision, "next_close": yesterday}.get(execution), priced)
        books.append((wealth, account.cash))
    return books


def draw(seed, days=25):
    rng = np.random.default_rng(seed)
    closes = 100 * np.exp(np.cumsum(rng.normal(0, 0.06, (days, 3)), axis=0))
    closes[:, 1:][rng.random((days, 2)) < rng.choice([0, 0.15, 0.5])] = np.nan
    closes[: rng.integers(0, 5), 2] = np.nan
    opens = closes * np.exp(rng.normal(0, 0.02, closes.shape))
    decisions = [
        None
        if rng.random() < 0.25
        else Decision(rng.uniform(-0.6, 1, 3), rng.choice([0, rng.uniform(-1, 2)]))
        for _ in range(days)
    ]
    terms = {
        "cost_bps": dict(zip(NAMES, rng.choice([0.0, 10.0, 150.0], 3).tolist(), strict=True)),
        "risk_free": rng.uniform(-0.01, 0.1),
        "borrow_spread": rng.uniform(0, 0.05),
        "short_fee": rng.uniform(0, 0.05),
        "stale_limit": int(rng.integers(0, 3)),
        "delisting_return": rng.choice([0.0, -0.3]),
        "periods_per_year": 12,
    }
    closes, opens = (frame(**dict(zip(NAMES, prices.T, strict=True))) for prices in (closes, opens))
    return closes, opens, decisions, terms


@settings(max_examples=75)
@given(st.integers(0, 2**32), st.sampled_from(["close", "next_open", "next_close"]))
def test_the_books_equal_those_of_a_slow_ledger(seed, execution):
    closes, opens, decisions, terms = draw(seed)
    terms["execution"] = execution
    ledger = backtest(Quotes(closes, opens), Scripted(*decisions), strict=True, **terms).ledger
    expected = slow_books(closes, opens, decisions, terms)
    np.testing.assert_allclose(ledger[["wealth", "cash"]], expected, rtol=1e-9, atol=1e-7)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from(["close", "next_close"]))
def test_each_change_in_wealth_is_gains_plus_interest_less_costs(seed, execution):
    closes, _, decisions, terms = draw(seed)
    result = backtest(closes, Scripted(*decisions), **terms | {"delisting_return": 0}, execution=execution)
    ledger = result.ledger[result.ledger.wealth > 0]
    wealth, cost, interest = (ledger[column].to_numpy() for column in ("wealth", "cost", "interest"))
    exposure = result.weights.exposure.to_numpy().reshape(-1, 3)[: len(ledger)]
    moves = closes.ffill().pct_change().fillna(0).to_numpy()[1 : len(ledger)]
    gains = (exposure[:-1] * moves).sum(axis=1) * (wealth - cost)[:-1]
    np.testing.assert_allclose(np.diff(wealth), gains + interest[1:] - cost[:-1], atol=1e-7)
