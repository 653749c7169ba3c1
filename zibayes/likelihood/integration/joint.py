"""The likelihood with the effects of several grouping factors integrated out, by Laplace."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.integration.factor import Lapack, lapack, solve_each
from zibayes.likelihood.integration.integrated import Covariances, Integrated, spike_of
from zibayes.likelihood.integration.laplace import (
    factor_and_inverse,
    find_joint_mode,
    joint_derivatives,
    metropolis_sweeps,
)
from zibayes.likelihood.integration.modes import Data
from zibayes.likelihood.integration.pattern import Pattern, Placed, Structure
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import differences
from zibayes.likelihood.rows import Rows

_SWEEPS = 12
_SOLVED_CELLS = 4_000_000


class Mode(NamedTuple):
    """û in the order of elimination, with the rows' predictors and results and H's factor there."""

    found: bool
    data: Data
    u: Array
    predictors: Array
    results: Array
    factor: Array


class Derivatives(NamedTuple):
    """As `joint_derivatives` gives them."""

    by_row: Array
    skew: Array
    shifts: Array
    spread: Array


@dataclass(frozen=True)
class Joint(Integrated):
    """Its groups are the sets of rows that share no effect: one, if the factors are crossed.

    The search for û starts from `anchor`, so that a value depends on θ alone. On a walk it starts
    from the last mode, which `trail` holds.
    """

    structure: Structure
    anchor: Array
    trail: list[Array] = field(default_factory=list)

    @classmethod
    def build(cls, family: Family, rows: Rows) -> "Joint":
        structure = Structure.of(rows.layout, rows.slots)
        groups, size = structure.groups.max() + 1, len(structure.column_of)
        return cls(family, rows, np.ones(groups), structure, np.zeros(size))

    @property
    def nodes(self) -> int:
        return 1

    @property
    def effort(self) -> float:
        pattern = self.structure.pattern
        return 6 * super().effort + len(pattern.rows) + pattern.dense**3 / 500

    @cached_property
    def placed(self) -> Placed:
        return self.structure.placed(self.rows.slots)

    @property
    def codes(self) -> Array:
        return self.placed.groups

    @property
    def _algebra(self) -> tuple[Lapack, Pattern, Placed]:
        pattern = self.structure.pattern
        return lapack(pattern.dense > 0), pattern, self.placed

    def by_group(self, values: Array) -> Array:
        lines, size = values.reshape(-1, len(self.rows)), len(self.group_weights)
        sums = [np.bincount(self.codes, line, size) for line in lines]
        return np.reshape(sums, (*values.shape[:-1], size))

    def walking(self) -> Self:
        return self if self.trail else replace(self, trail=[self.anchor])

    def refined(self, theta: Array) -> tuple[Self, float]:
        mode = self.mode(theta)
        return replace(self, anchor=mode.u if mode.found else self.anchor, trail=[]), 0.0

    def mode(self, theta: Array, near: Array | None = None) -> Mode:
        data = self._data(theta, effect_factor(self.layout, theta).T @ self.rows.z)
        start = near if near is not None else self.trail[0] if self.trail else self.anchor
        for u in (start.copy(), np.zeros(len(start))):
            found, *arrays = find_joint_mode(self.family.plan, *self._algebra, data, u)
            if found or not start.any():
                break
        if found and self.trail:
            self.trail[0] = u
        return Mode(found, data, u, *arrays)

    def spike(self, theta: Array) -> float:
        mode = self.mode(theta)
        return spike_of(mode.factor[self.structure.pattern.diagonal]) if mode.found else np.inf

    def derivatives(self, mode: Mode) -> Derivatives:
        return Derivatives(
            *joint_derivatives(self.family.plan, *self._algebra, mode.data, mode[2:])
        )

    def factored(self, mode: Mode, loadings: Array | None = None) -> tuple[Array, Array]:
        """H's factor and selected inverse, or those of the H that other loadings would give."""
        data = mode.data if loadings is None else (*mode.data[:4], loadings, mode.data[5])
        return factor_and_inverse(*self._algebra, data, mode.results)

    def solved(self, mode: Mode, vectors: Array) -> Array:
        """H⁻¹ times each row of `vectors`, which are overwritten."""
        solve_each(self.structure.pattern, mode.factor, vectors, False)
        return vectors

    def by_row(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> tuple[Array, Array, Array]:
        mode, rows, size = self.mode(theta, near), self.rows, len(self.group_weights)
        if not mode.found:
            return np.full(size, np.nan), np.full((4 + len(rows.z), len(rows)), np.nan), self.anchor
        own = np.log(mode.factor[self.structure.pattern.diagonal]) + mode.u**2 / 2
        values = np.bincount(self.codes, rows.weights * mode.results[0], size)
        values -= np.bincount(self.structure.groups, own, size)
        return values, self.derivatives(mode).by_row if order else values[:0], mode.u

    def _scaled(self, theta: Array, u: Array) -> Array:
        effects, factor = u[self.structure.column_of], effect_factor(self.layout, theta)
        for block in self.layout.blocks:
            view = self.layout.block_effects(block, effects)
            view[:] = factor[block.span, block.span] @ view
        return effects

    def effect_means(self, theta: Array) -> Array:
        return self._scaled(theta, self.mode(theta).u)

    def effect_variance_scores(self, theta: Array) -> Array:
        """For ω that divides the variance of each effect, in the order of the vector of them."""

        def slope(at: Array) -> Array:
            mode = self.mode(at)
            variances = self.factored(mode)[1][self.structure.pattern.diagonal]
            squares = variances + mode.u * (mode.u + 2 * self.derivatives(mode).skew)
            return ((1 - squares) / 2)[self.structure.column_of]

        return differences(slope, theta, self.steps(theta))

    def _inverse_at(self, mode: Mode, inverse: Array, first: Array, second: Array) -> Array:
        """Entries of H⁻¹. Those of levels that never meet in the data need solves."""
        entries, size = self.structure.entries(first, second), len(mode.u)
        values, absent = inverse[entries], np.flatnonzero(entries < 0)
        wanted, which = np.unique(np.maximum(first, second)[absent], return_inverse=True)
        others, step = np.minimum(first, second)[absent], max(1, _SOLVED_CELLS // size)
        for low in range(0, len(wanted), step):
            units = (wanted[low : low + step, None] == np.arange(size)).astype(float)
            chosen = (which >= low) & (which < low + step)
            values[absent[chosen]] = self.solved(mode, units)[which[chosen] - low, others[chosen]]
        return values

    def effect_covariances(self, theta: Array) -> Covariances:
        mode, factor = self.mode(theta), effect_factor(self.layout, theta)
        inverse = self.factored(mode)[1]

        def of_rows(loadings: Array, slots: Array) -> Array:
            m, columns = (
                factor.T @ np.where(slots < 0, 0, loadings),
                self.structure.column_of[slots],
            )
            total = np.zeros((len(m), len(m), slots.shape[1]))
            for k, j in zip(*np.tril_indices(len(slots)), strict=True):
                both = (slots[k] >= 0) & (slots[j] >= 0)
                covariance = self._inverse_at(mode, inverse, columns[k, both], columns[j, both])
                share = m[:, None, k, both] * m[None, :, j, both] * covariance
                total[..., both] += share + (j < k) * share.swapaxes(0, 1)
            return total

        return of_rows

    @cached_property
    def _leaders(self) -> Array:
        layout, column_of = self.layout, self.structure.column_of
        leaders, first = np.full((len(layout.groups), len(column_of)), -1), {}  # type: ignore[var-annotated]
        for block in layout.blocks:
            columns = layout.block_effects(block, column_of)
            leaders[layout.groups.index(block.group), columns] = first.setdefault(
                block.group, columns[0]
            )
        return leaders

    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """From the normal approximation, which Metropolis steps then correct."""
        mode, pattern = self.mode(theta), self.structure.pattern
        if not mode.found:
            return self._scaled(theta, mode.u)
        u, shape = rng.standard_normal((1, len(mode.u))), (_SWEEPS, len(mode.u))
        solve_each(pattern, mode.factor, u, True)
        # A skew of more than an sd is past what its expansion can give.
        u = u[0] + mode.u + np.clip(self.derivatives(mode).skew, -0.5, 0.5)
        noise = np.array([rng.standard_normal(shape), rng.standard_exponential(shape)])
        steps = 1.7 / np.maximum(mode.factor[pattern.diagonal], 1)
        columns = self.placed.columns
        metropolis_sweeps(self.family.plan, mode.data, columns, self._leaders, steps, noise, u)
        return self._scaled(theta, u)
