"""The criteria of one fit."""

import pandas as pd

from zibayes.diagnostics.criteria.importance import K_FOR_CPO
from zibayes.diagnostics.criteria.information import point_criteria, posterior_criteria
from zibayes.diagnostics.criteria.pointwise import judged_estimates, predicts_new_groups
from zibayes.state import Posterior, State


def _of_draws(fit: Posterior, by: str | None) -> pd.Series:
    problem, units = fit.spec.problem, fit.spec.units(by)
    pointwise, estimates = judged_estimates(fit, by)
    values = posterior_criteria(
        estimates, units.copies, problem.count, pointwise.at_mean(), problem.layout.parameter_count
    )
    predicts = "a new row" if by is None else f"a new level of {units.labels.name}"
    if problem.layout.blocks and not predicts_new_groups(fit, units):
        predicts += " of a known group" if by is None else ", in known groups"
    criteria = pd.Series(values)
    unstable = int(units.copies @ (estimates["pareto_k"] > K_FOR_CPO))
    criteria.attrs = {"predicts": predicts, "high_pareto_k": unstable}
    return criteria


def criteria(fit: State, by: str | None = None) -> pd.Series:
    if isinstance(fit, Posterior):
        return _of_draws(fit, by)
    problem = fit.spec.problem
    fit.spec.require_likelihood("An information criterion")
    fit.spec.warn_of_clusters("An information criterion")
    if by is not None:
        fit.spec.units(by)
    return pd.Series(
        point_criteria(fit.log_likelihood, problem.layout.parameter_count, problem.count)
    )
