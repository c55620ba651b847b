"""A joint model as of one close: a filter for each asset, and how their residuals move together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backtester.ground.arrays import Bools, Floats, Ints
from backtester.ground.errors import FitError
from backtester.models.context import Remarks
from backtester.models.forecast import FitRecord
from backtester.models.forecasts.horizon import ruined_if_nan
from backtester.models.joint.dependence import Dependence, fit_dependence
from backtester.models.joint.forecast import JointForecast
from backtester.models.joint.sample import JointSample
from backtester.models.joint.settings import JointSettings
from backtester.models.joint.shocks import HistoricalShocks
from backtester.models.stand_ins import fill_in, shut_days, trading_days
from backtester.models.univariate.decay import likelihood_weights, resolve_decay
from backtester.models.univariate.descent import SCALE, STALE_DAYS
from backtester.models.univariate.filters import Filters, warn_of_short
from backtester.models.univariate.likelihood import STALE_RUN
from backtester.models.univariate.regressors import table_of
from backtester.models.univariate.simulation import Paths, later_mean
from backtester.models.window import Window

FLAT = 1e-9
"""An asset whose returns differ by less than this is constant."""

_NEGLIGIBLE_WEIGHT = 1e-9
_NO_SHOCKS = HistoricalShocks(np.zeros((1, 0)), np.ones(1))


@dataclass(frozen=True, eq=False)
class JointState:
    log_returns: bool
    flat_returns: Floats
    """The one return of each constant asset, and NaN for the others."""

    moving: Ints
    """The other assets: the longest history first, then by name, whatever the order of the columns."""

    filter_sets: tuple[Filters, ...] = ()
    """Their filters, in that order. Assets that have the same days share one."""

    dependence: Dependence | None = None
    records: tuple[FitRecord, ...] = ()

    def sees_no_risk_in(self, returns: Floats) -> bool:
        """Whether an asset that was constant has moved."""
        return len(self.moving) < returns.shape[1] and bool(
            (np.abs(returns - self.flat_returns) > FLAT).any()
        )

    def advanced(self, returns: Floats, regressors: Floats | None = None) -> "JointState":
        """With the same parameters, after more days. A return is NaN where its market was shut."""
        if self.dependence is None:
            return self
        returns = returns[:, self.moving]
        filter_sets, first, residuals = [], 0, np.full(returns.shape, np.nan)
        for filters in self.filter_sets:
            own = slice(first, first := first + len(filters.std))
            days = ~np.isnan(returns[:, own]).all(axis=1)
            known = None if regressors is None else regressors[days]
            filter_sets.append(filters.advance(returns[days, own], known))
            residuals[days, own] = filter_sets[-1].latest
        complete = residuals[~np.isnan(residuals).any(axis=1)]
        return replace(self, filter_sets=tuple(filter_sets), dependence=self.dependence.after(complete))

    def forecast(self) -> JointForecast:
        means = np.nan_to_num(self.flat_returns)
        if self.dependence is None:
            return JointForecast(self.log_returns, means, np.zeros((len(means), 0)), _NO_SHOCKS)
        std = np.concatenate([filters.std for filters in self.filter_sets])
        own_mean, own_loadings = self.dependence.tomorrow()
        means[self.moving] = np.concatenate([filters.mean for filters in self.filter_sets]) + std * own_mean
        loadings = np.zeros((len(means), own_loadings.shape[1]))
        loadings[self.moving] = std[:, np.newaxis] * own_loadings
        shocks, rivals = self.dependence.shocks, self.dependence.rivals
        doubt = next(filter(None, (filters.doubt() for filters in self.filter_sets)), None)
        deviations = None
        if len(shocks.mean) == len(means):
            deviations = np.empty(len(means))
            deviations[self.moving] = std * shocks.deviations
        return JointForecast(
            self.log_returns, means, loadings, shocks, self.records, rivals, doubt, deviations
        )

    def simulate(self, horizon: int, paths: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Each asset's filter takes in its own shocks. Correlations stay as forecast for tomorrow.

        The distribution's own mean counts for tomorrow alone: that of a symmetric one ignores the crashes.
        """
        flat = np.repeat(np.nan_to_num(self.flat_returns)[:, np.newaxis], paths, axis=1)
        if self.dependence is None:
            yield from [flat.T] * horizon
            return
        futures = [
            Paths(filters, paths, index, later_mean(filters, index))
            for filters in self.filter_sets
            for index in range(len(filters.std))
        ]
        mean, loadings = self.dependence.tomorrow()
        for _ in range(horizon):
            returns, residuals = flat.copy(), loadings @ self.dependence.shocks.draw(paths, rng)
            for asset, future, z in zip(self.moving, futures, residuals + mean[:, np.newaxis], strict=True):
                returns[asset] = future.step(z)
            yield ruined_if_nan(returns.T)
            mean = 0.0 * mean

    def past_shocks(self) -> Floats | None:
        if self.dependence is None:
            return None
        residuals = self.dependence.sample.common().values @ self.dependence.basis.loadings.T
        scales = np.concatenate([filters.estimates.figures[:, SCALE] for filters in self.filter_sets])
        shocks = np.zeros((len(residuals), len(self.flat_returns)))
        shocks[:, self.moving] = residuals * scales
        return shocks


def refit(model: JointSettings, window: Window, last: JointState | None) -> JointState:
    """Fit each asset's filter to all of its own days in the window, and then their joint distribution."""
    warn_of_short(model, window)
    returns, names = window.own_returns, window.names
    if model.regressors:
        returns = returns[~np.isnan(table_of(window.signals, model.regressors)).any(axis=1)]
        if (fewest := np.count_nonzero(~np.isnan(returns), axis=0).min()) < model.fewest_returns:
            raise FitError(f"The regressors cover only {fewest} days, which is too few for a fit.")
    firsts = np.isnan(returns).argmin(axis=0)
    common = returns[firsts.max() :]
    lowest, highest = np.fmin.reduce(common), np.fmax.reduce(common)
    flat = highest - lowest <= FLAT
    if flat.any():
        window.note(
            f"The returns of {', '.join(np.array(names)[flat])} do not vary, so the model sees no risk there."
        )
    listings = window.universe.listings
    moving = sorted(np.flatnonzero(~flat), key=lambda asset: (firsts[asset], listings[asset], names[asset]))
    state = JointState(model.log_returns, np.where(flat, highest, np.nan), np.array(moving, dtype=int))
    if not moving:
        return state
    returns, names = returns[firsts[moving[0]] :, moving], tuple(names[asset] for asset in moving)
    filter_sets, residuals, decay = _filter(model, window, returns, listings[moving], names, last)
    remarks = Remarks()
    try:
        sample = _sample_of(residuals, returns, filter_sets, decay)
        dependence = fit_dependence(model, sample, list(names), last.dependence if last else None, remarks)
    except np.linalg.LinAlgError:
        raise FitError(
            "The filtered returns' correlation matrix is singular. Use a longer window or a decay nearer 1."
        ) from None
    remarks.tell(window)
    records = [filters.record(index) for filters in filter_sets for index in range(len(filters.std))]
    return replace(
        state, filter_sets=filter_sets, dependence=dependence, records=(*records, *dependence.records)
    )


def _filter(
    model: JointSettings,
    window: Window,
    returns: Floats,
    listings: Ints,
    names: tuple[str, ...],
    last: JointState | None,
) -> tuple[tuple[Filters, ...], Floats, float]:
    """The filters, their residuals, and the decay, which the assets with the longest history choose."""
    present, decay = ~np.isnan(returns), model.decay
    alike = (present[:, 1:] == present[:, :-1]).all(axis=0) & (listings[1:] == listings[:-1])
    earlier = {
        name: filters for filters in (last.filter_sets if last else ()) for name in filters.estimates.names
    }
    filter_sets, residuals = [], np.full(returns.shape, np.nan)
    regressors = table_of(window.signals, model.regressors)[-len(returns) :] if model.regressors else None
    for columns in np.split(np.arange(len(names)), np.flatnonzero(~alike) + 1):
        block = np.ix_(present[:, columns[0]], columns)
        decay = resolve_decay(decay, returns[block], model.specification)
        own = [names[column] for column in columns]
        filters = Filters.fit(
            model.specification,
            returns[block],
            decay=decay,
            window=window.length,
            previous=earlier.get(own[0]),
            names=own,
            threads=window.threads,
            regressors=None if regressors is None else regressors[present[:, columns[0]]],
        )
        filter_sets.append(filters)
        residuals[block] = filters.residuals()
        Remarks([*filters.notes], [*filters.failures]).tell(window)
    return tuple(filter_sets), residuals, float(decay)


def _sample_of(
    residuals: Floats, returns: Floats, filter_sets: tuple[Filters, ...], decay: float
) -> JointSample:
    """The days on which the markets were open together, with stand-ins for halts and stale prices."""
    missing, present = shut_days(residuals), ~np.isnan(residuals)
    days = trading_days(present, present | missing)
    if np.count_nonzero(present[days], axis=0).min() < 2:
        raise FitError("The assets have too few days on which all of them trade. Check their dates.")
    for asset in np.flatnonzero(
        np.concatenate([filters.estimates.figures[:, STALE_DAYS] for filters in filter_sets])
    ):
        missing[present[:, asset], asset] = _stale_days(returns[present[:, asset], asset])
    if not days.all():
        residuals, missing = residuals[days], missing[days]
    if missing.any():
        fill_in(residuals, missing)
    weights = likelihood_weights(decay, len(residuals))
    kept = slice(-int((weights > _NEGLIGIBLE_WEIGHT).sum()), None)
    return JointSample(residuals[kept], weights[kept].copy())


def _stale_days(returns: Floats) -> Bools:
    """Which days of one series lie in a run of zeros that its filter gives no weight."""
    zero = returns == 0.0
    runs = np.cumsum(~zero)
    return zero & (np.bincount(runs, zero)[runs] >= STALE_RUN)
