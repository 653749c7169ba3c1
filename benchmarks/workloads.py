"""The data and models that every contestant is given."""

from dataclasses import dataclass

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
    zero: str
    family: str = "zinb"
    dispersion: str | None = None
    trials: str | None = None
    priors: str = "default"

    def model(self):
        settings = {key: getattr(self, key) for key in ("zero", "dispersion", "trials", "priors")}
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


def workload(name):
    kind, _, size = name.partition("=")
    if size:
        return {"rows": distinct_rows, "groups": groups_of_ten}[kind](int(size))
    data, family = name.split("/")
    frame = zb.load_dataset(data)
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
