"""What a strategy may know at a close."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.interest import NO_RATES, Rates
from backtester.engine.costs import Costs
from backtester.engine.scoring.outlook import Outlook
from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError
from backtester.ground.spacing import TRADING_DAYS
from backtester.models.context import Context
from backtester.models.forecast import Forecast
from backtester.models.history import History
from backtester.models.risk_model import RiskModel


class Standing:
    """The account behind a view. Its policy alone writes to it."""

    def __init__(
        self,
        rule: object,
        balance: Balance,
        costs: Callable[[float], Costs],
        periods_per_year: Callable[[], float],
    ) -> None:
        self.rule = rule
        self.seen = balance
        """Before today's trades."""
        self.committed = balance
        """After those that an earlier order makes at this close."""
        self.rates: Rates = NO_RATES
        self.costs = costs
        self.periods_per_year = periods_per_year


class Log(Protocol):
    """Where a rule's remarks go."""

    def note(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def warn_once(self, message: str) -> None: ...

    def fail(self, message: str) -> None: ...

    def binding(self, limit: str) -> None: ...


class View:
    """Everything up to and including today's close. It is read-only, and one view follows the run day by day.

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

    def __init__(
        self,
        history: History,
        outlook: Outlook | None,
        standing: Standing,
        log: Log,
        seed: int,
        tradable: Callable[[], Bools],
    ) -> None:
        self._history = history
        self._outlook = outlook
        self._standing = standing
        self._log = log
        self._seed = seed
        self._tradable = tradable

    @property
    def wealth(self) -> float:
        """Marked at today's close, before today's trades."""
        return self._standing.seen.wealth

    @property
    def risk_free(self) -> float:
        """An annual, effective fraction, as known today."""
        return self._standing.rates.annual

    @property
    def lend_per_bar(self) -> float:
        """The fraction that cash will earn over the next bar."""
        return self._standing.rates.lend

    @property
    def borrow_per_bar(self) -> float:
        """The fraction that a loan will cost over the next bar."""
        return self._standing.rates.borrow

    @property
    def short_fee_per_bar(self) -> float:
        """The fraction that a short will pay on its value over the next bar."""
        return self._standing.rates.short_fee

    @property
    def date(self) -> datetime.date:
        """The day of the close."""
        return self._history.date

    @property
    def periods_per_year(self) -> float:
        """The strategy's bars in a year: as the scenario says, or else as counted from the latest dates."""
        return self._standing.periods_per_year()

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
    def dates(self) -> Dates:
        """The date of each row of `prices`, as `datetime64[D]`."""
        return self._history.extras.dates(self._history.dates)

    @property
    def open(self) -> Floats:
        """Opening prices, row for row with `prices` and adjusted as they are. NaN where there is none."""
        return self._history.extras.range("open")

    @property
    def high(self) -> Floats:
        """Each day's highest price, row for row with `prices` and on their scale. NaN where there is none."""
        return self._range("high")

    @property
    def low(self) -> Floats:
        """Each day's lowest price, as `high`."""
        return self._range("low")

    @property
    def signals(self) -> Mapping[str, Floats]:
        """Each signal's raw values by name, one for each row of `prices`. NaN before its first value."""
        return self._history.extras.signals()

    @property
    def tradable(self) -> Bools:
        """Which assets have a price today. A trade in any other waits for its next price.

        A rule that reads this, and gives no weight to the holdings that are shut, keeps them as they are.
        Its weights are then shares of the rest of the wealth.
        """
        return self._tradable()

    @property
    def listed(self) -> Bools:
        """Which assets exist: those with a price today, and those whose market is only shut."""
        return self._history.listed

    @property
    def exposure(self) -> Floats:
        """Each holding over wealth, before today's trades."""
        return _exposure(self._standing.seen)

    @property
    def committed_exposure(self) -> Floats:
        """As `exposure`, once `next_close` has filled yesterday's order. A decision trades from here."""
        return _exposure(self._standing.committed)

    @property
    def costs(self) -> Costs:
        """What a trade decided today will cost, as the ledger charges it. `.of(changes)` prices one."""
        return self._standing.costs(self.wealth)

    @property
    def forecast(self) -> Forecast:
        """Tomorrow's return distribution under the strategy's model, for any portfolio."""
        if self._outlook is None:
            raise InputError("view.forecast needs a model. Give the strategy one.")
        return self._outlook.today()

    @cached_property
    def rng(self) -> np.random.Generator:
        """The strategy's own stream of random numbers, from the scenario's seed."""
        return np.random.default_rng(self._seed)

    def note(self, message: str) -> None:
        """Write a line to the run's events.

        Parameters
        ----------
        message : str
            The line.
        """
        self._log.note(message)

    def warn(self, message: str) -> None:
        """Tell the user that the run is not doing what was asked for. It is no failure.

        The message goes to the events, the terminal, Python's `warnings` and the top of the report.
        Repeats are shown as one line.

        Parameters
        ----------
        message : str
            What is amiss, and what the user can do about it.
        """
        self._log.warn(message)

    def fail(self, message: str) -> None:
        """Write a fallback and its cause to the events. It counts as a failure, and stops a strict run.

        Parameters
        ----------
        message : str
            The fallback and its cause.
        """
        self._log.fail(message)

    def note_binding(self, limit: str) -> None:
        """Record in `result.binding` that a limit held today's decision back.

        Parameters
        ----------
        limit : str
            The limit's name, such as "max_turnover".
        """
        self._log.binding(limit)

    def _range(self, field: str) -> Floats:
        extras = self._history.extras
        if extras.has_ranges and not extras.any_range:
            self._log.warn_once(
                "It reads highs and lows, and the data has none so far, so they are NaN. "
                "Give a source with High and Low columns."
            )
        return extras.range(field)

    def _is_for(self, rule: object) -> bool:
        return self._standing.rule is rule or self._standing.rule is None

    def _warn_of_lending(self, rule: object, settings: list[str], model: RiskModel | None) -> None:
        """The strategy has handed this view to another `rule`, which has those settings and that model."""
        if model is not None and (self._outlook is None or model != self._outlook.model):
            settings = [*settings, "model"]
        if settings:
            self._log.warn_once(
                f"It calls the decide of {type(rule).__name__}, whose {' and '.join(settings)} cannot apply "
                'there. Give that to the outer rule, or combine the two with type = "blend".'
            )


def _exposure(balance: Balance) -> Floats:
    exposure = balance.holdings / balance.wealth
    exposure.flags.writeable = False
    return exposure


@dataclass
class _Remarks:
    note: Callable[[str], None]
    fail: Callable[[str], None]

    def warn(self, message: str) -> None:
        self.note(message)

    warn_once = warn

    def binding(self, limit: str) -> None:
        pass


def view_from_cash(history: History, model: RiskModel, context: Context) -> View:
    """For any rule, outside a run: an account of cash alone, without interest or costs."""
    assets = len(history.assets)
    standing = Standing(
        None, Balance.of_cash(1.0, assets), lambda _: Costs(np.zeros(assets)), lambda: TRADING_DAYS
    )
    remarks = _Remarks(context.note, context.fail)
    return View(
        history, Outlook(model, history, context), standing, remarks, context.seed, lambda: history.tradable
    )
