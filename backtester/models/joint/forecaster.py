"""One strategy's running joint model: when to refit, and what to record."""

from dataclasses import replace

from backtester.models.base import Context, Forecaster
from backtester.models.forecast import Forecast
from backtester.models.history import History
from backtester.models.joint.model import JointModel
from backtester.models.joint.remarks import Remarks
from backtester.models.joint.state import State, refit
from data_feeds.arrays import Bools
from data_feeds.errors import FitError


class JointForecaster(Forecaster):
    def __init__(self, model: JointModel, context: Context) -> None:
        self._model, self._context = model, context
        self._state: State | None = None

    def forecast(self, history: History) -> Forecast:
        last, context = self._state, self._context
        usable = self._model.usable(history, context)
        self._state, remarks = context.share(
            (self._model, last, usable.tobytes()), lambda: self._next(history, usable)
        )
        for condition in remarks.conditions:
            if last is None or condition not in last.conditions:
                context.note(condition)
        for failure in remarks.failures:
            context.fail(failure)
        return self._state.forecast

    def _next(self, history: History, usable: Bools) -> tuple[State, Remarks]:
        last, remarks = self._state, Remarks()
        fallback = last if last is not None and last.holds(history, usable) else None
        if fallback is not None and history.day - fallback.refit_day < self._model.refit_every:
            return fallback.advanced(history), remarks
        try:
            return refit(self._model, history, usable, last, self._context.threads, remarks), remarks
        except FitError as error:
            if fallback is None:
                raise
            kept = replace(fallback.advanced(history), refit_day=history.day)
            return kept, Remarks(failures=[f"{error} The last good parameters were kept."])
