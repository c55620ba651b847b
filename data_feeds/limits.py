"""Sizes past which input is refused before it can exhaust the memory."""

from data_feeds.errors import InputError

MEGABYTES = 512
"""Of one file, and of all that one archive unpacks to."""
COLUMNS = 20_000
ROWS = 20_000_000
CELLS = 100_000_000
"""Rows times columns of a file, and dates times symbols of a table."""


def check_bytes(name: str, size: int, *, unpacked: bool = False) -> None:
    if size > MEGABYTES * 2**20:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(f"{name} {verb} more than the limit of {MEGABYTES} MB. Split it into smaller files.")


def check_shape(name: str, rows: int, columns: int) -> None:
    for size, limit, noun in (
        (columns, COLUMNS, "columns"),
        (rows, ROWS, "rows"),
        (rows * columns, CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {noun}. Keep only what you need.")
