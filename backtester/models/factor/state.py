"""A factor model as of one close: its last fit, and the factors' scales since."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.context import Remarks
from backtester.models.factor import stable
from backtester.models.factor.estimation import FactorFit, estimate
from backtester.models.factor.forecast import FactorForecast
from backtester.models.factor.regressions import MOST_UNCHANGED, FactorSample
from backtester.models.factor.settings import FactorSettings
from backtester.models.forecasts.horizon import ruined_if_nan
from backtester.models.stand_ins import shut_days
from backtester.models.univariate.decay import resolve_decay
from backtester.models.window import Window

# A factor that stands still for longer than this and `stale_limit` has stopped, and its scale would fade.
LONGEST_STILL = 5


@dataclass(frozen=True, eq=False)
class FactorState:
    fit: FactorFit
    scales: tuple[float, ...]
    """Each factor's, on the next bar."""

    recent: Floats
    """The factors' latest returns: enough to tell that one has stopped."""

    def advanced(self, window: Window) -> "FactorState":
        returns = window.factor_returns
        complete, scales = returns[~np.isnan(returns).any(axis=1)], []
        for factor, scale in enumerate(self.scales):
            equation = self.fit.equations[factor]
            for size in np.abs(self.fit.factor_shocks(complete, factor)).tolist():
                scale = equation.level + equation.reaction * size + equation.memory * scale
            scales.append(scale)
        return replace(self, scales=tuple(scales), recent=_recent(window, self.recent))

    def forecast(self) -> FactorForecast:
        _require_moving(self.fit.model, self.recent)
        return FactorForecast(self.fit, self.scales)

    def simulate(self, horizon: int, paths: int, rng: np.random.Generator) -> Iterator[Floats]:
        fit, factors = self.fit, len(self.scales)
        scales = np.tile([*self.scales, *(equation.level for equation in fit.in_order[factors:])], (paths, 1))
        skews = np.array([equation.skew for equation in fit.in_order])
        means = fit.means[factors:]
        # A symmetric distribution's location ignores the crashes, so later days have the plain mean.
        later = np.nanmean(fit.sample.returns[:, factors:], axis=0)
        for _ in range(horizon):
            shocks = scales * stable.draw(fit.alpha, skews, paths, rng)
            yield ruined_if_nan(means + shocks @ fit.exposures[:, factors:])
            means = later
            for factor, equation in enumerate(fit.in_order[:factors]):
                size, scale = np.abs(shocks[:, factor]), scales[:, factor]
                scales[:, factor] = equation.level + equation.reaction * size + equation.memory * scale

    def past_shocks(self) -> Floats:
        returns = self.fit.sample.returns[:, len(self.scales) :]
        return returns[~np.isnan(returns).any(axis=1)]


def refit(model: FactorSettings, window: Window, last: FactorState | None) -> FactorState:
    factors, fewest = window.factor_returns, model.fewest_returns
    for name, count in zip(model.factors, np.count_nonzero(~np.isnan(factors), axis=0), strict=True):
        if count < fewest:
            raise FitError(f"The factor {name} has fewer than the {fewest} returns that a fit needs.")
    recent = _recent(window, factors[:0])
    _require_moving(model, recent)
    trading = window.universe.present(0, len(factors)).any(axis=1)
    for name, shut in zip(model.factors, shut_days(factors)[trading].T, strict=True):
        if shut.mean() > MOST_UNCHANGED:
            raise FitError(
                f"The factor {name} has no price on over {MOST_UNCHANGED:.0%} of the assets' days. "
                'Choose another, or set dates = "all" in [data] and list it among the assets.'
            )
    returns = np.asfortranarray(window.with_factors)
    if (days := np.count_nonzero(~np.isnan(returns), axis=0).min()) < fewest:
        raise FitError(f"An asset and the factors trade together on only {days} days. A fit needs {fewest}.")
    decay = resolve_decay(model.decay, returns[:, :1])
    sample = FactorSample((*model.factors, *window.names), len(model.factors), returns, decay)
    fit = estimate(model, sample, None if last is None else last.fit)
    Remarks([*fit.notes], [*fit.failures]).tell(window)
    return FactorState(fit, tuple(fit.factor_scales()[-1].tolist()), recent)


def _recent(window: Window, earlier: Floats) -> Floats:
    days = max(LONGEST_STILL, window.universe.history.stale_limit) + 1
    return np.vstack([earlier, np.nan_to_num(window.factor_returns[-days:])])[-days:]


def _require_moving(model: FactorSettings, recent: Floats) -> None:
    for name, returns in zip(model.factors, recent.T, strict=True):
        if not returns.any():
            raise FitError(
                f"The factor {name} has not moved for over {len(recent) - 1} bars. Check its prices."
            )
