"""The event loop. A backtest and a live account both feed it one bar at a time."""

from collections.abc import Mapping

from backtester.engine.account import Account
from backtester.engine.day import Day
from backtester.engine.execution.impact import Liquidity
from backtester.engine.policy.dated import DatedFile
from backtester.engine.policy.policy import Settled
from backtester.engine.policy.strategy import Strategy
from backtester.engine.scoring.forecast_file import ForecastFile
from backtester.engine.terms import BacktestSettings
from backtester.models.context import Context
from backtester.models.history import History
from backtester.models.outside.file import row_key


class Loop:
    """Accounts that see the same bars and share their fits. It never holds a bar before its day."""

    def __init__(self, history: History, *, first_day: int, seed: int, strict: bool = False) -> None:
        self.history = history
        self.accounts: list[Account] = []
        self.dated: list[DatedFile] = []
        """The rules' dated files. Each rule is handed a row on its date, and cannot reach the rest."""
        self.forecast_files: list[ForecastFile] = []
        """Likewise the models' files."""
        self._liquidity: Liquidity | None = None
        self._context = Context(first_day=first_day, seed=seed)
        self._strict = strict

    def add(self, name: str, strategy: Strategy, terms: BacktestSettings, room: int) -> None:
        if terms.impact and self._liquidity is None:
            self._liquidity = Liquidity(self.history)
        shared = self.history, self._context, self._liquidity
        self.accounts.append(Account(name, strategy, terms, *shared, strict=self._strict, room=room))

    def add_forecasts(self, file: ForecastFile) -> None:
        """Those of the account that was added last."""
        self.forecast_files.append(file)
        self.accounts[-1].judge_by(file.shown)

    def use_threads(self, threads: int) -> None:
        for account in self.accounts:
            account.context.threads = threads

    def step(self, day: Day, settled: Mapping[str, Settled] | None = None) -> None:
        self.history.append(day.date, day.close, day.extras)
        if self._liquidity is not None:
            self._liquidity.append(day.volume)
        if self.history.day >= self._context.first_day:
            self._context.today.clear()
            for driver in self._context.drivers.values():
                driver.advance(self.history)
            for file in self.dated:
                file.show(day.date)
            for forecasts in self.forecast_files:
                self._context.today[row_key(forecasts.model)] = forecasts.show(day.date)
            for account in self.accounts:
                account.step(day, settled.get(account.name) if settled else None)

    def close(self) -> None:
        """Shared work refers back to the accounts, whose arrays would wait for the garbage collector."""
        self._context.drivers.clear()
        self._context.today.clear()
