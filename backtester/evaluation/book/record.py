"""The one-bar forecasts that a model would have made, had the book been today's on each recent day."""

from collections.abc import Callable, Sequence

import numpy as np

from backtester.engine.events import EventLog
from backtester.engine.records import Records
from backtester.engine.scoring.judge import Judge
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.terms import BacktestSettings
from backtester.evaluation.book.positions import Positions
from backtester.evaluation.book.scenarios import revalued
from backtester.ground.errors import FitError
from backtester.models.context import Context
from backtester.models.driver import LATE_ASSET_HISTORY
from backtester.models.history import History
from backtester.models.left_out import too_small
from backtester.models.risk_model import RiskModel
from backtester.models.sessions import Sessions
from backtester.models.stand_ins import MOST_SHUT
from data_feeds.market import Market

# Positions that are not linear are revalued on so many paths on each day of the record.
PATHS = 5_000


class TrackRecord:
    """It is kept as a run's is, by the engine's judge. Row 0 of `records` is the bar `first`."""

    def __init__(
        self,
        model: RiskModel,
        market: Market,
        positions: Positions,
        levels: Sequence[float],
        *,
        bars: int,
        seed: int,
        progress: Callable[[int], None],
    ) -> None:
        self._positions = positions
        fitted = ~too_small(positions.exposures)
        self.first = _first_bar(model, market, positions, bars)
        self.history = history = _history_of(market)
        self.records = records = Records(0, levels, max(len(market.dates) - self.first, 1))
        log = EventLog("the book", records, history, strict=False)
        context = Context(self.first, seed, fail=log.fail)
        outlook = Outlook(model, history, context, fitted, levels)
        self.calibration = outlook.calibration
        judge = Judge(records, log, self.calibration)
        for bar, (date, close) in enumerate(zip(market.dates.tolist(), market.close, strict=True)):
            history.append(date, close, market.extras_on(bar))
            if bar < self.first:
                continue
            context.today.clear()
            for driver in context.drivers.values():
                driver.advance(history)
            if row := records.new_row():
                moves = np.nan_to_num(history.returns[-1:])
                is_open = outlook.sessions.is_open(positions.exposures)
                judge.judge(row, float(positions.profits(moves, 1).sum()), is_open)
                progress(is_open)
            if bar < len(market.dates) - 1:
                self._forecast(row, outlook, judge, log)

    @property
    def failures(self) -> list[str]:
        return [event.message for event in self.records.events if event.kind == "failure"]

    def _forecast(self, row: int, outlook: Outlook, judge: Judge, log: EventLog) -> None:
        """What has no price yet, or none any more, makes nothing. So it is not forecast either."""
        positions = self._positions
        exposures = np.where(self.history.listed, positions.exposures, 0.0)
        try:
            if not exposures.any() or (forecast := outlook.of(exposures)) is None:
                return
            if not positions.linear:
                forecast = revalued(outlook, positions, exposures, 1, PATHS).forecast
            judge.open(row, forecast, write=True)
        except FitError as error:
            if outlook.has_fitted:
                log.fail(str(error))


def _history_of(market: Market) -> History:
    terms = BacktestSettings()
    return History(
        market.assets,
        market.factors,
        stale_limit=terms.stale_limit,
        stale_days=terms.stale_days,
        room=len(market.dates),
        ranges=market.high is not None,
        signals=tuple(market.signals),
    )


def _first_bar(model: RiskModel, market: Market, positions: Positions, bars: int) -> int:
    """It leaves so many bars on which the book's markets are open, if the model has enough before it."""
    history = _history_of(market)
    for bar, (date, close) in enumerate(zip(market.dates.tolist(), market.close, strict=True)):
        history.append(date, close, market.extras_on(bar))
    sizes = np.abs(positions.exposures) * ~too_small(positions.exposures)
    sessions = Sessions(history, sizes > 0.0)
    sessions.advance()
    traded = sessions.traded(0, history.day + 1)[:, : len(sizes)]
    # A holding is shut between two of its prices, and not before its first or after its last.
    between = np.logical_or.accumulate(traded) & np.logical_or.accumulate(traded[::-1])[::-1]
    is_open = (traded @ sizes > 0.0) & ((between & ~traded) @ sizes < (MOST_SHUT - 1e-9) * sizes.sum())
    days = np.flatnonzero(is_open)
    place = max(len(days) - 1 - bars, min(model.warmup, LATE_ASSET_HISTORY), model.fewest_returns)
    return int(days[place]) if place < len(days) else history.day
