"""One independent group's integrand, and its mode, with H as a small dense matrix."""

from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import (
    BLOCK,
    DELTA,
    ETA,
    PREDICTORS,
    SCALARS,
    TRIALS,
    WIDTH,
    ZETA,
    Plan,
    Y,
    copy,
    evaluate,
    hessian_place,
    new_panel,
)
from zibayes.families.zeros import result_count
from zibayes.likelihood.algebra import cholesky, solve
from zibayes.likelihood.integration.inner import Array, RowData, mode_search
from zibayes.support.compiled import borrowing, inner


class Workspace(NamedTuple):
    """A point is a u followed by shifts of the three predictors.

    `results` are the kernel's, for one point after another. `peak` keeps those at the mode, and
    `third` the third derivatives there.
    """

    plan: Plan
    panel: Array
    points: Array
    results: Array
    peak: Array
    third: Array
    curvature: Array
    lower: Array
    slope: Array
    step: Array


class Group(NamedTuple):
    """The rows low:high."""

    work: Workspace
    data: RowData
    low: int
    high: int


@inner
def new_workspace(plan: Plan, starts: Array, width: int) -> Workspace:
    longest = BLOCK
    for g in range(len(starts) - 1):
        longest = max(longest, starts[g + 1] - starts[g])
    return Workspace(
        plan,
        new_panel(plan),
        np.zeros((2 * longest, width + 3)),
        np.zeros((result_count(2, plan[WIDTH]), 2 * longest)),
        np.zeros((result_count(2, plan[WIDTH]), longest)),
        np.zeros((plan[WIDTH], longest)),
        np.zeros((width, width)),
        np.zeros((width, width)),
        np.zeros(width),
        np.zeros(width),
    )


@borrowing
def at_points(group: Group, count: int, order: int) -> None:
    """Evaluate the rows at each of the first `count` points."""
    work, data, low, high = group
    y, trials, _, predictors, m, parts, axes = data
    panel = work.panel
    points = work.points
    width = len(work.slope)
    total = count * (high - low)
    point = 0
    r = low
    for done in range(0, total, BLOCK):
        size = min(BLOCK, total - done)
        for i in range(size):
            eta = predictors[0, r] + points[point, width]
            zeta = predictors[1, r] + points[point, width + 1]
            delta = predictors[2, r] + points[point, width + 2]
            for line in range(len(parts)):
                move = m[line, r] * points[point, np.uint64(axes[line])]
                if parts[line] == 0:
                    eta += move
                elif parts[line] == 1:
                    zeta += move
                else:
                    delta += move
            panel[Y, i] = y[r]
            panel[TRIALS, i] = trials[r]
            panel[ETA, i] = eta
            panel[ZETA, i] = zeta
            panel[DELTA, i] = delta
            point, r = (point + 1, low) if r + 1 == high else (point, r + 1)
        for scalar in range(len(predictors) - 3):
            for i in range(size):
                panel[SCALARS + scalar, i] = predictors[3 + scalar, low + (done + i) % (high - low)]
        # Filled up to whole vectors, since the rows that are left over would go one at a time.
        filled = (size + 3) & ~3
        for i in range(size, filled):
            for line in range(Y, PREDICTORS + len(predictors)):
                panel[line, i] = panel[line, size - 1]
        evaluate(work.plan, panel, filled, order)
        for place in range(result_count(order, len(predictors))):
            for i in range(size):
                work.results[place, done + i] = panel[place, i]


@borrowing
def _height(group: Group, u: Array) -> float:
    work, data, low, high = group
    _, _, weights, _, m, parts, axes = data
    results = work.results
    value = 0.0
    for k in range(len(u)):
        work.points[0, k] = u[k]
        work.slope[k] = -u[k]
        value -= u[k] * u[k] / 2
        for j in range(len(u)):
            work.curvature[k, j] = 1.0 if j == k else 0.0
    at_points(group, 1, 2)
    for r in range(low, high):
        value += weights[r] * results[0, r - low] if weights[r] else 0.0
    for k in range(len(parts)):
        slope = 0.0
        for r in range(low, high):
            slope += weights[r] * m[k, r] * results[1 + parts[k], r - low] if weights[r] else 0.0
        work.slope[axes[k]] += slope
        for j in range(k + 1):
            place = hessian_place(work.plan, parts[k], parts[j])
            total = 0.0
            for r in range(low, high):
                if weights[r]:
                    total -= weights[r] * m[k, r] * m[j, r] * results[place, r - low]
            work.curvature[axes[k], axes[j]] += 2 * total if j < k and axes[j] == axes[k] else total
    return value


@borrowing
def _newton_step(group: Group, u: Array, step: Array) -> float:
    work = group.work
    ridge = 0.0
    while not cholesky(work.curvature, ridge, work.lower):
        ridge = 4 * ridge + 0.25
        if ridge > 1e200:
            return np.nan
    solve(work.lower, work.slope, step)
    gain = 0.0
    for k in range(len(u)):
        gain += step[k] * work.slope[k]
    return gain


@borrowing
def _reach(group: Group, step: Array) -> float:
    m = group.data.loadings
    reach = 0.0
    for line in range(len(m)):
        for r in range(group.low, group.high):
            reach = max(reach, abs(step[group.data.axes[line]] * m[line, r]))
    return reach


_search = mode_search(borrowing, _height, _newton_step, _reach, settled=3e-11, last_gain=1e-11)


@borrowing
def find_mode(group: Group, u: Array) -> float:
    """Climb from u; f at the mode, whose results go to `peak` and H's factor to `lower`."""
    work = group.work
    value = _search(group, u, work.step)
    for place in range(len(work.peak)):
        copy(work.results[place], 0, work.peak[place], 0, group.high - group.low)
    return value
