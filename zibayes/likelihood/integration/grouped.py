"""Objectives that are sums over independent groups of rows."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from zibayes.likelihood.covariance import effect_factor, factor_jacobian, loadings
from zibayes.likelihood.integration.inner import RowData
from zibayes.likelihood.integration.quadrature import expect
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Evaluation, Objective, differences
from zibayes.likelihood.row_sums import summed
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

    def resampled(self, counts: Array, members: Any, groups: Any) -> Self:
        """A group that is drawn twice is two groups."""
        if groups is None:
            return super().resampled(counts, members, groups)
        return replace(self, group_weights=counts @ groups)

    def like(self, other: Objective) -> Self:
        weights = getattr(other, "group_weights", self.group_weights)
        return replace(self, rows=other.rows, prior=other.prior, group_weights=weights)

    def by_group(self, values: Array) -> Array:
        """Sums over each group's rows, along the last axis."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def _weighted_by_group(self, values: Array) -> Array:
        weights = self.rows.weights
        return self.by_group(np.where(weights > 0, values, 0) * weights)

    def row_data(self, theta: Array) -> RowData:
        rows = self.rows
        layout = self.layout
        coefficients = layout.part_masks * theta[: len(rows.x)]
        if len(self.integrated):
            coefficients[:, self.integrated] = 0
        # One product for all three parts, since this runs hundreds of times in a fit.
        predictors = coefficients @ rows.x + rows.offsets
        own = loadings(layout, theta, rows.z)
        return RowData(rows.y, rows.trials, rows.weights, predictors, own, *layout.lines[:2])

    @abstractmethod
    def pieces(self, theta: Array) -> Pieces: ...

    def row_scores(self, theta: Array) -> Array:
        return differences(lambda at: self.pieces(at).by_weight, theta, self.steps(theta))

    def group_scores(self, theta: Array) -> Array:
        pieces = self.pieces(theta)
        scores = self._weighted_by_group(self.rows.to_parameters(pieces.by_predictor))
        scores[self.layout.fixed :] = pieces.by_covariance
        return scores

    def variance_scores(self, theta: Array) -> Array:
        """A group's is given to its first effect."""
        sds = self.layout.sd_places - self.layout.fixed

        def slope(at: Array) -> Array:
            found = -self.pieces(at).by_covariance[sds].sum(axis=0) / 2
            return np.pad(found, (0, self.layout.effect_starts[-1] - len(found)))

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

    `points` and `edges` are the nodes of `expect`, and `second_moments` is each group's E[b b'].
    """

    points: Array
    edges: Array
    second_moments: Array

    @property
    def effort(self) -> float:
        return super().effort * len(self.points) / len(self.group_weights) + 3000

    def _results(self, theta: Array, order: int) -> Array:
        parts = self.layout.effect_parts
        data = self.row_data(theta)
        data = data._replace(loadings=self.rows.z, parts=parts, axes=np.arange(len(parts)))
        return expect(self.family.plan, data, self.starts, self.points, self.edges, order)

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
        by_z = results[-len(self.rows.z) :]
        return Pieces(values, results[0], results[self.layout.gradient], by_z, slopes)

    def row_scores(self, theta: Array) -> Array:
        return self.rows.to_parameters(self._results(theta, 1)[self.layout.gradient])
