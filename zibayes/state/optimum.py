"""A specification at its optimum: what a point fit's diagnostics start from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zibayes.design.doubts import same_groupings
from zibayes.likelihood.em import expectation_maximisation
from zibayes.likelihood.integration.accuracy import Accuracy, laplace_accuracy
from zibayes.likelihood.layout import Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.penalised import lifted
from zibayes.likelihood.search import refine, refit, search
from zibayes.likelihood.solution import Solution
from zibayes.state.findings import (
    laplace_warnings,
    point_warnings,
    quadrature_warnings,
    series_warnings,
    standard_shifts,
)
from zibayes.state.fitted import Fitted
from zibayes.state.latent_findings import confounding_warnings, curve_notes
from zibayes.state.specification import Specification
from zibayes.support.display import Details
from zibayes.support.errors import InputError


def objective_of(spec: Specification, method: str, nodes: int | None) -> Objective:
    layout = spec.problem.layout
    if method == "map":
        spec.require_likelihood("The method 'map'")
        spec.prior.require_mode()
    if same := same_groupings(spec.problem.design):
        raise InputError(" ".join(same))
    if method == "reml" and layout.size == layout.bounds[1]:
        raise InputError(
            "REML estimates variances and dispersions, and this model has only the count part's "
            "coefficients. Use the method 'ml'."
        )
    uses_prior = method == "map" and len(spec.prior.flat_terms) < layout.parameter_count
    objective = spec.problem.objective(nodes, restricted=method == "reml")
    return objective.with_prior(spec.prior if uses_prior else None)


def _require_e_step(spec: Specification, nodes: int | None) -> None:
    layout = spec.problem.layout
    if layout.curves or (layout.blocks and not layout.has_one_factor):
        raise InputError(
            "The E-step integrates over one grouping factor with independent levels, and the model "
            f"has {'several' if len(layout.groups) > 1 else 'other latent terms'}. Use the method "
            "'ml', which maximises the same likelihood."
        )
    if nodes == 1:
        raise InputError(
            "With nodes=1 the E-step would put each group's mode in place of its expectation, "
            "which drops the conditional variance and does not converge. Leave nodes out, or "
            "use the method 'ml' for the Laplace approximation."
        )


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
        if method == "em":
            _require_e_step(spec, nodes)
        objective, solution = search(objective_of(spec, method, nodes), start=spec.start)
        if near is not None:
            local = refit(objective, near)
            if local.converged and local.value > solution.value + 1e-7:
                solution = local
                if (marginal := objective.maximised).costly:
                    objective, solution = lifted(*refine(marginal, maximise(marginal, local.theta)))
        if not np.isfinite(solution.value):
            raise InputError(
                "The model gives these data no probability at any starting point. Check the "
                "offsets, which belong on the log scale, and look for extreme values."
            )
        if method == "map":
            spec.prior.require_smooth_at(solution.theta)
        found = cls(spec, method, nodes, objective, solution, progress=progress)
        if method != "em":
            return found
        solution, steps = expectation_maximisation(objective, solution)
        return replace(found, solution=solution, em_steps=steps)

    @property
    def log_likelihood(self) -> float:
        if self.objective.prior is None:
            return self.solution.value
        return self.objective.maximised.without_prior(self.solution.theta, 0).value

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def centre(self) -> Array:
        return self.solution.theta

    @property
    def given_smoothness(self) -> tuple[Objective, Solution]:
        """For refits in which the curves keep their sds."""
        if not self.objective.layout.curves:
            return self.objective, self.solution
        return replace(self.objective, marginal=None), replace(self.solution, marginal=None)

    def refitted(self, spec: Specification) -> Self:
        near = self.solution if spec.problem.layout is self.spec.problem.layout else None
        return self.find(spec, self.method, self.nodes, near, self.progress)

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """Of the Laplace approximation over the effects of several groups at once."""
        if not (self.objective.is_approximate and self.converged):
            return None
        joint = self.spec.problem.joint.restored(self.objective.saved())
        return laplace_accuracy(joint, self.solution.theta, self.solution.root)

    def _method_details(self) -> Details:
        solution = self.solution
        details: Details = {"converged": solution.converged, "iterations": len(solution.trace) - 1}
        if (nodes := self.objective.maximised.nodes) is not None:
            details["nodes"] = nodes
        if self.accuracy is not None:
            shifts = standard_shifts(self.spec.reported, solution, self.accuracy.move)[1]
            details["laplace_error"] = self.accuracy.error
            details["laplace_shift"] = float(np.abs(shifts).max())
        if solution.higher_limit is not None:
            details["higher_limit"] = solution.higher_limit
        if solution.converged and self.objective.layout.curves:
            details["notes"] = curve_notes(self.smoothness)
        return details

    def _findings(self) -> list[str]:
        spec = self.spec
        marginal = self.objective.maximised
        theta = self.solution.theta
        found = point_warnings(spec.problem, spec.reported, marginal, self.solution)
        if self.converged:
            found += confounding_warnings(spec.problem, self.solution)
        if spec.family.base.series_terms:
            found += series_warnings(spec.problem, spec.problem.rows.predictors(theta))
        if marginal.is_on_finest_grid:
            found += quadrature_warnings(marginal.refined(theta)[1], marginal.nodes)
        if self.accuracy is not None:
            found += laplace_warnings(spec.reported, self.solution, self.accuracy)
        return found

    def require_converged(self) -> None:
        if not self.solution.converged:
            raise InputError(
                "The fit did not converge, so this would mean nothing. See its warnings."
            )

    def require_unrestricted(self, what: str) -> None:
        if self.method == "reml":
            raise InputError(
                f"{what} compares likelihoods under different coefficients, and REML's has the "
                "count part's integrated out. Use a Wald test, or fit with the method 'ml'."
            )
