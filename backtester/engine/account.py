"""The order of one strategy's day: carry the books to the close, judge, decide, trade, audit and forecast."""

import datetime
from dataclasses import replace

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.books import Books
from backtester.engine.books.flows import Adoption
from backtester.engine.books.interest import Interest
from backtester.engine.books.listings import Listings
from backtester.engine.day import Day
from backtester.engine.events import EventLog
from backtester.engine.execution.desk import Desk
from backtester.engine.execution.impact import Liquidity
from backtester.engine.fills import Reason
from backtester.engine.owner import Owner
from backtester.engine.policy.policy import Policy, Settled
from backtester.engine.policy.strategy import Strategy, levels_of
from backtester.engine.records import Records
from backtester.engine.scoring.forecast_file import Due
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.scoring.scorer import Scorer
from backtester.engine.target import Target
from backtester.engine.terms import BacktestSettings
from backtester.ground.arrays import Floats
from backtester.models.context import Context
from backtester.models.history import History


class Account:
    """It hands each stage the values of the others, and keeps no state of its own."""

    def __init__(
        self,
        name: str,
        strategy: Strategy,
        terms: BacktestSettings,
        history: History,
        context: Context,
        liquidity: Liquidity | None,
        *,
        strict: bool = False,
        room: int = 256,
    ) -> None:
        self.name = name
        self._history = history
        self._execution = terms.execution
        self.records = records = Records(len(history.assets), levels_of(strategy, terms.var_levels), room)
        self.log = log = EventLog(name, records, history, strict)
        self.context = replace(context, note=log.note, fail=log.fail, warn=log.warn)
        self._may_hold = may_hold = strategy.assets_it_may_hold()
        self._has_model = strategy.model is not None
        outlook = None
        if strategy.model is not None:
            outlook = Outlook(strategy.model, history, self.context, may_hold, records.levels)
        self._interest = Interest(terms, history, may_hold)
        self._listings = Listings(history, log, terms.delisting_return)
        self._books = Books(terms.wealth, history, records, log)
        self._desk = Desk(terms, history, log, liquidity)
        self._policy = Policy(
            strategy, history, outlook, log, context.seed, self._desk.costs, self._interest.periods_per_year
        )
        self._scorer = Scorer(terms, outlook, history, records, log)
        self.owner = Owner(self._books, self._desk, log, delayed=terms.execution != "close")

    @property
    def balance(self) -> Balance:
        return self._books.balance

    @property
    def disagreed(self) -> datetime.date | None:
        """The latest settled day on which the rule now decides otherwise than it did."""
        return self._policy.disagreed

    def judge_by(self, due: Due) -> None:
        """Take the forecasts that are judged from a file's rows."""
        self._scorer.follow(due)

    def planned(self) -> Floats | None:
        """The units that an order for a later bar will leave, if there is one."""
        return self._desk.planned(self._books.balance)

    def restore(self, balance: Balance, planned: Floats | None) -> None:
        """To the end of a recorded day."""
        self._books.restore(balance)
        self._desk.restore(balance, planned)

    def step(self, day: Day, settled: Settled | None = None) -> None:
        records, books, desk, history = self.records, self._books, self._desk, self._history
        if records.status == "crashed":
            return
        row = records.new_row()
        close = day.close if len(day.close) == len(history.assets) else day.close[: len(history.assets)]
        idle = not history.complete and self._policy.idle() and not (settled and settled.target)
        unchanged = idle
        if row and records.status == "finished":
            unchanged = self._carry_to_close(row, day, close, idle)
        books.reach_close()
        if self._has_model:
            self._scorer.judge_horizons(row, close)
        if self._interest.applies:
            self._interest.update(day.rates, day.per_bar)

        # What is worthless cannot be traded.
        prices = close if history.complete else np.where(close > 0.0, close, np.nan)
        seen, default = books.balance, None
        if day.flows and any(isinstance(flow, Adoption) for flow in day.flows):
            desk.cancel()  # what is really held has every fill that there was
        if self._execution == "next_close" and not idle:
            self._fill(prices, day)
        if day.flows:
            seen, default = self.owner.act(day.flows, seen)
        if seen.wealth <= 0.0:
            if records.status == "finished":
                desk.cancel()
                books.ruin()
            books.close_day(row, close, 0.0, self._interest.recorded())
            return

        target = None
        if not idle:
            rates = self._interest.ahead
            target = self._policy.target(seen, books.balance, rates, desk.unfinished, default, settled)
            if target is not None:
                records.weight[row] = target.weights
        if day.flows and (target := target or default) and not isinstance(day.flows[-1], Adoption):
            target = replace(target, reason=Reason.DEPOSIT)
        if target is not None:
            desk.place(target, books.balance, day.lots)
            if self._interest.include(target.weights) and self._interest.applies:
                self._interest.update(day.rates, day.per_bar)
        if self._execution == "close" and (target is not None or not idle):
            self._fill(prices, day)
        books.close_day(row, close, None if target is None else target.borrow, self._interest.recorded())

        if unchanged:
            self._sit_out(row)
        elif self._has_model or (target is not None and target.forecast is not None):
            self._forecast(row, target, day, write=settled is None)

    def _carry_to_close(self, row: int, day: Day, close: Floats, idle: bool) -> bool:
        """Fill at the open, pay interest, mark, close what is gone, and judge yesterday's forecast.

        Return whether that forecast still stands, as it does on an idle bar unless a holding was closed.
        """
        books, desk = self._books, self._desk
        if day.lots is not None and day.lots.dividends is not None:
            books.book(desk.keep_as_cash(books.balance, day.lots))
        overnight = 0.0
        if self._execution == "next_open" and desk.unfinished is not None and not idle:
            opens = np.full(len(close), np.nan) if day.open is None else day.open
            opens = np.where(np.isnan(close), np.nan, opens)
            portfolio = books.balance.portfolio
            overnight = books.mark(opens) / (portfolio or 1.0)
            self._fill(np.where(opens > 0.0, opens, np.nan), day)
        before = books.balance
        if self._interest.applies:
            books.accrue(self._interest.earned())
        gain = books.mark(close)
        if self._listings.closed or not self._history.complete:
            sales = self._listings.follow(close, books.balance)
            if sales is not None:
                desk.after_forced(sales)
                gain += books.book(sales)
                idle = False
        if not idle and self._scorer.has_begun:
            since = gain / (before.portfolio or 1.0)
            self._scorer.judge(row, overnight + since + overnight * since, books.balance)
        return idle

    def _fill(self, prices: Floats, day: Day) -> None:
        books = self._books
        if (fills := self._desk.fill(books.balance, prices, day.lots)) is not None:
            books.book(fills)
        if books.is_paying_out:
            books.limit_leaving(self._desk.unsold(books.balance))

    def _forecast(self, row: int, target: Target | None, day: Day, write: bool) -> None:
        """Forecast what will be held over the next bar."""
        if not (self.records.levels and self.log.running):
            return
        if self._execution == "next_close" and not self._has_model:
            self.log.note_once(
                "Under next_close a decision's forecast is of a day on which it is not yet held, so it is "
                "not tested. Give the strategy a model to test the risk of what is held."
            )
        # Rounded orders leave other weights than those decided, and it is their risk that counts.
        exact = day.lots is None or not self._has_model
        balance = self._books.balance
        weights, value, forecast = self._desk.next_bar(target if exact else None, balance)
        if forecast is None:
            forecast = self._policy.forecast_made(weights)
        if self._scorer.forecast(row, weights, value, forecast, balance, write):
            before, after = self._books.capital()
            self._scorer.scale_to_account(row, before, after, balance.wealth, self._interest.ahead)

    def _sit_out(self, row: int) -> None:
        if row:
            self._scorer.carry_forward(row)
            wealth = self._books.balance.wealth
            self._scorer.scale_to_account(row, *self._books.capital(), wealth, self._interest.ahead)
        if not self._history.listed[self._may_hold].any():
            self.log.warn_once("None of its assets is listed, so it holds cash until one is.")
