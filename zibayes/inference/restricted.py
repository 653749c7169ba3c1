"""Variance parameters without the bias of maximum likelihood, and how well they are known.

They maximise the restricted likelihood ℓ + ½ log det C of Cox and Reid (1987), where C is the
covariance of the coefficients given the variance parameters. C is costly, but it is linear in the
variances of a balanced design and nearly so in others. So each round maximises with its tangent.

Derivatives are in the variance of each sd, where 0 is an ordinary point, and in θ for the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Evaluation, Objective, Penalty
from zibayes.likelihood.solution import Solution
from zibayes.support import budgets

# Differences of the gradient take this step in standard errors, and at most that one in θ. Large
# counts leave the gradient too few digits for short steps.
_STEP, _LONGEST_STEP = 0.1, 0.02
# An information that is this far from symmetric is mostly rounding.
_ASYMMETRY = 0.01
# A squared move in standard errors, below which the search has settled.
_SETTLED = 1e-4
# An information below this share of its natural size is none.
_NO_INFORMATION = 1e-4
# The atanh of a correlation of 0.995, which stands for 1.
_FULL_CORRELATION = 3.0
# Stands for infinity in θ.
_FAR = 15.0


class NoRestrictedFit(ArithmeticError):
    """The restricted likelihood could not be computed, or has no maximum."""


def _inverse_root(matrix: Array) -> Array:
    """For an information in natural units. A direction without any gets a huge variance."""
    if not np.isfinite(matrix).all():
        raise NoRestrictedFit
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), _NO_INFORMATION))


def _inverse(matrix: Array) -> Array:
    root = _inverse_root(matrix)
    return root @ root.T


@dataclass(frozen=True)
class Axes:
    """Directions in θ, each one standard error long, for the coefficients off the boundary.

    The first `restricted` of them span the parts that have random effects.
    """

    matrix: Array
    restricted: int

    @classmethod
    def of(cls, layout: Layout, solution: Solution) -> "Axes":
        flat = solution.flat / np.linalg.norm(solution.flat, axis=0)
        with_effects, others = [], []
        for part in np.unique(layout.part_of):
            own = np.flatnonzero(layout.part_of == part)
            directions, sizes, _ = np.linalg.svd(flat[own])
            basis = np.eye(layout.size)[:, own] @ directions[:, np.count_nonzero(sizes > 0.5) :]
            whitened = basis @ _inverse_root(basis.T @ solution.curvature @ basis)
            if part in layout.effect_parts:
                with_effects.append(whitened)
            else:
                others.append(whitened)
        matrix = np.hstack([np.zeros((layout.size, 0)), *with_effects, *others])
        return cls(matrix, sum(one.shape[1] for one in with_effects))

    @property
    def inner(self) -> Array:
        return self.matrix[:, : self.restricted]

    @property
    def least_variance(self) -> float:
        """That of the best-known coefficient: a smaller variance of effects hardly matters."""
        return float(np.square(self.inner).sum(axis=0).min(initial=0.05))


@dataclass(frozen=True)
class Expansion:
    """The likelihood around a θ whose coefficients are at their maximum.

    `absorbed` marks the variance parameters of effects that the coefficients could replace.
    """

    objective: Objective
    axes: Axes
    theta: Array
    absorbed: Array

    @classmethod
    def at(cls, objective: Objective, axes: Axes, theta: Array, absorbed: Array) -> "Expansion":
        """An sd of 0 or a correlation of ±1 is moved to where derivatives keep their digits."""
        theta, sds = theta.copy(), objective.layout.sd_places
        theta[sds] = np.maximum(theta[sds], np.log(axes.least_variance / 200) / 2)
        cors = objective.layout.places_of("correlation")
        theta[cors] = np.clip(theta[cors], -_FULL_CORRELATION, _FULL_CORRELATION)
        return cls(objective, axes, theta, absorbed)

    @property
    def fixed(self) -> int:
        return self.objective.layout.fixed

    @cached_property
    def is_sd(self) -> Array:
        layout = self.objective.layout
        return np.isin(np.arange(layout.fixed, layout.size), layout.sd_places)

    @cached_property
    def held(self) -> Array:
        """The curves keep their smoothness."""
        layout = self.objective.layout
        return np.isin(np.arange(layout.fixed, layout.size), layout.smoothing)

    @cached_property
    def is_correlation(self) -> Array:
        layout = self.objective.layout
        return np.isin(np.arange(layout.fixed, layout.size), layout.places_of("correlation"))

    @cached_property
    def saturated(self) -> Array:
        """Which correlations are at ±1."""
        return self.is_correlation & (np.abs(self.theta[self.fixed :]) >= _FULL_CORRELATION)

    def rates(self, theta: Array) -> Array:
        """The derivative of each variance parameter in its entry of θ."""
        return np.where(self.is_sd, 2 * np.exp(2 * theta[self.fixed :] * self.is_sd), 1.0)

    @cached_property
    def variances(self) -> Array:
        return self.is_sd * self.rates(self.theta) / 2

    @cached_property
    def _steps(self) -> Array:
        return np.where(self.is_sd, 0.01 * self.variances + 0.1 * self.axes.least_variance, 0.01)

    def moved(self, changes: Array) -> Array:
        theta = self.theta.copy()
        shares = np.where(self.is_sd, 2 * changes / self.rates(theta), 0)
        theta[self.fixed :] += np.where(self.is_sd, np.log1p(shares) / 2, changes)
        return theta

    def _gradient(self, theta: Array) -> Array:
        gradient = self.objective.evaluate(theta, 1).gradient.copy()
        gradient[self.fixed :] /= self.rates(theta)
        return gradient

    def _information(self, theta: Array, axes: Array, side: int = 1) -> Array:
        """By differences to one side, whose bias cancels between nearby points."""
        centre = self._gradient(theta)
        steps = side * np.minimum(_STEP, _LONGEST_STEP / np.linalg.norm(axes, axis=0))
        falls = [centre - self._gradient(theta + move) for move in (axes * steps).T]
        return np.reshape(falls, (len(steps), len(theta))) @ axes / steps[:, None]

    @cached_property
    def _coefficient_information(self) -> Array:
        return self._information(self.theta, self.axes.matrix)

    @cached_property
    def coefficient_root(self) -> Array:
        """Of the covariance of θ, with the variance parameters held."""
        backward = self._information(self.theta, self.axes.matrix, -1)
        information = (self._coefficient_information + backward) / 2
        if np.abs(information - information.T).max(initial=0) > _ASYMMETRY:
            raise NoRestrictedFit
        return self.axes.matrix @ _inverse_root(information)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        """The gradient, and its first and second derivatives in each variance parameter."""
        steps, centre = self._steps, self._gradient(self.theta)
        changes = [*zip(np.diag(steps), self.held, strict=True)]
        near, far = (
            np.array(
                [
                    centre if held else self._gradient(self.moved(count * one))
                    for one, held in changes
                ]
            )
            for count in (1, 2)
        )
        first = (4 * near - far - 3 * centre) / (2 * steps[:, None])
        return centre, first, (far - 2 * near + centre) / steps[:, None] ** 2

    @cached_property
    def drift(self) -> Array:
        """How the coefficients' maximum moves with each variance parameter, as rows."""
        axes = self.axes.matrix
        return self._derivatives[1] @ axes @ _inverse(self._coefficient_information) @ axes.T

    @cached_property
    def covariance(self) -> Array:
        """C, on the restricted axes."""
        count = self.axes.restricted
        return _inverse(self._coefficient_information[:count, :count])

    @cached_property
    def slopes(self) -> Array:
        """The derivative of C in each variance parameter."""
        found, steps = [], self._steps * np.where(self.is_sd, 5, 1)
        for change, step, held in zip(np.diag(steps), steps, self.held, strict=True):
            theta = self.moved(change) + change @ self.drift
            there = self.covariance if held else _inverse(self._information(theta, self.axes.inner))
            found.append((there - self.covariance) / step)
        return np.array(found)

    @cached_property
    def relative_slopes(self) -> Array:
        root = _inverse_root(self.covariance)
        return root.T @ self.slopes @ root

    def gradient(self) -> Array:
        """Of the restricted likelihood, in the variance parameters."""
        traces = np.einsum("kaa->k", self.relative_slopes)
        return self._derivatives[0][self.fixed :] + traces / 2

    @cached_property
    def negligible(self) -> Array:
        """Which variances are lost beside the noise in their groups."""
        return self.is_sd & (self.variances < self.axes.least_variance / 100)

    def information(self, expected: Array | bool = False) -> Array:
        """On the variance parameters. Observed, but for variances at 0 or marked `expected`.

        Away from a peak the curvature may have either sign. For a mean square s on ν df,
        ℓ = −ν/2 (log v + s/v), and the expected information ν / 2v² equals
        ℓ″ + 2 √(ℓ″² − ℓ′ℓ‴/2) whatever s is. So the df do not jump when an sd reaches 0.
        """
        _, first, second = self._derivatives
        relative = self.relative_slopes
        hessian = first[:, self.fixed :] + self.drift @ first.T
        hessian = (hessian + hessian.T - np.einsum("jab,kab->jk", relative, relative)) / 2
        information, gradient = -hessian, self.gradient()
        for k in np.flatnonzero(self.negligible | expected):
            third = second[k, self.fixed + k] + np.sum(np.linalg.eigvalsh(relative[k]) ** 3)
            bend = hessian[k, k]
            found = bend + 2 * np.sqrt(max(bend**2 - gradient[k] * third / 2, 0))
            information[k] = information[:, k] = 0
            information[k, k] = max(found, abs(bend))
        return information

    def variance_root(self, expected: Array | bool = False) -> Array:
        """Of the variance parameters' covariance, less any correlation that is ±1 or idle."""
        information = self.information(expected)
        informed = np.diag(information) > 100 * _NO_INFORMATION
        kept = (self.is_sd | informed) & ~self.absorbed & ~self.saturated
        units = np.diag(np.where(self.is_sd, self.variances + self.axes.least_variance, 1))[:, kept]
        sizes = np.maximum(np.abs(np.diag(units.T @ information @ units)), _NO_INFORMATION**2)
        units = units / np.sqrt(sizes)
        return units @ _inverse_root(units.T @ information @ units)

    def untied(self) -> tuple["Expansion", Array]:
        """With the effects made independent in blocks that are all but singular; and their sds.

        A correlation near ±1 lets each sd borrow the other's information, which would give a few
        groups any number of df.
        """
        theta, sds = self.theta.copy(), np.zeros(len(self.theta), dtype=bool)
        for block in self.objective.layout.blocks:
            cors = slice(block.start + block.width, block.places.stop)
            if (np.abs(theta[cors]) > _FULL_CORRELATION / 2).any():
                theta[cors], sds[block.start : cors.start] = 0, True
        return replace(self, theta=theta) if sds.any() else self, sds[self.fixed :]


@dataclass(frozen=True)
class _Tangent:
    """½ log det of C's tangent, plus any prior. It is linear in the tanh of what is no sd."""

    around: Expansion
    prior: Penalty | None

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        around, size = self.around, len(theta)
        start = around.theta[around.fixed :]
        origin = np.where(around.is_correlation, 0, start)
        here, there = np.tanh(start - origin), np.tanh(theta[around.fixed :] - origin)
        rates = around.rates(theta)
        changes = np.where(
            around.is_sd, rates / 2 - around.variances, (there - here) / (1 - here**2)
        )
        rates = np.where(around.is_sd, rates, (1 - there**2) / (1 - here**2))
        covariance = around.covariance + np.tensordot(changes, around.slopes, 1)
        sign, log_determinant = np.linalg.slogdet(covariance)
        found = Evaluation(-np.inf, np.zeros(size), np.zeros((size, size)))
        if not (sign > 0 and np.isfinite(log_determinant)):
            return found
        traces = np.tensordot(around.slopes, np.linalg.inv(covariance), 2)
        found.gradient[around.fixed :] = rates * traces / 2
        found = found._replace(value=log_determinant / 2)
        if self.prior is None:
            return found
        value, gradient, curvature = self.prior.evaluate(theta, order)
        return Evaluation(found.value + value, found.gradient + gradient, curvature)


def _climbed(around: Expansion, curvature: Array) -> Array:
    """The maximum under the tangent. What is at a limit leaves only if its slope points inward."""
    objective, fixed = around.objective, around.fixed
    rising = around.negligible & (around.gradient() > 0) & ~around.absorbed
    outward = around.saturated & (around.gradient() * around.theta[fixed:] > 0)
    held = (around.negligible & ~rising) | outward | around.absorbed
    free = np.concatenate([np.ones(fixed), ~held])
    # The likelihood is flat in the log of a tiny sd, so it starts where it begins to matter.
    fastest = np.linalg.eigvalsh(around.relative_slopes).max(axis=1, initial=10)
    start = around.moved(rising * 0.3 / fastest)
    curvature = curvature + np.diag(
        np.concatenate([np.zeros(fixed), around.negligible | around.saturated])
    )
    restricted = objective.with_prior(_Tangent(around, objective.prior))
    climb = maximise(restricted, start, free=free, curvature=curvature, tolerance=1e-8)
    if not climb.converged:
        raise NoRestrictedFit
    return climb.theta


@np.errstate(all="ignore")
def restricted_maximum(
    objective: Objective, solution: Solution, absorbed: Array, climbs: bool
) -> Expansion:
    """Unless it `climbs`, the solution is the restricted one already."""
    axes, objective = Axes.of(objective.layout, solution), objective.warm_started()
    around = Expansion.at(objective, axes, solution.theta, absorbed)
    cost = (axes.restricted + 2) * (np.count_nonzero(~around.held) + 1)
    for _ in range(int(np.clip(budgets.RESTRICTED_GRADIENTS // cost, 2, 8)) * climbs):
        found = Expansion.at(objective, axes, _climbed(around, solution.curvature), absorbed)
        steps = (found.theta - around.theta)[around.fixed :]
        move = np.where(around.is_sd, found.variances - around.variances, np.tanh(steps))
        if np.abs(np.diag(around.information())) @ move**2 < _SETTLED:
            break
        around = found
    return around


def solution_at(around: Expansion, solution: Solution) -> Solution:
    """With the covariance of all θ: the coefficients follow the variance parameters' errors."""
    fixed, theta, moves = around.fixed, around.theta.copy(), around.drift.copy()
    moves[:, fixed:] = np.diag(1 / around.rates(theta))
    moves[around.negligible] = 0
    root = np.hstack([around.coefficient_root, moves.T @ around.variance_root()])
    theta[fixed:][around.negligible] = -_FAR
    theta[fixed:][around.saturated] *= _FAR / _FULL_CORRELATION
    flat = solution.flat.copy()
    of_coefficients = np.linalg.norm(flat[:fixed], axis=0) > np.linalg.norm(flat[fixed:], axis=0)
    flat[fixed:] = 0
    at_limit = np.eye(len(theta))[:, fixed:][:, ~root[fixed:].any(axis=1) & ~around.held]
    flat = np.hstack([flat[:, of_coefficients], at_limit / _NO_INFORMATION**0.5])
    return replace(solution, theta=theta, root=root, flat=flat)
