"""What the data said of the effects at one θ, which serves predictions without those data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.dependence import symmetric
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Covariances, Evaluation, Objective
from zibayes.likelihood.rows import Rows

_SOLVED_AT_ONCE = 4_000_000


def _prior_precision(layout: Layout, theta: Array) -> Any:
    """Of the standardised effects."""
    from scipy import sparse

    dependence = layout.dependence
    linked = symmetric(dependence.pairs, dependence.at(theta).entries, dependence.size)
    return linked + sparse.diags_array(dependence.independent)


def _laplace_precision(objective: Laplace, theta: Array) -> Any:
    from scipy import sparse

    system = objective.mode(theta).integrand.system
    pattern, lengths = system.pattern, system.pattern.ends - system.pattern.starts
    columns = np.arange(len(lengths)).repeat(lengths)
    within = np.arange(lengths.sum()) - (lengths.cumsum() - lengths)[columns]
    values = system.values[pattern.diagonal[columns] + within]
    root = sparse.csr_array((values, (pattern.rows[pattern.starts[columns] + within], columns)))
    root = root[objective.sparsity.column_of]
    return root @ root.T


def _grouped_precision(objective: Objective, theta: Array) -> Any:
    """Groups are independent, so one vector of noise shows a column of every group's root."""
    from scipy import sparse

    layout = objective.layout
    factor = effect_factor(layout, theta)
    width, count = len(factor), layout.blocks[0].count
    columns = objective.effect_deviations(theta, np.eye(width).repeat(count, axis=1))
    roots = np.linalg.solve(factor, columns.reshape(width, width, count).T)
    precisions = np.linalg.inv(roots @ roots.swapaxes(1, 2))
    group, first, second = np.indices(precisions.shape).reshape(3, -1)
    return sparse.csc_array((precisions.ravel(), (first * count + group, second * count + group)))


def data_precision(objective: Objective, theta: Array) -> tuple[Array, Array]:
    """What the data add to the precision of the standardised effects: pairs, and their values."""
    from scipy import sparse

    if not objective.layout.blocks:
        return np.empty((2, 0), dtype=np.int32), np.empty(0)
    whole = (
        _laplace_precision(objective, theta)
        if isinstance(objective, Laplace)
        else _grouped_precision(objective, theta)
    )
    added = sparse.coo_array(sparse.triu(whole - _prior_precision(objective.layout, theta)))
    # The factor's fill comes back as rounding errors.
    scales = np.sqrt(whole.diagonal())
    kept = np.abs(added.data) > 1e-12 * scales[added.row] * scales[added.col]
    return np.array([added.row, added.col], dtype=np.int32)[:, kept], added.data[kept]


def _covariances(frozen: "Frozen", theta: Array, weights: Array, slots: Array) -> Array:
    """It factors anew at each call, since a fit that kept SciPy's factor could not be pickled."""
    solver, factor = frozen.solver(theta), effect_factor(frozen.layout, theta)
    loadings = factor.T @ np.where(slots < 0, 0, weights)
    size, needed = solver.shape[0], np.unique(slots[slots >= 0])
    pairs = np.zeros((len(slots), *slots.shape))
    step = max(_SOLVED_AT_ONCE // size, 1)
    for chosen in np.split(needed, range(step, len(needed), step)):
        inverse = solver.solve(1.0 * (np.arange(size)[:, None] == chosen))
        for line, own in zip(pairs, slots, strict=True):
            rows = np.flatnonzero(np.isin(own, chosen))
            line[:, rows] = inverse[slots[:, rows], np.searchsorted(chosen, own[rows])]
    return np.einsum("ajn,jkn,bkn->abn", loadings, pairs * (slots >= 0), loadings)


@dataclass(frozen=True)
class Frozen(Objective):
    """The effects' `means` and `slopes` in θ; the `data_precision` as `pairs` and `values`."""

    means: Array
    slopes: Array
    pairs: Array
    values: Array

    def solver(self, theta: Array) -> Any:
        from scipy.sparse.linalg import splu

        added = symmetric(self.pairs, self.values, self.layout.dependence.size)
        precision = (added + _prior_precision(self.layout, theta)).tocsc()
        return splu(precision, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def effect_means(self, theta: Array) -> Array:
        return self.means

    def effect_covariances(self, theta: Array) -> Covariances:
        return partial(_covariances, self, theta)

    def effect_deviations(self, theta: Array, noise: Array) -> Array:
        """Without pivoting the factors are L and D L', so L √D is a root of the precision."""
        solver = self.solver(theta)
        rooted = solver.L @ (np.sqrt(solver.U.diagonal())[:, None] * noise.T)
        deviations = solver.solve(rooted[solver.perm_r]).T
        return self.layout.mixed(
            effect_factor(self.layout, theta), np.ascontiguousarray(deviations)
        )

    def over(self, rows: Rows) -> Self:
        pairs = self.layout.places_within(rows.layout)[self.pairs]
        return replace(self, rows=rows, pairs=pairs)

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        raise NotImplementedError

    def row_scores(self, theta: Array) -> Array:
        raise NotImplementedError

    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        raise NotImplementedError
