"""Fields: the coverage of a slope and of a total, and the level and power of the spatial check."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import k1

from validation.simulating import at_most, averages, fitted, table_of

REPLICATIONS = 200
_SIDE, _SAMPLED, _RANGE = 20, 150, 0.3


def region(rng, sd):
    """Every cell with its true mean. The covariate is as smooth as the field."""
    cells = np.indices((_SIDE, _SIDE)).reshape(2, -1).T / _SIDE
    scaled = np.maximum(cdist(cells, cells) * np.sqrt(8) / _RANGE, 1e-9)
    root = np.linalg.cholesky(scaled * k1(scaled) + 1e-8 * np.eye(len(cells)))
    x, field = rng.normal(size=(2, len(cells))) @ root.T
    mean = np.exp(1 + 0.3 * x + sd * field)
    columns = {"east": cells[:, 0], "north": cells[:, 1], "x": x, "mean": mean}
    return pd.DataFrame(columns).assign(y=rng.poisson(mean))


def _alarm(fit):
    return not fit.checks(space=("east", "north")).loc["spatial", "passed"]


def of_field(rng):
    grid = region(rng, 0.7)
    data = grid.sample(_SAMPLED, random_state=rng)
    fit = fitted("poisson", data, "y ~ x + field(east, north)")
    plain = fitted("nb", data, "y ~ x")
    slope, naive = (one.summary().loc["count", "x"] for one in (fit, plain))
    total = fit.totals(grid).iloc[0]
    return {
        "slope": slope["lower"] <= 0.3 <= slope["upper"],
        "naive": naive["lower"] <= 0.3 <= naive["upper"],
        "total": total["lower"] <= grid["mean"].sum() <= total["upper"],
        "level": _alarm(fit),
        "power": _alarm(plain),
    }


def _rows(count):
    found, most = averages(of_field, (), count), at_most(0.08, 0.05, count)[1]
    yield "the slope is covered", found["slope"], 1 - most, 1
    yield "the slope is covered without the field", found["naive"], 0, 1
    yield "the total is covered", found["total"], 1 - most, 1
    yield "the spatial check fails with the field", found["level"], 0, most
    yield "the spatial check fails without it", found["power"], 0.8, 1


def run(count):
    return table_of(_rows(count))
