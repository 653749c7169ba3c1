"""The effects without a row or a set of rows, from the Laplace factor (Vehtari et al., 2016)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.integration.joint_gradient import PAIR, Derivatives
from zibayes.likelihood.integration.joint_mode import Mode
from zibayes.likelihood.integration.rowwise import averaged_zero_predictor, results_under, root_of
from zibayes.likelihood.integration.sparsity import Sparsity
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.support.compiled import entry

NODES = 9


class Approximation(Protocol):
    """A normal approximation to the effects given θ."""

    @property
    def family(self) -> Family: ...

    @property
    def rows(self) -> Rows: ...

    @property
    def sparsity(self) -> Sparsity: ...

    def mode(self, theta: Array) -> Mode: ...

    def derivatives(self, mode: Mode) -> Derivatives: ...

    def shares(self, theta: Array, owned: Array) -> tuple[Array, Array] | None: ...


@entry
def _without_each_row(covariances: Array, results: Array, widest: Array, places: Array) -> Array:
    """Σ = (I + C l″)⁻¹ C, for the predictors' covariance C given all rows, as (3, 3, rows).

    Other rows that are not log-concave can leave next to no curvature, hence `widest`.
    """
    found = np.zeros((3, 3, results.shape[1]))
    m = np.empty((3, 3))
    adjugate = np.empty((3, 3))
    shrink = np.empty(3)
    for r in range(results.shape[1]):
        for a in range(3):
            for b in range(3):
                m[a, b] = 1.0 if a == b else 0.0
                for c in range(3):
                    m[a, b] += covariances[PAIR[a, c], r] * results[places[c, b], r]
        for a in range(3):
            for b in range(3):
                adjugate[b, a] = (
                    m[a - 2, b - 2] * m[a - 1, b - 1] - m[a - 2, b - 1] * m[a - 1, b - 2]
                )
        determinant = m[0, 0] * adjugate[0, 0] + m[0, 1] * adjugate[1, 0] + m[0, 2] * adjugate[2, 0]
        for a in range(3):
            for b in range(3):
                for c in range(3):
                    found[a, b, r] += adjugate[a, c] * covariances[PAIR[c, b], r]
                found[a, b, r] /= max(determinant, 1e-12)
            shrink[a] = min(widest[a, r] / found[a, a, r], 1.0) if found[a, a, r] else 1.0
        for a in range(3):
            for b in range(3):
                found[a, b, r] *= min(shrink[a], shrink[b])
            found[a, a, r] = abs(found[a, a, r])
    return found


@np.errstate(all="ignore")
def row_laws(source: Approximation, theta: Array) -> Array:
    """What the other rows say of each row, as `results_under` takes it."""
    mode = source.mode(theta)
    apart = source.rows.layout.parts_are_apart
    if not mode.found:
        return np.full((source.family.width + (1 if apart else 6), len(source.rows)), np.nan)
    found = source.derivatives(mode)
    data = mode.integrand.data
    widest = 2.0 * (data.parts == np.arange(3)[:, None]) @ np.square(data.loadings)
    places = source.family.hessian.copy()
    covariance = _without_each_row(found.covariances, mode.integrand.results, widest, places)
    slopes = found.by_row[1:4]
    means = mode.integrand.predictors + found.shifts
    means[:3] -= np.einsum("abn,bn->an", covariance, slopes)
    if not apart:
        return np.vstack([means, root_of(covariance)])
    means[1] = averaged_zero_predictor(source.family, means[1], np.sqrt(covariance[1, 1]))
    return np.vstack([means, np.sqrt(covariance[0, 0])])


def rows_given_the_others(source: Approximation, theta: Array, chosen: Array) -> Array:
    """The log-probability of one copy of each chosen row, given all the other rows."""
    rows = source.rows
    laws = row_laws(source, theta)[:, chosen]
    return results_under(source.family, rows.y[chosen], rows.trials[chosen], laws, 0, NODES)[0]


@dataclass(frozen=True)
class Sets:
    """Sets of rows, given as a sparse matrix of copies, with the effects that only they inform."""

    source: Approximation
    members: Any

    @cached_property
    def owners(self) -> Array:
        """For each column of an independent effect, the set that holds all its rows, or -1."""
        from scipy import sparse

        sparsity = self.source.sparsity
        weights = self.source.rows.weights
        columns = sparsity.column_of[self.source.rows.slots]
        across = np.tile(np.arange(len(weights)), len(columns))
        shape = len(weights), len(sparsity.order)
        touches = sparse.csr_array((np.ones(columns.size), (across, columns.ravel())), shape)
        held = (self.members @ touches).tocoo()
        whole = (held.data == (weights @ touches)[held.col]) & (sparsity.independent[held.col] > 0)
        owners = np.full(shape[1], -1)
        owners[held.col[whole]] = held.row[whole]
        return owners

    def values(self, theta: Array) -> Array:
        """Each set's log-probability given the other rows.

        It is exact in the set's own effects, and of first order in what the set says of the rest.
        """
        owned = self.owners >= 0
        count = self.members.shape[0]
        if (shares := self.source.shares(theta, owned)) is None:
            return np.full(count, np.nan)
        of_rows, own = shares
        return self.members @ of_rows + np.bincount(self.owners[owned], own[owned], count)
