"""What must be true of every generated case. Each check takes a `Case` and a folder to run it in."""

import random
from dataclasses import replace

import numpy as np
import pandas as pd

from tests.backtester.engine.generated.cases import OPTIMISERS, RANGE_RULE
from tests.backtester.engine.generated.own_rules import by_range
from tests.backtester.engine.generated.plain_account import PlainAccount
from tests.backtester.engine.generated.plain_market import PlainMarket
from tests.backtester.engine.generated.plain_rules import plain_rule

ROUNDING = 1e-9
SOLVERS = 1e-4
"""How far two optima may be apart that were found from the same figures in another order."""
COSTS_AND_INTEREST = ("cost_bps", "impact", "risk_free", "borrow_spread", "short_fee", "delisting_return")


class Books:
    """One strategy's tables, by date, or by date and asset."""

    def __init__(self, result, strategy):
        self.name = strategy["name"]
        events = result.table("events", self.name)
        assert events[events.kind == "crash"].message.tolist() == [], self.name
        self.ledger = result.table("ledger", self.name).set_index("date")
        rows = result.table("weights", self.name)
        self.assets = list(dict.fromkeys(rows.asset))
        self.weight, self.exposure, self.trade = (
            pd.DataFrame(
                rows[column].to_numpy().reshape(-1, len(self.assets)), self.ledger.index, self.assets
            )
            for column in ("weight", "exposure", "trade")
        )
        self.size = np.maximum(self.ledger.wealth, self.trade.abs().sum(axis=1)).cummax().to_numpy()
        """The most money that has been at stake so far, which is what rounding errors are a share of."""

    def agree(self, what, found, expected, within=ROUNDING, money=True):
        """Name the first day on which the two differ."""
        found, expected = (np.asarray(each, float).reshape(len(each), -1) for each in (found, expected))
        assert found.shape == expected.shape, f"{self.name}: {what}"
        allowed = within * (self.size[: len(found), None] if money else 1.0)
        same = np.isclose(found, expected, rtol=within, atol=allowed, equal_nan=True).all(axis=1)
        day = same.argmin()
        where = f"{self.name}: {what} on {self.ledger.index[day]:%Y-%m-%d}"
        assert same.all(), f"{where} is {found[day]}, and should be {expected[day]}"


def plain_days(case, strategy, books):
    terms = case.terms_of(strategy)
    market = PlainMarket(case.bars, terms)
    decisions = zip(books.weight.to_dict("records"), books.ledger.borrow, strict=True)
    rule = plain_rule(strategy, market, dict(zip(books.ledger.index, decisions, strict=True)))
    account = PlainAccount(market, terms, rule)
    first = case.first_bar
    assert list(books.ledger.index) == market.dates[first:]
    return [account.step(bar, bar == first, each) for bar, each in enumerate(books.ledger.interest, first)]


def the_books_are_those_of_a_plain_ledger(case, folder):
    result = case.run(folder)
    for strategy in case.strategies:
        books = Books(result, strategy)
        days = plain_days(case, strategy, books)
        _compare_books(books, days)
        _compare_trades(books, days, result, case.bars, case.terms_of(strategy))


def _compare_books(books, days):
    def by_asset(table):
        return [table.get(asset, np.nan) for asset in books.assets]

    columns = ["wealth", "cash", "interest", "cost"]
    found = np.column_stack([books.ledger[columns], books.trade])
    expected = [
        [*(getattr(day, each) for each in columns), *(day.trades[a] for a in books.assets)] for day in days
    ]
    books.agree(f"{', '.join(columns)} and the trades in {books.assets}", found, expected)
    weights = [by_asset(day.order.weights if day.order else {}) for day in days]
    books.agree("the decision", books.weight, weights, money=False)
    wealth_after = np.array([day.cash + sum(day.holdings.values()) for day in days])
    holdings = books.exposure.mul(wealth_after, axis=0)
    books.agree("what is held", holdings, [by_asset(day.holdings) for day in days])
    books.agree("turnover", books.ledger.turnover, [day.turnover for day in days], 1e-6, money=False)


def _compare_trades(books, days, result, bars, terms):
    trades = result.table("trades", books.name)
    dates, assets = books.ledger.index, books.assets

    def total(column, rows=trades):
        table = np.zeros((len(dates), len(assets)))
        cells = dates.get_indexer(rows.date), [assets.index(asset) for asset in rows.asset]
        np.add.at(table, tuple(np.array(each, int) for each in cells), rows[column].to_numpy(float))
        return table

    books.agree("the value of the trades", total("value"), books.trade)
    books.agree("the cost of the trades", total("cost").sum(axis=1), books.ledger.cost)
    np.testing.assert_allclose(
        trades.units * trades.price, trades.value, rtol=ROUNDING, atol=1e-14 * books.size[-1]
    )
    assert (trades.units != 0).all()
    assert set(trades.reason) <= {"rule", "sizing", "delisting", "ruin"}
    for reason in ("delisting", "ruin"):
        forced = trades[trades.reason == reason]
        expected = [[day.forced[asset, reason] for asset in assets] for day in days]
        books.agree(f"what {reason} sold", total("value", forced), expected)
        assert not forced.cost.any()

    # The run's prices may be on another scale than the truth, and then so are its units.
    true_closes = bars.closes[assets].where(bars.closes[assets] > 0)
    scale = (result.prices[assets] / true_closes).median().to_numpy()
    last_prices = true_closes.ffill().fillna(0).loc[dates].to_numpy()
    units = np.array([[day.units[asset] for asset in assets] for day in days])
    books.agree(
        "the sum of the trades", total("units").cumsum(axis=0) * scale * last_prices, units * last_prices
    )
    ordered = trades[trades.reason.isin(["rule", "sizing"])]
    quotes = (bars.opens if terms.get("execution") == "next_open" else bars.closes)[assets] * scale
    expected = quotes.to_numpy()[
        quotes.index.get_indexer(ordered.date), quotes.columns.get_indexer(ordered.asset)
    ]
    np.testing.assert_allclose(ordered.price, expected, rtol=ROUNDING, equal_nan=False)


def constant_prices_keep_wealth(case, folder):
    """They move until the accounts open, so that a model has something to fit."""

    def free(terms):
        return {key: value for key, value in terms.items() if key not in COSTS_AND_INTEREST}

    market, opening = case.market, case.bars.dates[case.first_bar]
    closes, opens = market.closes.copy(), market.opens.copy()
    level = closes.where(closes > 0).mean()
    closes.loc[opening:] = closes.loc[opening:] * 0 + level
    opens.loc[opening:] = opens.loc[opening:] * 0 + level
    case = replace(
        case,
        market=replace(market, closes=closes, opens=opens),
        backtest=free(case.backtest),
        strategies=[each | {"backtest": free(each["backtest"])} for each in case.strategies],
    )
    result = case.run(folder)
    for strategy in case.strategies:
        books = Books(result, strategy)
        books.agree("wealth", books.ledger.wealth, [case.backtest.get("wealth", 1000)] * len(books.ledger))


def scaling_a_price_changes_nothing(case, folder):
    """Powers of two round nothing, so no solver's path changes. A volume is money, and stays."""
    market = case.market
    factors = [2.0**-12, 2.0**9, 1.0, 8.0][: len(market.assets)]
    scaled = replace(market, closes=market.closes * factors, opens=market.opens * factors)
    _assert_alike(case, replace(case, market=scaled), folder)


def reordering_the_columns_changes_nothing(case, folder):
    case = replace(case, data=case.data | {"assets": case.bars.assets})
    _assert_alike(case, replace(case, data=case.data | {"assets": case.bars.assets[::-1]}), folder)


def later_prices_change_nothing_earlier(case, folder):
    """After some day the prices run backwards, with their gaps, and the volumes and rates are others."""
    case = replace(case, layout="adjusted")
    market = case.market
    last = random.Random(len(market.dates)).choice(case.bars.dates[case.first_bar + 1 : -1])
    later = market.closes.index > last
    alive = ~(market.closes[~later] == 0).any()

    def changed(table, factor):
        table = table.copy()
        table.loc[later, alive] = table.loc[later, alive].replace(0, np.nan).to_numpy()[::-1] * factor
        return table

    other = replace(
        market,
        closes=changed(market.closes, 1.3),
        opens=changed(market.opens, 1.2),
        volumes=changed(market.volumes, 5),
        rate=market.rate.mask(market.rate.index > last, 0.11),
    )
    _assert_alike(case, replace(case, market=other), folder, until=last, within=0.0)


def a_rule_sees_the_true_ranges_and_signals_and_no_later_ones(case, folder):
    rule = {"name": "ranging", "type": RANGE_RULE, "backtest": case.strategies[0]["backtest"]}
    case = replace(case, strategies=[rule])
    books = Books(case.run(folder), rule)
    decided = books.weight.dropna(how="all")
    bars = case.bars
    prices = (each.where(bars.closes > 0) for each in (bars.closes, bars.opens, bars.highs, bars.lows))
    today = (each.loc[decided.index, books.assets].to_numpy() for each in prices)
    signal = case.market.rate.asof(decided.index).to_numpy()[:, np.newaxis]
    np.testing.assert_allclose(decided, by_range(*today, signal), rtol=ROUNDING)
    later_prices_change_nothing_earlier(case, folder)


def _assert_alike(case, other, folder, until=None, within=None):
    results = case.run(folder), other.run(folder / "changed")
    for strategy in case.strategies:
        one, changed = (Books(result, strategy) for result in results)
        allowed = within
        if within is None:
            allowed = SOLVERS if strategy["type"] in OPTIMISERS else ROUNDING
        columns = ["wealth", "cash", "interest", "cost"]
        one.agree(str(columns), changed.ledger.loc[:until, columns], one.ledger.loc[:until, columns], allowed)
        for table in ("weight", "exposure", "trade"):
            found, expected = (getattr(each, table).loc[:until, one.assets] for each in (changed, one))
            one.agree(table, found, expected, allowed, money=table == "trade")


INVARIANTS = (
    constant_prices_keep_wealth,
    scaling_a_price_changes_nothing,
    reordering_the_columns_changes_nothing,
    later_prices_change_nothing_earlier,
    a_rule_sees_the_true_ranges_and_signals_and_no_later_ones,
)
