"""Finding the coordinates in which the posterior is nearly standard normal."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zibayes.bayes.density import Coordinates, Density, link_positions
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.reshaping import null_space, reshaped
from zibayes.families import Family
from zibayes.likelihood.integration.joint_mode import (
    CONCAVE,
    SAFE,
    Mode,
    assemble,
    factor_safely,
)
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.sparsity import FactorTooLarge
from zibayes.likelihood.integration.system import solve_each
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import ROUNDING, Evaluation, differences
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import search, starts
from zibayes.likelihood.solution import covariance_root
from zibayes.sparse.factor import factorise_columns
from zibayes.sparse.pattern import Elimination, Pattern
from zibayes.sparse.products import times_lower, times_upper
from zibayes.support.errors import InputError

_MOST_ROUNDS = 8
_SETTLED = 0.05
# A secant this long follows the modes over the posterior's width, and past any kink.
_SECANT = 0.1
# In multiplications.
_FACTOR_FOR_A_ROW = 20


def _residualised(rows: Rows, held: Array) -> tuple[Rows, Array]:
    """With each penalised column less its fit from the unpenalised ones; and θ from their θ.

    Otherwise a slope would be known as loosely as its curve is wiggly, which makes a funnel. The
    functions of θ in the rows of `held` stay clear of the penalised coefficients.
    """
    layout = rows.layout
    basis = np.eye(layout.size)
    if not layout.curves:
        return rows, basis
    for part, free in layout.unpenalised.items():
        if (bound := slice(free.stop, layout.parts[part].stop)).stop > bound.start:
            axes = null_space(held[held[:, free].any(axis=1), free])
            columns = axes.T @ rows.x[free]
            weighted = columns * rows.weights
            fit = np.linalg.lstsq(weighted @ columns.T, weighted @ rows.x[bound].T)[0]
            basis[free, bound] = -axes @ fit
    return replace(rows, x=basis[: layout.fixed, : layout.fixed].T @ rows.x), basis


def _own_pattern(rows: Rows) -> Pattern:
    """With the links of each structure whose factor costs about as little as the rows do."""
    layout = rows.layout
    links = [np.empty((2, 0), dtype=np.int64)]
    for structure, effects, _ in layout.dependence.dependents:
        ends = np.array(structure.precision[:2])
        cheap = _FACTOR_FOR_A_ROW * (len(rows) + effects.size)
        if structure.term.is_stiff or Elimination(effects.shape[1], *ends).cost < cheap:
            links.append(effects[:, ends].swapaxes(0, 1).reshape(2, -1))
    size = layout.effect_starts[-1] + len(layout.penalised)
    return Elimination(size, *np.hstack(links)).pattern()


class _Approximation:
    """The normal law of the effects and the penalised coefficients, given the rest of θ."""

    def __init__(self, family: Family, rows: Rows) -> None:
        self.layout = layout = rows.layout
        try:
            laplace = Laplace.build(family, rows)
        except FactorTooLarge:
            laplace = Laplace.build(family, rows, linked=False)
        self.laplace = laplace.integrating(layout.penalised).warm_started()
        self.whole = laplace.integrating(np.arange(layout.fixed))
        self.count = layout.effect_starts[-1]
        self.column_of = np.r_[
            laplace.sparsity.column_of, self.count + np.arange(len(layout.penalised))
        ]
        self.pattern = _own_pattern(rows)
        self.positions = link_positions(layout, self.pattern)
        # Independent levels are nearly so given the data, and mixing them would only take time.
        self.mixes = bool(layout.curves or layout.dependence.dependents)

    def _sds(self, theta: Array) -> tuple[Array, Array]:
        """Each one's sd, and what its entry of u is divided by to give z."""
        layout = self.layout
        of_curves = layout.precisions(theta) ** -0.5
        of_effects = np.repeat(np.exp(theta[layout.sd_places]), np.diff(layout.effect_starts))
        return np.r_[of_effects, of_curves], np.r_[np.ones(self.count), of_curves]

    def _diagonal(self, mode: Mode, results: Array) -> Array:
        assemble(mode.integrand._replace(results=results), SAFE)
        return np.r_[mode.pivots, mode.integrand.system.corner.diagonal()][self.column_of]

    def _own_factor(self, theta: Array, information: Array) -> Array:
        """L at θ."""
        layout = self.layout
        pattern = self.pattern
        values = (
            np.bincount(self.positions, layout.dependence.at(theta).entries, pattern.length + 1)
            * 1.0
        )
        priors = np.r_[layout.dependence.independent, np.ones(len(layout.penalised))]
        values[pattern.diagonal] += priors + self._sds(theta)[0] ** 2 * information
        factorise_columns(pattern, values, 0, len(priors))
        return values

    def _pulls(self, theta: Array, modes: Array, information: Array) -> Array:
        """The a that would put z at each row of `modes`, which are values of u."""
        sds, units = self._sds(theta)
        factor = self._own_factor(theta, information)
        found = np.array(modes[:, self.column_of] / units, order="C")
        for one in found:
            times_upper(self.pattern, factor, one)
            times_lower(self.pattern, factor, one)
        return found / sds

    def _slopes(self, theta: Array, mode: Mode) -> Array:
        """Of the mode in each coefficient."""
        layout = self.layout
        everything = self.whole.integrand(theta)._replace(results=mode.integrand.results)
        assemble(everything, CONCAVE)
        corner = np.tril(everything.system.corner)
        corner += np.tril(corner, -1).T
        slopes = -np.hstack([everything.system.cross.T, corner[:, layout.penalised]])
        slopes = np.ascontiguousarray(slopes)
        slopes[layout.penalised] = 0
        solve_each(mode.integrand.system, slopes, False)
        return slopes

    def coordinates(self, theta: Array) -> Coordinates:
        layout = self.layout
        mode = self.laplace.mode(theta)
        sds, units = self._sds(theta)
        prior = self._diagonal(mode, np.zeros_like(mode.integrand.results))
        information = (self._diagonal(mode, mode.integrand.results) - prior) * (units / sds) ** 2
        factor_safely(mode.integrand)
        found = self._pulls(theta, np.vstack([mode.u, self._slopes(theta, mode)]), information)
        pull, coupling = found[0], found[1:]
        if not self.mixes:
            pull -= theta[: layout.fixed] @ coupling
            return Coordinates(information, pull, coupling, self.pattern)

        def pulls(tail: Array) -> Array:
            at = np.r_[theta[: layout.fixed], tail]
            return self._pulls(at, self.laplace.mode(at, mode.u).u[None], information)[0]

        tail = theta[layout.fixed :]
        coupling = np.vstack([coupling, differences(pulls, tail, np.full(len(tail), _SECANT))])
        return Coordinates(
            information,
            pull - theta @ coupling,
            coupling,
            self.pattern,
            mode.integrand.system,
            self._own_factor(theta, information),
            1 / units,
            self.column_of,
        )


@dataclass(frozen=True)
class _AtTypicalEffects:
    """The density over θ at ξ = 0, which is close to θ's marginal posterior."""

    density: Density
    costly = True
    has_valley = False
    noise = ROUNDING

    @property
    def layout(self) -> Layout:
        return self.density.rows.layout

    @property
    def free(self) -> Array:
        return self.density.root.sum(axis=1)

    def warm_started(self) -> "_AtTypicalEffects":
        return self

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        root = self.density.root
        position = np.zeros(self.density.size)
        position[: root.shape[1]] = theta @ root
        value, gradient = self.density(position)
        hessian = np.zeros((len(theta), len(theta)))
        if order > 1:
            hessian = differences(lambda at: self.evaluate(at, 1).gradient, theta, 1e-5 * self.free)
        return Evaluation(value, root @ gradient[: root.shape[1]], -(hessian + hessian.T) / 2)


@np.errstate(all="ignore")
def _whitened(
    family: Family, rows: Rows, prior: Prior, held: Array, near: Array | None = None
) -> Density:
    layout = rows.layout
    objective = Likelihood(family, rows, prior=prior)
    rows, basis = _residualised(rows, held)
    axes = np.delete(np.eye(layout.size), layout.penalised, axis=1)
    density = Density(family, rows, prior, basis, np.zeros(layout.size), axes, Coordinates())
    if layout.parameters:
        theta = next(starts(objective)) if near is None else near
        approximation = _Approximation(family, rows)
        for _ in range(_MOST_ROUNDS):
            density = replace(density, coordinates=approximation.coordinates(theta))
            before = theta
            theta = maximise(_AtTypicalEffects(density), theta, tolerance=1e-3).theta
            if approximation.mixes:
                # The coordinates hold only near where they were made.
                theta = before + (theta - before) / max(
                    np.abs(theta - before)[layout.fixed :].max(), 1
                )
            if np.abs(theta - before).max() < _SETTLED:
                break
        curvature = _AtTypicalEffects(density).evaluate(theta, 2).curvature
    else:
        mode = search(objective, thorough=False)[1]
        theta = mode.theta
        curvature = mode.curvature
    if not np.isfinite(curvature).all():
        raise InputError(
            "The model gives these data no probability at any starting point. Check the offsets "
            "(they belong on the log scale) and the priors."
        )
    root = covariance_root(layout, theta, curvature, axes.sum(axis=1))
    return replace(density, centre=theta, root=root)


@np.errstate(all="ignore")
def whitened(family: Family, rows: Rows, prior: Prior, near: Array | None = None) -> Density:
    """Under basic priors the search can start `near` the centre of a density with other weights."""
    if prior.is_basic:
        return _whitened(family, rows, prior, np.empty((0, rows.layout.size)), near)
    return reshaped(partial(_whitened, family, rows), prior)
