"""Barriga and Louzada: ZICOM-Poisson, apple shoots"""

import pandas as pd

from validation.published.figures import Figure, fit, leading, median_of

DATA = "apple"
# The references are from an ensemble Metropolis sampler with its own likelihood.
TABLE_SEVEN = {
    ("zero_probability", "p"): (
        ("0.0110 0.0104 0.0000 0.0332", "0.0288 0.0134 0.0103 0.062"),
        ("0.4445 0.0490 0.3494 0.5413", "0.4380 0.0473 0.3421 0.528"),
    ),
    ("count_parameter", "μ"): (
        ("7.139 0.296 6.54 7.71", "7.150 0.283 6.56 7.69"),
        ("3.98 0.90 1.99 5.37", "4.050 0.748 2.18 5.14"),
    ),
    ("dispersion", "φ"): (
        ("0.753 0.108 0.544 0.963", "0.772 0.104 0.583 0.984"),
        ("0.338 0.115 0.119 0.573", "0.349 0.105 0.166 0.574"),
    ),
}


def point_figures(method="ml", **settings):
    point = fit("apple-zicomp", method=method, **settings)
    estimate = point.summary()["estimate"]
    yield Figure("maximum log-likelihood", point.criteria().iloc[0], "-611.5571")
    yield Figure("maximum: count", estimate["count"], "1.85786 0.01065 -0.56306")
    yield Figure("maximum: zero", estimate["zero"], "-4.32844 0.00990 4.03471")
    yield Figure("maximum: dispersion", estimate["dispersion"], "-0.78595 0.06233 -0.78741")


def table_seven():
    """By photoperiod, at 8.8 µM of BAP. A figure may miss by a third of the posterior sd."""
    reduced = {"formula": "roots ~ photo16", "zero": "~ photo16"}
    runs = [fit("apple-zicomp", seed=seed, draws=1500, **reduced) for seed in range(3)]
    rows = pd.DataFrame({"photo16": [0, 1], "bap": 8.8}, index=[8, 16])
    for (kind, name), figures in TABLE_SEVEN.items():
        table = median_of(run.predict(rows, kind) for run in runs)
        for hours, (reference, printed) in zip(rows.index, figures, strict=True):
            ours = table.loc[hours, ["median", "std_error", "hpd_lower", "hpd_upper"]]
            allowed = float(reference.split()[1]) / 3
            yield Figure(f"{name}, {hours} h: median, sd, HPD", ours, reference, printed, allowed)


def figures():
    """A median may miss by a tenth of its posterior sd, and an sd by a fifth of itself."""
    yield from point_figures()
    # Under the vague priors the count part has a very long tail. The odd chain that wanders into
    # it moves that run's sds and DIC a long way, so each figure is the median over several runs.
    runs = [fit("apple-zicomp", seed=seed, draws=1500) for seed in range(7)]
    summary = median_of(run.summary() for run in runs)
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
    allowed, criteria = [0.5, 0.8, 0.5, 0.5], median_of(run.criteria() for run in runs)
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

    influence = median_of(run.influence()[["kl", "j", "l1", "chi2"]] for run in runs)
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
    yield from table_seven()
