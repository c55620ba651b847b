"""One account's forecasts: made at each close, and judged at the next."""

import datetime

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.interest import Rates
from backtester.engine.events import EventLog
from backtester.engine.records import Records
from backtester.engine.scoring.forecast_file import Due
from backtester.engine.scoring.horizons import HorizonBook
from backtester.engine.scoring.judge import Judge
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.terms import BacktestSettings
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.calibration import CalibratedPortfolios
from backtester.models.forecast import RiskForecast
from backtester.models.forecasts.quantile import quantiles_behind
from backtester.models.history import History
from backtester.models.sessions import Sessions


class Scorer:
    def __init__(
        self,
        terms: BacktestSettings,
        outlook: Outlook | None,
        history: History,
        records: Records,
        log: EventLog,
    ) -> None:
        self._outlook = outlook
        self._records = records
        self._log = log
        self._judge = Judge(records, log, None if outlook is None else outlook.calibration)
        self._horizons = HorizonBook.wanted(terms, outlook, history, records, log)
        self._history = history
        self._due: Due | None = None
        """Where the loop shows the next bar's row of the model's file, if it has one."""
        self._due_on: datetime.date | None = None
        self._value = np.nan
        self._net = self._short = 0.0
        """The value of the portfolio that was last forecast, and its net and its short holdings."""
        self._sessions = Sessions(history, np.ones(len(history.assets), dtype=bool))
        """For a rule that makes its own forecasts."""
        self.has_begun = outlook is not None
        """Whether there is a model, or anything was ever forecast."""

    def follow(self, due: Due) -> None:
        self._due = due

    def judge(self, row: int, realised: float, balance: Balance) -> None:
        """Set the risky portfolio's return against yesterday's forecast."""
        if self._outlook is None:
            self._sessions.advance()
        sessions, records = self._sessions if self._outlook is None else self._outlook.sessions, self._records
        is_open = sessions.last_gap < sessions.history.day or sessions.is_open(
            np.abs(records.exposure[row - 1]) + np.abs(balance.holdings) / records.ledger[row - 1, 0]
        )
        try:
            self._judge.judge(row, realised, is_open and self._due_on in (None, self._history.date))
        except Exception as error:
            self._log.crash(error)

    def judge_horizons(self, row: int, close: Floats) -> None:
        if self._horizons is not None:
            self._horizons.judge(row, close)

    def forecast(
        self,
        row: int,
        weights: Floats,
        value: float,
        given: RiskForecast | None,
        balance: Balance,
        write: bool,
    ) -> bool:
        """Forecast these shares of `value` over the next bar, and say whether that could be done.

        A forecast that is `given` stands in for the model's. Without `write`, a journal has the figures.
        """
        forecast = given
        try:
            self._due_on = None
            if self._due is not None and (given is None or quantiles_behind(given)):
                forecast = self._from_file(self._due, weights)
            elif forecast is None and self._outlook is not None and np.count_nonzero(weights):
                forecast = self._outlook.of(weights)
            if forecast is None:
                return False
            self._judge.open(row, forecast, write)
            self.has_begun = True
            shares = weights.tolist()
            self._value = value
            self._net = value * sum(shares)
            self._short = value * sum(share for share in shares if share < 0.0) if min(shares) < 0.0 else 0.0
            if self._horizons is not None and quantiles_behind(forecast):
                self._log.warn_once(
                    "Its model gives only the next bar's VaR, so no longer horizon is tested."
                )
            elif self._horizons is not None:
                self._horizons.open(row, weights, balance, write)
        except FitError as error:
            self._log.fail(f"{error} No risk was forecast for the next bar.")
            return False
        except Exception as error:
            self._log.crash(error)
            return False
        return True

    def _from_file(self, due: Due, weights: Floats) -> RiskForecast | None:
        """A day without a row is no failure: the run has said at its start how many there are."""
        assert self._outlook is not None
        if due.forecast is None or not np.count_nonzero(weights):
            return None
        self._due_on = due.date
        held = due.forecast.of(weights if due.may_hold is None else weights[due.may_hold])
        if (calibration := self._outlook.calibration) is None:
            return held
        return CalibratedPortfolios(held.portfolios, calibration.correction)[0]

    def carry_forward(self, row: int) -> None:
        """None of the strategy's assets trades today, so yesterday's forecast is still the next bar's."""
        self._records.forecast[row] = self._records.forecast[row - 1]

    def scale_to_account(self, row: int, before: float, after: float, wealth: float, rates: Rates) -> None:
        """Write what turns today's forecast into one of the account's return.

        That is measured on the capital `before` today's costs, of which `after` is left.
        """
        account = self._records.account
        account[row, 0] = self._value / before
        account[row, 1] = (before - after - rates.on(wealth - self._net, self._short)) / before
