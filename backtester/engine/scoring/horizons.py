"""Forecast what an account's holdings would make if left alone for several bars, and judge that later."""

from dataclasses import dataclass

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.events import EventLog
from backtester.engine.records import Records
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.scoring.shut_markets import stretch_of_period
from backtester.engine.terms import BacktestSettings
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.forecast import figures
from backtester.models.history import History
from backtester.models.risk_model import OnDemandModel, RiskModel

# A run simulates on every bar: so many returns for one forecast, within these bounds on its paths.
DRAWS, FEWEST_PATHS, MOST_PATHS, SLOW_PATHS = 200_000, 2_000, 10_000, 1_000
# What a path and a bar cost under a model that has no `simulate` of its own.
SECONDS_A_STEP = 60e-6

HORIZON, START, REALISED, FIGURES = range(4)
"""A horizon's columns in `Records.horizon`: its bars, the first row and the return of the period that ends
that day, and then VaR and ES at each level in turn for the period that starts that day."""


def simulates_slowly(model: RiskModel) -> bool:
    kind = type(model)
    return kind.simulate is RiskModel.simulate and kind.update is not RiskModel.update


def paths_for(model: RiskModel, assets: int, bars: int, draws: int, fewest: int, most: int) -> int:
    """As many thousands as the draws allow. A model of portfolios simulates one series for any book."""
    series = 1 if isinstance(model, OnDemandModel) else assets
    return min(max(draws // (series * bars) // 1000 * 1000, fewest), most)


@dataclass(eq=False)
class _Period:
    row: int
    exposure: Floats
    prices: Floats
    bars: int = 0


class HorizonBook:
    """A period's bars are those on which the markets of its holdings are open, as for one bar's forecast."""

    def __init__(
        self, terms: BacktestSettings, outlook: Outlook, history: History, records: Records, log: EventLog
    ) -> None:
        self._horizons = sorted(set(terms.var_horizons) - {1})
        self._outlook = outlook
        self._model = model = outlook.model
        self._history = history
        self._records = records
        self._log = log
        self._last_value = 1.0 + terms.delisting_return
        self._open: list[_Period] = []
        self._worthless = np.zeros(len(history.assets), dtype=bool)
        self._warned = not simulates_slowly(model)
        width = len(self._horizons) * (FIGURES + 2 * len(records.levels))
        records.horizon = np.full((len(records.ledger), width), np.nan)

    @classmethod
    def wanted(
        cls,
        terms: BacktestSettings,
        outlook: Outlook | None,
        history: History,
        records: Records,
        log: EventLog,
    ) -> "HorizonBook | None":
        longer = max(terms.var_horizons, default=1) > 1
        return cls(terms, outlook, history, records, log) if longer and outlook is not None else None

    def judge(self, row: int, close: Floats) -> None:
        history, cells = self._history, self._cells(row)
        cells[:, HORIZON] = self._horizons
        self._worthless |= close == 0.0
        for period in self._open:
            if self._outlook.sessions.is_open(period.exposure):
                period.bars += 1
                if period.bars in self._horizons:
                    prices = (
                        history.prices[-1]
                        * np.where(history.listed, 1.0, self._last_value)
                        * ~self._worthless
                    )
                    held = period.exposure != 0.0
                    realised = period.exposure[held] @ (prices[held] / period.prices[held] - 1.0)
                    cells[self._horizons.index(period.bars), START:FIGURES] = period.row, realised
        self._open = [period for period in self._open if period.bars < self._horizons[-1]]

    def open(self, row: int, weights: Floats, balance: Balance, write: bool) -> None:
        """Start today's period. A day that a journal holds already has its figures.

        `weights` are those of the next bar's forecast, whose fit a model that fits on demand has at hand.
        """
        records, history = self._records, self._history
        exposure = records.exposure[row].copy()
        if not exposure.any() or not self._outlook.sessions.is_open(exposure):
            return
        if not self._warned:
            self._warned = True
            seconds = SECONDS_A_STEP * SLOW_PATHS * sum(bars - 1 for bars in self._horizons)
            self._log.warn(
                f"The model has no simulate method, so var_horizons takes about {seconds:.1f} seconds for "
                "each bar of the run. Write one to make it quick."
            )
        self._open.append(_Period(row, exposure, history.prices[-1].copy()))
        if write:
            self._forecast(row, weights, balance)

    def _forecast(self, row: int, weights: Floats, balance: Balance) -> None:
        outlook, value = self._outlook, balance.portfolio or 1.0
        if np.abs((held := balance.holdings / value) - weights).max() > 1e-12:
            weights = held
        scale = value / balance.wealth * stretch_of_period(outlook.sessions, weights)
        for cells, bars in zip(self._cells(row), self._horizons, strict=True):
            paths = paths_for(self._model, outlook.fitted_assets, bars, DRAWS, FEWEST_PATHS, MOST_PATHS)
            try:
                forecast = outlook.over(weights, bars, SLOW_PATHS if simulates_slowly(self._model) else paths)
            except FitError as error:
                self._log.fail(f"{error} No risk was forecast over {bars} bars.")
                continue
            if forecast is not None:
                cells[FIGURES:] = [scale * loss for loss in figures(forecast, self._records.levels)[1:]]

    def _cells(self, row: int) -> Floats:
        return self._records.horizon[row].reshape(len(self._horizons), -1)
