"""Whether a smooth's basis is too small (Wood, 2017, section 5.9).

A bend that the basis cannot follow stays in the residuals, and makes those of neighbours alike.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from zibayes.diagnostics.checks.statistics import Sample, least_of
from zibayes.families import PARTS
from zibayes.likelihood.layout import Array, PlacedCurve
from zibayes.prediction.curve_inputs import curve_inputs
from zibayes.state import State

# Below this share of its basis, it is the penalty that limits a curve, and a larger k adds little.
_NEAR_THE_LIMIT = 0.7
_PERMUTATIONS = 200
_MOST_NEIGHBOURS = 10


class Resemblance(NamedTuple):
    """`residuals` are pooled at each distinct point, and `around` is the mean of its neighbours'.

    `k_index` is the mean squared difference between neighbours, over that between any two points.
    """

    curve: PlacedCurve
    edf: float
    points: dict[str, Array]
    residuals: Array
    around: Array
    k_index: float
    p_value: float


def _is_near_its_limit(curve: PlacedCurve, edf: float) -> bool:
    return edf > _NEAR_THE_LIMIT * curve.width


def _edfs(fit: State) -> list[tuple[PlacedCurve, float]]:
    """Of the curves that could be larger."""
    curves = fit.spec.problem.layout.curves
    edfs = fit.smoothness.edf(fit.centre[None])[0] if curves else []
    return [(curve, float(edf)) for curve, edf in zip(curves, edfs, strict=True) if curve.larger]


def cramped_curves(fit: State) -> list[PlacedCurve]:
    """Those to which a larger basis could add something."""
    return [curve for curve, edf in _edfs(fit) if _is_near_its_limit(curve, edf)]


def _neighbours(points: Array, count: int) -> Array:
    """The nearest in ranks, as (neighbours, points)."""
    count = min(count, len(points) - 1)
    ranks = np.column_stack([np.unique(one, return_inverse=True)[1] for one in points.T])
    shares = ranks / np.maximum(ranks.max(axis=0), 1)
    return KDTree(shares).query(shares, count + 1)[1][:, 1:].T


def _evened(points: Array, scores: Array, width: int) -> Array:
    """With a variance of 1 everywhere, since permuting takes them as exchangeable."""
    around = _neighbours(points, int(np.clip(len(points) // (2 * width), 8, 30)))
    squares = np.square(np.vstack([scores, scores[around]])).mean(axis=0)
    even = scores / np.sqrt(np.maximum(squares, 1e-12 * squares.max()))
    return (even - even.mean()) / even.std()


def _resemblance(
    fit: State,
    curve: PlacedCurve,
    edf: float,
    sample: Sample,
    cases: Array,
    rng: np.random.Generator,
) -> Resemblance | None:
    """None if the cases have too few distinct points."""
    inputs = curve_inputs(fit.spec, curve)
    scores = sample.scores_in(PARTS.index(curve.part))
    if inputs.multiplier is not None:
        scores = scores * inputs.multiplier[cases]
    reached = np.isin(cases, inputs.members)
    covariates = np.column_stack([one[cases[reached]] for one in inputs.numbers.values()])
    # What rows at one point share, such as a day's weather, is no sign of a bend.
    points, places, counts = np.unique(covariates, axis=0, return_inverse=True, return_counts=True)
    residuals = np.bincount(places.ravel(), scores[reached]) / np.sqrt(counts)
    if len(points) <= curve.width + 1 or not np.ptp(residuals):
        return None
    residuals = _evened(points, residuals, curve.width)
    # The neighbours span a small part of what one basis function covers.
    count = int(np.clip(len(points) // (4 * curve.width), 2, _MOST_NEIGHBOURS))
    neighbours = _neighbours(points, count)

    def correlation(values: Array) -> float:
        return float(values[neighbours].mean(axis=0) @ values / len(values))

    p_value = 1.0
    if _is_near_its_limit(curve, edf):
        permuted = [correlation(rng.permutation(residuals)) for _ in range(_PERMUTATIONS)]
        p_value = float(ndtr((np.mean(permuted) - correlation(residuals)) / np.std(permuted)))
    index = float(np.square(residuals[neighbours] - residuals).mean() / 2)
    named = dict(zip(inputs.numbers, points.T, strict=True))
    around = residuals[neighbours].mean(axis=0)
    return Resemblance(curve, edf, named, residuals, around, index, p_value)


def tightest_basis(
    fit: State, sample: Sample, cases: Array, rng: np.random.Generator
) -> Resemblance | None:
    """The least p-value among the curves that could be larger, from a `sample` of these cases.

    It is 1 if no curve is near its limit. Then the one that is nearest stands for all.
    """
    pairs = _edfs(fit)
    tested = [pair for pair in pairs if _is_near_its_limit(*pair)]
    tested = tested or [max(pairs, key=lambda pair: pair[1] / pair[0].width)]
    found = [one for pair in tested if (one := _resemblance(fit, *pair, sample, cases, rng))]
    if not found:
        return None
    least = min(found, key=lambda one: (one.p_value, one.k_index))
    return least._replace(p_value=least_of(least.p_value, len(found)))
