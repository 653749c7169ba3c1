"""The likelihood of independent rows, and its Q-function."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zibayes.families.tuned.panel import Plan
from zibayes.families.tuned.plans import plan_for
from zibayes.families.zeros import result_count
from zibayes.likelihood.ascent import Ascent
from zibayes.likelihood.layout import Array
from zibayes.likelihood.meter import Meter
from zibayes.likelihood.objective import Evaluation, Objective
from zibayes.likelihood.passes import (
    ROWS_WORTH_THREADS,
    climb_rows,
    contract,
    fused_pass,
    pass_in_pieces,
    threads_for,
)
from zibayes.likelihood.rows import Rows
from zibayes.support import budgets
from zibayes.support.errors import InputError
from zibayes.support.parallel import cores

_NO_PULLS = np.empty((0, 0))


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


def _evaluation(value: float, sums: Array, size: int) -> Evaluation:
    """The curves' sds, if there are any, have no derivatives here."""
    if more := size - sums.shape[1]:
        return Evaluation(value, np.pad(sums[-1], (0, more)), np.pad(sums[:-1], (0, more)))
    return Evaluation(value, sums[-1], sums[:-1])


@dataclass(frozen=True)
class RowSum(Objective):
    """A weighted sum of one function of each row's predictors."""

    @abstractmethod
    def results(self, theta: Array, order: int) -> Array:
        """That function and its derivatives, laid out as a kernel's results."""

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        return summed(self.rows, self.rows.weights, self.results(theta, order), order)

    def row_scores(self, theta: Array) -> Array:
        return self.rows.to_parameters(self.results(theta, 1)[self.layout.gradient])

    def covariate_scores(self, theta: Array, positions: Array, change: Rows) -> Array:
        results, moved = self.results(theta, 2).take(positions, axis=1), change.predictors(theta)
        second = np.einsum("abn,bn->an", results[self.family.hessian], moved)
        scores = change.to_parameters(results[self.layout.gradient])
        for j, part in enumerate(self.layout.part_of):
            scores[j] += self.rows.x[j].take(positions) * second[part]
        return scores


@dataclass(frozen=True)
class Likelihood(RowSum):
    """The log-likelihood without random effects."""

    def without_prior(self, theta: Array, order: int) -> Evaluation:
        value, sums = _fused(self.family.plan, self.rows, self.rows.weights, theta, order)
        return _evaluation(value, sums, len(theta))

    def ascend(self, theta: Array, tolerance: float, most: int) -> Ascent | None:
        rows = self.rows
        is_plain = self.penalty is None and isinstance(self.prior, Meter | None)
        # Compiled code cannot be interrupted, and long passes gain nothing.
        is_short = self.effort * len(theta) < budgets.COMPILED_CLIMB
        if not (is_plain and is_short and len(theta) == len(rows.x)):
            return None
        arrays = rows.y, rows.trials, rows.weights, rows.x, rows.offsets, rows.layout.bounds
        problem = self.family.plan, *arrays, _NO_PULLS
        found = Ascent(*climb_rows(problem, theta, tolerance, most, self.noise))
        if isinstance(self.prior, Meter):
            self.prior.charge(found.evaluations * self.prior.hessian_cost)
        return found

    def results(self, theta: Array, order: int) -> Array:
        rows = self.rows
        return self.family.derivatives(rows.y, rows.trials, rows.predictors(theta), order)

    def expected_information(self, theta: Array) -> Array:
        rows = self.rows
        if self.family.is_censored:
            raise InputError(
                "The expected information depends on where each row would have been censored, "
                "which the data do not say. Use the observed errors."
            )
        information = self.family.information(rows.trials, rows.predictors(theta))
        return -summed(rows, rows.weights, information, 2).curvature

    def complete(self, theta: Array) -> Objective:
        family, rows = self.family, self.rows
        if family.is_censored or family.is_limited:
            return self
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
        return Complete(family, rows, structural, latent, prior=self.prior, penalty=self.penalty)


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
        return _evaluation(value + more, sums, len(theta))

    def results(self, theta: Array, order: int) -> Array:
        rows = self.rows
        predictors = rows.predictors(theta)
        if self.latent is None:
            results = self.family.plain.derivatives(rows.y, rows.trials, predictors, order)
        else:
            results = np.zeros((result_count.py_func(2, 3), len(rows)))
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
