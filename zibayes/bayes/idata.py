"""Draws as labelled xarray datasets, named as in the PyMC model."""

from typing import Any

import numpy as np
import xarray as xr

from zibayes.bayes.draws import Draws
from zibayes.bayes.naming import Names
from zibayes.bayes.prior_density import Prior
from zibayes.families import PARTS, Family
from zibayes.likelihood.covariance import effect_factor, with_correlations
from zibayes.likelihood.layout import SHAPE, Array
from zibayes.likelihood.rows import Rows
from zibayes.version import __version__

Variables = dict[str, tuple[tuple[str, ...], Array]]


def _dataset(variables: Variables, coords: dict[str, Any], chains: int) -> Any:
    """From arrays with all draws along their first axis."""
    data = {
        name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    dataset = xr.Dataset(data, attrs={"modeling_interface": f"zibayes {__version__}"})
    counted = {name: np.arange(dataset.sizes[name]) for name in ("chain", "draw")}
    return dataset.assign_coords(counted | {k: v for k, v in coords.items() if k in dataset.dims})


def _variance_parameters(names: Names, theta: Array) -> Variables:
    """Beside each that is reported stands the free variable of the PyMC model, if that differs."""
    layout = names.layout
    user = layout.to_user(theta)
    plain = with_correlations(layout, theta)
    variables: Variables = {}
    for role, places in names.places.items():
        dims = (f"{role}_term",)
        scales = [layout.parameters[place - layout.fixed].scale for place in places]
        values = [scale.natural(link) for scale, link in zip(scales, plain.T[places], strict=True)]
        variables[role] = dims, np.transpose(values)
        if role == "correlation":
            variables["partial_correlation"] = dims, np.tanh(user[:, places])
        elif role != "sd":
            variables[f"{role}_link"] = dims, user[:, places]
        elif layout.centred:
            variables["centred_sd"] = dims, np.exp(user[:, places])
    return variables


def _hyperparameters(names: Names, draws: Draws) -> Variables:
    variables: Variables = {}
    for one in names.shrinkages:
        assert draws.hyperparameters is not None
        (name, law), *shared = one.variables.items()
        local = draws.hyperparameters[:, one.first : one.shared.start]
        variables[name] = (f"{one.part}_shrunk_term",), law.natural(local)
        for place, (name, law) in enumerate(shared, one.shared.start):
            variables[name] = (), law.natural(draws.hyperparameters[:, place])
    return variables


def _posterior(family: Family, names: Names, draws: Draws) -> Variables:
    layout = names.layout
    user = layout.to_user(draws.theta)
    variables: Variables = {
        f"{part}_coef": ((f"{part}_term",), user[:, layout.unpenalised[part]])
        for part in (*PARTS, SHAPE)
        if part in layout.unpenalised
    }
    for place in range(layout.bounds[3], layout.fixed):
        scalar = family.base.scalars[layout.part_of[place] - 3]
        variables[f"dispersion_{scalar.name}"] = (), scalar.natural(user[:, place])
    variables |= _variance_parameters(names, draws.theta)
    effects = layout.effects_for_user(draws.effects)
    z = layout.mixed(np.linalg.inv(effect_factor(layout, draws.theta)), draws.effects)
    starts = layout.effect_starts
    for variable in names.effects:
        places = np.array([np.arange(starts[k], starts[k + 1]) for k in variable.columns])
        variables[f"{variable.stem}_effect"] = variable.dims, effects[:, places]
        variables[f"{variable.stem}_z"] = variable.dims, z[:, places]
    standardised = draws.theta.copy()
    standardised[:, layout.penalised] *= np.sqrt(layout.precisions(draws.theta))
    for stem, curve in zip(names.curves, layout.curves, strict=True):
        places = curve.places[curve.unpenalised :]
        variables[f"{stem}_effect"] = (f"{stem}_term",), user[:, places]
        variables[f"{stem}_z"] = (f"{stem}_term",), standardised[:, places]
    return variables | _hyperparameters(names, draws)


def _observed(family: Family, names: Names) -> Any:
    observed = names.design.y[names.copies].astype(family.dtype)
    return xr.Dataset({names.response: ("case", observed)}, coords={"case": names.cases})


def core_groups(family: Family, names: Names, draws: Draws) -> dict[str, Any]:
    """The groups whose size does not grow with draws times cases."""
    groups = {
        "posterior": _dataset(_posterior(family, names, draws.even), names.coords, draws.chains)
    }
    if draws.statistics:
        statistics: Variables = {name: ((), one.ravel()) for name, one in draws.statistics.items()}
        groups["sample_stats"] = _dataset(statistics, {}, draws.chains)
    return groups | {"observed_data": _observed(family, names)}


def prior_groups(family: Family, names: Names, draws: Draws, counts: Array) -> dict[str, Any]:
    """From draws of the prior, and the counts that each gives the cases."""
    simulated: Variables = {names.response: (("case",), counts)}
    return {
        "prior": _dataset(_posterior(family, names, draws), names.coords, 1),
        "prior_predictive": _dataset(simulated, {"case": names.cases}, 1),
        "observed_data": _observed(family, names),
    }


def prior_group(names: Names, prior: Prior, draws: Draws) -> Any:
    """The log prior of the shared parameters, each on its link scale, for power scaling."""
    densities = prior.top_level(draws.even.theta, draws.hyperparameters)
    variables: Variables = {
        ("sd" if part == "random" else f"{part}_coef"): ((), densities[:, span].sum(axis=1))
        for part, span in names.layout.unpenalised.items()
    }
    return _dataset(variables, {}, draws.chains)


def case_groups(
    family: Family, names: Names, rows: Rows, row_of_case: Array, draws: Draws, seed: int
) -> dict[str, Any]:
    """The log-likelihood and the posterior predictive counts of every case."""
    even, rng, chosen = draws.even, np.random.default_rng([seed, 1]), row_of_case[names.copies]
    values = np.empty((len(even), len(chosen)))
    counts: Array = np.empty(values.shape, dtype=family.dtype)
    step = max(1, 500_000 // len(chosen))
    for low in range(0, len(even), step):
        block = slice(low, low + step)
        predictors = rows.predictors(even.theta[block], even.effects[block])
        values[block] = family.log_probability(rows.y, rows.trials, predictors)[:, chosen]
        counts[block] = family.draw(rng, rows.trials[chosen], predictors[..., chosen])
    return {
        group: _dataset({names.response: (("case",), array)}, {"case": names.cases}, draws.chains)
        for group, array in (("log_likelihood", values), ("posterior_predictive", counts))
    }
