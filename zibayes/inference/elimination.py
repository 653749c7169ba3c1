"""Backward elimination of whole terms."""

from dataclasses import replace

import pandas as pd
from scipy.special import chdtrc

from zibayes.bayes.priors import Priors, resolve_priors
from zibayes.data.design import Designer
from zibayes.data.formulas import droppable_terms, without_term
from zibayes.inference.testing import require_likelihood
from zibayes.likelihood.problem import Problem
from zibayes.state.optimum import Optimum
from zibayes.state.specification import Specification


def _priors_within(priors: Priors, problem: Problem) -> Priors:
    """The user's priors, less those of terms that have gone."""
    if isinstance(priors, str):
        return priors
    kept = {part: given for part, given in priors.items() if part in problem.layout.parts}
    for part, design in problem.design.parts.items():
        if isinstance(by_term := kept.get(part), dict):
            kept[part] = {k: v for k, v in by_term.items() if k in (*design.terms, *design.columns)}
    return kept


def _without_term(spec: Specification, part: str, term: str) -> Specification:
    """On the same cases, also if the term's missing values had excluded others."""
    old, frame = spec.designer, spec.used
    formulas = old.formulas | {part: without_term(old.formulas[part], term)}
    if old.weights is not None:
        frame = frame.assign(**{old.weights: spec.problem.design.weights})
    columns = {"trials": old.trials, "exposure": old.exposure, "weights": old.weights}
    designer, design = Designer.learn(frame, formulas, **columns)
    problem = Problem.build(spec.family, design)
    priors = _priors_within(spec.priors, problem)
    prior = resolve_priors(priors, spec.family, design, problem.layout)
    return replace(
        spec, frame=frame, designer=designer, problem=problem, priors=priors, prior=prior
    )


def eliminate(fit: Optimum, threshold: float) -> tuple[Optimum, pd.DataFrame]:
    require_likelihood(fit)
    steps: list[tuple] = []
    while True:
        candidates = []
        for part, formula in fit.spec.designer.formulas.items():
            for term in droppable_terms(formula):
                spec = _without_term(fit.spec, part, term)
                freedom = fit.spec.problem.layout.size - spec.problem.layout.size
                if not (freedom and spec.problem.design.parts[part].columns):
                    continue
                smaller = Optimum.find(spec, fit.method, fit.nodes, progress=fit.progress)
                statistic = max(2 * (fit.solution.value - smaller.solution.value), 0.0)
                if smaller.solution.converged:
                    p_value = float(chdtrc(freedom, statistic))
                    candidates.append(((part, term, statistic, freedom, p_value), smaller))
        if not candidates or max(step[-1] for step, _ in candidates) <= threshold:
            return fit, pd.DataFrame(steps, columns=["part", "term", "statistic", "df", "p_value"])
        step, fit = max(candidates, key=lambda candidate: candidate[0][-1])
        steps.append(step)
