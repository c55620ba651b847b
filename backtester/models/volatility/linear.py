"""What the recursions of the form state[t + 1] = news[t] + beta * state[t] share.

Everything else in them is a pass over the days that the compiler vectorises. The recursion itself is a
prefix scan (Hillis and Steele, 1986), which takes a block of days at a time in vector registers.
An infinity therefore spoils the earlier days of its block too, in a path that is of no use anyway.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import types

from backtester.ground.arrays import Floats
from backtester.models.compiled import SUMS, builtin, inner
from backtester.models.vector_math import log
from backtester.models.volatility.base import Path

BLOCK = 8


def _scan(backwards: bool) -> Any:
    """`scan(values, first, beta, state)` accumulates a block in place from `state`, and gives the next."""
    vector, places = ir.VectorType(ir.DoubleType(), BLOCK), ir.VectorType(ir.IntType(32), BLOCK)
    order = list(range(BLOCK))[:: -1 if backwards else 1]
    zeros = vector([0.0] * BLOCK)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, first, beta, state = arguments

        def alone(number: Any) -> Any:
            return builder.insert_element(zeros, number, places.element(order[0]))

        def repeated(number: Any, lag: int = 0) -> Any:
            """In each day's place, but for the first `lag` days, which get zero."""
            return builder.shuffle_vector(
                alone(number), zeros, places([order[0] if day >= lag else BLOCK for day in order])
            )

        def plus_times(total: Any, factor: Any, other: Any) -> Any:
            return builder.fadd(total, builder.fmul(factor, other, flags=["contract"]), flags=["contract"])

        def from_zero(block: Any) -> Any:
            power = beta
            for lag in (2**step for step in range(BLOCK.bit_length() - 1)):
                earlier = builder.shuffle_vector(block, block, places([order[day - lag] for day in order]))
                block, power = plus_times(block, repeated(power, lag), earlier), builder.fmul(power, power)
            return block

        data = context.make_array(signature.args[0])(context, builder, values).data
        address = builder.bitcast(builder.gep(data, [first]), vector.as_pointer())
        own, powers = from_zero(builder.load(address, align=8)), from_zero(alone(beta))
        builder.store(plus_times(own, repeated(state), powers), address, align=8)
        # Only this one multiplication waits for the block before.
        last, power = (builder.extract_element(each, places.element(order[-1])) for each in (own, powers))
        return plus_times(last, power, state)

    def define(_: Any, values: Any, first: Any, beta: Any, state: Any) -> Any:
        return types.float64(types.float64[::1], types.intp, types.float64, types.float64), generate

    return builtin(define)


_scan_forwards, _scan_backwards = _scan(False), _scan(True)


@inner(fastmath={"contract"}, allocates=False)
def accumulate(values: Floats, beta: float) -> None:
    """In place, from the first day on: values[t] += beta * values[t - 1]."""
    state, blocks = 0.0, len(values) // BLOCK
    for block in range(blocks):
        state = _scan_forwards(values, BLOCK * block, beta, state)
    for t in range(BLOCK * blocks, len(values)):
        values[t] = state = values[t] + beta * state


@inner(fastmath={"contract"}, allocates=False)
def accumulate_back(values: Floats, beta: float) -> None:
    """In place, from the last day back: values[t] += beta * values[t + 1]."""
    state, blocks = 0.0, len(values) // BLOCK
    for t in range(len(values) - 1, BLOCK * blocks - 1, -1):
        values[t] = state = values[t] + beta * state
    for block in range(blocks):
        state = _scan_backwards(values, BLOCK * (blocks - 1 - block), beta, state)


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
def squares_news(omega: float, rise: float, fall: float, beta: float, path: Path) -> None:
    """Write what each day adds to beta times the variance before it, for `from_news`."""
    shocks, variances, days = path.shocks, path.scratch[0], len(path.shocks)
    squares = all_news = 0.0
    for t in range(days):
        square = shocks[t] * shocks[t]
        news = (fall if shocks[t] < 0.0 else rise) * square
        variances[t + 1] = omega + news
        squares += square
        all_news += news
    variances[0] = omega + (all_news + beta * squares) / days


@inner(fastmath=SUMS, allocates=False)
def from_news(beta: float, path: Path) -> float:
    variances, days = path.scratch[0], len(path.shocks)
    accumulate(variances[: days + 1], beta)
    from_variances(variances, path.log_std, path.inverse_std)
    return variances[days]


@inner(fastmath=SUMS, allocates=False)
def squares_forward(omega: float, rise: float, fall: float, beta: float, path: Path) -> float:
    """variance[t + 1] = omega + (rise or fall, by the shock's sign) * shock[t]**2 + beta * variance[t].

    The day before the first has the mean variance and the mean news, as in Fiorentini, Calzolari and
    Panattoni (1996).
    """
    squares_news(omega, rise, fall, beta, path)
    return from_news(beta, path)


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
