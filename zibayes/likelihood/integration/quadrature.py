"""Adaptive Gauss-Hermite quadrature over each group's effects, with its exact gradient.

With standard normal u, a row's predictor gains m_k u_k in the part of effect column k. A group's
log integrand is f(u) = Σ w l − |u|²/2, with mode û and curvature H. Nodes are û + C z for
C C' = H⁻¹. The gradient includes the movement of û and C, so that it is exact for any number of
nodes, one (the Laplace approximation) included.
"""

import math

import numpy as np

from zibayes.compiled import entry, inlined, inner
from zibayes.families.zeros import HESSIAN, Code, Ten, new_work, release, row
from zibayes.likelihood.algebra import cholesky, solve

Array = np.ndarray
# y, trials, weights, predictors without effects, m, and the part of each effect column.
Data = tuple[Array, Array, Array, Array, Array, Array]

_THIRD_DERIVATIVE_STEP = 1e-4


@inlined
def _row_at(
    code: Code, data: Data, r: int, u: Array, eta: float, zeta: float, order: int, at: int
) -> Ten:
    y, trials, _, predictors, m, parts = data
    for k in range(len(u)):
        if parts[k]:
            zeta += m[k, r] * u[k]
        else:
            eta += m[k, r] * u[k]
    eta, zeta = eta + predictors[0, r], zeta + predictors[1, r]
    return row(code, y[r], trials[r], eta, zeta, predictors[2, r], order, at)


@inner
def _integrand(
    code: Code,
    data: Data,
    low: int,
    high: int,
    u: Array,
    order: int,
    at: int,
    kept: Array,
    out: Array,
) -> float:
    """f(u). Rows' results go to `kept`; `out` gets H, and the gradient in its last row."""
    _, _, weights, _, m, parts = data
    value = 0.0
    for k in range(len(u)):
        value -= u[k] * u[k] / 2
        out[-1, k] = -u[k]
        for j in range(len(u)):
            out[k, j] = 1.0 if j == k else 0.0
    for r in range(low, high):
        results = _row_at(code, data, r, u, 0.0, 0.0, order, at)
        for place in range(10):
            kept[r - low, place] = results[place]
        if weights[r] == 0:
            continue
        value += weights[r] * results[0]
        for k in range(len(u) if order else 0):
            loading = weights[r] * m[k, r]
            out[-1, k] += loading * kept[r - low, 1 + parts[k]]
            for j in range(len(u) if order > 1 else 0):
                out[k, j] -= loading * m[j, r] * kept[r - low, HESSIAN[parts[k], parts[j]]]
    return value


@inner
def _find_mode(
    code: Code, data: Data, low: int, high: int, u: Array, at: int, kept: Array, room: Array
) -> float:
    """Climb from u; f at the mode, whose results stay in `kept`, with H's factor in room[1]."""
    width, m = len(u), data[4]
    sums, lower, step = room[0], room[1], room[2, 0]
    value, last_gain = _integrand(code, data, low, high, u, 2, at, kept, sums), np.inf
    for iteration in range(200):
        ridge = 0.0
        while not cholesky(sums[:width], ridge, lower):
            ridge = 4 * ridge + 0.25
            if ridge > 1e200:
                return np.nan
        solve(lower, sums[-1], step)
        gain = reach = 0.0
        for k in range(width):
            gain += step[k] * sums[-1, k]
            for r in range(low, high):
                reach = max(reach, abs(step[k] * m[k, r]))
        if gain < 1e-21 or last_gain < 1e-11:
            return value
        last_gain, size, before = gain, min(1.0, 3 * 1.5**iteration / reach), value
        for k in range(width):
            u[k] += size * step[k]
        for _ in range(50):
            value = _integrand(code, data, low, high, u, 2, at, kept, sums)
            if value >= before or (gain < 1e-5 and value > before - 1e-3):
                break
            size /= 2
            for k in range(width):
                u[k] -= size * step[k]
    return value


@inner
def _follow_nodes(
    code: Code,
    data: Data,
    low: int,
    high: int,
    mode: Array,
    root: Array,
    at: int,
    peak: Array,
    room: Array,
    out: Array,
) -> None:
    """Add to `out` what the movement of û and C contributes to each row's derivatives.

    room[3] comes with E[z (C'∇f)'] and, in its last row, E[∇f]. With Ñ the symmetrised lower
    triangle of I plus that matrix, W = C Ñ C' weighs a change of H, and v a change of ∇f.
    """
    _, _, weights, _, m, parts = data
    width, moments, w, v = len(mode), room[3], room[0], room[2, 0]
    for k in range(width):
        for j in range(width):
            w[k, j] = 0.0
            for a in range(width):
                for b in range(width):
                    half = (moments[max(a, b), min(a, b)] + (1.0 if a == b else 0.0)) / 2
                    w[k, j] += root[k, a] * half * root[j, b]
    for r in range(low, high):
        first = second = third = 0.0  # third derivatives, weighed by W: one for each predictor
        for part in range(2):
            with_count = with_zero = 0.0
            for k in range(width):
                for j in range(width if parts[k] == part else 0):
                    share = m[k, r] * w[k, j] * m[j, r]
                    with_count += 0.0 if parts[j] else share
                    with_zero += share if parts[j] else 0.0
            for sign in range(-1, 2 if with_count or with_zero else -1, 2):
                move = sign * _THIRD_DERIVATIVE_STEP
                near = _row_at(code, data, r, mode, move * (1 - part), move * part, 2, at)
                first += (with_count * near[4] + with_zero * near[5]) / (2 * move)
                second += (with_count * near[5] + with_zero * near[7]) / (2 * move)
                third += (with_count * near[6] + with_zero * near[8]) / (2 * move)
        peak[r - low, 10], peak[r - low, 11], peak[r - low, 12] = first, second, third
        for k in range(width if weights[r] else 0):
            moments[-1, k] += weights[r] * m[k, r] * peak[r - low, 10 + parts[k]]
    solve(room[1], moments[-1], v)
    for r in range(low, high):
        at_mode = peak[r - low]
        for part in range(3):
            pull = at_mode[10 + part]
            for j in range(width):
                pull += at_mode[HESSIAN[part, parts[j]]] * m[j, r] * v[j]
            out[1 + part, r] += pull
            for k in range(width):
                if parts[k] == part:
                    bend = 0.0
                    for j in range(width):
                        bend += at_mode[HESSIAN[part, parts[j]]] * m[j, r] * w[j, k]
                    out[0, r] += m[k, r] * (bend + at_mode[1 + part] * v[k])
                    out[4 + k, r] += pull * mode[k] + at_mode[1 + part] * v[k] + 2 * bend


@entry
def integrate(
    code: Code,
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
    groups, width, longest = len(starts) - 1, len(data[5]), 0
    for g in range(groups):
        longest = max(longest, starts[g + 1] - starts[g])
    values = np.zeros(groups)
    roots, out = np.zeros((groups, width, width)), np.zeros((4 + width, starts[-1] * order))
    peak, kept = np.zeros((longest, 13)), np.zeros((longest, 13))
    room, u, work = np.zeros((4, width + 1, width)), np.zeros(width), new_work(code)
    at, filled, parts = np.int64(work.ctypes.data), 0, data[5]
    sums, lower, moments = room[0], room[1], room[3]
    for g in range(groups):
        low, high, mode, root = starts[g], starts[g + 1], modes[g], roots[g]
        count = spans[1, g] - spans[0, g]
        if count == 0:
            continue
        top = _find_mode(code, data, low, high, mode, at, peak, room)
        for j in range(width):
            root[j, j] = 1 / lower[j, j]
            values[g] += math.log(root[j, j])
            for i in range(j - 1, -1, -1):
                for k in range(i + 1, j + 1):
                    root[i, j] -= lower[k, i] * root[k, j] / lower[i, i]
        total = 0.0
        moments.fill(0.0)
        for node in range(spans[0, g], spans[1, g]):
            z, share, results = grid[node], 1.0, peak
            for k in range(width):
                u[k] = mode[k]
                for j in range(k, width):
                    u[k] += root[k, j] * z[j]
            if count > 1:
                results = kept
                height = _integrand(code, data, low, high, u, order, at, kept, sums) - top
                # A node so far out that the kernel overflows has no weight.
                share = math.exp(min(height + z[width], 600.0)) if height == height else 0.0
            total += share
            if len(shares):
                shares[filled + node - spans[0, g]] = share
            if order == 0 or share < 1e-25:
                continue
            for k in range(width):
                moments[-1, k] += share * sums[-1, k]
                for a in range(width):
                    for b in range(width):
                        moments[b, a] += share * z[b] * root[k, a] * sums[-1, k]
            for r in range(low, high):
                for place in range(4):
                    out[place, r] += share * results[r - low, place]
                for k in range(width):
                    out[4 + k, r] += share * results[r - low, 1 + parts[k]] * u[k]
        values[g] += top + math.log(total)
        for node in range(count if len(shares) else 0):
            shares[filled + node] /= total
        filled += count
        if order:
            for k in range(width + 1):
                for j in range(width):
                    moments[k, j] /= total
            for place in range(len(out)):
                for r in range(low, high):
                    out[place, r] /= total
            _follow_nodes(code, data, low, high, mode, root, at, peak, room, out)
    release(work)
    return values, modes, roots, out


@entry
def expect(code: Code, data: Data, starts: Array, nodes: Array, edges: Array, order: int) -> Array:
    """Each row's kernel results, averaged over its group's nodes[edges[g]:edges[g + 1]].

    A node is a vector of effects followed by its weight. After the ten results come the
    derivatives in m.
    """
    width, parts = len(data[5]), data[5]
    out, work = np.zeros((10 + width, starts[-1])), new_work(code)
    at = np.int64(work.ctypes.data)
    for g in range(len(starts) - 1):
        for node in range(edges[g], edges[g + 1]):
            effects, share = nodes[node, :width], nodes[node, width]
            for r in range(starts[g], starts[g + 1]):
                results = _row_at(code, data, r, effects, 0.0, 0.0, order, at)
                for place in range(10):
                    out[place, r] += share * results[place]
                for k in range(width):
                    out[10 + k, r] += share * results[1 + parts[k]] * effects[k]
    release(work)
    return out
