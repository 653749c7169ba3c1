"""Criteria for any ArviZ container that holds a log-likelihood."""

from typing import Any

import numpy as np
import pandas as pd

from zibayes.bayes.chains import effective_size
from zibayes.bayes.libraries import container, group_of
from zibayes.diagnostics.criteria.importance import from_full_posterior
from zibayes.diagnostics.criteria.information import posterior_criteria
from zibayes.likelihood.layout import Array
from zibayes.support.errors import InputError, listing, require_choice

_BLOCK = 200


def is_container(value: object) -> bool:
    """Whether it is an InferenceData or a DataTree. Asking imports neither library."""
    return any(one.__name__ in ("InferenceData", "DataTree") for one in type(value).__mro__)


def stored_log_likelihood(idata: Any, var_name: str | None) -> Any:
    group = group_of(idata, "log_likelihood")
    if group is None:
        raise InputError(
            "This needs ArviZ data with a log_likelihood group. Add it with "
            "pm.compute_log_likelihood(idata), or in Bambi with "
            "model.compute_log_likelihood(idata). "
            "A zibayes fit has its own criteria() and influence()."
        )
    names = list(group.data_vars)
    if var_name is None and len(names) != 1:
        raise InputError(
            f"The log-likelihood holds {listing(names)}. Choose one with var_name= in zb.criteria "
            "or zb.influence, whose table can be plotted."
        )
    require_choice("variable", var_name or names[0], names)
    values = group[var_name or names[0]].transpose(..., "chain", "draw")
    if not np.isfinite(values).all():
        raise InputError(
            f"The log-likelihood of {values.name!r} has values that are not finite. Check that the "
            "model gives every case some probability in every draw."
        )
    return values


def _efficiency(idata: Any, count: int) -> float:
    posterior = group_of(idata, "posterior")
    if posterior is None:
        return 1.0
    arrays = [one.transpose(..., "chain", "draw").values for one in posterior.data_vars.values()]
    with np.errstate(all="ignore"):
        sizes = [effective_size(one.reshape(-1, *one.shape[-2:])[:50], "mean") for one in arrays]
    ratio = float(np.nanmean(np.concatenate(sizes))) / count
    return ratio if np.isfinite(ratio) else 1.0


def case_estimates(idata: Any, values: Any) -> dict[str, Array]:
    count = values.sizes["chain"] * values.sizes["draw"]
    log_g, weights = values.values.reshape(-1, count), np.full(count, 1 / count)
    efficiency = _efficiency(idata, count)
    blocks = [
        from_full_posterior(log_g[low : low + _BLOCK].astype(float), weights, None, efficiency)
        for low in range(0, len(log_g), _BLOCK)
    ]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _require_reproduced(first: float, values: Any) -> None:
    if not np.isclose(first, float(values.isel(chain=0, draw=0).sum()), rtol=1e-6):
        raise InputError(
            "The model does not reproduce the stored log-likelihood, so DIC would be wrong. Pass "
            "the model that made the draws. For a fit by Bambi, which shifts its intercepts after "
            "sampling, pass the Bambi model itself."
        )


def _plug_in(idata: Any, model: Any, values: Any) -> tuple[float, int]:
    """The log-likelihood at the means of the unconstrained parameters, and their number."""
    import pymc as pm
    from pytensor.graph.replace import graph_replace

    posterior = group_of(idata, "posterior")
    absent = [one.name for one in model.free_RVs if posterior is None or one.name not in posterior]
    if absent or values.name not in model.named_vars:
        raise InputError(
            "The model and the draws do not match: one of them lacks "
            f"{listing(absent or [values.name])}. "
            "Pass the model that made the draws, or leave model= out for LPML, LOO and WAIC."
        )
    stand_ins = {one: one.type() for one in model.free_RVs}
    unconstrained = []
    for one, value in stand_ins.items():
        transform = model.rvs_to_transforms[one]
        unconstrained.append(transform.forward(value, *one.owner.inputs) if transform else value)
    convert = pm.compile(
        list(stand_ins.values()),
        graph_replace(unconstrained, stand_ins, strict=False),
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    arrays = [posterior[one.name].transpose("chain", "draw", ...).values for one in stand_ins]
    draws = zip(*(array.reshape(-1, *array.shape[2:]) for array in arrays), strict=True)
    converted = [np.array(one) for one in zip(*(convert(*draw) for draw in draws), strict=True)]
    names = [model.rvs_to_values[one].name for one in stand_ins]
    log_likelihood = model.compile_logp(vars=[model[values.name]], mode="FAST_COMPILE")
    first = log_likelihood({name: one[0] for name, one in zip(names, converted, strict=True)})
    _require_reproduced(first, values)
    means = {name: one.mean(axis=0) for name, one in zip(names, converted, strict=True)}
    return float(log_likelihood(means)), sum(np.size(mean) for mean in means.values())


def _plug_in_bambi(idata: Any, model: Any, values: Any) -> tuple[float, int]:
    """As `_plug_in`, by Bambi's own likelihood, which knows how it has rewritten the draws."""
    import pytensor.tensor as pt

    def log_likelihood(point: Any) -> float:
        found = model.compute_log_likelihood(container({"posterior": point}), inplace=False)
        return float(group_of(found, "log_likelihood").to_dataarray().sum())

    if not model.built:
        model.build()
    posterior, inner = group_of(idata, "posterior"), model.backend.model
    first = posterior.isel(chain=[0], draw=[0])
    _require_reproduced(log_likelihood(first), values)
    means = first.copy(deep=True)
    for name, draws in posterior.data_vars.items():
        draws = draws.transpose("chain", "draw", ...).values
        variable = inner.named_vars.get(name)
        if transform := inner.rvs_to_transforms.get(variable):
            inputs = variable.owner.inputs
            mean = transform.forward(pt.as_tensor_variable(draws), *inputs).mean(axis=(0, 1))
            means[name].values[:] = transform.backward(mean, *inputs).eval(mode="FAST_COMPILE")
        else:
            means[name].values[:] = draws.mean(axis=(0, 1))
    shapes = inner.eval_rv_shapes()
    size = sum(np.prod(shapes[inner.rvs_to_values[one].name], dtype=int) for one in inner.free_RVs)
    return log_likelihood(means), int(size)


def criteria(idata: Any, model: Any = None, *, var_name: str | None = None) -> pd.Series:
    """Criteria for another package's draws.

    Parameters
    ----------
    idata : InferenceData or DataTree
        With a pointwise log-likelihood, from any package.
    model : pymc.Model or bambi.Model, optional
        Adds DIC, EAIC and EBIC. These count every free parameter, and DIC plugs in the posterior
        means on the sampler's unconstrained scale.
    var_name : str, optional
        The observed variable, if there are several.

    Returns
    -------
    Series
        `lpml`, `elpd_loo` and `waic`; and with the model `dic`, `p_dic`, `eaic` and `ebic`.

    Examples
    --------
    >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
    >>> fit = model.fit("laplace", seed=1)
    >>> zb.criteria(fit.idata).index.tolist()
    ['lpml', 'elpd_loo', 'waic']
    """
    values = stored_log_likelihood(idata, var_name)
    estimates = case_estimates(idata, values)
    count = len(estimates["kl"])
    evaluate = _plug_in_bambi if type(model).__module__.startswith("bambi") else _plug_in
    plug_in = (None, 0) if model is None else evaluate(idata, model, values)
    return pd.Series(posterior_criteria(estimates, np.ones(count), count, *plug_in))
