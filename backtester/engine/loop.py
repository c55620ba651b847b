"""The event loop. A backtest and a live account both feed it one bar at a time."""

from collections.abc import Iterator, Mapping

import numpy as np

from backtester.engine.account import Account, Day, Settled
from backtester.engine.dated import DatedFile
from backtester.engine.impact import Liquidity
from backtester.engine.strategy import Strategy
from backtester.engine.terms import BacktestSettings
from backtester.ground.arrays import Floats
from backtester.models.context import Context
from backtester.models.history import History
from data_feeds.market import Market


class Loop:
    """Accounts that see the same bars and share their fits. It never holds a bar before its day."""

    def __init__(self, history: History, *, first_day: int, seed: int, strict: bool = False) -> None:
        self.history = history
        self.accounts: list[Account] = []
        self.dated: list[DatedFile] = []
        """The rules' dated files. Each rule is handed a row on its date, and cannot reach the rest."""
        self._liquidity: Liquidity | None = None
        self._context = Context(first_day=first_day, seed=seed)
        self._strict = strict

    def add(
        self, name: str, strategy: Strategy, terms: BacktestSettings, room: int, kind: type[Account] = Account
    ) -> None:
        self.accounts.append(
            kind(name, strategy, terms, self.history, self._context, strict=self._strict, room=room)
        )
        if terms.impact:
            self._liquidity = self._liquidity or Liquidity(self.history)
            self.accounts[-1].charge_impact(self._liquidity)

    def use_threads(self, threads: int) -> None:
        for account in self.accounts:
            account.context.threads = threads

    def step(self, day: Day, settled: Mapping[str, Settled] | None = None) -> None:
        self.history.append(day.date, day.close)
        if self._liquidity is not None:
            self._liquidity.append(day.volume)
        if self.history.day >= self._context.first_day:
            self._context.today.clear()
            for driver in self._context.drivers.values():
                driver.advance(self.history)
            for file in self.dated:
                file.show(day.date)
            for account in self.accounts:
                account.step(day, settled.get(account.name) if settled else None)

    def close(self) -> None:
        """Shared work refers back to the accounts, whose arrays would wait for the garbage collector."""
        self._context.drivers.clear()
        self._context.today.clear()


def annual_rates(market: Market, periods_per_year: float) -> dict[str, Floats]:
    return {
        name: (1.0 + rate.values) ** periods_per_year - 1.0 if rate.per_bar else rate.values
        for name, rate in market.rates.items()
    }


def days_of(market: Market, periods_per_year: float, first: int = 0) -> Iterator[Day]:
    rates = {name: values.tolist() for name, values in annual_rates(market, periods_per_year).items()}
    per_bar = frozenset(name for name, rate in market.rates.items() if rate.per_bar)
    close = np.require(market.close, float, ["C", "W"])
    for day, date in enumerate(market.dates[first:].tolist(), first):
        today = {name: values[day] for name, values in rates.items()} if rates else rates
        opens = None if market.open is None else market.open[day]
        volume = None if market.volume is None else market.volume[day]
        yield Day(date, close[day], opens, today, per_bar, volume)  # type: ignore[arg-type]
