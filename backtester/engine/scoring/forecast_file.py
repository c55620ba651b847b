"""The rows behind a `FileModel`. The loop holds them, and no strategy can reach them.

Which bar comes next is known only from the data, where a closure or a halt would show ahead of its day. So
the next bar's row goes to the scorer alone. A rule and its sizing get the row of the calendar's next session.
"""

import bisect
import datetime
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backtester.ground.arrays import Bools, Dates, Floats
from backtester.ground.errors import InputError, suggest
from backtester.ground.sessions import next_session
from backtester.ground.wording import counted
from backtester.models.forecasts.quantile import QuantileForecast
from backtester.models.outside.file import FileModel, FrameHandle, frame_behind, listed
from data_feeds.files.options import ReadOptions
from data_feeds.market import Market


@dataclass
class Due:
    """The row that is to be judged next."""

    date: datetime.date | None = None
    forecast: QuantileForecast | None = None
    may_hold: Bools | None = None
    """The assets of the book that it is of. None for all."""


class ForecastFile:
    def __init__(self, model: FileModel, base: Path, may_hold: Callable[[], Bools | None]) -> None:
        self.model = model
        self.shown = Due()
        self._base = base
        self._may_hold = may_hold
        source = model.source
        self.name = str(source["path"] if isinstance(source, dict) else source)
        self._rows: dict[datetime.date, Floats] = {}
        """VaR at each level, and then ES."""
        self._dates: list[datetime.date] = []
        self._bars: list[datetime.date] = []
        """Those on which the strategy's assets trade."""

    def read(self, market: Market, first_day: int) -> list[str]:
        """Read the source, again if it may have grown, and return what looked wrong in it."""
        names = [*listed(self.model.var), *listed(self.model.es)]
        dates, columns, warnings = self._columns(names)
        values = self._losses(dates, np.column_stack([columns[name] for name in names]), names)
        known = ~np.isnan(values[:, : len(listed(self.model.var))]).all(axis=1)
        self._rows = dict(zip(dates[known].tolist(), values[known], strict=True))
        self._dates = sorted(self._rows)
        priced = ~np.isnan(market.close[:, : len(market.assets)])
        may_hold = self._may_hold()
        self.shown.may_hold = may_hold = may_hold if may_hold is not None and may_hold.any() else None
        own = (priced if may_hold is None else priced & may_hold).any(axis=1)
        self._bars = market.dates[own].tolist()
        judged = self._bars[bisect.bisect_right(self._bars, market.dates[first_day].item()) :]
        if missing := [date for date in judged if date not in self._rows]:
            if len(missing) == len(judged) > 1:
                raise InputError(
                    f"{self.name} has no VaR on any day of the run, {judged[0]} to {judged[-1]}. "
                    "Check its dates, or the run's start."
                )
            warnings.append(
                f"{self.name} has no VaR on {counted(len(missing), 'day')} of the run, the first being "
                f"{missing[0]}. It is not judged there."
            )
        return warnings

    def show(self, today: datetime.date) -> QuantileForecast | None:
        """Hand the scorer the row of the next bar, and return that of the next session."""
        session = next_session(today, self.model.calendar)
        if (at := bisect.bisect_right(self._bars, today)) < len(self._bars):
            due = self._bars[at]
        else:
            # The next bar has yet to come. The scorer passes the row over if it is of another day.
            later = self._dates[bisect.bisect_right(self._dates, today) :]
            due = (
                later[0] if later and (self.model.calendar is None or session not in self._rows) else session
            )
        self.shown.date = due
        self.shown.forecast = self._forecast(due)
        return self._forecast(session)

    def digest(self, until: datetime.date = datetime.date.max) -> bytes:
        """Of the rows up to that date."""
        rows = [(date, self._rows[date].tolist()) for date in self._dates if date <= until]
        return hashlib.sha256(repr(rows).encode()).digest()

    def _forecast(self, date: datetime.date) -> QuantileForecast | None:
        if (row := self._rows.get(date)) is None:
            return None
        levels = self.model.quantile_levels
        var, es = (
            {level: loss for level, loss in zip(levels, part.tolist(), strict=False) if not np.isnan(loss)}
            for part in (row[: len(levels)], row[len(levels) :])
        )
        return QuantileForecast(var, {level: es[level] for level in es if level in var} or None)

    def _columns(self, names: list[str]) -> tuple[Dates, dict[str, Floats], list[str]]:
        from data_feeds.files.columns import read_columns
        from data_feeds.files.paths import local_path
        from data_feeds.sources import read_source

        source = self.model.source
        if isinstance(source, FrameHandle):
            frame = frame_behind(source)
            frame = frame.to_frame(names[0]) if frame.ndim == 1 else frame
            frame = frame.set_index("date") if "date" in frame else frame
            for name in names:
                if name not in frame:
                    raise InputError(
                        f"the DataFrame has no column '{name}'. {suggest(name, map(str, frame))}"
                    )
            table = read_source(frame[list(dict.fromkeys(names))], options=ReadOptions(wide=True))
            blank = np.full(len(table.dates), np.nan)
            found = dict(zip(table.symbols, table.close.T, strict=True))
            return table.dates, {name: found.get(name, blank) for name in names}, list(table.warnings)
        keys = dict(source) if isinstance(source, dict) else {"path": source}
        read = read_columns(local_path(keys.pop("path"), self._base), names, ReadOptions(**keys))
        if read.dates is None:
            raise InputError(f"{self.name} has no dates. Give each row the date of the return it forecasts.")
        return read.dates, read.values, list(read.warnings)

    def _losses(self, dates: Dates, values: Floats, names: list[str]) -> Floats:
        """As positive fractions, once they are found to make sense."""

        def refuse(bad: Bools, first: int, complaint: str) -> None:
            if bad.any():
                day, at = np.argwhere(bad)[0]
                figure = values[day, first + at]
                raise InputError(
                    f"{self.name}: '{names[first + at]}' is {figure:g} on {dates[day]}, {complaint}"
                )

        refuse(np.isinf(values) | (values == 0.0), 0, "which is no forecast. Leave that cell empty.")
        negative = (values < 0.0).sum(axis=0) > (values > 0.0).sum(axis=0)
        losses = np.where(negative, -values, values) / (100.0 if self.model.unit == "percent" else 1.0)
        # No daily VaR is half of the book on most days.
        large = (losses > 0.5).sum(axis=0) > (losses <= 0.5).sum(axis=0)
        refuse(
            large & (losses > 0.5),
            0,
            'too much for a fraction. If it is in percent, set unit = "percent". If it is money, divide it '
            "by the value of the book.",
        )
        count = len(listed(self.model.var))
        if listed(self.model.es):
            refuse(losses[:, count:] < losses[:, :count], count, "less than its VaR. Check the columns.")
        return losses
