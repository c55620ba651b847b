"""A rule of your own. own_strategy.toml runs it."""

import numpy as np

from backtester import Decision, Strategy, View


class Momentum(Strategy):
    """Hold the assets that rose most, in equal parts."""

    def __init__(self, lookback: int = 126, count: int = 5) -> None:
        self.lookback, self.count = lookback, count
        self.warmup = lookback  # the run starts once this many returns have been seen

    def decide(self, view: View) -> Decision | None:
        growth = view.prices[-1] / view.prices[-1 - self.lookback]  # NaN for an asset that is too new
        candidates = np.flatnonzero(view.tradable & ~np.isnan(growth))
        if len(candidates) < self.count:
            return None  # keep what is held
        winners = candidates[np.argsort(growth[candidates])[-self.count :]]
        return Decision({view.assets[asset]: 1 / self.count for asset in winners})
