"""One strategy's model, as its rule, its sizing and its judge all ask it."""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.forecast import Forecast, RiskForecast
from backtester.models.history import History
from backtester.models.risk_model import RiskModel
from backtester.models.stand_ins import standing_in


class Outlook:
    def __init__(
        self,
        model: RiskModel,
        history: History,
        context: Context,
        may_hold: Bools | None = None,
        levels: Sequence[float] = (),
    ) -> None:
        self.model = model
        self._history = history
        self._note = context.note
        self._forecaster = Forecaster(model, context, history, may_hold, levels)
        self.calibration = self._forecaster.calibration
        self._today: tuple[int, Forecast] | None = None
        self._left_out = ""
        self._usable: Bools | None = None
        self._knows_all = False

    def today(self) -> Forecast:
        """Tomorrow's return distribution, for any portfolio. It is made once a bar."""
        if self._today is None or self._today[0] != self._history.day:
            self._today = self._history.day, self._forecaster.forecast()
        return self._today[1]

    def of(self, weights: Floats) -> RiskForecast | None:
        """The forecast for these weights, or None if the model knows too little of them."""
        forecast = self.today()
        if forecast.usable is not self._usable:
            self._usable = forecast.usable
            self._knows_all = bool(forecast.usable.all())
        if self._knows_all or not np.count_nonzero(unknown := ~forecast.usable & (weights != 0.0)):
            self._left_out = ""
            return forecast.of(weights)
        known = standing_in(weights, forecast.usable)
        names = ", ".join(self._history.assets[asset] for asset in np.flatnonzero(unknown))
        remedy = "no risk is forecast" if known is None else "the other assets stand in"
        message = f"The model has too little history of {names}. Until it has enough, {remedy}."
        if message != self._left_out:
            self._left_out = message
            self._note(message)
        return None if known is None else forecast.of(known)
