"""Leaving a case out by reweighting the draws, with g the case's probability in each."""

import math

import numpy as np

from zibayes.bayes.pareto import settled_shapes, smooth, smooth_tails, tail_length
from zibayes.families.tuned.elementary import exp
from zibayes.likelihood.layout import Array
from zibayes.support.compiled import entry, flat, vectorised

# Importance sampling needs a finite variance: of the weights for CPO, of their squares for χ².
K_FOR_CPO, K_FOR_CHI2 = 0.7, 0.35
_SUMS = ("log_cpo", "kl", "j", "l1", "chi2", "mean_log", "variance_log", "log_mean")


@vectorised
def _totals(
    log_g: Array, weights: Array, lowest: float, highest: float, z: Array
) -> tuple[float, float, float]:
    inverse = direct = mean = 0.0
    for s in range(len(log_g)):
        value = log_g[s]
        ratio = exp(lowest - value)
        z[s] = ratio
        inverse += weights[s] * ratio
        direct += weights[s] * exp(value - highest)
        mean += weights[s] * value
    return inverse, direct, mean


@vectorised
def _moments(
    log_g: Array, weights: Array, z: Array, factor: float, mean: float, cutoff: float
) -> tuple[float, float, float, float, float, float]:
    j = l1 = chi2 = variance = body = count = 0.0
    for s in range(len(log_g)):
        centred, excess, inside = (
            log_g[s] - mean,
            z[s] * factor - 1,
            1.0 if log_g[s] > cutoff else 0.0,
        )
        j -= weights[s] * excess * centred
        l1 += weights[s] * abs(excess)
        chi2 += weights[s] * excess * excess
        variance += weights[s] * centred * centred
        body += inside * z[s]
        count += inside
    return j, l1 / 2, chi2, variance, body, count


@entry
def _sums(log_g: Array, weights: Array, ends: Array) -> Array:
    """Those that `_SUMS` names; then the sum and the number of the ratios below the tail."""
    out, z = np.empty((10, len(log_g))), np.empty(log_g.shape[1])
    for i in range(len(log_g)):
        lowest, cutoff, highest = ends[0, i], ends[1, i], ends[2, i]
        inverse, direct, mean = _totals(log_g[i], weights, lowest, highest, z)
        j, out[3, i], out[4, i], out[6, i], out[8, i], out[9, i] = _moments(
            log_g[i], weights, z, 1 / inverse, mean, cutoff
        )
        out[0, i], out[5, i], out[7, i] = (
            lowest - math.log(inverse),
            mean,
            highest + math.log(direct),
        )
        out[1, i], out[2, i] = max(mean - out[0, i], 0.0), max(j, 0.0)
    return out


def _log_sum(values: Array) -> Array:
    top = values.max(axis=1, keepdims=True)
    return top[:, 0] + np.log(np.exp(values - top).sum(axis=1))


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def from_full_posterior(
    log_g: Array, weights: Array, log_ratios: Array | None, efficiency: float
) -> dict[str, Array]:
    """Estimates for each row of (cases, draws). `log_ratios` are an approximation's raw weights."""
    count = log_g.shape[1]
    log_g = flat(log_g).reshape(-1, count)
    size = tail_length(count, efficiency)
    least = np.sort(np.partition(log_g, size, axis=1)[:, : size + 1], axis=1)
    *sums, body, below = _sums(
        log_g, flat(weights), np.array([least[:, 0], least[:, -1], log_g.max(axis=1)])
    )
    found = dict(zip(_SUMS, sums, strict=True))
    found["variance_log"] /= 1 - weights @ weights
    if log_ratios is not None:
        smoothed, k = smooth(log_ratios - log_g, efficiency)
        return found | {"pareto_k": k, "elpd_loo": _log_sum(smoothed + log_g)}
    # Below the tail a weight is 1 / g, so only the tail's own values are needed.
    raw = least[:, :1] - least[:, ::-1]
    tails = raw.copy()
    shapes = smooth_tails(tails)
    total = body + (count - size - below) * np.exp(raw[:, 0]) + np.exp(tails[:, 1:]).sum(axis=1)
    gains = tails - raw
    gains[:, 0] = math.log(count - size)
    k = settled_shapes(shapes, 1 / total, count)
    return found | {"pareto_k": k, "elpd_loo": least[:, 0] + _log_sum(gains) - np.log(total)}
