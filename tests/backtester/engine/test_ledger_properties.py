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
    """The rules of docs/conventions.md, one asset at a time."""

    def __init__(self, terms):
        self.terms, self.cash, self.loan = terms, 1000.0, 0.0
        self.shares, self.last = dict.fromkeys(NAMES, 0.0), dict.fromkeys(NAMES, 0.0)
        self.missed = dict.fromkeys(NAMES, math.inf)
        self.waiting, self.unfunded, self.cash_asked = set(), set(), 0.0

    def value(self, name):
        return self.shares[name] * self.last[name]

    def wealth(self):
        return self.cash + sum(map(self.value, NAMES))

    def see(self, prices):
        priced = [name for name in NAMES if not math.isnan(prices[name])]
        self.last |= {name: prices[name] for name in priced}
        return priced

    def move(self, wanted, base):
        """Trade to the wanted values, shrunk by the share of `base` that the costs take."""

        def cost(share):
            rates = self.terms["cost_bps"]
            return sum(rates[name] / 1e4 * abs(wanted[name] * share - self.value(name)) for name in wanted)

        low, high = 0.0, 1.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if middle * base + cost(middle) < base else (low, middle)
        self.cash -= cost(low)
        for name in wanted:
            self.cash -= wanted[name] * low - self.value(name)
            self.shares[name] = wanted[name] * low / self.last[name]

    def trade(self, decision, priced):
        if (wealth := self.wealth()) <= 0:
            return
        if decision is None:
            return self.resume(priced)
        exposure = dict(zip(NAMES, decision.weights * (1 + decision.borrow), strict=True))
        self.waiting = {name for name in NAMES if name not in priced}
        wanted = {name: exposure[name] * wealth for name in priced}
        frozen, base = sum(map(self.value, self.waiting)), wealth
        if any(map(self.value, self.waiting)):
            excess = self.sales_to_come({name: exposure[name] * wealth for name in NAMES})
            if excess > 0 and (total := sum(wanted.values())) > 0:
                wanted = {name: value * max(1 - excess / total, 0) for name, value in wanted.items()}
            base = max(wealth - frozen, sum(map(abs, wanted.values())))
        self.move(wanted, base)
        self.loan = decision.borrow * self.wealth()
        self.target = {name: exposure[name] * self.wealth() for name in NAMES}
        self.then = {name: self.value(name) for name in NAMES}
        self.cash_asked = self.wealth() - sum(self.target.values())
        selling = self.sales_to_come(self.target) > 0
        self.unfunded = set(priced) if selling else set()

    def sales_to_come(self, target):
        values = {name: self.value(name) for name in self.waiting}
        return max(sum(value - max(target[name], min(value, 0)) for name, value in values.items()), 0)

    def resume(self, priced):
        gone = {name for name in NAMES if self.missed[name] > self.terms["stale_limit"]} - set(priced)
        ended = {name for name in self.waiting if name in priced or (name in gone and self.then[name])}
        if not ended:
            return
        trading = (ended | self.unfunded) & set(priced)
        self.waiting = (self.waiting - ended) | (self.unfunded - set(priced) - gone)
        target = {}
        for name in trading | self.waiting:
            kept = min(max(self.target[name] / self.then[name], 0), 1) if self.then[name] else 0
            target[name] = self.target[name] + kept * (self.value(name) - self.then[name])
        to_come = self.sales_to_come(target)
        left = self.cash - sum(target[name] - self.value(name) for name in target) - to_come
        buys = {name: max(target[name] - max(self.value(name), 0), 0) for name in trading}
        cut = min(max(self.cash_asked - left, 0) / (sum(buys.values()) or math.inf), 1)
        wanted = {name: target[name] - cut * buys[name] for name in trading}
        self.unfunded = {name for name in trading if cut * buys[name] > 0 and to_come > 0}
        self.target |= {name: target[name] for name in trading}
        self.then |= wanted
        self.move(wanted, sum(map(abs, wanted.values())))

    def pay_interest(self):
        def growth(borrowed):
            return (1 + self.terms["risk_free"] + self.terms["borrow_spread"] * borrowed) ** (1 / 12)

        self.cash *= growth(self.cash < 0)
        self.loan *= growth(self.loan > 0)
        shorted = sum(-self.value(name) for name in NAMES if self.shares[name] < 0)
        self.cash -= shorted * ((1 + self.terms["short_fee"]) ** (1 / 12) - 1)

    def close_stale(self):
        for name in NAMES:
            if self.missed[name] > self.terms["stale_limit"]:
                self.cash += (proceeds := self.value(name) * (1 + self.terms["delisting_return"]))
                self.cash_asked += proceeds * (name not in self.waiting)
                self.shares[name] = 0.0


def slow_books(closes, opens, decisions, terms):
    """Each day's wealth before its closing trades, and its cash and borrowing after them."""
    account, books, execution = SlowAccount(terms), [], terms["execution"]
    for day, decision in enumerate(decisions):
        yesterday = decisions[day - 1] if day else None
        for name, price in closes.iloc[day].items():
            account.missed[name] = account.missed[name] + 1 if math.isnan(price) else 0
        if execution == "next_open" and (yesterday or account.waiting):
            account.trade(yesterday, account.see(opens.iloc[day]))
        if day:
            account.pay_interest()
        priced = account.see(closes.iloc[day])
        account.close_stale()
        if (wealth := account.wealth()) <= 0:
            return books + [(0.0, 0.0, 0.0)] * (len(decisions) - day)
        if execution != "next_open":
            account.trade(decision if execution == "close" else yesterday, priced)
        books.append((wealth, account.cash, decision.borrow if decision else account.loan / account.wealth()))
    return books


def draw(seed, days=25):
    rng = np.random.default_rng(seed)
    closes = 100 * np.exp(np.cumsum(rng.normal(0, 0.06, (days, 3)), axis=0))
    closes[:, 1:][rng.random((days, 2)) < rng.choice([0, 0.15, 0.5])] = np.nan
    closes[: rng.integers(0, 5), 2] = np.nan
    opens = closes * np.exp(rng.normal(0, 0.02, closes.shape))
    drifting = rng.choice([0.25, 0.8])
    decisions = [
        None
        if rng.random() < drifting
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
    np.testing.assert_allclose(ledger[["wealth", "cash", "borrow"]], expected, rtol=1e-9, atol=1e-7)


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
