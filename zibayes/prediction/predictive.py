"""The law of a new response: a mixture over draws, and over the effects that are not known."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from zibayes.families import Family
from zibayes.likelihood.integration.rowwise import (
    averaged_zero_predictor,
    outer_nodes,
    results_under,
    root_matrix,
    root_of,
)
from zibayes.likelihood.layout import Array
from zibayes.prediction.limits import normal_scenarios
from zibayes.prediction.targets import Target

# Averaging over draws smooths what is left of the quadrature's error.
POINT_NODES = 25
DRAW_NODES = 11
_OUTER_NODES = 7


@dataclass(frozen=True)
class Predictive:
    """`predictors` are as (part, scenario, row), and vary around those as any `root` says."""

    family: Family
    trials: Array
    predictors: Array
    root: Array | None

    @classmethod
    def of_normal(
        cls, family: Family, trials: Array, means: Array, covariance: Array
    ) -> "Predictive":
        root = root_of(covariance)
        root = root if root[2:].any() or (family.is_limited and root[1].any()) else root[:2]
        return cls(family, trials, means[:, None], root[:, None] if root.any() else None)

    @classmethod
    def of_draws(cls, family: Family, target: Target, theta: Array, effects: Array) -> "Predictive":
        predictors = target.rows.predictors(theta, effects)
        root = target.fresh_root(theta, with_averaged=True)
        return cls(family, target.rows.trials, predictors, root)

    def take(self, rows: Array) -> "Predictive":
        root = None if self.root is None else self.root[..., rows]
        return Predictive(self.family, self.trials[rows], self.predictors[..., rows], root)

    @property
    def _is_point(self) -> bool:
        return self.predictors.shape[1] == 1

    def _zero_part_averaged(self) -> Array:
        """Where the parts' effects are apart, only the count's then remain."""
        assert self.root is not None
        predictors = self.predictors.copy()
        predictors[1] = averaged_zero_predictor(self.family, predictors[1], self.root[1])
        return predictors

    @np.errstate(all="ignore")
    def log_probability(self, y: Array) -> Array:
        family = self.family
        if self.root is None:
            logs = family.log_probability(y, self.trials, self.predictors)
        else:
            laws = [self.predictors, self.root]
            if len(self.root) == 2:
                laws = [self._zero_part_averaged(), self.root[:1]]
            nodes = POINT_NODES if self._is_point else DRAW_NODES
            logs = results_under(family, y, self.trials, np.concatenate(laws), 0, nodes)[0]
        impossible = (y == 0) & (not family.has_zeros)
        return np.where(impossible, -np.inf, logsumexp(logs, axis=0) - np.log(len(logs)))

    def mixture(self) -> tuple[Array, Array]:
        """Predictors as (part, component, row) that vary no more, and the components' weights."""
        count = self.predictors.shape[1]
        even = np.full(count, 1 / count)
        if self.root is None:
            return self.predictors, even
        if self._is_point:
            return self._on_grid()
        # A Latin hypercube gives each draw one set of new effects.
        ranks = np.random.default_rng(0).random((3, count, 1)).argsort(axis=1)
        moves = (root_matrix(self.root, self.family.width) * ndtri((ranks + 0.5) / count)).sum(
            axis=1
        )
        return self.predictors + moves, even

    def _on_grid(self) -> tuple[Array, Array]:
        assert self.root is not None
        root = self.root[:, 0]
        centres = [(1.0, self._zero_part_averaged()[:, 0])]
        if len(root) > 2:
            matrix = root_matrix(root, self.family.width)
            centres = [
                (weight, self.predictors[:, 0] + np.tensordot(z, matrix, (0, 1)))
                for weight, z in outer_nodes(root, _OUTER_NODES, of_zero=True)
            ]
        covariance = np.zeros((self.family.width, self.family.width, len(self.trials)))
        covariance[0, 0] = root[0] ** 2
        grid, weights = normal_scenarios(
            self.family, self.trials, self.predictors[:, 0], covariance
        )
        # Those scenarios come in pairs, which differ in the other predictors alone.
        moves = grid[:, ::2] - self.predictors
        return (
            np.concatenate([centre[:, None] + moves for _, centre in centres], axis=1),
            np.concatenate([2 * weight * weights[::2] for weight, _ in centres]),
        )
