"""The contract between a risk model, which does its mathematics, and the driver, which does the rest."""

import copy
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool

from backtester.ground.arrays import Floats
from backtester.ground.introspection import SettingsMeta
from backtester.ground.settings import Number, Whole, keys_of, settings
from backtester.models.context import Context, Reporter
from backtester.models.forecast import Forecast, Measure
from backtester.models.forecasts.horizon import by_updating
from backtester.models.window import Window

EXPANDING_WARMUP = 500


@settings()
class DriverOptions(metaclass=SettingsMeta):
    """The keys that every model takes, a user's too."""

    window: Annotated[Whole, Field(ge=2)] | Literal["expanding"] = "expanding"
    """How many of the latest returns are fitted."""

    refit_every: Annotated[Whole, Field(ge=1)] = 10
    """Bars between refits. The model takes in every new return in between."""

    calibrate: StrictBool = False
    """Whether VaR and ES are corrected from the strategy's own past forecasts and outcomes."""


class RiskModel:
    """A model of the next bar's returns. A subclass writes `fit` and `forecast`, and perhaps `update`.

    All that a model learns belongs in the state that these methods pass on, and none of it on `self`:
    strategies with equal models share one state. Raise `FitError` to keep the last state.

    Attributes
    ----------
    window : int or "expanding", default "expanding"
        How many of the latest returns are fitted.
    refit_every : int, default 10
        Bars between calls of `fit`.
    calibrate : bool, default False
        Whether VaR and ES are corrected from the strategy's own past forecasts and outcomes.
    log_returns : bool, default False
        Whether the model takes and forecasts log returns. VaR and ES are reported as simple returns.
    signals_needed : tuple of str, default ()
        Series that it reads in `window.signals`. They are not traded unless `assets` lists them.
    ranges_needed : bool, optional
        Whether it reads a window's `open`, `high` or `low`. By default that is seen from its code.
    quantile_levels : tuple of float, default ()
        The levels of its `QuantileForecast`, which are then recorded beside the run's `var_levels`.

    Examples
    --------
    >>> from backtester.models import RiskModel, ScenarioForecast
    >>> class Historical(RiskModel):
    ...     def fit(self, returns, previous):
    ...         return returns
    ...     def forecast(self, state):
    ...         return ScenarioForecast(state)
    >>> Historical().with_options(window=250).window
    250
    """

    window: int | Literal["expanding"] = "expanding"
    refit_every: int = 10
    calibrate: bool = False
    log_returns = False
    if TYPE_CHECKING:  # so that a subclass may write either an attribute or a property

        @property
        def signals_needed(self) -> tuple[str, ...]: ...

        @property
        def ranges_needed(self) -> bool | None: ...

        @property
        def quantile_levels(self) -> tuple[float, ...]: ...

    else:
        signals_needed = ()
        ranges_needed = None
        quantile_levels = ()

    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **keys: Any) -> Self:
        model = super().__new__(cls)
        if not hasattr(cls, "__pydantic_fields__"):
            object.__setattr__(model, "_given", (arguments, keys))
        return model

    def fit(self, returns: Any, previous: Any) -> Any:
        """Return a new state. It is called every `refit_every` bars, and when the usable assets change.

        Parameters
        ----------
        returns : ndarray
            Fractions: the window's complete days by the usable assets, today last.
        previous : object or None
            The state before today's bar, for a warm start. None at first, and if the assets have changed.
        """
        raise NotImplementedError("write fit(self, returns, previous)")

    def update(self, state: Any, today: Any) -> Any:
        """Return the state after a complete day between refits. By default it stays as it is.

        Parameters
        ----------
        state : object
            What `fit` or `update` last returned.
        today : ndarray
            The day's return of each usable asset.
        """
        return state

    def forecast(self, state: Any) -> Forecast:
        """Return a `NormalForecast`, `ScenarioForecast` or `QuantileForecast` of the next returns.

        Parameters
        ----------
        state : object
            What `fit` or `update` last returned.
        """
        raise NotImplementedError("write forecast(self, state)")

    def fit_window(self, window: Window, previous: Any) -> Any:
        """Write this in place of `fit` to see names, each asset's own days and factors, or to leave notes.

        Parameters
        ----------
        window : Window
            The days to fit.
        previous : object or None
            The last state, which may be of other assets: see `window.same_assets`.
        """
        return self.fit(window.returns, previous if window.same_assets else None)

    def update_window(self, state: Any, window: Window) -> Any:
        """Write this in place of `update` to take in days that are not complete, or several at once.

        Parameters
        ----------
        state : object
            The last state.
        window : Window
            The bars since that state.
        """
        for today in window.returns:
            state = self.update(state, today)
            if state is None:
                raise TypeError("update returned None. Return the new state")
        return state

    def needs_refit(self, state: Any, window: Window) -> bool:
        """Whether new bars have made a state useless, so that the model is refitted ahead of its schedule.

        Parameters
        ----------
        state : object
            The last state.
        window : Window
            The bars since that state.
        """
        return False

    def simulate(self, state: Any, horizon: int, paths: int, rng: np.random.Generator) -> Iterable[Floats]:
        """Yield each coming day's returns, as paths by assets. Horizons over one bar rest on it.

        By default each path is drawn from `forecast` and passed through `update`, which is right for any
        model but slow. Write it with whole arrays to make it quick.

        Parameters
        ----------
        state : object
            The last state, which must be left as it is.
        horizon : int
            The number of days to yield.
        paths : int
            The number of futures.
        rng : numpy.random.Generator
            The only source of randomness.
        """
        kind = type(self)
        if kind.update is RiskModel.update and kind.update_window is not RiskModel.update_window:
            raise NotImplementedError("a horizon over one bar needs its update or its simulate. Write one")
        update = None if kind.update is RiskModel.update else self.update
        return by_updating(state, update, self.forecast, (horizon, paths), rng)

    def past_shocks(self, state: Any) -> Floats | None:
        """Return the fitted days by assets, as far as `simulate` takes them for independent of each other.

        A horizon then allows for their dependence on the day before, and for the error of their mean. The
        plain returns will do. By default there are none, and the simulation stands as it is.

        Parameters
        ----------
        state : object
            The last state.
        """
        return None

    def with_options(self, **options: Any) -> Self:
        """A copy of the model with other options for the driver.

        Parameters
        ----------
        **options
            Any of `window`, `refit_every` and `calibrate`.
        """
        checked = DriverOptions(**{key: getattr(self, key) for key in keys_of(DriverOptions)} | options)
        model = copy.copy(self)
        for key in keys_of(DriverOptions):
            object.__setattr__(model, key, getattr(checked, key))
        return model

    @property
    def warmup(self) -> int:
        """The returns wanted before the first decision, unless the scenario says otherwise."""
        return EXPANDING_WARMUP if self.window == "expanding" else self.window

    @property
    def fewest_returns(self) -> int:
        """A warm-up or a window shorter than this is refused."""
        return 2

    @property
    def series_needed(self) -> tuple[str, ...]:
        """Factors: series that the model reads by name. They are not traded unless `assets` lists them."""
        return ()

    def refuses(self, measure: Measure) -> str | None:
        """Why the risk measure has no meaning under this model, or None if it has one."""
        return None


class OnDemandModel(RiskModel):
    """A model of portfolios rather than assets. It fits one, and takes in new bars, only when it is asked."""

    def forecasts_on_demand(self, context: Context, reporter: Reporter) -> Callable[[Any, int], Forecast]:
        """One strategy's stand-in for `forecast`, which takes a state and the bar's number."""
        raise NotImplementedError("write forecasts_on_demand(self, context, reporter)")


@settings()
class BuiltInModel(DriverOptions, RiskModel):
    """What the built-in models that are fitted by likelihood share. Their settings are frozen."""

    decay: Annotated[Number, Field(gt=0, le=1)] | Literal["auto"] = 1.0
    """A day's likelihood weight is decay ** age. "auto" chooses it from past days."""

    returns: Literal["simple", "log"] = "simple"
    """The returns that are modelled. VaR and ES are always reported as simple returns."""

    @property
    def log_returns(self) -> bool:  # type: ignore[override]
        return self.returns == "log"
