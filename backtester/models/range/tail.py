"""The losses of a return of one deviation: half a series' own, and half those pooled over many series."""

import math

import numpy as np
from scipy import special

from backtester.ground.arrays import Floats
from backtester.models.compiled import kernel

POOLED = {0.01: 2.63, 0.025: 2.05, 0.05: 1.61}
"""The VaR at each chance, from days up to 2015. A t with `FREEDOM` fills in the rest, and gives their ES."""
FREEDOM = 5.0
# A series' own tail has its full half from so many days on.
ENOUGH_DAYS = 200
# Each violation raises the log of a VaR by about this much, and the other days lower it.
STEP = 0.01

_LEVELS = np.array(list(POOLED))
CHANCES = np.unique(np.concatenate([np.geomspace(1e-7, 0.1, 240), np.linspace(0.11, 0.5, 40), _LEVELS]))
_AT_LEVELS = CHANCES.searchsorted(_LEVELS)
_STUDENT = -special.stdtrit(FREEDOM, CHANCES)
_POOLED = _STUDENT * np.interp(CHANCES, _LEVELS, np.array(list(POOLED.values())) / _STUDENT[_AT_LEVELS])
_BODY = np.interp(CHANCES, [_LEVELS[-1], 0.5], [0.0, 1.0])


class Tail:
    """The lower half of a distribution whose median is zero. Its losses are linear between `CHANCES`."""

    def __init__(self, shocks: Floats) -> None:
        """`shocks` are past returns over their forecast deviations, oldest first."""
        losses = _POOLED
        if days := len(shocks):
            places = (np.arange(days) + 0.5) / days
            own = -np.interp(CHANCES, places, np.sort(shocks))
            own = np.where(places[0] > CHANCES, np.maximum(own, _POOLED), own)
            share = 0.5 * min(days / ENOUGH_DAYS, 1.0)
            losses = share * own + (1.0 - share) * _POOLED
            losses -= losses[-1] * _BODY
            logs = _tracked(np.ascontiguousarray(shocks), _POOLED[_AT_LEVELS], _LEVELS)
            losses *= np.exp(np.interp(CHANCES, _LEVELS, logs))
        self.losses = np.minimum.accumulate(np.maximum(losses, 0.0))
        pieces = np.diff(CHANCES) * 0.5 * (self.losses[1:] + self.losses[:-1])
        self._integrals = np.cumsum(np.append(CHANCES[0] * self.losses[0], pieces))

    def loss(self, chance: float) -> float:
        """The loss that is exceeded with this chance, which is at most a half."""
        return float(np.interp(chance, CHANCES, self.losses))

    def integral(self, chance: float) -> float:
        """Of the losses up to this chance: the ES times the chance."""
        below = max(int(CHANCES.searchsorted(chance)) - 1, 0)
        rest = (chance - CHANCES[below]) * 0.5 * (self.losses[below] + self.loss(chance))
        return float(self._integrals[below] + rest)

    def chance(self, loss: float) -> float:
        return float(np.interp(-loss, -self.losses, CHANCES))


class Shape:
    """The distribution of a return of one deviation."""

    def __init__(self, falls: Tail, rises: Tail) -> None:
        self._falls = falls
        self._rises = rises
        self._tails: dict[float, tuple[float, float]] = {}

    def left_tail(self, chance: float) -> tuple[float, float]:
        """The quantile, and the mean below it."""
        if chance not in self._tails:
            if chance <= 0.5:
                quantile = -self._falls.loss(chance)
                total = -self._falls.integral(chance)
            else:
                quantile = self._rises.loss(1.0 - chance)
                total = self.mean - self._rises.integral(1.0 - chance)
            self._tails[chance] = quantile, total / chance
        return self._tails[chance]

    def cdf(self, shock: float) -> float:
        return self._falls.chance(-shock) if shock < 0.0 else 1.0 - self._rises.chance(shock)

    @property
    def mean(self) -> float:
        """Near zero, but not exactly so if the two tails differ."""
        return self._rises.integral(0.5) - self._falls.integral(0.5)

    @property
    def mean_square(self) -> float:
        squares = self._falls.losses**2 + self._rises.losses**2
        return float(np.diff(CHANCES) @ (squares[1:] + squares[:-1])) / 2.0

    def from_student(self, draws: Floats) -> Floats:
        """The values that have the same chances as these draws from a t with `FREEDOM`."""
        values = np.concatenate([-self._falls.losses, self._rises.losses[-2::-1]])
        return np.interp(draws, np.concatenate([-_STUDENT, _STUDENT[-2::-1]]), values)


@kernel()
def _tracked(shocks: Floats, pooled: Floats, chances: Floats) -> Floats:
    """The log of the factor on each VaR that its violations have led to (Gibbs and Candès, 2021).

    Each day is judged by the tail of the days before it. Today's tail knows that day, and would be too kind.
    """
    logs = np.zeros(len(pooled))
    lowest = np.full(int(chances[-1] * len(shocks)) + 2, np.inf)
    for day in range(len(shocks)):
        shock, share = shocks[day], 0.5 * min(day / ENOUGH_DAYS, 1.0)
        for level in range(len(pooled)):
            violated = False
            if shock < 0.0:
                own, place = 0.0, max(chances[level] * day - 0.5, 0.0)
                if day > 1:
                    below = int(place)
                    own = -lowest[below] - (place - below) * (lowest[below + 1] - lowest[below])
                violated = -shock > (share * own + (1.0 - share) * pooled[level]) * math.exp(logs[level])
            logs[level] += STEP * (violated - chances[level])
        at = len(lowest) - 1
        if shock < lowest[at]:
            while at and lowest[at - 1] > shock:
                lowest[at] = lowest[at - 1]
                at -= 1
            lowest[at] = shock
    return logs
