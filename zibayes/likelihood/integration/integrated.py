"""What a likelihood offers once its random effects are integrated out, by any method."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from zibayes.likelihood.covariance import effect_factor, factor_jacobian, pull_back
from zibayes.likelihood.integration.grouped import GroupSum, Pieces
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Evaluation, differences
from zibayes.likelihood.passes import contract

_SIMULATED_GROUPS = 20_000
_MOST_ROUNDS = 4_000

# From loadings on the effects, as (functions, effect columns, rows), and the rows' slots, to the
# covariances of those functions given the data, as (functions, functions, rows).
Covariances = Callable[[Array, Array], Array]


def spike_of(pivots: Array) -> float:
    """What the pivots of H's factor below 1 add to Laplace's value. Log-concave rows give none."""
    return float(-np.log(np.minimum(pivots, 1)).sum())


@dataclass(frozen=True)
class Integrated(GroupSum):
    costly: ClassVar[bool] = True

    @property
    @abstractmethod
    def nodes(self) -> int:
        """The most nodes for each effect that a group has."""

    @abstractmethod
    def by_row(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Each group's value; the rows' derivatives, as `integrate` gives them; and the modes.

        The modes are a good start `near` another θ. Groups that are not `needed` may be skipped.
        """

    @abstractmethod
    def refined(self, theta: Array) -> tuple[Self, float]:
        """Made ready for θ, with the doubt that remains in the log-likelihood."""

    @abstractmethod
    def effect_means(self, theta: Array) -> Array:
        """The vector of all effects given the data. With one node it is their mode."""

    @abstractmethod
    def effect_covariances(self, theta: Array) -> Covariances: ...

    @abstractmethod
    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """A vector of all effects, from their law given the data."""

    def group_values(self, theta: Array) -> Array:
        return self.by_row(theta, 0)[0]

    @cached_property
    def _needed(self) -> Array | None:
        return None if self.group_weights.all() else self.group_weights > 0

    @cached_property
    def _weightless(self) -> Array:
        return np.flatnonzero(self.row_weights == 0)

    def _evaluated(
        self, theta: Array, order: int, near: Array | None = None
    ) -> tuple[Evaluation, Array]:
        values, by_row, modes = self.by_row(theta, order, near, self._needed)
        value, size = float(values @ self.group_weights), len(theta)
        if order == 0:
            return Evaluation(value, np.zeros(size), np.zeros((size, size))), modes
        weights, factor = self.row_weights, effect_factor(self.layout, theta)
        if len(self._weightless):
            by_row[:, self._weightless] = 0
        gradient, curvature, layout = np.zeros(size), np.zeros((size, size)), self.layout
        gradient[: layout.fixed] = contract(self.rows.x, layout.bounds, weights, by_row, 1)[-1]
        by_factor = (self.rows.z * weights) @ by_row[4:].T
        pull_back(self.layout.block_table, theta, factor, by_factor, gradient)
        return Evaluation(value, gradient, curvature), modes

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        found, modes = self._evaluated(theta, min(order, 1))
        if order < 2 or not np.isfinite(found.value):
            return found
        hessian = differences(
            lambda at: self._evaluated(at, 1, modes)[0].gradient, theta, self.steps(theta)
        )
        return found._replace(curvature=-(hessian + hessian.T) / 2)

    def row_covariance_scores(self, theta: Array, by_row: Array) -> Array:
        """One copy of each row's share of the gradient in the sds and correlations."""
        jacobian = factor_jacobian(self.layout, theta, effect_factor(self.layout, theta))
        return ((jacobian @ by_row[4:]) * self.rows.z).sum(axis=1)

    def gradient_shares(self, theta: Array) -> Array:
        """One copy of each row's share of the whole gradient. A group's add up to its score."""
        by_row = self.by_row(theta, 1)[1]
        shares = self.rows.spread(by_row[1:4])
        shares[self.layout.fixed :] = self.row_covariance_scores(theta, by_row)
        return shares

    def pieces(self, theta: Array) -> Pieces:
        values, by_row, _ = self.by_row(theta, 1)
        by_covariance = self._weighted_by_group(self.row_covariance_scores(theta, by_row))
        by_z = effect_factor(self.layout, theta) @ by_row[4:]
        return Pieces(values, by_row[0], by_row[1:4], by_z, by_covariance)

    def expected_information(self, theta: Array) -> Array:
        """The variance of the score, over responses simulated from a fixed seed."""
        rng, groups = np.random.default_rng(0), len(self.group_weights)
        rounds = int(np.clip(_SIMULATED_GROUPS // groups, 10, _MOST_ROUNDS))
        rows, total = self.rows.each_copy(), np.zeros((len(theta), len(theta)))
        for _ in range(rounds):
            scores = replace(self, rows=rows.simulated(self.family, theta, rng)).group_scores(theta)
            total += np.nan_to_num((scores * self.group_weights) @ scores.T)
        return total / rounds
