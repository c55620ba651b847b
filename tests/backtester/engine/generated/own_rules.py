"""A user's rule, as the generated scenarios name it."""

import random

import numpy as np

from backtester import Decision, Strategy


def whim(seed, date, assets, drift, most_borrowed):
    """Weights by name and a borrowing, or None. They depend on the day alone, and on no order of columns."""
    dice = random.Random(f"{seed} {date:%Y-%m-%d}")
    if dice.random() < drift:
        return None
    lowest = dice.choice([0.0, 0.0, -0.5])
    weights = {asset: dice.uniform(lowest, 0.8) * (dice.random() < 0.75) for asset in sorted(assets)}
    return weights, dice.choice([0.0, dice.uniform(-1, most_borrowed)])


class Whimsical(Strategy):
    def __init__(self, seed, drift, most_borrowed, tradable):
        self.seed = seed
        self.drift = drift
        self.most_borrowed = most_borrowed
        self.tradable = tradable
        """What it does about `view.tradable`: "ignores" it, only "reads" it, or "obeys" it."""

    def decide(self, view):
        if (choice := whim(self.seed, view.date, view.assets, self.drift, self.most_borrowed)) is None:
            return None
        weights, borrow = choice
        if self.tradable != "ignores":
            is_open = dict(zip(view.assets, view.tradable, strict=True))
            if self.tradable == "obeys":
                weights = {asset: weight * is_open[asset] for asset, weight in weights.items()}
        return Decision(weights, borrow)


def by_range(close, opens, high, low, signal):
    """Weights that show any of these prices being on another scale than the close, or of another day."""
    return np.nan_to_num((high - low) / close) + np.nan_to_num(opens / close) / 10 + signal


class Ranging(Strategy):
    signals_needed = ("SIGNAL",)

    def decide(self, view):
        assert view.dates[-1] == view.date
        today = (each[-1] for each in (view.prices, view.open, view.high, view.low, view.signals["SIGNAL"]))
        return Decision(by_range(*today))
