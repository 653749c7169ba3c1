"""The likelihood of several factors without spikes, for use at every draw of a posterior.

Among a thousand draws of an inflated model, some fall where Laplace's value is wild, and an
importance sum is ruled by just those. Here the factor with most levels is integrated by
quadrature, and the Laplace approximation is left with the other factors' effects.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.joint import Joint, Mode
from zibayes.likelihood.integration.levels import Levels
from zibayes.likelihood.integration.quadrature import given_the_others, steady_averages
from zibayes.likelihood.layout import Array

# By the effects that a level has: the nodes for most levels, and for one that may have two modes.
# With more effects it has one node, whose curvature is at least the prior's.
_NODES = {1: (7, 41), 2: (5, 11), 3: (3, 5), 4: (3, 3)}
# In a total, a Newton step that promises less is known well enough without being taken.
_SMALL_GAIN = 0.05


@dataclass(frozen=True)
class Steady(Joint):
    """For values and cavities alone: its derivatives are not those of its values."""

    @classmethod
    def of(cls, joint: Joint) -> Joint:
        """The same objective if it has no spikes."""
        if joint.family.mechanism != "inflated":
            return joint
        return cls(joint.family, joint.rows, joint.group_weights, joint.structure, joint.anchor)

    @cached_property
    def _first(self) -> Levels:
        return Levels.of(self)[0]

    @cached_property
    def _positives(self) -> Array:
        weights = self.rows.weights * (self.rows.y > 0)
        return np.bincount(self._first.codes, weights, len(self._first.columns))

    def _grid(self, left_out: int) -> tuple[Array, Array]:
        """A level can have two modes once its positive counts are `left_out`."""
        width = len(self._first.own)
        ladder = grids(width, None if width in _NODES else 1)
        rungs = np.searchsorted(ladder.nodes, _NODES.get(width, (1, 1)))
        return ladder.points, ladder.spans(rungs[1 * (self._positives <= left_out)])

    @cached_property
    def _whole_grid(self) -> tuple[Array, Array]:
        return self._grid(0)

    @property
    def effort(self) -> float:
        points = np.diff(self._whole_grid[1], axis=0)[0] @ np.diff(self._first.starts)
        return 2 * super().effort + float(points) * self.family.base.cost

    def walking(self) -> Self:
        """It does not: two values whose difference is wanted must find the same modes."""
        return self

    def mode(self, theta: Array, near: Array | None = None) -> Mode:
        """In a level of zeros alone, a row's convexity is left out of the curvature."""
        mode, unpinned = super().mode(theta, near), self._positives[self._first.codes] == 0
        if not unpinned.any():
            return mode
        for place in (HESSIAN[0, 0], HESSIAN[1, 1]):
            mode.results[place, unpinned] = np.minimum(mode.results[place, unpinned], 0)
        mode.results[HESSIAN[0, 1], unpinned] = 0
        return mode._replace(factor=self.factored(mode)[0])

    def shares(self, theta: Array, small_gain: float = 0.0) -> tuple[Array, Array]:
        """The log-likelihood, as a term for one copy of each row and one for each column of u."""
        first, mode, weights = self._first, self.mode(theta), self.rows.weights
        u, step, by_row = mode.u.copy(), np.zeros(len(mode.u)), np.empty((3, len(weights)))
        modes, (m, parts) = u[first.columns], mode.data[4:]
        # Newton's steps take the other effects from the joint mode toward their marginal one.
        for _ in range(2):
            u[first.others] += step[first.others]
            values, found = steady_averages(
                self.family.plan, first.given(mode.data, u), first.starts, *self._whole_grid, modes
            )
            by_row[:, first.order] = found[:3]
            by_row[:, weights == 0] = 0
            pulls = weights * m * by_row[1 + parts]
            slope = np.bincount(self.placed.columns.ravel(), pulls.ravel(), len(u)) - u
            slope[first.columns] = 0
            step = self.solved(mode, slope[None].copy())[0]
            if slope @ step < 2 * small_gain:
                break
        pivots = np.maximum(mode.factor[self.structure.pattern.diagonal], 1)
        own = (slope * step - u**2) / 2 - np.log(pivots)
        own[first.columns] = 0
        own[first.columns[:, 0]] = values - np.bincount(
            first.codes, weights * by_row[0], len(values)
        )
        return by_row[0], own

    def by_row(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> tuple[Array, Array, Array]:
        if order:
            return super().by_row(theta, order, near, needed)
        of_rows, own = self.shares(theta, _SMALL_GAIN)
        values = self.by_group(self.rows.weights * of_rows)
        return values + np.bincount(self.structure.groups, own, len(values)), own[:0], self.anchor

    def rows_given_effects(self, theta: Array, effects: Array, chosen: Array) -> Array:
        """log p(one copy of a row | the rest of its level, θ, the other factors' `effects`).

        Where a level has too many effects for quadrature, it is given those too.
        """
        first, rows, effects = self._first, self.rows, effects.copy()
        if len(first.own) not in _NODES:
            predictors = rows.predictors(theta, effects)
            return self.family.log_probability(rows.y, rows.trials, predictors)[chosen]
        effects[rows.slots[first.own]] = 0
        data = self._data(theta, effect_factor(self.layout, theta).T @ rows.z)
        data, found = first.sorted_data(data, rows.predictors(theta, effects)), np.empty(len(rows))
        points, spans = self._grid(1)
        spans *= np.bincount(first.codes[chosen], minlength=len(first.columns)) > 0
        found[first.order] = given_the_others(
            self.family.plan, data, first.starts, points, spans, np.zeros(first.columns.shape)
        )
        return found[chosen]
