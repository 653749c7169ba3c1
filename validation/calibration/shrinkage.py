"""Shrinkage priors and bounds: the ranks of true values among NUTS draws."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import zibayes as zb
from validation.simulating import table_of
from zibayes.support.parallel import Workers, task_rng

REPLICATIONS = 500
FALSE_ALARM = 0.0005
ROWS = 60
NAMES = [f"x{j}" for j in range(8)]
LAWS = {
    "horseshoe": "horseshoe(global_scale=0.05, slab_scale=0.4, slab_df=8)",
    "r2d2": "r2d2(r2=0.3, precision=12, concentration=0.5, scale=1)",
    "bounded": "normal(0.1, 0.2, lower=0, upper=0.4)",
}


def true_slopes(rng, prior):
    """For standardised columns; and any shared parameter, by its name in the posterior."""
    count = len(NAMES)
    if prior == "bounded":
        return stats.truncnorm.rvs(-0.5, 1.5, 0.1, 0.2, count, random_state=rng), {}
    if prior == "r2d2":
        r2 = rng.beta(3.6, 8.4)
        variances = r2 / (1 - r2) * rng.dirichlet(np.full(count, 0.5))
        return rng.normal(0, np.sqrt(variances)), {"count_r2": r2}
    tau = 0.05 * abs(rng.standard_cauchy())
    slab = 0.4**2 * 8 / rng.chisquare(8)
    scales = tau * np.abs(rng.standard_cauchy(count))
    sds = scales * np.sqrt(slab / (slab + scales**2))
    return rng.normal(0, sds), {"count_global_scale": tau, "count_slab_variance": slab}


def ranks(prior, number):
    """Among 99 thinned draws (Talts et al., 2018)."""
    warnings.simplefilter("ignore", zb.FitWarning)
    rng = task_rng(11, number)
    x = stats.zscore(rng.normal(size=(ROWS, len(NAMES))) + 0.7 * rng.normal(size=(ROWS, 1)))
    slopes, shared = true_slopes(rng, prior)
    level = rng.normal(1, 0.3)
    data = pd.DataFrame(x, columns=NAMES).assign(y=rng.poisson(np.exp(level + x @ slopes)))
    priors = {"count": {"Intercept": "normal(1, 0.3)"}, "count slopes": LAWS[prior]}
    fit = zb.Model(f"y ~ {' + '.join(NAMES)}", data, "poisson", priors=priors).fit(
        draws=792, chains=1, tune=200, seed=number, progress=False
    )
    posterior = fit.to_idata(pointwise=False).posterior.isel(chain=0, draw=slice(None, None, 8))
    drawn = posterior["count_coef"].values
    pairs = {
        "the intercept": (drawn[:, 0], level),
        "a slope": (drawn[:, 1], slopes[0]),
        "the largest slope's size": (np.abs(drawn[:, 1:]).max(axis=1), np.abs(slopes).max()),
    } | {f"`{name}`": (posterior[name].values, truth) for name, truth in shared.items()}
    found = {name: int((draws < truth).sum()) for name, (draws, truth) in pairs.items()}
    return found, fit.run["divergences"] / 792


def _rows(count):
    bins = 10 if count > 100 else 5
    for prior in LAWS:
        results = Workers(progress=False).run("", ranks, prior, range(count))
        found, divergent = zip(*results, strict=True)
        for name, values in pd.DataFrame(found).items():
            p_value = stats.chisquare(np.bincount(values * bins // 100, minlength=bins)).pvalue
            yield f"{prior}: p-value of uniformity, {name}", p_value, FALSE_ALARM, 1
        yield f"{prior}: share of divergent draws", np.mean(divergent), 0, 0.01


def run(count):
    return table_of(_rows(count))
