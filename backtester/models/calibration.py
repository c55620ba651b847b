"""Correct one strategy's VaR and ES from its own past forecasts and outcomes.

The distance from the mean to VaR is multiplied by two factors. One tracks the rate of violations, as in
adaptive conformal inference (Gibbs and Candès, 2021). The other follows the volatility that the model has
lately missed, as far as doing so has paid before. docs/calibration.md has the formulas.
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Floats
from backtester.models.forecast import PortfolioForecast, Portfolios, WrappedPortfolios, deviation_of
from backtester.models.forecasts.quantile import quantiles_behind

# The tracker's step falls from the first to the last, and is halfway after so many outcomes.
FIRST_STEP, LAST_STEP, HALFWAY = 0.15, 0.025, 250
ES_STEP = 0.1
# Neither tracker's log factor goes beyond this, where a level cannot be met at all.
WIDEST = 2.5

# The missed variance mixes a slow average of squared standardised returns with a fast one of losses alone.
SLOW_DECAY, FAST_DECAY, FAST_SHARE = 0.96, 0.7, 0.35
# One day counts as five deviations at most, and calm days cut a forecast to a third at most.
MOST_SQUARE, LEAST_VARIANCE = 25.0, 1 / 9
# Its weight is a logistic function of its lead in log-likelihood over the model's own variance.
LEAD_DECAY, LEAD_SCALE = 0.999, 10.0

# A horizon of up to so many bars gets the whole correction.
LASTING_BARS = 21


class Correction:
    """One day's factors on the distance from the mean to VaR and to ES, at each tracked confidence."""

    def __init__(self, levels: Sequence[float], factors: Sequence[tuple[float, float]]) -> None:
        self.levels = tuple(levels)
        self._factors = dict(zip(levels, factors, strict=True))

    def factors(self, confidence: float) -> tuple[float, float]:
        """Between the tracked levels they are interpolated, and beyond them those of the nearest."""
        if (found := self._factors.get(confidence)) is None:
            places = [-math.log1p(-level) for level in self.levels]
            known = np.array([self._factors[level] for level in self.levels]).T
            var, es = (float(np.interp(-math.log1p(-confidence), places, row)) for row in known)
            found = self._factors[confidence] = var, es
        return found

    def over(self, horizon: int) -> "Correction":
        """What one bar's record shows says less and less of a longer horizon."""
        if horizon <= LASTING_BARS:
            return self
        factors = (np.power(self.factors(level), LASTING_BARS / horizon) for level in self.levels)
        return Correction(self.levels, [(float(var), float(es)) for var, es in factors])


class CalibratedPortfolios(WrappedPortfolios):
    """A higher confidence never has a lower VaR or ES than a tracked level below it, nor an ES below VaR."""

    def __init__(self, raw: Portfolios, correction: Correction) -> None:
        super().__init__(raw)
        self._correction = correction
        self._tails: dict[tuple[float, bool], Floats] = {}
        self._ones: dict[int, tuple[list[float], list[float]]] = {}

    def quantile(self, probability: float) -> Floats:
        return self._tail(round(1.0 - probability, 12), False)

    def tail_mean(self, probability: float) -> Floats:
        return self._tail(round(1.0 - probability, 12), True)

    def var(self, confidence: float) -> Floats:
        if (tail := self._tails.get((confidence, False))) is None:
            tracked = confidence in self._correction.levels
            tail = self._tail(confidence, False) if tracked else self.quantile(1.0 - confidence)
        return self._loss(tail)

    def probability(self, index: int, value: float) -> float:
        """The raw distribution, stretched piece by piece so that its quantiles are the corrected ones."""
        mean, (raw, corrected) = float(self.mean[index]), self._one(index)
        distance = mean - value
        first = mean - corrected[0]
        if first > 0.0 and distance < first and (len(raw) == 2 or mean - corrected[2] > first):
            distance *= (mean - raw[0]) / first  # as on most days, which need no interpolation
        elif first > 0.0:
            nearest = min(max(distance, first), mean - corrected[-2])
            stretched, own = ([mean - quantile for quantile in tails[::2]] for tails in (corrected, raw))
            distance *= float(np.interp(nearest, stretched, own)) / nearest
        return self._inner.probability(index, mean - distance)

    def figures(self, index: int, levels: tuple[float, ...]) -> list[float]:
        if self.log_returns or levels != self._correction.levels:
            return super().figures(index, levels)
        return [float(self.std[index]), *[-tail for tail in self._one(index)[1]]]

    def _one(self, index: int) -> tuple[list[float], list[float]]:
        """One portfolio's raw and corrected quantile and tail mean, at each tracked level in turn.

        It is `_tail` in plain numbers, which is several times as quick for the portfolio that is held.
        """
        if (found := self._ones.get(index)) is None:
            inner, levels = self._inner, self._correction.levels
            if self.log_returns:
                figures = inner.quantile, inner.tail_mean
                raw = [float(figure(1.0 - level)[index]) for level in levels for figure in figures]
            else:
                raw = [-loss for loss in inner.figures(index, levels)[1:]]
            mean, quantile, tail_mean = float(self.mean[index]), math.inf, math.inf
            corrected: list[float] = []
            for place, level in enumerate(levels):
                on_var, on_es = self._correction.factors(level)
                quantile = min(mean + on_var * (raw[2 * place] - mean), quantile)
                tail_mean = min(mean + on_es * (raw[2 * place + 1] - mean), tail_mean, quantile)
                corrected += quantile, tail_mean
            found = self._ones[index] = raw, corrected
        return found

    def _tail(self, confidence: float, shortfall: bool) -> Floats:
        if (found := self._tails.get((confidence, shortfall))) is None:
            raw, levels = self._inner, self._correction.levels
            found = raw.tail_mean(1.0 - confidence) if shortfall else raw.quantile(1.0 - confidence)
            found = found - self.mean
            found *= self._correction.factors(confidence)[shortfall]
            found += self.mean
            if place := bisect.bisect_left(levels, confidence):
                # A forecast of quantiles is NaN at the levels that it lacks.
                np.copyto(found, lower := self._tail(levels[place - 1], shortfall), where=lower < found)
            if shortfall:
                found = np.minimum(found, self._tail(confidence, False))
            if place < len(levels) and levels[place] != confidence:
                found = np.maximum(found, self._tail(levels[place], shortfall))
            found.setflags(write=False)
            self._tails[confidence, shortfall] = found
        return found

    def uncalibrated(self) -> Portfolios:
        return self._inner


class Calibration:
    """What one strategy's outcomes have shown so far."""

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels, self._outcomes = tuple(levels), 0
        self._var_logs, self._es_logs = [0.0] * len(levels), [0.0] * len(levels)
        self._slow = self._fast = self._variance = 1.0
        self._lead = 0.0
        self.correction = Correction(self._levels, [(1.0, 1.0)] * len(levels))

    def learn(self, forecast: PortfolioForecast, figures: Sequence[float], realised: float) -> list[float]:
        """Take in an outcome. `figures` are the corrected forecast's VaR and ES at each level in turn.

        It returns the model's own, uncalibrated, in the same order.
        """
        portfolios = forecast.portfolios
        plain = portfolios.uncalibrated() if isinstance(portfolios, WrappedPortfolios) else portfolios
        own = plain.figures(forecast.row, self._levels)[1:]
        mean = forecast.mean
        std = deviation_of(forecast)
        if (quantiles := quantiles_behind(forecast)) is not None:
            std = quantiles.rough_deviation(forecast.row)
        if not (std > 0.0 and math.isfinite(realised)):
            return own
        step = LAST_STEP + (FIRST_STEP - LAST_STEP) / (1.0 + self._outcomes / HALFWAY)
        self._outcomes += 1
        if realised != 0.0:  # a stale price is no calm day
            self._follow_variance((realised - mean) / std)
        weight = 0.5 + 0.5 * math.tanh(0.5 * self._lead / LEAD_SCALE)
        scale, factors = self._variance ** (weight / 2.0), []
        for index, confidence in enumerate(self._levels):
            var, es = figures[2 * index], figures[2 * index + 1]
            if math.isnan(var):
                factors.append(self.correction.factors(confidence))
                continue
            violated = realised < -var
            var_log = _bounded(self._var_logs[index] + step * (violated - (1.0 - confidence)))
            self._var_logs[index] = var_log
            if violated and 0.0 < es + mean < math.inf:
                excess = min((mean - realised) / (es + mean) - 1.0, 1.0)
                self._es_logs[index] = _bounded(self._es_logs[index] + ES_STEP * excess)
            factors.append((scale * math.exp(var_log), scale * math.exp(var_log + self._es_logs[index])))
        self.correction = Correction(self._levels, factors)
        return own

    def _follow_variance(self, z: float) -> None:
        square, variance = min(z * z, 1e12), self._variance
        # Under a t with five degrees of freedom, so that no single day decides.
        gain = (
            3.0 * (math.log1p(square / 3.0) - math.log1p(square / variance / 3.0)) - math.log(variance) / 2.0
        )
        self._lead = LEAD_DECAY * self._lead + gain
        square = min(square, MOST_SQUARE * variance)
        self._slow = SLOW_DECAY * self._slow + (1.0 - SLOW_DECAY) * square
        self._fast = FAST_DECAY * self._fast + (1.0 - FAST_DECAY) * 2.0 * square * (z < 0.0)
        self._variance = max((1.0 - FAST_SHARE) * self._slow + FAST_SHARE * self._fast, LEAST_VARIANCE)


def _bounded(log_factor: float) -> float:
    return log_factor if abs(log_factor) <= WIDEST else math.copysign(WIDEST, log_factor)
