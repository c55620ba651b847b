"""An account as docs/conventions.md describes it: slow, an asset at a time, and with no code of the engine's.

Money by asset is a dict. An asset that is missing from a dict of prices cannot be traded at that moment.
"""

from collections import Counter
from dataclasses import dataclass, field

DUST = 1e-13
"""Of wealth. Less than this is rounding, and no reason to wait."""


@dataclass
class Order:
    weights: dict
    borrow: float
    stays: frozenset = frozenset()
    """The shut holdings that a rule left alone after reading `view.tradable`."""
    impact: dict = field(default_factory=dict)
    """As of the day of the decision."""


@dataclass
class Wait:
    """What is left of an order."""

    order: Order
    shut: set
    """The assets whose next price is awaited."""
    unfunded: set
    """Purchases that a waiting sale must pay for."""
    targets: dict
    held: dict
    """What was held when the targets were set."""
    cash: float
    """What the order leaves in cash."""


@dataclass
class Day:
    """What one bar adds to the tables."""

    wealth: float = 0.0
    cash: float = 0.0
    interest: float = 0.0
    cost: float = 0.0
    turnover: float = 0.0
    order: Order | None = None
    units: dict = field(default_factory=dict)
    holdings: dict = field(default_factory=dict)
    trades: Counter = field(default_factory=Counter)
    """Money by asset."""
    forced: Counter = field(default_factory=Counter)
    """Those of the trades that nobody ordered, by asset and reason."""


class PlainAccount:
    def __init__(self, market, terms, rule):
        self.market = market
        self.terms = terms
        self.rule = rule
        self.assets = market.assets
        self.cash = terms.get("wealth", 1000.0)
        self.units = dict.fromkeys(self.assets, 0.0)
        self.prices = dict.fromkeys(self.assets, 0.0)
        """The last that were seen."""
        self.pending = None
        self.wait = None
        self.ruined = False
        self.today = Day()

    def value(self, asset):
        return self.units[asset] * self.prices[asset]

    @property
    def holdings(self):
        return {asset: self.value(asset) for asset in self.assets}

    @property
    def wealth(self):
        return self.cash + sum(self.holdings.values())

    # A day

    def step(self, bar, first, recorded_interest):
        """`recorded_interest` only chooses among the lengths that the manual allows an irregular bar."""
        today = self.today = Day()
        if not self.ruined:
            self._live_through(bar, first, recorded_interest)
        today.cash = self.cash
        today.units = dict(self.units)
        today.holdings = self.holdings
        return today

    def _live_through(self, bar, first, recorded_interest):
        market, today = self.market, self.today
        execution = self.terms.get("execution", "close")
        own_bar = self.rule.has_bar(bar)
        if execution == "next_open" and own_bar and (self.pending or self.wait):
            self.prices |= market.opens(bar)
            self._fill_what_is_due(market.opens(bar), bar)
        if not first:
            self._pay_interest(bar, recorded_interest)
        self.prices |= market.closes(bar)
        self._close_what_is_gone(bar)
        # After a total loss, this ledger's cash is the rounding error of its earlier trades.
        if self.wealth <= DUST * self.terms.get("wealth", 1000.0):
            self._close_for_good()
            return
        today.wealth = self.wealth
        if not own_bar:
            return
        order = self.rule.decide(bar, self)
        if execution == "next_close":
            self._fill_what_is_due(market.tradable(bar), bar)
        if order and self.rule.worth_a_trade(order, bar, self):
            order.impact = market.impact(bar)
            today.order = self.pending = order
        if execution == "close":
            self._fill_what_is_due(market.tradable(bar), bar)

    def _pay_interest(self, bar, recorded):
        rate = self.market.risk_free(bar - 1) + (self.terms.get("borrow_spread", 0) if self.cash < 0 else 0)
        shorts = sum(-value for value in self.holdings.values() if value < 0)
        fee = self.terms.get("short_fee", 0)
        allowed = [
            self.cash * ((1 + rate) ** years - 1) - shorts * ((1 + fee) ** years - 1)
            for years in self.market.lengths(bar, self.rule.assets)
        ]
        self.today.interest = min(allowed, key=lambda interest: abs(interest - recorded))
        self.cash += self.today.interest

    def _close_what_is_gone(self, bar):
        money = 0.0
        for asset in set(self.assets) - self.market.listed(bar):
            proceeds = self._force_sale(asset, 1 + self.terms.get("delisting_return", 0), "delisting")
            money += abs(proceeds)
            if self.wait and asset not in self.wait.shut:
                self.wait.cash += proceeds  # no part of the order, so not for its purchases
        if self.wealth > 0:
            self.today.turnover += money / self.wealth

    def _close_for_good(self):
        for asset in self.assets:
            self._force_sale(asset, 1.0, "ruin")
        self.cash = 0.0
        self.ruined = True

    def _force_sale(self, asset, share_of_value, reason):
        proceeds = self.value(asset) * share_of_value
        self.units[asset] = 0.0
        self.cash += proceeds
        self.today.trades[asset] -= proceeds
        self.today.forced[asset, reason] -= proceeds
        return proceeds

    # Orders

    def _fill_what_is_due(self, priced, bar):
        order, self.pending = self.pending, None
        if self.wealth <= 0:
            return
        if order:
            self._fill(order, set(priced))
        elif self.wait:
            self._resume(set(priced), self.market.listed(bar))

    def targets(self, order):
        """The holdings that an order asks for, before costs."""
        free = self.wealth - sum(map(self.value, order.stays))
        shares = {asset: weight * (1 + order.borrow) for asset, weight in order.weights.items()}
        return {a: self.value(a) if a in order.stays or free <= 0 else shares[a] * free for a in self.assets}

    def within_reach(self, targets, priced):
        """The targets of the priced assets, less what the sales of the others have yet to pay for."""
        wanted = {asset: targets[asset] for asset in priced}
        owed = self._sales_to_come(targets, set(self.assets) - priced)
        total = sum(wanted.values())
        share = max(1 - owed / total, 0) if total > 0 else 1
        return {asset: money * share for asset, money in wanted.items()}

    def _sales_to_come(self, targets, shut):
        """What the waiting sales bring beyond the waiting purchases. Nothing waits for a new short."""
        money = sum(self.value(asset) - max(targets[asset], min(self.value(asset), 0)) for asset in shut)
        return money if money > DUST * self.wealth else 0.0

    def _fill(self, order, priced):
        self.wait = None
        if sum(map(self.value, order.stays)) >= self.wealth:
            return
        priced -= order.stays
        others = set(self.assets) - priced
        shut = {asset for asset in others - order.stays if order.weights[asset] or self.units[asset]}
        asked, wealth = self.targets(order), self.wealth
        wanted = self.within_reach(asked, priced)
        # Costs come out of the wealth that is not tied up, or out of the holdings wanted if those are more.
        payer = wealth - sum(map(self.value, others))
        if shut and any(map(self.value, others)):
            payer = max(payer, sum(map(abs, wanted.values())))
        self._trade(wanted, payer, order)
        if shut:
            targets = {asset: money * self.wealth / wealth for asset, money in asked.items()}
            targets |= {asset: self.value(asset) for asset in order.stays}
            bought = {asset for asset in priced if targets[asset]}
            unfunded = bought if self._sales_to_come(targets, shut) else set()
            self.wait = Wait(
                order, shut, unfunded, targets, self.holdings, self.wealth - sum(targets.values())
            )

    def _resume(self, priced, listed):
        """A waiting purchase keeps its sum of money, and a waiting sale its share of the units."""
        wait = self.wait
        ended = {
            asset for asset in wait.shut if asset in priced or (asset not in listed and wait.held[asset])
        }
        if not ended:
            return
        trading = (ended | wait.unfunded) & priced
        wait.shut = (wait.shut - ended) | ((wait.unfunded - priced) & listed)
        targets = {}
        for asset in trading | wait.shut:
            kept = min(max(wait.targets[asset] / wait.held[asset], 0), 1) if wait.held[asset] else 0
            targets[asset] = wait.targets[asset] + kept * (self.value(asset) - wait.held[asset])

        # Purchases are cut back rather than leave less cash than the order asked for.
        to_come = self._sales_to_come(targets, wait.shut)
        cash_left = self.cash - to_come - sum(money - self.value(asset) for asset, money in targets.items())
        purchases = {asset: max(targets[asset] - max(self.value(asset), 0), 0) for asset in trading}
        total = sum(purchases.values())
        cut = min(max(wait.cash - cash_left, 0) / total, 1) if total else 0
        wanted = {asset: targets[asset] - cut * purchases[asset] for asset in trading}

        wait.unfunded = {asset for asset in trading if cut * purchases[asset] > 0 and to_come}
        wait.targets |= {asset: targets[asset] for asset in trading}
        wait.held |= wanted
        self._trade(wanted, sum(map(abs, wanted.values())), wait.order)
        if not wait.shut:
            self.wait = None

    def _trade(self, wanted, payer, order):
        """Trade to the wanted holdings, all shrunk by the share of the money `payer` that the costs take."""

        def cost(share):
            trades = {asset: abs(money * share - self.value(asset)) for asset, money in wanted.items()}
            return sum(self._spread(asset) * x + order.impact[asset] * x**1.5 for asset, x in trades.items())

        low, high = 0.0, 1.0
        if cost(high) == 0:
            low = high
        elif cost(0.0) >= payer:
            # Selling everything costs more than there is, yet a smaller trade may pay for itself.
            low = max(
                (n / 1000 for n in range(1000) if n / 1000 * payer + cost(n / 1000) < payer), default=0.0
            )
        while high - low > 2e-16:
            middle = (low + high) / 2
            low, high = (middle, high) if middle * payer + cost(middle) < payer else (low, middle)
        wealth, paid = self.wealth, cost(low)
        self.cash -= paid
        self.today.cost += paid
        for asset, money in wanted.items():
            trade = money * low - self.value(asset)
            self.units[asset] = money * low / self.prices[asset]
            self.cash -= trade
            self.today.trades[asset] += trade
            self.today.turnover += abs(trade) / wealth

    def _spread(self, asset):
        points = self.terms.get("cost_bps", 0)
        return (points[asset] if isinstance(points, dict) else points) / 10_000
