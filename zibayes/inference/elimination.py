"""Backward elimination of whole terms."""

from dataclasses import replace

import pandas as pd
from scipy.special import chdtrc

from zibayes.data.formulas import droppable_terms, without_term
from zibayes.inference.hypotheses import Constraints, coefficient_places
from zibayes.inference.nesting import LOWER_MODE, Nesting
from zibayes.inference.reference import has_few_groups, reference_of, warn_of_few_df
from zibayes.inference.testing import likelihood_ratio, require_likelihood
from zibayes.likelihood.search import refit
from zibayes.state.optimum import Optimum
from zibayes.support.errors import warn


def _smaller_fits(fit: Optimum) -> dict[tuple[str, str], Optimum]:
    """On the same cases, also if a term's missing values had excluded others."""
    found, formulas = {}, fit.spec.designer.formulas
    for part, formula in formulas.items():
        for term in droppable_terms(formula):
            spec = fit.spec.revised(formulas | {part: without_term(formula, term)})
            fewer = spec.problem.layout.size < fit.spec.problem.layout.size
            if fewer and spec.problem.design.parts[part].columns:
                found[part, term] = Optimum.find(spec, fit.method, fit.nodes, progress=fit.progress)
    return found


def _at_least_as_high(fit: Optimum, smaller: Optimum) -> Optimum:
    """The fit, climbed again from a smaller model that has found a higher mode."""
    if smaller.solution.value < fit.solution.value + LOWER_MODE:
        return fit
    nesting = Nesting.of(smaller.spec.problem, fit.spec.problem)
    start = nesting.matrix @ smaller.solution.theta + nesting.origin
    solution = refit(fit.objective, fit.solution, start)
    warn(
        [
            f"A smaller model led to a higher mode: log-likelihood {solution.value:.3f} in place "
            f"of {fit.solution.value:.3f}. The tests start from there. Simplify the zero part."
        ]
    )
    return replace(fit, solution=solution, em_steps=0)


def _warn_of_few_groups(fit: Optimum) -> None:
    if not has_few_groups(fit):
        return
    reference, found = reference_of(fit), {}
    for part, formula in fit.spec.designer.formulas.items():
        for name in (f"{part}:{term}" for term in droppable_terms(formula)):
            if name in coefficient_places(fit.spec.problem) and (
                constraints := Constraints.parse([name], fit.spec.problem)
            ):
                found[name] = reference.joint_df(constraints.matrix.T)
    warn_of_few_df(found, "Such a term stays too often. Check it with anova().")


def eliminate(fit: Optimum, threshold: float) -> tuple[Optimum, pd.DataFrame]:
    require_likelihood(fit)
    fit.require_unrestricted("Elimination")
    _warn_of_few_groups(fit)
    steps: list[tuple] = []
    while True:
        fits, candidates = _smaller_fits(fit), []
        if stuck := [":".join(key) for key, one in fits.items() if not one.converged]:
            warn(
                [f"The fit without {name} did not converge, so that term stays." for name in stuck]
            )
        fits = {key: one for key, one in fits.items() if one.converged}
        if fits:
            fit = _at_least_as_high(fit, max(fits.values(), key=lambda one: one.solution.value))
        for key, smaller in fits.items():
            freedom = fit.spec.problem.layout.size - smaller.spec.problem.layout.size
            statistic = likelihood_ratio(fit.solution.value, smaller.solution.value)
            candidates.append(
                ((*key, statistic, freedom, float(chdtrc(freedom, statistic))), smaller)
            )
        if not candidates or max(step[-1] for step, _ in candidates) <= threshold:
            return fit, pd.DataFrame(steps, columns=["part", "term", "statistic", "df", "p_value"])
        step, fit = max(candidates, key=lambda candidate: candidate[0][-1])
        steps.append(step)
