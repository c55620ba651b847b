"""Holdings of assets that are gone. They are closed for good, even if the asset trades again."""

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.events import EventLog
from backtester.engine.fills import PRICE, UNITS, VALUE, Fills, Reason
from backtester.ground.arrays import Floats
from backtester.models.history import History


class Listings:
    def __init__(self, history: History, log: EventLog, final_return: float) -> None:
        self._history = history
        self._log = log
        self._final_return = final_return
        self.closed: dict[int, tuple[float, float]] = {}
        """The units and the proceeds of each forced sale, until its asset trades again."""

    def follow(self, close: Floats, balance: Balance) -> Fills | None:
        """The sales of the holdings that are gone today, if there are any."""
        history = self._history
        for asset in [asset for asset in self.closed if history.tradable[asset]]:
            self._tell_of_return(asset, close[asset])
        gone = ~history.listed & (balance.units != 0.0)
        if not gone.any():
            return None
        prices = np.where(close == 0.0, 0.0, history.prices[-1] * (1.0 + self._final_return))
        sales = Fills.free(np.where(gone, -balance.units, 0.0), prices, Reason.DELISTING)
        for asset in np.flatnonzero(gone).tolist():
            name = history.assets[asset]
            if close[asset] == 0.0:
                self._log.tell("delisting", f"{name} is worthless, and was written off.")
                continue
            proceeds = -sales.table[VALUE, asset]
            self.closed[asset] = -sales.table[UNITS, asset], proceeds
            wait = f"{history.stale_limit} bars" + f" and {history.stale_days} days" * bool(
                history.stale_days
            )
            self._log.tell(
                "delisting",
                f"{name} has had no price for more than {wait}. "
                f"The holding was closed at {sales.table[PRICE, asset]:g}, for {proceeds:,.2f}.",
            )
        return sales

    def _tell_of_return(self, asset: int, price: float) -> None:
        units, proceeds = self.closed.pop(asset)
        gain = proceeds - units * price
        self._log.tell(
            "relisting",
            f"{self._history.assets[asset]} trades again at {price:g}. Closing it as delisted "
            f"{'gained' if gain >= 0 else 'lost'} {abs(gain):,.2f} against holding on. "
            f"Raise {'stale_days' if self._history.stale_days else 'stale_limit'} if this was a halt.",
        )
