"""A posterior as ArviZ's container."""

from typing import Any

from zibayes.bayes.idata import case_groups, core_groups, prior_group
from zibayes.bayes.libraries import container
from zibayes.state import Posterior


def to_idata(fit: Posterior, pointwise: bool) -> Any:
    spec, problem, draws = fit.spec, fit.spec.problem, fit.draws
    groups = core_groups(spec.family, spec.names, draws)
    groups["log_prior"] = prior_group(spec.names, spec.prior, draws)
    if pointwise:
        rows, seed = problem.rows, fit.sampling.seed
        groups |= case_groups(spec.family, spec.names, rows, problem.row_of_case, draws, seed)
    return container(groups)
