"""What the simulations by subject share: true models, and the range that a share may have."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import zibayes as zb
from zibayes.families import find_family
from zibayes.support.parallel import Workers, task_rng

# A short run may pass its target by chance, unless the chance is below this.
CHANCE = 0.002


def grouping(design, size):
    """Each row's level of each factor, with the formula's terms for them."""
    rows = np.arange(size)
    if design == "none":
        return {}, ""
    if design == "crossed":
        return {"g": rows % 30, "h": rows // 30 % 10}, " + (1|g) + (1|h)"
    if design == "nested":
        return {"g": rows // 20, "h": rows // 5}, " + (1|g) + (1|h)"
    if design == "unequal":
        # From 1 row to a sixth of them all.
        ends = np.cumsum(np.geomspace(1, 100, 30))
        return {"g": np.searchsorted(ends * size / ends[-1], rows + 0.5)}, " + (1|g)"
    return {"g": rows // int(design)}, " + (1|g)"


def true_sample(rng, family, design="none", size=600, sd=0.5, extra=0.0, level=1.3):
    """Data from a model, and its formula. `extra` maps x to a further part of the predictor."""
    found, (factors, terms) = find_family(family), grouping(design, size)
    x, z, bounded = rng.normal(size=size), rng.normal(size=size), found.base.link != "log"
    eta = level - 1.5 * bounded + 0.4 * x + (extra(x) if extra else 0)
    for codes in factors.values():
        eta = eta + sd * rng.normal(size=size)[codes]
    trials = rng.integers(8, 20, size)
    predictors = np.array([eta, -1 + 0.5 * z, np.full(size, 0.7 + bounded)])
    y = found.draw(rng, trials * found.base.needs_trials, predictors)
    columns = {"y": y, "x": x, "z": z, "n": trials, "g": np.arange(size) // 20, **factors}
    return pd.DataFrame(columns), "y ~ x" + terms


def fitted(family, data, formula, method="ml", seed=1, **settings):
    found = find_family(family)
    settings |= {"zero": "~ z"} if "zero" in found.parts else {}
    settings |= {"trials": "n"} if found.base.needs_trials else {}
    return zb.Model(formula, data, family, **settings).fit(method, seed=seed, progress=False)


def _quietly(payload, number):
    task, setting = payload
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zb.FitWarning)
        return task(task_rng(7, number), *setting)


def averages(task, setting, count):
    """The mean of each figure that `task(rng, *setting)` names, over seeded replications."""
    found = Workers(progress=False).run("", _quietly, (task, setting), range(max(count, 2)))
    return pd.DataFrame(found).astype(float).mean()


def at_most(target, nominal, count):
    return 0, max(target, stats.binom.isf(CHANCE, count, nominal) / count)


def at_least(target, count):
    """For a figure that should be well above its target."""
    return min(target, stats.binom.ppf(CHANCE, count, (1 + target) / 2) / count), 1


def table_of(rows):
    return pd.DataFrame(list(rows), columns=["check", "figure", "low", "high"])
