"""Products with a Cholesky factor L, and derivatives through it."""

import numpy as np
from numba import uint64

from zibayes.sparse.pattern import Pattern, entry_at
from zibayes.support.compiled import borrowing

Array = np.ndarray


@borrowing
def times_upper(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L'x."""
    for j in range(len(x)):
        shift = pattern.diagonal[j] - pattern.starts[j]
        total = 0.0
        for p in range(pattern.starts[j], pattern.ends[j]):
            total += values[uint64(p + shift)] * x[uint64(pattern.rows[p])]
        x[j] = total


@borrowing
def times_lower(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L x."""
    for j in range(len(x) - 1, -1, -1):
        shift = pattern.diagonal[j] - pattern.starts[j]
        for p in range(pattern.starts[j] + 1, pattern.ends[j]):
            x[uint64(pattern.rows[p])] += values[uint64(p + shift)] * x[j]
        x[j] *= values[pattern.diagonal[j]]


@borrowing
def subtract_outer(pattern: Pattern, left: Array, right: Array, values: Array) -> None:
    """Subtract left right' wherever L has an entry."""
    for j in range(len(right)):
        shift = pattern.diagonal[j] - pattern.starts[j]
        for p in range(pattern.starts[j], pattern.ends[j]):
            values[uint64(p + shift)] -= left[uint64(pattern.rows[p])] * right[j]


@borrowing
def pull_through_factor(pattern: Pattern, values: Array, gradient: Array) -> None:
    """Overwrite a gradient in L's entries with that in the lower triangle of L L' (Smith, 1995)."""
    starts, ends, rows, diagonal = pattern[:4]
    for column in range(len(diagonal) - 1, -1, -1):
        j = uint64(column)
        own = uint64(diagonal[j])
        start = uint64(starts[j])
        height = uint64(ends[j] - starts[j])
        reciprocal = 1 / values[own]
        for k in range(uint64(1), height):
            row = rows[start + k]
            gradient[own + k] -= 2 * gradient[uint64(diagonal[uint64(row)])] * values[own + k]
            for i in range(k + uint64(1), height):
                later = gradient[entry_at(pattern, rows[start + i], row)]
                gradient[own + i] -= later * values[own + k]
                gradient[own + k] -= later * values[own + i]
        total = gradient[own]
        for i in range(uint64(1), height):
            gradient[own + i] *= reciprocal
            total -= gradient[own + i] * values[own + i]
        gradient[own] = total * reciprocal / 2
