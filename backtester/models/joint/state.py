"""A joint model as of one close. It never changes, so strategies with equal models can share it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtester.models.forecast import FitRecord
from backtester.models.history import History, read_only
from backtester.models.joint.dependence import Dependence, fit_dependence
from backtester.models.joint.forecast import JointForecast
from backtester.models.joint.model import JointModel
from backtester.models.joint.remarks import Remarks
from backtester.models.joint.sample import Sample
from backtester.models.joint.shocks import HistoricalShocks
from backtester.models.joint.stale import fill_stale
from backtester.models.univariate.bank import Bank
from backtester.models.univariate.decay import likelihood_weights, resolve_decay
from backtester.models.univariate.descent import STALE_DAYS
from data_feeds.arrays import Bools, Floats, Ints
from data_feeds.errors import FitError

FLAT = 1e-9
"""An asset whose returns differ by less than this is constant."""

_NEGLIGIBLE_WEIGHT = 1e-9
_NO_SHOCKS = HistoricalShocks(np.zeros((1, 0)), np.ones(1))


@dataclass(frozen=True, eq=False)
class State:
    model: JointModel
    day: int
    refit_day: int
    usable: Bools
    flat_returns: Floats
    """The one return of each constant asset, and NaN for the others."""
    moving: Ints
    """The other usable assets: the longest history first, then by name, whatever the order of the columns."""
    banks: dict[int, Bank]
    """Their filters, in that order, by the bar of their first price."""
    dependence: Dependence | None
    records: tuple[FitRecord, ...]
    conditions: frozenset[str]

    def holds(self, history: History, usable: Bools) -> bool:
        """Whether the fit is still of the right assets, and the constant ones have stayed so."""
        moved = np.abs(_returns(self.model, history, history.day - self.day) - self.flat_returns) > FLAT
        return np.array_equal(usable, self.usable) and not moved.any()

    def advanced(self, history: History) -> "State":
        """With the same parameters, after the bars since."""
        if self.dependence is None:
            return replace(self, day=history.day)
        returns = _returns(self.model, history, history.day - self.day)[:, self.moving]
        banks, first = {}, 0
        for key, bank in self.banks.items():
            banks[key] = bank.advance(np.ascontiguousarray(returns[:, first : first + len(bank.std)]))
            first += len(bank.std)
        dependence = self.dependence.after(np.hstack([bank.latest for bank in banks.values()]))
        return replace(self, day=history.day, banks=banks, dependence=dependence)

    @cached_property
    def forecast(self) -> JointForecast:
        means, log_returns = np.nan_to_num(self.flat_returns), self.model.returns == "log"
        if self.dependence is None:
            return JointForecast(self.usable, log_returns, means, np.zeros((len(means), 0)), _NO_SHOCKS)
        std = np.concatenate([bank.std for bank in self.banks.values()])
        own_mean, own_loadings = self.dependence.tomorrow()
        means[self.moving] = np.concatenate([bank.mean for bank in self.banks.values()]) + std * own_mean
        loadings = np.zeros((len(means), own_loadings.shape[1]))
        loadings[self.moving] = std[:, np.newaxis] * own_loadings
        shocks, rivals = self.dependence.shocks, self.dependence.rivals
        doubt = next(filter(None, (bank.doubt() for bank in self.banks.values())), None)
        return JointForecast(self.usable, log_returns, means, loadings, shocks, self.records, rivals, doubt)


def refit(
    model: JointModel, history: History, usable: Bools, last: State | None, threads: int, remarks: Remarks
) -> State:
    """Fit each asset's filter to all of its own days in the window, and then their joint law."""
    if not usable.any():
        raise FitError("No asset has enough history for the model yet.")
    window = None if model.window == "expanding" else model.window
    observations = history.observations
    lengths = np.minimum(observations, window or history.day)
    returns = _returns(model, history, int(lengths[usable].max()))
    common = returns[-lengths[usable].min() :]
    flat = usable & (np.ptp(common, axis=0) <= FLAT)
    if flat.any():
        remarks.conditions.append(
            f"The returns of {', '.join(np.array(history.assets)[flat])} do not vary, so the model sees no "
            "risk there."
        )
    order = sorted(np.flatnonzero(usable & ~flat), key=lambda i: (-observations[i], history.assets[i]))
    moving, flat_returns = np.array(order, dtype=int), np.where(flat, common[-1], np.nan)
    state = State(
        model, history.day, history.day, read_only(usable), flat_returns, moving, {}, None, (), frozenset()
    )
    if len(moving):
        state = _fit_moving(state, history, returns[-lengths[moving[0]] :, moving], last, threads, remarks)
    return replace(state, conditions=frozenset(remarks.conditions))


def _fit_moving(
    state: State, history: History, returns: Floats, last: State | None, threads: int, remarks: Remarks
) -> State:
    model, names = state.model, [history.assets[asset] for asset in state.moving]
    listings = history.day - history.observations[state.moving]
    decay = resolve_decay(model.decay, returns[:, listings == listings[0]], model.specification)
    banks, records, residuals = {}, [], np.full(returns.shape, np.nan)
    for listing in np.unique(listings).tolist():
        columns, days = np.flatnonzero(listings == listing), slice(listing - history.day, None)
        bank = banks[listing] = Bank.fit(
            model.specification,
            np.ascontiguousarray(returns[days, columns]),
            decay=decay,
            window=None if model.window == "expanding" else model.window,
            previous=None if last is None else last.banks.get(listing),
            names=[names[column] for column in columns],
            threads=threads,
        )
        residuals[days, columns] = bank.residuals()
        records += [bank.record(index) for index in range(len(columns))]
        remarks.conditions += bank.notes
        remarks.failures += bank.failures
    skipped = np.concatenate([bank.estimates.figures[:, STALE_DAYS] > 0 for bank in banks.values()])
    if skipped.any():
        fill_stale(residuals, returns, skipped)

    weights = likelihood_weights(decay, len(residuals))
    kept = slice(-int((weights > _NEGLIGIBLE_WEIGHT).sum()), None)
    try:
        sample = Sample(residuals[kept], weights[kept].copy())
        dependence = fit_dependence(model, sample, names, last.dependence if last else None, remarks)
    except np.linalg.LinAlgError:
        raise FitError(
            "The filtered returns' correlation matrix is singular. Use a longer window or a decay nearer 1."
        ) from None
    return replace(state, banks=banks, dependence=dependence, records=(*records, *dependence.records))


def _returns(model: JointModel, history: History, days: int) -> Floats:
    """The latest days of every asset, in the model's own terms."""
    simple = history.returns[history.day - days :]
    return np.log1p(simple) if model.returns == "log" else simple
