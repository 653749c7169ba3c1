"""Smooths and series: the coverage of bands, the size of tests, and false alarms."""

import numpy as np
import pandas as pd
from scipy.special import logit

import zibayes as zb
from validation.simulating import at_most, averages, fitted, table_of
from zibayes.diagnostics.influence.surprise import surprise
from zibayes.families import find_family
from zibayes.state import state_of

REPLICATIONS = 300
SIZE = 400
GRID = pd.DataFrame({"x": np.linspace(0.02, 0.98, 25), "v": 0.5, "z": 0.0})


def wave(x):
    return 0.7 * np.sin(2 * np.pi * x) + 0.5 * x


def sample(rng, family, count=0.0, zero=0.0, size=SIZE):
    """`count` and `zero` map x to a part of their predictors. The column v does nothing."""
    x, v, z = rng.random(size), rng.random(size), rng.normal(size=size)
    eta = 1.3 + (count(x) if count else 0 * x)
    predictors = np.array([eta, -1 + 0.5 * z + (zero(x) if zero else 0), np.full(size, 1.2)])
    y = find_family(family).draw(rng, np.zeros(size), predictors)
    return pd.DataFrame({"y": y, "x": x, "v": v, "z": z})


def _alarms(fit, **asked):
    failed = ~fit.checks(**asked)["passed"].add_suffix(" fails")
    return {"unusual": surprise(state_of(fit), None).unusual.any()} | failed.to_dict()


def of_curve(rng, family, method):
    fit = fitted(family, sample(rng, family, wave), "y ~ s(x) + s(v)", method)
    band = np.log(fit.predict(GRID, "count_parameter")[["lower", "upper"]])
    truth = 1.3 + wave(GRID["x"])
    found = {"covered": ((band["lower"] <= truth) & (truth <= band["upper"])).mean()}
    if method == "nuts":
        return found
    # An empty test counts against us.
    rejected = not fit.anova()["p_value"]["count", "s(v)"] >= 0.05
    return found | {"rejected": rejected} | _alarms(fit)


def of_zero_curve(rng):
    data = sample(rng, "zip", zero=lambda x: 2 * wave(x), size=2 * SIZE)
    fit = zb.Model("y ~ 1", data, "zip", zero="~ z + s(x) + s(v)").fit("ml", progress=False)
    band = logit(fit.predict(GRID, "zero_probability")[["lower", "upper"]])
    truth = -1 + 2 * wave(GRID["x"])
    return {
        "covered": ((band["lower"] <= truth) & (truth <= band["upper"])).mean(),
        "rejected": not fit.anova()["p_value"]["zero", "s(v)"] >= 0.05,
    }


def of_series(rng, family):
    effects = rng.normal(size=(10, SIZE // 10))
    for step in range(1, effects.shape[1]):
        effects[:, step] = 0.8 * effects[:, step - 1] + 0.6 * effects[:, step]
    group, time = np.indices(effects.shape).reshape(2, -1)
    data = sample(rng, family, lambda x: 0.5 * x + 0.5 * effects.ravel()).assign(g=group, t=time)
    fit = fitted(family, data, "y ~ x + ar1(t|g)")
    table = fit.summary().loc[[("count", "x"), ("random", "rho(ar1(t|g))")]]
    slope, rho = (table["lower"] <= [0.5, 0.8]) & (table["upper"] >= [0.5, 0.8])
    return {"slope": slope, "rho": rho} | _alarms(fit, time="t")


def _quiet(name, found, runs):
    yield f"{name}: some row is unusual", found["unusual"], *at_most(0.08, 0.05, runs)
    checks = found[found.index.str.endswith(" fails")]
    yield (
        f"{name}: the most of all checks ({checks.idxmax()})",
        checks.max(),
        *at_most(0.08, 0.05, runs),
    )


def _band(runs):
    """From 0.92 to 0.98. A short run gets more, since a sample's own share has an sd near 0.1."""
    noise = max(0.3 / np.sqrt(runs) - 0.02, 0)
    return 0.92 - noise, min(0.98 + noise, 1)


def _rows(count):
    for family, method, runs in (
        ("poisson", "reml", count),
        ("zinb", "ml", count),
        ("zinb", "reml", count),
        ("zinb", "nuts", count // 10),
    ):
        runs = max(runs, 2)
        found = averages(of_curve, (family, method), runs)
        name = f"{family}, {method}"
        yield f"{name}: the band covers", found["covered"], *_band(runs)
        if "rejected" in found:
            yield (
                f"{name}: a flat smooth is significant",
                found["rejected"],
                *at_most(0.08, 0.05, runs),
            )
            yield from _quiet(name, found, runs)
    runs = max(count // 2, 2)
    found = averages(of_zero_curve, (), runs)
    yield "zip, zero part: the band covers", found["covered"], *_band(runs)
    yield (
        "zip, zero part: a flat smooth is significant",
        found["rejected"],
        *at_most(0.08, 0.05, runs),
    )
    for family in ("poisson", "zip"):
        found = averages(of_series, (family,), runs)
        least = 1 - at_most(0.08, 0.05, runs)[1]
        for name in ("slope", "rho"):
            yield f"{family}, ar1: the {name} is covered", found[name], least, 1
        yield from _quiet(f"{family}, ar1", found, runs)


def run(count):
    return table_of(_rows(count))
