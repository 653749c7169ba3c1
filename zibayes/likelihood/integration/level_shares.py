"""Quick values of an inflated likelihood with several factors, for every draw of a posterior.

Among a thousand draws some fall where Laplace's value is wild, and an importance sum is ruled by
just those. Here the factor with most levels is integrated by quadrature, as in `LevelQuadrature`.
But the other effects keep Laplace's curvature, which is several times cheaper and has no gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.joint_gradient import Derivatives
from zibayes.likelihood.integration.joint_mode import Mode, solved_step
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.levels import Levels
from zibayes.likelihood.integration.quadrature import given_the_others, integrate
from zibayes.likelihood.integration.sparsity import Sparsity
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows

# By the effects that a level has: the nodes for most levels, and for one that may have two modes.
# With more effects it has one node, whose curvature is at least the prior's.
_NODES = {1: (7, 41), 2: (5, 11), 3: (3, 5), 4: (3, 3)}
# In a total, a Newton step that promises less is known well enough without being taken.
_SMALL_GAIN = 0.05
_NEWTON_STEPS = 2


@dataclass(frozen=True)
class LevelShares:
    laplace: Laplace

    @property
    def family(self) -> Family:
        return self.laplace.family

    @property
    def rows(self) -> Rows:
        return self.laplace.rows

    @property
    def sparsity(self) -> Sparsity:
        return self.laplace.sparsity

    @cached_property
    def _first(self) -> Levels:
        return Levels.of(self.rows, self.sparsity)[0]

    def _grid(self, left_out: int) -> tuple[Array, Array]:
        """A level can have two modes once its positive counts are `left_out`."""
        width = len(self._first.own)
        ladder = grids(width, None if width in _NODES else 1)
        rungs = np.searchsorted(ladder.nodes, _NODES.get(width, (1, 1)))
        return ladder.points, ladder.spans(rungs[1 * (self._first.positives <= left_out)])

    @cached_property
    def _whole_grid(self) -> tuple[Array, Array]:
        return self._grid(0)

    @property
    def effort(self) -> float:
        points = np.diff(self._whole_grid[1], axis=0)[0] @ np.diff(self._first.starts)
        return 2 * self.laplace.effort + float(points) * self.family.base.cost

    def reweighted(self, weights: Array) -> "LevelShares":
        return LevelShares(self.laplace.reweighted(weights))

    def warm_started(self) -> "LevelShares":
        """It is not: two values whose difference is wanted must find the same modes."""
        return self

    def mode(self, theta: Array) -> Mode:
        return self._first.without_spikes(self.laplace.mode(theta))

    def derivatives(self, mode: Mode) -> Derivatives:
        return self.laplace.derivatives(mode)

    def _shares(self, theta: Array, small_gain: float) -> tuple[Array, Array]:
        first = self._first
        mode = self.mode(theta)
        weights = self.rows.weights
        u = mode.u.copy()
        modes = u[first.columns]
        u[first.columns] = 0
        step = np.zeros(len(u))
        data = mode.integrand.data
        others = data._replace(loadings=data.loadings.copy())
        others.loadings[first.lines] = 0
        by_row = np.zeros(mode.integrand.results.shape)
        averaged = mode.integrand._replace(data=others, results=by_row)
        # The other effects move from the joint mode toward their marginal one.
        for _ in range(_NEWTON_STEPS):
            u[first.others] += step[first.others]
            levels = first.given(mode.integrand, u)
            arguments = first.starts, *self._whole_grid, 1, np.empty(0), modes, False
            values, _, _, found = integrate(self.family.plan, levels, *arguments)
            lines = self.rows.layout.gradient.stop
            by_row[:lines, first.order] = found[:lines]
            by_row[:, weights == 0] = 0
            slope = np.empty(len(u))
            if solved_step(averaged, u, step, slope) < 2 * small_gain:
                break
        own = (slope * step - u**2) / 2 - np.log(np.maximum(mode.pivots, 1))
        own[first.columns] = 0
        own[first.columns[:, 0]] = values - np.bincount(
            first.codes, weights * by_row[0], len(values)
        )
        return by_row[0], own

    def shares(self, theta: Array, owned: Array) -> tuple[Array, Array]:
        return self._shares(theta, 0.0)

    def group_values(self, theta: Array, needed: Array | None = None) -> Array:
        of_rows, own = self._shares(theta, _SMALL_GAIN)
        values = self.laplace.by_group(self.rows.weights * of_rows)
        return values + np.bincount(self.sparsity.groups, own, len(values))

    def rows_given_effects(self, theta: Array, effects: Array, chosen: Array) -> Array:
        """log p(one copy of a row | the rest of its level, θ, the other factors' `effects`).

        Where a level has too many effects for quadrature, it is given those too.
        """
        first = self._first
        rows = self.rows
        if len(first.own) not in _NODES:
            predictors = rows.predictors(theta, effects)
            return self.family.log_probability(rows.y, rows.trials, predictors)[chosen]
        effects = effects.copy()
        effects[rows.slots[first.own]] = 0
        data = first.sorted_data(self.laplace.row_data(theta), rows.predictors(theta, effects))
        points, spans = self._grid(1)
        spans *= np.bincount(first.codes[chosen], minlength=len(first.columns)) > 0
        found = np.empty(len(rows))
        found[first.order] = given_the_others(
            self.family.plan, data, first.starts, points, spans, np.zeros(first.columns.shape)
        )
        return found[chosen]
