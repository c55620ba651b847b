"""Requests to one vendor: pages, statuses and bodies, with the keys kept out of everything we say."""

import contextlib
import datetime
import email.utils
import json
import logging
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any
from urllib.parse import quote, quote_plus, urlsplit

from backtester.ground import clock
from backtester.ground.errors import FeedError
from data_feeds.vendors.cache import Row
from data_feeds.vendors.retry import Setback, persist, too_slow

Query = Mapping[str, str | int]
Page = tuple[list[Row], Query | None]
"""A reply's rows, and what to change in the query to get the next page, if there is one."""

MOST_PAGES = 1000
LARGEST_REPLY = 50_000_000
"""Bytes, unpacked. Sixty years of one symbol take 5 million."""
last_answered: dict[str, datetime.datetime] = {}
"""By address, because several feeds of one run share a vendor's quota."""


@dataclass(frozen=True, repr=False)
class Reply:
    status: int
    headers: Mapping[str, str]
    text: str
    hide: Callable[[str], str]

    def json(self) -> Any:
        return json.loads(self.text)

    @property
    def summary(self) -> str:
        """The status and the vendor's own words, in one short line that is safe to show."""
        words = self.text
        with contextlib.suppress(ValueError, TypeError, StopIteration, RecursionError):
            body = self.json()
            words = next(
                str(body[key]) for key in ("message", "detail", "error_message", "msg") if key in body
            )
        words = "".join(filter(str.isprintable, " ".join(self.hide(words)[:500].split()))).rstrip(".")
        if words.startswith("<"):
            words = "a web page"
        return f"HTTP {self.status}" + (f": {words[:100]}" if words else "")

    def throttled(self, otherwise: float) -> Setback:
        """The setback of a used-up quota, with a wait of `otherwise` seconds unless the reply names one."""
        asked = self.retry_after
        return Setback(f"is limiting requests ({self.summary})", otherwise if asked is None else asked)

    @property
    def retry_after(self) -> float | None:
        """The Retry-After header in seconds. It may hold those or a date."""
        value = self.headers.get("retry-after", "").strip()
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", value):
            return float(value)
        moment = _moment(value)
        return None if moment is None else (moment - clock.now()).total_seconds()


@dataclass(repr=False)
class Connection:
    """A context manager for requests to one address. Redirects are never followed: keys would go along."""

    vendor: str
    base_url: str
    timeout: float
    keys: Mapping[str, str] = field(default_factory=dict)
    """The keys in use, by the name of their environment variable."""
    headers: Mapping[str, str] = field(default_factory=dict)
    pause: float = 0.0
    """Seconds to leave between one reply and the next request."""
    their_time: datetime.datetime | None = None
    """The vendor's clock when it sent the latest page of data, if it told."""

    def __enter__(self) -> "Connection":
        import httpx

        with contextlib.suppress(ValueError, ImportError, OSError, httpx.InvalidURL):
            trusted = _certificates(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
            self._client = httpx.Client(
                headers=self.headers, timeout=self.timeout, follow_redirects=False, verify=trusted
            )
            return self
        raise FeedError(f"cannot connect to {self.vendor}. Check HTTPS_PROXY, ALL_PROXY and SSL_CERT_FILE.")

    def __exit__(self, *error: object) -> None:
        self._client.close()

    def rows(self, path: str, query: Query, read: Callable[[Reply], Page | None]) -> list[Row]:
        """The rows of all pages. `read` sees each reply first, and returns None to leave it to us."""
        rows: list[Row] = []
        asked: list[Query] = []
        while query not in asked and len(asked) < MOST_PAGES:
            asked.append(query)
            self._keep_pace()
            try:
                page, onward = persist(self.vendor, partial(self._page, path, query, read), self.timeout)
            finally:
                last_answered[self.base_url] = clock.now()
            rows += page
            if onward is None:
                return rows
            query = {**query, **onward}
        raise FeedError(f"{self.vendor} sends pages that never come to an end. Try again later.")

    def _keep_pace(self) -> None:
        if last := last_answered.get(self.base_url):
            passed = (clock.now() - last).total_seconds()
            if 0 <= passed < self.pause:
                clock.sleep(self.pause - passed)

    def refused(self, reply: Reply) -> FeedError:
        names = " and ".join(self.keys)
        return FeedError(f"{self.vendor} refused the key ({reply.summary}). Check {names}.")

    def _page(self, path: str, query: Query, read: Callable[[Reply], Page | None]) -> Page:
        reply = self._get(path, query)
        try:
            page = read(reply)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, OSError, RecursionError):
            raise Setback(f"sent something other than data ({reply.summary})") from None
        if page is not None:
            self.their_time = _moment(reply.headers.get("date", ""))
            return page
        if reply.status == 429:
            raise reply.throttled(60)
        if reply.status >= 500 or reply.status == 408:
            raise Setback(f"failed ({reply.summary})", reply.retry_after)
        if reply.status in (401, 403) and self.keys:
            raise self.refused(reply)
        if 300 <= reply.status < 400:
            raise FeedError(
                f"{self.vendor} redirects the request (HTTP {reply.status}), and redirects are not followed. "
                "If it has moved, set base_url to its new address."
            )
        raise FeedError(
            f"{self.vendor} refused the request ({reply.summary}). "
            "Check base_url, and that the service is open to your network and country."
        )

    def _get(self, path: str, query: Query) -> Reply:
        import httpx

        deadline = time.monotonic() + self.timeout
        body = bytearray()
        try:
            with (
                self._clean_logs(),
                self._client.stream("GET", self.base_url + path, params=query) as response,
            ):
                for chunk in response.iter_bytes():
                    body += chunk
                    if time.monotonic() > deadline:  # nobody is waiting for this thread any more
                        raise too_slow(self.timeout)
                    if len(body) > LARGEST_REPLY:
                        raise FeedError(f"{self.vendor} sent over {LARGEST_REPLY:,} bytes. Check base_url.")
        except httpx.TimeoutException:
            raise too_slow(self.timeout) from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            host = urlsplit(self.base_url).netloc
            raise Setback(f"could not be reached at {host} ({self._hide(str(error))[:100]})") from None
        except (httpx.HTTPError, httpx.InvalidURL):
            raise Setback("broke off its reply") from None
        return Reply(response.status_code, response.headers, body.decode("utf-8-sig", "replace"), self._hide)

    def _hide(self, text: str) -> str:
        for key in sorted(self.keys.values(), key=len, reverse=True):
            for form in (key, quote(key), quote_plus(key)):
                text = text.replace(form, "***")
        return text

    @contextlib.contextmanager
    def _clean_logs(self) -> Iterator[None]:
        """httpx logs each URL and httpcore each reply's headers, and FRED's key is part of the URL."""

        def clean(record: logging.LogRecord) -> bool:
            record.msg, record.args = self._hide(record.getMessage()), ()
            return True

        loggers = [logging.getLogger(name) for name in ("httpx", "httpcore.http11")]
        for logger in loggers:
            logger.addFilter(clean)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeFilter(clean)


def _moment(header: str) -> datetime.datetime | None:
    try:
        moment = email.utils.parsedate_to_datetime(header)
    except (ValueError, TypeError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)


def number(value: Any) -> float:
    """A value that a vendor wrote as a number or as text. NaN for its ways of writing none."""
    return math.nan if value in (None, "", ".") else float(value)


def records(value: Any) -> Sequence[Any]:
    """A list in a reply. An error object in its place must not pass for a list with nothing in it."""
    if not isinstance(value, list):
        raise TypeError("not a list")
    return value


@cache
def _certificates(*places: str | None) -> Any:
    """Reading them takes longer than most requests, so it is done once for each setting of their places."""
    import httpx

    return httpx.create_ssl_context()
