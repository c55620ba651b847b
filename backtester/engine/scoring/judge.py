"""Record a one-bar forecast, and judge it a bar later."""

import math

from backtester.engine.events import EventLog
from backtester.engine.records import Records
from backtester.ground.errors import FitError, InputError
from backtester.models.calibration import Calibration
from backtester.models.forecast import FitRecord, PortfolioForecast, RiskForecast
from backtester.models.forecast import figures as figures_of
from backtester.models.forecasts.quantile import QuantilePortfolios, quantiles_behind


class Judge:
    def __init__(self, records: Records, log: EventLog, calibration: Calibration | None) -> None:
        self._records = records
        self._log = log
        self._calibration = calibration
        self._telling = 1 if records.levels else 0
        """The column that every forecast fills: its first VaR, or its deviation if there are no levels."""
        self._open: RiskForecast | None = None
        self._fits: tuple[FitRecord, ...] = ()
        self._latest: dict[str, FitRecord] = {}
        self._sign_noted = self._doubted = False

    def judge(self, row: int, realised: float, is_open: bool) -> None:
        """Set today's return against yesterday's forecast. A bar that has none of its own is kept apart.

        A forecast is of a bar on which the book's markets are open, since a shut one's zero is no return.
        """
        forecast, self._open = self._open, None
        if is_open and not math.isnan(self._records.forecast[row - 1, self._telling]):
            cdf = getattr(forecast, "cdf", None)
            outcome = self._records.outcome
            outcome[row, 1], outcome[row, 0] = math.nan if cdf is None else cdf(realised), realised
            if self._calibration is not None and isinstance(forecast, PortfolioForecast):
                stated = self._records.forecast[row - 1, 1:].tolist()
                self._records.raw[row] = self._calibration.learn(forecast, stated, realised)
        elif realised:
            self._records.unscored[row] = realised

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
                self._log.fail("The forecast's VaR and ES are negative, so gains. Give a loss as positive.")
            figures += var, es
        return figures

    def _follow_levels(self, quantiles: QuantilePortfolios) -> None:
        """A forecast of quantiles fills the columns of its own levels only."""
        recorded = [at for at, level in enumerate(self._records.levels) if quantiles.gives(level)]
        if recorded:
            self._telling = 1 + 2 * recorded[0]
        if len(recorded) < len(quantiles.levels):
            levels = ", ".join(f"{level:g}" for level in quantiles.levels)
            self._log.warn_once(
                f"The model gives a VaR at {levels}, but is tested only at the levels that are recorded. "
                "Add them to var_levels in [backtest], or list them in the model's quantile_levels."
            )

    def open(self, row: int, forecast: RiskForecast, write: bool) -> None:
        """Keep a forecast to be judged tomorrow, and write its figures and any new fits."""
        if isinstance(forecast, PortfolioForecast) and (doubt := forecast.doubt):
            self._log.fail(f"{doubt} The forecast is tested as it stands.")
            if not self._doubted:
                self._doubted = True
                self._log.warn(doubt)
        quantiles = quantiles_behind(forecast)
        if quantiles is not None:
            self._follow_levels(quantiles)
        if write or self._calibration is not None:
            levels = self._records.levels
            figures = (
                figures_of(forecast, levels)
                if isinstance(forecast, PortfolioForecast)
                else self._own(forecast)
            )
            if not math.isfinite(sum(figures)):
                for confidence, var, es in zip(levels, figures[1::2], figures[2::2], strict=True):
                    if not math.isfinite(var) and (quantiles is None or quantiles.gives(confidence)):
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
