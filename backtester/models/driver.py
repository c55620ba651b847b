"""Runs any risk model: its usable assets, its refit schedule, its fallbacks, and who shares it."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError, InputError, ModelError
from backtester.ground.user_code import describe
from backtester.ground.wording import some
from backtester.models.calibration import Calibration
from backtester.models.context import Context, Remarks, Reporter
from backtester.models.forecast import Forecast
from backtester.models.forecasts.checks import finite_array
from backtester.models.forecasts.horizon import compounded
from backtester.models.forecasts.quantile import QuantileForecast, for_assets
from backtester.models.forecasts.run import RunForecast
from backtester.models.history import History, read_only
from backtester.models.identity import identity_of
from backtester.models.plausibility import FEWEST_DAYS, looks_usual, require_plausible
from backtester.models.risk_model import OnDemandModel, RiskModel
from backtester.models.sessions import Sessions
from backtester.models.window import Universe, Window

LATE_ASSET_HISTORY = 250


class UsableAssets:
    """The assets that a strategy may hold and that have enough history, and the bars on which any trades.

    Enough is a year of those bars, or all of a shorter window or warm-up.
    """

    def __init__(self, model: RiskModel, may_hold: Bools, first_day: int) -> None:
        self._model, self._may_hold, self._first_day = model, may_hold, first_day
        self.bars = 0
        self.usable = read_only(np.zeros(len(may_hold), dtype=bool))
        """It is replaced only when it changes."""

        self._day = -1
        self._bars_listed, self._prices = np.zeros((2, len(may_hold)), dtype=int)
        self._enough = 0
        self._settled = False

    def advance(self, sessions: Sessions) -> None:
        history = sessions.history
        day, self._day = self._day, history.day
        if self._settled and sessions.last_gap <= day:
            self.bars += history.day - day
            return
        priced = sessions.traded(day + 1, history.day + 1)[:, : len(self._may_hold)] & self._may_hold
        trading = np.asarray(priced.any(axis=1))
        if day < 0:
            before = int(trading[: self._first_day + 1].sum()) - 1
            self._enough = min(LATE_ASSET_HISTORY, self._model.warmup, before)
        self.bars += int(trading.sum())
        self._bars_listed += (np.logical_or.accumulate(priced[trading]) | (self._prices > 0)).sum(axis=0)
        self._prices += priced.sum(axis=0)
        long_enough = (self._bars_listed > self._enough) & (self._prices > self._model.fewest_returns)
        usable = long_enough & history.listed
        self._settled = np.array_equal(usable, self._may_hold)
        if not np.array_equal(usable, self.usable):
            self.usable = read_only(usable)


class Driver:
    """One model's state. It takes in every bar whether or not anyone asks, so asking changes nothing."""

    def __init__(self, model: RiskModel, may_hold: Bools, context: Context, history: History) -> None:
        self.model, self._context = model, context
        self.sessions = Sessions(history, may_hold)
        self._assets = UsableAssets(model, may_hold, context.first_day)
        self._checks_state = type(model).needs_refit is not RiskModel.needs_refit
        self._lazy = isinstance(model, OnDemandModel)
        """Whether the model takes in new bars only when it is asked."""

        self.day = -1
        self.state: Any = None
        self.universe: Universe | None = None
        """The assets of the state."""

        self.refits = 0
        self.remarks = Remarks()
        """Of the latest refit, and of the updates since. It is replaced when it changes."""

        self.error: FitError | ModelError | None = None
        """Why there is no forecast today. A `ModelError` is final."""

        self._state_day = self._next_refit = 0
        self._tried: Bools | None = None
        self._forecast: Forecast | None = None
        self._sizes: tuple[Universe, int, Floats] | None = None

    def advance(self, history: History) -> None:
        if history.day == self.day:
            return
        self.sessions.advance()
        if isinstance(self.error, ModelError):
            return
        self.day, assets = history.day, self._assets
        bars = assets.bars
        assets.advance(self.sessions)
        if assets.bars == bars and assets.usable is self._tried:
            return
        self._forecast = None
        if (
            self._lazy
            and self.error is None
            and assets.bars < self._next_refit
            and assets.usable is self._tried
        ):
            self._state_day = history.day
            return
        try:
            self._step(history)
        except FitError as error:
            self.error = error
        except (Exception, SystemExit) as error:
            self.error = self._broken(history, error)

    def forecast(self, history: History) -> Forecast:
        assert self.universe is not None
        if self._forecast is None:
            with self._blaming(history):
                forecast = self.model.forecast(self.state)
                if isinstance(forecast, QuantileForecast):
                    forecast = for_assets(forecast, len(self.universe.names))
                _check(forecast, len(self.universe.names))
                self._require_plausible(forecast, self.universe)
            self._forecast = forecast
        return self._forecast

    def rng(self, horizon: int) -> np.random.Generator:
        """Each day and horizon has its own stream, so a result does not depend on what else was asked."""
        assert self.universe is not None
        return np.random.default_rng([self._context.seed, self.universe.history.date.toordinal(), horizon])

    def simulate(self, horizon: int, paths: int) -> Floats:
        """Paths by usable assets: simple returns over the horizon."""
        assert self.universe is not None
        universe, wanted = self.universe, (horizon, paths, len(self.universe.names))

        def days() -> Iterator[Floats]:
            count = 0
            for count, day in enumerate(
                self.model.simulate(self.state, horizon, paths, self.rng(horizon)), 1
            ):
                if np.shape(day) != wanted[1:] or count > horizon:
                    break
                if np.isnan(day).any():
                    raise InputError("simulate gave NaN. Raise FitError on a day when it has no answer.")
                yield day
            else:
                if count == horizon:
                    return
            raise InputError(f"simulate gave the wrong shape. Give days by paths by assets: {wanted}.")

        with self._blaming(universe.history):
            return self._context.share(
                (self, wanted), lambda: read_only(compounded(days(), universe.log_returns))
            )

    def past_shocks(self) -> Floats | None:
        assert self.universe is not None
        with self._blaming(self.universe.history):
            if (given := self.model.past_shocks(self.state)) is None:
                return None
            shocks, assets = finite_array("past_shocks", given), len(self.universe.names)
            if shocks.shape[1:] != (assets,) or not len(shocks):
                raise InputError(f"past_shocks has the shape {shocks.shape}. Give days by {assets} assets.")
            return shocks

    @contextlib.contextmanager
    def _blaming(self, history: History) -> Iterator[None]:
        try:
            yield
        except FitError:
            raise
        except (Exception, SystemExit) as error:
            raise self._broken(history, error) from error

    def _require_plausible(self, forecast: Forecast, universe: Universe) -> None:
        # The usual sizes are those of a fixed day, so that they do not depend on when they were asked for.
        today = universe.history.day
        day = max(today - today % FEWEST_DAYS, universe.first_day)
        if self._sizes is None or self._sizes[0] is not universe or self._sizes[1] != day:
            squares = universe.returns(max(day - FEWEST_DAYS, 0), day) ** 2
            count = np.maximum(np.count_nonzero(~np.isnan(squares), axis=0), 1)
            self._sizes = universe, day, np.sqrt(np.nansum(squares, axis=0) / count)
        if (moments := forecast.asset_moments()) is None:
            return
        mean, std = moments
        usual = looks_usual(mean, std, self._sizes[2])
        if np.count_nonzero(usual) < len(usual):
            length = None if self.model.window == "expanding" else max(self.model.window, FEWEST_DAYS)
            returns = Window(universe, 0, Remarks(), length).own_returns
            names, widest = np.array(universe.names)[~usual].tolist(), float(np.nanmax(np.abs(returns)))
            require_plausible(mean[~usual], std[~usual], returns[:, ~usual], names, widest)

    def _step(self, history: History) -> None:
        usable, universe = self._assets.usable, self.universe
        more = Remarks()
        new = None if universe is None or self.error is not None else Window(universe, self._state_day, more)
        if new is not None and self._checks_state and self.model.needs_refit(self.state, new):
            new = None
        if new is None or usable is not self._tried or self._assets.bars >= self._next_refit:
            try:
                self._refit(history, usable)
                return
            except FitError as error:
                # A state goes on only while all of its assets do, since it could take in no more days.
                if new is None or universe is None or (universe.usable & ~usable).any():
                    raise
                self.remarks = Remarks(failures=[f"{error} The last good parameters were kept."])
        try:
            self.state = self.model.update_window(self.state, new)
        except FitError as error:
            new.fail(f"{error} The last state was kept.")
        self._state_day = history.day
        old = self.remarks
        if more.notes or more.failures or more.warnings:
            self.remarks = Remarks(
                [*old.notes, *more.notes], [*old.failures, *more.failures], [*old.warnings, *more.warnings]
            )

    def _refit(self, history: History, usable: Bools) -> None:
        model, universe = self.model, self.universe
        self.refits += 1
        self._tried, self._next_refit = usable, self._assets.bars + model.refit_every
        if not np.count_nonzero(usable):
            raise FitError("No asset has enough history for the model yet.")
        if universe is None or (universe.usable is not usable and (universe.usable != usable).any()):
            universe = Universe(self.sessions, usable, bool(model.log_returns), tuple(model.series_needed))
        length = None if model.window == "expanding" else model.window
        remarks = Remarks()
        window = Window(universe, 0, remarks, length, universe is self.universe, self._context.threads)
        if universe is not self.universe and length is not None:
            _note_if_short(window, length)
        if (state := model.fit_window(window, self.state)) is None:
            raise TypeError("fit returned None. Return the state that forecast needs")
        self.state, self.universe, self.remarks = state, universe, remarks
        self._state_day, self.error = history.day, None

    def _broken(self, history: History, error: BaseException) -> ModelError:
        cause = describe(error).removeprefix("InputError: ")
        broken = ModelError(f"The model {type(self.model).__name__} failed on {history.date}: {cause}")
        broken.__cause__ = error
        return broken


def _note_if_short(window: Window, length: int) -> None:
    """A warm-up counts every bar, and so the days on which an asset's own market was shut."""
    universe = window.universe
    if universe.sessions.last_gap >= 0 and universe.history.day >= length:
        counts = universe.present(0, universe.history.day).sum(axis=0)
        if short := [f"{name} ({n:,})" for name, n in zip(universe.names, counts, strict=True) if n < length]:
            window.note(f"The first fit has fewer than the window's {length:,} returns of {some(short)}.")


def _check(forecast: Any, assets: int) -> None:
    if not isinstance(forecast, Forecast):
        kind = type(forecast).__name__
        raise InputError(f"forecast returned a {kind}. Return a NormalForecast or a ScenarioForecast.")
    if (found := len(forecast.usable)) != assets:
        raise InputError(
            f"its forecast has the wrong shape: it is of {found} assets, and {assets} are usable. "
            "Forecast each column that fit was given."
        )


class Forecaster:
    """One strategy's side of a model: its events, its cache and its calibration. The driver is shared."""

    def __init__(
        self,
        model: RiskModel,
        context: Context,
        history: History,
        may_hold: Bools | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        if may_hold is None or not may_hold.any():
            may_hold = np.ones(len(history.assets), dtype=bool)
        # A driver that is made later has a schedule of refits of its own.
        key = identity_of(model), may_hold.tobytes(), max(history.day, context.first_day)
        if key not in context.drivers:
            context.drivers[key] = Driver(model, may_hold, context, history)
        self.driver: Driver = context.drivers[key]
        self.calibration = calibration
        self._history, self._reporter = history, Reporter(context)
        self._on_demand = (
            model.forecasts_on_demand(context, self._reporter) if isinstance(model, OnDemandModel) else None
        )
        self._reported: Remarks | None = None
        self._told = 0

    def forecast(self) -> RunForecast:
        """Today's. Raises `FitError` if there is none, and `ModelError` if the model is broken."""
        driver, history = self.driver, self._history
        driver.advance(history)
        if len(notes := driver.sessions.notes) > self._told:
            self._reporter.report(notes[self._told :])
            self._told = len(notes)
        if driver.error is not None:
            raise driver.error.with_traceback(None)
        if driver.remarks is not self._reported:
            self._reported, self._reporter.refits = driver.remarks, driver.refits
            self._reporter.report(driver.remarks.notes, driver.remarks.failures)
            self._reporter.warn(driver.remarks.warnings)
        assert driver.universe is not None
        on_demand = self._on_demand
        own = driver.forecast(history) if on_demand is None else on_demand(driver.state, history.day)
        return RunForecast(
            own, driver.universe, driver, self.calibration.correction if self.calibration else None
        )
