"""What every function to be maximised offers, and the likelihood of independent rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from zibayes.families import Family
from zibayes.families.tuned.panel import Plan
from zibayes.families.tuned.plans import plan_for
from zibayes.families.zeros import HESSIAN
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.passes import (
    ROWS_WORTH_THREADS,
    contract,
    fused_pass,
    pass_in_pieces,
    threads_for,
)
from zibayes.likelihood.rows import Rows
from zibayes.support.parallel import cores

_NO_PULLS = np.empty((0, 0))


class Evaluation(NamedTuple):
    """`curvature` is minus the Hessian. What lies above the order asked for is meaningless."""

    value: float
    gradient: Array
    curvature: Array


class Surface(Protocol):
    """What Newton's method needs."""

    @property
    def layout(self) -> Layout: ...

    @property
    def costly(self) -> bool: ...

    @property
    def has_valley(self) -> bool: ...

    def walking(self) -> "Surface": ...

    def evaluate(self, theta: Array, order: int) -> Evaluation: ...


class Penalty(Protocol):
    def evaluate(self, theta: Array, order: int) -> Evaluation: ...


def differences(
    function: Callable[[Array], Array], theta: Array, steps: Array, centre: Array | None = None
) -> Array:
    """Derivatives in each parameter, along a new first axis; forward ones if `centre` is given."""
    slopes = []
    for place, step in enumerate(steps):
        move = np.zeros(len(theta))
        move[place] = step
        if centre is None:
            slopes.append((function(theta + move) - function(theta - move)) / (2 * step))
        else:
            slopes.append((function(theta + move) - centre) / step)
    return np.array(slopes)


@dataclass(frozen=True)
class Objective(ABC):
    """A log-likelihood or a Q-function, plus a log prior if there is one.

    A `scores` method gives ∂²/∂θ∂ω for a perturbation ω, with parameters along the first axis.
    """

    family: Family
    rows: Rows
    prior: Penalty | None = field(default=None, kw_only=True)

    # Whether a Hessian costs as much as many gradients.
    costly: ClassVar[bool] = False

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def has_valley(self) -> bool:
        limits = self.family.base.limits
        return bool(limits and limits[0].loses_count_part and "dispersion" in self.layout.parts)

    @property
    def effort(self) -> float:
        """About how many calls of a simple kernel one gradient takes."""
        return len(self.rows) * self.family.base.cost + 300

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        found = self.without_prior(theta, order)
        if self.prior is None:
            return found
        value, gradient, curvature = self.prior.evaluate(theta, order)
        return Evaluation(
            found.value + value, found.gradient + gradient, found.curvature + curvature
        )

    def rough_curvature(self, theta: Array) -> Array | None:
        """For a costly function, a cheap guess at the curvature in the coefficients, if any."""
        return None

    def spike(self, theta: Array) -> float:
        """The part of the value that may be an artefact of an approximation."""
        return 0.0

    def walking(self) -> Self:
        """For a run of nearby points, in which each may start from what the last one found."""
        return self

    def reweighted(self, weights: Array) -> Self:
        return replace(self, rows=self.rows.reweighted(weights))

    def with_prior(self, prior: Penalty | None) -> Self:
        return replace(self, prior=prior)

    def complete(self, theta: Array) -> "Objective":
        """The Q-function of EM at θ. Where nothing is missing, it is this function."""
        return self

    def expected_information(self, theta: Array) -> Array:
        raise NotImplementedError

    @abstractmethod
    def without_prior(self, theta: Array, order: int) -> Evaluation: ...

    @abstractmethod
    def row_scores(self, theta: Array) -> Array:
        """For ω the weight of each row."""

    @abstractmethod
    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        """For ω that moves one copy of each row at `positions` by that row of `change`."""


def summed(rows: Rows, weights: Array, results: Array, order: int) -> Evaluation:
    """Kernel results summed over rows and carried to θ."""
    size, fixed = rows.layout.size, rows.layout.fixed
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    if order:
        sums = contract(rows.x, rows.layout.bounds, weights, results, order)
        gradient[:fixed], curvature[:fixed, :fixed] = sums[-1], sums[:-1]
    return Evaluation(float(np.where(weights > 0, results[0], 0) @ weights), gradient, curvature)


def _fused(plan: Plan, rows: Rows, weights: Array, theta: Array, order: int) -> tuple[float, Array]:
    arrays = (rows.y, rows.trials, weights, rows.x, rows.offsets, rows.layout.bounds)
    arguments, count = (plan, *arrays, theta, order, _NO_PULLS), len(rows)
    if count < ROWS_WORTH_THREADS:
        return fused_pass(*arguments, 0, count)
    values, sums = zip(*pass_in_pieces(arguments, count, threads_for(count, cores())), strict=True)
    return sum(values), np.sum(sums, axis=0)


@dataclass(frozen=True)
class RowSum(Objective):
    """A weighted sum of one function of each row's three predictors."""

    @abstractmethod
    def results(self, theta: Array, order: int) -> Array:
        """That function and its derivatives, laid out as a kernel's results."""

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        return summed(self.rows, self.rows.weights, self.results(theta, order), order)

    def row_scores(self, theta: Array) -> Array:
        return self.rows.spread(self.results(theta, 1)[1:4])

    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        results, moved = self.results(theta, 2).take(positions, axis=1), change.predictors(theta)
        bent = np.array(
            [sum(results[HESSIAN[a, b]] * moved[b] for b in range(3)) for a in range(3)]
        )
        scores = change.spread(results[1:4])
        for j, part in enumerate(self.layout.part_of):
            scores[j] += self.rows.x[j].take(positions) * bent[part]
        return scores


@dataclass(frozen=True)
class Likelihood(RowSum):
    """The log-likelihood without random effects."""

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        value, sums = _fused(self.family.plan, self.rows, self.rows.weights, theta, order)
        return Evaluation(value, sums[-1], sums[:-1])

    def results(self, theta: Array, order: int) -> Array:
        rows = self.rows
        return self.family.derivatives(rows.y, rows.trials, rows.predictors(theta), order)

    def expected_information(self, theta: Array) -> Array:
        rows = self.rows
        information = self.family.information(rows.trials, rows.predictors(theta))
        return -summed(rows, rows.weights, information, 2).curvature

    def complete(self, theta: Array) -> Objective:
        family, rows = self.family, self.rows
        predictors = rows.predictors(theta)
        latent = None
        if not family.truncates:
            latent = family.base.expected_complete(rows.y, predictors[0], predictors[2])
        if family.mechanism != "inflated" and latent is None:
            return self
        structural, zeros = np.zeros(len(rows)), np.flatnonzero(rows.y == 0)
        if family.mechanism == "inflated":
            at_zeros = predictors.take(zeros, axis=1)
            log_zero = family.log_probability(rows.y[zeros], rows.trials[zeros], at_zeros)
            structural[zeros] = np.exp(family.link_derivatives(at_zeros[1])[0] - log_zero)
        return Complete(family, rows, structural, latent, prior=self.prior)


@dataclass(frozen=True)
class Complete(RowSum):
    """The Q-function with the zero indicator, and any latent variable of the base, as missing."""

    structural: Array
    latent: Callable[[Array, Array, int], Array] | None

    @property
    def effort(self) -> float:
        return super().effort * (2 if self.latent is None else 5)

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        if self.latent is not None:
            return super().without_prior(theta, order)
        rows, base, link = self.rows, self.family.base, self.family.link
        counted = rows.weights * np.maximum(1 - self.structural, 0)
        value, sums = _fused(
            plan_for(base.kernel, "counted", link, base.setting), rows, counted, theta, order
        )
        # At a zero, the hurdle gives just the probability of a structural zero.
        hurdle = replace(self.family, mechanism="hurdle").plan
        more, more_sums = _fused(hurdle, rows, rows.weights * self.structural, theta, order)
        sums += more_sums
        return Evaluation(value + more, sums[-1], sums[:-1])

    def results(self, theta: Array, order: int) -> Array:
        rows = self.rows
        predictors = rows.predictors(theta)
        if self.latent is None:
            results = self.family.plain.derivatives(rows.y, rows.trials, predictors, order)
        else:
            results = np.zeros((10, len(rows)))
            results[[0, 1, 3, 4, 6, 9]] = self.latent(predictors[0], predictors[2], order)
        if self.family.mechanism == "inflated":
            counted = 1 - self.structural
            results[:, counted <= 0] = 0
            results *= counted
            link = self.family.link_derivatives(predictors[1])
            for derivative, place in enumerate((0, 2, 7)[: order + 1]):
                results[place] += self.structural * link[derivative]
                results[place] += counted * link[3 + derivative]
        return results
