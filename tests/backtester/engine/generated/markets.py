"""Small markets in which everything happens: halts, late listings, delistings, splits and dividends."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

# pandas' names for trading days, a coin's days, weeks and months, each as often as it is to be drawn.
SPACINGS = ("B", "B", "B", "D", "D", "W-FRI", "ME")
QUIET_BARS = 30
"""Most mishaps come after so many bars, which a model needs for its first fit."""


@dataclass(frozen=True)
class Market:
    """Tables of dates by assets. A price is NaN where there is none, and 0 on the day that all is lost."""

    closes: pd.DataFrame
    """The truth: what a holder who reinvests every dividend has."""
    opens: pd.DataFrame
    volumes: pd.DataFrame
    """Money."""
    splits: pd.DataFrame
    """New shares for one old share."""
    dividends: pd.DataFrame
    """As a share of that day's close."""
    rate: pd.Series
    """An annual fraction, on the days on which it is published."""

    @property
    def assets(self):
        return list(self.closes.columns)

    @property
    def dates(self):
        return list(self.closes.index)

    @property
    def highs(self):
        return np.fmax(self.closes, self.opens) * 1.01

    @property
    def lows(self):
        return np.fmin(self.closes, self.opens) * 0.98

    def as_read(self, data):
        """The bars of a run with this `[data]` table."""
        closes = self.closes.loc[data.get("start") : data.get("end"), data.get("assets", self.assets)]
        closes = closes.dropna(how="any" if data.get("dates") == "all" else "all")
        tables = ("closes", "opens", "volumes", "splits", "dividends")
        return replace(self, **{name: getattr(self, name).reindex_like(closes) for name in tables})

    def write(self, path, layout):
        """Write a row for each date and symbol that has a close, and return the scenario's source."""
        shares = 1.0 if layout == "adjusted" else (self.splits * (1 + self.dividends)).cumprod()
        quoted = self.closes / shares
        columns = {"open": self.opens / shares, "close": quoted, "volume": self.volumes / quoted}
        columns |= {"high": self.highs / shares, "low": self.lows / shares}
        if layout == "adjusted close":
            columns["adj close"] = self.closes
        if layout == "actions":
            columns |= {"split": self.splits, "dividend": self.dividends * quoted}
        rows = pd.MultiIndex.from_product([self.assets, self.dates], names=["symbol", "date"])
        table = pd.DataFrame({name: values.to_numpy().T.ravel() for name, values in columns.items()}, rows)
        table[table.close.notna()].replace(math.inf, math.nan).to_csv(path)
        return {"path": path.name, "adjust": True} if layout == "actions" else path.name


def draw_market(random):
    spacing = random.choice(SPACINGS)
    first = pd.Timestamp("2019-01-01") + pd.Timedelta(days=random.randrange(365))
    if spacing == "ME":
        first -= pd.DateOffset(years=6)
    dates = pd.date_range(first, periods=QUIET_BARS + random.randint(15, 40), freq=spacing, name="date")
    assets = ["A", "B", "C", "D"][: random.choice([1, 2, 2, 3, 3, 3, 4])]
    noise = np.random.default_rng(random.getrandbits(32))

    def table(values):
        return pd.DataFrame(values, dates, assets)

    def sometimes(chance):
        return noise.random(shape) < chance

    shape = len(dates), len(assets)
    deviation = random.choice([0.01, 0.03, 0.08])
    levels = noise.choice([0.5, 20, 3000], len(assets))
    closes = levels * np.exp(noise.normal(0.2 * deviation, deviation, shape).cumsum(axis=0))
    for column in range(len(assets)):
        # The first asset's life is easier, so that there is always a run to speak of.
        for mishap in random.sample(MISHAPS, random.choice([0, 0, 1] if column == 0 else [0, 1, 1, 2, 3])):
            if column or mishap is not list_late:
                mishap(closes[:, column], dates, random)
    for column in range(len(assets)):
        if random.random() < 0.06:
            lose_all(closes[:, column], random)

    opens = closes * np.exp(noise.normal(0, deviation / 2, shape))
    opens[sometimes(random.choice([0, 0, 0.15])) | (closes == 0)] = math.nan
    volumes = random.choice([1e4, 1e6, 1e8]) * noise.uniform(0.2, 2, shape)
    volumes[sometimes(random.choice([0, 0.2])) | ~(closes > 0)] = math.nan
    if random.random() < 0.2:
        start = random.choice([1, QUIET_BARS - 15])
        volumes[start : start + 30, -1] = math.nan
    # A reader tells by the move whether a split is already allowed for. A halt or another split blurs that.
    plain_days = (closes > 0) & np.roll(closes > 0, 1, axis=0) & (np.arange(len(dates)) % 5 == 4)[:, None]
    splits = np.where(sometimes(0.1) & plain_days, noise.choice([2, 3, 10, 0.2], shape), 1.0)
    dividends = np.where(sometimes(0.04) & (closes > 0), noise.uniform(0.002, 0.03, shape), 0.0)
    rate = pd.Series(noise.uniform(-0.01, 0.09, len(dates)).round(4), dates, name="RATE")
    return Market(*map(table, (closes, opens, volumes, splits, dividends)), rate[:: random.choice([1, 4])])


def _later_bar(closes, random):
    return random.randrange(QUIET_BARS - 3, len(closes))


def halt_briefly(closes, dates, random):
    for _ in range(random.randint(1, 4)):
        start = _later_bar(closes, random)
        closes[start : start + random.randint(1, 4)] = math.nan


def halt_for_long(closes, dates, random):
    start = _later_bar(closes, random)
    closes[start : start + random.choice([5, 6, 7, 9, 14, 16, 24])] = math.nan


def keep_own_holidays(closes, dates, random):
    chance = random.choice([0.05, 0.3])
    closes[[bar > 0 and random.random() < chance for bar in range(len(closes))]] = math.nan


def shut_at_weekends(closes, dates, random):
    closes[dates.day_of_week >= 5] = math.nan


def list_late(closes, dates, random):
    closes[: random.randrange(1, QUIET_BARS + 8)] = math.nan


def delist(closes, dates, random):
    closes[random.randrange(QUIET_BARS + 5, len(closes)) :] = math.nan


def lose_all(closes, random):
    day = random.randrange(QUIET_BARS + 5, len(closes))
    if (closes[:day] > 0).any():
        closes[day:] = math.nan
        closes[day] = 0.0


MISHAPS = (halt_briefly, halt_for_long, halt_for_long, keep_own_holidays, shut_at_weekends, list_late, delist)
