"""The tested coefficients of each response, by maximum likelihood on the shared design.

A likelihood with one regular mode needs one climb. Any other gets the search of an ordinary fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.integration.one_effect import OneEffect
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import TOLERANCE, maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.search import search, starts
from zibayes.likelihood.solution import Solution
from zibayes.screening.climbs import climbs, is_compiled
from zibayes.screening.design import Label, SharedModel, any_zeros, unmerged
from zibayes.state.reported import Reported
from zibayes.state.resolution import resolved

FAILED, NOT_CONVERGED = "failed", "did not converge"
# With less curvature in some direction, a search examines whether it is at a limit.
_CURVED = 0.25
_SMALL_LOG_SD, _LARGE_LOG_SD = -4.0, 0.7


class Estimates(NamedTuple):
    """With responses along the first axis, and the tested coefficients along the second.

    `pulls` are the moves that one copy of each case causes, to first order. A response with a
    `failure` has no numbers, and a coefficient on a boundary has no covariance.
    """

    values: Array
    covariances: Array
    pulls: Array
    failures: Array

    @classmethod
    def unknown(cls, responses: int, tested: int, cases: int) -> "Estimates":
        shape = responses, tested
        empty = np.full(shape, np.nan), np.full((*shape, tested), np.nan)
        return cls(*empty, np.zeros((*shape, cases)), np.full(responses, "", dtype=object))


def _has_higher_mode(objective: Objective, solution: Solution) -> bool:
    """An sd competes with the dispersion and the zero part. At a limit, try its other extreme."""
    if not solution.on_boundary:
        return False
    start = solution.theta.copy()
    start[-1] = _SMALL_LOG_SD
    if solution.theta[-1] < _SMALL_LOG_SD:
        start = next(starts(objective))
        start[-1] = _LARGE_LOG_SD
    return maximise(objective, start, tolerance=1e-4).value > solution.value + 1e-3


@dataclass(frozen=True)
class _Template:
    problem: Problem
    tested: list[Label]

    @cached_property
    def objective(self) -> Objective:
        return self.problem.objective()

    @cached_property
    def quickest(self) -> Objective:
        return OneEffect.in_place_of(self.objective)

    @cached_property
    def reported(self) -> Reported:
        return Reported.of(self.problem)

    @cached_property
    def present(self) -> Array:
        """Which tested coefficients this family has."""
        return np.flatnonzero([one in self.reported.labels for one in self.tested])

    @cached_property
    def places(self) -> list[int]:
        """Of those, among the reported rows."""
        return [self.reported.labels.index(self.tested[j]) for j in self.present]

    @cached_property
    def gradients(self) -> Array:
        return self.problem.layout.transform[self.reported.sources[self.places]]

    @property
    def has_one_mode(self) -> bool:
        layout = self.problem.layout
        is_simple = self.problem.family.mechanism != "inflated" and np.diff(layout.bounds)[2] < 2
        return bool(is_simple and is_compiled(self.objective))

    def fill_regular(self, out: Estimates, chosen: Array, y: Array, weights: Array) -> Array:
        """By one climb each. Gives the responses that it leaves, which are near some limit."""
        assert isinstance(self.objective, Likelihood)
        rows, family = self.problem.rows, self.problem.family
        thetas, curvatures, regular = climbs(self.objective, y[chosen], weights[chosen], TOLERANCE)
        regular[regular] = np.linalg.eigvalsh(curvatures[regular])[:, 0] > _CURVED
        own, thetas = chosen[regular], thetas[regular]
        if len(own) and len(self.places):
            moves = self.gradients @ np.linalg.inv(curvatures[regular])
            slopes = family.derivatives(y[own], rows.trials, rows.predictors(thetas), 1)[1:]
            pulls = sum(
                moves[..., low:high] @ rows.x[low:high] * slopes[part][:, None]
                for part, (low, high) in enumerate(pairwise(rows.layout.bounds))
            )
            out.values[np.ix_(own, self.present)] = thetas @ self.gradients.T
            out.covariances[np.ix_(own, self.present, self.present)] = moves @ self.gradients.T
            out.pulls[np.ix_(own, self.present)] = pulls
        return chosen[~regular]

    def fill(
        self, out: Estimates, j: int, found: tuple[Objective, Solution], rows: Array | slice
    ) -> None:
        """`rows` has each case's row of the objective."""
        objective, solution = found
        if not solution.converged:
            out.failures[j] = NOT_CONVERGED
            return
        values, loose = (one[self.places] for one in self.reported.limits(solution))
        spread = self.gradients @ solution.root
        shares = objective.gradient_shares(solution.theta)[:, rows]
        out.values[j, self.present] = values
        out.pulls[j, self.present] = spread @ solution.root.T @ shares
        spread[loose] = np.nan
        out.covariances[j][np.ix_(self.present, self.present)] = spread @ spread.T

    def searched(self, y: Array, weights: Array) -> tuple[Objective, Solution]:
        rows = replace(self.problem.rows, y=y, weights=weights)
        if self.quickest is not self.objective:
            objective, solution = search(replace(self.quickest, rows=rows))
            if solution.converged and not _has_higher_mode(objective, solution):
                # The last step takes the gradient that follows the nodes, as an ordinary fit does.
                gradient = objective.evaluate(solution.theta, 1).gradient
                theta = solution.theta + solution.root @ (gradient @ solution.root)
                return objective, replace(solution, theta=theta)
        return search(replace(self.objective, rows=rows))


@dataclass(frozen=True)
class Estimator:
    model: SharedModel

    @cached_property
    def _templates(self) -> dict[bool, _Template]:
        return {}

    def _template(self, has_zeros: bool) -> _Template:
        model = self.model
        if has_zeros not in self._templates:
            family, design = model.family_for(has_zeros), model.design
            if family is not model.spec.family:
                formulas = {part: model.spec.designer.formulas[part] for part in family.parts}
                design = model.spec.revised(formulas, family).problem.design
                design = design.take(np.searchsorted(design.rows, model.design.rows))
            self._templates[has_zeros] = _Template(unmerged(family, design), model.tested)
        return self._templates[has_zeros]

    @cached_property
    def _needs_own_design(self) -> bool:
        """A lattice is refined for each response. A dropped zero part may take effects along."""
        spec, effects = self.model.spec, self.model.design.effects
        reordered = len({one.group for one in effects}) > 1 and "count" not in effects[0].parts
        return reordered or any(term.is_provisional for term in spec.designer.terms)

    @property
    def is_compiled(self) -> bool:
        """Whether most of the work lets go of Python's lock."""
        return not self._needs_own_design and self._template(True).has_one_mode

    def _fill_on_own_design(self, out: Estimates, j: int, y: Array, weights: Array) -> None:
        rows, values = self.model.design.rows, np.full(len(self.model.spec.frame), np.nan)
        values[rows] = np.where(weights > 0, y, np.nan)
        spec = resolved(self.model.specification("response", values))
        copies = np.zeros(len(values))
        copies[rows] = weights
        design = spec.problem.design
        template = _Template(
            spec.problem.without(design.weights - copies[design.rows]), self.model.tested
        )
        places = np.zeros(len(values), dtype=int)
        places[spec.problem.design.rows] = spec.problem.row_of_case
        template.fill(out, j, search(template.objective, start=spec.start), places[rows])

    def estimates(self, y: Array, weights: Array) -> Estimates:
        """For (responses, cases)."""
        out = Estimates.unknown(len(y), len(self.model.tested), y.shape[1])
        has_zeros = any_zeros(y, weights)
        for zeros in np.unique(has_zeros).tolist():
            template, left = self._template(zeros), np.flatnonzero(has_zeros == zeros)
            if template.has_one_mode:
                left = template.fill_regular(out, left, y, weights)
            for j in left.tolist():
                try:
                    if self._needs_own_design:
                        self._fill_on_own_design(out, j, y[j], weights[j])
                    else:
                        template.fill(out, j, template.searched(y[j], weights[j]), slice(None))
                except (ValueError, ArithmeticError) as error:
                    out.failures[j] = f"{FAILED}: {error}"
        return out._replace(pulls=np.where(weights[:, None] > 0, out.pulls, 0))
