"""One strategy's day: interest, marking, judging, deciding, trading and forecasting, in that order."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.events import EventLog
from backtester.engine.ledger import Ledger
from backtester.engine.orders import Order, read_decision
from backtester.engine.records import Records
from backtester.engine.risk import RiskBook
from backtester.engine.strategy import Strategy
from backtester.engine.terms import BacktestSettings
from backtester.engine.view import View
from backtester.models.base import Context
from backtester.models.history import History, read_only
from data_feeds.arrays import Bools, Floats
from data_feeds.errors import FitError


class Day(NamedTuple):
    """One bar as the loop takes it. A price is NaN where there is none."""

    date: datetime.date
    close: Floats
    """The assets, then the factors."""
    open: Floats | None
    rates: Mapping[str, float]
    """Annual and effective, as known at this close."""


class Settled(NamedTuple):
    """A day that a journal already holds. It is run again only to bring the strategy's state up to date."""

    order: Order | None


class Account:
    def __init__(
        self,
        name: str,
        strategy: Strategy,
        terms: BacktestSettings,
        history: History,
        context: Context,
        *,
        strict: bool = False,
        room: int = 256,
    ) -> None:
        self.name, self.strategy, self.terms = name, strategy, terms
        self._history = history
        own = getattr(strategy, "confidence", None)
        levels = {*terms.var_levels, *([own] if isinstance(own, float) and 0.5 <= own < 1 else [])}
        self.records = Records(len(history.assets), sorted(levels), room)
        self.ledger = Ledger(terms.wealth, by_asset("cost_bps", terms.cost_bps, history.assets) / 10_000)
        self.log = EventLog(name, self.records, history, strict)
        self.context = replace(context, note=self.log.note, fail=self.log.fail)
        self.view = View(
            history,
            strategy.model,
            self.context,
            read_only(self.ledger.holdings),
            self.log.warn,
            may_hold=strategy._may_hold,
            levels=self.records.levels,
        )
        self.disagreed: datetime.date | None = None
        """The first settled day on which the strategy now decides otherwise than it did."""
        self._risk = RiskBook(self.records, self.view)
        self._pending: Order | None = None
        self._invested = self._told = False
        self._wanted = np.zeros(len(history.assets), bool)
        """The assets that the pending order has a weight for, and that had a price when it was given."""
        self._cost = self._turnover = 0.0
        self._forced_sales: dict[int, tuple[float, float]] = {}
        self._rates = (np.nan, 0.0, 0.0, terms.per_bar(terms.short_fee))

    def step(self, day: Day, settled: Settled | None = None) -> None:
        records, ledger = self.records, self.ledger
        if records.status == "crashed":
            return
        row = records.new_row()
        traded = records.trade[row]
        traded[:] = 0.0
        close = day.close[: len(traded)]
        self._cost = self._turnover = 0.0
        interest = self._mark(row, day, close, traded) if records.status == "finished" else 0.0
        self._set_rates(day)
        wealth = self.view.wealth = ledger.wealth
        if wealth <= 0.0:
            self._write_ruin(row, interest)
            return

        order = self._decide(row, settled)
        due, self._pending = (order, None) if self.terms.execution == "close" else (self._pending, order)
        if due is not None:
            self._fill(due, close, traded)
        if self._pending is not None:
            self._wanted = self._history.tradable & (self._pending.weights != 0.0)
        solvent = max(ledger.wealth, 1e-300)
        borrow = ledger.loan / solvent if order is None else order.borrow
        records.ledger[row] = (
            wealth,
            ledger.cash,
            interest,
            self._cost,
            self._turnover,
            borrow,
            self._rates[1],
        )
        np.divide(ledger.holdings, solvent, out=records.exposure[row])
        has_forecast = self.strategy.model is not None or (order is not None and order.forecast is not None)
        if has_forecast and records.levels and records.status == "finished":
            self._forecast(row, order, write=settled is None)

    def _mark(self, row: int, day: Day, close: Floats, traded: Floats) -> float:
        """Carry the account from the last close to this one, judge the forecast, and return the interest."""
        if row == 0:
            return 0.0
        ledger, overnight = self.ledger, 0.0
        if self._pending is not None and self.terms.execution == "next_open":
            opens = np.full(len(close), np.nan) if day.open is None else day.open
            opens = np.where(np.isnan(close), np.nan, opens)
            portfolio = ledger.portfolio
            overnight = ledger.mark(opens) / (portfolio or 1.0)
            self._fill(self._pending, opens, traded)
            self._pending = None
        portfolio = ledger.portfolio
        interest = ledger.accrue(*self._rates[1:])
        gain = ledger.mark(close)
        if self._forced_sales or not self._history.complete:
            gain += self._follow_listings(close, traded)
        since = gain / (portfolio or 1.0)
        try:
            self._risk.judge(row, overnight + since + overnight * since)
        except Exception as error:
            self.log.crash(error)
        return interest

    def _follow_listings(self, close: Floats, traded: Floats) -> float:
        """Close holdings that have gone too long without a price, and return the gain on them."""
        ledger, history = self.ledger, self._history
        for asset in [asset for asset in self._forced_sales if history.tradable[asset]]:
            sold, received = self._forced_sales.pop(asset)
            gain = received - sold * close[asset]
            self.records.log(
                "relisting",
                f"{history.assets[asset]} trades again at {close[asset]:g}. Closing it as delisted "
                f"{'gained' if gain >= 0 else 'lost'} {abs(gain):,.2f} against holding on. "
                "Raise stale_limit if this was a halt.",
            )
        gone = ~history.listed & (ledger.units != 0.0)
        if not gone.any():
            return 0.0
        units = ledger.units.copy()
        proceeds, gain = ledger.close_out(gone, self.terms.delisting_return)
        traded -= proceeds
        self._turnover += np.abs(proceeds).sum() / ledger.wealth if ledger.wealth > 0 else 0.0
        for asset in np.flatnonzero(gone).tolist():
            self._forced_sales[asset] = units[asset], proceeds[asset]
            self.records.log(
                "delisting",
                f"{history.assets[asset]} has had no price for more than {history.stale_limit} bars. "
                f"The holding was closed at {proceeds[asset] / units[asset]:g}, for {proceeds[asset]:,.2f}.",
            )
        return gain

    def _set_rates(self, day: Day) -> None:
        terms, view = self.terms, self.view
        annual = day.rates[terms.risk_free] if isinstance(terms.risk_free, str) else terms.risk_free
        if annual != self._rates[0]:
            lend, borrow = terms.per_bar(annual), terms.per_bar(annual + terms.borrow_spread)
            self._rates = annual, lend, borrow, self._rates[3]
            view.risk_free, view.lend_per_bar, view.borrow_per_bar, view.short_fee_per_bar = self._rates

    def _decide(self, row: int, settled: Settled | None) -> Order | None:
        every, order = self.strategy.rebalance_every, None
        if (row % every == 0 if every else not self._invested) and self.records.status == "finished":
            try:
                decision = self.strategy.decide(self.view)
                order = None if decision is None else read_decision(decision, self._history.assets)
            except FitError as error:
                self.log.fail(f"{error} The holdings were kept.")
            except (Exception, SystemExit) as error:
                self.log.crash(error)
        if settled is not None and not _same(order, settled.order):
            self.disagreed = self.disagreed or self._history.date
            order = settled.order
        if order is not None:
            self._invested = True
            self.records.weight[row] = order.weights
        return order

    def _fill(self, order: Order, prices: Floats, traded: Floats) -> None:
        wealth = self.ledger.wealth
        if wealth <= 0.0:
            return
        fill = self.ledger.fill
        if self.terms.execution == "next_open" or not self._history.complete:
            missing = np.isnan(prices)
            self._note_unfilled(missing)
            if self.strategy._weights_of_all:
                fill = self.ledger.fill_of_all
            elif self.ledger.holdings[missing].sum() >= wealth:
                self.log.note("Assets without a price tie up all the wealth, so nothing was traded.")
        cost, volume = fill(order.weights, order.borrow, prices, traded)
        self._cost += cost
        self._turnover += volume / wealth

    def _note_unfilled(self, missing: Bools) -> None:
        history = self._history
        for asset in np.flatnonzero(missing & (history.tradable | self._wanted)):
            if history.tradable[asset]:
                self.log.note(f"{history.assets[asset]} has a close but no open, so it was not traded.")
            if self._wanted[asset] and not self.ledger.units[asset]:
                self.log.note(
                    f"{history.assets[asset]} had no price when its order was due, and was not bought."
                )
                self._invested = False  # a strategy that buys and holds decides once more

    def _forecast(self, row: int, order: Order | None, write: bool) -> None:
        """Forecast what will be held over the next bar."""
        ledger, history, execution = self.ledger, self._history, self.terms.execution
        as_ordered = (
            order is not None
            and execution != "next_close"
            and (history.complete or history.tradable[(order.weights != 0.0) | (ledger.units != 0.0)].all())
        )
        if order is not None and as_ordered and order.borrow > -1.0 and np.count_nonzero(order.weights):
            weights, forecast = order.weights, order.forecast
        elif order is not None and execution == "next_open":
            weights, forecast = self._after_open(order), None
        else:
            weights, forecast = ledger.holdings / (ledger.portfolio or 1.0), None
        if execution == "next_close" and order is not None and order.forecast is not None:
            self._note_untested()
        try:
            if forecast is None and self.strategy.model is not None and np.count_nonzero(weights):
                forecast = self._risk.forecast_of(weights)
            if forecast is not None:
                self._risk.open(row, forecast, write)
        except FitError as error:
            self.log.fail(f"{error} No risk was forecast for the next bar.")
        except Exception as error:
            self.log.crash(error)

    def _after_open(self, order: Order) -> Floats:
        """The weights that an order will leave, if the assets without a price today stay without one."""
        of_all = self.strategy._weights_of_all
        holdings = self.ledger.targets(order.weights, order.borrow, self._history.tradable, of_all)
        return holdings / ((1 + order.borrow) * self.ledger.wealth or np.abs(holdings).sum() or 1.0)

    def _note_untested(self) -> None:
        if self.strategy.model is None and not self._told:
            self._told = True
            self.log.note(
                "Under next_close a decision's forecast is of a day on which it is not yet held, so it is "
                "not tested. Give the strategy a model to test the risk of what is held."
            )

    def _write_ruin(self, row: int, interest: float) -> None:
        records, ledger = self.records, self.ledger
        if records.status == "finished":
            records.status = "ruined"
            records.log("ruin", f"Wealth fell to {ledger.wealth:z,.2f}. The account was closed at 0.")
            ledger.restore(np.zeros_like(ledger.books()))
        records.ledger[row] = 0.0, 0.0, interest, self._cost, self._turnover, 0.0, self._rates[1]
        records.exposure[row] = 0.0


def _same(one: Order | None, other: Order | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.borrow == other.borrow and one.weights.tobytes() == other.weights.tobytes()
