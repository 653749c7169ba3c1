"""The verdict: how often it is quiet under a true model, and names a fault that was planted."""

import numpy as np
import pandas as pd

import zibayes as zb
from validation.simulating import at_most, averages, table_of

REPLICATIONS = 200
FAULTS = (None, "family", "curve", "group", "outlier")
_WIDER = {"poisson": "nb", "nb": "zinb", "zip": "zinb"}


def sample(rng, family, fault, size=300):
    """Data that `family` fits with y ~ x + f, but for the fault. There is always a site."""
    x, f, site = rng.uniform(-2, 2, size), rng.integers(2, size=size), np.arange(size) % 20
    eta = 1.5 + 0.3 * x + 0.3 * f
    eta += (fault == "curve") * 0.6 * np.cos(1.5 * x)
    eta += (fault == "group") * 0.5 * rng.normal(size=20)[site]
    truth = _WIDER[family] if fault == "family" else family
    mean = np.exp(eta) * (rng.gamma(3, 1 / 3, size) if "nb" in truth else 1)
    y = rng.poisson(mean) * (rng.random(size) > 0.3 * truth.startswith("zi"))
    if fault == "outlier":
        y[0] = 20 * np.exp(eta[0])
    return pd.DataFrame({"y": y, "x": x, "f": f, "site": [f"site {one}" for one in site]})


def of_fault(rng, family, fault):
    return {
        "right": zb.Model("y ~ x + f", sample(rng, family, fault), family).fit("ml").verdict().cause
        == fault
    }


def _rows(count):
    for fault in FAULTS:
        least = 1 - at_most(0.2 if fault else 0.1, 0.05, count)[1]
        for family in _WIDER:
            share = averages(of_fault, (family, fault), count)["right"]
            yield f"{family}: {f'names the {fault}' if fault else 'quiet'}", share, least, 1


def run(count):
    return table_of(_rows(count))
