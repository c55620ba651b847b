"""Units and cash. Only fills, interest and payments change them, and prices change what they are worth."""

from dataclasses import replace

import numpy as np

from backtester.engine.balance import DUST, Balance
from backtester.engine.books.interest import Rates
from backtester.engine.fills import COST, PRICE, UNITS, VALUE, Fills
from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel


class Ledger:
    """Each entry makes a new balance, so one that was handed out never changes."""

    def __init__(self, opening: Balance) -> None:
        self.balance = opening

    def accrue(self, rates: Rates) -> float:
        """Book one bar's interest, less the fee on shorts, and return it."""
        old = self.balance
        short = float(old.holdings[old.holdings < 0].sum()) if rates.short_fee else 0.0
        interest = rates.on(old.cash, short)
        loan = old.loan * (1.0 + (rates.borrow if old.loan > 0 else rates.lend))
        self.balance = Balance(old.cash + interest, loan, old.wealth + interest, old.units, old.holdings)
        return interest

    def mark(self, prices: Floats) -> float:
        """Value the holdings at new prices, and return what they gained. At NaN a holding keeps its value."""
        old = self.balance
        holdings = old.holdings.copy()
        gain, value = _mark(old.units, holdings, prices)
        self.balance = Balance(old.cash, old.loan, old.cash + value, old.units, holdings)
        return gain

    def book(self, fills: Fills) -> float:
        """Return the gain before costs, which there is if a fill is not at the last price seen."""
        old = self.balance
        units = old.units.copy()
        holdings = old.holdings.copy()
        paid, cost, gain = _book(units, holdings, fills.table)
        cash = old.cash - paid - cost
        wealth = old.wealth + gain - cost
        loan = old.loan if fills.borrow is None else fills.borrow * wealth
        self.balance = Balance(cash if abs(cash) > DUST * wealth else 0.0, loan, wealth, units, holdings)
        return gain

    def pay(self, money: float, loan: float | None = None) -> None:
        """Take in money from outside, or pay it out if negative. A `loan` replaces the one on the books."""
        old = self.balance
        loan = old.loan if loan is None else loan
        self.balance = replace(old, cash=old.cash + money, loan=loan, wealth=old.wealth + money)

    def write_off(self) -> float:
        """Close an account that holds nothing and is worth no more than that. Return what it owed."""
        old = self.balance
        self.balance = replace(old, cash=0.0, loan=0.0, wealth=0.0)
        return -old.wealth


@kernel(allocates=False)
def _mark(units: Floats, holdings: Floats, prices: Floats) -> tuple[float, float]:
    gain = value = 0.0
    for asset in range(len(units)):
        if not np.isnan(prices[asset]):
            worth = units[asset] * prices[asset]
            gain += worth - holdings[asset]
            holdings[asset] = worth
        value += holdings[asset]
    return gain, value


@kernel(allocates=False)
def _book(units: Floats, holdings: Floats, fills: Floats) -> tuple[float, float, float]:
    paid = cost = gain = 0.0
    for asset in range(len(units)):
        if fills[UNITS, asset] != 0.0:
            gain += units[asset] * fills[PRICE, asset] - holdings[asset]
            units[asset] += fills[UNITS, asset]
            holdings[asset] = units[asset] * fills[PRICE, asset]
            paid += fills[VALUE, asset]
            cost += fills[COST, asset]
    return paid, cost, gain
