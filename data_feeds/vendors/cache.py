"""One symbol's downloaded history, and the file that keeps it."""

import bisect
import contextlib
import datetime
import hashlib
import json
import math
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from backtester.ground.arrays import Dates, Floats


class Row(NamedTuple):
    """One day at a vendor. NaN stands for a missing value."""

    day: datetime.date
    close: float
    open: float = math.nan
    traded: float = math.nan
    """The money traded."""
    split: float = math.nan
    """New shares for one old share, if the vendor names a split on that day."""
    high: float = math.nan
    low: float = math.nan


_FORMAT = 1


@dataclass(frozen=True, eq=False)
class History:
    """The finished bars of one symbol, oldest first and all on one scale."""

    dates: Dates
    prices: Floats
    """Days by close and open."""
    through: datetime.date
    """The last day that had finished when the vendor was asked, whether or not it has a bar."""
    currency: str = ""
    """As the vendor names it, if it does."""
    ends: tuple[datetime.date, ...] = ()
    """Later days that runs have asked for. Repeating such a run needs no download."""
    volume: Floats | None = None
    """The money traded each day. None if the download did not ask for it."""
    doubts: tuple[tuple[datetime.date, str], ...] = ()
    """Days whose dividend is not adjusted for, each with words that follow the symbol in a warning."""
    downloaded: datetime.datetime | None = None
    splits: tuple[tuple[datetime.date, float], ...] = ()
    """The first day on each new scale, and the new shares for one old share."""
    ranges: Floats | None = None
    """Days by high and low. None if an earlier release made the download."""

    @classmethod
    def of(cls, rows: Iterable[Row], through: datetime.date, currency: str = "") -> Self:
        """The rows that have a close and are finished. Of two for one day, the later counts."""
        rows = list(rows)
        days = {
            row.day: (row.close, row.open, row.traded, row.high, row.low)
            for row in rows
            if row.day <= through and np.isfinite(row.close)
        }
        dates = sorted(days)
        values = np.array([days[day] for day in dates], dtype=float).reshape(-1, 5)
        prices, opens, volume = values[:, :2], values[:, 1], values[:, 2]
        volume[~np.isfinite(volume) | (volume < 0)] = np.nan
        opens[~np.isfinite(opens) | (opens == 0)] = np.nan  # old index data has 0 for an unknown open
        splits = _splits(rows, dates)
        known = np.array(dates, "datetime64[D]")
        return cls(known, prices, through, currency, volume=volume, splits=splits, ranges=values[:, 3:])

    def reaches(self, day: datetime.date | None) -> bool:
        return day is None or day <= self.through or day in self.ends

    def complete_until(self, delay: datetime.timedelta) -> datetime.date:
        """The last day for which no bar is still to come, if each is out `delay` after its period."""
        recent = self.dates[-30:]
        step = int(np.median(np.diff(recent).astype(int))) if len(recent) > 1 else 1
        last: datetime.date = recent[-1].item()
        if step == 1 and np.is_busday(recent).all():
            last = np.busday_offset(recent[-1], 1).item() - datetime.timedelta(1)
        # A month's figure is dated the first, and may come out a month after the last.
        overdue = self.through - delay - datetime.timedelta(2 * (step - 1))
        return min(max(last, overdue), self.through)


def _splits(rows: list[Row], priced: list[datetime.date]) -> tuple[tuple[datetime.date, float], ...]:
    """A split on an unfinished day counts too, because the earlier prices may allow for it already."""
    ratios: dict[datetime.date, float] = {}
    for day, ratio in {
        row.day: row.split for row in rows if 0 < row.split < math.inf and row.split != 1
    }.items():
        at = bisect.bisect_left(priced, day)
        first = priced[at] if at < len(priced) else day
        ratios[first] = ratios.get(first, 1.0) * float(ratio)
    return tuple(sorted(ratios.items()))


def folder() -> Path:
    import platformdirs

    chosen = os.environ.get("BACKTESTER_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("tailrisk-backtester", False)


def place(vendor: str, symbol: str, options: Mapping[str, object]) -> Path:
    """The symbol's file. The digest tells files apart; the rest is for people, and is safe on any system."""
    digest = hashlib.sha256(json.dumps([_FORMAT, symbol, options], sort_keys=True).encode()).hexdigest()
    return folder() / vendor.lower() / f"{re.sub('[^A-Z0-9]', '_', symbol)[:20]}-{digest[:24]}.npz"


def load(path: Path) -> History | None:
    """What the file holds, or None if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored.zip.testzip() is not None:
                return None
            through, currency, ends = (stored[name].tolist() for name in ("through", "currency", "ends"))
            # Files of the first release lack these.
            volume, about = stored.get("volume"), json.loads(str(stored.get("about", "{}")))
            doubts = tuple((datetime.date.fromisoformat(day), text) for day, text in about.get("doubts", ()))
            moment = about.get("downloaded") and datetime.datetime.fromisoformat(about["downloaded"])
            splits = tuple(
                (datetime.date.fromisoformat(day), ratio) for day, ratio in about.get("splits", ())
            )
            dates, prices = stored["dates"], stored["prices"]
            ranges = stored.get("ranges")
            return History(
                dates, prices, through, currency, tuple(ends), volume, doubts, moment, splits, ranges
            )
    except Exception:  # damage shows as any of a dozen errors of zipfile and numpy
        return None


def save(path: Path, history: History) -> bool:
    """Replace the file in one step, and say whether that could be done."""
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            through, ends = np.datetime64(history.through), np.array(history.ends, dtype="datetime64[D]")
            about = {"doubts": history.doubts, "downloaded": history.downloaded, "splits": history.splits}
            optional = {"volume": history.volume, "ranges": history.ranges}
            known: dict[str, Any] = {key: values for key, values in optional.items() if values is not None}
            np.savez(
                file,
                dates=history.dates,
                prices=history.prices,
                through=through,
                currency=history.currency,
                ends=ends,
                about=json.dumps(about, default=str),
                **known,
            )
        draft.replace(path)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return True
