"""Set an account's borrowing, bar by bar, so that its forecast risk meets the limit of its `Sizing`."""

import math
from collections.abc import Callable

import numpy as np

from backtester.engine.events import EventLog
from backtester.engine.ledger import Ledger
from backtester.engine.orders import Order, of_whole_account
from backtester.engine.risk import RiskBook
from backtester.engine.shut_markets import share_of_open_bar
from backtester.engine.sizing import Sizing
from backtester.engine.view import View
from backtester.ground.arrays import Floats
from backtester.ground.errors import FitError
from backtester.models.forecast import RiskForecast

# A change in leverage below this is rounding error, and no reason to trade.
SAME = 1e-9


def interest_ahead(view: View, cash: float, short: float) -> float:
    """The next bar's interest on cash, less the fee on shorts, whose value `short` is negative."""
    return cash * (view.lend_per_bar if cash > 0 else view.borrow_per_bar) + short * view.short_fee_per_bar


class Sizer:
    """Leverage here is 1 + borrow: the value of the risky portfolio over wealth."""

    def __init__(self, sizing: Sizing, view: View, ledger: Ledger, risk: RiskBook, log: EventLog) -> None:
        self._sizing, self._view, self._ledger, self._risk, self._log = sizing, view, ledger, risk, log
        self._asked: Order | None = None
        """The rule's latest decision."""
        self._reduced = False
        """Whether the account has less leverage than the rule asked for."""
        self._bounded = False
        self._weighed: tuple[bytes, RiskForecast] | None = None
        """The weights that were forecast today, with that forecast."""
        self.undecided: Callable[[], Order | None] | None = None
        """Gives the trade that is made today even without a decision, as when a deposit is invested."""

    def size(self, decided: Order | None, unfinished: Order | None) -> Order | None:
        """Today's order, from the rule's if it gave one. `unfinished` is one of which a trade still waits."""
        ledger, self._weighed = self._ledger, None
        if decided is not None:
            self._asked, self._reduced = decided, False
        if self._asked is None or ledger.wealth <= 0.0:
            return None
        if decided is None and unfinished is not None and self._awaits_only_listings(unfinished):
            weights = np.where(self._view.listed, ledger.holdings / ledger.portfolio, unfinished.weights)
            leverage = ledger.portfolio / ledger.wealth
        elif (order := decided or unfinished or (self.undecided and self.undecided())) is not None:
            weights, leverage = of_whole_account(order, ledger.holdings / ledger.wealth), 1.0 + order.borrow
        elif ledger.units.any():
            weights, leverage = ledger.holdings / ledger.portfolio, ledger.portfolio / ledger.wealth
        else:
            weights, leverage = np.where(self._view.listed, self._asked.weights, 0.0), 0.0
        # A weight on an asset that is not listed stays in cash.
        at_risk = weights if self._view._history.complete else np.where(self._view.listed, weights, 0.0)
        if not np.count_nonzero(at_risk):
            return decided
        own = decided.forecast if decided is not None and decided.stays is None else None
        forecast, risk, trouble = self._weigh(at_risk, own)
        wanted, off_limit = self._wanted(at_risk, risk, leverage)
        if trouble is not None:
            held = np.abs(ledger.holdings).sum() / ledger.wealth / np.abs(at_risk).sum()
            if wanted > held + SAME:
                self._log.warn(f"{trouble} Sizing did not raise the exposure.")
                wanted = float(held)
        if decided is None and (abs(wanted - leverage) <= SAME or not off_limit):
            return None
        self._reduced = wanted < 1.0 + self._asked.borrow - SAME
        if decided is not None and wanted == leverage:
            return decided._replace(forecast=forecast) if decided.stays is None else decided
        return Order(weights, wanted - 1.0, forecast)

    def _awaits_only_listings(self, order: Order) -> bool:
        """Such a wait may last for years, in which the rest of the order, long since filled, has drifted."""
        view, units = self._view, self._ledger.units
        named = (order.weights != 0.0) | (units != 0.0)
        traded = view._history.priced[-2:, : len(units)]
        return bool(units.any() and not view.listed[named].all() and traded[:, named & view.listed].all())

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
                forecast = self._risk.forecast_of(weights)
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

    def _wanted(self, weights: Floats, risk: float, leverage: float) -> tuple[float, bool]:
        """The leverage to take, and whether the present one is far enough from the limit to trade for it."""
        assert self._asked is not None
        sizing, view, asked = self._sizing, self._view, 1.0 + self._asked.borrow
        most = sizing.max_leverage
        if sizing.mode == "cap":
            # Leverage that has only drifted is the rule's own, and is left alone.
            most = min(most, asked if self._reduced else leverage)
        if math.isnan(risk):
            return most, leverage > most
        limit = sizing.limit or sizing.limit_per_bar(
            view.periods_per_year * share_of_open_bar(view._history, weights, view._may_hold)
        )
        net, short = float(weights.sum()), float(np.minimum(weights, 0.0).sum())
        if sizing.risk == "std":
            present, at_limit = leverage * risk, limit / risk
        else:
            # A loss is smaller by the interest that the cash earns, and larger by what a loan costs.
            present = leverage * risk - interest_ahead(view, 1.0 - leverage * net, leverage * short)
            at_limit = math.inf
            for rate in (view.lend_per_bar, view.borrow_per_bar):
                if (slope := risk + net * rate - short * view.short_fee_per_bar) > 0.0:
                    at_limit = max(limit + rate, 0.0) / slope
                if at_limit * net <= 1.0:
                    break
        bounded = at_limit > sizing.max_leverage == most
        if bounded and not self._bounded:
            self._log.note("The sizing's max_leverage binds, so the account's risk is below its limit.")
        self._bounded = bounded
        return min(at_limit, most), abs(present - limit) > sizing.band * limit or leverage > most + SAME
