"""The checks: how often each rejects a true model at 5%, and finds its own fault."""

import numpy as np
from scipy import stats
from scipy.signal import lfilter

from validation.simulating import at_least, at_most, averages, fitted, table_of, true_sample

REPLICATIONS = 500
SIZE = 500
MODELS = (
    ("poisson", "none", "ml"),
    ("zinb", "none", "ml"),
    ("zinb", "none", "laplace"),
    ("hurdle-nb", "none", "ml"),
    ("zibb", "none", "ml"),
    ("hurdle-gamma", "none", "ml"),
    ("poisson", "2", "ml"),
    ("zinb", "20", "ml"),
    ("zip", "crossed", "ml"),
)


def _failures(family, data, formula, method="ml"):
    checks = fitted(family, data.assign(t=np.arange(len(data))), formula, method).checks(time="t")
    return (~checks["passed"]).to_dict()


def of_true_model(rng, family, design, method):
    return _failures(family, *true_sample(rng, family, design, SIZE), method)


def of_short_series(rng):
    """Each series of five times has a coefficient of its own."""
    data = true_sample(rng, "nb", "5", SIZE // 2)[0].assign(t=np.arange(SIZE // 2) % 5)
    return (~fitted("nb", data, "y ~ x + C(g)").checks(time="t")["passed"]).to_dict()


def of_clusters(rng):
    """Each row is Poisson, and a normal copula ties the 20 rows of a cluster together."""
    data = true_sample(rng, "poisson", size=SIZE)[0]
    shared = rng.normal(size=(2, SIZE))[:, data["g"]]
    x, score = (shared + rng.normal(size=(2, SIZE))) / np.sqrt(2)
    data = data.assign(x=x, y=stats.poisson.ppf(stats.norm.cdf(score), np.exp(1.3 + 0.4 * x)))
    return (~fitted("poisson", data, "y ~ x", cluster="g").checks()["passed"]).to_dict()


def of_wrong_model(rng, check):
    extras = {
        "trend": lambda x: 0.25 * x**2,
        "autocorrelation": lambda x: lfilter([0.45], [1, -0.8], rng.normal(size=SIZE)),
    }
    truth, family = {
        "zeros": ("zip", "poisson"),
        "dispersion": ("zinb", "zip"),
        "uniformity": ("zinb", "zip"),
    }.get(check, ("zinb", "zinb"))
    data, formula = true_sample(rng, truth, size=SIZE, extra=extras.get(check))
    if check == "outliers":
        data.loc[0, "y"] = round(25 * np.exp(1.3 + 0.4 * data["x"][0]))
    return _failures(family, data, formula)


def _rows(count):
    for family, design, method in MODELS:
        runs = max(count // (1 if method == "ml" else 3), 2)
        shares = averages(of_true_model, (family, design, method), runs)
        groups = {"none": "", "crossed": ", crossed"}.get(design, f", groups of {design}")
        yield (
            f"true {family}{groups}, {method}: the most of six ({shares.idxmax()})",
            shares.max(),
            *at_most(0.08, 0.05, runs),
        )
    for name, task in (
        ("nb, 50 series of 5 with coefficients", of_short_series),
        ("poisson, 25 clusters of 20", of_clusters),
    ):
        shares = averages(task, (), count)
        yield (
            f"true {name}, ml: the most of all ({shares.idxmax()})",
            shares.max(),
            *at_most(0.08, 0.05, count),
        )
    runs = max(count // 4, 2)
    for check, fault in {
        "zeros": "a Poisson fitted to a ZIP",
        "dispersion": "a ZIP fitted to a ZINB",
        "uniformity": "a ZIP fitted to a ZINB",
        "outliers": "a count of 25 times its mean",
        "trend": "a missed square",
        "autocorrelation": "an AR(1) in the predictor",
    }.items():
        yield (
            f"{check} finds {fault}",
            averages(of_wrong_model, (check,), runs)[check],
            *at_least(0.8, runs),
        )


def run(count):
    return table_of(_rows(count))
