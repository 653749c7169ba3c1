"""Objectives that are sums over independent groups of rows."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zibayes.likelihood.covariance import effect_factor, factor_jacobian
from zibayes.likelihood.integration.modes import Data
from zibayes.likelihood.integration.quadrature import expect
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Evaluation, Objective, differences, summed
from zibayes.likelihood.rows import Rows


class Pieces(NamedTuple):
    """First derivatives. Those by predictor and by z are for one copy of each row."""

    values: Array
    by_weight: Array
    by_predictor: Array
    by_z: Array
    by_covariance: Array


@dataclass(frozen=True)
class GroupSum(Objective):
    """Row weights sit inside a group's term and `group_weights` outside it.

    With one grouping factor the groups are its levels, and the rows are sorted by them.
    """

    group_weights: Array

    @property
    def codes(self) -> Array:
        return self.rows.slots[0]

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.codes, np.arange(len(self.group_weights) + 1))

    @cached_property
    def row_weights(self) -> Array:
        return self.rows.weights * self.group_weights[self.codes]

    @property
    def occupied(self) -> Array:
        """Group weights, with 0 for a group that has lost all its rows."""
        return self.group_weights * (self.by_group(self.rows.weights) > 0)

    def regrouped(self, group_weights: Array) -> Self:
        return replace(self, group_weights=group_weights)

    def by_group(self, values: Array) -> Array:
        """Sums over each group's rows, along the last axis."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def _weighted_by_group(self, values: Array) -> Array:
        weights = self.rows.weights
        return self.by_group(np.where(weights > 0, values, 0) * weights)

    def _data(self, theta: Array, loadings: Array) -> Data:
        rows, layout = self.rows, self.layout
        # One product for all three parts, since this runs hundreds of times in a fit.
        predictors = (layout.part_masks * theta[: len(rows.x)]) @ rows.x + rows.offsets
        return rows.y, rows.trials, rows.weights, predictors, loadings, layout.effect_parts

    def steps(self, theta: Array) -> Array:
        """For finite differences in θ."""
        return 1e-5 * self.layout.radius(theta)

    @abstractmethod
    def pieces(self, theta: Array) -> Pieces: ...

    def row_scores(self, theta: Array) -> Array:
        return differences(lambda at: self.pieces(at).by_weight, theta, self.steps(theta))

    def group_scores(self, theta: Array) -> Array:
        """For ω the weight of each group."""
        pieces = self.pieces(theta)
        scores = self._weighted_by_group(self.rows.spread(pieces.by_predictor))
        scores[self.layout.fixed :] = pieces.by_covariance
        return scores

    def variance_scores(self, theta: Array) -> Array:
        """For ω that divides the covariance of each group's effects."""
        sds = self.layout.sd_places - self.layout.fixed

        def slope(at: Array) -> Array:
            return -self.pieces(at).by_covariance[sds].sum(axis=0) / 2

        return differences(slope, theta, self.steps(theta))

    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        def slope(at: Array) -> Array:
            pieces = self.pieces(at)
            fixed = pieces.by_predictor[:, positions] * change.predictors(at)
            return fixed.sum(axis=0) + (pieces.by_z[:, positions] * change.z).sum(axis=0)

        return differences(slope, theta, self.steps(theta))


@dataclass(frozen=True)
class GroupComplete(GroupSum):
    """The Q-function with the centred effects as the missing data, as in Wei and Xie.

    `nodes` and `edges` are as `expect` takes them, and `second_moments` is each group's E[b b'].
    """

    nodes: Array
    edges: Array
    second_moments: Array

    @property
    def effort(self) -> float:
        return super().effort * len(self.nodes) / len(self.group_weights) + 3000

    def _results(self, theta: Array, order: int) -> Array:
        data = self._data(theta, self.rows.z)
        return expect(self.family.plan, data, self.starts, self.nodes, self.edges, order)

    def _normal_terms(self, theta: Array) -> tuple[Array, Array]:
        """Each group's E[log density of its effects], and the gradient of that."""
        from scipy.linalg import solve_triangular

        factor = effect_factor(self.layout, theta)
        inverse = solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)
        whitened = inverse @ self.second_moments @ inverse.T
        values = -np.log(np.diag(factor)).sum() - np.trace(whitened, axis1=1, axis2=2) / 2
        by_factor = inverse.T @ (whitened - np.eye(len(factor)))
        jacobian = factor_jacobian(self.layout, theta, factor)
        return values, np.einsum("pjk,gjk->pg", jacobian, by_factor)

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        fixed, occupied = self.layout.fixed, self.occupied
        value, gradient, curvature = summed(
            self.rows, self.row_weights, self._results(theta, order), order
        )
        values, slopes = self._normal_terms(theta)
        gradient[fixed:] = slopes @ occupied

        def slope(tail: Array) -> Array:
            return self._normal_terms(np.concatenate([theta[:fixed], tail]))[1] @ occupied

        if order > 1:
            hessian = differences(slope, theta[fixed:], self.steps(theta)[fixed:])
            curvature[fixed:, fixed:] = -(hessian + hessian.T) / 2
        return Evaluation(value + values @ occupied, gradient, curvature)

    def pieces(self, theta: Array) -> Pieces:
        results, (values, slopes) = self._results(theta, 1), self._normal_terms(theta)
        values = values + self._weighted_by_group(results[0])
        return Pieces(values, results[0], results[1:4], results[10:], slopes)

    def row_scores(self, theta: Array) -> Array:
        return self.rows.spread(self._results(theta, 1)[1:4])
