"""Set an account's borrowing, bar by bar, so that its forecast risk meets the limit of its `Sizing`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.interest import Rates
from backtester.engine.events import EventLog
from backtester.engine.fills import Reason
from backtester.engine.policy.sizing import Sizing
from backtester.engine.scoring.outlook import Outlook
from backtester.engine.scoring.shut_markets import share_of_open_bar
from backtester.engine.target import Target
from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import FitError
from backtester.models.forecast import RiskForecast
from backtester.models.history import History

# A change in leverage below this is rounding error, and no reason to trade.
SAME = 1e-9


class Sizer:
    """Leverage here is 1 + borrow: the value of the risky portfolio over wealth."""

    def __init__(
        self,
        sizing: Sizing,
        outlook: Outlook,
        history: History,
        log: EventLog,
        may_hold: Bools | None,
        periods_per_year: Callable[[], float],
    ) -> None:
        self._sizing = sizing
        self._outlook = outlook
        self._history = history
        self._log = log
        self._may_hold = may_hold
        self._periods_per_year = periods_per_year
        self._asked: Target | None = None
        """The rule's latest decision."""
        self._reduced = False
        """Whether the account has less leverage than the rule asked for."""
        self._bounded = False
        self._weighed: tuple[bytes, RiskForecast] | None = None
        """The weights that were forecast today, with that forecast."""

    def size(
        self,
        decided: Target | None,
        balance: Balance,
        rates: Rates,
        coming: Target | None,
        default: Target | None,
    ) -> Target | None:
        """Today's target, from the rule's if it gave one.

        `coming` is that of the open orders. `default` is what will be ordered if this gives None.
        """
        listed = self._history.listed
        self._weighed = None
        if decided is not None:
            self._asked = decided
            self._reduced = False
        if self._asked is None or balance.wealth <= 0.0:
            return None
        leverage = balance.portfolio / balance.wealth
        basis = decided or default
        if basis is None and coming is not None and self._awaits_only_listings(coming, balance.units):
            weights = np.where(listed, balance.holdings / balance.portfolio, coming.weights)
        elif (basis := basis or coming) is not None:
            weights = basis.weights_of_all(balance)
            leverage = 1.0 + basis.borrow
        elif balance.units.any():
            weights = balance.holdings / balance.portfolio
        else:
            weights = np.where(listed, self._asked.weights, 0.0)
            leverage = 0.0
        # A weight on an asset that is not listed stays in cash.
        at_risk = weights if self._history.complete else np.where(listed, weights, 0.0)
        if not np.count_nonzero(at_risk):
            return decided
        own = decided.forecast if decided is not None and decided.stays is None else None
        forecast, risk, trouble = self._weigh(at_risk, own)
        wanted, off_limit = self._wanted(at_risk, risk, leverage, rates)
        if trouble is not None:
            held = np.abs(balance.holdings).sum() / balance.wealth / np.abs(at_risk).sum()
            if wanted > held + SAME:
                self._log.warn(f"{trouble} Sizing did not raise the exposure.")
                wanted = float(held)
        if decided is None and (abs(wanted - leverage) <= SAME or not off_limit):
            return None
        self._reduced = wanted < 1.0 + self._asked.borrow - SAME
        if decided is not None and wanted == leverage:
            return replace(decided, forecast=forecast) if decided.stays is None else decided
        return Target(weights, wanted - 1.0, forecast, reason=Reason.RULE if decided else Reason.SIZING)

    def _awaits_only_listings(self, target: Target, units: Floats) -> bool:
        """Such a wait may last for years, in which the rest of the order, long since filled, has drifted."""
        listed = self._history.listed
        named = (target.weights != 0.0) | (units != 0.0)
        traded = self._history.priced[-2:, : len(units)]
        return bool(units.any() and not listed[named].all() and traded[:, named & listed].all())

    def forecast_made(self, weights: Floats) -> RiskForecast | None:
        """Today's forecast of these weights, if sizing has asked for it, to save making it twice."""
        return self._weighed[1] if self._weighed and self._weighed[0] == weights.tobytes() else None

    def _weigh(
        self, weights: Floats, own: RiskForecast | None
    ) -> tuple[RiskForecast | None, float, str | None]:
        """The weights' forecast, their risk or NaN, and why that cannot be trusted, if there is a reason."""
        sizing, forecast = self._sizing, own
        try:
            if forecast is None or (sizing.risk == "std" and not hasattr(forecast, "std")):
                forecast = self._outlook.of(weights)
            if forecast is None:
                return None, math.nan, "The model has too little history of the holdings to forecast them."
            self._weighed = weights.tobytes(), forecast
            figure = getattr(forecast, str(sizing.risk))
            risk = float(figure if sizing.risk == "std" else figure(sizing.confidence))
        except FitError as error:
            return None, math.nan, str(error)
        if not 0.0 < risk < math.inf:
            return forecast, math.nan, f"The forecast {sizing.risk} is {risk:.2%}, which cannot be sized."
        return forecast, risk, getattr(forecast, "doubt", None)

    def _wanted(self, weights: Floats, risk: float, leverage: float, rates: Rates) -> tuple[float, bool]:
        """The leverage to take, and whether the present one is far enough from the limit to trade for it."""
        assert self._asked is not None
        sizing, asked = self._sizing, 1.0 + self._asked.borrow
        most = sizing.max_leverage
        if sizing.mode == "cap":
            # Leverage that has only drifted is the rule's own, and is left alone.
            most = min(most, asked if self._reduced else leverage)
        if math.isnan(risk):
            return most, leverage > most
        limit = sizing.limit or sizing.limit_per_bar(
            self._periods_per_year() * share_of_open_bar(self._outlook.sessions, weights, self._may_hold)
        )
        net, short = float(weights.sum()), float(np.minimum(weights, 0.0).sum())
        if sizing.risk == "std":
            present, at_limit = leverage * risk, limit / risk
        else:
            # A loss is smaller by the interest that the cash earns, and larger by what a loan costs.
            present = leverage * risk - rates.on(1.0 - leverage * net, leverage * short)
            at_limit = math.inf
            for rate in (rates.lend, rates.borrow):
                if (slope := risk + net * rate - short * rates.short_fee) > 0.0:
                    at_limit = max(limit + rate, 0.0) / slope
                if at_limit * net <= 1.0:
                    break
        bounded = at_limit > sizing.max_leverage == most
        if bounded and not self._bounded:
            self._log.note("The sizing's max_leverage binds, so the account's risk is below its limit.")
        self._bounded = bounded
        return min(at_limit, most), abs(present - limit) > sizing.band * limit or leverage > most + SAME
