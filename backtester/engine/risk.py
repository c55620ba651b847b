"""Forecast the risk of what an account holds, and judge that forecast a bar later."""

import math

import numpy as np

from backtester.engine.records import Records
from backtester.engine.view import View
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError, InputError
from backtester.models.forecast import FitRecord, PortfolioForecast, RiskForecast
from backtester.models.stand_ins import MOST_SHUT, standing_in


class RiskBook:
    def __init__(self, records: Records, view: View) -> None:
        self._records = records
        self._view = view
        self._open: RiskForecast | None = None
        self._fits: tuple[FitRecord, ...] = ()
        self._latest: dict[str, FitRecord] = {}
        self._left_out = ""
        self._usable: Bools | None = None
        self._knows_all = False
        self._sign_noted = self._doubted = False
        self._calibration = view._forecaster.calibration if view._forecaster else None

    def judge(self, row: int, realised: float) -> None:
        """Set today's return against yesterday's forecast, if there was one."""
        forecast, self._open = self._open, None
        if not math.isnan(self._records.forecast[row - 1, -1]) and self._trading(row):
            cdf = getattr(forecast, "cdf", None)
            outcome = self._records.outcome
            outcome[row, 1], outcome[row, 0] = math.nan if cdf is None else cdf(realised), realised
            if self._calibration is not None and isinstance(forecast, PortfolioForecast):
                raw = forecast._portfolios._uncalibrated()
                self._records.raw[row] = raw._figures(forecast._index, self._records.levels)[1:]
                self._calibration.learn(forecast, self._records.forecast[row - 1, 1:].tolist(), realised)

    def _trading(self, row: int) -> bool:
        """A shut market's zero is no return, so its day is not scored unless it holds little of the book."""
        history = self._view._history
        if history.last_gap < history.day:
            return True
        held = np.abs(self._records.exposure[row - 1]) + np.abs(self._view._holdings) / self._view.wealth
        shut = held[history.listed & ~history.tradable].sum()
        return not shut or shut < (MOST_SHUT - 1e-9) * held.sum()

    def forecast_of(self, weights: Floats) -> RiskForecast | None:
        """The model's forecast for these weights, or None if it knows too little of them."""
        forecast = self._view.forecast
        if forecast.usable is not self._usable:
            self._usable, self._knows_all = forecast.usable, bool(forecast.usable.all())
        if self._knows_all or not np.count_nonzero(unknown := ~forecast.usable & (weights != 0.0)):
            self._left_out = ""
            return forecast.of(weights)
        known = standing_in(weights, forecast.usable)
        names = ", ".join(self._view.assets[asset] for asset in np.flatnonzero(unknown))
        remedy = "no risk is forecast" if known is None else "the other assets stand in"
        message = f"The model has too little history of {names}. Until it has enough, {remedy}."
        if message != self._left_out:
            self._left_out = message
            self._view.note(message)
        return None if known is None else forecast.of(known)

    def _own(self, forecast: RiskForecast) -> list[float]:
        """The figures of a forecast that a rule made itself."""
        std = getattr(forecast, "std", None)
        figures = [math.nan if std is None else std]
        for confidence in self._records.levels:
            var, es = forecast.var(confidence), forecast.es(confidence)
            if var is None or es is None:
                raise InputError("the forecast's var or es returned None. Each must return a number.")
            if var < 0 and es < 0 and not self._sign_noted:
                self._sign_noted = True
                self._view.fail("The forecast's VaR and ES are negative, so gains. Give a loss as positive.")
            figures += var, es
        return figures

    def open(self, row: int, forecast: RiskForecast, write: bool) -> None:
        """Keep a forecast to be judged tomorrow, and write its figures and any new fits."""
        if isinstance(forecast, PortfolioForecast) and (doubt := forecast.doubt):
            self._view.fail(f"{doubt} The forecast is tested as it stands.")
            if not self._doubted:
                self._doubted = True
                self._view.warn(doubt)
        if write or self._calibration is not None:
            levels = self._records.levels
            figures = (
                forecast._figures(levels) if isinstance(forecast, PortfolioForecast) else self._own(forecast)
            )
            if not math.isfinite(sum(figures)):
                for confidence, var, es in zip(levels, figures[1::2], figures[2::2], strict=True):
                    if not math.isfinite(var) or math.isnan(es):
                        raise FitError(f"The forecast at {confidence:g} has VaR {var} and ES {es}.")
            self._records.forecast[row] = figures
        self._open = forecast
        fits = getattr(forecast, "fits", ())
        if fits is not self._fits:
            self._fits = fits
            for fit in fits:
                if (old := self._latest.get(fit.component)) is None or not _same_fit(old, fit):
                    self._latest[fit.component] = fit
                    self._records.fits.append((row, fit))


def _same_fit(one: FitRecord, other: FitRecord) -> bool:
    """With NaN equal to NaN. Python grants that only to one object, which a restart replaces."""

    def same(first: float, second: float) -> bool:
        return first == second or (math.isnan(first) and math.isnan(second))

    return one is other or (
        same(one.loglik, other.loglik)
        and (one.converged, one.params.keys()) == (other.converged, other.params.keys())
        and all(same(value, other.params[name]) for name, value in one.params.items())
    )
