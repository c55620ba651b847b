"""Where a replay departs from what a journal recorded. The record stands, and the owner is told once."""

import datetime

import numpy as np

from backtester.engine.account import Account
from backtester.engine.balance import Balance
from backtester.engine.records import LEFT_WITH_IT, Event
from backtester.runs.live.recorded import Recorded

# A difference below this share of wealth is rounding error.
_SAME = 1e-7


class Departures:
    """Of one strategy."""

    def __init__(self, recorded: Recorded, name: str) -> None:
        self._assets = recorded.market.assets
        self._events = recorded.records[name].events
        self._changed_on = recorded.header.get("changed_on", "")
        self._unaudited = 0 if recorded.header.get("compared", True) else recorded.unaudited[name]
        self._decided: datetime.date | None = None
        self._corrected: tuple[datetime.date, str] | None = None

    def compare(self, account: Account, row: int, date: datetime.date, books: Balance) -> None:
        """The day that the account has just run again, against the `books` that were recorded for it."""
        if str(date) <= self._changed_on:  # it was run under other settings
            return
        decided = account.disagreed == date
        if decided and self._decided is None:
            self._decided = date
        if row < self._unaudited and self._corrected is None:
            found = self._difference(account, row, books) or "the strategy decides otherwise" * decided
            self._corrected = (date, found) if found else None

    def news(self, standing: int) -> list[tuple[str, str]]:
        """The kind and the message of each event that the `standing` rows do not have yet."""
        found = []
        if self._corrected is not None:
            date, difference = self._corrected
            message = (
                f"This release corrects the account's past, first on {date}: {difference}. The manual's page "
                f"on upgrading lists the corrections. What was recorded stands, unless you give "
                f"--redo-from {date}."
            )
            found.append(("revision", message))
        if self._decided is not None:
            start = f"The strategy now decides otherwise than it did on {self._decided}."
            if not any(
                _tells(event, start, standing) for event in self._events
            ):  # every replay finds it anew
                found.append(("note", f"{start} The recorded decisions stand."))
        self._decided = self._corrected = None
        return found

    def _difference(self, account: Account, row: int, books: Balance) -> str:
        now, least = account.balance, _SAME * max(books.wealth, account.balance.wealth)
        gaps = np.abs(now.holdings - books.holdings)
        if gaps.max() > least:
            asset = int(gaps.argmax())
            was, value = books.holdings[asset], now.holdings[asset]
            return f"the holding of {self._assets[asset]} was {was:,.2f} and would be {value:,.2f}"
        if abs(now.cash - books.cash) > least:
            return f"the cash was {books.cash:,.2f} and would be {now.cash:,.2f}"
        if any(each[:2] == (row, LEFT_WITH_IT) for each in account.records.deposits[-3:]):
            return "the cost of a withdrawal was charged to the money that stayed, which distorts its return"
        return ""


def _tells(event: Event, start: str, standing: int) -> bool:
    return event.message.startswith(start) and event.row < standing
