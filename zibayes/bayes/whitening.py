"""Finding the coordinates in which the posterior is nearly standard normal."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.bayes.density import Coordinates, Density
from zibayes.bayes.prior_density import Prior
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
from zibayes.likelihood.objective import Evaluation, Likelihood, differences
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import search, starts
from zibayes.likelihood.solution import covariance_root
from zibayes.support.errors import InputError

_MOST_ROUNDS = 8
_SETTLED = 0.05
# A secant this long follows the modes over the posterior's width, and past any kink.
_SECANT = 0.1


def _residualised(rows: Rows) -> tuple[Rows, Array]:
    """With each penalised column less its fit from the unpenalised ones; and θ from their θ.

    Otherwise a slope would be known as loosely as its curve is wiggly, which makes a funnel.
    """
    layout = rows.layout
    basis = np.eye(layout.size)
    if not layout.curves:
        return rows, basis
    for part, free in layout.unpenalised.items():
        if (bound := slice(free.stop, layout.parts[part].stop)).stop > bound.start:
            weighted = rows.x[free] * rows.weights
            fit = np.linalg.lstsq(weighted @ rows.x[free].T, weighted @ rows.x[bound].T)[0]
            basis[free, bound] = -fit
    return replace(rows, x=basis[: layout.fixed, : layout.fixed].T @ rows.x), basis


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

    def _pulls(self, theta: Array, u: Array, information: Array) -> Array:
        sds, units = self._sds(theta)
        return u[self.column_of] / units * (1 + sds**2 * information) / sds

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
        total = self._diagonal(mode, mode.integrand.results)
        information = (total - prior) * (units / sds) ** 2
        factor_safely(mode.integrand)
        pull = self._pulls(theta, mode.u, information)
        coupling = self._slopes(theta, mode)[:, self.column_of] * (1 + sds**2 * information)
        coupling /= sds * units
        if not self.mixes:
            return Coordinates(information, pull - theta[: layout.fixed] @ coupling, coupling)

        def pulls(tail: Array) -> Array:
            at = np.r_[theta[: layout.fixed], tail]
            return self._pulls(at, self.laplace.mode(at, mode.u).u, information)

        tail = theta[layout.fixed :]
        coupling = np.vstack([coupling, differences(pulls, tail, np.full(len(tail), _SECANT))])
        system = mode.integrand.system
        pull -= theta @ coupling
        return Coordinates(information, pull, coupling, system, np.sqrt(total), self.column_of)


@dataclass(frozen=True)
class _AtTypicalEffects:
    """The density over θ at ξ = 0, which is close to θ's marginal posterior."""

    density: Density
    costly = True
    has_valley = False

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
def whitened(family: Family, rows: Rows, prior: Prior) -> Density:
    layout = rows.layout
    objective = Likelihood(family, rows, prior=prior)
    rows, basis = _residualised(rows)
    axes = np.delete(np.eye(layout.size), layout.penalised, axis=1)
    nothing = Coordinates(np.empty(0), np.empty(0), np.empty((0, 0)))
    density = Density(family, rows, prior, basis, np.zeros(layout.size), axes, nothing)
    if layout.parameters:
        theta = next(starts(objective))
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
