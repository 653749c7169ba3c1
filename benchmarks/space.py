"""The posterior of a spatial Poisson model on 2,000 areas or places, beside PyMC with nutpie."""

import json
import logging
import sys
import time
import warnings

import arviz_stats as azs
import numpy as np
import pandas as pd
import pymc as pm

import zibayes as zb
from benchmarks.workloads import smooth_surface

SHAPE = (50, 40)
SAMPLING = {"draws": 500, "tune": 400, "chains": 2}


def sample(kind):
    rng = np.random.default_rng(1)
    cells = np.indices(SHAPE).reshape(2, -1).T
    places = cells / SHAPE[0] if kind == "bym2" else rng.random(cells.shape)
    x, noise = rng.normal(size=(2, len(cells)))
    eta = 1 + 0.3 * x + 0.6 * smooth_surface(rng, places) + 0.2 * noise * (kind == "bym2")
    columns = {"y": rng.poisson(np.exp(eta)), "x": x, "area": range(len(x))}
    return pd.DataFrame(columns | {"east": places[:, 0], "north": places[:, 1]})


def neighbours():
    cells = np.arange(np.prod(SHAPE)).reshape(SHAPE)
    return np.c_[
        np.r_[cells[1:].flat, cells[:, 1:].flat], np.r_[cells[:-1].flat, cells[:, :-1].flat]
    ]


def ours(kind, data, method):
    term = "bym2(area, graph=W)" if kind == "bym2" else "field(east, north)"
    structures = {"W": pd.DataFrame(neighbours())} if kind == "bym2" else None
    model = zb.Model(f"y ~ x + {term}", data, "poisson", structures=structures)
    fit = model.fit(method, seed=1, progress=False, **SAMPLING)
    return lambda: fit.summary()["ess_bulk"].min()


def _bym2(data):
    graph = np.zeros((len(data), len(data)), dtype=int)
    graph[*neighbours().T] = graph[*neighbours().T[::-1]] = 1
    # The grid's geometric-mean variance, from the cosine eigenvectors of its two sides.
    angles = [np.pi * np.arange(side) / side for side in SHAPE]
    squares = [np.cos(np.outer(np.arange(len(one)) + 0.5, one)) ** 2 for one in angles]
    first, second = (one / one.sum(axis=0) for one in squares)
    values = 4 - 2 * np.cos(angles[0])[:, None] - 2 * np.cos(angles[1])
    values[0, 0] = np.inf
    scale = np.exp(np.log(first @ (1 / values) @ second.T).mean())
    share, noise = pm.Beta("shape", 1, np.log2(3)), pm.Normal("noise", shape=len(data))
    mixed = pm.math.sqrt(share / scale) * pm.ICAR("icar", graph) + pm.math.sqrt(1 - share) * noise
    return pm.Exponential("sd", 1) * mixed


def _hsgp(data):
    length = pm.InverseGamma("shape", 1, 0.15) / 2
    covariance = pm.Exponential("sd", 1) ** 2 * pm.gp.cov.Matern32(2, length)
    process = pm.gp.HSGP(m=[25, 25], c=1.5, cov_func=covariance)
    return process.prior("field", data[["east", "north"]].to_numpy())


def in_pymc(kind, data):
    with pm.Model():
        effects = (_bym2 if kind == "bym2" else _hsgp)(data)
        eta = pm.Normal("intercept", 0, 5) + pm.Normal("slope", 0, 2.5) * data["x"].to_numpy()
        pm.Poisson("y", pm.math.exp(eta + effects), observed=data["y"])
        idata = pm.sample(nuts_sampler="nutpie", random_seed=1, progressbar=False, **SAMPLING)
    names = ["intercept", "slope", "sd", "shape"]
    return lambda: min(float(azs.ess(idata, var_names=[name])[name]) for name in names)


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    kind, method = sys.argv[1:]
    data, started = sample(kind), time.perf_counter()
    least_ess = in_pymc(kind, data) if method == "PyMC" else ours(kind, data, method)
    print(json.dumps({"seconds": time.perf_counter() - started, "ess": float(least_ess())}))
