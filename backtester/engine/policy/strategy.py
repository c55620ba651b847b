"""What a user writes: a strategy, and the decisions that it returns."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import ArrayLike

from backtester.engine.policy.sizing import Sizing, as_sizing
from backtester.engine.policy.timing import Rebalance, Timing, timing_from
from backtester.engine.policy.view import View
from backtester.ground.arrays import Bools
from backtester.ground.errors import InputError
from backtester.models.forecast import RiskForecast
from backtester.models.risk_model import RiskModel


@dataclass(slots=True)
class Decision:
    """Hold `weights[i] * (1 + borrow) * wealth` of each asset, and the rest in cash.

    Parameters
    ----------
    weights : array, or mapping of str to float
        One for each of `view.assets`, in that order or keyed by name.
    borrow : float, default 0
        A fraction of wealth, negative for lending.
    forecast : object with `var(confidence)` and `es(confidence)`, optional
        Tomorrow's risk of `weights`, in fractions. Left out, it comes from the strategy's model.

    Examples
    --------
    >>> from backtester import Decision
    >>> Decision({"SPY": 0.6, "TLT": 0.4}, borrow=-0.25).borrow  # a quarter stays in cash
    -0.25
    """

    weights: ArrayLike | Mapping[str, float]
    """One for each of `view.assets`, in that order or keyed by name."""
    borrow: float = 0.0
    """A fraction of wealth, negative for lending."""
    forecast: RiskForecast | None = None
    """Tomorrow's risk of `weights`, in fractions. Left out, it comes from the strategy's model."""


class Strategy(ABC):
    """An allocation rule. A subclass writes `decide`; it may keep state, and need not call `__init__`.

    `backtest` runs the object that it is given, so one that keeps state should be made anew for each run.

    Parameters
    ----------
    model : RiskModel, optional
        Gives `view.forecast`, and forecasts the risk of whatever the strategy holds.
    rebalance_every : int, optional
        Bars between calls of `decide`: 1 unless the class says otherwise. With 0, the first decision is held
        for good.
    rebalance : str, optional
        Decide on the first bar and then at these dates, such as "month_end", in place of `rebalance_every`.
    band : float, optional
        Trade only when some exposure is further than this fraction of wealth from its target.
    rebalance_calendar : str, optional
        The exchange whose sessions say when a period ends, such as "XNYS".
    sizing : Sizing or mapping, optional
        Sets the borrowing on every bar, to hold the account to a risk limit.

    Examples
    --------
    >>> from backtester import Decision, Strategy, backtest, read_prices
    >>> class InverseVolatility(Strategy):
    ...     warmup = 60
    ...     def decide(self, view):
    ...         inverse = 1 / view.returns[-60:].std(axis=0)
    ...         return Decision(inverse / inverse.sum())
    >>> prices = read_prices("sample:us_indices").loc["2018"]
    >>> len(backtest(prices, InverseVolatility(rebalance_every=21)).wealth)
    191
    """

    model: RiskModel | None = None
    """Gives `view.forecast`, and forecasts the risk of whatever the strategy holds."""
    rebalance_every: int = 1
    """Bars between calls of `decide`. With 0, the first decision is held for good."""
    resumable: bool = False
    """Set it to True if all of the rule's state is in its attributes. A live account then need not replay its
    past. A subclass does not inherit this."""
    standard_keys: bool = False
    """Set it to True if attributes that are named like a built-in rule's keys mean the same. They then get
    the same checks. A subclass does not inherit this."""
    weights_of_all_wealth: bool = False
    """Whether weights are shares of all the wealth even if the rule has read `view.tradable`."""
    ranges_needed: bool | None = None
    """Whether it reads `view.open`, `view.high` or `view.low`. By default that is seen from its code."""
    signals_needed: Sequence[str] = ()
    """Series that it reads in `view.signals`, beside those of `kind = "signal"`."""

    _engine_timing: Timing | None = None
    """`rebalance` and `band`. They are kept apart, because a rule may have attributes of those names."""
    _engine_sizing: Sizing | None = None
    """Likewise `sizing`."""

    def __init__(
        self,
        *,
        model: RiskModel | None = None,
        rebalance_every: int | None = None,
        rebalance: Rebalance | None = None,
        band: float | None = None,
        rebalance_calendar: str | None = None,
        sizing: Sizing | Mapping[str, Any] | None = None,
    ) -> None:
        if model is not None:
            self.model = model
        if rebalance_every is not None:
            self.rebalance_every = rebalance_every
        keys = {"rebalance": rebalance, "band": band, "rebalance_calendar": rebalance_calendar}
        if (timing := timing_from(keys)) is not None:
            self._engine_timing = timing
        if sizing is not None:
            self._engine_sizing = as_sizing(sizing)

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        if inspect.isfunction(decide := vars(cls).get("decide")):
            cls.decide = _watched(decide)  # type: ignore[method-assign]

    @property
    def warmup(self) -> int:
        """The returns wanted before the first decision."""
        return vars(self).get("_warmup", 0 if self.model is None else self.model.warmup)

    @warmup.setter
    def warmup(self, returns: int) -> None:
        self._warmup = returns

    def check(self, assets: tuple[str, ...]) -> None:  # noqa: B027
        """Raise `InputError` if the settings do not suit these assets. It runs before any work starts.

        Parameters
        ----------
        assets : tuple of str
            The names of what may be traded, in the order of `view.assets`.
        """

    @abstractmethod
    def decide(self, view: View) -> Decision | None:
        """Choose what to hold from today's close on, or return None to keep the holdings.

        Parameters
        ----------
        view : View
            Everything that is known at today's close.
        """

    def decides_early(self, view: View) -> bool:
        """Whether to decide on a bar that is not one of the rule's dates.

        Parameters
        ----------
        view : View
            Everything that is known at today's close.
        """
        return False

    def assets_it_may_hold(self) -> Bools | None:
        """A flag for each asset, or None for all. It is asked after `check`.

        The other assets are left out of the rule's model, and their days do not count among its bars.
        """
        return None

    def decision_overruled(self) -> None:  # noqa: B027
        """Called when a live account replays a day whose recorded decision stands in place of the rule's."""

    def object_to_run(self) -> Self:
        """What `backtest` runs: by default this very object. A copy would leave it fit for another run."""
        return self


# The engine's settings have private names, because a user's rule may have attributes with the public ones.


def timing_of(rule: Strategy) -> Timing | None:
    return rule._engine_timing  # noqa: SLF001


def sizing_of(rule: object) -> Sizing | None:
    """Anything else that a user's rule calls `sizing` is its own business."""
    found = (inspect.getattr_static(rule, name, None) for name in ("_engine_sizing", "sizing"))
    return next((sizing for sizing in found if isinstance(sizing, Sizing)), None)


def equip(rule: Strategy, timing: Timing | None, sizing: Sizing | None) -> None:
    """Give a rule the keys of its scenario that its constructor does not take."""
    if timing is not None:
        rule._engine_timing = timing  # noqa: SLF001
    if sizing is not None:
        rule._engine_sizing = sizing  # noqa: SLF001


def levels_of(rule: Strategy, stated: Sequence[float]) -> list[float]:
    """Where its forecasts are recorded: at the confidences stated, its own, its sizing's and its model's."""
    levels = set(stated)
    if isinstance(own := getattr(rule, "confidence", None), float) and 0.5 <= own < 1:
        levels.add(own)
    if (sizing := sizing_of(rule)) is not None and sizing.risk != "std":
        levels.add(sizing.confidence)
    levels.update(map(float, getattr(rule.model, "quantile_levels", ())))
    return sorted(levels)


def _watched(decide: Callable[..., Any]) -> Callable[..., Any]:
    """Only the engine applies a rule's sizing, dates and model. So a call by another rule is noticed."""

    @functools.wraps(decide)
    def watched(rule: Strategy, *given: Any, **keys: Any) -> Any:
        # These two means of a view are for this wrapper alone, and no part of what a rule may ask of it.
        if not given or type(view := given[0]) is not View or view._is_for(rule):  # noqa: SLF001
            return decide(rule, *given, **keys)
        has_dates = timing_of(rule) is not None or rule.rebalance_every != 1
        settings = ["sizing"] * (sizing_of(rule) is not None) + ["timing"] * has_dates
        view._warn_of_lending(rule, settings, rule.model)  # noqa: SLF001
        try:
            return decide(rule, *given, **keys)
        except AttributeError as error:
            if error.obj is not rule or type(rule).check is Strategy.check:
                raise
            raise InputError(
                f"It calls the decide of {type(rule).__name__}, which lacks '{error.name}'. First call that "
                'rule\'s check(view.assets), or combine the two with type = "blend".'
            ) from error

    return watched
