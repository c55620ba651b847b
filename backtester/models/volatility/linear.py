"""What the recursions of the form state[t + 1] = news[t] + beta * state[t] share.

Everything else in them is a pass over the days that vectorises. Only these two loops are sequential, and
they take four days at a time, so that one multiplication in four waits for the last.
"""

import math

from numba import uintp

from backtester.models.compiled import SUMS, inner
from backtester.models.vector_math import log
from backtester.models.volatility.base import Path
from data_feeds.arrays import Floats


@inner(fastmath={"contract"}, allocates=False)
def accumulate(values: Floats, beta: float) -> None:
    """In place, from the first day on: values[t] += beta * values[t - 1]."""
    beta2 = beta * beta
    beta3, beta4 = beta2 * beta, beta2 * beta2
    state, blocks = 0.0, len(values) // 4
    for block in range(blocks):
        t = 4 * block
        first = values[t]
        second = values[t + 1] + beta * first
        third = values[t + 2] + beta * second
        fourth = values[t + 3] + beta * third
        values[t] = first + beta * state
        values[t + 1] = second + beta2 * state
        values[t + 2] = third + beta3 * state
        values[t + 3] = state = fourth + beta4 * state
    for t in range(4 * blocks, len(values)):
        values[t] = state = values[t] + beta * state


@inner(fastmath={"contract"}, allocates=False)
def accumulate_back(values: Floats, beta: float) -> None:
    """In place, from the last day back: values[t] += beta * values[t + 1]."""
    beta2 = beta * beta
    beta3, beta4 = beta2 * beta, beta2 * beta2
    state, blocks = 0.0, len(values) // 4
    for t in range(len(values) - 1, 4 * blocks - 1, -1):
        values[t] = state = values[t] + beta * state
    for block in range(blocks):
        day = uintp(4 * (blocks - 1 - block))  # unsigned, which spares the test for a negative index
        first = values[day + uintp(3)]
        second = values[day + uintp(2)] + beta * first
        third = values[day + uintp(1)] + beta * second
        fourth = values[day] + beta * third
        values[day + uintp(3)] = first + beta * state
        values[day + uintp(2)] = second + beta2 * state
        values[day + uintp(1)] = third + beta3 * state
        values[day] = state = fourth + beta4 * state


@inner(fastmath=SUMS, allocates=False)
def mean_square(shocks: Floats) -> float:
    total = 0.0
    for t in range(len(shocks)):
        total += shocks[t] * shocks[t]
    return total / len(shocks)


@inner(fastmath=SUMS, allocates=False)
def from_variances(variances: Floats, log_std: Floats, inverse_std: Floats) -> None:
    for t in range(len(log_std)):
        log_std[t] = 0.5 * log(variances[t])
        inverse_std[t] = 1.0 / math.sqrt(variances[t])


@inner(fastmath=SUMS, allocates=False)
def squares_forward(omega: float, rise: float, fall: float, beta: float, path: Path) -> float:
    """variance[t + 1] = omega + (rise or fall, by the shock's sign) * shock[t]**2 + beta * variance[t].

    The day before the first has the mean variance and the mean news, as in Fiorentini, Calzolari and
    Panattoni (1996).
    """
    shocks, variances, days = path.shocks, path.scratch[0], len(path.shocks)
    squares = all_news = 0.0
    for t in range(days):
        square = shocks[t] * shocks[t]
        news = (fall if shocks[t] < 0.0 else rise) * square
        variances[t + 1] = omega + news
        squares += square
        all_news += news
    variances[0] = omega + (all_news + beta * squares) / days
    accumulate(variances[: days + 1], beta)
    from_variances(variances, path.log_std, path.inverse_std)
    return variances[days]


@inner(fastmath=SUMS, allocates=False)
def squares_backward(rise: float, fall: float, beta: float, path: Path) -> tuple[float, float, float, float]:
    """The derivatives in omega, rise, fall and beta."""
    shocks, variances, days = path.shocks, path.scratch[0], len(path.shocks)
    inverse_std, slopes, by_shock = path.inverse_std, path.slopes, path.by_shock
    for t in range(days):
        slopes[t] *= 0.5 * inverse_std[t] * inverse_std[t]
    accumulate_back(slopes, beta)
    # Each shock acts on the next day, and through the means on the first.
    through_first, last = slopes[0] / days, shocks[days - 1]
    by_omega, by_beta = slopes[0], through_first * last * last
    by_square, by_fall = by_beta, (by_beta if last < 0.0 else 0.0)
    for t in range(days - 1):
        square = shocks[t] * shocks[t]
        by_news = (slopes[t + 1] + through_first) * square
        by_omega += slopes[t + 1]
        by_square += by_news
        by_fall += by_news if shocks[t] < 0.0 else 0.0
        by_beta += slopes[t + 1] * variances[t] + through_first * square
    if len(by_shock):
        for t in range(days - 1):
            weight = fall if shocks[t] < 0.0 else rise
            by_shock[t] += 2.0 * shocks[t] * (weight * (slopes[t + 1] + through_first) + beta * through_first)
        by_shock[days - 1] += 2.0 * last * ((fall if last < 0.0 else rise) + beta) * through_first
    return by_omega, by_square - by_fall, by_fall, by_beta
