"""One strategy's day: interest, marking, judging, deciding, trading and forecasting, in that order."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from backtester.engine.by_asset import by_asset
from backtester.engine.events import EventLog
from backtester.engine.horizons import HorizonBook
from backtester.engine.impact import Impact, Liquidity
from backtester.engine.interest import Clock, Interest
from backtester.engine.ledger import Ledger
from backtester.engine.listings import Listings
from backtester.engine.orders import Order, around_shut, read_decision, same_order
from backtester.engine.records import Records
from backtester.engine.risk import RiskBook
from backtester.engine.sizer import Sizer, interest_ahead
from backtester.engine.sizing import sizing_of
from backtester.engine.strategy import Strategy
from backtester.engine.terms import BacktestSettings
from backtester.engine.timetable import Timetable
from backtester.engine.trading import Trader
from backtester.engine.view import View
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.context import Context
from backtester.models.history import History, read_only


class Day(NamedTuple):
    """One bar as the loop takes it. A price is NaN where there is none."""

    date: datetime.date
    close: Floats
    """The assets, then the factors."""
    open: Floats | None
    rates: Mapping[str, float]
    """Annual and effective, as known at this close."""
    per_bar: frozenset[str] = frozenset()
    """The rates that are quoted for one bar, and were made annual with `periods_per_year` as it stands."""
    volume: Floats | None = None
    """The money traded in each asset."""


class Settled(NamedTuple):
    """A day that a journal already holds. It is run again only to bring the strategy's state up to date."""

    order: Order | None


class Account:
    TRADER: ClassVar[type[Trader]] = Trader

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
        own, sizing = getattr(strategy, "confidence", None), sizing_of(strategy)
        levels = {*terms.var_levels, *([own] if isinstance(own, float) and 0.5 <= own < 1 else [])}
        if sizing is not None and sizing.risk != "std":
            levels.add(sizing.confidence)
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
        self.trader = self.TRADER(self.ledger, history, self.log, terms.execution == "next_open")
        self._timetable = Timetable(strategy, history, self.view)
        self._listings = Listings(
            self.ledger, self.trader, history, self._timetable, self.records, terms.delisting_return
        )
        self.before_deciding: Callable[[], None] | None = None
        """Called once today's return is judged. A live account's owner then pays in, which is no return."""
        self._sizer = Sizer(sizing, self.view, self.ledger, self._risk, self.log) if sizing else None
        self._at_risk = (np.nan, 0.0, 0.0)
        """The value of the portfolio that was last forecast, and its net and its short holdings."""
        self._told = False
        self._clock = Clock(history, self._timetable.assets)
        self._interest = Interest(terms, self._clock)
        self.view._binding = self.log.binding
        self.view._periods_per_year = self._interest.periods_per_year
        self.view._spread = self.ledger.cost_rates
        self._impact: Impact | None = None
        self._horizons = HorizonBook.wanted(terms, strategy.model, self.records, self.view)

    def charge_impact(self, liquidity: Liquidity) -> None:
        self._impact = Impact(self.terms.impact, liquidity, self._history, self.ledger, self.log)
        self.view._impact = self._impact.today

    def step(self, day: Day, settled: Settled | None = None) -> None:
        records, ledger, trader = self.records, self.ledger, self.trader
        if records.status == "crashed":
            return
        row = records.new_row()
        traded = records.trade[row]
        traded.fill(0.0)
        close = day.close[: len(traded)]
        trader.cost = trader.turnover = 0.0
        idle = not self._history.complete and self._timetable.idle() and not (settled and settled.order)
        interest = 0.0
        if row and records.status == "finished":
            interest, idle = self._mark(row, day, close, traded, idle)
        if self._horizons is not None:
            self._horizons.judge(row, close)
        self._set_rates(day)
        if self.before_deciding is not None:
            self.before_deciding()
        wealth = self.view.wealth = ledger.wealth
        if wealth <= 0.0:
            if self._impact is not None:
                records.impact[row] = self._impact.settle(traded)
            self._write_ruin(row, interest)
            return

        if not self._history.complete:
            close = np.where(close > 0.0, close, np.nan)  # what is worthless cannot be traded
        order = None if idle else self._trade(row, close, traded, settled)
        if order is not None and self._clock.include(order.weights):
            self._set_rates(day)
        if self._impact is not None:
            records.impact[row] = self._impact.settle(traded)
        solvent = max(ledger.wealth, 1e-300)
        borrow = ledger.loan / solvent if order is None else order.borrow
        records.ledger[row] = (
            wealth,
            ledger.cash,
            interest,
            trader.cost,
            trader.turnover,
            borrow,
            self._interest.recorded(),
        )
        np.divide(ledger.holdings, solvent, out=records.exposure[row])
        has_forecast = self.strategy.model is not None or (order is not None and order.forecast is not None)
        if idle:
            self._sit_out(row)
        elif has_forecast and records.levels and records.status == "finished":
            self._forecast(row, order, write=settled is None)

    def _mark(self, row: int, day: Day, close: Floats, traded: Floats, idle: bool) -> tuple[float, bool]:
        """Carry the account from the last close to this one, and judge the forecast.

        Return the interest, and whether the bar is still idle, which it is not if a holding was closed.
        """
        ledger, trader, overnight = self.ledger, self.trader, 0.0
        if self.terms.execution == "next_open" and (trader.pending or trader.waiting) and not idle:
            opens = np.full(len(close), np.nan) if day.open is None else day.open
            opens = np.where(np.isnan(close), np.nan, opens)
            portfolio = ledger.portfolio
            overnight = ledger.mark(opens) / (portfolio or 1.0)
            due, trader.pending = trader.pending, None
            trader.fill(due, opens, traded)
        portfolio = ledger.portfolio
        rates = self._interest.earned()
        interest = ledger.accrue(*rates)
        gain = ledger.mark(close)
        if self._listings.sales or not self._history.complete:
            rate = rates[0 if ledger.cash > 0 else 1]
            if (final := self._listings.follow(close, traded, rate)) is not None:
                gain, idle = gain + final, False
        if not idle:
            since = gain / (portfolio or 1.0)
            try:
                self._risk.judge(row, overnight + since + overnight * since)
            except Exception as error:
                self.log.crash(error)
        return interest, idle

    def _sit_out(self, row: int) -> None:
        """None of the strategy's assets trades today, so yesterday's forecast is still the next bar's."""
        if row:
            self.records.forecast[row] = self.records.forecast[row - 1]
            self._write_account(row)
        if not self._history.listed[self._timetable.assets].any():
            self.log.warn_once("None of its assets is listed, so it holds cash until one is.")

    def _set_rates(self, day: Day) -> None:
        interest, view = self._interest, self.view
        if interest.update(day.rates, day.per_bar):
            view.risk_free = interest.annual
            view.lend_per_bar, view.borrow_per_bar, view.short_fee_per_bar = interest.ahead

    def _trade(self, row: int, close: Floats, traded: Floats, settled: Settled | None) -> Order | None:
        """Decide, fill what is due at this close, and return today's order."""
        trader, execution = self.trader, self.terms.execution
        order = self._decide() if self._timetable.due() and self.records.status == "finished" else None
        if execution == "next_close" and (trader.pending or trader.waiting):
            trader.fill(trader.pending, close, traded)
        if order is not None and self._timetable.band is not None:
            near = self._timetable.within_band(order, self.ledger, trader, self._sizer is not None)
            order = None if near else order
        if self._sizer is not None and self.records.status == "finished":
            try:
                order = self._sizer.size(order, trader.waiting.order if trader.waiting else None)
            except Exception as error:
                order = None
                self.log.crash(error)
        if settled is not None and not same_order(order, settled.order):
            self.disagreed = self.disagreed or self._history.date
            order = settled.order
            self.strategy._overruled()
        if order is not None:
            self._timetable.invested = True
            self.records.weight[row] = order.weights
            if self._impact is not None:
                self._impact.price_order()
        if execution != "close":
            trader.pending = order
        elif order or trader.waiting:
            trader.fill(order, close, traded)
        return order

    def _decide(self) -> Order | None:
        view, history = self.view, self._history
        view._asked_tradable, view._due = False, self.trader.pending
        try:
            if (decision := self.strategy.decide(view)) is None:
                return None
            order = read_decision(decision, history.assets)
            if not history.complete and view._asked_tradable and not self.strategy._weights_of_all:
                order = around_shut(order, ~history.tradable & (self.ledger.units != 0.0))
            return order
        except FitError as error:
            self.log.fail(f"{error} The holdings were kept.")
        except (Exception, SystemExit) as error:
            self.log.crash(error)
        return None

    def _forecast(self, row: int, order: Order | None, write: bool) -> None:
        """Forecast what will be held over the next bar."""
        execution = self.terms.execution
        weights, value, forecast = self.trader.next_bar(order, execution)
        if forecast is None and self._sizer is not None:
            forecast = self._sizer.forecast_made(weights)
        if execution == "next_close" and order is not None and order.forecast is not None:
            self._note_untested()
        try:
            if forecast is None and self.strategy.model is not None and np.count_nonzero(weights):
                forecast = self._risk.forecast_of(weights)
            if forecast is not None:
                self._risk.open(row, forecast, write)
                short = float(np.minimum(weights, 0.0).sum()) if self.view.short_fee_per_bar else 0.0
                self._at_risk = value, value * sum(weights.tolist()), value * short
                self._write_account(row)
                if self._horizons is not None:
                    self._horizons.open(row, weights, self.ledger, write)
        except FitError as error:
            self.log.fail(f"{error} No risk was forecast for the next bar.")
        except Exception as error:
            self.log.crash(error)

    def _write_account(self, row: int) -> None:
        """Write what turns today's forecast into one of the change in wealth."""
        (value, net, short), before, after = self._at_risk, self.view.wealth, self.ledger.wealth
        drag = before - after - interest_ahead(self.view, after - net, short)
        account = self.records.account
        account[row, 0], account[row, 1] = value / before, drag / before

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
        records.ledger[row] = (
            0.0,
            0.0,
            interest,
            self.trader.cost,
            self.trader.turnover,
            0.0,
            self._interest.recorded(),
        )
        records.exposure[row] = 0.0
