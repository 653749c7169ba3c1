"""Products with a Cholesky factor L, and derivatives through it."""

import numpy as np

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
            total += values[np.uint64(p + shift)] * x[np.uint64(pattern.rows[p])]
        x[j] = total


@borrowing
def times_lower(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L x."""
    for j in range(len(x) - 1, -1, -1):
        shift = pattern.diagonal[j] - pattern.starts[j]
        for p in range(pattern.starts[j] + 1, pattern.ends[j]):
            x[np.uint64(pattern.rows[p])] += values[np.uint64(p + shift)] * x[j]
        x[j] *= values[pattern.diagonal[j]]


@borrowing
def subtract_outer(pattern: Pattern, left: Array, right: Array, values: Array) -> None:
    """Subtract left right' wherever L has an entry."""
    for j in range(len(right)):
        shift = pattern.diagonal[j] - pattern.starts[j]
        for p in range(pattern.starts[j], pattern.ends[j]):
            values[np.uint64(p + shift)] -= left[np.uint64(pattern.rows[p])] * right[j]


@borrowing
def pull_through_factor(pattern: Pattern, values: Array, gradient: Array) -> None:
    """Overwrite a gradient in L's entries with that in the lower triangle of L L' (Smith, 1995)."""
    for j in range(len(pattern.diagonal) - 1, -1, -1):
        own = pattern.diagonal[j]
        start = pattern.starts[j]
        height = pattern.ends[j] - start
        for k in range(1, height):
            for i in range(k, height):
                later = gradient[
                    entry_at(pattern, pattern.rows[start + i], pattern.rows[start + k])
                ]
                gradient[own + i] -= later * values[own + k]
                gradient[own + k] -= later * values[own + i]
        for i in range(1, height):
            gradient[own + i] /= values[own]
            gradient[own] -= gradient[own + i] * values[own + i]
        gradient[own] /= 2 * values[own]
