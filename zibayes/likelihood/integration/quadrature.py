"""Adaptive Gauss-Hermite quadrature over each group's effects, with its exact gradient.

Nodes are û + C z for C C' = H⁻¹, in the terms of `inner`. The gradient includes the movement of û
and C, so that it is exact for any number of nodes, one (the Laplace approximation) included.
"""

import math
from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import WIDTH, Plan, hessian_place
from zibayes.families.zeros import result_count
from zibayes.likelihood.algebra import solve
from zibayes.likelihood.integration.group_mode import Group, at_points, find_mode, new_workspace
from zibayes.likelihood.integration.inner import Array, RowData
from zibayes.support.compiled import borrowing, entry, inner

THIRD_DERIVATIVE_STEP = 1e-4
# A row's derivatives are in its weight; then, per unit of weight, in its predictors and loadings.
BY_PREDICTOR = 1
# What is summed over the nodes beside the integral: nothing, derivatives, or each row's 1 / p.
_VALUE, _GRADIENT, _INVERSES = range(3)
# Past this share of H, or this move of û in its sds, a group without the row needs its own nodes.
_MOST_LEVERAGE = 0.45
_MOST_MOVE = 1.5
# Where no gradient follows the nodes, they lie no wider than the prior, however flat the mode is.
_PRIOR = 1.0


class _Sums(NamedTuple):
    """`shares`, if not empty, gets the nodes' posterior weights, and `out` what each row wants.

    `moments` has E[z (C'∇f)'] and, in its last row, E[∇f].
    """

    shares: Array
    moments: Array
    out: Array


@inner
def _new_sums(width: int, lines: int, rows: int) -> _Sums:
    return _Sums(np.empty(0), np.zeros((width + 1, width)), np.zeros((lines, rows)))


@borrowing
def _third_derivatives(group: Group, mode: Array, w: Array) -> None:
    """Each row's, weighed by W: one for each predictor."""
    work, data, low, high = group
    _, _, _, _, m, parts, axes = data
    width = len(mode)
    count = high - low
    for a in range(len(work.third)):
        for i in range(count):
            work.third[a, i] = 0.0
    for part in range(3):
        moved = False
        for k in range(len(parts)):
            if parts[k] != part:
                continue
            if not moved:
                moved = True
                for axis in range(width):
                    work.points[0, axis] = work.points[1, axis] = mode[axis]
                work.points[0, width + part] = THIRD_DERIVATIVE_STEP
                work.points[1, width + part] = -THIRD_DERIVATIVE_STEP
                at_points(group, 2, 2)
                work.points[0, width + part] = work.points[1, width + part] = 0.0
            for j in range(len(parts)):
                weight = w[axes[k], axes[j]] / (2 * THIRD_DERIVATIVE_STEP)
                for a in range(len(work.third)):
                    place = hessian_place(work.plan, a, parts[j])
                    for i in range(count):
                        rise = work.results[place, i] - work.results[place, count + i]
                        work.third[a, i] += m[k, low + i] * weight * m[j, low + i] * rise


@borrowing
def _follow_nodes(group: Group, mode: Array, root: Array, sums: _Sums) -> None:
    """Add what the movement of û and C contributes to each row's derivatives.

    With Ñ the symmetrised lower triangle of I plus the moments, W = C Ñ C' weighs a change of H,
    and v a change of ∇f.
    """
    work, data, low, high = group
    _, _, weights, _, m, parts, axes = data
    _, moments, out = sums
    width = len(mode)
    w = work.curvature
    v = work.step
    peak = work.peak
    for k in range(width):
        for j in range(width):
            w[k, j] = 0.0
            for a in range(width):
                for b in range(width):
                    half = (moments[max(a, b), min(a, b)] + (1.0 if a == b else 0.0)) / 2
                    w[k, j] += root[k, a] * half * root[j, b]
    _third_derivatives(group, mode, w)
    for k in range(len(parts)):
        pull = 0.0
        for r in range(low, high):
            pull += weights[r] * m[k, r] * work.third[parts[k], r - low] if weights[r] else 0.0
        moments[-1, axes[k]] += pull
    solve(work.lower, moments[-1], v)
    by_loading = BY_PREDICTOR + len(work.third)
    for part in range(len(work.third)):
        pulls = work.third[part]
        for j in range(len(parts)):
            second = peak[hessian_place(work.plan, part, parts[j])]
            shift = v[axes[j]]
            for i in range(high - low):
                pulls[i] += second[i] * m[j, low + i] * shift
        for i in range(high - low):
            out[BY_PREDICTOR + part, low + i] += pulls[i]
    for k in range(len(parts)):
        first = peak[1 + parts[k]]
        pulls = work.third[parts[k]]
        shift = v[axes[k]]
        centre = mode[axes[k]]
        for i in range(high - low):
            out[0, low + i] += m[k, low + i] * first[i] * shift
            out[by_loading + k, low + i] += pulls[i] * centre + first[i] * shift
        for j in range(len(parts)):
            second = peak[hessian_place(work.plan, parts[k], parts[j])]
            weight = w[axes[j], axes[k]]
            for i in range(high - low):
                weighed = second[i] * m[j, low + i] * weight
                out[0, low + i] += m[k, low + i] * weighed
                out[by_loading + k, low + i] += 2 * weighed


@borrowing
def _node_root(lower: Array, least_pivot: float, root: Array) -> float:
    """Write C, and give its log determinant."""
    total = 0.0
    for j in range(len(root)):
        root[j, j] = 1 / max(lower[j, j], least_pivot)
        total += math.log(root[j, j])
        for i in range(j - 1, -1, -1):
            root[i, j] = 0.0
            for k in range(i + 1, j + 1):
                root[i, j] -= lower[k, i] * root[k, j] / max(lower[i, i], least_pivot)
    return total


@borrowing
def _add_gradient(
    group: Group, point: int, z: Array, share: float, root: Array, sums: _Sums
) -> None:
    work, data, low, high = group
    _, _, weights, _, m, parts, axes = data
    _, moments, out = sums
    results = work.results
    at = point * (high - low) - low
    by_loading = BY_PREDICTOR + len(work.third)
    for place in range(by_loading):
        for r in range(low, high):
            out[place, r] += share * results[place, at + r]
    for k in range(len(parts)):
        axis = axes[k]
        line = 1 + parts[k]
        effect = work.points[point, axis]
        slope = -effect if k == 0 or axes[k - 1] != axis else 0.0
        for r in range(low, high):
            out[by_loading + k, r] += share * results[line, at + r] * effect
            slope += weights[r] * m[k, r] * results[line, at + r] if weights[r] else 0.0
        moments[-1, axis] += share * slope
        for a in range(len(root)):
            for b in range(len(root)):
                moments[b, a] += share * z[b] * root[axis, a] * slope


@borrowing
def _group_value(
    group: Group,
    grid: Array,
    wanted: int,
    mode: Array,
    root: Array,
    sums: _Sums,
    least_pivot: float,
) -> float:
    """The log integral. What is `wanted` is averaged over the nodes, into `sums`."""
    work, data, low, high = group
    shares, moments, out = sums
    weights = data.weights
    points = work.points
    results = work.results
    width = len(mode)
    top = find_mode(group, mode)
    value = top + _node_root(work.lower, least_pivot, root)
    total = 0.0
    moments.fill(0.0)
    at_once = len(points) // max(high - low, 1)
    for first in range(0, len(grid), at_once):
        size = min(at_once, len(grid) - first)
        for point in range(size):
            for k in range(width):
                points[point, k] = mode[k]
                for j in range(k, width):
                    points[point, k] += root[k, j] * grid[first + point, j]
        if len(grid) > 1:
            at_points(group, size, 1 if wanted == _GRADIENT else 0)
        for point in range(size):
            node = first + point
            at = point * (high - low) - low
            height = -top
            for k in range(width):
                height -= points[point, k] ** 2 / 2
            for r in range(low, high):
                height += weights[r] * results[0, at + r] if weights[r] else 0.0
            # A node so far out that the kernel overflows has no weight.
            height = min(height + grid[node, width], 600.0) if height == height else -np.inf
            share = math.exp(height) if len(grid) > 1 else 1.0
            total += share
            if len(shares):
                shares[node] = share
            for r in range(low, high if wanted == _INVERSES and height > -1e4 else low):
                out[0, r] += math.exp(height + work.peak[0, r - low] - results[0, at + r])
            if wanted == _GRADIENT and share >= 1e-25:
                _add_gradient(group, point, grid[node], share, root, sums)
    for node in range(len(grid) if len(shares) else 0):
        shares[node] /= total
    for k in range(width + 1):
        for j in range(width):
            moments[k, j] /= total
    for place in range(len(out) if wanted else 0):
        for r in range(low, high):
            out[place, r] /= total
    return value + math.log(total)


@entry
def integrate(
    plan: Plan,
    data: RowData,
    starts: Array,
    grid: Array,
    spans: Array,
    order: int,
    shares: Array,
    modes: Array,
    follow: bool,
) -> tuple[Array, Array, Array, Array]:
    """Each group's log-likelihood, û and C; and for order 1, derivatives for each row.

    Group g has the rows starts[g]:starts[g + 1] and the nodes grid[spans[0, g]:spans[1, g]], each
    a z followed by its log weight. `shares`, if not empty, gets the nodes' posterior weights. The
    search for û starts from `modes`, and overwrites it. Unless the derivatives `follow` the nodes,
    they are posterior means, which are exact only as far as the quadrature is.
    """
    groups, width = modes.shape
    values = np.zeros(groups)
    roots = np.zeros((groups, width, width))
    _, moments, out = _new_sums(
        width, BY_PREDICTOR + plan[WIDTH] + len(data.parts), starts[-1] * order
    )
    work = new_workspace(plan, starts, width)
    filled = 0
    for g in range(groups):
        nodes = grid[spans[0, g] : spans[1, g]]
        if len(nodes) == 0:
            continue
        group = Group(work, data, starts[g], starts[g + 1])
        sums = _Sums(shares[filled:], moments, out)
        least_pivot = 0.0 if follow else _PRIOR
        values[g] = _group_value(group, nodes, order, modes[g], roots[g], sums, least_pivot)
        filled += len(nodes)
        if order and follow:
            _follow_nodes(group, modes[g], roots[g], sums)
    return values, modes, roots, out


@borrowing
def _needs_own_nodes(group: Group, r: int, root: Array) -> bool:
    _, _, _, _, m, parts, axes = group.data
    work = group.work
    peak = work.peak
    i = r - group.low
    leverage = move = 0.0
    for a in range(len(root)):
        pull = 0.0
        for k in range(len(parts)):
            pull += root[axes[k], a] * m[k, r] * peak[1 + parts[k], i]
            for j in range(len(parts)):
                second = peak[hessian_place(work.plan, parts[k], parts[j]), i]
                leverage -= root[axes[k], a] * m[k, r] * second * m[j, r] * root[axes[j], a]
        move += pull * pull
    return not (abs(leverage) < _MOST_LEVERAGE and move < (_MOST_MOVE * (1 - leverage)) ** 2)


@entry
def given_the_others(
    plan: Plan, data: RowData, starts: Array, grid: Array, spans: Array, modes: Array
) -> Array:
    """The log-probability of one copy of each row, given the rest of its group."""
    width = modes.shape[1]
    weights = data.weights.copy()
    data = RowData(
        data.y, data.trials, weights, data.predictors, data.loadings, data.parts, data.axes
    )
    work = new_workspace(plan, starts, width)
    sums = _new_sums(width, 1, starts[-1])
    out = sums.out[0]
    root = np.zeros((width, width))
    mode = np.zeros(width)
    apart = np.zeros(starts[-1], np.bool_)
    for g in range(len(starts) - 1):
        nodes = grid[spans[0, g] : spans[1, g]]
        if len(nodes) == 0:
            continue
        group = Group(work, data, starts[g], starts[g + 1])
        whole = _group_value(group, nodes, _INVERSES, modes[g], root, sums, _PRIOR)
        copies = 0.0
        for r in range(group.low, group.high):
            out[r] = work.peak[0, r - group.low] - math.log(out[r]) if weights[r] else 0.0
            apart[r] = weights[r] > 0 and _needs_own_nodes(group, r, root)
            copies += weights[r]
        for r in range(group.low, group.high):
            if copies == 1 and weights[r]:
                out[r] = whole
            elif apart[r]:
                weights[r] -= 1
                mode.fill(0.0)
                out[r] = whole - _group_value(group, nodes, _VALUE, mode, root, sums, _PRIOR)
                weights[r] += 1
    return out


@entry
def expect(
    plan: Plan, data: RowData, starts: Array, nodes: Array, edges: Array, order: int
) -> Array:
    """Each row's kernel results, averaged over its group's nodes[edges[g]:edges[g + 1]].

    A node is a vector of effects, one for each line, followed by its weight. After the results
    come the derivatives in the loadings.
    """
    width = len(data.parts)
    results = result_count(2, plan[WIDTH])
    out = np.zeros((results + width, starts[-1]))
    work = new_workspace(plan, starts, width)
    for g in range(len(starts) - 1):
        low = starts[g]
        high = starts[g + 1]
        at_once = len(work.points) // max(high - low, 1)
        for first in range(edges[g], edges[g + 1], at_once):
            size = min(at_once, edges[g + 1] - first)
            for point in range(size):
                for k in range(width):
                    work.points[point, k] = nodes[first + point, k]
            at_points(Group(work, data, low, high), size, order)
            for point in range(size):
                share = nodes[first + point, width]
                at = point * (high - low) - low
                for place in range(result_count(order, plan[WIDTH])):
                    for r in range(low, high):
                        out[place, r] += share * work.results[place, at + r]
                for k in range(width if order else 0):
                    loading = share * nodes[first + point, k]
                    first_derivative = work.results[1 + data.parts[k]]
                    for r in range(low, high):
                        out[results + k, r] += loading * first_derivative[at + r]
    return out
