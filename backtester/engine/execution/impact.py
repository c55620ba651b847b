"""Market impact by the square-root rule: money `x` costs `impact * sigma * |x| * sqrt(|x| / volume)`."""

import numpy as np

from backtester.engine.events import EventLog
from backtester.ground.arrays import Bools, Floats
from backtester.ground.wording import some
from backtester.models.history import History

VOLATILITY_BARS = 63
VOLUME_BARS = 21


class Liquidity:
    """Each asset's `sigma` and `volume` up to today. The accounts of a loop share one."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._recent = np.full((VOLUME_BARS, len(history.assets)), np.nan)
        self.volume: Floats = np.full(len(history.assets), np.nan)
        """The mean over those of the last 21 bars that have a figure, or else the last such mean."""
        self.stale: Bools = np.zeros(len(history.assets), bool)
        """Where it is an earlier mean, because these bars had no trades or no figures."""
        self._slopes: tuple[int, Floats] | None = None

    def append(self, volume: Floats | None) -> None:
        self._recent[self._history.day % VOLUME_BARS] = np.nan if volume is None else volume
        total, bars = np.nansum(self._recent, axis=0), np.count_nonzero(~np.isnan(self._recent), axis=0)
        self.stale = total <= 0.0
        self.volume = np.where(self.stale, self.volume, total / np.maximum(bars, 1))

    def slopes(self) -> Floats:
        """`sigma / sqrt(volume)`, or NaN with fewer than two returns or without any volume so far."""
        history = self._history
        if self._slopes is None or self._slopes[0] != history.day:
            returns = history.returns[-VOLATILITY_BARS:]
            # A bar without a price has a return of 0, which is no observation.
            priced = history.priced[history.day + 1 - len(returns) :, : len(history.assets)]
            seen = priced & np.isfinite(returns)
            count, returns = np.count_nonzero(seen, axis=0), np.where(seen, returns, 0.0)
            squares = np.square(returns - returns.sum(axis=0) / np.maximum(count, 1)).sum(axis=0, where=seen)
            self._slopes = (
                history.day,
                np.sqrt(squares / np.where(count > 1, count - 1, np.nan) / self.volume),
            )
        return self._slopes[1]


class Impact:
    """One account's impact. An order is priced as of the day of its decision, whenever it is filled."""

    def __init__(self, strength: float, liquidity: Liquidity, history: History, log: EventLog) -> None:
        self._strength = strength
        self._liquidity = liquidity
        self._assets = history.assets
        self._log = log
        self._volume, self._stale = liquidity.volume, liquidity.stale
        self._unknown = np.zeros(len(history.assets), bool)
        self._told: dict[str, Bools] = {}

    def today(self) -> Floats:
        """For an order given now, trading money `x` costs this times `|x| ** 1.5`."""
        return np.nan_to_num(self._strength * self._liquidity.slopes())

    def price_order(self) -> Floats:
        """As `today`. The order's fills are checked against what is known now."""
        liquidity = self._liquidity
        self._unknown = np.isnan(liquidity.slopes())
        self._volume = liquidity.volume
        self._stale = liquidity.stale
        return self.today()

    def check(self, traded: Floats) -> None:
        """Warn of any trade, in money, that the formula could not price well."""
        if (trading := traded != 0.0).any():
            self._warn(
                trading & self._unknown & ~np.isnan(self._volume),
                "A trade in {} came before two returns were known, so it paid no impact. "
                f"If that was the first purchase, set warmup = {VOLATILITY_BARS} in [backtest].",
            )
            self._warn(
                trading & np.isnan(self._volume),
                "A trade in {} came before any volume was known, so it paid no impact. "
                "Start later, or give a longer series of volumes.",
            )
            self._warn(
                trading & self._stale & ~self._unknown,
                f"There is no volume for {{}} in the last {VOLUME_BARS} bars, "
                "so impact uses the last known mean.",
            )
            self._warn(
                trading & (np.abs(traded) > self._volume),
                "A trade in {} was larger than a whole bar's volume, where the impact is a rough guess. "
                "Check `wealth`, and that the volume is money and not shares or thousands.",
            )

    def _warn(self, assets: Bools, message: str) -> None:
        """Once for each asset."""
        if assets.any() and (new := assets & ~self._told.setdefault(message, np.zeros_like(assets))).any():
            self._told[message] |= new
            self._log.warn(message.format(some([self._assets[asset] for asset in np.flatnonzero(new)])))
