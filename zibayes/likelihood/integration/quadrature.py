"""Adaptive Gauss-Hermite quadrature over each group's effects, with its exact gradient.

Nodes are û + C z for C C' = H⁻¹, in the terms of `modes`. The gradient includes the movement of û
and C, so that it is exact for any number of nodes, one (the Laplace approximation) included.
"""

import math

import numpy as np

from zibayes.families.tuned.panel import Plan
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.algebra import solve
from zibayes.likelihood.integration.modes import Array, Data, Room, at_points, find_mode, new_room
from zibayes.support.compiled import borrowing, entry

THIRD_DERIVATIVE_STEP = 1e-4
# What is summed over the nodes beside the integral: nothing, derivatives, or each row's 1 / p.
_VALUE, _GRADIENT, _INVERSES = range(3)
# Past this share of H, or this move of û in its sds, a group without the row needs its own nodes.
_MOST_LEVERAGE, _MOST_MOVE = 0.45, 1.5
# Where no gradient follows the nodes, they lie no wider than the prior, however flat the mode is.
_PRIOR = 1.0


@borrowing
def _third_derivatives(room: Room, data: Data, low: int, high: int, mode: Array, w: Array) -> None:
    """Each row's, weighed by W: one for each predictor, after the results in `peak`."""
    m, parts, width, count = data[4], data[5], len(mode), high - low
    peak, near = room.peak, room.results
    for i in range(count):
        peak[10, i] = peak[11, i] = peak[12, i] = 0.0
    for part in range(parts[0], parts[-1] + 1):
        for k in range(width):
            room.points[0, k] = room.points[1, k] = mode[k]
        room.points[0, width + part] = THIRD_DERIVATIVE_STEP
        room.points[1, width + part] = -THIRD_DERIVATIVE_STEP
        at_points(room, data, low, high, 2, 2)
        room.points[0, width + part] = room.points[1, width + part] = 0.0
        for k in range(width):
            for j in range(width if parts[k] == part else 0):
                for a in range(3):
                    place, weight = HESSIAN[a, parts[j]], w[k, j] / (2 * THIRD_DERIVATIVE_STEP)
                    for i in range(count):
                        rise = near[place, i] - near[place, count + i]
                        peak[10 + a, i] += m[k, low + i] * weight * m[j, low + i] * rise


@borrowing
def _follow_nodes(
    room: Room,
    data: Data,
    low: int,
    high: int,
    mode: Array,
    root: Array,
    moments: Array,
    out: Array,
) -> None:
    """Add to `out` what the movement of û and C contributes to each row's derivatives.

    `moments` has E[z (C'∇f)'] and, in its last row, E[∇f]. With Ñ the symmetrised lower
    triangle of I plus that matrix, W = C Ñ C' weighs a change of H, and v a change of ∇f.
    """
    _, _, weights, _, m, parts = data
    width, w, v, peak = len(mode), room.curvature, room.step, room.peak
    for k in range(width):
        for j in range(width):
            w[k, j] = 0.0
            for a in range(width):
                for b in range(width):
                    half = (moments[max(a, b), min(a, b)] + (1.0 if a == b else 0.0)) / 2
                    w[k, j] += root[k, a] * half * root[j, b]
    _third_derivatives(room, data, low, high, mode, w)
    for r in range(low, high):
        for k in range(width if weights[r] else 0):
            moments[-1, k] += weights[r] * m[k, r] * peak[10 + parts[k], r - low]
    solve(room.lower, moments[-1], v)
    for r in range(low, high):
        i = r - low
        for part in range(3):
            pull = peak[10 + part, i]
            for j in range(width):
                pull += peak[HESSIAN[part, parts[j]], i] * m[j, r] * v[j]
            out[1 + part, r] += pull
            for k in range(width):
                if parts[k] == part:
                    bend = 0.0
                    for j in range(width):
                        bend += peak[HESSIAN[part, parts[j]], i] * m[j, r] * w[j, k]
                    out[0, r] += m[k, r] * (bend + peak[1 + part, i] * v[k])
                    out[4 + k, r] += pull * mode[k] + peak[1 + part, i] * v[k] + 2 * bend


@borrowing
def _group_value(
    room: Room,
    data: Data,
    low: int,
    high: int,
    grid: Array,
    wanted: int,
    mode: Array,
    root: Array,
    shares: Array,
    moments: Array,
    out: Array,
    least_pivot: float,
) -> float:
    """The log integral. What is `wanted` is averaged over the nodes, into `out` and `moments`."""
    _, _, weights, _, m, parts = data
    top, width, count = find_mode(room, data, low, high, mode), len(mode), high - low
    lower, points, results, value, total = room.lower, room.points, room.results, top, 0.0
    for j in range(width):
        root[j, j] = 1 / max(lower[j, j], least_pivot)
        value += math.log(root[j, j])
        for i in range(j - 1, -1, -1):
            root[i, j] = 0.0
            for k in range(i + 1, j + 1):
                root[i, j] -= lower[k, i] * root[k, j] / max(lower[i, i], least_pivot)
    moments.fill(0.0)
    at_once = len(points) // max(count, 1)
    for first in range(0, len(grid), at_once):
        size = min(at_once, len(grid) - first)
        for point in range(size):
            for k in range(width):
                points[point, k] = mode[k]
                for j in range(k, width):
                    points[point, k] += root[k, j] * grid[first + point, j]
        if len(grid) > 1:
            at_points(room, data, low, high, size, 1 if wanted == _GRADIENT else 0)
        for point in range(size):
            node, at, height = first + point, point * count - low, -top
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
                out[0, r] += math.exp(height + room.peak[0, r - low] - results[0, at + r])
            if wanted != _GRADIENT or share < 1e-25:
                continue
            for place in range(4):
                for r in range(low, high):
                    out[place, r] += share * results[place, at + r]
            for k in range(width):
                slope, line = -points[point, k], 1 + parts[k]
                for r in range(low, high):
                    out[4 + k, r] += share * results[line, at + r] * points[point, k]
                    slope += weights[r] * m[k, r] * results[line, at + r] if weights[r] else 0.0
                moments[-1, k] += share * slope
                for a in range(width):
                    for b in range(width):
                        moments[b, a] += share * grid[node, b] * root[k, a] * slope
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
    data: Data,
    starts: Array,
    grid: Array,
    spans: Array,
    order: int,
    shares: Array,
    modes: Array,
) -> tuple[Array, Array, Array, Array]:
    """Each group's log-likelihood, û and C; and for order 1, derivatives for each row.

    Group g has the rows starts[g]:starts[g + 1] and the nodes grid[spans[0, g]:spans[1, g]], each
    a z followed by its log weight. A row's derivatives are in its weight, then per unit of weight
    in its three predictors and in m. `shares`, if not empty, gets the nodes' posterior weights.
    The search for û starts from `modes`, and overwrites it.
    """
    groups, width, filled = len(starts) - 1, len(data[5]), 0
    values, roots = np.zeros(groups), np.zeros((groups, width, width))
    out, moments = np.zeros((4 + width, starts[-1] * order)), np.zeros((width + 1, width))
    room = new_room(plan, starts, width)
    for g in range(groups):
        low, high, nodes = starts[g], starts[g + 1], grid[spans[0, g] : spans[1, g]]
        if len(nodes) == 0:
            continue
        mode, root, rest = modes[g], roots[g], shares[filled:]
        values[g] = _group_value(
            room, data, low, high, nodes, order, mode, root, rest, moments, out, 0.0
        )
        filled += len(nodes)
        if order:
            _follow_nodes(room, data, low, high, mode, root, moments, out)
    return values, modes, roots, out


@entry
def steady_averages(
    plan: Plan, data: Data, starts: Array, grid: Array, spans: Array, modes: Array
) -> tuple[Array, Array]:
    """Each group's log-likelihood, and the posterior means of each row's value and slopes."""
    width, values, unkept = len(data[5]), np.zeros(len(modes)), np.empty(0)
    room, out = new_room(plan, starts, width), np.zeros((4 + width, starts[-1]))
    root, moments = np.zeros((width, width)), np.zeros((width + 1, width))
    for g in range(len(modes)):
        low, high, nodes = starts[g], starts[g + 1], grid[spans[0, g] : spans[1, g]]
        values[g] = _group_value(
            room, data, low, high, nodes, _GRADIENT, modes[g], root, unkept, moments, out, _PRIOR
        )
    return values, out


@borrowing
def _needs_own_nodes(room: Room, data: Data, r: int, i: int, root: Array) -> bool:
    m, parts, leverage, move = data[4], data[5], 0.0, 0.0
    for a in range(len(parts)):
        pull = 0.0
        for k in range(a + 1):
            pull += root[k, a] * m[k, r] * room.peak[1 + parts[k], i]
            for j in range(a + 1):
                bend = room.peak[HESSIAN[parts[k], parts[j]], i]
                leverage -= root[k, a] * m[k, r] * bend * m[j, r] * root[j, a]
        move += pull * pull
    return not (abs(leverage) < _MOST_LEVERAGE and move < (_MOST_MOVE * (1 - leverage)) ** 2)


@entry
def given_the_others(
    plan: Plan, data: Data, starts: Array, grid: Array, spans: Array, modes: Array
) -> Array:
    """The log-probability of one copy of each row, given the rest of its group."""
    width, weights, unkept = len(data[5]), data[2].copy(), np.empty(0)
    data = (data[0], data[1], weights, data[3], data[4], data[5])
    room, out = new_room(plan, starts, width), np.zeros((1, starts[-1]))
    root, moments, mode = np.zeros((width, width)), np.zeros((width + 1, width)), np.zeros(width)
    apart = np.zeros(starts[-1], np.bool_)
    for g in range(len(starts) - 1):
        low, high, nodes = starts[g], starts[g + 1], grid[spans[0, g] : spans[1, g]]
        if len(nodes) == 0:
            continue
        whole = _group_value(
            room, data, low, high, nodes, _INVERSES, modes[g], root, unkept, moments, out, _PRIOR
        )
        copies = 0.0
        for r in range(low, high):
            out[0, r] = room.peak[0, r - low] - math.log(out[0, r]) if weights[r] else 0.0
            apart[r] = weights[r] > 0 and _needs_own_nodes(room, data, r, r - low, root)
            copies += weights[r]
        for r in range(low, high):
            if copies == 1 and weights[r]:
                out[0, r] = whole
            elif apart[r]:
                weights[r] -= 1
                mode.fill(0.0)
                out[0, r] = whole - _group_value(
                    room,
                    data,
                    low,
                    high,
                    nodes,
                    _VALUE,
                    mode,
                    root,
                    unkept,
                    moments,
                    out,
                    _PRIOR,
                )
                weights[r] += 1
    return out[0]


@entry
def expect(plan: Plan, data: Data, starts: Array, nodes: Array, edges: Array, order: int) -> Array:
    """Each row's kernel results, averaged over its group's nodes[edges[g]:edges[g + 1]].

    A node is a vector of effects followed by its weight. After the ten results come the
    derivatives in m.
    """
    width, parts = len(data[5]), data[5]
    out, room = np.zeros((10 + width, starts[-1])), new_room(plan, starts, width)
    for g in range(len(starts) - 1):
        low, high = starts[g], starts[g + 1]
        at_once = len(room.points) // max(high - low, 1)
        for first in range(edges[g], edges[g + 1], at_once):
            size = min(at_once, edges[g + 1] - first)
            for point in range(size):
                for k in range(width):
                    room.points[point, k] = nodes[first + point, k]
            at_points(room, data, low, high, size, order)
            for point in range(size):
                share, at = nodes[first + point, width], point * (high - low) - low
                for place in range((1, 4, 10)[order]):
                    for r in range(low, high):
                        out[place, r] += share * room.results[place, at + r]
                for k in range(width if order else 0):
                    loading = share * nodes[first + point, k]
                    for r in range(low, high):
                        out[10 + k, r] += loading * room.results[1 + parts[k], at + r]
    return out
