"""Pareto smoothing of importance weights (Vehtari et al., 2024), with ArviZ's choices."""

import math

import numpy as np

from zibayes.families.tuned.elementary import exp, log, log1p
from zibayes.support.compiled import entry, inner, vectorised

Array = np.ndarray

# The fit needs a first quartile above the least value, and a tail is a fifth of the draws.
_SHORTEST_TAIL = 6
_FEWEST_DRAWS = 5 * _SHORTEST_TAIL


def tail_length(count: int, efficiency: float) -> int:
    wanted = 3 * math.sqrt(count / efficiency) if count * efficiency > 225 else count / 5
    return min(int(wanted), count - 1)


@vectorised
def _mean_log(b: float, excess: Array) -> float:
    total = 0.0
    for i in range(len(excess)):
        total += log1p(-b * excess[i])
    return total / len(excess)


@inner
def _shape_and_scale(excess: Array) -> tuple[float, float]:
    """Zhang and Stephens's (2009) estimate from rising values, with a weak prior on the shape."""
    size, quartile = len(excess), excess[int(len(excess) / 4 - 0.5)]
    if not quartile > excess[0]:
        return np.nan, np.nan
    points, top, total, mean = 30 + int(math.sqrt(size)), -np.inf, 0.0, 0.0
    for j in range(points):
        b = (1 - math.sqrt(points / (j + 0.5))) / (3 * quartile) + 1 / excess[-1]
        k = _mean_log(b, excess)
        height = size * (math.log(-b / k) - k - 1)
        old, new = math.exp(min(top - height, 0.0)), math.exp(min(height - top, 0.0))
        total, mean, top = total * old + new, mean * old + new * b, max(top, height)
    k = _mean_log(mean / total, excess)
    return (size * k + 5) / (size + 10), -k * total / mean


@entry
def smooth_tails(tails: Array) -> Array:
    """Smooth each row in place and give its k, or NaN and no change where no tail can be fitted.

    A row is the largest log weights in rising order, less the last, after the one below them.
    """
    size = tails.shape[1] - 1
    shapes, excess, depths = np.empty(len(tails)), np.empty(size), np.empty(size)
    for i in range(size):
        depths[i] = -math.log1p(-(i + 0.5) / size)
    for row in range(len(tails)):
        tail, cutoff, k, scale = tails[row, 1:], math.exp(tails[row, 0]), np.nan, np.nan
        for i in range(size):
            excess[i] = exp(tail[i]) - cutoff
        if size >= _SHORTEST_TAIL:
            k, scale = _shape_and_scale(excess)
        shapes[row] = k if math.isfinite(k) and scale > 0 else np.nan
        for i in range(size if math.isfinite(shapes[row]) else 0):
            tail[i] = log(min(cutoff + scale * (exp(k * depths[i]) - 1) / k, 1.0))
    return shapes


def settled_shapes(shapes: Array, largest: Array, count: int) -> Array:
    """Weights that hardly vary have no tail, and a k of 0. `largest` is the greatest share.

    Too few draws cannot show that there is no tail, so their k is infinite.
    """
    even = (largest < 5 / count) & (count >= _FEWEST_DRAWS)
    return np.where(np.isnan(shapes), np.where(even, 0.0, np.inf), shapes)


def smooth(log_weights: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """Smoothed, normalised log weights along the last axis of a matrix, and k for each row."""
    count, values = log_weights.shape[1], log_weights - log_weights.max(axis=1, keepdims=True)
    places = np.argsort(values, axis=1)[:, -1 - tail_length(count, efficiency) :]
    tails = np.ascontiguousarray(np.take_along_axis(values, places, axis=1))
    shapes = smooth_tails(tails)
    np.put_along_axis(values, places, tails, axis=1)
    values -= np.log(np.exp(values).sum(axis=1, keepdims=True))
    return values, settled_shapes(shapes, np.exp(values.max(axis=1)), count)
