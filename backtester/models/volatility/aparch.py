"""APARCH(1,1), after Ding, Granger and Engle (1993)."""

import math

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, kernel
from backtester.models.distributions.base import Distribution
from backtester.models.univariate.coordinate import Coordinate
from backtester.models.vector_math import exp, exp_in_range, log
from backtester.models.volatility.base import ALMOST_ONE, LEAST_OMEGA, MOST_OMEGA, Path, Volatility
from backtester.models.volatility.linear import accumulate, accumulate_back, mean_square

# Stands in for a shock of zero, whose logarithm would be needed.
_TINY = 1e-60


class Aparch(Volatility):
    """std'**delta = omega + alpha * (|shock| - gamma * shock)**delta + beta * std**delta.

    The coordinates are omega, the weights alpha * (1 -+ gamma)**delta of a rise and of a fall, beta and
    delta. The likelihood is smooth in those even at gamma = 1, where stock indices often lie. The day before
    the first has the mean variance and the mean news, as in Laurent (2004).
    """

    steady_days = 500
    coordinates = (
        Coordinate(LEAST_OMEGA, MOST_OMEGA, 0.015, "omega"),
        Coordinate(0.0, 4.0, 0.03, "gamma", "alpha"),
        Coordinate(0.0, 4.0, 0.03, "gamma", "alpha"),
        Coordinate(0.0, ALMOST_ONE, 0.015, "beta"),
        Coordinate(0.3, 4.0, 1.0, "delta"),
    )
    starts = (
        (0.05, 0.03, 0.13, 0.88, 1.3),
        (0.02, 0.04, 0.06, 0.935, 0.3),
        (0.5, 0.1, 0.15, 0.4, 0.4),
        (0.05, 0.005, 0.04, 0.88, 3.3),
        (0.6, 0.02, 0.1, 0.15, 3.0),
        (0.005, 0.002, 0.01, 0.985, 2.0),
    )

    @staticmethod
    @kernel(allocates=False)
    def step(x: Floats, variance: float, shock: float) -> float:
        news = (x[2] if shock < 0.0 else x[1]) * abs(shock) ** x[4]
        return (x[0] + news + x[3] * variance ** (0.5 * x[4])) ** (2.0 / x[4])

    @staticmethod
    @kernel(fastmath=SUMS, allocates=False)
    def forward(x: Floats, path: Path) -> float:
        omega, rise, fall, beta, delta = x[0], x[1], x[2], x[3], x[4]
        shocks, log_std, inverse_std, days = path.shocks, path.log_std, path.inverse_std, len(path.shocks)
        states, log_sizes, powers = path.scratch[0], path.scratch[1], path.scratch[2]
        if path.fresh:
            log_sizes[days] = 0.5 * math.log(mean_square(shocks))
            for t in range(days):
                log_sizes[t] = log(abs(shocks[t]) + _TINY)
        all_news = 0.0
        for t in range(days):
            powers[t] = power = exp(delta * log_sizes[t])
            news = (fall if shocks[t] < 0.0 else rise) * power
            states[t + 1] = omega + news
            all_news += news
        powers[days] = math.exp(delta * log_sizes[days])
        states[0] = omega + all_news / days + beta * powers[days]
        accumulate(states[: days + 1], beta)
        for t in range(days):
            log_std[t] = log(states[t]) / delta
        for t in range(days):
            inverse_std[t] = exp_in_range(-log_std[t])
        return states[days] ** (2.0 / delta)

    @staticmethod
    @kernel(fastmath=SUMS, allocates=False)
    def backward(x: Floats, path: Path, gradient: Floats) -> float:
        rise, fall, beta, delta = x[1], x[2], x[3], x[4]
        shocks, log_std, slopes, by_shock = path.shocks, path.log_std, path.slopes, path.by_shock
        states, log_sizes, powers = path.scratch[0], path.scratch[1], path.scratch[2]
        days, by_state = len(shocks), path.scratch[3]
        by_delta = 0.0
        for t in range(days):
            by_delta -= slopes[t] * log_std[t] / delta
            by_state[t] = slopes[t] / (delta * states[t])
        by_state[days] = 0.0
        accumulate_back(by_state[:days], beta)
        # Each shock acts on the next day, and through the means on the first.
        first, through_first = by_state[0], by_state[0] / days
        by_omega, by_rise, by_fall, by_beta = first, 0.0, 0.0, first * powers[days]
        by_delta += beta * by_beta * log_sizes[days]
        by_square = beta * by_beta * delta / days * math.exp(-2.0 * log_sizes[days])
        for t in range(days):
            by_weight = (by_state[t + 1] + through_first) * powers[t]
            fell = 1.0 if shocks[t] < 0.0 else 0.0  # as a factor, since a branch here stops the vectoriser
            by_omega += by_state[t + 1]
            by_rise += (1.0 - fell) * by_weight
            by_fall += fell * by_weight
            by_beta += by_state[t + 1] * states[t]
            by_delta += (rise + fell * (fall - rise)) * by_weight * log_sizes[t]
        for t in range(len(by_shock)):
            by_news = (by_state[t + 1] + through_first) * (fall if shocks[t] < 0.0 else rise)
            by_shock[t] += (
                by_news * delta * powers[t] / (shocks[t] * shocks[t] + _TINY) + by_square
            ) * shocks[t]
        gradient[0], gradient[1], gradient[2] = by_omega, by_rise, by_fall
        gradient[3], gradient[4] = by_beta, by_delta
        return 0.0

    def params(self, x: Floats, scale: float) -> dict[str, float]:
        omega, rise, fall, beta, delta = x
        up, down = rise ** (1.0 / delta), fall ** (1.0 / delta)
        return {
            "omega": omega * scale**delta,
            "alpha": (0.5 * (up + down)) ** delta,
            "gamma": (down - up) / (down + up) if down + up else 0.0,
            "beta": beta,
            "delta": delta,
        }

    def persistence(self, x: Floats, distribution: Distribution) -> float:
        falls, rises = distribution.half_moments(x[4])
        return x[3] + (x[1] and x[1] * rises) + (x[2] and x[2] * falls)
