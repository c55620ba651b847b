"""The options that override the reader's guesses."""

import codecs
import datetime
import re
import zoneinfo
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from backtester.ground.errors import InputError
from backtester.ground.settings import Whole, settings


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


# Symbols such as 10001 and 7203 are easily written without quotes.
Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[Sequence[Name], BeforeValidator(_as_list)]

DAYS_SINCE = r"days since (\d{4}-\d\d-\d\d)"
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@settings(described=True)
class ReadOptions:
    """How to read a file. What is left out is worked out from the file."""

    symbol: Name | None = None
    """The name for a file's only series, in place of the file's name."""
    column: Name | None = None
    """The column of values, by name or number, in place of the adjusted close."""
    open_column: Name | None = None
    """The column of opening prices, by name or number."""
    date_column: Name | None = None
    """The column of dates, by name or number."""
    symbol_column: Name | None = None
    """The column that names each row's symbol, by name or number."""
    wide: StrictBool = False
    """Take every column as a series of its own, even one called Close or LOW."""
    header_line: Annotated[Whole, Field(ge=0)] | None = None
    """The line that holds the column names, or 0 if there are none. Lines above it are skipped."""
    sheet: Name | None = None
    """The sheet of a workbook, by name or number, or "*" for all."""
    encoding: str | None = None
    """The text encoding, such as cp1250."""
    separator: str | None = None
    """The character between cells, or "tab" or "space"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    missing: Names = ()
    """Further cell texts that mean "no value"."""
    keep_negatives: StrictBool = False
    """Take -99.99, -999 and a negative PRC as they stand."""
    day_first: StrictBool | None = None
    """Whether 01/02/2024 is the first of February."""
    date_format: str | None = None
    """A strptime pattern for the dates, such as %y%m%d, or "days since 1960-01-01"."""
    timezone: str | None = None
    """The exchange's time zone, such as Asia/Tokyo, for epochs and times written in another zone."""
    intraday: StrictBool = False
    """Reduce several rows a day to the day's first open and last close."""
    adjust: StrictBool = False
    """Apply the file's own columns of splits, payouts and adjustment factors to its unadjusted prices."""

    def __post_init__(self) -> None:
        if self.separator is not None:
            mark = SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(f'separator = {self.separator!r} should be one character, "tab" or "space".')
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding '{self.encoding}'. Try utf-8 or cp1252.") from None
        if self.date_format is not None and not re.search("%[yY]", self.date_format):
            since = re.fullmatch(DAYS_SINCE, self.date_format)
            try:
                datetime.date.fromisoformat(since[1] if since else "")
            except ValueError:
                raise InputError(
                    f'date_format = "{self.date_format}" should be a pattern with a year, such as '
                    '"%d.%m.%Y", or like "days since 1960-01-01".'
                ) from None
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(f"unknown timezone '{self.timezone}'. Write it like Asia/Tokyo.") from None


def option(key: str, value: str = "") -> str:
    """An option for a message, as a scenario and as the command line spell it."""
    flag = "--" + key.replace("_", "-")
    if value == "true":
        return f"{key} = true ({flag})"
    return f'{key} = "{value}" ({flag} "{value}")' if value else f"`{key}` ({flag})"
