"""The running factor model: refits on schedule, and takes each day's factor shocks into their scales."""

import numpy as np

from backtester.models.base import Context, Forecaster
from backtester.models.factor.estimation import FactorFit, estimate
from backtester.models.factor.forecast import FactorForecast
from backtester.models.factor.model import FactorModel
from backtester.models.factor.regressions import Sample
from backtester.models.history import History
from backtester.models.univariate.decay import resolve_decay
from data_feeds.arrays import Bools, Floats
from data_feeds.errors import FitError

# A factor that stands still for longer than this and `stale_limit` has stopped, and its scale would fade.
LONGEST_STILL = 5


class FactorForecaster(Forecaster):
    def __init__(self, model: FactorModel, context: Context) -> None:
        self._model, self._context = model, context
        self._fit: FactorFit | None = None
        self._fitted: Bools = np.zeros(0, dtype=bool)
        self._scales: list[float] = []
        """Each factor's scale on the bar after `_day`."""
        self._day = self._next_refit = 0
        self._tried_assets = b""
        self._refusal = ""
        self._told: set[str] = set()

    def forecast(self, history: History) -> FactorForecast:
        factors = self._factor_returns(history)
        usable = self._model.usable(history, self._context)
        if not usable.any():
            raise FitError("No asset has enough history for the factor model.")
        if history.day >= self._next_refit or usable.tobytes() != self._tried_assets:
            self._refit(history, factors, usable)
        if self._fit is None:
            raise FitError(self._refusal)
        if history.day > self._day:
            self._take_in(self._fit, factors[self._day - history.day :])
            self._day = history.day
        return FactorForecast(self._fit, self._scales, self._fitted, usable & self._fitted)

    def _factor_returns(self, history: History) -> Floats:
        """In the model's own terms, since the first day on which every factor has one."""
        returns = history.returns_of(self._model.factors)
        still, fewest = max(LONGEST_STILL, history.stale_limit), self._model.fewest_returns
        for name, own in zip(self._model.factors, returns.T, strict=True):
            if len(own) < fewest or np.isnan(own[-fewest]):
                raise FitError(f"The factor {name} has fewer than the {fewest} returns that a fit needs.")
            if not own[-still - 1 :].any():
                raise FitError(f"The factor {name} has not moved for over {still} bars. Check its prices.")
        return self._as_modelled(returns[np.isnan(returns).sum(axis=0).max() :])

    def _as_modelled(self, returns: Floats) -> Floats:
        return np.log1p(returns) if self._model.returns == "log" else returns

    def _refit(self, history: History, factors: Floats, usable: Bools) -> None:
        model, context = self._model, self._context
        self._next_refit, self._tried_assets = history.day + model.refit_every, usable.tobytes()

        def attempt() -> FactorFit | str:
            try:
                return estimate(model, self._sample(history, factors, usable), self._fit)
            except FitError as error:
                return str(error)

        outcome = context.share((model, self._fit, self._tried_assets), attempt)
        if isinstance(outcome, str):
            self._refusal = outcome
            if self._fit is not None:
                context.fail(f"{outcome} The last good parameters were kept.")
            return
        for note in outcome.notes:
            if note not in self._told:
                self._told.add(note)
                context.note(note)
        for failure in outcome.failures:
            context.fail(failure)
        self._fit, self._fitted, self._day = outcome, usable, history.day
        self._scales = outcome.factor_scales()[-1].tolist()

    def _sample(self, history: History, factors: Floats, usable: Bools) -> Sample:
        model = self._model
        if model.window != "expanding":
            factors = factors[-model.window :]
        days = len(factors)
        assets = self._as_modelled(history.returns[-days:, usable])
        names = (*model.factors, *(name for name, used in zip(history.assets, usable, strict=True) if used))
        returns = np.asfortranarray(np.hstack([factors, assets]))
        return Sample(names, len(model.factors), returns, resolve_decay(model.decay, factors[:, :1]))

    def _take_in(self, fit: FactorFit, returns: Floats) -> None:
        for factor, scale in enumerate(self._scales):
            equation = fit.equations[factor]
            for size in np.abs(fit.factor_shocks(returns, factor)).tolist():
                scale = equation.level + equation.reaction * size + equation.memory * scale
            self._scales[factor] = scale
