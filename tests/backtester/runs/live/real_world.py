"""What a live account's owner deals with: an exchange, a vendor of its prices, and a broker.

Shares and prices here are the real ones of their day, and never adjusted.
"""

import csv
from dataclasses import dataclass, field

import pandas as pd

ASSETS = ("A", "B", "C")


@dataclass
class Quote:
    """One asset's day. A split and a dividend take effect before the open."""

    open: float
    close: float
    split: float = 1.0
    dividend: float = 0.0
    misprint: float = 1.0
    """The vendor's close over the true one."""
    adjusted: bool = True
    """Whether the vendor has allowed for the split yet."""

    @property
    def gain(self):
        """The shares that one becomes, if its dividend is reinvested at the close."""
        return self.split * (1 + self.dividend / self.close)


@dataclass
class Session:
    date: pd.Timestamp
    quotes: dict[str, Quote]
    """Of the assets that trade."""


def publish(sessions, path, names_splits):
    """The vendor's file, whose past is rescaled for each split and dividend."""
    rows = []
    later_gains = dict.fromkeys(ASSETS, 1.0)
    for session in reversed(sessions):
        for asset, quote in session.quotes.items():
            close = quote.close * quote.misprint
            row = {"date": f"{session.date:%Y-%m-%d}", "symbol": asset, "open": quote.open, "close": close}
            row["adj close"] = close / later_gains[asset]
            if names_splits:
                row["split"] = quote.split if quote.adjusted else 1.0
            if quote.adjusted:
                later_gains[asset] *= quote.gain
            rows.append(row)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: (row["date"], row["symbol"])))


@dataclass
class Broker:
    """Holds the owner's shares and cash. An order for a shut market stays here until that opens."""

    cash: float
    commission: float
    """A share of the money traded."""
    shares: dict[str, float] = field(default_factory=lambda: dict.fromkeys(ASSETS, 0.0))
    orders: list[tuple[str, float, str]] = field(default_factory=list)
    """The asset, the shares to buy, and the `when` of orders.csv."""

    def expected(self, asset):
        """The shares that there will be once the open orders are filled."""
        return self.shares[asset] + sum(shares for name, shares, _ in self.orders if name == asset)

    def take(self, rows, session):
        """Place the rows of an orders.csv on the evening of this session."""
        for row in rows:
            shares = float(row["units"]) * {"buy": 1, "sell": -1}[row["side"]]
            self.orders.append((row["asset"], shares, row["when"]))
        self._fill(session, ["close"])

    def live_through(self, session):
        for asset, quote in session.quotes.items():
            self.shares[asset] *= quote.split
            self.cash += self.shares[asset] * quote.dividend
        splits = {asset: quote.split for asset, quote in session.quotes.items()}
        self.orders = [(asset, shares * splits.get(asset, 1), when) for asset, shares, when in self.orders]
        self._fill(session, ["next_open", "next_close", "close"])

    def trade(self, asset, shares, price):
        self.shares[asset] += shares
        self.cash -= shares * price + self.commission * abs(shares * price)

    def _fill(self, session, moments):
        """Orders that meet in one auction are netted."""
        for asset, quote in session.quotes.items():
            for moment in moments:
                due = [order for order in self.orders if order[0] == asset and order[2] == moment]
                self.orders = [order for order in self.orders if order not in due]
                price = quote.open if moment == "next_open" else quote.close
                self.trade(asset, sum(shares for _, shares, _ in due), price)
