"""Summaries of chains, given as (..., chain, draw), as Vehtari et al. (2021) define them.

Tests hold them equal to ArviZ's, whose import takes longer than most sampling does.
"""

import numpy as np
from scipy.special import ndtri

Array = np.ndarray

_FEWEST_DRAWS = 4


def hpd(values: Array, probability: float) -> Array:
    """The shortest interval along the last axis, with its two ends there."""
    ordered, count = np.sort(values), values.shape[-1]
    inside = min(int(probability * count), count - 1)
    with np.errstate(invalid="ignore"):
        widths = np.nan_to_num(
            ordered[..., inside:] - ordered[..., : count - inside], nan=np.inf, posinf=np.inf
        )
    return np.take_along_axis(ordered, widths.argmin(axis=-1)[..., None] + [0, inside], axis=-1)


def _halves(chains: Array) -> Array:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2).astype(float)


def _normal_scores(chains: Array) -> Array:
    """From the ranks among all chains, in which equal values share their mean rank."""
    lines = chains.reshape(-1, chains.shape[-2] * chains.shape[-1])
    ranks = np.empty(lines.shape)
    for line, out in zip(lines, ranks, strict=True):
        _, places, counts = np.unique(line, return_inverse=True, return_counts=True)
        out[:] = (np.cumsum(counts) - (counts - 1) / 2)[places]
    return ndtri((ranks - 3 / 8) / (lines.shape[1] + 1 / 4)).reshape(chains.shape)


@np.errstate(all="ignore")
def _size(chains: Array) -> Array:
    """By Geyer's (1992) initial monotone sequence of autocorrelations."""
    count, length = chains.shape[-2:]
    means = chains.mean(axis=-1, keepdims=True)
    spectrum = np.square(np.abs(np.fft.rfft(chains - means, 2 * length))).mean(axis=-2)
    covariances = np.fft.irfft(spectrum)[..., :length] / length
    total = covariances[..., :1] + means.var(axis=-2, ddof=1)
    correlations = 1 - (covariances[..., :1] * length / (length - 1) - covariances) / total
    correlations[..., 0] = 1
    last = max((length - 3) // 2, 0)
    evens = correlations[..., : 2 * last + 1 : 2]
    pairs = evens + correlations[..., 1 : 2 * last + 2 : 2]
    used = np.cumprod(pairs[..., :last] > 0, axis=-1)
    even, pair = (
        np.take_along_axis(one, used.sum(axis=-1)[..., None], -1)[..., 0] for one in (evens, pairs)
    )
    time = 2 * (np.minimum.accumulate(pairs[..., :last], axis=-1) * used).sum(axis=-1) - 1
    time += np.where((even > 0) | (pair >= 0), even, 0)
    size = count * length / np.maximum(time, 1 / np.log10(count * length))
    return np.where(np.ptp(chains, axis=(-2, -1)) < 1e-15, count * length, size)


def _unless_missing(values: Array, chains: Array) -> Array:
    """Ranks and comparisons would take NaN for a value."""
    return np.where(np.isnan(chains).any(axis=(-2, -1)), np.nan, values)


def effective_size(chains: Array, method: str) -> Array:
    """For the "mean", the "bulk" or the 5% in each "tail"."""
    if chains.shape[-1] < _FEWEST_DRAWS:
        return np.full(chains.shape[:-2], np.nan)
    if method == "tail":
        with np.errstate(invalid="ignore"):
            ends = np.quantile(chains, (0.05, 0.95), axis=(-2, -1), keepdims=True)
        sizes = _size(_halves(chains <= ends)).min(axis=0)
    else:
        sizes = _size(_normal_scores(_halves(chains)) if method == "bulk" else _halves(chains))
    return _unless_missing(sizes, chains)


@np.errstate(all="ignore")
def r_hat(chains: Array) -> Array:
    """The larger of those for the ranks and for the distances from the median."""
    if chains.shape[-1] < _FEWEST_DRAWS * (2 if chains.shape[-2] == 1 else 1):
        return np.full(chains.shape[:-2], np.nan)
    halves = _halves(_halves(chains) if chains.shape[-2] == 1 else chains)
    folded = np.abs(halves - np.median(halves, axis=(-2, -1), keepdims=True))
    scores, length = _normal_scores(np.array([halves, folded])), halves.shape[-1]
    between, within = (
        scores.mean(axis=-1).var(axis=-1, ddof=1),
        scores.var(axis=-1, ddof=1).mean(axis=-1),
    )
    return _unless_missing(np.sqrt(between / within + 1 - 1 / length).max(axis=0), chains)
