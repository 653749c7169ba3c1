"""Quadrature over the factor with most levels, inside Laplace's method for all that is left.

A level's integral is a smooth function of the other effects, so there are no spikes. Its
derivatives are posterior moments over its nodes (Louis, 1982): H loses the variance of the level's
score. They are exact as far as the quadrature is, so each level gets the nodes that it needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from zibayes.likelihood.integration.grids import TOLERANCE, Grids, grids
from zibayes.likelihood.integration.inner import RowData, mode_search
from zibayes.likelihood.integration.integrated import Integral
from zibayes.likelihood.integration.joint_gradient import (
    PAIR,
    Derivatives,
    add_third_derivatives,
    latent_parts,
    row_covariances,
    skew_of,
)
from zibayes.likelihood.integration.joint_mode import (
    EXACT,
    Integrand,
    Mode,
    assemble,
    factor_safely,
    reach,
    set_predictors,
    solved_step,
)
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.levels import Levels
from zibayes.likelihood.integration.quadrature import BY_PREDICTOR, integrate
from zibayes.likelihood.integration.sparsity import factors_of
from zibayes.likelihood.integration.system import Inverse, factor_system, inverse_of, times_inverse
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.sparse.pattern import entries
from zibayes.support.errors import InputError

# Fewer cannot give the third moments that the gradient needs; or reach a level's second mode.
_FEWEST_NODES = 7
_NODES_FOR_ZEROS = 41
# With more for each level, the grids have too few nodes.
_MOST_EFFECTS = 4
_NO_WEIGHT = 1e-14


class _Nodes:
    """The integrand over the other effects. A cell is one row at one node of its level."""

    def __init__(self, owner: "LevelQuadrature", integrand: Integrand) -> None:
        self.owner = owner
        self.first = owner.first
        self.data = integrand.data
        others = self.data._replace(loadings=self.data.loadings.copy())
        others.loadings[self.first.lines] = 0
        self.integrand = integrand._replace(data=others)
        self.outer = np.setdiff1d(np.arange(len(others.parts)), self.first.lines)
        self.copies = integrand.system.copies[self.first.columns[:, 0]]

    def integrated(self, rungs: Array, shares: Array) -> tuple[Array, ...]:
        first = self.first
        ladder = self.owner.grids
        data = first.sorted_data(self.data, self.integrand.predictors)
        modes = np.zeros(first.columns.shape)
        arguments = ladder.points, ladder.spans(rungs), 0, shares, modes, False
        return integrate(self.integrand.plan, data, first.starts, *arguments)

    def height(self, u: Array) -> float:
        first = self.first
        owner = self.owner
        prior = set_predictors(self.integrand, u)
        shares = np.empty(np.diff(owner.grids.edges)[owner.rungs].sum())
        self.values, modes, roots, _ = self.integrated(owner.rungs, shares)
        level, effects = owner.grids.placed(owner.rungs, modes, roots)
        kept = shares > _NO_WEIGHT
        self.level = level[kept]
        self.effects = effects[kept]
        self.shares = shares[kept]
        sizes = np.diff(first.starts)[self.level]
        self.edges = np.r_[0, np.cumsum(sizes)]
        self.node = np.repeat(np.arange(len(sizes)), sizes)
        shift = first.starts[self.level] - self.edges[:-1]
        self.row = first.order[np.arange(len(self.node)) + shift[self.node]]
        y, trials, weights, _, m, parts, axes = self.data
        predictors = self.integrand.predictors.take(self.row, axis=1)
        for line, axis in zip(first.lines, first.axes, strict=True):
            predictors[parts[line]] += m[line, self.row] * self.effects[self.node, axis]
        self.cells = RowData(
            y[self.row], trials[self.row], weights[self.row], predictors, m, parts, axes
        )
        self.results = owner.family.derivatives(self.cells.y, self.cells.trials, predictors, 2)
        self.results[:, self.cells.weights == 0] = 0
        self.integrand.results[:] = self.averaged(self.results)
        gradient = owner.layout.gradient
        means = self.integrand.results[gradient].take(self.row, axis=1)
        self.centred = self.cells.weights * (self.results[gradient] - means)
        return prior + float(self.values @ self.copies)

    def averaged(self, by_cell: Array) -> Array:
        """For each row, over its level's nodes."""
        weighted = by_cell * self.shares[self.node]
        return np.array([np.bincount(self.row, one, len(self.data.y)) for one in weighted])

    def _by_node(self, by_cell: Array) -> Array:
        return np.bincount(self.node, by_cell, len(self.level))

    def _scores(self) -> tuple[Any, Array]:
        """Each node's centred score in the other effects, and in the border."""
        from scipy.sparse import csr_array

        x, firsts, bounds, _, _ = self.integrand.border
        columns = self.integrand.columns[self.outer][:, self.row]
        values = (
            self.data.loadings[self.outer][:, self.row] * self.centred[self.data.parts[self.outer]]
        )
        shape = len(self.level), len(self.integrand.independent)
        sparse = csr_array((values.T.ravel(), columns.T.ravel(), self.edges * len(values)), shape)
        sparse.sum_duplicates()
        dense = np.empty((len(self.level), bounds[-1]))
        for part in np.flatnonzero(np.diff(bounds)):
            pulls = csr_array((self.centred[part], self.row, self.edges), (len(dense), x.shape[1]))
            own = x[firsts[part] : firsts[part] + bounds[part + 1] - bounds[part]]
            dense[:, bounds[part] : bounds[part + 1]] = pulls @ own.T
        return sparse, dense

    def newton_step(self, u: Array, step: Array) -> float:
        integrand = self.integrand
        system = integrand.system
        self.sparse, self.dense = self._scores()
        weighted = self.sparse.copy()
        weighted.data *= self.shares.repeat(np.diff(weighted.indptr))
        variance = (weighted.T @ self.sparse).tocoo()
        lower = variance.row >= variance.col
        assemble(integrand, EXACT)
        places = entries(system.pattern, variance.row[lower], variance.col[lower])
        system.values[places] -= variance.data[lower]
        if self.dense.size:
            system.cross[:] -= weighted.T @ self.dense
            system.corner[:] -= (
                self.dense.T * (self.shares * self.copies[self.level])
            ) @ self.dense
        if not factor_system(system):
            factor_safely(integrand)
        return solved_step(integrand, u, step, np.empty(len(u)))

    def reach(self, step: Array) -> float:
        return reach(self.integrand, step)

    def _moves(self, inverse: Inverse) -> tuple[Array, Array]:
        """H⁻¹ times each node's score: at each cell's other effects, and in its predictors."""
        x, firsts, bounds, _, _ = self.integrand.border
        columns = self.integrand.columns[self.outer].take(self.row, axis=1)
        sparse = self.sparse
        index = sparse.indptr.astype(np.int64), sparse.indices.astype(np.int64), sparse.data
        pattern = self.integrand.system.pattern
        effects = times_inverse(pattern, inverse.values, *index, self.node, columns)
        shifts = np.zeros(self.centred.shape)
        if self.dense.size:
            whitened = self.dense @ inverse.root.T - sparse @ inverse.through
            effects -= np.einsum("ked,ed->ke", inverse.through[columns], whitened[self.node])
            for j, move in enumerate(inverse.root.T @ whitened.T):
                part = np.searchsorted(bounds, j, side="right") - 1
                shifts[part] += x[firsts[part] + j - bounds[part], self.row] * move[self.node]
        for line, move in zip(self.outer, effects, strict=True):
            shifts[self.data.parts[line]] += self.data.loadings[line, self.row] * move
        return effects, shifts

    def derivatives(self, u: Array) -> Derivatives:
        """Those of a posterior mean are the mean's own, plus its covariance with the score."""
        integrand = self.integrand
        parts = self.data.parts
        family = self.owner.family
        by_loading = BY_PREDICTOR + family.width
        value, first = self.results[0], self.results[BY_PREDICTOR:by_loading]
        second = self.results[family.hessian]
        inverse = inverse_of(integrand.system)
        out = np.zeros((by_loading + len(parts), len(self.data.y)))
        covariances = row_covariances(integrand, inverse, out[by_loading:])
        of_cells = covariances.take(self.row, axis=1)
        third = np.zeros(first.shape)
        used = latent_parts(integrand)
        add_third_derivatives(
            integrand.plan, self.cells, self.cells.predictors, used, of_cells, third
        )
        effects, moves = self._moves(inverse)
        trace = np.einsum("abe,abe->e", second[:3, :3], of_cells[PAIR])
        tilt = self._by_node(self.cells.weights * trace + (self.centred * moves).sum(axis=0)) / 2
        tilt -= np.bincount(self.level, self.shares * tilt)[self.level]
        of_determinant = first * tilt[self.node] + third + np.einsum("abe,be->ae", second, moves)
        skew, shifts = skew_of(integrand, self.averaged(of_determinant), len(u))
        moves += (moved := shifts.take(self.row, axis=1))
        tilt += 1 + self._by_node((self.centred * moved).sum(axis=0))
        total = first * tilt[self.node] + third + np.einsum("abe,be->ae", second, moves)
        by_weight = value * tilt[self.node] + trace / 2 + (first * moves).sum(axis=0)
        out[:by_loading] = self.averaged(np.vstack([by_weight, total]))
        for line, move in zip(self.outer, effects, strict=True):
            column = integrand.columns[line]
            out[by_loading + line] += self.averaged(first[[parts[line]]] * move)[0]
            out[by_loading + line] += out[BY_PREDICTOR + parts[line]] * u[column]
            out[by_loading + line] += integrand.results[1 + parts[line]] * skew[column]
        own = self.effects[self.node][:, self.first.axes].T
        out[by_loading + self.first.lines] = self.averaged(total[parts[self.first.lines]] * own)
        return Derivatives(out, skew, shifts, covariances, inverse)


_search = mode_search(
    np.errstate(all="ignore"),
    _Nodes.height,
    _Nodes.newton_step,
    _Nodes.reach,
    settled=2e-9,
    last_gain=1e-12,
    hidden_gain=1e-2,
    most=60,
)


@dataclass(frozen=True)
class LevelQuadrature(Laplace):
    """Each level is integrated on its own rung of the grids. Its columns of u stay 0."""

    grids: Grids
    rungs: Array

    noise: ClassVar[float] = 1e-4

    @classmethod
    def within(cls, laplace: Laplace, nodes: int = 2) -> "LevelQuadrature":
        """With at least so many nodes for each effect of a level."""
        if not laplace.sparsity.starts_independent:
            raise InputError(
                "Quadrature needs independent levels, and the effects of the term with most levels "
                "depend on each other. Leave nodes out for the Laplace approximation, or use the "
                "method 'nuts'."
            )
        first = Levels.of(laplace.rows, laplace.sparsity)[0]
        ladder = grids(len(first.own), None)
        if nodes > ladder.nodes[-1]:
            ladder = grids(len(first.own), nodes)
        wanted = np.where(first.positives > 0, _FEWEST_NODES, _NODES_FOR_ZEROS)
        return cls(
            laplace.family,
            laplace.rows,
            laplace.group_weights,
            laplace.sparsity,
            np.zeros(len(laplace.anchor)),
            ladder,
            np.searchsorted(ladder.nodes[:-1], np.maximum(wanted, nodes)),
            prior=laplace.prior,
            integrated=laplace.integrated,
        )

    @staticmethod
    def is_affordable(laplace: Laplace) -> bool:
        return sum(block.width for block in factors_of(laplace.layout)[0]) <= _MOST_EFFECTS

    @cached_property
    def first(self) -> Levels:
        return Levels.of(self.rows, self.sparsity)[0]

    @property
    def nodes(self) -> int:
        return self.grids.nodes[self.rungs.max()]

    @property
    def is_approximate(self) -> bool:
        return False

    @property
    def is_on_finest_grid(self) -> bool:
        return self.nodes == self.grids.nodes[-1]

    @property
    def effort(self) -> float:
        cells = np.diff(self.grids.edges)[self.rungs] @ np.diff(self.first.starts)
        return super().effort + 30_000 + float(cells) * (20 + 8 * self.family.base.cost)

    def saved(self) -> dict[str, Array]:
        return super().saved() | {"level_nodes": np.array(self.grids.nodes)[self.rungs]}

    def restored(self, arrays: dict[str, Array]) -> Self:
        rungs = np.searchsorted(self.grids.nodes[:-1], arrays["level_nodes"])
        return replace(super().restored(arrays), rungs=np.reshape(rungs, self.rungs.shape))

    def over(self, rows: Rows) -> Laplace:
        laplace = super().over(rows)
        if not laplace.sparsity.starts_independent:
            return laplace
        return replace(LevelQuadrature.within(laplace, self.nodes), rungs=self.rungs)

    def _solved(self, integrand: Integrand, near: Array | None) -> tuple[_Nodes, Mode]:
        nodes = _Nodes(self, integrand)
        start = self._start(near)
        for u in (start.copy(), np.zeros(len(start))):
            found = np.isfinite(_search(nodes, u, np.empty(len(u))) + integrand.system.values[-1])
            if found or not start.any():
                break
        return nodes, self._kept(Mode(bool(found), nodes.integrand, u))

    def _marginal_mode(self, theta: Array) -> Mode:
        return self._solved(self.integrand(theta), None)[1]

    def mode(self, theta: Array, near: Array | None = None) -> Mode:
        """Of all effects at once, for the normal approximation to their law."""
        return self.first.without_spikes(self._searched(self.integrand(theta), near))

    def spike(self, theta: Array) -> float:
        return 0.0

    def integral(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> Integral:
        precision = self.layout.dependence.at(theta)
        nodes, mode = self._solved(self.integrand(theta, precision.entries), near)
        values = np.bincount(self.first.groups, nodes.values, len(self.group_weights))
        found = nodes.derivatives(mode.u) if order and mode.found else None
        return self._completed(theta, precision, mode, values, found)

    def refined(self, theta: Array, tolerance: float = TOLERANCE) -> tuple[Self, float]:
        nodes, mode = self._solved(self.integrand(theta), None)
        rungs, doubt = self.grids.enough(
            lambda asked: nodes.integrated(asked, np.empty(0))[0],
            self.rungs,
            self.group_weights[self.first.groups],
            tolerance,
        )
        anchor = mode.u if mode.found else self.anchor
        return replace(self, rungs=rungs, anchor=anchor, last_mode=[]), doubt

    def effect_means(self, theta: Array) -> Array:
        nodes, mode = self._solved(self.integrand(theta), None)
        u = mode.u.copy()
        for columns, effects in zip(self.first.columns.T, nodes.effects.T, strict=True):
            u[columns] = np.bincount(nodes.level, nodes.shares * effects, len(columns))
        return self._scaled(theta, u)
