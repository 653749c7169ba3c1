"""exp and log as polynomials, which the compiler can vectorise; the C library's calls stop it.

Each is right to a few units in the last place, and passes NaN on. Results below 1e-307 become 0.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from zibayes.support.compiled import fused

_LOG_2 = math.log(2)
# log 2 in two parts, of which the first has so few digits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_2 = math.sqrt(2)
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_FRACTION_BITS, _BIAS = 52, 1023
_LOWEST_POWER, _HIGHEST_POWER = -707.0, 710.0

# Taylor's coefficients, highest first: (exp(r) − 1 − r) / r², and (2 atanh(s) − 2s) / s³ in s².
_EXP = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
_ATANH = tuple(2 / k for k in range(21, 2, -2))


def _reinterpreting(source: Any, target: Any) -> Any:
    @intrinsic
    def convert(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return convert


_bits = _reinterpreting(types.float64, types.int64)
_from_bits = _reinterpreting(types.int64, types.float64)


@fused
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule for the odd and the even powers apart, which the processor can overlap."""
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


@fused
def _exp_parts(x: float) -> tuple[float, float]:
    """A power of 2 and an excess, for exp(x) = 2 power (1 + excess)."""
    rounded = x * (1 / _LOG_2) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    power = _from_bits((_bits(rounded) + (_BIAS - 1)) << _FRACTION_BITS)
    return power, r + r * r * _polynomial(r, _EXP)


@fused
def exp(x: float) -> float:
    power, excess = _exp_parts(x)
    value = (2 + 2 * excess) * power
    return 0.0 if x < _LOWEST_POWER else math.inf if x > _HIGHEST_POWER else value


@fused
def exp_and_complement(x: float) -> tuple[float, float]:
    """exp(x) and 1 − exp(x), for x ≤ 0."""
    power, excess = _exp_parts(x)
    scale = 2 * power
    value, complement = scale + scale * excess, (1 - scale) - scale * excess
    return 0.0 if x < _LOWEST_POWER else value, 1.0 if x < _LOWEST_POWER else complement


@fused
def _atanh_rest(s: float) -> float:
    """2 atanh(s) − 2s, for |s| up to (√2 − 1)/(√2 + 1)."""
    return s * (s * s) * _polynomial(s * s, _ATANH)


@fused
def log(x: float) -> float:
    """For a finite x from 1e-307 up."""
    exponent = (_bits(x) - _bits(_ROOT_2 / 2) + _bits(1.0)) >> _FRACTION_BITS & 0x7FF
    fraction = _from_bits(_bits(x) - ((exponent - _BIAS) << _FRACTION_BITS))
    k = _from_bits(_bits(_ROUNDER) + exponent) - (_ROUNDER + _BIAS)
    s = (fraction - 1) / (fraction + 1)
    return k * _LOG_2 + (2 * s + _atanh_rest(s)) + (x - x)


@fused
def log1p(x: float) -> float:
    total = 1 + x
    return log(total) - ((total - 1) - x) / total


@fused
def logistic(x: float) -> tuple[float, float, float, float, float]:
    """p = 1 / (1 + exp(−x)), 1 − p, the logarithms of both, and log(1 − p) + p."""
    small = exp_and_complement(-abs(x))[0]
    large, halved = 1 / (1 + small), small > _ROOT_2 - 1
    s = (small - 1 if halved else small) / (small + (3.0 if halved else 2.0))
    rest = _atanh_rest(s)
    log_large = (-_LOG_2 if halved else 0.0) - (2 * s + rest)
    if x > 0:
        p, q, log_p, log_q = large, small * large, log_large, log_large - x
    else:
        p, q, log_p, log_q = small * large, large, log_large + x, log_large
    # For a small p, the leading terms of the last result cancel exactly.
    return p, q, log_p, log_q, log_q + p if halved | (x > 0) else -p * s - rest
