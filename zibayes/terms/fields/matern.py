"""The Matérn correlation, as a function of the log of distance over range.

The range is √(8ν)/κ, at which the correlation has fallen to about 0.13.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gamma, kv

from zibayes.support.compiled import inlined

Array = np.ndarray

_LOWEST, _HIGHEST, _STEP = -24.0, 4.0, 1 / 128
TABLE_LENGTH = 2 * (round((_HIGHEST - _LOWEST) / _STEP) + 1)


def correlation(nu: float, distances: Array) -> Array:
    """At distances in ranges."""
    x = np.clip(math.sqrt(8 * nu) * distances, 1e-30, 600)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


@cache
def table_of(nu: float) -> Array:
    """Values and slopes in turn, since compiled code has no Bessel functions."""
    distances = np.exp(_LOWEST + _STEP * np.arange(TABLE_LENGTH // 2))
    x = math.sqrt(8 * nu) * distances
    slopes = -(2 ** (1 - nu)) / gamma(nu) * x ** (nu + 1) * kv(nu - 1, x)
    return np.column_stack([correlation(nu, distances), slopes * _STEP]).ravel()


@inlined
def interpolated(table: Array, log_distance: float) -> tuple[float, float]:
    """The correlation and its derivative, by Hermite's cubic."""
    if not log_distance < _HIGHEST:
        return 0.0, 0.0
    if log_distance < _LOWEST:
        return 1.0, 0.0
    position = (log_distance - _LOWEST) / _STEP
    knot = int(position)
    t, start, first = position - knot, table[2 * knot], table[2 * knot + 1]
    rise, last = table[2 * knot + 2] - start, table[2 * knot + 3]
    second, third = 3 * rise - 2 * first - last, first + last - 2 * rise
    return start + t * (first + t * (second + t * third)), (
        first + t * (2 * second + 3 * t * third)
    ) / _STEP
