"""`log` and `exp` for kernels. A loop that calls these vectorises; one that calls the C library's does not.

Both are good to a few units in the last place.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import types

from backtester.models.compiled import builtin, inner

_LOG_2 = math.log(2.0)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
# Adding this to a small number rounds it to an integer, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000


@builtin
def _bits(_: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@builtin
def _float(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@inner(forceinline=True, fastmath={"contract"}, allocates=False)
def log(x: float) -> float:
    """For positive, finite, normal numbers only: anything else gives a meaningless finite result."""
    bits = _bits(x)
    exponent = ((bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52) - 1023
    mantissa = _float(bits - (exponent << 52))
    # The mantissa is within a factor sqrt(2) of 1, where the series of 2 artanh(s) converges quickly.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = 2.0 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    return (_float(exponent + _ROUNDER_BITS) - _ROUNDER) * _LOG_2 + s * (even + s2 * odd)


@inner(forceinline=True, fastmath={"contract"}, allocates=False)
def exp(x: float) -> float:
    """The argument is clipped to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    return exp_in_range(700.0 if x > 700.0 else x)


@inner(forceinline=True, fastmath={"contract"}, allocates=False)
def exp_in_range(x: float) -> float:
    """For an argument that is known to lie in [-700, 700]."""
    rounded = x * (1.0 / _LOG_2) + _ROUNDER
    exponent = rounded - _ROUNDER
    r = x - exponent * _LOG_2_HIGH - exponent * _LOG_2_LOW
    # Taylor's series, grouped so that few of its products wait for each other.
    r2 = r * r
    r4 = r2 * r2
    low = 1.0 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600))
    return (low + r4 * (middle + r4 * high)) * _float((_bits(rounded) + 1023) << 52)
