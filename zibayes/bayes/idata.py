"""Draws as labelled xarray datasets, named as in the PyMC model."""

from typing import Any

import numpy as np
import xarray as xr

from zibayes.bayes.draws import Draws
from zibayes.bayes.naming import Names
from zibayes.bayes.prior_density import Prior
from zibayes.families import PARTS, Family
from zibayes.likelihood.covariance import effect_factor, with_correlations
from zibayes.likelihood.layout import Array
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


def _posterior(names: Names, draws: Draws) -> Variables:
    layout, pairs = names.layout, names.correlation_places
    user = layout.to_user(draws.theta)
    variables: Variables = {
        f"{part}_coef": ((f"{part}_term",), user[:, layout.parts[part]])
        for part in PARTS
        if part in layout.parts
    }
    if not layout.blocks:
        return variables
    plain, effects = with_correlations(layout, draws.theta), layout.effects_for_user(draws.effects)
    variables["sd"] = ("sd_term",), np.exp(plain[:, layout.sd_places])
    if layout.centred:
        variables["centred_sd"] = ("sd_term",), np.exp(user[:, layout.sd_places])
    if len(pairs):
        variables["correlation"] = ("correlation_term",), np.tanh(plain[:, pairs])
        variables["partial_correlation"] = ("correlation_term",), np.tanh(user[:, pairs])
    factors, z = effect_factor(layout, draws.theta), draws.effects.copy()
    for block in layout.blocks:
        view = layout.block_effects(block, z)
        view[:] = np.linalg.solve(factors[:, block.span, block.span], view)
    starts = layout.effect_starts
    for variable in names.effects:
        places = np.array([np.arange(starts[k], starts[k + 1]) for k in variable.columns])
        variables[f"{variable.stem}_effect"] = variable.dims, effects[:, places]
        variables[f"{variable.stem}_z"] = variable.dims, z[:, places]
    return variables


def core_groups(family: Family, names: Names, draws: Draws) -> dict[str, Any]:
    """The groups whose size does not grow with draws times cases."""
    groups = {"posterior": _dataset(_posterior(names, draws.even), names.coords, draws.chains)}
    if draws.statistics:
        statistics: Variables = {name: ((), one.ravel()) for name, one in draws.statistics.items()}
        groups["sample_stats"] = _dataset(statistics, {}, draws.chains)
    observed = names.design.y[names.copies].astype(family.dtype)
    groups["observed_data"] = xr.Dataset(
        {names.response: ("case", observed)}, coords={"case": names.cases}
    )
    return groups


def prior_group(names: Names, prior: Prior, draws: Draws) -> Any:
    """The log prior of the shared parameters, each on its link scale, for power scaling."""
    densities = np.array([prior.log_densities(theta)[0] for theta in draws.even.theta])
    variables: Variables = {
        ("sd" if part == "random" else f"{part}_coef"): ((), densities[:, span].sum(axis=1))
        for part, span in names.layout.parts.items()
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
