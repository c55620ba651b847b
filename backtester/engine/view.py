"""What a strategy may know at a close."""

import datetime
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backtester.engine.costs import Costs
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.ground.spacing import TRADING_DAYS
from backtester.models.context import Context
from backtester.models.driver import Forecaster
from backtester.models.forecast import Forecast
from backtester.models.history import History
from backtester.models.risk_model import RiskModel

if TYPE_CHECKING:
    from backtester.engine.orders import Order


class View:
    """Everything up to and including today's close. The loop updates one view in place, day by day.

    Attributes
    ----------
    wealth : float
        Marked at today's close, before today's trades.
    risk_free : float
        An annual, effective fraction, as known today.
    lend_per_bar, borrow_per_bar, short_fee_per_bar : float
        The fraction that cash will earn, a loan will cost and a short will pay over the next bar.

    Examples
    --------
    >>> from backtester import Strategy, backtest, read_prices
    >>> class Look(Strategy):
    ...     warmup = 2
    ...     def decide(self, view):
    ...         print(view.date, view.assets, view.returns.shape, view.wealth)
    >>> result = backtest(read_prices("sample:us_indices").loc["2018-12-03":"2018-12-06"], Look())
    2018-12-06 ('SP500', 'NASDAQ') (2, 2) 1000.0
    """

    wealth: float
    """Marked at today's close, before today's trades."""
    risk_free: float
    """Annual and effective, as known today."""
    lend_per_bar: float
    """What cash will earn over the next bar."""
    borrow_per_bar: float
    """What a loan will cost over the next bar."""
    short_fee_per_bar: float
    """What a short will pay on its value over the next bar."""

    def __init__(
        self,
        history: History,
        model: RiskModel | None,
        context: Context,
        holdings: Floats,
        warn: Callable[[str], None] | None = None,
        *,
        may_hold: Bools | None = None,
        levels: Sequence[float] = (),
    ) -> None:
        self._warn = warn or context.note
        self._history = history
        self._periods_per_year: Callable[[], float] = lambda: TRADING_DAYS
        self._spread: Floats = np.zeros(len(history.assets))
        self._impact: Callable[[], Floats] | None = None
        self._due: Order | None = None
        """Yesterday's order under `next_close`, which is filled after today's decision."""
        self._binding: Callable[[str], None] = lambda limit: None
        """Records that a limit held today's decision back."""
        self._may_hold = may_hold
        self._asked_tradable = False
        self._awaited: Bools | None = None
        """Shut assets for which a rule has put off part of its decision. It decides again when one opens."""
        self._holdings = holdings
        self._context = context
        self._forecaster = None if model is None else Forecaster(model, context, history, may_hold, levels)
        self._forecast: tuple[int, Forecast] | None = None

    @property
    def date(self) -> datetime.date:
        """The day of the close."""
        return self._history.date

    @property
    def periods_per_year(self) -> float:
        """The strategy's bars in a year: as the scenario says, or else as counted from the latest dates."""
        return self._periods_per_year()

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of what may be traded, in the order of every array's columns."""
        return self._history.assets

    @property
    def prices(self) -> Floats:
        """Days by assets, today last. NaN before an asset's first price, and carried over a gap."""
        return self._history.prices

    @property
    def returns(self) -> Floats:
        """Simple returns, days by assets, today last. One row fewer than `prices`."""
        return self._history.returns

    @property
    def tradable(self) -> Bools:
        """Which assets have a price today. A trade in any other waits for its next price.

        A rule that reads this, and gives no weight to the holdings that are shut, keeps them as they are.
        Its weights are then shares of the rest of the wealth.
        """
        self._asked_tradable = True
        return self._history.tradable

    @property
    def listed(self) -> Bools:
        """Which assets exist: those with a price today, and those whose market is only shut."""
        return self._history.listed

    @property
    def exposure(self) -> Floats:
        """Each holding over wealth, before today's trades."""
        exposure = self._holdings / self.wealth
        exposure.flags.writeable = False
        return exposure

    @property
    def costs(self) -> Costs:
        """What a trade decided today will cost, as the ledger charges it. `.of(changes)` prices one."""
        impact = None if self._impact is None else self._impact() * np.sqrt(self.wealth)
        return Costs(self._spread.copy(), impact)

    @property
    def forecast(self) -> Forecast:
        """Tomorrow's return distribution under the strategy's model, for any portfolio."""
        if self._forecaster is None:
            raise InputError("view.forecast needs a model. Give the strategy one.")
        if self._forecast is None or self._forecast[0] != self._history.day:
            self._forecast = self._history.day, self._forecaster.forecast()
        return self._forecast[1]

    @cached_property
    def rng(self) -> np.random.Generator:
        """The strategy's own stream of random numbers, from the scenario's seed."""
        return np.random.default_rng(self._context.seed)

    def note(self, message: str) -> None:
        """Write a line to the run's events.

        Parameters
        ----------
        message : str
            The line.
        """
        self._context.note(message)

    def warn(self, message: str) -> None:
        """Tell the user that the run is not doing what was asked for. It is no failure.

        The message goes to the events, the terminal, Python's `warnings` and the top of the report.
        Repeats are shown as one line.

        Parameters
        ----------
        message : str
            What is amiss, and what the user can do about it.
        """
        self._warn(message)

    def fail(self, message: str) -> None:
        """Write a fallback and its cause to the events. It counts as a failure, and stops a strict run.

        Parameters
        ----------
        message : str
            The fallback and its cause.
        """
        self._context.fail(message)
