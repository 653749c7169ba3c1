"""The exact gradient of the Laplace approximation f(û) − ½ log det H.

It needs the kernel's third derivatives, and H⁻¹ only where H is not zero.
"""

from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import BLOCK, PREDICTORS, Plan, evaluate, hessian_place, new_panel
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.integration.inner import Array, RowData
from zibayes.likelihood.integration.joint_mode import Integrand, add_latent, fill_panel, pull
from zibayes.likelihood.integration.quadrature import (
    BY_PREDICTOR,
    THIRD_DERIVATIVE_STEP,
)
from zibayes.likelihood.integration.system import Inverse, backward, forward, inverse_of
from zibayes.sparse.blas import add_multiple, dot, multiply
from zibayes.support.compiled import entry, inner

# Where the covariance of two predictors is kept.
PAIR = HESSIAN - HESSIAN.min()


class Derivatives(NamedTuple):
    """`by_row` is as `integrate` gives it. u's mean differs from û by `skew`, which `shifts` the
    predictors. `covariances` are theirs under H⁻¹.
    """

    by_row: Array
    skew: Array
    shifts: Array
    covariances: Array
    inverse: Inverse


@inner
def latent_parts(integrand: Integrand) -> Array:
    """Which predictors u moves."""
    bounds = integrand.border.bounds
    used = np.zeros(3, np.bool_)
    for part in range(3):
        used[part] = bounds[part + 1] > bounds[part]
    for part in integrand.data.parts:
        used[part] = True
    return used


@inner
def _add_through_border(integrand: Integrand, inverse: Inverse, found: Array, out: Array) -> None:
    x, firsts, bounds, _, _ = integrand.border
    _, _, weights, _, m, parts, _ = integrand.data
    used = latent_parts(integrand)
    # Each predictor's loadings on independent standard normals.
    roots = np.zeros((3, BLOCK, len(inverse.root)))
    for low in range(0, len(weights), BLOCK):
        count = min(BLOCK, len(weights) - low)
        for part in range(3):
            width = bounds[part + 1] - bounds[part]
            own = x[firsts[part] : firsts[part] + width, low : low + count]
            root = inverse.root[:, bounds[part] : bounds[part + 1]]
            if width:
                multiply(
                    integrand.system.routines, 1.0, own, True, root, True, 0.0, roots[part, :count]
                )
            elif used[part]:
                roots[part].fill(0.0)
        for k in range(len(parts)):
            for i in range(count):
                through = inverse.through[integrand.columns[k, low + i]]
                add_multiple(roots[parts[k], i], -m[k, low + i], through)
        for part in range(3):
            for other in range(part + 1):
                for i in range(count if used[part] and used[other] else 0):
                    found[PAIR[part, other], low + i] += dot(roots[part, i], roots[other, i])
            for k in range(len(parts) if used[part] else 0):
                second = integrand.results[hessian_place(integrand.plan, parts[k], part)]
                for r in range(low, low + count):
                    through = inverse.through[integrand.columns[k, r]]
                    out[k, r] -= second[r] * dot(through, roots[part, r - low])


@inner
def row_covariances(integrand: Integrand, inverse: Inverse, out: Array) -> Array:
    """Of the predictors. `out` gains the derivative of −½ log det H in each loading."""
    _, _, weights, _, m, parts, _ = integrand.data
    found = np.zeros((6, len(weights)))
    pair = -1
    for k in range(len(parts)):
        for j in range(k + 1):
            pair += 1
            second = integrand.results[hessian_place(integrand.plan, parts[k], parts[j])]
            entries = integrand.entries[pair]
            line = found[PAIR[parts[k], parts[j]]]
            twice = 2.0 if j < k and parts[j] == parts[k] else 1.0
            mirrored = 1.0 if j < k else 0.0
            for r in range(len(weights)):
                covariance = inverse.values[np.uint64(entries[r])]
                line[r] += twice * m[k, r] * m[j, r] * covariance
                out[k, r] += second[r] * m[j, r] * covariance
                out[j, r] += mirrored * second[r] * m[k, r] * covariance
    if len(inverse.root):
        _add_through_border(integrand, inverse, found, out)
    return found


@inner
def add_third_derivatives(
    plan: Plan, data: RowData, predictors: Array, used: Array, covariances: Array, out: Array
) -> None:
    """To each predictor's line of `out`, the derivative of ½ tr(l″ × covariances)."""
    panel = new_panel(plan)
    for low in range(0, len(data.y), BLOCK):
        count = min(BLOCK, len(data.y) - low)
        present = data.weights[low:]
        for part in range(3):
            for side in range(2 if used[part] else 0):
                step = THIRD_DERIVATIVE_STEP * (1 - 2 * side)
                fill_panel(data, predictors, low, count, panel)
                moved = panel[PREDICTORS + part]
                for i in range(count):
                    moved[i] += step
                evaluate(plan, panel, count, 2)
                for a in range(len(predictors)):
                    for b in range(3):
                        line = out[a, low:]
                        second = panel[hessian_place(plan, a, b)]
                        weights = covariances[PAIR[part, b], low:]
                        for i in range(count if used[b] else 0):
                            line[i] += 0.25 / step * second[i] * weights[i] if present[i] else 0.0


@inner
def skew_of(integrand: Integrand, by_predictor: Array, size: int) -> tuple[Array, Array]:
    """The move of û that these derivatives in the predictors ask for, and its shifts of them."""
    skew = np.zeros(size)
    pull(integrand, by_predictor, skew)
    forward(integrand.system, skew)
    backward(integrand.system, skew)
    shifts = np.zeros(by_predictor.shape)
    add_latent(integrand, skew, shifts)
    return skew, shifts


@entry
def joint_derivatives(integrand: Integrand, u: Array) -> Derivatives:
    """At the mode, where the integrand was last evaluated and factored."""
    data = integrand.data
    results = integrand.results
    rows = len(data.y)
    used = latent_parts(integrand)
    inverse = inverse_of(integrand.system)
    by_loading = BY_PREDICTOR + len(data.predictors)
    out = np.zeros((by_loading + len(data.parts), rows))
    by_predictor = out[BY_PREDICTOR:by_loading]
    covariances = row_covariances(integrand, inverse, out[by_loading:])
    add_third_derivatives(
        integrand.plan, data, integrand.predictors, used, covariances, by_predictor
    )
    skew, shifts = skew_of(integrand, by_predictor, len(u))
    for place in range(by_loading):
        add_multiple(out[place], 1.0, results[place])
    for b in range(3):
        for r in range(rows if used[b] else 0):
            out[0, r] += results[1 + b, r] * shifts[b, r]
        for a in range(len(by_predictor) if used[b] else 0):
            second = results[hessian_place(integrand.plan, a, b)]
            for r in range(rows):
                by_predictor[a, r] += second[r] * shifts[b, r]
            if a < 3 and used[a]:
                covariance = covariances[PAIR[a, b]]
                for r in range(rows):
                    out[0, r] += second[r] * covariance[r] / 2
    for k in range(len(data.parts)):
        total = by_predictor[data.parts[k]]
        own = results[1 + data.parts[k]]
        for r in range(rows):
            column = np.uint64(integrand.columns[k, r])
            out[by_loading + k, r] += total[r] * u[column] + own[r] * skew[column]
    return Derivatives(out, skew, shifts, covariances, inverse)
