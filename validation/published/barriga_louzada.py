"""Barriga and Louzada: ZICOM-Poisson, apple shoots"""

import pandas as pd

from validation.published.figures import Figure, fit, leading

DATA = "apple"


def _median(tables):
    stacked = pd.concat(list(tables))
    return stacked.groupby(level=list(range(stacked.index.nlevels)), sort=False).median()


def point_figures(method="ml", **settings):
    point = fit("apple-zicomp", method=method, **settings)
    estimate = point.summary()["estimate"]
    yield Figure("maximum log-likelihood", point.criteria().iloc[0], "-611.5571")
    yield Figure("maximum: count", estimate["count"], "1.85786 0.01065 -0.56306")
    yield Figure("maximum: zero", estimate["zero"], "-4.32844 0.00990 4.03471")
    yield Figure("maximum: dispersion", estimate["dispersion"], "-0.78595 0.06233 -0.78741")


def figures():
    """A median may miss by a tenth of its posterior sd, and an sd by a fifth of itself."""
    yield from point_figures()
    # Under the vague priors the count part has a very long tail. The odd chain that wanders into
    # it moves that run's sds and DIC a long way, so each figure is the median over several runs.
    runs = [fit("apple-zicomp", seed=seed, draws=1500) for seed in range(7)]
    summary = _median(run.summary() for run in runs)
    median, sd = summary["median"], summary["std_error"]
    yield Figure(
        "median: count",
        median["count"],
        "1.850 0.0108 -0.64",
        "1.8512 0.0107 -0.6166",
        [0.008, 0.0006, 0.03],
    )
    yield Figure(
        "median: zero",
        median["zero"],
        "-4.50 0.007 4.18",
        "-3.5474 -0.0026 3.2709",
        [0.12, 0.003, 0.12],
    )
    yield Figure(
        "median: dispersion",
        median["dispersion"],
        "-0.787 0.058 -0.90",
        "-0.7985 0.0592 -0.8707",
        [0.022, 0.002, 0.04],
    )
    yield Figure(
        "sd: count, intercept and bap",
        sd["count"][:2],
        "0.080 0.0061",
        "0.0791 0.0060",
        [0.016, 0.0012],
    )
    yield Figure(
        "sd: zero", sd["zero"], "1.2 0.031 1.2", "0.5221 0.0292 0.5039", [0.24, 0.006, 0.24]
    )
    yield Figure(
        "sd: dispersion",
        sd["dispersion"],
        "0.22 0.019 0.4",
        "0.2082 0.0174 0.3317",
        [0.044, 0.004, 0.08],
    )

    names = ["lpml", "dic", "eaic", "ebic"]
    # Between runs, LPML, EAIC and EBIC have an sd of 0.25.
    allowed, criteria = [0.5, 0.8, 0.5, 0.5], _median(run.criteria() for run in runs)
    yield Figure(
        "LPML, DIC, EAIC, EBIC",
        criteria[names],
        "-621.0 1241.4 1250.8 1283.2",
        "-620.50 1241.59 1251.24 1283.63",
        allowed,
    )
    poisson = fit("apple-zicomp", family="zip", dispersion=None).criteria()[names]
    yield Figure(
        "the same, ZIP",
        poisson,
        "-638.3 1273.5 1279.7 1301.3",
        "-639.01 1273.41 1280.73 1302.32",
        allowed,
    )

    influence = _median(run.influence()[["kl", "j", "l1", "chi2"]] for run in runs)
    yield Figure("leading cases", leading(influence["kl"], 3), "191 192 230", "230")
    yield Figure(
        "191: K-L, J, L1, χ²",
        influence.loc[191],
        "0.47 1.06 0.39 3.85",
        within=[0.05, 0.1, 0.02, 0.8],
    )
    # The reference is from two million importance draws, since one run's χ² has an sd of 0.06.
    yield Figure(
        "230: K-L, J, L1, χ²",
        influence.loc[230],
        "0.188 0.40 0.246 0.61",
        within=[0.02, 0.04, 0.015, 0.08],
    )
    expected = runs[0].frequencies()["expected"][:7]
    yield Figure(
        "fitted frequencies",
        expected,
        "64.0 9.2 13.0 16.9 20.4 23.2 24.4",
        "63.6 8.1 14.8 21.3 25.9 27.6 26.4",
        1.0,
    )
