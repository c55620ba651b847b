"""Sizes past which input is refused before it can exhaust the memory."""

from backtester.ground.errors import InputError

MEGABYTES = 512
"""Of one file, and of all that one archive unpacks to."""
MEMBERS = 20_000
"""Files in one archive."""
COLUMNS = 20_000
ROWS = 20_000_000
CELLS = 100_000_000
"""Rows times columns of a file, and dates times symbols of a table."""
SHEET_CELLS = 20_000_000
"""Rows times columns of a workbook's sheet, whose cells take more memory."""


def check_bytes(name: str, size: int, *, unpacked: bool = False) -> None:
    if size > MEGABYTES * 2**20:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(f"{name} {verb} more than the limit of {MEGABYTES} MB. Split it into smaller files.")


def check_count(
    name: str, count: int, limit: int, noun: str, remedy: str = "Keep only what you need."
) -> None:
    if count > limit:
        raise InputError(f"{name} has more than the limit of {limit:,} {noun}. {remedy}")


def check_shape(name: str, rows: int, columns: int) -> None:
    check_count(name, columns, COLUMNS, "columns")
    check_count(name, rows, ROWS, "rows")
    check_count(name, rows * columns, CELLS, "cells")
