"""Holdings of assets that are gone: closing them, and what happens if they trade again."""

from dataclasses import dataclass

import numpy as np

from backtester.engine.ledger import Ledger
from backtester.engine.records import Records
from backtester.engine.timetable import Timetable
from backtester.engine.trading import Trader
from backtester.ground.arrays import Floats
from backtester.models.history import History


@dataclass
class _Sale:
    day: int
    last_price_on: int
    """A date's ordinal."""
    units: float
    proceeds: float
    interest: float = 0.0
    """What the proceeds have earned since."""


class Listings:
    def __init__(
        self,
        ledger: Ledger,
        trader: Trader,
        history: History,
        timetable: Timetable,
        records: Records,
        final_return: float,
    ) -> None:
        self._ledger, self._trader, self._history, self._records = ledger, trader, history, records
        self._timetable, self._final_return = timetable, final_return
        self.sales: dict[int, _Sale] = {}
        """The forced sale of each asset that has not traded since."""

    def follow(self, close: Floats, traded: Floats, rate: float) -> float | None:
        """Close the holdings that are gone, and return the gain on them, or None if there are none."""
        ledger, history = self._ledger, self._history
        for asset, sale in list(self.sales.items()):
            sale.interest += (sale.proceeds + sale.interest) * rate
            if history.tradable[asset]:
                self._relist(asset, self.sales.pop(asset), close[asset], traded)
        gone = ~history.listed & (ledger.units != 0.0)
        if not gone.any():
            return None
        units = ledger.units.copy()
        proceeds, gain = ledger.close_out(gone, self._final_return)
        traded -= proceeds
        self._trader.set_aside(proceeds)
        self._count(np.abs(proceeds).sum())
        for asset in np.flatnonzero(gone).tolist():
            if close[asset] == 0.0:
                self._records.log("delisting", f"{history.assets[asset]} is worthless, and was written off.")
                continue
            self.sales[asset] = _Sale(history.day, history.last_date[asset], units[asset], proceeds[asset])
            self._records.log(
                "delisting",
                f"{history.assets[asset]} has had no price for more than {history.stale_limit} bars. "
                f"The holding was closed at {proceeds[asset] / units[asset]:g}, for {proceeds[asset]:,.2f}.",
            )
        return gain

    def _relist(self, asset: int, sale: _Sale, price: float, traded: Floats) -> None:
        history = self._history
        spent = self._trader.last_order >= sale.day
        holiday = history.date.toordinal() - sale.last_price_on <= history.stale_days
        if holiday or (history.stale_days and not spent):
            paid = sale.proceeds + sale.interest
            self._ledger.reopen(asset, sale.units, price, paid)
            self._trader.set_aside(np.where(np.arange(len(traded)) == asset, -paid, 0.0))
            traded[asset] += paid
            self._count(abs(paid))
            outcome = "It was only shut, so its sale is undone and the holding is restored."
            if spent:
                self._timetable.decide_now()
                outcome += " The proceeds had been reinvested meanwhile; raise stale_limit to prevent that."
        else:
            gain = sale.proceeds - sale.units * price
            outcome = (
                f"Closing it as delisted {'gained' if gain >= 0 else 'lost'} {abs(gain):,.2f} against "
                "holding on. Raise stale_limit if this was a halt."
            )
        self._records.log("relisting", f"{history.assets[asset]} trades again at {price:g}. {outcome}")

    def _count(self, money: float) -> None:
        if self._ledger.wealth > 0:
            self._trader.turnover += money / self._ledger.wealth
