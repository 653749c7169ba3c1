"""A row's probability when its predictors are themselves normal, as a new group's are.

Their variation is given as a `root`. Where effects move the count and the zero predictor only, and
independently, that is those two sds. Otherwise it has all entries of a triangular root of their
covariance, in the order of `_ROOT`.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from zibayes.families import Family
from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.inner import RowData
from zibayes.likelihood.integration.quadrature import integrate
from zibayes.likelihood.layout import Array
from zibayes.support.compiled import flat

_OF_COUNT_PART = np.zeros(1, dtype=np.int64)
# For each entry of a root, the predictor that it moves and the standard normal that it multiplies.
_ROOT = (np.array([0, 1, 2, 1, 0, 0]), np.array([0, 1, 2, 2, 2, 1]))


@np.errstate(all="ignore")
def root_of(covariance: Array) -> Array:
    """The full root of covariances as (3, 3, ...). What is not positive is taken as 0."""
    dispersion = np.sqrt(np.maximum(covariance[2, 2], 0))
    by_dispersion = np.where(dispersion > 0, covariance[:2, 2] / dispersion, 0)
    zero = np.sqrt(np.maximum(covariance[1, 1] - by_dispersion[1] ** 2, 0))
    by_zero = np.where(zero > 1e-7, (covariance[0, 1] - by_dispersion.prod(axis=0)) / zero, 0)
    count = np.sqrt(np.maximum(covariance[0, 0] - by_dispersion[0] ** 2 - by_zero**2, 0))
    return np.array([count, zero, dispersion, by_dispersion[1], by_dispersion[0], by_zero])


def root_matrix(root: Array, width: int = 3) -> Array:
    """As (predictor, standard normal, ...). Predictors past the third do not vary."""
    matrix = np.zeros((width, 3, *root.shape[1:]))
    matrix[_ROOT[0][: len(root)], _ROOT[1][: len(root)]] = root
    return matrix


def covariance_of(root: Array) -> Array:
    matrix = root_matrix(root)
    return np.einsum("ak...,bk...->ab...", matrix, matrix)


def outer_nodes(root: Array, most: int, of_zero: bool) -> Iterator[tuple[float, Array]]:
    """Weights and standard normals, for the dispersion's and perhaps the zero part's."""
    matrix = root_matrix(root)
    sizes = np.abs(matrix).max(axis=0)
    for z, weight in normal_nodes(sizes[2], most=most):
        for other, other_weight in normal_nodes(sizes[1] * of_zero, most=most):
            yield weight * other_weight, np.array([0.0, other, z])


def normal_nodes(sd: Array, gentle: bool = False, most: int = 150) -> list[tuple[float, float]]:
    """Enough Gauss-Hermite nodes for a function that is smooth on the link scale.

    A `gentle` one is close to an exponential, and needs fewer.
    """
    widest = float(np.quantile(sd, 0.99)) if sd.size else 0.0
    wanted = 5 + 8 * widest if gentle else 12 + 35 * widest
    return _hermite(int(min(wanted, most)) if widest > 0 else 1)


@cache
def _hermite(count: int) -> list[tuple[float, float]]:
    nodes, weights = hermegauss(count)
    return list(zip(nodes, weights / weights.sum(), strict=True))


def averaged_zero_predictor(family: Family, zeta: Array, sd: Array) -> Array:
    """Every probability is linear in the zero part's, so that one can be averaged by itself."""
    if not sd.any():
        return zeta
    zero = sum(w * np.exp(family.link_derivatives(zeta + z * sd)[0]) for z, w in normal_nodes(sd))
    return family.zero_predictor(np.clip(zero, 1e-300, 1 - 1e-16))


@np.errstate(all="ignore")
def averaged_results(
    family: Family, y: Array, trials: Array, predictors: Array, sd: Array, order: int, nodes: int
) -> Array:
    """log E[P(y)] over a normal count predictor; for order 1, its slopes in the predictors and sd.

    The nodes adapt to each response, since a large count is likely in a narrow range alone.
    """
    shape, ladder = predictors.shape[1:], grids(1, nodes)
    y, trials, sd = (flat(np.broadcast_to(one, shape)) for one in (y, trials, sd))
    predictors = flat(predictors).reshape(family.width, -1)
    # Under limits, the zero part's probability does not separate from the rest.
    counted = family if family.is_limited else family.counted
    lower, upper = family.intervals.ends_of(y)
    possible = ((upper > 0) | counted.has_zeros) & (upper >= family.limits[0])
    possible &= lower <= np.minimum(family.limits[1], family.base.ceiling(trials))
    data = RowData(y, trials, np.ones(len(y)), predictors, sd[None], _OF_COUNT_PART, _OF_COUNT_PART)
    spans, modes = ladder.spans(np.where(possible, 0, -1)), np.zeros((len(y), 1))
    arguments = np.arange(len(y) + 1), ladder.points, spans, order, np.empty(0), modes, True
    values, _, _, by_row = integrate(counted.plan, data, *arguments)
    results = by_row if order else np.empty((1, len(y)))
    results[0] = np.where(possible, values, -np.inf)
    if "zero" in family.parts and not family.is_limited:
        log_p, p_1, _, log_q, q_1, _ = family.link_derivatives(predictors[1])
        structural = np.where(lower == 0, log_p, -np.inf)
        results[0] = np.logaddexp(structural, log_q + results[0])
        if order:
            share = np.where(lower == 0, np.exp(structural - results[0]), 0)
            results[1:] *= 1 - share
            results[2] = share * p_1 + (1 - share) * q_1
    return results.reshape(len(results), *shape)


@np.errstate(all="ignore")
def results_under(
    family: Family, y: Array, trials: Array, laws: Array, order: int, nodes: int
) -> Array:
    """The same for `laws`: the predictors, and then the count's sd alone or a full root.

    The slopes are in each line of the laws.
    """
    predictors, root = laws[: family.width], laws[family.width :]
    if len(root) == 1:
        return averaged_results(family, y, trials, predictors, root[0], order, nodes)
    matrix = root_matrix(root, family.width)
    total = np.full((1 + order * len(laws), *laws.shape[1:]), 0.0)
    total[0] = -np.inf
    for weight, z in outer_nodes(root, nodes, of_zero=True):
        moved = predictors + np.tensordot(z, matrix, (0, 1))
        found = averaged_results(family, y, trials, moved, root[0], order, nodes)
        value = found[0] + np.log(weight)
        total[0] = np.logaddexp(total[0], value)
        if order:
            by_root = [found[1 + part] * z[source] for part, source in zip(*_ROOT, strict=True)]
            slopes = np.array([*found[1:], *by_root[1:]])
            share = np.nan_to_num(np.exp(value - total[0]))
            total[1:] += np.where(share > 0, share * (slopes - total[1:]), 0)
    return total
