"""The effects without a row or a set of rows, from the Laplace factor (Vehtari et al., 2016)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zibayes.likelihood.integration.joint import Joint
from zibayes.likelihood.integration.rowwise import averaged_results, averaged_zero_predictor
from zibayes.likelihood.integration.steady import Steady
from zibayes.likelihood.layout import Array

NODES = 9


@np.errstate(all="ignore")
def row_laws(joint: Joint, theta: Array) -> Array:
    """What the other rows say of each row: its three predictors, and the sd of the first.

    The zero predictor is the one that gives its averaged probability.
    """
    mode = joint.mode(theta)
    if not mode.found:
        return np.full((4, len(joint.rows)), np.nan)
    by_row, _, shifts, (count, both, zero) = joint.derivatives(mode)
    bends, (m, parts) = mode.results, mode.data[4:]
    # Σ = (I + C l″)⁻¹ C, for the two predictors' covariance C given all rows.
    a, b = 1 + count * bends[4] + both * bends[5], count * bends[5] + both * bends[7]
    c, d = both * bends[4] + zero * bends[5], 1 + both * bends[5] + zero * bends[7]
    scale = 1 / np.maximum(a * d - b * c, 1e-12)
    variances = np.array([d * count - b * both, a * zero - c * both]) * scale
    # Other rows that are not log-concave can leave next to no curvature.
    widest = 2 * np.array([np.square(m[parts == part]).sum(axis=0) for part in range(2)])
    shrink = np.minimum(np.nan_to_num(widest / variances, nan=1.0), 1)
    variances, covariance = (
        np.abs(variances * shrink),
        (d * both - b * zero) * scale * shrink.min(0),
    )
    means = mode.predictors[:2] + shifts - variances * by_row[1:3] - covariance * by_row[2:0:-1]
    zeta = averaged_zero_predictor(joint.family, means[1], np.sqrt(variances[1]))
    return np.array([means[0], zeta, mode.predictors[2], np.sqrt(variances[0])])


def rows_given_the_others(joint: Joint, theta: Array, chosen: Array) -> Array:
    """The log-probability of one copy of each chosen row, given all the other rows."""
    laws, y, trials = row_laws(joint, theta)[:, chosen], joint.rows.y, joint.rows.trials
    return averaged_results(joint.family, y[chosen], trials[chosen], laws[:3], laws[3], 0, NODES)[0]


@dataclass(frozen=True)
class Sets:
    """Sets of rows, given as a sparse matrix of copies, with the effects that only they inform."""

    joint: Joint
    members: Any

    @cached_property
    def owners(self) -> Array:
        """For each column of the factor, the set that holds all its rows, or -1."""
        from scipy import sparse

        columns, weights = self.joint.placed.columns, self.joint.rows.weights
        across, size = np.tile(np.arange(len(weights)), len(columns)), len(self.joint.anchor)
        touches = sparse.csr_array(
            (np.ones(columns.size), (across, columns.ravel())), (len(weights), size)
        )
        held, owners = (self.members @ touches).tocoo(), np.full(size, -1)
        whole = held.data == (weights @ touches)[held.col]
        owners[held.col[whole]] = held.row[whole]
        return owners

    def _shares(self, theta: Array) -> tuple[Array, Array] | None:
        """A term for one copy of each row, and one for each column of u; None without a mode."""
        joint = self.joint
        if isinstance(joint, Steady):
            return joint.shares(theta)
        mode, owned = joint.mode(theta), self.owners >= 0
        if not mode.found:
            return None
        found, diagonal = joint.derivatives(mode), joint.structure.pattern.diagonal
        factor, inverse = joint.factored(mode, mode.data[4] * owned[joint.placed.columns])
        own = (1 - inverse[diagonal] - mode.u**2) / 2 - np.log(factor[diagonal])
        return found.by_row[0], own - mode.u * found.skew

    def values(self, theta: Array) -> Array:
        """Each set's log-probability given the other rows.

        It is exact in the set's own effects, and of first order in what the set says of the rest.
        """
        owned, count = self.owners >= 0, self.members.shape[0]
        if (shares := self._shares(theta)) is None:
            return np.full(count, np.nan)
        of_rows, own = shares
        return self.members @ of_rows + np.bincount(self.owners[owned], own[owned], count)
