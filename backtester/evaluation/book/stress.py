"""What today's positions would make if prices moved as in a past period, or by a given shock."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from backtester.ground.wording import some
from data_feeds.market import Market
from data_feeds.series import last_known

# Each runs from a close of the S&P 500 before the fall to its lowest close in it.
CRISES = {
    "Black Monday": ("1987-10-13", "1987-10-19"),
    "Russia and LTCM": ("1998-07-17", "1998-08-31"),
    "Dot-com bust": ("2000-03-24", "2002-10-09"),
    "September 11": ("2001-09-10", "2001-09-21"),
    "Financial crisis": ("2007-10-09", "2009-03-09"),
    "Lehman's failure": ("2008-09-12", "2008-11-20"),
    "US downgrade": ("2011-07-22", "2011-10-03"),
    "Covid crash": ("2020-02-19", "2020-03-23"),
    "Rate rises of 2022": ("2022-01-03", "2022-10-12"),
}
REGRESSION_BARS, FEWEST_BARS = 500, 20
# An older price is no close of that day.
OLDEST_PRICE = np.timedelta64(10, "D")
# A crisis is shown only if this share of the gross value has prices of its own in it.
LEAST_COVERED = 0.5


@dataclass(frozen=True, eq=False)
class Stress:
    name: str
    start: datetime.date | None
    end: datetime.date | None
    returns: Floats
    """Of each position."""
    estimated: Bools
    """The positions whose return is neither observed nor given."""
    note: str = ""


class Stresses:
    """The market's first assets are the positions. `today` is the bar on which they are valued."""

    def __init__(self, market: Market, values: Floats, today: int) -> None:
        self._market, self._values, self._today = market, values, today
        self._names = np.array(market.assets[: len(values)])

    def crises(self) -> Iterator[Stress]:
        """Those that the data reaches, and that were over by today. Monthly bars miss most of them."""
        dates, gross = self._market.dates, np.abs(self._values)
        for name, days in CRISES.items():
            start, end = map(datetime.date.fromisoformat, days)
            if dates[0].item() <= start and end <= dates[self._today].item():
                start, end = closes = [dates[self._bar(day)].item() for day in (start, end)]
                if start == end or (np.array(days, "M8[D]") - np.array(closes, "M8[D]")).max() > OLDEST_PRICE:
                    continue
                covered = ~np.isnan(self._observed(start, end))
                if gross[covered].sum() >= LEAST_COVERED * gross.sum() and covered.any():
                    yield self.period(start, end, name)

    def period(self, start: datetime.date, end: datetime.date, name: str = "") -> Stress:
        dates, name = self._market.dates, name or f"{start} to {end}"
        if start < dates[0].item() or end > dates[-1].item():
            raise InputError(
                f"the stress period {name} is outside the data. Choose days from {dates[0]} to {dates[-1]}."
            )
        returns = self._observed(start, end)
        if (lacking := np.isnan(returns)).all() or self._bar(start) == self._bar(end):
            raise InputError(f"no holding has prices at both ends of {name}. Choose other days.")
        first, last = (dates[self._bar(day)].item() for day in (start, end))
        note = "" if (first, last) == (start, end) else f"The closes are those of {first} and {last}. "
        if not lacking.any():
            return Stress(name, start, end, returns, lacking, note.strip())
        # In logarithms, since a slope of daily returns says little about a simple return over years.
        shares = np.abs(self._values[~lacking]) / np.abs(self._values[~lacking]).sum()
        move = np.log(max(1.0 + float(shares @ returns[~lacking]), 1e-9))
        for asset in np.flatnonzero(lacking).tolist():
            own, others = self._recent(asset, np.flatnonzero(~lacking))
            returns[asset] = np.expm1(_slopes(own, others @ shares[:, np.newaxis])[0] * move)
        note += (
            f"There are no prices then for {some(self._names[lacking].tolist(), 12)}. Each moves with the "
            "other holdings, by its beta to them."
        )
        return Stress(name, start, end, returns, lacking, note)

    def shock(self, shocks: Mapping[str, float]) -> Stress:
        """All the shocks at once. They may be to series that are not held."""
        series = (*self._market.assets, *self._market.factors)
        columns, moves = np.array([series.index(name) for name in shocks]), np.array([*shocks.values()])
        returns = np.array([shocks.get(name, np.nan) for name in self._names])
        others, blind = np.isnan(returns), []
        for asset in np.flatnonzero(others).tolist():
            own, shocked = self._recent(asset, columns)
            returns[asset] = max(_slopes(own, shocked) @ moves, -1.0)
            if not _enough(shocked):
                blind.append(str(self._names[asset]))
        note = (
            "The holdings that are not shocked move by their regression on the shocked assets, over the last "
            f"{min(REGRESSION_BARS, self._today)} bars."
        )
        if blind:
            note += f" There are too few for {some(blind, 12)}, so the mean shock is used there."
        name = ", ".join(f"{name} {100 * move:+.6g}%" for name, move in shocks.items())
        return Stress(name, None, None, returns, others, note if others.any() else "")

    def _bar(self, day: datetime.date) -> int:
        return int(np.searchsorted(self._market.dates, np.datetime64(day), "right")) - 1

    def _observed(self, start: datetime.date, end: datetime.date) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._closes(end) / self._closes(start) - 1.0

    def _closes(self, day: datetime.date) -> Floats:
        dates, last = self._market.dates, self._bar(day)
        first = int(np.searchsorted(dates, dates[last] - OLDEST_PRICE))
        recent = self._market.close[first : last + 1, : len(self._values)]
        return np.array([last_known(prices)[-1] for prices in recent.T])

    def _recent(self, asset: int, others: np.ndarray) -> tuple[Floats, Floats]:
        """The asset's latest returns and the others', between the days on which all of them have a price."""
        prices = self._market.close[: self._today + 1, [asset, *others]]
        prices = prices[(prices > 0.0).all(axis=1)][-REGRESSION_BARS - 1 :]
        returns = prices[1:] / prices[:-1] - 1.0
        return returns[:, 0], returns[:, 1:]


def _enough(drivers: Floats) -> bool:
    return len(drivers) >= FEWEST_BARS + drivers.shape[1]


def _slopes(own: Floats, drivers: Floats) -> Floats:
    if not _enough(drivers):
        return np.full(drivers.shape[1], 1.0 / drivers.shape[1])
    return np.linalg.lstsq(drivers - drivers.mean(axis=0), own - own.mean())[0]
