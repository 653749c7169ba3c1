"""Times `pm.sample` on `to_pymc()`, against the same model written by hand."""

import json
import logging
import sys
import time

import arviz_stats as azs
import numpy as np
import pymc as pm

import zibayes as zb

COVARIATES = ["female", "married", "children", "prestige", "mentor"]


def by_hand(data):
    """On standardised columns, with the default priors and the same Deterministics."""
    columns = data[COVARIATES].astype(float)
    steps = columns.std(ddof=0).where(columns.nunique() > 2, 1.0)
    x = ((columns - columns.mean()) / steps).to_numpy()
    with pm.Model() as model:
        level = pm.Normal("level", np.log(data["articles"].mean()), 5)
        count = pm.Deterministic("count", level + x @ pm.Normal("slopes", 0, 2.5, shape=5))
        zero = pm.Normal("zero_level", 0, 1.75) + x @ pm.Normal("zero_slopes", 0, 2, shape=5)
        pm.ZeroInflatedNegativeBinomial(
            "articles",
            psi=pm.math.sigmoid(-pm.Deterministic("zero", zero)),
            mu=pm.math.exp(count),
            alpha=pm.math.exp(pm.Normal("log_phi", 0, 2)),
            observed=data["articles"],
        )
    return model


def ours(data):
    right = " + ".join(COVARIATES)
    return zb.Model(f"articles ~ {right}", data, "zinb", zero=f"~ {right}").to_pymc()


def measured(build, seed):
    """From the data to the draws, which includes PyTensor's compilation."""
    data = zb.load_dataset("articles")
    started = time.perf_counter()
    model = build(data)
    idata = pm.sample(
        chains=2,
        nuts_sampler="nutpie",
        model=model,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    seconds = time.perf_counter() - started
    sizes = azs.ess(idata, var_names=[one.name for one in model.free_RVs])
    return {"seconds": seconds, "ess": min(float(one.min()) for one in sizes.data_vars.values())}


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(json.dumps(measured({"ours": ours, "hand": by_hand}[sys.argv[1]], int(sys.argv[2]))))
