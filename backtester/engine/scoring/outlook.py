"""One strategy's model, as its rule, its sizing and its judge all ask it."""

from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.models.calibration import Calibration
from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.forecast import PortfolioForecast
from backtester.models.forecasts.quantile import quantiles_behind
from backtester.models.forecasts.run import RunForecast
from backtester.models.history import History
from backtester.models.left_out import ALL_TINY, LeftOut, can_stand_in, too_small
from backtester.models.risk_model import RiskModel


class Outlook:
    """Holdings that are tiny from the start are left out of the fit, unless the rule chooses by the model."""

    def __init__(
        self,
        model: RiskModel,
        history: History,
        context: Context,
        may_hold: Bools | None = None,
        levels: Sequence[float] = (),
        calibration: Calibration | None = None,
    ) -> None:
        self.model = model
        self._history = history
        self._context = context
        self._may_hold = np.ones(len(history.assets), dtype=bool) if may_hold is None else may_hold
        self.calibration = calibration or (Calibration(levels) if model.calibrate and levels else None)
        self._forecaster = self._whole = Forecaster(model, context, history, may_hold, self.calibration)
        self.sessions = self._whole.driver.sessions
        self._begun = False
        self._tiny: Bools | None = None
        self._today: tuple[int, RunForecast] | None = None
        self._said = ""
        self._usable: Bools | None = None
        self._knows_all = False

    def today(self) -> RunForecast:
        """Tomorrow's return distribution, for any portfolio. It is made once a bar."""
        self._begun = True
        if self._tiny is not None:
            self._fit_without(None)
        return self._latest()

    def of(self, weights: Floats) -> PortfolioForecast | None:
        """The forecast for these weights, or None if the model knows too little of them."""
        if not self._begun:
            self._begun = True
            if (tiny := too_small(weights) & self._may_hold).any() and not self.model.quantile_levels:
                self._fit_without(tiny)
        elif self._tiny is not None and np.abs(weights) @ self._tiny > 2 * ALL_TINY * np.abs(weights).sum():
            self._fit_without(None)
        forecast = self._latest()
        if (self._knows_all and forecast.usable is self._usable) or self._knows(weights):
            self._said = ""
            return forecast.of(weights)
        left_out = self.left_out(weights)
        known = None if left_out is None else forecast.of(left_out.known)
        if quantiles_behind(known) is not None:  # a few quantiles cannot be combined with anything
            known = None
        young = ~forecast.usable & (weights != 0.0) & self._may_hold
        self._say_young(young if self._tiny is None else young & ~self._tiny, known is not None)
        return None if left_out is None or known is None else left_out.around(known)

    def over(self, weights: Floats, bars: int, paths: int) -> PortfolioForecast | None:
        """As `of`, for holdings that are left alone for several bars."""
        forecast = self._latest()
        if self._knows(weights):
            return forecast.over(weights, bars, paths)
        if (left_out := self.left_out(weights)) is None:
            return None
        return left_out.around(forecast.over(left_out.known, bars, paths), bars)

    def left_out(self, weights: Floats) -> LeftOut | None:
        """The holdings that the model is not fitted to. None if they are too much of the book."""
        usable = self._latest().usable
        return LeftOut(self.sessions, weights, usable) if can_stand_in(weights, usable) else None

    @property
    def has_fitted(self) -> bool:
        return self._forecaster.driver.universe is not None

    @property
    def fitted_assets(self) -> int:
        return int(np.count_nonzero(self._latest().usable))

    def _latest(self) -> RunForecast:
        if self._today is None or self._today[0] != self._history.day:
            self._today = self._history.day, self._forecaster.forecast()
        return self._today[1]

    def _knows(self, weights: Floats) -> bool:
        usable = self._latest().usable
        if usable is not self._usable:
            self._usable = usable
            self._knows_all = bool(usable.all())
        return self._knows_all or not np.count_nonzero(weights[~usable])

    def _fit_without(self, tiny: Bools | None) -> None:
        self._tiny = tiny
        self._today = None
        self._forecaster = self._whole
        if tiny is not None:
            others = self._may_hold & ~tiny
            self._forecaster = Forecaster(self.model, self._context, self._history, others, self.calibration)
        self.sessions = self._forecaster.driver.sessions

    def _say_young(self, young: Bools, forecast: bool) -> None:
        names = ", ".join(self._history.assets[asset] for asset in np.flatnonzero(young))
        remedy = "its risk is estimated from the returns that it has" if forecast else "no risk is forecast"
        message = f"The model has too little history of {names}. Until it has enough, {remedy}."
        if names and message != self._said:
            self._said = message
            self._context.note(message)
