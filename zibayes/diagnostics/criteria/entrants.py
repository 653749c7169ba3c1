"""Other packages' posteriors beside ours, matched case by case."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zibayes.bayes.chains import r_hat
from zibayes.bayes.libraries import group_of
from zibayes.diagnostics.criteria.foreign import case_estimates, stored_log_likelihood
from zibayes.diagnostics.criteria.importance import K_FOR_CPO
from zibayes.diagnostics.criteria.information import posterior_criteria
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.criteria.pointwise import judged_estimates
from zibayes.diagnostics.criteria.ranking import elpd_columns
from zibayes.likelihood.layout import Array
from zibayes.state import Posterior
from zibayes.support.errors import InputError, listing, warn

_HIGHEST_R_HAT = 1.01
_CRITERIA = ("lpml", "dic", "p_dic", "eaic", "ebic", "elpd_loo", "waic")


class _Entrant(NamedTuple):
    """With an entry for each copy of each case. `observed` is None where it was not stored."""

    elpd: Array
    within: Array
    observed: Array | None
    criteria: dict[str, float]
    high_pareto_k: int
    warning: bool


def _of_fit(fit: Posterior) -> _Entrant:
    spec = fit.spec
    estimates = judged_estimates(fit, None)[1]
    units = spec.problem.row_of_case[spec.names.copies]
    judged = criteria(fit)
    return _Entrant(
        estimates["elpd_loo"][units],
        estimates["log_mean"][units],
        spec.problem.design.y[spec.names.copies].astype(spec.family.dtype),
        {str(name): value for name, value in judged.items()},
        judged.attrs["high_pareto_k"],
        bool(fit.warnings),
    )


def _observed(idata: Any, values: Any) -> Array | None:
    """In the order of the log-likelihood's cases."""
    group = group_of(idata, "observed_data")
    if group is None or values.name not in group.data_vars:
        return None
    found = group[values.name]
    if {*found.dims} == {*values.dims[:-2]}:
        found = found.transpose(*values.dims[:-2])
    return found.values.ravel() if found.shape == values.shape[:-2] else None


def _is_doubtful(idata: Any) -> bool:
    """Whether the sampler diverged, or its chains disagree."""
    statistics = group_of(idata, "sample_stats")
    if statistics is not None and "diverging" in statistics and statistics["diverging"].any():
        return True
    posterior = group_of(idata, "posterior")
    for variable in () if posterior is None else posterior.data_vars.values():
        chains = variable.transpose(..., "chain", "draw").values
        if (r_hat(chains.reshape(-1, *chains.shape[-2:])[:50]) > _HIGHEST_R_HAT).any():
            return True
    return False


def _of_container(idata: Any, variable: str | None) -> _Entrant:
    values = stored_log_likelihood(idata, variable)
    estimates = case_estimates(idata, values)
    count = len(estimates["elpd_loo"])
    return _Entrant(
        estimates["elpd_loo"],
        estimates["log_mean"],
        _observed(idata, values),
        posterior_criteria(estimates, np.ones(count), count),
        int((estimates["pareto_k"] > K_FOR_CPO).sum()),
        _is_doubtful(idata),
    )


def _variables(fit: Any) -> list[str]:
    if isinstance(fit, Posterior):
        return [fit.spec.names.response]
    group = group_of(fit, "log_likelihood")
    return [] if group is None else list(group.data_vars)


def _response(name: str, variables: Mapping[str, list[str]]) -> str:
    """Of several observed variables, the one that the other models are judged by."""
    own = variables[name]
    if not own:
        raise InputError(
            f"{name!r} has no log_likelihood group. Add it with pm.compute_log_likelihood(idata), "
            "or in Bambi with model.compute_log_likelihood(idata)."
        )
    alone = {names[0] for names in variables.values() if len(names) == 1}
    common = {*own}.intersection(*variables.values())
    for candidates in ({*own}, {*own} & alone, common):
        if len(candidates) == 1:
            return candidates.pop()
    raise InputError(
        f"The log-likelihood of {name!r} holds {listing(own)}, and it is not clear which is the "
        "response. Name it as the other fits do, or keep that one alone, as "
        "pm.compute_log_likelihood(idata, var_names=[...]) does."
    )


def _require_same_cases(entrants: Mapping[str, _Entrant]) -> None:
    known = {name: one.observed for name, one in entrants.items() if one.observed is not None}
    first = next(iter(known or entrants))
    count = len(entrants[first].elpd)
    for name, one in entrants.items():
        if len(one.elpd) != count:
            reason = (
                f"they have {count:,} and {len(one.elpd):,} cases. Fit both to the same rows, with "
                "a row for each copy of a weighted one"
            )
        elif name in known and not np.allclose(known[name], known[first], rtol=1e-6, atol=0):
            reason = "their responses differ, or are in another order. Fit both to one table"
        else:
            continue
        raise InputError(f"{first!r} and {name!r} are fits of different data: {reason}.")
    doubts = []
    if len(entrants) > 1 and (unknown := [name for name in entrants if name not in known]):
        doubts.append(
            f"No observed_data match the log-likelihood of {listing(unknown)}, so the cases are "
            "taken to be the same and in the same order. Add that group to have it checked."
        )
    if 0 < len(real := [name for name in known if known[name].dtype.kind == "f"]) < len(known):
        doubts.append(
            f"Only {listing(real)} stored the response as real numbers, as a model with a density "
            "does. A density and a probability cannot be compared: check the families."
        )
    warn(doubts)


def table_with_containers(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Of our posteriors and ArviZ's containers, by PSIS-LOO."""
    variables = {name: _variables(fit) for name, fit in fits.items()}
    responses = {name: _response(name, variables) for name in fits}
    entrants = {
        name: _of_fit(fit) if isinstance(fit, Posterior) else _of_container(fit, responses[name])
        for name, fit in fits.items()
    }
    _require_same_cases(entrants)
    found = entrants.values()
    elpd = np.array([one.elpd for one in found])
    within = np.array([one.within for one in found])
    table = pd.DataFrame(
        {
            **elpd_columns(elpd, within, np.ones(elpd.shape[1])),
            **{name: [one.criteria.get(name, np.nan) for one in found] for name in _CRITERIA},
            "high_pareto_k": [one.high_pareto_k for one in found],
            "warning": [one.warning for one in found],
        },
        index=list(fits),
    )
    own = [criteria(fit).attrs["predicts"] for fit in fits.values() if isinstance(fit, Posterior)]
    table.attrs["predicts"] = max(own, key=len, default="a new row")
    return table.sort_values("elpd", ascending=False, kind="stable")
