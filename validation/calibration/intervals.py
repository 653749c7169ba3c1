"""Coverage of 95% intervals: further families, several factors, surveys, means and new counts."""

import numpy as np
from scipy import stats

from validation.simulating import CHANCE, averages, fitted, table_of, true_sample

REPLICATIONS = 500
MARGIN = 0.015
FAMILIES = (
    "zinb1",
    "hurdle-nb1",
    "zimeancomp",
    "truncated-poisson",
    "truncated-nb",
    "hurdle-gamma",
    "hurdle-lognormal",
    "hurdle-beta",
)


def _holds(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def of_slope(rng, family, design):
    table = fitted(family, *true_sample(rng, family, design, 400)).summary()
    return {"covered": _holds(table.loc["count", "x"], 0.4)}


def of_survey(rng):
    """Large counts are sampled more often, which biases an unweighted fit."""
    data, formula = true_sample(rng, "zip", size=4000)
    chance = 0.05 + 0.02 * np.minimum(data["y"], 10)
    sample = data.assign(w=1 / chance)[rng.random(len(data)) < chance]
    table = fitted("zip", sample, formula, sampling_weights="w").summary()
    return {"covered": _holds(table.loc["count", "Intercept"], 1.3)}


def of_contrasts(rng, against):
    data, formula = true_sample(rng, "zinb", size=400)
    fit = fitted("zinb", data.assign(f=rng.choice(list("abcde"), 400)), formula + " + f")
    return {"covered": _holds(fit.contrasts("f", against=against), 1).all()}


def of_new_counts(rng, family, design, method):
    """From 60 rows, so that the parameters' uncertainty matters. New rows are in new groups."""
    data, formula = true_sample(rng, family, design, 260, level=3.5)
    fit, new = fitted(family, data[:60], formula, method), data[60:]
    return {"covered": _holds(fit.predict(new, "count", groups="new"), new["y"]).mean()}


def _rows(count):
    count = max(count, 2)
    low, high = stats.binom.ppf([CHANCE, 1 - CHANCE], count, [0.95 - MARGIN, 0.95 + MARGIN]) / count
    for family, design in [
        *((one, "none") for one in FAMILIES),
        ("zinb", "crossed"),
        ("zinb", "nested"),
    ]:
        name = family + f", {design}" * (design != "none")
        yield (
            f"{name}: the slope",
            averages(of_slope, (family, design), count)["covered"],
            low,
            high,
        )
    yield "sampling weights: the intercept", averages(of_survey, (), count)["covered"], low, high
    for against, name in ((None, "all ten pairs"), ("a", "four against one")):
        yield (
            f"contrasts: {name} at once",
            averages(of_contrasts, (against,), count)["covered"],
            low,
            high,
        )
    for family, design, method in (
        ("poisson", "none", "ml"),
        ("zinb", "none", "ml"),
        ("zinb", "none", "nuts"),
        ("poisson", "2", "ml"),
        ("hurdle-gamma", "none", "ml"),
    ):
        runs = max(count // (2 if method == "ml" else 10), 2)
        name = f"{family}{', new groups' * (design != 'none')}, {method}: a new response"
        yield (
            name,
            averages(of_new_counts, (family, design, method), runs)["covered"],
            0.95 - MARGIN - 0.08 / runs**0.5,
            1,
        )


def run(count):
    return table_of(_rows(count))
