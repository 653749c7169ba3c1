"""A specification at its optimum: what a point fit's diagnostics start from."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.diagnostics import findings
from zibayes.errors import InputError, require_choice
from zibayes.fits.specification import Specification
from zibayes.likelihood.em import expectation_maximisation
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import refine, refit, search
from zibayes.likelihood.solution import Solution

ERRORS = ("observed", "expected", "sandwich")


def objective_of(spec: Specification, method: str, nodes: int | None) -> Objective:
    uses_prior = method == "map" and len(spec.prior.flat_terms) < spec.problem.layout.size
    return spec.problem.objective(nodes).with_prior(spec.prior if uses_prior else None)


@dataclass(frozen=True)
class Optimum:
    """`nodes` is as the user asked. The first `em_steps` entries of the trace are EM's."""

    spec: Specification
    method: str
    nodes: int | None
    objective: Objective
    solution: Solution
    em_steps: int = 0

    @classmethod
    def find(
        cls, spec: Specification, method: str, nodes: int | None, near: Solution | None = None
    ) -> "Optimum":
        if method == "em" and nodes == 1:
            raise InputError(
                "With nodes=1 the E-step would put each group's mode in place of its expectation, "
                "which drops the conditional variance and does not converge. Leave nodes out, or "
                "use the method 'ml' for the Laplace approximation."
            )
        objective, solution = search(objective_of(spec, method, nodes))
        if near is not None:
            local = refit(objective, near)
            if local.converged and local.value > solution.value + 1e-7:
                solution = local
                if isinstance(objective, Marginal):
                    objective, solution = refine(objective, maximise(objective, local.theta))
        if not np.isfinite(solution.value):
            raise InputError(
                "The model gives these data no probability at any starting point. Check the "
                "offsets, which belong on the log scale, and look for extreme values."
            )
        found = cls(spec, method, nodes, objective, solution)
        if method != "em":
            return found
        solution, steps = expectation_maximisation(objective, solution)
        return replace(found, solution=solution, em_steps=steps)

    @property
    def log_likelihood(self) -> float:
        if self.objective.prior is None:
            return self.solution.value
        return self.objective.without_prior(self.solution.theta, 0).value

    def warnings(self) -> list[str]:
        spec, objective, theta = self.spec, self.objective, self.solution.theta
        found = findings.point_warnings(spec.problem, spec.reported, self.solution)
        if spec.family.base.series_terms:
            found += findings.series_warnings(spec.problem, spec.problem.rows.predictors(theta))
        if isinstance(objective, Marginal) and objective.nodes == objective.grids.nodes[-1]:
            found += findings.quadrature_warnings(objective.refined(theta)[1], objective.nodes)
        return found

    def require_converged(self) -> None:
        if not self.solution.converged:
            raise InputError(
                "The fit did not converge, so this would mean nothing. See its warnings."
            )

    def root(self, errors: str | None, cluster: str | None) -> Array:
        """A root of the covariance of θ."""
        errors = errors or ("observed" if cluster is None else "sandwich")
        require_choice("kind of standard error", errors, ERRORS)
        if cluster is not None and errors != "sandwich":
            raise InputError("cluster= goes with errors='sandwich' only. Leave one of them out.")
        objective, theta, root = self.objective, self.solution.theta, self.solution.root
        if errors == "observed":
            return root
        self.require_converged()
        if errors == "expected":
            information = objective.expected_information(theta)
            if objective.prior is not None:
                information += objective.prior.evaluate(theta, 2).curvature
            values, vectors = np.linalg.eigh(root.T @ information @ root)
            return root @ vectors / np.sqrt(np.maximum(values, 1e-300))
        units = self.spec.independent_units(cluster)
        scores = root.T @ units.scores(objective, theta)
        meat = (scores * units.copies) @ scores.T
        if units.members is not None:
            meat *= len(units) / (len(units) - 1)
        values, vectors = np.linalg.eigh(meat)
        return root @ vectors * np.sqrt(np.maximum(values, 0))
