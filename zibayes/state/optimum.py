"""A specification at its optimum: what a point fit's diagnostics start from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zibayes.design.doubts import same_groupings
from zibayes.likelihood.em import expectation_maximisation
from zibayes.likelihood.integration.accuracy import Accuracy, laplace_accuracy
from zibayes.likelihood.integration.integrated import Integrated
from zibayes.likelihood.integration.joint import Joint
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import refine, refit, search
from zibayes.likelihood.solution import Solution
from zibayes.state.details import Details
from zibayes.state.findings import (
    laplace_warnings,
    point_warnings,
    quadrature_warnings,
    series_warnings,
    standard_shifts,
)
from zibayes.state.fitted import Fitted
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError


def objective_of(spec: Specification, method: str, nodes: int | None) -> Objective:
    if method == "map":
        spec.require_likelihood("The method 'map'")
    if same := same_groupings(spec.problem.design):
        raise InputError(" ".join(same))
    uses_prior = method == "map" and len(spec.prior.flat_terms) < spec.problem.layout.size
    return spec.problem.objective(nodes).with_prior(spec.prior if uses_prior else None)


@dataclass(frozen=True, eq=False)
class Optimum(Fitted):
    """The first `em_steps` entries of the trace are EM's."""

    objective: Objective
    solution: Solution
    em_steps: int = 0

    @classmethod
    def find(
        cls,
        spec: Specification,
        method: str,
        nodes: int | None,
        near: Solution | None = None,
        progress: bool | None = None,
    ) -> Self:
        if method == "em" and nodes == 1:
            raise InputError(
                "With nodes=1 the E-step would put each group's mode in place of its expectation, "
                "which drops the conditional variance and does not converge. Leave nodes out, or "
                "use the method 'ml' for the Laplace approximation."
            )
        if method == "em" and len(spec.problem.layout.groups) > 1:
            raise InputError(
                "The E-step integrates over one grouping factor, and the model has several. Use "
                "the method 'ml', which maximises the same likelihood."
            )
        objective, solution = search(objective_of(spec, method, nodes))
        if near is not None:
            local = refit(objective, near)
            if local.converged and local.value > solution.value + 1e-7:
                solution = local
                if isinstance(objective, Integrated):
                    objective, solution = refine(objective, maximise(objective, local.theta))
        if not np.isfinite(solution.value):
            raise InputError(
                "The model gives these data no probability at any starting point. Check the "
                "offsets, which belong on the log scale, and look for extreme values."
            )
        found = cls(spec, method, nodes, objective, solution, progress=progress)
        if method != "em":
            return found
        solution, steps = expectation_maximisation(objective, solution)
        return replace(found, solution=solution, em_steps=steps)

    @property
    def log_likelihood(self) -> float:
        if self.objective.prior is None:
            return self.solution.value
        return self.objective.without_prior(self.solution.theta, 0).value

    @property
    def converged(self) -> bool:
        return self.solution.converged

    def refitted(self, spec: Specification) -> Self:
        near = self.solution if spec.problem.layout is self.spec.problem.layout else None
        return self.find(spec, self.method, self.nodes, near, self.progress)

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """Of the Laplace approximation over several grouping factors."""
        if not (isinstance(self.objective, Joint) and self.converged):
            return None
        return laplace_accuracy(self.objective, self.solution.theta, self.solution.root)

    def _method_details(self) -> Details:
        solution = self.solution
        details: Details = {"converged": solution.converged, "iterations": len(solution.trace) - 1}
        if isinstance(self.objective, Integrated):
            details["nodes"] = self.objective.nodes
        if self.accuracy is not None:
            shifts = standard_shifts(self.spec.reported, solution, self.accuracy.move)[1]
            details["laplace_error"] = self.accuracy.error
            details["laplace_shift"] = float(np.abs(shifts).max())
        return details | ({} if solution.rival is None else {"higher_limit": solution.rival})

    def _findings(self) -> list[str]:
        spec, objective, theta = self.spec, self.objective, self.solution.theta
        found = point_warnings(spec.problem, spec.reported, objective, self.solution)
        if spec.family.base.series_terms:
            found += series_warnings(spec.problem, spec.problem.rows.predictors(theta))
        if isinstance(objective, Marginal) and objective.nodes == objective.grids.nodes[-1]:
            found += quadrature_warnings(objective.refined(theta)[1], objective.nodes)
        if self.accuracy is not None:
            found += laplace_warnings(spec.reported, self.solution, self.accuracy)
        return found

    def require_converged(self) -> None:
        if not self.solution.converged:
            raise InputError(
                "The fit did not converge, so this would mean nothing. See its warnings."
            )
