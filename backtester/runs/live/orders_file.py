"""A briefing's trades as a file that a person can take to a broker."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from backtester.runs.storage.export import FORMULA

LATEST, ARCHIVE = "orders.csv", "orders"
COLUMNS = ("date", "strategy", "asset", "side", "units", "price", "value", "when")


def write_orders(briefing: dict[str, Any], folder: Path, number: int) -> Path:
    """As `orders.csv`, and if there are any, also under the briefing's date and number, where they stay."""
    rows = []
    for entry in briefing["strategies"]:
        trades = [each for each in entry.get("positions", ()) if each["trade_units"]]
        for each in sorted(trades, key=lambda each: each["trade_units"] > 0):  # sales pay for the purchases
            side, when = (
                "buy" if each["trade_units"] > 0 else "sell",
                entry["settings"]["backtest"]["execution"],
            )
            figures = _plain(abs(each["trade_units"])), _plain(each["price"]), f"{abs(each['trade']):.2f}"
            rows.append(
                [briefing["date"], _as_text(entry["name"]), _as_text(each["asset"]), side, *figures, when]
            )
    csv.writer(text := io.StringIO()).writerows([COLUMNS, *rows])
    content = text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
    kept = folder / ARCHIVE / f"{briefing['date']}_{number}.csv"
    if not briefing["repeated"]:
        # A briefing that was cut short had this number too. Its trades are in this one.
        for untold in kept.parent.glob(f"????-??-??_{number}.csv"):
            untold.unlink()
    if rows and not kept.exists():
        kept.parent.mkdir(exist_ok=True)
        _replace(kept, content)
    _replace(folder / LATEST, content)
    return folder / LATEST


def _replace(path: Path, content: bytes) -> None:
    unfinished = path.with_name(".orders.tmp")
    unfinished.unlink(missing_ok=True)
    unfinished.write_bytes(content)
    unfinished.replace(path)


def _plain(number: float) -> str:
    return np.format_float_positional(number, precision=12, fractional=False, trim="-")


def _as_text(name: str) -> str:
    """So that a spreadsheet does not take it for a formula."""
    return re.sub(FORMULA, r"'\1", name)
