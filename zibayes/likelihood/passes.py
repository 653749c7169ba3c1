"""Compiled passes over the rows, in blocks that stay in the processor's cache."""

import numpy as np

from zibayes.compiled import entry, inner, vectorised
from zibayes.families.zeros import HESSIAN, Code, new_work, release, row

Array = np.ndarray
# Not a power of 2, at which the rows of a block would compete for the same lines of the cache.
_BLOCK = 456


@vectorised
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vectorised
def add_multiple(total: Array, factor: float, values: Array) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@inner
def _contract(
    x: Array, bounds: Array, low: int, high: int, weighted: Array, order: int, sums: Array
) -> None:
    """Add a block's share. The last row of `sums` is the gradient, the rest minus the Hessian."""
    count, scaled = high - low, weighted[10]
    for part in range(3):
        for j in range(bounds[part], bounds[part + 1]):
            column = x[j, low:high]
            sums[-1, j] += dot(column, weighted[1 + part])
            for other in range(part, 3 if order > 1 else 0):
                second = weighted[HESSIAN[part, other]]
                for i in range(count):
                    scaled[i] = column[i] * second[i]
                for k in range(max(j, bounds[other]), bounds[other + 1]):
                    sums[j, k] -= dot(x[k, low:high], scaled)
                    sums[k, j] = sums[j, k]


@entry
def contract(x: Array, bounds: Array, weights: Array, results: Array, order: int) -> Array:
    """Sums over rows, as `_contract` lays them out, from kernel results made elsewhere."""
    sums, weighted = np.zeros((len(x) + 1, len(x))), np.empty((11, _BLOCK))
    for low in range(0, len(weights), _BLOCK):
        high = min(low + _BLOCK, len(weights))
        for place in range(1, 10 if order > 1 else 4):
            for i in range(low, high):
                weighted[place, i - low] = weights[i] * results[place, i] if weights[i] else 0.0
        _contract(x, bounds, low, high, weighted, order, sums)
    return sums


@entry
def fused_pass(
    code: Code,
    y: Array,
    trials: Array,
    weights: Array,
    x: Array,
    offsets: Array,
    bounds: Array,
    theta: Array,
    order: int,
    pulls: Array,
) -> tuple[float, Array]:
    """The log-likelihood, and sums as `_contract` lays them out.

    Each row of `pulls`, if it has any, gets the weighted derivatives in one predictor.
    """
    sums, weighted = np.zeros((len(x) + 1, len(x))), np.empty((11, _BLOCK))
    predictors, work, value = np.empty((3, _BLOCK)), new_work(code), 0.0
    at = np.int64(work.ctypes.data)
    for low in range(0, len(y), _BLOCK):
        high, subtotal = min(low + _BLOCK, len(y)), 0.0
        for part in range(3):
            for i in range(low, high):
                predictors[part, i - low] = offsets[part, i]
            for j in range(bounds[part], bounds[part + 1]):
                add_multiple(predictors[part], theta[j], x[j, low:high])
        for i in range(high - low):
            weight = weights[low + i]
            if weight == 0:
                for place in range(10):
                    weighted[place, i] = 0.0
                continue
            eta, zeta, delta = predictors[0, i], predictors[1, i], predictors[2, i]
            results = row(code, y[low + i], trials[low + i], eta, zeta, delta, order, at)
            subtotal += weight * results[0]
            weighted[1, i], weighted[2, i] = weight * results[1], weight * results[2]
            weighted[3, i] = weight * results[3]
            if order > 1:
                for place in range(4, 10):
                    weighted[place, i] = weight * results[place]
        value += subtotal
        for part in range(len(pulls)):
            for i in range(low, high):
                pulls[part, i] = weighted[1 + part, i - low]
        if order:
            _contract(x, bounds, low, high, weighted, order, sums)
    release(work)
    return value, sums
