"""The horseshoe on 300 rows of 100 covariates, of which 5 matter, beside PyMC with nutpie."""

import json
import logging
import sys
import time
import warnings

import arviz_stats as azs
import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import zibayes as zb

ROWS = 300
EFFECTS = np.r_[0.5, -0.5, 0.4, -0.3, 0.3, np.zeros(95)]
NAMES = [f"x{j}" for j in range(len(EFFECTS))]
FORMULA = f"y ~ {' + '.join(NAMES)}"
HORSESHOE = {"count slopes": "horseshoe(effects=5)"}
# Both get the same number of draws, and the target from which our sampler starts.
SAMPLING = {"chains": 4, "draws": 1000, "tune": 400, "target_accept": 0.9}


def sample(seed, rows=ROWS):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, len(EFFECTS)))
    y = rng.poisson(np.exp(1 + x @ EFFECTS) * rng.gamma(3, 1 / 3, rows))
    return pd.DataFrame(x, columns=NAMES).assign(y=y)


def ours(data, seed):
    fit = zb.Model(FORMULA, data, "nb", priors=HORSESHOE).fit(seed=seed, **SAMPLING)
    return lambda: (fit.to_idata(pointwise=False), "count_coef")


def in_pymc(data, seed):
    """The same posterior in the usual non-centred form."""
    x = ((data[NAMES] - data[NAMES].mean()) / data[NAMES].std(ddof=0)).to_numpy()
    mean = data["y"].mean()
    with pm.Model():
        tau = pm.HalfCauchy("tau", 5 / 95 * np.sqrt((1 / mean + 1) / ROWS))
        local = pm.HalfCauchy("local", 1, shape=len(NAMES))
        slab = pm.InverseGamma("slab", 2, 8)
        sds = tau * local * pm.math.sqrt(slab / (slab + (tau * local) ** 2))
        slopes = pm.Deterministic("slopes", sds * pm.Normal("z", shape=len(NAMES)))
        pm.NegativeBinomial(
            "y",
            mu=pm.math.exp(pm.Normal("level", np.log(mean), 5) + x @ slopes),
            alpha=pm.math.exp(pm.Normal("log_phi", 0, 2)),
            observed=data["y"],
        )
        idata = pm.sample(
            nuts_sampler="nutpie",
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
            **SAMPLING,
        )
    return lambda: (idata, "slopes")


def measured(contestant, seed):
    """From the data to the draws. The ESS is the least over the slopes."""
    data = sample(0)
    started = time.perf_counter()
    results = contestant(data, seed)
    seconds = time.perf_counter() - started
    idata, name = results()
    return {
        "seconds": seconds,
        "ess": float(azs.ess(idata, var_names=[name])[name][-len(NAMES) :].min()),
        "divergent": float(idata.sample_stats["diverging"].mean()),
        "steps": float(idata.sample_stats["n_steps"].mean()),
    }


def log_score(fit, new):
    posterior = fit.to_idata(pointwise=False).posterior
    coefficients = np.concatenate(posterior["count_coef"].values)
    mean = np.exp(np.column_stack([np.ones(len(new)), new[NAMES]]) @ coefficients.T)
    phi = np.exp(posterior["dispersion_coef"].values.ravel())
    logs = stats.nbinom.logpmf(new[["y"]], phi, phi / (phi + mean))
    return float(special.logsumexp(logs, axis=1, b=1 / logs.shape[1]).mean())


def scores(seed):
    """The mean log predictive probability of 1,000 new rows under each prior."""
    new = sample([seed, 1], 1000)
    choices = {"default": "default", "horseshoe": HORSESHOE, "r2d2": {"count slopes": "r2d2()"}}
    found = {}
    for name, priors in choices.items():
        fit = zb.Model(FORMULA, sample(seed), "nb", priors=priors).fit(seed=seed, draws=500)
        found[name] = {
            "log_score": log_score(fit, new),
            "divergent": fit.run["divergences"] / 2000,
        }
    return found


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", zb.FitWarning)
    job = sys.argv[1]
    seed = int(sys.argv[2])
    contestants = {"zibayes": ours, "PyMC": in_pymc}
    print(json.dumps(scores(seed) if job == "scores" else measured(contestants[job], seed)))
