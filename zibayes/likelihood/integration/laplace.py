"""The Laplace approximation over all effects at once, and its exact gradient.

The terms are those of `modes`, with one u for the whole design: f(û) − ½ log det H. The gradient
needs the kernel's third derivatives, and H⁻¹ only where H is not zero.
"""

import numpy as np

from zibayes.families.tuned.panel import (
    BLOCK,
    PREDICTORS,
    TRIALS,
    Plan,
    Y,
    copy,
    evaluate,
    new_panel,
)
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.integration.factor import Lapack, factorise, selected_inverse, solve
from zibayes.likelihood.integration.modes import Array, Data
from zibayes.likelihood.integration.pattern import Pattern, Placed
from zibayes.likelihood.integration.quadrature import THIRD_DERIVATIVE_STEP
from zibayes.likelihood.passes import add_multiple, dot, weigh
from zibayes.support.compiled import entry, inner

# A step in u below this is not taken. It is the square of a step in a finite difference.
_SETTLED = 2e-9


@inner
def add_effects(data: Data, columns: Array, u: Array, predictors: Array) -> None:
    m, parts = data[4], data[5]
    for k in range(len(parts)):
        line, loadings, places = predictors[parts[k]], m[k], columns[k]
        for r in range(len(line)):
            line[r] += loadings[r] * u[np.uint64(places[r])]


@inner
def evaluate_rows(plan: Plan, data: Data, predictors: Array, order: int, results: Array) -> float:
    """Fill in the kernel's results, 0 for rows of no weight; and give their weighted sum."""
    panel, weights, value = new_panel(plan), data[2], 0.0
    for low in range(0, len(weights), BLOCK):
        count = min(BLOCK, len(weights) - low)
        copy(data[0], low, panel[Y], 0, count)
        copy(data[1], low, panel[TRIALS], 0, count)
        for part in range(3):
            copy(predictors[part], low, panel[PREDICTORS + part], 0, count)
        evaluate(plan, panel, count, order)
        for place in range((1, 4, 10)[order]):
            copy(panel[place], 0, results[place], low, count)
        value += weigh(weights[low : low + count], panel[0], panel[0])
        for r in range(low, low + count):
            for place in range(len(results) if weights[r] == 0 else 0):
                results[place, r] = 0.0
    return value


@inner
def _integrand(
    plan: Plan, data: Data, columns: Array, u: Array, predictors: Array, results: Array
) -> float:
    copy(data[3].reshape(-1), 0, predictors.reshape(-1), 0, predictors.size)
    add_effects(data, columns, u, predictors)
    return evaluate_rows(plan, data, predictors, 2, results) - dot(u, u) / 2


@inner
def _pull(data: Data, columns: Array, by_predictor: Array, out: Array) -> None:
    """Add to `out` the derivatives in u that these derivatives in the predictors give."""
    weights, m, parts = data[2], data[4], data[5]
    for k in range(len(parts)):
        line, loadings, places = by_predictor[parts[k]], m[k], columns[k]
        for r in range(len(weights)):
            out[np.uint64(places[r])] += weights[r] * loadings[r] * line[r]


@inner
def _factored(
    routines: Lapack, pattern: Pattern, placed: Placed, data: Data, results: Array, values: Array
) -> bool:
    """H's factor. If H has none, False, and the factor with each row's curvature clipped at 0."""
    weights, m, parts = data[2], data[4], data[5]
    for clipped in range(2):
        values.fill(0.0)
        for place in pattern.diagonal:
            values[place] = 1.0
        pair, ceiling = -1, 0.0 if clipped else np.inf
        for k in range(len(parts)):
            for j in range(k + 1):
                pair += 1
                bends, entries = results[HESSIAN[parts[k], parts[j]]], placed.entries[pair]
                for r in range(0 if clipped and parts[k] != parts[j] else len(weights)):
                    bend = weights[r] * m[k, r] * m[j, r] * min(bends[r], ceiling)
                    values[np.uint64(entries[r])] -= bend
        if factorise(routines, pattern, values):
            return not clipped
    values.fill(np.nan)
    return False


@entry
def find_joint_mode(
    plan: Plan, routines: Lapack, pattern: Pattern, placed: Placed, data: Data, u: Array
) -> tuple[bool, Array, Array, Array]:
    """Climb from u. Gives whether it is at a mode; the predictors and results there; H's factor."""
    columns, rows, values = placed.columns, len(data[0]), np.empty(pattern.diagonal[-1] + 1)
    predictors, results, step = np.empty((3, rows)), np.empty((10, rows)), np.empty(len(u))
    value, last_gain = _integrand(plan, data, columns, u, predictors, results), np.inf
    for iteration in range(200 if np.isfinite(value) else 0):
        concave = _factored(routines, pattern, placed, data, results, values)
        for j in range(len(u)):
            step[j] = -u[j]
        _pull(data, columns, results[1:], step)
        slope = step.copy()
        solve(pattern, values, step)
        gain, longest, reach = dot(step, slope), 0.0, 0.0
        if not np.isfinite(gain):
            break
        for j in range(len(u)):
            longest = max(longest, abs(step[j]))
        if longest < _SETTLED or last_gain < 1e-13:
            return concave, predictors, results, values
        for k in range(len(columns) if longest > 1e-2 else 0):
            for r in range(rows):
                reach = max(reach, abs(step[columns[k, r]] * data[4][k, r]))
        last_gain, size, before = gain, min(1.0, 3 * 1.5**iteration / reach), value
        add_multiple(u, size, step)
        for _ in range(50):
            value = _integrand(plan, data, columns, u, predictors, results)
            if value >= before or (gain < 1e-5 and value > before - 1e-3):
                break
            size /= 2
            add_multiple(u, -size, step)
    return False, predictors, results, values


@entry
def joint_derivatives(
    plan: Plan,
    routines: Lapack,
    pattern: Pattern,
    placed: Placed,
    data: Data,
    mode: tuple[Array, Array, Array, Array],
) -> tuple[Array, Array, Array, Array]:
    """Each row's derivatives, as `integrate` gives them, from û, predictors, results and factor.

    Then v, by which the effects' mean differs from û; that shift in the count and the zero
    predictor of each row; and the variance, covariance and variance of those two.
    """
    (u, predictors, results, values), columns = mode, placed.columns
    m, parts, rows = data[4], data[5], len(data[0])
    inverse, out = selected_inverse(routines, pattern, values), np.zeros((4 + len(m), rows))
    spread, pair = np.zeros((3, rows)), 0
    for k in range(len(m)):
        for j in range(k + 1):
            bends, entries = results[HESSIAN[parts[k], parts[j]]], placed.entries[pair]
            line, twice = (
                spread[parts[k] + parts[j]],
                2.0 if j < k and parts[j] == parts[k] else 1.0,
            )
            mirrored, pair = 1.0 if j < k else 0.0, pair + 1
            for r in range(rows):
                covariance = inverse[np.uint64(entries[r])]
                line[r] += twice * m[k, r] * m[j, r] * covariance
                out[4 + k, r] += bends[r] * m[j, r] * covariance
                out[4 + j, r] += mirrored * bends[r] * m[k, r] * covariance
    near, moved = np.empty((10, rows)), predictors.copy()
    for part in range(parts[0], parts[-1] + 1):
        for sign in (1.0, -1.0):
            for r in range(rows):
                moved[part, r] = predictors[part, r] + sign * THIRD_DERIVATIVE_STEP
            evaluate_rows(plan, data, moved, 2, near)
            for a in range(3):
                for b in range(parts[0], parts[-1] + 1):
                    line, bends, weights = out[1 + a], near[HESSIAN[a, b]], spread[part + b]
                    for r in range(rows):
                        line[r] += sign / (4 * THIRD_DERIVATIVE_STEP) * bends[r] * weights[r]
        copy(predictors[part], 0, moved[part], 0, rows)
    v, shifts = np.zeros(len(u)), np.zeros((2, rows))
    _pull(data, columns, out[1:], v)
    solve(pattern, values, v)
    add_effects(data, columns, v, shifts)
    for r in range(rows):
        trace = results[4, r] * spread[0, r] + results[7, r] * spread[2, r]
        out[0, r] = results[0, r] + trace / 2 + results[5, r] * spread[1, r]
        out[0, r] += results[1, r] * shifts[0, r] + results[2, r] * shifts[1, r]
    for a in range(3):
        with_count, with_zero = results[HESSIAN[a, 0]], results[HESSIAN[a, 1]]
        for r in range(rows):
            out[1 + a, r] += results[1 + a, r] + with_count[r] * shifts[0, r]
            out[1 + a, r] += with_zero[r] * shifts[1, r]
    for k in range(len(m)):
        total, own = out[1 + parts[k]], results[1 + parts[k]]
        for r in range(rows):
            column = np.uint64(columns[k, r])
            out[4 + k, r] += total[r] * u[column] + own[r] * v[column]
    return out, v, shifts, spread


@entry
def factor_and_inverse(
    routines: Lapack, pattern: Pattern, placed: Placed, data: Data, results: Array
) -> tuple[Array, Array]:
    values = np.empty(pattern.diagonal[-1] + 1)
    _factored(routines, pattern, placed, data, results, values)
    return values, selected_inverse(routines, pattern, values)


@entry
def metropolis_sweeps(
    plan: Plan, data: Data, columns: Array, leaders: Array, steps: Array, noise: Array, u: Array
) -> None:
    """Move each level's effects given all others, by a random walk and from their prior in turn.

    leaders[f] has, for the columns of factor f, the first column of the same level, and else -1.
    `noise` has normals and standard exponentials, as (2, sweeps, columns).
    """
    rows, weights = len(data[0]), data[2]
    predictors, now, then = data[3].copy(), np.empty((1, rows)), np.empty((1, rows))
    add_effects(data, columns, u, predictors)
    evaluate_rows(plan, data, predictors, 0, now)
    for sweep in range(noise.shape[1]):
        for leader in leaders:
            move, rise, k = np.zeros(len(u)), noise[1, sweep].copy(), 0
            while leader[columns[k, 0]] < 0:
                k += 1
            for j in range(len(u)):
                if leader[j] >= 0 and sweep % 3 == 1:
                    move[j] = noise[0, sweep, j] - u[j]
                elif leader[j] >= 0:
                    move[j] = steps[j] * noise[0, sweep, j]
                    rise[leader[j]] -= move[j] * (u[j] + move[j] / 2)
            moved = predictors.copy()
            add_effects(data, columns, move, moved)
            evaluate_rows(plan, data, moved, 0, then)
            for r in range(rows):
                rise[leader[columns[k, r]]] += weights[r] * (then[0, r] - now[0, r])
            for j in range(len(u)):
                u[j] += move[j] if leader[j] >= 0 and rise[leader[j]] > 0 else 0.0
            for r in range(rows):
                if rise[leader[columns[k, r]]] > 0:
                    now[0, r], predictors[0, r], predictors[1, r] = (
                        then[0, r],
                        moved[0, r],
                        moved[1, r],
                    )
