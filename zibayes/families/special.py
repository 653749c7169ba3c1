"""Special functions in forms that do not cancel near the limits where real fits end."""

import math

import numpy as np
from scipy.special import gammaln

from zibayes.support.compiled import inlined, inner

TABLE_SIZE = 1024
LOG_FACTORIALS = gammaln(np.arange(TABLE_SIZE) + 1.0)
STIRLING_FROM = 10.0
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def log_factorial(y: float) -> float:
    if 0 <= y < TABLE_SIZE and y == int(y):
        return LOG_FACTORIALS[int(y)]
    return math.lgamma(y + 1)


@inlined
def log1p(x: float) -> float:
    """log(1 + x) to full precision, several times faster than the C library's."""
    total = 1 + x
    return math.log(total) - ((total - 1) - x) / total


@inlined
def logistic(x: float) -> tuple[float, float, float, float]:
    """p = 1 / (1 + exp(−x)), 1 − p, and the logarithms of both."""
    small = math.exp(-abs(x))
    large, log_large = 1 / (1 + small), -log1p(small)
    if x > 0:
        return large, small * large, log_large, log_large - x
    return small * large, large, log_large + x, log_large


@inner
def log1p_minus(x: float) -> float:
    """log(1 + x) − x."""
    if abs(x) > 0.01:
        return log1p(x) - x
    tail = 1 / 6 - x * (1 / 7 - x * (1 / 8 - x * (1 / 9 - x / 10)))
    return -x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * tail))))


@inlined
def stirling_rest(x: float) -> tuple[float, float, float]:
    """log Γ(x) less Stirling's formula, and its two derivatives, for x from 10."""
    r = 1 / x
    s = r * r
    value = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s / 521.5))))
    first = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132 - s / 47.41))))
    second = 1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * (5 / 66 - s / 3.951))))
    return r * value, -s * first, r * s * second


@inner
def _digamma_trigamma(x: float) -> tuple[float, float]:
    digamma = trigamma = 0.0
    while x < STIRLING_FROM:
        digamma -= 1 / x
        trigamma += 1 / (x * x)
        x += 1
    _, first, second = stirling_rest(x)
    return digamma + math.log(x) - 0.5 / x + first, trigamma + (1 + 0.5 / x) / x + second


@inner
def stirling_gap(x: float) -> tuple[float, float, float]:
    """log Γ(x) less Stirling's formula, and its two derivatives in log x."""
    if x >= STIRLING_FROM:
        value, first, second = stirling_rest(x)
        return value, x * first, x * first + x * (x * second)
    digamma, trigamma = _digamma_trigamma(x + 1)
    log_x = math.log(x)
    slope = x * (digamma - log_x)
    value = math.lgamma(x + 1) - (x + 0.5) * log_x + x - LOG_ROOT_TWO_PI
    return value, slope - 0.5, slope + x * (x * trigamma - 1)


@inner
def rising(a: float, y: float) -> tuple[float, float, float]:
    """R = log Γ(a + y) − log Γ(a) − y log a, and its two derivatives in log a.

    For a whole y this is Σ log(1 + k/a) over k < y, which vanishes smoothly as a grows.
    """
    if y <= 16 and y == int(y) and a > 1e-12:
        excess = first = second = 0.0
        for k in range(1, int(y)):
            excess += k / a * (1 + excess)
            share = k / (a + k)
            first -= share
            second += share * (1 - share)
        return log1p(excess), first, second
    if y == 0:
        return 0.0, 0.0, 0.0
    if a < STIRLING_FROM:
        digamma_end, trigamma_end = _digamma_trigamma(a + y)
        digamma, trigamma = _digamma_trigamma(a + 1)
        gap = a * (digamma_end - digamma)
        value = math.lgamma(a + y) - math.lgamma(a + 1) - (y - 1) * math.log(a)
        return value, gap + 1 - y, gap + a * a * (trigamma_end - trigamma)
    rest_end, first_end, second_end = stirling_rest(a + y)
    rest, first, second = stirling_rest(a)
    bend, share = a * log1p_minus(y / a), y / (a + y)
    slope = bend + share / 2 + a * (first_end - first)
    return (
        bend + (y - 0.5) * log1p(y / a) + rest_end - rest,
        slope,
        slope + share * (y - 1 + share / 2) + a * (a * (second_end - second)),
    )


@inlined
def block_rule(width: float) -> tuple[float, float]:
    """Three-point Gauss rule for a sum over `width` consecutive integers.

    Gives the outer nodes' distance from the middle and the weight of each. The middle has the rest
    of the total weight `width`. The rule is exact for polynomials up to degree five.
    """
    distance_squared = (3 * width * width - 7) / 20
    return math.sqrt(distance_squared), width * (width * width - 1) / (24 * distance_squared)
