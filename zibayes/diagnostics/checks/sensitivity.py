"""Prior and likelihood sensitivity, by ArviZ's power scaling."""

import warnings

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria.pointwise import Pointwise
from zibayes.likelihood.layout import Array
from zibayes.state import Posterior
from zibayes.support.errors import InputError

THRESHOLD = 0.05


def _power_scaling(values: Array, log_prior: Array, log_likelihood: Array) -> dict[str, Array]:
    """For each column of (draws, quantities)."""
    import xarray as xr
    from arviz_stats import psense

    dims = ("chain", "draw")
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"value": ((*dims, "quantity"), values[None])}),
            "log_prior": xr.Dataset({"total": (dims, log_prior[None])}),
            "log_likelihood": xr.Dataset({"total": (dims, log_likelihood[None])}),
        }
    )
    with warnings.catch_warnings():
        # ArviZ uses a name that xarray is retiring.
        warnings.simplefilter("ignore", FutureWarning)
        prior, likelihood = (
            psense(tree, group=one)["value"].values for one in ("prior", "likelihood")
        )
    diagnosis = np.select(
        [prior < THRESHOLD, likelihood < THRESHOLD],
        ["", "the prior dominates"],
        "the prior and the data may conflict",
    )
    return {"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}


def prior_sensitivity(fit: Posterior) -> pd.DataFrame:
    spec, theta = fit.spec, fit.draws.even.theta
    if len(spec.prior.flat_terms) == spec.problem.layout.parameter_count:
        raise InputError("The priors are flat, so there is no prior to be sensitive to.")
    pointwise = Pointwise(spec.problem, spec.prior, fit.draws, spec.units(None), 0)
    log_prior = spec.prior.top_level(theta, fit.draws.hyperparameters).sum(axis=1)
    values = spec.reported.link(theta)
    return spec.reported.table(_power_scaling(values, log_prior, pointwise.totals()))
