"""The convention of `view.tradable`. Nothing else in the engine depends on what a rule has read.

A rule that looks at which assets are open, and gives no weight to its shut holdings, has shared out the rest
of the wealth. It does not mean to sell them.
"""

from dataclasses import replace

from backtester.engine.target import Target
from backtester.ground.arrays import Bools, Floats
from backtester.models.history import History


class TradableConvention:
    def __init__(self, history: History) -> None:
        self._history = history
        self._read_on = -1

    def read(self) -> Bools:
        """What `view.tradable` gives."""
        self._read_on = self._history.day
        return self._history.tradable

    def applied(self, target: Target, units: Floats) -> Target:
        """To today's decision, by a rule that holds these units."""
        if self._read_on != self._history.day:
            return target
        shut = ~self._history.tradable & (units != 0.0)
        return replace(target, stays=shut) if shut.any() and not target.weights[shut].any() else target
