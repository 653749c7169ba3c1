"""Quadrature over one effect for each group, with a Hessian from the same pass as the value.

By Louis's (1982) identity, a group's Hessian is the posterior mean of that of its rows, plus the
posterior covariance of their score. That is exact only as far as the quadrature is, so it needs
several nodes. Compiled code takes the sd itself for its log, so that 0 is an ordinary point.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zibayes.families.tuned.panel import Plan, hessian_place
from zibayes.families.zeros import result_count
from zibayes.likelihood.ascent import Ascent, ascent
from zibayes.likelihood.integration.group_mode import Group, at_points, find_mode, new_workspace
from zibayes.likelihood.integration.inner import Array, RowData
from zibayes.likelihood.integration.one_factor import Quadrature
from zibayes.likelihood.objective import Evaluation, Objective
from zibayes.likelihood.passes import contract
from zibayes.support.compiled import borrowing, entry, inner

_FEWEST_NODES = 7
# Before the nodes are refined, the gradient is that of the value only to within their error.
_NOISE, _SLACK = 1e-4, 1e-4
_LEAST_SD = 1e-7


class _Problem(NamedTuple):
    """`data` has the offsets for predictors, and the effect's column for loadings."""

    plan: Plan
    data: RowData
    x: Array
    bounds: Array
    starts: Array
    grid: Array
    spans: Array
    modes: Array


class _Means(NamedTuple):
    """Sums over a group's nodes.

    `results` are the kernel's, and `crossed` the second derivatives in the sd and each predictor.
    `moments` has the products of the score, and the score as a last row; `sd` is the second
    derivative in the sd.
    """

    results: Array
    crossed: Array
    moments: Array
    score: Array
    sd: Array


@borrowing
def _add_node(problem: _Problem, group: Group, point: int, share: float, means: _Means) -> None:
    work, data, low, high = group
    bounds = problem.bounds
    results = work.results
    weights = data.weights
    z = problem.data.loadings[0]
    own = data.parts[0]
    score = means.score
    u = work.points[point, 0]
    at = point * (high - low) - low
    for place in range(1, len(means.results)):
        for r in range(low, high):
            means.results[place, r] += share * results[place, at + r]
    score[:] = 0.0
    for r in range(low, high):
        if not weights[r]:
            continue
        for part in range(len(bounds) - 1):
            slope = weights[r] * results[1 + part, at + r]
            for j in range(bounds[part], bounds[part + 1]):
                score[j] += problem.x[j, r] * slope
            second = results[hessian_place(work.plan, part, own), at + r]
            means.crossed[1 + part, r] += share * second * z[r] * u
        score[-1] += weights[r] * results[1 + own, at + r] * z[r] * u
        second = results[hessian_place(work.plan, own, own), at + r]
        means.sd[0] += share * weights[r] * second * (z[r] * u) ** 2
    for j in range(len(score)):
        means.moments[-1, j] += share * score[j]
        for k in range(j + 1):
            means.moments[j, k] += share * score[j] * score[k]


@borrowing
def _group_value(problem: _Problem, group: Group, g: int, means: _Means) -> float:
    """The log integral, with `means` made posterior means."""
    work, data, low, high = group
    mode = problem.modes[g]
    if not math.isfinite(mode[0]):
        mode[0] = 0.0
    top = find_mode(group, mode)
    root = 1 / work.lower[0, 0]
    nodes = problem.grid[problem.spans[0, g] : problem.spans[1, g]]
    means.moments.fill(0.0)
    means.sd[0] = total = 0.0
    at_once = len(work.points) // max(high - low, 1)
    for first in range(0, len(nodes), at_once):
        size = min(at_once, len(nodes) - first)
        for point in range(size):
            work.points[point, 0] = mode[0] + root * nodes[first + point, 0]
        at_points(group, size, 2)
        for point in range(size):
            height = nodes[first + point, 1] - top - work.points[point, 0] ** 2 / 2
            for r in range(low, high):
                if data.weights[r]:
                    height += data.weights[r] * work.results[0, point * (high - low) + r - low]
            if height > -40:
                share = math.exp(min(height, 600.0))
                total += share
                _add_node(problem, group, point, share, means)
    for r in range(low, high):
        for place in range(len(means.results)):
            means.results[place, r] /= total
        for place in range(len(means.crossed)):
            means.crossed[place, r] /= total
    for j in range(len(means.moments)):
        for k in range(len(means.score)):
            means.moments[j, k] /= total
    means.sd[0] /= total
    return top + math.log(root * total)


@inner
def _row_data(problem: _Problem, theta: Array) -> RowData:
    y, trials, weights, offsets, z, parts, axes = problem.data
    predictors = offsets.copy()
    loadings = z.copy()
    for r in range(len(y)):
        loadings[0, r] *= theta[-1]
        for part in range(len(offsets)):
            for j in range(problem.bounds[part], problem.bounds[part + 1]):
                predictors[part, r] += theta[j] * problem.x[j, r]
    return RowData(y, trials, weights, predictors, loadings, parts, axes)


@entry
def _evaluate(problem: _Problem, theta: Array) -> tuple[float, Array]:
    data = _row_data(problem, theta)
    size = len(theta)
    width, count = data.predictors.shape
    work = new_workspace(problem.plan, problem.starts, 1)
    means = _Means(
        np.zeros((result_count(2, width), count)),
        np.zeros((1 + width, count)),
        np.zeros((size + 1, size)),
        np.zeros(size),
        np.zeros(1),
    )
    moments = means.moments
    sums = np.zeros((size + 1, size))
    value = 0.0
    for g in range(len(problem.modes)):
        group = Group(work, data, problem.starts[g], problem.starts[g + 1])
        value += _group_value(problem, group, g, means)
        sums[size - 1, size - 1] -= means.sd[0]
        for j in range(size):
            sums[size, j] += moments[size, j]
            for k in range(j + 1):
                sums[j, k] -= moments[j, k] - moments[size, j] * moments[size, k]
    plain = contract(problem.x, problem.bounds, data.weights, means.results, 2)
    crossed = contract(problem.x, problem.bounds, data.weights, means.crossed, 1)
    for j in range(size):
        for k in range(min(j + 1, size - 1)):
            sums[j, k] += plain[j, k] if j < size - 1 else -crossed[j, k]
            sums[k, j] = sums[j, k]
    return value, sums


_climb = ascent(_evaluate)


@entry
def _climbed(problem: _Problem, theta: Array, tolerance: float, most: int) -> tuple:
    return _climb(problem, problem.bounds, theta, tolerance, most, _NOISE, _SLACK)


def _in_logs(sd: float, gradient: Array, curvature: Array) -> tuple[Array, Array]:
    slopes = np.ones(len(gradient))
    slopes[-1] = sd
    curvature = curvature * np.outer(slopes, slopes)
    curvature[-1, -1] -= sd * gradient[-1]
    return gradient * slopes, curvature


@dataclass(frozen=True)
class OneEffect(Quadrature):
    """The same likelihood as its parent's, for a search that is repeated thousands of times."""

    @classmethod
    def in_place_of(cls, objective: Objective) -> Objective:
        """The objective itself, if this cannot stand in for it."""
        if not isinstance(objective, Quadrature) or len(objective.rows.z) > 1:
            return objective
        own = objective.group_weights, objective.grids, objective.rungs
        return cls(objective.family, objective.rows, *own).with_fewest_nodes(_FEWEST_NODES)

    def _problem(self) -> _Problem:
        rows = self.rows
        arrays = rows.y, rows.trials, rows.weights, rows.offsets, rows.z
        data = RowData(*arrays, *self.layout.lines[:2])
        nodes = self.grids.points, self._own_spans, np.zeros((len(self.rungs), 1))
        return _Problem(self.family.plan, data, rows.x, self.layout.bounds, self.starts, *nodes)

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        if order < 2:
            return super().without_prior(theta, order)
        point = theta.copy()
        point[-1] = np.exp(theta[-1])
        value, sums = _evaluate(self._problem(), point)
        return Evaluation(value, *_in_logs(point[-1], sums[-1], sums[:-1]))

    def ascend(self, theta: Array, tolerance: float, most: int) -> Ascent | None:
        point = theta.copy()
        point[-1] = np.exp(theta[-1])
        found = Ascent(*_climbed(self._problem(), point, tolerance, most))
        point = found.theta
        curvature = _in_logs(point[-1], 0 * point, found.curvature)[1]
        point[-1] = np.log(max(abs(point[-1]), _LEAST_SD))
        return found._replace(curvature=curvature)
