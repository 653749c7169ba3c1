"""Few groups: the size of `anova` at 5%, and the coverage of Tukey's intervals."""

import math

import numpy as np
import pandas as pd

from validation.simulating import at_most, averages, fitted, table_of

REPLICATIONS = 500
MOST_REJECTED = 0.09


def sample(rng, family, design, sites=6, sd=0.7):
    """Treatments that differ between sites and do nothing, and the formula for them."""
    years = design == "years"
    site, visit = np.indices((sites, 5 if years else 10)).reshape(2, -1)
    eta = 1.5 + sd * rng.normal(size=sites)[site] + years * 0.4 * rng.normal(size=10)[visit]
    mean = np.exp(eta) * (rng.gamma(2, 1 / 2, len(eta)) if family == "nb" else 1)
    treatment = np.array(list("abc"))[site % (2 if years else 3)]
    columns = {"y": rng.poisson(mean), "treatment": treatment, "site": site, "year": visit}
    return pd.DataFrame(columns), "y ~ treatment + (1|site)" + " + (1|year)" * years


def of_design(rng, family, design, sites):
    fit = fitted(family, *sample(rng, family, design, sites))
    pairs = fit.contrasts("treatment")
    # An empty test or interval counts against us.
    return {
        "rejected": not fit.anova()["p_value"].iloc[0] >= 0.05,
        "missed": not ((pairs["lower"] <= 1) & (pairs["upper"] >= 1)).all(),
        "large-sample": fit.anova(df=math.inf)["p_value"].iloc[0] < 0.05,
    }


def _rows(count):
    for design, sites, name in (
        ("rows", 6, "6 sites of 10 rows"),
        ("years", 8, "8 sites over 5 years"),
        ("rows", 60, "60 sites of 10 rows"),
    ):
        for family in ("poisson", "nb"):
            runs = max(count // (1 if sites < 20 else 2), 2)
            found = averages(of_design, (family, design, sites), runs)
            most = at_most(MOST_REJECTED, 0.05, runs)[1]
            yield f"{family}, {name}: rejected", found["rejected"], 0, most
            yield f"{family}, {name}: all pairs covered", 1 - found["missed"], 1 - most, 1
            yield f"{family}, {name}: rejected with df=inf", found["large-sample"], 0, 1


def run(count):
    return table_of(_rows(count))
