"""Barriga and Louzada: perturbed cases in a simulated ZICOM-Poisson sample"""

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, softmax

import zibayes as zb
from validation.published.figures import Figure, leading, median_of

DATA = None
# By data set: the K-L divergences of the two cases, and LPML. The references integrate the
# posterior on a grid, with their own likelihood; the printed figures are of another sample.
REFERENCE = {
    "a": ("0.194 0.078", "-221.0"),
    "b": ("6.26 0.071", "-239.9"),
    "c": ("0.194 0.458", "-223.2"),
    "d": ("6.20 0.390", "-241.8"),
}
PRINTED = {
    "a": ("0.160 0.053", "-215.36"),
    "b": ("1.646 -", "-236.83"),
    "c": ("- 0.861", "-229.89"),
    "d": ("1.630 0.881", "-233.77"),
}


def sample():
    """Of the paper's design. Its own sample is not published."""
    rng, x, counts = np.random.default_rng(1), np.arange(100) % 2, np.arange(400)[:, None]
    chances = softmax(np.exp(-1 - x) * (counts * (2 + x) - gammaln(counts + 1)), axis=0)
    y = (chances.cumsum(axis=0) < rng.random(100)).sum(axis=0)
    y *= rng.random(100) > expit(-0.3 + 0.7 * x)
    return pd.DataFrame({"y": y, "x": x}, index=pd.RangeIndex(1, 101, name="case"))


def versions():
    """The two cases, and the data sets a to d: with neither raised by 3 sd, one, or both."""
    data = sample()
    first, second = cases = data.groupby("x")["y"].idxmax().tolist()
    step = round(3 * data["y"].std())
    raised = {"a": [], "b": [first], "c": [second], "d": cases}
    return cases, {
        name: data.assign(y=data["y"] + step * data.index.isin(which))
        for name, which in raised.items()
    }


def figures():
    """A divergence may miss by a quarter of itself, and LPML by 1.

    The posteriors with and without case 25 hardly overlap, so its K-L has an sd of 0.5 between
    runs. Each figure is the median of three.
    """
    cases, data_sets = versions()
    for name, data in data_sets.items():
        model = zb.Model("y ~ x", data, "zicomp", zero="~ x", dispersion="~ x", priors="vague")
        runs = (model.fit(draws=2000, seed=seed, progress=False) for seed in range(3))
        table = median_of(run.influence()[["kl", "cpo"]] for run in runs)
        divergences, lpml = REFERENCE[name]
        allowed = np.array(divergences.split(), float) / 4
        printed = PRINTED[name]
        yield Figure(f"{name}: K-L", table["kl"][cases], divergences, printed[0], allowed)
        # From the table, since the refits correct the CPO of a raised case.
        yield Figure(f"{name}: LPML", np.log(table["cpo"]).sum(), lpml, printed[1], 1.0)
    yield Figure("d: leading cases", leading(table["kl"], 2), "25 70")
