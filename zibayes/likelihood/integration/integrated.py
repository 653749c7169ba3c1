"""What a likelihood offers once its random effects are integrated out, by any method."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from zibayes.likelihood.covariance import effect_factor, factor_jacobian, line_map, pull_back
from zibayes.likelihood.integration.grouped import GroupSum, Pieces
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Evaluation, differences
from zibayes.likelihood.passes import contract

_SIMULATED_GROUPS = 20_000
_MOST_ROUNDS = 4_000


class Integral(NamedTuple):
    """Each group's value, and the rows' derivatives as `integrate` gives them.

    `modes` are a good start near this θ. `by_effect` has, by place in θ, each effect's share of the
    derivative in a parameter of Q. The integrated coefficients add `shared` to the value, and have
    the derivatives `by_smoothing` in the curves' log sds.
    """

    values: Array
    by_row: Array
    modes: Array
    by_effect: dict[int, Array]
    shared: float = 0.0
    by_smoothing: Array | float = 0.0


def spike_of(pivots: Array) -> float:
    """What pivots of H's factor below the prior's, as 1, add to Laplace's value.

    Log-concave rows give none.
    """
    return float(-np.log(np.minimum(pivots, 1)).sum())


@dataclass(frozen=True)
class Integrated(GroupSum):
    costly: ClassVar[bool] = True

    @abstractmethod
    def integral(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> Integral:
        """Groups that are not `needed` may be skipped."""

    @property
    @abstractmethod
    def effect_groups(self) -> Array:
        """The independent group of each effect."""

    def group_values(self, theta: Array, needed: Array | None = None) -> Array:
        return self.integral(theta, 0, None, needed).values

    @cached_property
    def _needed(self) -> Array | None:
        return None if self.group_weights.all() else self.group_weights > 0

    @cached_property
    def _weightless(self) -> Array:
        return np.flatnonzero(self.row_weights == 0)

    def _evaluated(
        self, theta: Array, order: int, near: Array | None = None
    ) -> tuple[Evaluation, Array]:
        found = self.integral(theta, order, near, self._needed)
        value = float(found.values @ self.group_weights) + found.shared
        gradient = np.zeros(len(theta))
        evaluation = Evaluation(value, gradient, np.zeros((len(theta), len(theta))))
        if order == 0:
            return evaluation, found.modes
        layout = self.layout
        weights = self.row_weights
        by_row = found.by_row
        if len(self._weightless):
            by_row[:, self._weightless] = 0
        gradient[: layout.fixed] = contract(self.rows.x, layout.bounds, weights, by_row, 1)[-1]
        by_factor = (self.rows.z * weights) @ by_row[layout.gradient.stop :].T
        if not layout.lines.are_columns:
            by_factor = (by_factor * layout.lines.mask.T) @ np.eye(len(by_factor))[
                layout.lines.axes
            ]
        pull_back(layout.block_table, theta, effect_factor(layout, theta), by_factor, gradient)
        for place, shares in found.by_effect.items():
            gradient[place] = shares @ self.group_weights[self.effect_groups]
        if len(self.integrated):
            gradient[self.integrated] = 0
            gradient[layout.smoothing] = found.by_smoothing
        return evaluation, found.modes

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        found, modes = self._evaluated(theta, min(order, 1))
        if order < 2 or not np.isfinite(found.value):
            return found
        hessian = differences(
            lambda at: self._evaluated(at, 1, modes)[0].gradient,
            theta,
            self.steps(theta),
            found.gradient if self.is_dear else None,
        )
        return found._replace(curvature=-(hessian + hessian.T) / 2)

    def _row_covariance_scores(self, theta: Array, by_row: Array) -> Array:
        """One copy of each row's share of the gradient in the sds and correlations."""
        layout = self.layout
        jacobian = line_map(layout, factor_jacobian(layout, theta, effect_factor(layout, theta)))
        return ((jacobian @ self.rows.z) * by_row[layout.gradient.stop :]).sum(axis=1)

    def gradient_shares(self, theta: Array) -> Array:
        """An effect's share is divided among its rows."""
        rows = self.rows
        found = self.integral(theta, 1)
        shares = rows.to_parameters(found.by_row[self.layout.gradient])
        shares[self.layout.fixed :] = self._row_covariance_scores(theta, found.by_row)
        for place, own in found.by_effect.items():
            copies = np.bincount(
                rows.slots.ravel(), np.tile(rows.weights, len(rows.slots)), len(own)
            )
            shares[place] = (own / np.maximum(copies, 1e-300) * (copies > 0))[rows.slots].sum(
                axis=0
            )
        return shares

    def pieces(self, theta: Array) -> Pieces:
        layout = self.layout
        found = self.integral(theta, 1)
        by_row = found.by_row
        by_covariance = self._weighted_by_group(self._row_covariance_scores(theta, by_row))
        for place, shares in found.by_effect.items():
            by_covariance[place - layout.fixed] = np.bincount(self.effect_groups, shares)
        by_z = line_map(layout, effect_factor(layout, theta)).T @ by_row[layout.gradient.stop :]
        return Pieces(found.values, by_row[0], by_row[self.layout.gradient], by_z, by_covariance)

    def expected_information(self, theta: Array) -> Array:
        """The variance of the score, over responses simulated from a fixed seed."""
        rng = np.random.default_rng(0)
        rounds = int(np.clip(_SIMULATED_GROUPS // len(self.group_weights), 10, _MOST_ROUNDS))
        rows = self.rows.each_copy()
        total = np.zeros((len(theta), len(theta)))
        for _ in range(rounds):
            scores = replace(self, rows=rows.simulated(self.family, theta, rng)).group_scores(theta)
            total += np.nan_to_num((scores * self.group_weights) @ scores.T)
        return total / rounds
