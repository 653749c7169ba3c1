"""The likelihood with the effects of one grouping factor integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zibayes.families import Family
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.integration.grids import Grids, grids
from zibayes.likelihood.integration.grouped import GroupComplete
from zibayes.likelihood.integration.integrated import Covariances, Integrated, spike_of
from zibayes.likelihood.integration.quadrature import given_the_others, integrate
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import summed
from zibayes.likelihood.rows import Rows

_NO_SHARES = np.empty(0)
_CANDIDATES = 48
# With fewer, differences of the gradient cost less than the steps that a rough curvature adds.
_MANY_COEFFICIENTS = 10
# Bounds the temporary arrays, which are this many times the rows.
_COEFFICIENTS_AT_ONCE = 16


@dataclass(frozen=True)
class Marginal(Integrated):
    """Each group is integrated on its own rung of the grids."""

    grids: Grids
    rungs: Array

    @classmethod
    def build(cls, family: Family, rows: Rows, nodes: int | None) -> "Marginal":
        """With nodes=None the grids are a ladder, which `refined` climbs."""
        ladder, groups = grids(len(rows.z), nodes), len(rows.layout.blocks[0].levels)
        rungs = np.full(groups, min(1, len(ladder.nodes) - 1))
        return cls(family, rows, np.ones(groups), ladder, rungs)

    @property
    def nodes(self) -> int:
        return self.grids.nodes[self.rungs.max()]

    @property
    def effort(self) -> float:
        return super().effort * (8 + np.diff(self.grids.edges)[self.rungs].mean())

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
    ) -> tuple[Array, ...]:
        factor = effect_factor(self.layout, theta)
        data = self._data(theta, factor.T @ self.rows.z)
        spans = self._own_spans if rungs is self.rungs else self.grids.spans(rungs)
        modes = np.zeros((len(rungs), len(factor))) if near is None else near.copy()
        found = integrate(
            self.family.plan, data, self.starts, self.grids.points, spans, order, shares, modes
        )
        return factor, *found

    def by_row(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> tuple[Array, Array, Array]:
        rungs = self.rungs if needed is None else np.where(needed, self.rungs, -1)
        _, values, modes, _, by_row = self._integrate(theta, order, rungs, near=near)
        return values, by_row, modes

    def spike(self, theta: Array) -> float:
        if self.nodes > 1:
            return 0.0
        return spike_of(1 / np.diagonal(self._integrate(theta, 0, self.rungs)[3], 0, 1, 2))

    def rough_curvature(self, theta: Array) -> Array | None:
        """That of the integrand at its mode, less what the effects take up."""
        rows, layout = self.rows, self.layout
        if layout.fixed < _MANY_COEFFICIENTS:
            return None
        factor, _, modes, roots, _ = self._integrate(theta, 0, 0 * self.rungs)
        predictors = rows.predictors(theta, (factor @ modes.T).ravel())
        results = self.family.derivatives(rows.y, rows.trials, predictors, 2)
        links = np.empty((layout.fixed, len(factor), len(modes)))
        for k, loadings in enumerate(factor.T @ rows.z):
            bends = results[HESSIAN[:, layout.effect_parts[k]]] * loadings
            for low in range(0, layout.fixed, _COEFFICIENTS_AT_ONCE):
                span = slice(low, low + _COEFFICIENTS_AT_ONCE)
                links[span, k] = self._weighted_by_group(bends[layout.part_of[span]] * rows.x[span])
        taken = np.einsum("jkg,gka,g->jga", links, roots, np.sqrt(self.group_weights))
        taken = taken.reshape(layout.fixed, -1)
        curvature = summed(rows, self.row_weights, results, 2).curvature
        if self.prior is not None:
            curvature += self.prior.evaluate(theta, 2).curvature
        return curvature[: layout.fixed, : layout.fixed] - taken @ taken.T

    def given_the_others(self, thetas: Array, first: int, last: int) -> Array:
        """For the rows of the groups first:last and each θ: log p(row | the rest of its group)."""
        low, high = self.starts[[first, last]]
        rows, starts = self.rows.take(slice(low, high)), self.starts[first : last + 1] - low
        spans, modes = (
            self.grids.spans(self.rungs[first:last]),
            np.zeros((last - first, len(rows.z))),
        )
        predictors = np.ascontiguousarray(rows.predictors(thetas).swapaxes(0, 1))
        loadings = effect_factor(self.layout, thetas).swapaxes(1, 2) @ rows.z
        found, plan = np.empty((len(rows), len(thetas))), self.family.plan
        for draw in range(len(thetas)):
            data = (rows.y, rows.trials, rows.weights, predictors[draw], loadings[draw])
            found[:, draw] = given_the_others(
                plan, (*data, self.layout.effect_parts), starts, self.grids.points, spans, modes
            )
            modes[~np.isfinite(modes)] = 0
        return found

    def refined(self, theta: Array, tolerance: float = 2e-5) -> tuple[Self, float]:
        """Raise each group to a rung that agrees at θ with the finest.

        Only the finest is sure to reach a second mode. Also gives the doubt that remains: the
        gap between the two finest rungs, summed over the groups that need the last.
        """
        top, rungs = len(self.grids.nodes) - 1, self.rungs.copy()
        if top == 0:
            return self, 0.0
        finest = self._integrate(theta, 0, np.full(len(rungs), top))[1]
        allowed = max(tolerance / len(rungs), tolerance / 200)
        gaps, open_, doubt = np.zeros(len(rungs)), np.ones(len(rungs), dtype=bool), 0.0
        while open_.any():
            asked = np.where(open_, np.minimum(rungs, top - 1), -1)
            gaps[open_] = np.abs(self._integrate(theta, 0, asked)[1] - finest)[open_]
            open_ &= gaps > allowed
            rungs[open_] = np.minimum(rungs[open_] + 1, top)
            doubt += float(gaps @ (self.group_weights * (open_ & (rungs == top))))
            open_ &= rungs < top
        return replace(self, rungs=rungs), doubt

    def posterior_nodes(self, theta: Array) -> tuple[Array, Array, Array]:
        """For all nodes of all groups: the group, the centred effects and the posterior weight."""
        low, high = self.grids.spans(self.rungs)
        group = np.repeat(np.arange(len(low)), high - low)
        shares = np.empty(len(group))
        factor, _, modes, roots, _ = self._integrate(theta, 0, self.rungs, shares)
        place = np.arange(len(group)) + (high - np.cumsum(high - low))[group]
        u = modes[group] + np.einsum("nkj,nj->nk", roots[group], self.grids.points[place, :-1])
        return group, u @ factor.T, shares

    def effect_moments(self, theta: Array) -> tuple[Array, Array]:
        """Each group's effects given its data: the mean, as (column, group), and the covariance.

        With one node these are the mode and the inverse curvature.
        """
        if self.nodes == 1:
            factor, _, modes, roots, _ = self._integrate(theta, 0, self.rungs)
            spread = factor @ roots
            return factor @ modes.T, spread @ spread.transpose(0, 2, 1)
        group, effects, shares = self.posterior_nodes(theta)
        edges = np.searchsorted(group, np.arange(len(self.rungs)))
        means = np.add.reduceat(effects * shares[:, None], edges)
        centred = effects - means[group]
        outer = np.einsum("n,nj,nk->njk", shares, centred, centred)
        return means.T, np.add.reduceat(outer, edges)

    def effect_means(self, theta: Array) -> Array:
        return self.effect_moments(theta)[0].ravel()

    def effect_covariances(self, theta: Array) -> Covariances:
        covariances = self.effect_moments(theta)[1]

        def of_rows(loadings: Array, slots: Array) -> Array:
            groups = slots.max(axis=0) % len(covariances)
            known = np.where(slots < 0, 0, loadings)
            return np.einsum("ajn,njk,bkn->abn", known, covariances[groups], known)

        return of_rows

    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """Resampled from long-tailed candidates."""
        width, freedom = len(self.rows.z), 4
        z = rng.standard_t(freedom, (_CANDIDATES, width))
        points = np.column_stack([z, (freedom + 1) / 2 * np.log1p(z**2 / freedom).sum(axis=1)])
        candidates = Grids((_CANDIDATES,), points, np.array([0, _CANDIDATES]))
        sampler = replace(self, grids=candidates, rungs=np.zeros_like(self.rungs))
        _, effects, shares = sampler.posterior_nodes(theta)
        cumulative = shares.reshape(-1, _CANDIDATES).cumsum(axis=1)[:, :-1]
        chosen = (cumulative < rng.random((len(cumulative), 1))).sum(axis=1)
        return effects[np.arange(len(chosen)) * _CANDIDATES + chosen].T.ravel()

    def complete(self, theta: Array) -> GroupComplete:
        """With one node the E-step would be a point, so it then takes the default grids."""
        source = self
        if self.nodes == 1:
            source = Marginal.build(self.family, self.rows, None).refined(theta)[0]
        group, effects, shares = source.posterior_nodes(theta)
        kept = shares > 1e-14
        group, effects, shares = group[kept], effects[kept], shares[kept]
        edges = np.searchsorted(group, np.arange(len(self.rungs) + 1))
        moments = np.add.reduceat(np.einsum("n,nj,nk->njk", shares, effects, effects), edges[:-1])
        nodes = np.column_stack([effects, shares])
        return GroupComplete(
            self.family, self.rows, self.group_weights, nodes, edges, moments, prior=self.prior
        )
