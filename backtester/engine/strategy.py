"""What a user writes: a strategy, and the decisions that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import ArrayLike

from backtester.engine.sizing import Sizing, as_sizing
from backtester.engine.timing import Rebalance, Timing, timing_from
from backtester.engine.view import View
from backtester.ground.arrays import Bools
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
    _weights_of_all = False
    """Whether weights are shares of all the wealth even if the rule has read `view.tradable`."""

    _may_hold: Bools | None = None
    """The assets that the rule can ever hold, if `check` knows. The others' prices and days do not count."""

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

    def _overruled(self) -> None:  # noqa: B027
        """Told when a live account replays a day whose recorded decision stands in place of this one."""

    def _for_run(self) -> Self:
        return self
