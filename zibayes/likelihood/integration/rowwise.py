"""A row's probability when its predictors are themselves normal, as a new group's are."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from zibayes.families import Family
from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.quadrature import integrate
from zibayes.likelihood.layout import Array
from zibayes.support.compiled import flat

_OF_COUNT_PART = np.zeros(1, dtype=np.int64)


def normal_nodes(sd: Array, gentle: bool = False) -> list[tuple[float, float]]:
    """Enough Gauss-Hermite nodes for a function that is smooth on the link scale.

    A `gentle` one is close to an exponential, and needs fewer.
    """
    widest = float(np.quantile(sd, 0.99)) if sd.size else 0.0
    wanted = 5 + 8 * widest if gentle else 12 + 35 * widest
    return _hermite(int(min(wanted, 150)) if widest > 0 else 1)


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
    predictors, counted = flat(predictors).reshape(3, -1), family.counted
    possible = (y > 0) | (counted != counted.positive)
    possible &= (y <= trials) | (not family.base.needs_trials)
    data = (y, trials, np.ones(len(y)), predictors, sd[None], _OF_COUNT_PART)
    spans, modes = ladder.spans(np.where(possible, 0, -1)), np.zeros((len(y), 1))
    values, _, _, by_row = integrate(
        counted.plan, data, np.arange(len(y) + 1), ladder.points, spans, order, np.empty(0), modes
    )
    results = by_row if order else np.empty((1, len(y)))
    results[0] = np.where(possible, values, -np.inf)
    if "zero" in family.parts:
        log_p, p_1, _, log_q, q_1, _ = family.link_derivatives(predictors[1])
        structural = np.where(y == 0, log_p, -np.inf)
        results[0] = np.logaddexp(structural, log_q + results[0])
        if order:
            share = np.where(y == 0, np.exp(structural - results[0]), 0)
            results[1:] *= 1 - share
            results[2] = share * p_1 + (1 - share) * q_1
    return results.reshape(len(results), *shape)
