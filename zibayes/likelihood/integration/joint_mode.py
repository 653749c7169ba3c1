"""The integrand over all effects and integrated coefficients at once, and its mode.

The terms are those of `inner`. u has the effects in the order of elimination, and then the
coefficients of the border.
"""

from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import (
    BLOCK,
    PREDICTORS,
    TRIALS,
    Plan,
    Y,
    copy,
    evaluate,
    hessian_place,
    new_panel,
)
from zibayes.families.zeros import result_count
from zibayes.likelihood.integration.inner import Array, RowData, mode_search
from zibayes.likelihood.integration.system import System, backward, factor_system, forward
from zibayes.likelihood.passes import weigh
from zibayes.sparse.blas import add_multiple, dot, multiply
from zibayes.support.compiled import borrowing, entry, inner

# How the rows' second derivatives enter H: as they are; never convex; or that and no mixed ones.
EXACT, CONCAVE, SAFE = range(3)


class Border(NamedTuple):
    """Part p has the coefficients bounds[p]:bounds[p + 1] of the border, whose columns follow each
    other in x from firsts[p]. `weights` are the rows', times the copies of their groups.
    """

    x: Array
    firsts: Array
    bounds: Array
    precisions: Array
    weights: Array


class Integrand(NamedTuple):
    """`columns` and `entries` are as in `Placed`, and `independent` and `links` as in `Sparsity`.

    `link_values` are Q's entries. `predictors` and `results` are those at the last u.
    """

    plan: Plan
    data: RowData
    columns: Array
    entries: Array
    independent: Array
    links: Array
    link_values: Array
    border: Border
    system: System
    predictors: Array
    results: Array


class Mode(NamedTuple):
    """û, with the integrand evaluated and H factored there."""

    found: bool
    integrand: Integrand
    u: Array

    @property
    def pivots(self) -> Array:
        """The diagonal of the factor, for the effects."""
        system = self.integrand.system
        return system.values[system.pattern.diagonal]


@borrowing
def add_effects(data: RowData, columns: Array, u: Array, predictors: Array) -> None:
    for k in range(len(data.parts)):
        line = predictors[data.parts[k]]
        loadings = data.loadings[k]
        places = columns[k]
        for r in range(len(line)):
            line[r] += loadings[r] * u[np.uint64(places[r])]


@borrowing
def add_latent(integrand: Integrand, u: Array, predictors: Array) -> None:
    add_effects(integrand.data, integrand.columns, u, predictors)
    x, firsts, bounds, _, _ = integrand.border
    dense = u[len(integrand.independent) :]
    for low in range(0, x.shape[1] if len(dense) else 0, 8 * BLOCK):
        for part in range(len(bounds) - 1):
            for j in range(bounds[part], bounds[part + 1]):
                column = x[firsts[part] + j - bounds[part], low : low + 8 * BLOCK]
                add_multiple(predictors[part, low:], dense[j], column)


@borrowing
def fill_panel(data: RowData, predictors: Array, low: int, count: int, panel: Array) -> None:
    copy(data.y, low, panel[Y], 0, count)
    copy(data.trials, low, panel[TRIALS], 0, count)
    for part in range(len(predictors)):
        copy(predictors[part], low, panel[PREDICTORS + part], 0, count)


@inner
def evaluate_rows(plan: Plan, data: RowData, predictors: Array, order: int, results: Array) -> None:
    """Fill in the kernel's results, 0 for rows of no weight."""
    panel = new_panel(plan)
    weights = data.weights
    for low in range(0, len(weights), BLOCK):
        count = min(BLOCK, len(weights) - low)
        fill_panel(data, predictors, low, count, panel)
        evaluate(plan, panel, count, order)
        for place in range(result_count(order, len(predictors))):
            copy(panel[place], 0, results[place], low, count)
    for r in range(len(weights)):
        if weights[r] == 0:
            for place in range(len(results)):
                results[place, r] = 0.0


@borrowing
def prior_slope(integrand: Integrand, u: Array, out: Array) -> None:
    """Write −Q u."""
    count = len(integrand.independent)
    for j in range(count):
        out[j] = -integrand.independent[j] * u[j]
    for j in range(count, len(u)):
        out[j] = -integrand.border.precisions[j - count] * u[j]
    for link in range(len(integrand.link_values)):
        first = np.uint64(integrand.links[0, link])
        second = np.uint64(integrand.links[1, link])
        out[first] -= integrand.link_values[link] * u[second]
        if first != second:
            out[second] -= integrand.link_values[link] * u[first]


@borrowing
def counted_dot(system: System, first: Array, second: Array) -> float:
    """With each group as often as it counts."""
    count = len(system.copies)
    total = dot(first[count:], second[count:])
    for j in range(count):
        total += system.copies[j] * first[j] * second[j]
    return total


@inner
def set_predictors(integrand: Integrand, u: Array) -> float:
    """And give −u'Qu / 2."""
    predictors = integrand.predictors
    copy(integrand.data.predictors.reshape(-1), 0, predictors.reshape(-1), 0, predictors.size)
    add_latent(integrand, u, predictors)
    slope = np.empty(len(u))
    prior_slope(integrand, u, slope)
    return counted_dot(integrand.system, u, slope) / 2


@inner
def _height(integrand: Integrand, u: Array) -> float:
    value = set_predictors(integrand, u)
    evaluate_rows(integrand.plan, integrand.data, integrand.predictors, 2, integrand.results)
    return value + dot(integrand.border.weights, integrand.results[0])


@inner
def pull(integrand: Integrand, by_predictor: Array, out: Array) -> None:
    """Add to `out` the derivatives in u that these derivatives in the predictors give."""
    _, _, weights, _, m, parts, _ = integrand.data
    for k in range(len(parts)):
        line = by_predictor[parts[k]]
        places = integrand.columns[k]
        for r in range(len(weights)):
            out[np.uint64(places[r])] += weights[r] * m[k, r] * line[r]
    x, firsts, bounds, _, weights = integrand.border
    dense = out[len(integrand.independent) :]
    weighted = np.empty(8 * BLOCK if len(dense) else 0)
    for low in range(0, len(weights) if len(dense) else 0, len(weighted) or 1):
        high = min(low + len(weighted), len(weights))
        for part in range(len(bounds) - 1):
            weigh(weights[low:high], by_predictor[part, low:high], weighted)
            for j in range(bounds[part], bounds[part + 1]):
                dense[j] += dot(x[firsts[part] + j - bounds[part], low:high], weighted)


@inner
def _ceiling(curvature: int, first_part: int, second_part: int) -> float:
    """Of the second derivatives in two parts; NaN to leave them out."""
    if first_part == second_part:
        return np.inf if curvature == EXACT else 0.0
    return np.nan if curvature == SAFE else np.inf


@inner
def _assemble_border(integrand: Integrand, curvature: int) -> None:
    x, firsts, bounds, precisions, counted = integrand.border
    _, _, weights, _, m, parts, _ = integrand.data
    routines, _, _, cross, corner, _ = integrand.system
    cross.fill(0.0)
    corner.fill(0.0)
    scaled = np.empty((len(corner), BLOCK + 8))
    by_row = np.empty((BLOCK, len(corner)))
    factors = np.empty(BLOCK)
    for low in range(0, len(weights), BLOCK):
        count = min(BLOCK, len(weights) - low)
        for part in range(len(bounds) - 1):
            start = bounds[part]
            width = bounds[part + 1] - start
            own = x[firsts[part] : firsts[part] + width, low : low + count]
            for other in range(part + 1 if width else 0):
                ceiling = _ceiling(curvature, part, other)
                length = bounds[other + 1] - bounds[other]
                if np.isnan(ceiling) or length == 0:
                    continue
                second = integrand.results[hessian_place(integrand.plan, part, other), low:]
                for i in range(count):
                    factors[i] = -counted[low + i] * min(second[i], ceiling)
                for j in range(length):
                    weigh(factors[:count], x[firsts[other] + j, low:], scaled[j])
                into = corner[start : start + width, bounds[other] : bounds[other + 1]]
                multiply(routines, 1.0, own, False, scaled[:length, :count], True, 1.0, into)
            for j in range(width if len(parts) else 0):
                for i in range(count):
                    by_row[i, j] = own[j, i]
            for k in range(len(parts) if width else 0):
                ceiling = _ceiling(curvature, part, parts[k])
                second = integrand.results[hessian_place(integrand.plan, part, parts[k])]
                for r in range(low, low if np.isnan(ceiling) else low + count):
                    factor = -weights[r] * m[k, r] * min(second[r], ceiling)
                    into_row = cross[integrand.columns[k, r], start:]
                    add_multiple(into_row, factor, by_row[r - low, :width])
    for j in range(len(corner)):
        corner[j, j] += precisions[j]


@inner
def assemble(integrand: Integrand, curvature: int) -> None:
    """Write H to the system, with the lower triangle of its corner."""
    _, _, weights, _, m, parts, axes = integrand.data
    values = integrand.system.values
    values.fill(0.0)
    diagonal = integrand.system.pattern.diagonal
    for j, value in enumerate(integrand.independent):
        values[np.uint64(diagonal[j])] = value
    positions = integrand.links[2]
    for link, value in enumerate(integrand.link_values):
        values[np.uint64(positions[link])] += value
    pair = -1
    for k in range(len(parts)):
        for j in range(k + 1):
            pair += 1
            ceiling = _ceiling(curvature, parts[k], parts[j])
            second = integrand.results[hessian_place(integrand.plan, parts[k], parts[j])]
            entries = integrand.entries[pair]
            twice = 2.0 if j < k and axes[j] == axes[k] else 1.0
            for r in range(0 if np.isnan(ceiling) else len(weights)):
                term = twice * weights[r] * m[k, r] * m[j, r] * min(second[r], ceiling)
                values[np.uint64(entries[r])] -= term
    if len(integrand.system.corner):
        _assemble_border(integrand, curvature)


@inner
def factor_safely(integrand: Integrand) -> None:
    """Of an H that is positive definite whatever the rows are. The spare place says so."""
    assemble(integrand, SAFE)
    if not factor_system(integrand.system):
        integrand.system.values.fill(np.nan)
    integrand.system.values[-1] = np.nan


@inner
def factor(integrand: Integrand) -> None:
    assemble(integrand, EXACT)
    if not factor_system(integrand.system):
        factor_safely(integrand)


@inner
def solved_step(integrand: Integrand, u: Array, step: Array, slope: Array) -> float:
    """Write Newton's step by the system's factor, and give twice the rise that it promises."""
    prior_slope(integrand, u, slope)
    pull(integrand, integrand.results[1:], slope)
    copy(slope, 0, step, 0, len(u))
    forward(integrand.system, step)
    backward(integrand.system, step)
    return counted_dot(integrand.system, step, slope)


@inner
def _newton_step(integrand: Integrand, u: Array, step: Array) -> float:
    factor(integrand)
    return solved_step(integrand, u, step, np.empty(len(u)))


@inner
def reach(integrand: Integrand, step: Array) -> float:
    moves = np.zeros(integrand.predictors.shape)
    add_latent(integrand, step, moves)
    longest = 0.0
    for move in moves.reshape(-1):
        if abs(move) > longest:
            longest = abs(move)
    return longest


# A step below `settled` is the square of one in a finite difference.
_search = mode_search(inner, _height, _newton_step, reach, settled=2e-9, last_gain=1e-13)


@entry
def find_joint_mode(integrand: Integrand, u: Array) -> bool:
    """Climb from u, and say whether that ends at a mode."""
    value = _search(integrand, u, np.empty(len(u)))
    return np.isfinite(value + integrand.system.values[-1])
