"""P-values and intervals that hold for a whole set of contrasts at once."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr

from zibayes.arguments import normal_quantile
from zibayes.likelihood.layout import Array

# The chance that the largest |z| of a set passes each of some bars.
Tail = Callable[[Array], Array]

_DIRECTIONS, _KEPT_DIRECTIONS = 20_000, 200


def range_tail(count: int) -> Tail:
    """For all pairs of `count` means: Tukey's studentized range, with known variances."""
    offsets = np.arange(-8, 8.01, 0.1)

    def tail(bars: Array) -> Array:
        # Integrate over the highest mean the chance that another lies the whole range below it.
        width = np.sqrt(2) * np.minimum(bars, 50)[:, None]
        z = width / 2 + offsets
        below = log_ndtr(z)
        share = np.minimum(np.exp(log_ndtr(z - width) - below), 1 - 1e-16)
        inside = np.exp((count - 1) * below - z**2 / 2) * -np.expm1((count - 1) * np.log1p(-share))
        return np.minimum(count * 0.1 * inside.sum(axis=1) / np.sqrt(2 * np.pi), 1)

    return tail


def maximum_tail(spread: Array) -> Tail:
    """For contrasts whose covariance is spread' spread, as in Dunnett's test.

    A normal vector is a χ length times a direction, so only the directions are simulated.
    """
    _, sizes, axes = np.linalg.svd(spread / np.linalg.norm(spread, axis=0), full_matrices=False)
    loadings = (sizes[:, None] * axes)[sizes > 1e-6]
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(loadings)))
    reach = np.abs(directions @ loadings).max(axis=1) / np.linalg.norm(directions, axis=1)
    reach = np.sort(reach).reshape(_KEPT_DIRECTIONS, -1).mean(axis=1)

    def tail(bars: Array) -> Array:
        alone = 2 * ndtr(-bars)
        found = chdtrc(len(loadings), np.square(bars[:, None] / reach)).mean(axis=1)
        # Far out, where few directions count, Bonferroni's bound is close.
        most = alone * spread.shape[1]
        return np.where(alone < 1e-5, most, np.clip(found, alone, most))

    return tail


def critical_value(tail: Tail, level: float) -> float:
    low, high = 0.0, 10.0
    for _ in range(7):
        bars = np.linspace(low, high, 17)
        place = int(np.clip(np.count_nonzero(tail(bars) > 1 - level), 1, 16))
        low, high = bars[place - 1], bars[place]
    return (low + high) / 2


def bonferroni_level(level: float, count: int) -> float:
    return 1 - (1 - level) / count


def holm(p_values: Array) -> Array:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def adjusted(
    z: Array, spread: Array, means: int | None, adjust: str, level: float
) -> tuple[Array, float]:
    """P-values, and the standard errors that an interval reaches. `means` is for all pairs."""
    alone = 2 * ndtr(-np.abs(z))
    if adjust == "none" or len(z) == 1:
        return alone, normal_quantile(level)
    if adjust == "holm":
        # Holm's steps give no intervals, so they are Bonferroni's, as in emmeans.
        return holm(alone), normal_quantile(bonferroni_level(level, len(z)))
    tail = maximum_tail(spread) if means is None else range_tail(means)
    return tail(np.abs(z)), critical_value(tail, level)


def joint_level(values: Array, adjust: str, level: float) -> float:
    """For (draws, contrasts): the level of equal-tailed intervals that together have `level`."""
    if adjust != "tukey" or values.shape[1] == 1:
        return level if adjust == "none" else bonferroni_level(level, values.shape[1])
    shares = (values.argsort(axis=0).argsort(axis=0) + 0.5) / len(values)
    return max(float(np.quantile(np.abs(2 * shares - 1).max(axis=1), level)), level)
