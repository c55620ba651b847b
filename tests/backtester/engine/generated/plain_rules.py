"""What each rule decides, and when, as docs/rules.md describes it."""

import math
from functools import cache

import pandas as pd

from tests.backtester.engine.generated.cases import OPTIMISERS, OWN_RULE
from tests.backtester.engine.generated.own_rules import whim
from tests.backtester.engine.generated.plain_account import Order

PERIODS = {"week": "W-SUN", "month": "M", "quarter": "Q", "year": "Y"}


def plain_rule(keys, market, recorded):
    """`recorded` has the run's weights and borrowing by date, for the choices that come from a model."""
    if keys["type"] in OPTIMISERS or "sizing" in keys:
        return Recorded(keys, market, recorded)
    return {"fixed": Fixed, "schedule": Schedule, OWN_RULE: Own}[keys["type"]](keys, market)


def can_hold(keys, assets):
    """None for a rule that does not say."""
    if keys["type"] == "fixed":
        return {asset for asset in assets if "weights" not in keys or keys["weights"][asset]}
    if keys["type"] in OPTIMISERS:
        bounds = keys.get("bounds")
        return {asset for asset in assets if not isinstance(bounds, dict) or bounds.get(asset) != [0, 0]}
    return None


@cache
def period_end(period, calendar):
    """The last session of a period."""
    day = period.end_time.normalize()
    if calendar:
        return _exchange(calendar).date_to_session(day, "previous")
    return day - pd.Timedelta(days=max(day.weekday() - 4, 0))


@cache
def _exchange(name):
    import exchange_calendars

    return exchange_calendars.get_calendar(name, start="2012-01-01", end="2022-12-31")


class Rule:
    """Dates and bands. A subclass says what it would `choose`."""

    def __init__(self, keys, market):
        self.keys = keys
        self.market = market
        self._can_hold = can_hold(keys, market.assets)
        self.assets = set(self._can_hold or ())
        """Those whose days take time: what it can hold, or else what it has asked for so far."""
        self._dates = []
        self._invested = False

    def has_bar(self, bar):
        return self._can_hold is None or bool(self._can_hold & set(self.market.tradable(bar)))

    def decide(self, bar, account):
        self._dates.append(self.market.dates[bar])
        return self.choose(bar, account) if self._is_due() else None

    def _is_due(self):
        if "rebalance" not in self.keys:
            every = self.keys.get("rebalance_every", 1)
            return (len(self._dates) - 1) % every == 0 if every else not self._invested
        if len(self._dates) == 1:
            return True
        name, edge = self.keys["rebalance"].split("_")
        before, today = self._dates[-2:]
        periods = pd.period_range(before, today, freq=PERIODS[name])
        if edge == "start":
            return len(periods) > 1
        return any(
            before < period_end(each, self.keys.get("rebalance_calendar")) <= today for each in periods
        )

    def worth_a_trade(self, order, bar, account):
        if "band" in self.keys and self._invested and self._is_near(order, bar, account):
            return False
        self._invested = True
        self.assets |= {asset for asset, weight in order.weights.items() if weight}
        return True

    def _is_near(self, order, bar, account):
        """It counts the trades that are under way as made, and an asset that is not listed as cash."""

        def after(order):
            listed = self.market.listed(bar) - order.stays
            return account.holdings | account.within_reach(account.targets(order), listed)

        under_way = account.pending or (account.wait and account.wait.order)
        held = after(under_way) if under_way else account.holdings
        furthest = max(abs(money - held[asset]) for asset, money in after(order).items())
        return any(held.values()) and furthest <= self.keys["band"] * account.wealth

    def around_shut(self, order, bar, account):
        """The exception for a rule that reads `view.tradable`, and gives no weight to its shut holdings."""
        shut = {asset for asset, units in account.units.items() if units} - set(self.market.tradable(bar))
        if self.keys.get("tradable") in ("reads", "obeys") and not any(order.weights[each] for each in shut):
            order.stays = frozenset(shut)
        return order


class Fixed(Rule):
    def choose(self, bar, account):
        assets, listed = self.market.assets, self.market.listed(bar)
        weights = self.keys.get("weights", dict.fromkeys(assets, 1 / len(assets)))
        named_and_held = "weights" in self.keys and self.keys.get("rebalance_every") == 0
        if min(weights.values()) >= 0 and not named_and_held:
            stretch = sum(weights.values()) / sum(weights[asset] for asset in listed)
            weights = {asset: weight * stretch * (asset in listed) for asset, weight in weights.items()}
        return Order(weights, self.keys.get("borrow", 0.0))


class Schedule(Rule):
    traded = None
    """The date of the last row that was."""

    def choose(self, bar, account):
        rows = self.keys["weights"].loc[: self.market.dates[bar]]
        repeats = "rebalance" in self.keys or "band" in self.keys or self.keys.get("rebalance_every", 1) > 1
        if rows.empty or (rows.index[-1] == self.traded and not repeats):
            return None
        self.traded = rows.index[-1]
        return Order(rows.iloc[-1].to_dict(), self.keys.get("borrow", 0.0))


class Own(Rule):
    def choose(self, bar, account):
        keys, market = self.keys, self.market
        choice = whim(keys["seed"], market.dates[bar], market.assets, keys["drift"], keys["most_borrowed"])
        if choice is None:
            return None
        weights, borrow = choice
        if keys["tradable"] == "obeys":
            weights = {asset: weight * (asset in market.tradable(bar)) for asset, weight in weights.items()}
        return self.around_shut(Order(weights, borrow), bar, account)


class Recorded(Rule):
    """The run's own decisions, which its dates, band and sizing have already had their say in."""

    def __init__(self, keys, market, recorded):
        super().__init__({key: keys[key] for key in keys.keys() - {"band"}}, market)
        self._recorded = recorded

    def decide(self, bar, account):
        weights, borrow = self._recorded[self.market.dates[bar]]
        if any(map(math.isnan, weights.values())):
            return None
        return self.around_shut(Order(weights, borrow), bar, account)
