"""The likelihood with the independent effects of one grouping factor integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.covariance import effect_factor, loadings
from zibayes.likelihood.integration.grids import TOLERANCE, Grids, grids
from zibayes.likelihood.integration.grouped import GroupComplete
from zibayes.likelihood.integration.inner import RowData
from zibayes.likelihood.integration.integrated import Integral, Integrated, spike_of
from zibayes.likelihood.integration.quadrature import given_the_others, integrate
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Covariances
from zibayes.likelihood.row_sums import summed
from zibayes.likelihood.rows import Rows
from zibayes.support.parallel import in_threads

_NO_SHARES = np.empty(0)
_CANDIDATES = 48
# With fewer, differences of the gradient cost less than the steps that a rough curvature adds.
_MANY_COEFFICIENTS = 10
# Bounds the temporary arrays, which are this many times the rows.
_COEFFICIENTS_AT_ONCE = 16
_DRAWS_IN_A_TASK = 500


class _Found(NamedTuple):
    values: Array
    modes: Array
    roots: Array
    by_row: Array


def _covariances(of_groups: Array, weights: Array, slots: Array) -> Array:
    groups = slots.max(axis=0) % len(of_groups)
    known = np.where(slots < 0, 0, weights)
    return np.einsum("ajn,njk,bkn->abn", known, of_groups[groups], known)


@dataclass(frozen=True)
class Quadrature(Integrated):
    """Each group is integrated on its own rung of the grids."""

    grids: Grids
    rungs: Array

    @classmethod
    def build(cls, family: Family, rows: Rows, nodes: int | None) -> "Quadrature":
        """With nodes=None the grids are a ladder, which `refined` climbs."""
        ladder = grids(len(rows.z), nodes)
        groups = rows.layout.blocks[0].count
        rungs = np.full(groups, min(1, len(ladder.nodes) - 1))
        return cls(family, rows, np.ones(groups), ladder, rungs)

    @property
    def nodes(self) -> int:
        return self.grids.nodes[self.rungs.max()]

    @property
    def is_on_finest_grid(self) -> bool:
        return self.nodes == self.grids.nodes[-1]

    @property
    def effort(self) -> float:
        return super().effort * (8 + np.diff(self.grids.edges)[self.rungs].mean())

    @property
    def effect_groups(self) -> Array:
        return np.tile(np.arange(len(self.rungs)), len(self.rows.z))

    def saved(self) -> dict[str, Array]:
        return {"group_nodes": np.array(self.grids.nodes)[self.rungs]}

    def restored(self, arrays: dict[str, Array]) -> Self:
        rungs = np.searchsorted(self.grids.nodes[:-1], arrays["group_nodes"])
        return replace(self, rungs=np.reshape(rungs, self.rungs.shape))

    def roughest(self) -> "Quadrature":
        return Quadrature.build(self.family, self.rows, 1)

    def with_fewest_nodes(self, nodes: int) -> Self:
        least = np.searchsorted(self.grids.nodes[:-1], nodes)
        return replace(self, rungs=np.maximum(self.rungs, least))

    @cached_property
    def _own_spans(self) -> Array:
        return self.grids.spans(self.rungs)

    def _integrate(
        self,
        theta: Array,
        order: int,
        rungs: Array,
        shares: Array = _NO_SHARES,
        near: Array | None = None,
    ) -> _Found:
        spans = self._own_spans if rungs is self.rungs else self.grids.spans(rungs)
        modes = np.zeros((len(rungs), len(self.rows.z))) if near is None else near.copy()
        arguments = self.starts, self.grids.points, spans, order, shares, modes, True
        return _Found(*integrate(self.family.plan, self.row_data(theta), *arguments))

    def integral(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> Integral:
        rungs = self.rungs if needed is None else np.where(needed, self.rungs, -1)
        found = self._integrate(theta, order, rungs, near=near)
        return Integral(found.values, found.by_row, found.modes, {})

    def spike(self, theta: Array) -> float:
        if self.nodes > 1:
            return 0.0
        return spike_of(1 / np.diagonal(self._integrate(theta, 0, self.rungs).roots, 0, 1, 2))

    def rough_curvature(self, theta: Array) -> Array | None:
        """That of the integrand at its mode, less what the effects take up."""
        rows = self.rows
        layout = self.layout
        if layout.fixed < _MANY_COEFFICIENTS:
            return None
        _, modes, roots, _ = self._integrate(theta, 0, 0 * self.rungs)
        predictors = rows.predictors(theta, (effect_factor(layout, theta) @ modes.T).ravel())
        results = self.family.derivatives(rows.y, rows.trials, predictors, 2)
        links = np.zeros((layout.fixed, *modes.T.shape))
        lines = zip(loadings(layout, theta, rows.z), *layout.lines[:2], strict=True)
        for line, part, axis in lines:
            second = results[self.family.hessian[:, part]] * line
            for low in range(0, layout.fixed, _COEFFICIENTS_AT_ONCE):
                span = slice(low, low + _COEFFICIENTS_AT_ONCE)
                by_row = second[layout.part_of[span]] * rows.x[span]
                links[span, axis] += self._weighted_by_group(by_row)
        taken = np.einsum("jkg,gka,g->jga", links, roots, np.sqrt(self.group_weights))
        taken = taken.reshape(layout.fixed, -1)
        curvature = summed(rows, self.row_weights, results, 2).curvature
        if self.prior is not None:
            curvature += self.prior.evaluate(theta, 2).curvature
        return curvature[: layout.fixed, : layout.fixed] - taken @ taken.T

    def rows_given_the_others(self, thetas: Array, chosen: Array) -> Array:
        """Only the groups from that of the first chosen row to that of the last are computed."""
        first, last = self.codes[chosen[[0, -1]]]
        starts = self.starts[first : last + 2]
        rows = self.rows.take(slice(starts[0], starts[-1]))
        spans = self.grids.spans(self.rungs[first : last + 1])

        def at_each(some: Array) -> Array:
            modes = np.zeros((last + 1 - first, len(rows.z)))
            predictors = np.ascontiguousarray(rows.predictors(some).swapaxes(0, 1))
            found = np.empty((len(rows), len(some)))
            for draw, own in enumerate(loadings(self.layout, some, rows.z)):
                data = RowData(
                    rows.y, rows.trials, rows.weights, predictors[draw], own, *self.layout.lines[:2]
                )
                found[:, draw] = given_the_others(
                    self.family.plan, data, starts - starts[0], self.grids.points, spans, modes
                )
                modes[~np.isfinite(modes)] = 0
            return found[chosen - starts[0]]

        tasks = np.array_split(thetas, -(-len(thetas) // _DRAWS_IN_A_TASK))
        return np.hstack(in_threads(at_each, tasks))

    def refined(self, theta: Array, tolerance: float = TOLERANCE) -> tuple[Self, float]:
        def values(rungs: Array) -> Array:
            return self._integrate(theta, 0, rungs).values

        rungs, doubt = self.grids.enough(values, self.rungs, self.group_weights, tolerance)
        return replace(self, rungs=rungs), doubt

    def posterior_nodes(self, theta: Array) -> tuple[Array, Array, Array]:
        """For all nodes of all groups: the group, the standardised effects and the weight."""
        shares = np.empty(np.diff(self._own_spans, axis=0).sum())
        found = self._integrate(theta, 0, self.rungs, shares)
        return *self.grids.placed(self.rungs, found.modes, found.roots), shares

    def _moments(self, theta: Array) -> tuple[Array, Array]:
        """Each group's standardised effects given its data: the mean and the covariance.

        With one node these are the mode and the inverse curvature.
        """
        if self.nodes == 1:
            _, modes, roots, _ = self._integrate(theta, 0, self.rungs)
            return modes, roots @ roots.transpose(0, 2, 1)
        group, u, shares = self.posterior_nodes(theta)
        edges = np.searchsorted(group, np.arange(len(self.rungs)))
        means = np.add.reduceat(u * shares[:, None], edges)
        centred = u - means[group]
        return means, np.add.reduceat(np.einsum("n,nj,nk->njk", shares, centred, centred), edges)

    def effect_means(self, theta: Array) -> Array:
        return (effect_factor(self.layout, theta) @ self._moments(theta)[0].T).ravel()

    def effect_covariances(self, theta: Array) -> Covariances:
        factor = effect_factor(self.layout, theta)
        return partial(_covariances, factor @ self._moments(theta)[1] @ factor.T)

    def effect_deviations(self, theta: Array, noise: Array) -> Array:
        roots = effect_factor(self.layout, theta) @ np.linalg.cholesky(self._moments(theta)[1])
        by_group = noise.reshape(len(noise), -1, len(roots))
        return np.einsum("gjk,skg->sjg", roots, by_group).reshape(noise.shape)

    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """Resampled from long-tailed candidates."""
        freedom = 4
        z = rng.standard_t(freedom, (_CANDIDATES, len(self.rows.z)))
        points = np.column_stack([z, (freedom + 1) / 2 * np.log1p(z**2 / freedom).sum(axis=1)])
        candidates = Grids((_CANDIDATES,), points, np.array([0, _CANDIDATES]))
        sampler = replace(self, grids=candidates, rungs=np.zeros_like(self.rungs))
        _, u, shares = sampler.posterior_nodes(theta)
        cumulative = shares.reshape(-1, _CANDIDATES).cumsum(axis=1)[:, :-1]
        chosen = (cumulative < rng.random((len(cumulative), 1))).sum(axis=1)
        drawn = u[np.arange(len(chosen)) * _CANDIDATES + chosen]
        return (effect_factor(self.layout, theta) @ drawn.T).ravel()

    def complete(self, theta: Array) -> GroupComplete:
        """With one node the E-step would be a point, so it then takes the default grids."""
        source = self
        if self.nodes == 1:
            source = Quadrature.build(self.family, self.rows, None).refined(theta)[0]
        group, u, shares = source.posterior_nodes(theta)
        kept = shares > 1e-14
        effects = u[kept] @ effect_factor(self.layout, theta).T
        edges = np.searchsorted(group[kept], np.arange(len(self.rungs) + 1))
        squares = np.einsum("n,nj,nk->njk", shares[kept], effects, effects)
        nodes = np.column_stack([effects, shares[kept]])
        moments = np.add.reduceat(squares, edges[:-1])
        return GroupComplete(
            self.family, self.rows, self.group_weights, nodes, edges, moments, prior=self.prior
        )
