"""The base of the feeds that speak HTTP themselves, with their addresses and keys."""

import contextlib
import datetime
import os
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from backtester.ground import clock
from backtester.ground.errors import InputError
from data_feeds.vendors.base import Download, VendorFeed
from data_feeds.vendors.cache import History, Row
from data_feeds.vendors.closing import last_finished_in_new_york
from data_feeds.vendors.connection import Connection


def _address(text: str) -> str:
    parts = urlsplit(text)
    # The address is recorded with a run, so it may not carry a password or a key.
    plain = text.isascii() and text.isprintable() and not set(text) & set("@?# ")
    if not (plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0):
        raise ValueError("write it like https://host or http://host:8080/path, with no login and no query.")
    return text.rstrip("/")


Address = Annotated[str, AfterValidator(_address)]


class WebFeed(VendorFeed):
    """A subclass says how to connect, and how to ask for one symbol and read the reply."""

    @abstractmethod
    def _connection(self) -> Connection: ...

    @abstractmethod
    def _download(self, connection: Connection, symbol: str) -> list[Row]: ...

    def _last_finished(self, now: datetime.datetime) -> datetime.date:
        return last_finished_in_new_york(now)

    @contextlib.contextmanager
    def _connect(self) -> Iterator[Download]:
        with self._connection() as connection:
            yield partial(self._history, connection)

    def _history(self, connection: Connection, symbol: str) -> History:
        asked = clock.now()
        rows = self._download(connection, symbol)
        # A clock that runs fast here must not make a running bar pass for a finished one.
        return History.of(rows, self._last_finished(min(asked, connection.their_time or asked)))

    def _keys(self, *names: str) -> dict[str, str]:
        """The values of these environment variables, by name."""
        keys = {name: os.environ.get(name, "").strip() for name in names}
        if missing := " and ".join(name for name in names if not keys[name]):
            raise InputError(f"{self._vendor} needs your key to download. Set {missing} in the environment.")
        for name, key in keys.items():
            if not (key.isascii() and key.isprintable()):
                raise InputError(f"{name} holds a character that no key has. Copy the key again.")
        return keys
