"""P-values and intervals that hold for a whole set of contrasts at once."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, gammainccinv, gammaincinv, log_ndtr, ndtr, ndtri_exp

from zibayes.inference.reference import t_p_value, t_quantile
from zibayes.likelihood.layout import Array

# The chance that the largest |z| of a set passes each of some bars.
Tail = Callable[[Array], Array]

_DIRECTIONS, _KEPT_DIRECTIONS = 20_000, 200
# The bars at which a tail is tabulated. Past the last, no double can hold it.
_BARS = np.concatenate([np.arange(0, 8, 0.05), np.arange(8, 37.1, 0.5)])
# Those at which the far tail is simulated, and how many values that may take at each.
_FAR_BARS, _FAR_VALUES = np.array([2.5, 3, 3.5, 4, 5, 6, 8, 12, 20, 37]), 4_000_000
# With more df than this, t is the normal to five digits.
_NORMAL_DF = 1e7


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


def _far_multiples(loadings: Array) -> Array:
    """At each far bar, the set's tail as a multiple of one contrast's (Owen et al., 2019).

    Draw one contrast beyond the bar and the others given it. The multiple is the number of
    contrasts times the mean of 1 / (how many are beyond), which is as precise at any distance.
    """
    rng, count = np.random.default_rng(0), loadings.shape[1]
    size = max(min(400 * count, _FAR_VALUES // count), 2_000)
    chosen, samples = rng.permutation(max(size, count))[:size] % count, np.arange(size)
    correlations = loadings[:, chosen].T @ loadings
    rest = rng.standard_normal((size, len(loadings))) @ loadings
    rest -= correlations * rest[samples, chosen][:, None]
    log_shares, found = np.log((samples + 0.5) / size), []
    for bar in _FAR_BARS:
        own = -ndtri_exp(log_ndtr(-bar) + log_shares)
        beyond = np.count_nonzero(np.abs(rest + correlations * own[:, None]) > bar, axis=1)
        found.append(count * np.mean(1 / np.maximum(beyond, 1)))
    return np.array(found)


def maximum_tail(spread: Array) -> Tail:
    """For contrasts whose covariance is spread' spread, as in Dunnett's test.

    A normal vector is a χ length times a direction, so only the directions are simulated. Far
    out few directions count, and importance sampling takes over.
    """
    _, sizes, axes = np.linalg.svd(spread / np.linalg.norm(spread, axis=0), full_matrices=False)
    loadings = (sizes[:, None] * axes)[sizes > 1e-6]
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(loadings)))
    reach = np.abs(directions @ loadings).max(axis=1) / np.linalg.norm(directions, axis=1)
    reach = np.sort(reach).reshape(_KEPT_DIRECTIONS, -1).mean(axis=1)

    log_multiples = np.log(_far_multiples(loadings))

    def tail(bars: Array) -> Array:
        alone = 2 * ndtr(-bars)
        near = chdtrc(len(loadings), np.square(bars[:, None] / reach)).mean(axis=1)
        far = alone * np.exp(np.interp(bars, _FAR_BARS, log_multiples))
        # They are blended between p-values of 0.02 and 0.005, so that the tail has no step.
        share = np.where(bars < _FAR_BARS[0], 0, np.interp(far, [0.005, 0.02], [1, 0]))
        share *= np.interp(bars, _FAR_BARS[:2], [0, 1])
        return np.clip(share * far + (1 - share) * near, alone, alone * spread.shape[1])

    return tail


def studentised(tail: Tail) -> Callable[[Array, Array], Array]:
    """The tail at bars with their df, when all contrasts share one estimate s of their scale.

    It is the mean of tail(bar × s), taken as a multiple of one t's tail, which is known exactly.
    """
    multiples = np.log(tail(_BARS) / (2 * ndtr(-_BARS)))
    steps = np.linspace(-1, 1, 81)

    def of_t(bars: Array, df: Array) -> Array:
        # Given that one |t| passes its bar, s² is about a gamma variable with this rate.
        shape, rate = df[:, None] / 2, (df + bars**2)[:, None] / 2
        low = np.log(gammaincinv(np.maximum(shape - 0.5, shape / 2), 1e-6) / rate)
        high = np.log(gammainccinv(shape, 1e-8) / rate)
        log_square = (low + high) / 2 + steps * (high - low) / 2
        z = bars[:, None] * np.exp(log_square / 2)
        log_weights = shape * (log_square - np.exp(log_square)) + log_ndtr(-z)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        multiple = (weights * np.exp(np.interp(z, _BARS, multiples))).sum(axis=1)
        return np.minimum(t_p_value(bars, df) * multiple / weights.sum(axis=1), 1)

    return of_t


def critical_value(tail: Tail, level: float) -> float:
    low, high = 0.0, 10.0
    for _ in range(7):
        bars = np.linspace(low, high, 17)
        place = int(np.clip(np.count_nonzero(tail(bars) > 1 - level), 1, 16))
        low, high = bars[place - 1], bars[place]
    return (low + high) / 2


def _t_critical_values(
    tail: Callable[[Array, Array], Array], level: float, count: int, df: Array
) -> Array:
    """Found by bisection, for each df or, if there are many, for some that span them."""
    known = np.unique(df)
    if len(known) > 40:
        known = np.geomspace(known[0], known[-1], 40)
    alone = t_quantile(level, known)
    low, high = alone, t_quantile(bonferroni_level(level, count), known)
    for _ in range(24):
        middle = np.sqrt(low * high)
        short = tail(middle, known) > 1 - level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return t_quantile(level, df) * np.interp(-1 / df, -1 / known, middle / alone)


def bonferroni_level(level: float, count: int) -> float:
    return 1 - (1 - level) / count


def holm(p_values: Array) -> Array:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def adjusted(
    z: Array,
    spread: Array,
    means: int | None,
    adjust: str,
    level: float,
    df: Array | float = np.inf,
) -> tuple[Array, Array]:
    """P-values, and the standard errors that each interval reaches. `means` is for all pairs.

    As in emmeans, each contrast is referred to the whole set with its own df. NaN df give NaN.
    """
    df = np.broadcast_to(np.asarray(df, dtype=float), z.shape)
    alone, known = t_p_value(z, df), ~np.isnan(df)
    if adjust == "none" or len(z) == 1:
        return alone, t_quantile(level, df)
    if adjust == "holm":
        # Holm's steps give no intervals, so they are Bonferroni's, as in emmeans.
        return holm(alone), t_quantile(bonferroni_level(level, len(z)), df)
    tail = maximum_tail(spread) if means is None else range_tail(means)
    p_value = np.where(known, tail(np.abs(z)), np.nan)
    reach = np.where(known, critical_value(tail, level), np.nan)
    if (few := df < _NORMAL_DF).any():
        of_t, count = studentised(tail), len(z) if means is None else means * (means - 1) // 2
        p_value[few] = of_t(np.abs(z[few]), df[few])
        reach[few] = _t_critical_values(of_t, level, count, df[few])
    return p_value, reach


def joint_level(values: Array, adjust: str, level: float) -> float:
    """For (draws, contrasts): the level of equal-tailed intervals that together have `level`."""
    if adjust != "tukey" or values.shape[1] == 1:
        return level if adjust == "none" else bonferroni_level(level, values.shape[1])
    shares = (values.argsort(axis=0).argsort(axis=0) + 0.5) / len(values)
    return max(float(np.quantile(np.abs(2 * shares - 1).max(axis=1), level)), level)
