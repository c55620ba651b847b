"""A cheap, smooth stand-in for a risk that is costly to evaluate."""

import math

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import Forecast
from strategies.solvers.goals import Goal
from strategies.solvers.region import Region

# A limit is aimed at from this far inside, relative to its size, once it has been overshot.
MARGIN = 2e-4


class Surrogate:
    """`multiple * sqrt(x' covariance x) + linear @ x` for the risk, and `means @ x` for the mean.

    The covariance gives the curvature. The level and the slopes are made to agree with the true figures at
    one portfolio, so a portfolio that the surrogate cannot improve on is a true local optimum. Positions sum
    to one, so a constant is added by adding it to every slope.

    Measured slopes hold only nearby. Followed freely, they lead to the farthest corner that the bounds allow,
    so `damping` adds curvature around that portfolio (Levenberg, 1944).
    """

    def __init__(self, goal: Goal, forecast: Forecast, region: Region, means: Floats | None) -> None:
        covariance = forecast.covariance()
        if covariance is None or not np.isfinite(covariance[np.ix_(region.assets, region.assets)]).all():
            covariance = (1.0 + np.eye(len(forecast.usable))) / 2
        self._covariance = covariance[np.ix_(region.assets, region.assets)]
        self._exact_means = means is not None
        self.means = np.zeros(len(region)) if means is None else means
        # The user's own means are no part of the risk.
        self._less_mean = self.means * (goal.measure in ("var", "es") and region.mandate.means is None)
        self._multiple, self._linear = 0.0, np.zeros(len(region))
        self._centre = np.zeros(len(region))
        self._curvature = 0.0
        self.damping = 0.0
        """The added curvature, as a multiple of the standard deviation's own."""

    def risk(self, positions: Floats) -> tuple[float, Floats]:
        """The risk and its gradient."""
        spread = self._covariance @ positions
        std = math.sqrt(max(float(positions @ spread), 1e-30))
        value = self._multiple * std + float(self._linear @ positions)
        move = positions - self._centre
        pull = self.damping * self._curvature * (self._covariance @ move)
        return value + float(pull @ move) / 2, self._multiple / std * spread + self._linear + pull

    def match(self, positions: Floats, mean: float, risk: float) -> bool:
        """Agree with one portfolio's figures. Returns false if they do not exist."""
        if not math.isfinite(mean + risk):
            return False
        std = math.sqrt(max(float(positions @ self._covariance @ positions), 0.0))
        self._multiple = max(risk + float(self._less_mean @ positions), 0.0) / std if std > 1e-12 else 2.0
        self._linear = -self._less_mean
        self._centre = positions
        self._curvature = self._multiple / std if std > 1e-12 else 0.0
        self.shift_to(positions, mean, risk, margin=0.0)
        return True

    def shift_to(self, positions: Floats, mean: float, risk: float, margin: float = MARGIN) -> None:
        self._linear = self._linear + (risk + margin * abs(risk) - self.risk(positions)[0])
        if not self._exact_means:
            self.means = self.means + (mean - margin * abs(mean) - self.means @ positions)

    def learn_slopes(self, here: Floats, step: float, probes: Floats, mean: Floats, risk: Floats) -> None:
        """From the true figures of portfolios a `step` of the way from `here` to each single position."""
        expected = np.array([self.risk(probe)[0] for probe in probes])
        self._linear = self._linear + _slopes(risk - expected, here, step)
        if not self._exact_means:
            self.means = self.means + _slopes(mean - probes @ self.means, here, step)


def _slopes(errors: Floats, here: Floats, step: float) -> Floats:
    slopes = np.where(np.isfinite(errors), errors, 0.0) / step
    return slopes - slopes @ here
