"""The likelihood with any effects, and any coefficients, integrated out by Laplace's method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from zibayes.families import Family
from zibayes.families.zeros import result_count
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.dependence import PrecisionValues
from zibayes.likelihood.integration.cavity import Sets
from zibayes.likelihood.integration.integrated import Integral, Integrated, spike_of
from zibayes.likelihood.integration.joint_gradient import Derivatives, joint_derivatives
from zibayes.likelihood.integration.joint_mode import (
    Border,
    Integrand,
    Mode,
    factor,
    find_joint_mode,
    prior_slope,
)
from zibayes.likelihood.integration.sparsity import Placed, Sparsity
from zibayes.likelihood.integration.sweeps import SWEEPS, leaders_of, metropolis_sweeps
from zibayes.likelihood.integration.system import (
    System,
    covariances_of,
    inverse_of,
    link_derivatives,
    solve_each,
)
from zibayes.likelihood.layout import Array
from zibayes.likelihood.meter import Meter
from zibayes.likelihood.objective import Coefficients, Covariances, Objective, differences
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.rows import Rows
from zibayes.sparse.blas import Routines, routines
from zibayes.support import budgets

# The precision that stands for a flat prior. It puts an infinite mode far out instead.
FLAT_PRECISION = 1e-8


@dataclass(frozen=True)
class Laplace(Integrated):
    """Its groups are the sets of rows that share no effect: one, if the factors are crossed.

    The search for û starts from `anchor`, so that a value depends on θ alone. Once it is
    `warm_started`, it starts from the `last_mode`. `safer` makes its fallback.
    """

    sparsity: Sparsity
    anchor: Array
    last_mode: list[Array] = field(default_factory=list, kw_only=True)
    safer: "Callable[[Laplace], Laplace] | None" = field(default=None, kw_only=True)

    has_q_function: ClassVar[bool] = False

    @classmethod
    def build(cls, family: Family, rows: Rows, linked: bool = True) -> "Laplace":
        sparsity = Sparsity.of(rows.layout, rows.slots, linked)
        groups = sparsity.groups.max(initial=0) + 1
        return Laplace(family, rows, np.ones(groups), sparsity, np.zeros(len(sparsity.order)))

    def integrating(self, places: Array, theta: Array | None = None) -> Self:
        """With these coefficients integrated out too. Their search starts from those of θ."""
        start = np.zeros(len(places)) if theta is None else theta[places]
        anchor = np.r_[self.anchor[: self._count], start]
        return replace(self, integrated=places, anchor=anchor, last_mode=[])

    def conditional(self) -> Objective:
        if not self.layout.blocks:
            return Likelihood(self.family, self.rows, prior=self.prior)
        return self.integrating(self.integrated[:0])

    def starting_from(self, theta: Array) -> Self:
        return self.integrating(self.integrated, theta)

    @property
    def has_fallback(self) -> bool:
        return self.safer is not None

    def fallback(self) -> "Laplace":
        assert self.safer is not None
        safer = self.safer(self)
        if isinstance(self.prior, Meter):
            return safer.with_prior(self.prior.dearer(safer.effort / self.effort))
        return safer

    def over(self, rows: Rows) -> "Laplace":
        return Laplace.build(self.family, rows)

    @property
    def nodes(self) -> int | None:
        return 1

    @property
    def is_approximate(self) -> bool:
        return bool(self.layout.blocks)

    @property
    def _count(self) -> int:
        return len(self.sparsity.order)

    @property
    def effort(self) -> float:
        pattern = self.sparsity.pattern
        dense = self._count - pattern.dense if pattern.needs_blas else 0
        sparse = pattern.diagonal[pattern.dense] if dense else pattern.length
        width = len(self.integrated)
        border = (len(self.rows) + self._count) * width * (0.3 + width / 100)
        return 6 * super().effort + sparse + dense**3 / 500 + border

    @property
    def is_dear(self) -> bool:
        has_field = any(block.geography for block in self.layout.blocks)
        return has_field and self.effort > budgets.DEAR_GRADIENT

    @cached_property
    def placed(self) -> Placed:
        return self.sparsity.placed(self.rows.slots)

    @property
    def codes(self) -> Array:
        return self.placed.groups

    @cached_property
    def effect_groups(self) -> Array:
        return self.sparsity.groups[self.sparsity.column_of]

    def by_group(self, values: Array) -> Array:
        size = len(self.group_weights)
        sums = [np.bincount(self.codes, line, size) for line in values.reshape(-1, len(self.rows))]
        return np.reshape(sums, (*values.shape[:-1], size))

    def saved(self) -> dict[str, Array]:
        return {"effect_modes": self.anchor[self.sparsity.column_of]}

    def restored(self, arrays: dict[str, Array]) -> Self:
        if "effect_modes" not in arrays:
            return self
        modes = arrays["effect_modes"][self.sparsity.order]
        return replace(self, anchor=np.r_[modes, self.anchor[self._count :]])

    def warm_started(self) -> Self:
        return self if self.last_mode else replace(self, last_mode=[self.anchor])

    def refined(self, theta: Array, tolerance: float = 0.0) -> tuple[Self, float]:
        mode = self.mode(theta)
        return replace(self, anchor=mode.u if mode.found else self.anchor, last_mode=[]), 0.0

    @cached_property
    def _border(self) -> Border:
        bounds = np.searchsorted(self.integrated, self.layout.bounds)
        firsts = np.r_[self.integrated, 0][bounds[:-1]]
        weights = self.row_weights if len(self.integrated) else self.rows.weights
        precisions = np.full(len(self.integrated), FLAT_PRECISION)
        return Border(self.rows.x, firsts, bounds, precisions, weights)

    @cached_property
    def _copies(self) -> Array:
        """Without a border the groups are apart, and each has its mode whatever its weight."""
        if not len(self.integrated):
            return np.ones(self._count)
        return self.group_weights[self.sparsity.groups]

    @cached_property
    def _penalised(self) -> Array:
        """Their places in the border."""
        return np.searchsorted(self.integrated, self.layout.penalised)

    @property
    def _routines(self) -> Routines:
        return routines(self.sparsity.pattern.needs_blas or len(self.integrated) > 0)

    def integrand(self, theta: Array, link_values: Array | None = None) -> Integrand:
        """With room for a search's results."""
        sparsity = self.sparsity
        border = self._border
        data = self.row_data(theta)
        width = len(self.integrated)
        if width:
            border = border._replace(precisions=border.precisions.copy())
            border.precisions[self._penalised] = self.layout.precisions(theta)
            data = data._replace(weights=data.weights * (border.weights > 0))
        system = System(
            self._routines,
            sparsity.pattern,
            np.empty(sparsity.pattern.length + 1),
            np.empty((self._count, width)),
            np.empty((width, width)),
            self._copies,
        )
        return Integrand(
            self.family.plan,
            data,
            self.placed.columns,
            self.placed.entries,
            sparsity.independent,
            sparsity.links,
            self.layout.dependence.at(theta).entries if link_values is None else link_values,
            border,
            system,
            np.empty((self.layout.width, len(self.rows))),
            np.empty((result_count.py_func(2, self.layout.width), len(self.rows))),
        )

    def _start(self, near: Array | None) -> Array:
        return near if near is not None else self.last_mode[0] if self.last_mode else self.anchor

    def _searched(self, integrand: Integrand, near: Array | None) -> Mode:
        start = self._start(near)
        for u in (start.copy(), np.zeros(len(start))):
            if (found := find_joint_mode(integrand, u)) or not start.any():
                break
        return Mode(found, integrand, u)

    def _kept(self, mode: Mode) -> Mode:
        if mode.found and self.last_mode:
            self.last_mode[0] = mode.u
        return mode

    def mode(self, theta: Array, near: Array | None = None) -> Mode:
        return self._kept(self._searched(self.integrand(theta), near))

    def derivatives(self, mode: Mode) -> Derivatives:
        return joint_derivatives(mode.integrand, mode.u)

    def spike(self, theta: Array) -> float:
        mode = self.mode(theta)
        if not mode.found:
            return np.inf
        prior = mode.integrand._replace(results=np.zeros_like(mode.integrand.results))
        pivots = mode.pivots
        factor(prior)
        return spike_of(pivots / mode.pivots)

    def integral(
        self, theta: Array, order: int, near: Array | None = None, needed: Array | None = None
    ) -> Integral:
        precision = self.layout.dependence.at(theta)
        mode = self._kept(self._searched(self.integrand(theta, precision.entries), near))
        size = len(self.group_weights)
        values = np.bincount(self.codes, self.rows.weights * mode.integrand.results[0], size)
        found = self.derivatives(mode) if order and mode.found else None
        return self._completed(theta, precision, mode, values, found)

    def _completed(
        self,
        theta: Array,
        precision: PrecisionValues,
        mode: Mode,
        values: Array,
        found: Derivatives | None,
    ) -> Integral:
        """From what the rows give each group at the mode, with the terms of the prior and of H."""
        sparsity = self.sparsity
        dependence = self.layout.dependence
        if not mode.found:
            lines = self.layout.gradient.stop + len(self.layout.lines.axes)
            unknown = np.full((lines, len(self.rows)), np.nan)
            return Integral(values * np.nan, unknown, self.anchor, {})
        u = mode.u[: self._count]
        own = np.log(mode.pivots)
        by_effect = {}
        if dependence.dependents:
            slope = np.empty(len(mode.u))
            prior_slope(mode.integrand, mode.u, slope)
            own -= (u * slope[: len(u)] + precision.log_pivots[sparsity.order]) / 2
            if found:
                by_entry = link_derivatives(found.inverse, sparsity.links, mode.u, found.skew)
                by_effect = dependence.gradient_shares(precision, by_entry)
        else:
            own += u**2 / 2
        values -= np.bincount(sparsity.groups, own, len(values))
        integral = Integral(values, found.by_row if found else values[:0], mode.u, by_effect)
        return self._with_border(integral, theta, mode, found) if len(u) < len(mode.u) else integral

    @cached_property
    def _flat_constant(self) -> float:
        """So that the prior of each unpenalised coefficient is 1, in the user's units."""
        flat = np.delete(self.integrated, self._penalised)
        log_jacobian = np.linalg.slogdet(self.layout.transform[np.ix_(flat, flat)])[1]
        return log_jacobian + len(flat) * np.log(2 * np.pi / FLAT_PRECISION) / 2

    def _with_border(
        self, integral: Integral, theta: Array, mode: Mode, found: Derivatives | None
    ) -> Integral:
        layout = self.layout
        precisions = mode.integrand.border.precisions
        coefficients = mode.u[self._count :]
        shared = np.sum(np.log(precisions) - precisions * coefficients**2) / 2 + self._flat_constant
        integral = integral._replace(
            shared=float(shared - np.log(mode.integrand.system.corner.diagonal()).sum())
        )
        if found is None:
            return integral
        squares = np.square(found.inverse.root).sum(axis=0)
        squares += coefficients * (coefficients + 2 * found.skew[self._count :])
        by_precision = (squares - 1 / precisions)[self._penalised]
        by_smoothing = np.exp(-2 * theta[layout.smoothing]) * (layout.penalties @ by_precision)
        return integral._replace(by_smoothing=by_smoothing)

    def _marginal_mode(self, theta: Array) -> Mode:
        """That at which the value is taken."""
        return self.mode(theta)

    def coefficients_given(self, theta: Array) -> Coefficients:
        mode = self._marginal_mode(theta)
        found = mode.u[self._count :] + (0 if mode.found else np.nan)
        return Coefficients(found, mode.integrand.system.corner)

    def coefficient_information(self, theta: Array, expected: bool) -> Array:
        """On all the coefficients, without their penalty, and less what the effects take up."""
        _, data, *_, predictors, results = self.mode(theta).integrand
        if expected:
            results = -np.nan_to_num(self.family.information(data.trials, predictors))
            results = np.ascontiguousarray(results)
        integrand = self.integrating(np.arange(self.layout.fixed)).integrand(theta)
        integrand = integrand._replace(results=results)
        factor(integrand)
        lower = integrand.system.corner
        return lower @ lower.T - np.diag(integrand.border.precisions)

    def _scaled(self, theta: Array, u: Array) -> Array:
        return self.layout.mixed(effect_factor(self.layout, theta), u[self.sparsity.column_of])

    def effect_means(self, theta: Array) -> Array:
        return self._scaled(theta, self.mode(theta).u)

    def effect_skew(self, theta: Array) -> Array:
        return self._scaled(theta, self.derivatives(self.mode(theta)).skew)

    def variance_scores(self, theta: Array) -> Array:
        def slope(at: Array) -> Array:
            mode = self.mode(at)
            found = self.derivatives(mode)
            variances = found.inverse.values[self.sparsity.pattern.diagonal]
            squares = variances + mode.u * (mode.u + 2 * found.skew)
            return ((1 - squares) / 2)[self.sparsity.column_of]

        return differences(slope, theta, self.steps(theta))

    def _covariances(
        self, factor: Array, system: System, inverse: Array, weights: Array, slots: Array
    ) -> Array:
        columns = np.where(slots < 0, -1, self.sparsity.column_of[slots])
        return covariances_of(system, inverse, factor.T @ np.where(slots < 0, 0, weights), columns)

    def effect_covariances(self, theta: Array) -> Covariances:
        system, factor = self.mode(theta).integrand.system, effect_factor(self.layout, theta)
        return partial(self._covariances, factor, system, inverse_of(system).values)

    def shares(self, theta: Array, owned: Array) -> tuple[Array, Array] | None:
        """The value, as a term for one copy of each row and one for each `owned` column of u."""
        mode = self.mode(theta)
        if not mode.found:
            return None
        found = self.derivatives(mode)
        data = mode.integrand.data
        data = data._replace(loadings=data.loadings * owned[self.placed.columns])
        factor(mode.integrand._replace(data=data))
        variances = inverse_of(mode.integrand.system).values[self.sparsity.pattern.diagonal]
        own = (1 - variances - mode.u**2) / 2 - np.log(mode.pivots)
        return found.by_row[0], own - mode.u * found.skew

    def set_scores(self, theta: Array, members: Any) -> Array:
        return differences(Sets(self, members).values, theta, self.steps(theta))

    @cached_property
    def _leaders(self) -> Array:
        return leaders_of(self.sparsity)

    def effect_deviations(self, theta: Array, noise: Array) -> Array:
        u = noise.copy()
        solve_each(self.mode(theta).integrand.system, u, True)
        return self.layout.mixed(effect_factor(self.layout, theta), u[:, self.sparsity.column_of])

    def draw_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """From the normal approximation, which Metropolis steps then correct."""
        mode = self.mode(theta)
        if not mode.found:
            return self._scaled(theta, mode.u)
        u = rng.standard_normal((1, len(mode.u)))
        solve_each(mode.integrand.system, u, True)
        # A skew of more than an sd is past what its expansion can give.
        u = u[0] + mode.u + np.clip(self.derivatives(mode).skew, -0.5, 0.5)
        shape = SWEEPS, len(u)
        noise = np.array([rng.standard_normal(shape), rng.standard_exponential(shape)])
        steps = 1.7 / np.maximum(mode.pivots, 1)
        metropolis_sweeps(mode.integrand, self._leaders, steps, noise, u)
        return self._scaled(theta, u)

    def draw_coefficients(self, theta: Array, rng: np.random.Generator) -> Array:
        if not len(self.integrated):
            return theta
        mode = self._marginal_mode(theta)
        u = np.r_[np.zeros(self._count), rng.standard_normal(len(self.integrated))][None]
        solve_each(mode.integrand.system, u, True)
        skew = self.derivatives(mode).skew if mode.found else np.nan
        drawn = theta.copy()
        drawn[self.integrated] = (u[0] + mode.u + skew)[self._count :]
        return drawn
