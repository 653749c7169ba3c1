"""The data and models that every contestant is given."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

import zibayes as zb

ARTICLES = "female + married + children + prestige + mentor"
WHITEFLY = "factor(treatment) + factor(block) + factor(week)"


@dataclass(frozen=True)
class Workload:
    data: pd.DataFrame
    formula: str
    zero: str | None
    family: str = "zinb"
    dispersion: str | None = None
    trials: str | None = None
    priors: str = "default"
    censored: str | None = None

    def model(self):
        names = ("zero", "dispersion", "trials", "priors", "censored")
        # The released code, which is a peer, lacks the later arguments.
        settings = {key: getattr(self, key) for key in names if getattr(self, key) is not None}
        return zb.Model(self.formula, self.data, self.family, **settings)


def _zinb(rng, eta, zeta):
    return rng.negative_binomial(2, 2 / (2 + np.exp(eta))) * (rng.random(len(eta)) > expit(zeta))


def distinct_rows(count):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(count, 5))
    y = _zinb(rng, 0.5 + x @ [0.3, -0.2, 0.1, 0, 0.2], -1 + x @ [0.5, 0, -0.4, 0.2, 0])
    terms = "x1 + x2 + x3 + x4 + x5"
    return Workload(
        pd.DataFrame(x, columns=terms.split(" + ")).assign(y=y), f"y ~ {terms}", f"~ {terms}"
    )


def groups_of_ten(count):
    rng = np.random.default_rng(1)
    group, x = np.repeat(np.arange(count), 10), rng.normal(size=10 * count)
    y = _zinb(rng, 1 + 0.3 * x + rng.normal(0, 0.5, count)[group], -1 + 0.5 * x)
    return Workload(pd.DataFrame({"y": y, "x": x, "g": group}), "y ~ x + (1|g)", "~ x")


def _two_factors(rng, first, second):
    x = rng.normal(size=len(first))
    effects = rng.normal(0, 0.5, first.max() + 1)[first]
    effects += rng.normal(0, 0.4, second.max() + 1)[second]
    y = _zinb(rng, 1 + 0.3 * x + effects, -1 + 0.5 * x)
    data = pd.DataFrame({"y": y, "x": x, "g": first, "h": second})
    return Workload(data, "y ~ x + (1|g) + (1|h)", "~ x")


def crossed_at_random(count, many, few):
    rng = np.random.default_rng(1)
    return _two_factors(rng, rng.integers(many, size=count), rng.integers(few, size=count))


def plots_in_sites(count):
    """Five rows in a plot, and ten plots in a site."""
    return _two_factors(np.random.default_rng(1), np.arange(count) // 5, np.arange(count) // 50)


def _curves(rng, count):
    x = rng.random((count, 3))
    shapes = (
        np.sin(2 * np.pi * x[:, 0]),
        4 * (x[:, 1] - 0.5) ** 2,
        np.exp(-30 * (x[:, 2] - 0.3) ** 2),
    )
    return pd.DataFrame(x, columns=["x1", "x2", "x3"]), 0.6 * np.array(shapes)


def smooths_and_groups(count, groups):
    rng = np.random.default_rng(1)
    data, shapes = _curves(rng, count)
    group = rng.integers(groups, size=count)
    y = _zinb(rng, 1 + shapes.sum(axis=0) + rng.normal(0, 0.5, groups)[group], -1)
    return Workload(data.assign(y=y, g=group), "y ~ s(x1) + s(x2) + s(x3) + (1|g)", "~ 1")


def three_smooths(count):
    rng = np.random.default_rng(1)
    data, shapes = _curves(rng, count)
    y = _zinb(rng, 0.5 + shapes.sum(axis=0), -np.inf)
    return Workload(data.assign(y=y), "y ~ s(x1) + s(x2) + s(x3)", None, "nb")


def two_smooths(count):
    rng = np.random.default_rng(1)
    data, shapes = _curves(rng, count)
    y = _zinb(rng, 1 + shapes[:2].sum(axis=0), -1)
    return Workload(data.assign(y=y), "y ~ s(x1) + s(x2)", "~ 1")


def series(count, length):
    rng = np.random.default_rng(1)
    effects = rng.normal(size=(count, length))
    for step in range(1, length):
        effects[:, step] = 0.8 * effects[:, step - 1] + 0.6 * effects[:, step]
    group, time = np.indices(effects.shape).reshape(2, -1)
    x = rng.normal(size=len(time))
    y = rng.poisson(np.exp(1.5 + 0.3 * x + 0.5 * effects.ravel())) * (rng.random(len(x)) > 0.25)
    data = pd.DataFrame({"y": y, "x": x, "g": group, "time": time})
    return Workload(data, "y ~ x + ar1(factor(time) + 0|g)", "~ 1", "zip")


def amounts(count):
    rows = distinct_rows(count)
    sizes = np.random.default_rng(2).gamma(2, np.exp(1 + 0.3 * rows.data["x1"]) / 2)
    data = rows.data.assign(y=sizes * (rows.data["y"] > 0))
    return replace(rows, data=data, family="hurdle-gamma")


def biomass(count):
    rows, rng = distinct_rows(count), np.random.default_rng(2)
    mean = np.exp(1 + 0.3 * rows.data["x1"].to_numpy())
    y = rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))
    return replace(rows, data=rows.data.assign(y=y), zero=None, family="tweedie")


def cover(count, groups):
    rng = np.random.default_rng(1)
    x, group = rng.normal(size=count), rng.integers(groups, size=count)
    eta = 0.5 * x + rng.normal(0, 0.5, groups)[group]
    latent, between = eta + rng.logistic(size=count), rng.beta(5 * expit(eta), 5 * expit(-eta))
    y = np.where(latent < -1.5, 0, np.where(latent > 2, 1, between.clip(1e-6, 1 - 1e-6)))
    return Workload(pd.DataFrame({"y": y, "x": x, "g": group}), "y ~ x + (1|g)", None, "ordbeta")


def censored(count):
    """The largest fifth of the counts are cut off."""
    rows = distinct_rows(count)
    y = rows.data["y"]
    top = min(range(1, 20), key=lambda one: abs((y >= one).mean() - 0.2))
    data = rows.data.assign(y=y.clip(upper=top), side=np.where(y >= top, "right", "none"))
    return replace(rows, data=data, censored="side")


def smooth_surface(rng, places, reach=0.3):
    """Matérn's with ν = 1 and this range, as a sum of random waves."""
    waves = rng.normal(size=(2, 300)) / np.sqrt(rng.chisquare(2, 300)) * np.sqrt(8) / reach
    return np.cos(places @ waves + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)


def field(places, count=None):
    rng = np.random.default_rng(1)
    points, place = rng.random((places, 2)), np.arange(count or places) % places
    x = rng.normal(size=len(place))
    y = _zinb(rng, 1.5 + 0.3 * x + 0.7 * smooth_surface(rng, points)[place], -1.5)
    data = pd.DataFrame({"y": y, "x": x, "east": points[place, 0], "north": points[place, 1]})
    return Workload(data, "y ~ x + field(east, north)", "~ 1")


def clean_file(count, width):
    """Whole numbers, decimals and labels, in turn."""
    rng = np.random.default_rng(1)
    kinds = (
        lambda: rng.poisson(3, count),
        lambda: rng.normal(size=count).round(3),
        lambda: rng.choice(["forest", "meadow", "marsh", "dune"], count),
    )
    return Workload(pd.DataFrame({f"c{j}": kinds[j % 3]() for j in range(width)}), "", "")


def decimals(count, width):
    """A count, and measurements with from two to all of their digits."""
    rng = np.random.default_rng(1)
    digits = (2, 4, 6, 17)
    columns = {f"c{j}": rng.normal(size=count).round(digits[j % 4]) for j in range(width - 1)}
    return Workload(pd.DataFrame({"y": rng.poisson(3, count)} | columns), "", "")


def many_responses(responses, samples, subjects=0):
    """Counts and their samples. With subjects, the counts are zero-inflated and vary by subject.

    A tenth of the responses differ threefold between the treatments.
    """
    rng = np.random.default_rng(1)
    subject = np.arange(samples) % (subjects or samples)
    reads = rng.lognormal(0, 0.3, samples)
    effects = np.log(3) * rng.choice([-1, 0, 1], responses, p=[0.05, 0.9, 0.05])
    eta = rng.normal(2.5, 1.2, responses) + np.outer(subject % 2, effects) + np.log(reads)[:, None]
    if subjects:
        eta += rng.normal(0, 0.6, (subjects, responses))[subject]
    phi = rng.lognormal(0.7, 0.5, responses)
    counts = rng.poisson(rng.gamma(phi, np.exp(eta) / phi))
    if subjects:
        counts *= rng.random(counts.shape) > rng.uniform(0.1, 0.5, responses)
    data = pd.DataFrame({"treatment": np.array(["a", "b"])[subject % 2], "subject": subject})
    return pd.DataFrame(counts).add_prefix("r"), data.assign(reads=reads)


SIMULATED = {
    "rows": distinct_rows,
    "groups": groups_of_ten,
    "crossed": crossed_at_random,
    "nested": plots_in_sites,
    "smooths+groups": smooths_and_groups,
    "smooths": three_smooths,
    "two-smooths": two_smooths,
    "series": series,
    "amounts": amounts,
    "biomass": biomass,
    "cover": cover,
    "censored": censored,
    "field": field,
    "file": clean_file,
    "decimals": decimals,
}


def workload(name):
    kind, _, sizes = name.partition("=")
    if sizes:
        return SIMULATED[kind](*map(int, sizes.split(",")))
    data, family, *crossed = name.split("/")
    frame = zb.load_dataset(data)
    if crossed:
        return Workload(frame, "count ~ mined + (1|site) + (1|spp)", "~ mined", family)
    if name == "apple/zicomp":
        terms = "~ bap + photo16"
        return Workload(frame, f"roots {terms}", terms, family, terms, priors="vague")
    if data == "whitefly":
        return Workload(
            frame, f"alive ~ {WHITEFLY} + (1|plant)", f"~ {WHITEFLY}", family, trials="placed"
        )
    response, terms, effects = {
        "articles": ("articles", ARTICLES, ""),
        "apple": ("roots", "photo16 + bap", ""),
        "salamanders": ("count", "spp + mined", " + (1|site)"),
    }[data]
    return Workload(frame, f"{response} ~ {terms}{effects}", f"~ {terms}", family)
