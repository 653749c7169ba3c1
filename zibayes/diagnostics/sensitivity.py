"""Prior and likelihood sensitivity, by ArviZ's power scaling."""

import warnings

import numpy as np
import xarray as xr
from arviz_stats import psense

from zibayes.likelihood.layout import Array

THRESHOLD = 0.05


def power_scaling(values: Array, log_prior: Array, log_likelihood: Array) -> dict[str, Array]:
    """For each column of (draws, quantities)."""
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
