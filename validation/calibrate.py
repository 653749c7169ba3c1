"""Calibration by simulation: the sampler's ranks, the coverage of intervals, the size of tests.

Exits with 1 if a figure is further from its nominal value than chance and its margin allow.
"""

import argparse
import sys
import warnings
from functools import partial
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pandas as pd
from scipy import stats

import zibayes as zb
from validation import calibration
from validation.tables import heading, row
from zibayes.families import find_family
from zibayes.support.parallel import Workers, task_rng

# The mean and sd of the normal priors on the count, zero and dispersion intercepts and the slope.
PRIORS = np.array([(1.2, 0.4), (-1.0, 0.6), (0.0, 0.5), (0.0, 0.4)])
SD_SCALE = 0.6
TRUTH = np.array([1.3, -0.7, 0.5, 0.4])
# Asymptotic intervals and tests may miss their level by this much at these sample sizes.
MARGIN = 0.01
FALSE_ALARM = 0.0005


def simulated(rng, family, values, size, sd=0.0):
    x, group = rng.normal(size=size), np.arange(size) // 8
    eta = values[0] + values[3] * x + sd * rng.normal(size=size)[group]
    predictors = np.array([eta, np.full(size, values[1]), np.full(size, values[2])])
    return pd.DataFrame({"y": find_family(family).draw(rng, 0.0, predictors), "x": x, "g": group})


def formula(grouped):
    return "y ~ x" + " + (1|g)" * bool(grouped)


def true_values(family, values, sd):
    named = {
        (part, "Intercept"): value
        for part, value in zip(("count", "zero", "dispersion"), values, strict=False)
    }
    named = {
        label: value for label, value in named.items() if label[0] in find_family(family).parts
    }
    return named | {("count", "x"): values[3]} | ({("random", "sd(Intercept|g)"): sd} if sd else {})


def ranks(setting, number):
    """The rank of each true value among 99 thinned draws (Talts et al., 2018)."""
    warnings.simplefilter("ignore", zb.FitWarning)
    (family, grouped), rng = setting, task_rng(1, number)
    while True:
        values, sd = rng.normal(*PRIORS.T), grouped * abs(rng.normal(0, SD_SCALE))
        data = simulated(rng, family, values, 96, sd)
        # Selecting on the counts alone leaves the posterior as it is.
        if 0 < data["y"].eq(0).sum() < len(data):
            break
    priors = {"random": f"half_normal({SD_SCALE})"} if grouped else {}
    for (part, term), (mean, scale) in zip(true_values("zinb", values, 0), PRIORS, strict=True):
        if part in find_family(family).parts:
            priors.setdefault(part, {})[term] = f"normal({mean}, {scale})"
    fit = zb.Model(formula(grouped), data, family, priors=priors).fit(
        draws=792, chains=1, tune=200, seed=number, progress=False
    )
    posterior = fit.to_idata(pointwise=False).posterior
    found = {}
    for (part, term), truth in true_values(family, values, sd).items():
        name = "sd" if part == "random" else part
        draws = posterior["sd" if part == "random" else f"{part}_coef"].sel({f"{name}_term": term})
        found[part, term] = int((draws.values[0, ::8] < truth).sum())
    return found, fit.run["divergences"]


def covered(setting, number):
    warnings.simplefilter("ignore", zb.FitWarning)
    (family, sd, interval), rng = setting, task_rng(2, number)
    fit = zb.Model(formula(sd), simulated(rng, family, TRUTH, 400, sd), family).fit(
        "ml", progress=False
    )
    table = fit.bootstrap(599, seed=number).table if interval == "BCa" else fit.summary()
    truths = true_values(family, TRUTH, sd).items()
    # An interval that a boundary leaves empty counts as a miss.
    return {k: table.loc[k, "lower"] <= truth <= table.loc[k, "upper"] for k, truth in truths}


def rejected(setting, number):
    warnings.simplefilter("ignore", zb.FitWarning)
    (null, other, grouped, methods), rng = setting, task_rng(3, number)
    data = simulated(rng, null, TRUTH, 400)
    small = zb.Model(formula(False), data, null).fit("ml", progress=False)
    large = zb.Model(formula(grouped), data, other).fit("ml", progress=False)
    return {method: large.test(small, method, seed=number)["p_value"] < 0.05 for method in methods}


def repeated(task, setting, count):
    return Workers().run(task.__name__, task, setting, range(count))


def plausible(hits, count, low, high):
    return stats.binom.cdf(hits, count, low) > FALSE_ALARM < stats.binom.sf(hits - 1, count, high)


def sampler_table(scale):
    heading(
        "Ranks of the true values among NUTS draws",
        "model",
        "fits",
        "p-value of uniformity, for each parameter",
        "divergences",
    )
    for family, grouped in (("zinb", False), ("zicomp", False), ("waring", False), ("zinb", True)):
        found, divergences = zip(*repeated(ranks, (family, grouped), int(500 * scale)), strict=True)
        table, bins = pd.DataFrame(found), 10 if scale > 0.2 else 5
        p_values = [
            stats.chisquare(np.bincount(table[k] * bins // 100, minlength=bins)).pvalue
            for k in table
        ]
        row(
            f"{family}, `{formula(grouped)}`".replace("|", r"\|"),
            len(table),
            " ".join(f"{p:.3f}" for p in p_values),
            sum(divergences),
        )
        yield min(p_values) > FALSE_ALARM


def coverage_table(scale):
    heading(
        "Coverage of 95% intervals, n = 400",
        "model",
        "interval",
        "samples",
        "coverage, for each parameter",
    )
    for family, sd, interval, count in (
        ("zinb", 0, "Wald", 2000),
        ("zicomp", 0, "Wald", 2000),
        ("waring", 0, "Wald", 2000),
        ("zinb", 0.5, "Wald; profile for the sd", 1000),
        ("zinb", 0, "BCa", 400),
    ):
        table = pd.DataFrame(repeated(covered, (family, sd, interval), int(count * scale)))
        row(
            f"{family}, `{formula(sd)}`".replace("|", r"\|"),
            interval,
            len(table),
            " ".join(f"{share:.3f}" for share in table.mean()),
        )
        yield all(plausible(hits, len(table), 0.95 - MARGIN, 0.95 + MARGIN) for hits in table.sum())


def size_table(scale):
    heading(
        "Size of the boundary tests at 5%, n = 400", "true model", "against", "samples", "rejected"
    )
    both = ("lr", "score")
    for setting in (
        ("zip", "zinb", False, both),
        ("geometric", "waring", False, both),
        ("poisson", "zip", False, both),
        ("nb", "zinb", False, both),
        ("zip", "zip", True, ("lr",)),
    ):
        table = pd.DataFrame(repeated(rejected, setting, int(2000 * scale)))
        shares = ", ".join(f"{method} {share:.3f}" for method, share in table.mean().items())
        row(setting[0], setting[1] + " with a random intercept" * setting[2], len(table), shares)
        yield all(
            plausible(hits, len(table), 0.05 - 2 * MARGIN, 0.05 + MARGIN) for hits in table.sum()
        )


def subject_table(name, scale):
    module = import_module(f"{calibration.__name__}.{name}")
    heading(module.__doc__.splitlines()[0].rstrip("."), "check", "figure", "allowed")
    for one in module.run(max(int(module.REPLICATIONS * scale), 1)).itertuples():
        inside = one.low <= one.figure <= one.high
        figure = f"{one.figure:.3f}" + " (outside)" * (not inside)
        row(one.check.replace("|", r"\|"), figure, f"{one.low:.3g} to {one.high:.3g}")
        yield inside


TABLES = {"sampler": sampler_table, "coverage": coverage_table, "size": size_table} | {
    one.name: partial(subject_table, one.name) for one in iter_modules(calibration.__path__)
}


def calibrate(scale, names):
    return all([ok for name in names for ok in TABLES[name](scale)])  # noqa: C419


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of the samples to run")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    asked = parser.parse_args()
    if unknown := set(asked.tables) - set(TABLES):
        parser.error(f"unknown table {min(unknown)}")
    warnings.simplefilter("ignore", zb.FitWarning)
    if not calibrate(asked.scale, asked.tables or TABLES):
        sys.exit("\nA figure above is further from its nominal value than chance allows.")
