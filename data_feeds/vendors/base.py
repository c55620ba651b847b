"""What every vendor's feed does: keep each symbol's history in the cache, and join them in a table."""

import datetime
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, StrictBool

from backtester.ground import clock
from backtester.ground.arrays import Dates
from backtester.ground.errors import FeedError, InputError
from backtester.ground.introspection import SettingsMeta
from backtester.ground.settings import Positive, keys_of, settings
from backtester.ground.wording import counted, some
from data_feeds.bars import PriceTable
from data_feeds.feed import TableFeed
from data_feeds.market import Split
from data_feeds.tables import span
from data_feeds.vendors import cache
from data_feeds.vendors.cache import History

Download = Callable[[str], History]
"""Gets all of a symbol's finished bars. Raises `UnknownSymbol`."""

_LONGEST_SYMBOL = 64
_ASK_AGAIN_AFTER = datetime.timedelta(hours=1)


class UnknownSymbol(Exception):
    """The vendor has nothing under that name."""


@settings(frozen=False)
class VendorFeed(TableFeed, metaclass=SettingsMeta):
    """A feed that only ever downloads and stores a symbol's whole history.

    A dividend or split rescales every earlier price, and vendors sometimes apply one weeks late. New days
    joined to stored ones could therefore show a move that never happened, even if the two overlap and agree.
    """

    symbols: list[str]
    """The vendor's names for the series."""
    refresh: StrictBool = False
    """Download again, even if the cache has the symbols."""
    timeout: Annotated[Positive, Field(le=3600)] = 30.0
    """Seconds that one request may take in all."""

    live = False  # not annotated, as it is no key of a scenario
    """Whether a live account is asking, as it does again and again until a day's bar is there."""
    needs_volume = False
    """Whether the run needs the money traded, which an older cache lacks and Alpaca has to be asked for."""
    needs_ranges = False
    """Whether the run needs highs and lows, which an older cache lacks."""

    _vendor: ClassVar[str]
    _example: ClassVar[str]
    _content: ClassVar[str] = "adjusted prices"
    _delay: ClassVar[datetime.timedelta] = datetime.timedelta(days=4)
    """How long after its day a bar may still appear."""

    def __post_init__(self) -> None:
        if not self.symbols:
            raise InputError(f"symbols is empty. Name at least one, such as {self._example}.")
        seen = set()
        for symbol in self.symbols:
            if not self._is_symbol(symbol):
                shown = repr(symbol[:_LONGEST_SYMBOL])
                raise InputError(f"{shown} is no symbol at {self._vendor}. Write it like {self._example}.")
            if symbol.upper() in seen:
                raise InputError(f"symbols has '{symbol}' twice. Remove one.")
            seen.add(symbol.upper())

    def _is_symbol(self, text: str) -> bool:
        # A letter or digit is needed because "." and ".." are steps in a URL's path, even when escaped.
        plain = text.isprintable() and any(map(str.isalnum, text))
        # Alpaca and FRED would take a text with a comma for several symbols.
        return plain and len(text) <= _LONGEST_SYMBOL and "," not in text

    @abstractmethod
    def _connect(self) -> AbstractContextManager[Download]:
        """Get ready to download. Not called when the cache has everything, so keys are read here."""

    def _will_do(self, stored: History, day: datetime.date | None) -> bool:
        """Whether a history from the cache saves a run that needs `day` a download."""
        lacking = (self.needs_volume and stored.volume is None) or (
            self.needs_ranges and stored.ranges is None
        )
        return not self.refresh and stored.reaches(day) and not lacking

    def _is_behind(self, stored: History, day: datetime.date | None) -> bool:
        """Whether days up to `day` were not published at the download, and may be by now."""
        now = clock.now()
        if day is None or day > now.date() or self.live:
            return False
        recent = stored.downloaded is not None and now - stored.downloaded < _ASK_AGAIN_AFTER
        return not recent and stored.complete_until(self._delay) < min(day, stored.through)

    def table(self, start: datetime.date | None = None, end: datetime.date | None = None) -> PriceTable:
        histories, origin, warnings = self._histories(start, end)
        # A symbol that was downloaded earlier than the others must not look as if it had been delisted.
        through = min(history.through for history in histories)
        last = np.datetime64(min(through, end or through), "D")
        parts = []
        for history in histories:
            # The value in force on `start` is kept, since a rate is carried forward from it.
            first = int(np.searchsorted(history.dates, np.datetime64(start), "right")) - 1 if start else 0
            parts.append(slice(max(first, 0), np.searchsorted(history.dates, last, "right")))
        dates = np.unique(np.concatenate([h.dates[part] for h, part in zip(histories, parts, strict=True)]))
        close, opens, volume, high, low = np.full((5, len(dates), len(histories)), np.nan)
        for column, (history, part) in enumerate(zip(histories, parts, strict=True)):
            rows = np.searchsorted(dates, history.dates[part])
            close[rows, column], opens[rows, column] = history.prices[part].T
            if history.volume is not None:
                volume[rows, column] = history.volume[part]
            if history.ranges is not None:
                high[rows, column], low[rows, column] = history.ranges[part].T
            warnings += self._dividend_warnings(self.symbols[column], history, history.dates[part])
        currencies = list(dict.fromkeys(history.currency for history in histories if history.currency))
        content = f"{self._content} in {some(currencies)}" if currencies else self._content
        note = f"{self._vendor}: {some(self.symbols)}; {content}; {span(dates)}; {origin}"
        known_opens = None if np.isnan(opens).all() else opens
        traded = None if np.isnan(volume).all() else volume
        symbols = tuple(self.symbols)
        splits = tuple(
            Split(symbol, day, ratio)
            for symbol, history in zip(symbols, histories, strict=True)
            for day, ratio in history.splits
        )
        table = PriceTable(
            dates, symbols, close, known_opens, (note,), tuple(warnings), volume=traded, splits=splits
        )
        return table if np.isnan(high).all() else replace(table, high=high, low=low)

    def _dividend_warnings(self, symbol: str, history: History, used: Dates) -> list[str]:
        doubts = [(day, text) for day, text in history.doubts if np.datetime64(day) in used[1:]]
        if not doubts:
            return []
        earlier = [str(day) for day, _ in doubts[-2::-1]]
        also = f" So it is on {some(earlier, 3)}." if earlier else ""
        return [
            f"at {self._vendor}, {symbol} {doubts[-1][1]}, so that day's return is probably wrong.{also} "
            "Use --refresh later, or another source."
        ]

    def _histories(
        self, start: datetime.date | None, end: datetime.date | None
    ) -> tuple[list[History], str, list[str]]:
        """Each symbol's history, words for where they came from, and warnings."""
        options = {key: getattr(self, key) for key in keys_of(self) if key not in keys_of(VendorFeed)}
        paths = {symbol: cache.place(self._vendor, symbol.upper(), options) for symbol in self.symbols}
        held = {symbol: history for symbol, path in paths.items() if (history := cache.load(path))}
        kept = [symbol for symbol, history in held.items() if self._will_do(history, end or start)]
        wanted = [symbol for symbol in self.symbols if symbol not in kept]
        gone, warnings = [], []

        def store(symbol: str, history: History) -> None:
            ends = {end or start or history.through}
            if before := held.get(symbol):
                ends.update(before.ends)
                if len(lost := np.setdiff1d(before.dates, history.dates)):
                    warnings.append(
                        f"{self._vendor} now lacks {counted(len(lost), 'day')} of {symbol} that it had "
                        f"before, the last being {lost[-1]}. Refresh again later if that looks wrong."
                    )
            later = tuple(sorted(day for day in ends if day > history.through))
            held[symbol] = replace(history, ends=later, downloaded=clock.now())
            if not cache.save(paths[symbol], held[symbol]):
                warnings.append(f"downloads cannot be kept in {cache.folder()}. Set BACKTESTER_CACHE.")

        if wanted:
            with self._connect() as download:
                for symbol in wanted:
                    # Each is stored at once, so that a quota that runs out halfway loses nothing.
                    if history := _bars_of(symbol, download):
                        store(symbol, history)
                    elif symbol in held:
                        gone.append(symbol)
                    else:
                        raise InputError(
                            f"{self._vendor} has no data for '{symbol}'. "
                            f"Check the spelling: its symbols look like {self._example}."
                        )
        if len(gone) == len(self.symbols):
            raise FeedError(
                f"{self._vendor} no longer has data for {some(gone)}. Try again later. "
                "A backtest without --refresh still has the cache."
            )
        # Vendors drop delisted symbols, and that must not hold back an account's other symbols for ever.
        for symbol in gone:
            through = min(history.through for name, history in held.items() if name not in gone)
            store(symbol, replace(held[symbol], through=through))
            last = held[symbol].dates[-1]
            warnings.append(f"{self._vendor} no longer has {symbol}. The cache has it up to {last}.")

        if behind := [symbol for symbol in kept if self._is_behind(held[symbol], end or start)]:
            try:
                with self._connect() as download:
                    for symbol in behind:
                        if history := _bars_of(symbol, download):
                            store(symbol, history)
                            kept.remove(symbol)
            except (FeedError, InputError) as error:
                # A backtest must still repeat offline and without keys.
                ends = [f"{symbol} on {held[symbol].dates[-1]}" for symbol in behind if symbol in kept]
                warnings.append(f"the cache ends for {some(ends)}, and later days may be out by now. {error}")

        origin = ["downloaded"] if len(kept) < len(self.symbols) else []
        if kept:
            day = min(held[symbol].complete_until(self._delay) for symbol in kept)
            which = f"{some(kept)} " if origin else ""
            hint = "" if self.live or (end and end <= day) else " (--refresh gets later days)"
            origin.append(f"{which}from the cache as of {day}{hint}")
        return [held[symbol] for symbol in self.symbols], "; ".join(origin), list(dict.fromkeys(warnings))


def _bars_of(symbol: str, download: Download) -> History | None:
    try:
        history = download(symbol.upper())
    except UnknownSymbol:
        return None
    return history if len(history.dates) else None
