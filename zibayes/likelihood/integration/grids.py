"""Tensor grids of Gauss-Hermite nodes, from coarse to fine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from zibayes.likelihood.layout import Array
from zibayes.support.errors import InputError

MOST_NODES = 301
_LADDER = (1, 3, 5, 7, 11, 15, 25, 41, 67, 109, 177)
_MOST_DEFAULT_POINTS = 7_000
_MOST_POINTS = 200_000
# In the log-likelihood, over all groups.
TOLERANCE = 2e-5
_BOTH_ENDS = np.array([[0], [1]])


@dataclass(frozen=True)
class Grids:
    """Rung i has `nodes[i]` nodes for each effect, at points[edges[i]:edges[i + 1]]."""

    nodes: tuple[int, ...]
    points: Array
    edges: Array

    def spans(self, rungs: Array) -> Array:
        """Where each group's points are. A rung of -1 has none."""
        return self.edges[rungs + _BOTH_ENDS] * (rungs >= 0)

    def placed(self, rungs: Array, modes: Array, roots: Array) -> tuple[Array, Array]:
        """For all nodes of all groups: the group, and the point û + C z."""
        low, high = self.spans(rungs)
        group = np.repeat(np.arange(len(low)), high - low)
        place = np.arange(len(group)) + (high - np.cumsum(high - low))[group]
        return group, modes[group] + np.einsum("nkj,nj->nk", roots[group], self.points[place, :-1])

    def enough(
        self, values: Callable[[Array], Array], rungs: Array, weights: Array, tolerance: float
    ) -> tuple[Array, float]:
        """Raise each group to a rung at which its value agrees with that at the finest.

        Only the finest is sure to reach a second mode. Also gives the doubt that remains: the
        gap between the two finest rungs, summed over the groups that need the last.
        """
        top = len(self.nodes) - 1
        if top == 0:
            return rungs, 0.0
        rungs = rungs.copy()
        finest = values(np.full(len(rungs), top))
        allowed = max(tolerance / len(rungs), tolerance / 200)
        gaps = np.zeros(len(rungs))
        unsettled = np.ones(len(rungs), dtype=bool)
        doubt = 0.0
        while unsettled.any():
            asked = np.where(unsettled, np.minimum(rungs, top - 1), -1)
            gaps[unsettled] = np.abs(values(asked) - finest)[unsettled]
            unsettled &= gaps > allowed
            rungs[unsettled] = np.minimum(rungs[unsettled] + 1, top)
            doubt += float(gaps @ (weights * (unsettled & (rungs == top))))
            unsettled &= rungs < top
        return rungs, doubt


def hermite_points(nodes: int, width: int) -> Array:
    """Rows of z and the log weight that integrates exp(f(z)) / (2π)^(width/2)."""
    z, weights = hermegauss(nodes)
    log_weights = np.log(weights / weights.sum()) + z**2 / 2
    index = np.array(list(product(range(nodes), repeat=width)))
    return np.column_stack([z[index], log_weights[index].sum(axis=1)])


@cache
def grids(width: int, nodes: int | None) -> Grids:
    """One rung of `nodes`, or else as long a ladder as is affordable for this many effects."""
    ladder = tuple(n for n in _LADDER if n**width <= _MOST_DEFAULT_POINTS)
    if nodes is not None:
        ladder = (nodes,)
    if ladder[-1] ** width > _MOST_POINTS or (nodes is None and len(ladder) == 1):
        raise InputError(
            f"Quadrature over {width} random effects for each group needs too many points. "
            "Use nodes=1, which is the Laplace approximation, or method 'nuts'."
        )
    points = [hermite_points(n, width) for n in ladder]
    return Grids(ladder, np.vstack(points), np.cumsum([0, *map(len, points)]))
