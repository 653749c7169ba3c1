"""Seeded data and small tools that tests share."""

import json
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zibayes as zb
from zibayes.data.datasets import DATASETS
from zibayes.families import find_family
from zibayes.terms.fields.matern import correlation

ARTICLES = "female + married + children + prestige + mentor"
INFLATED = ("zip", "zinb", "zigeometric", "zicomp", "ziwaring", "zib", "zibb")
ROOT = Path(__file__).parents[1]


def upstream(name):
    """A data set, without going to the network for it."""
    if not DATASETS[name].bundled and not os.environ.get("ZIBAYES_DATA"):
        pytest.skip(f"{name} may not be redistributed: set ZIBAYES_DATA to a folder that holds it")
    return zb.load_dataset(name)


def counts(family, size=300, seed=1, sd=0.0, slope_sd=0.0, group_size=10):
    """Counts y that depend on x and, through the zero part, on z; in groups g."""
    rng, family = np.random.default_rng(seed), find_family(family)
    x, z, group = rng.normal(size=size), rng.normal(size=size), np.arange(size) // group_size
    effects = rng.normal(size=(2, size))[:, group]
    bounded = family.base.needs_trials
    eta = (
        1.5
        - 1.6 * (family.base.link != "log")
        + (0.4 + slope_sd * effects[1]) * x
        + sd * effects[0]
    )
    predictors = np.array([eta, -0.7 + 0.8 * z, np.full(size, 0.5 + (family.base.link != "log"))])
    scalars = {4: [0.3], 5: [-2.0, 2.0]}.get(family.width, [])
    predictors = np.vstack([predictors, np.outer(scalars, np.ones(size))])
    trials = rng.integers(6, 15, size)
    y = family.draw(rng, trials * bounded, predictors)
    columns = {"y": y, "x": x, "z": z, "g": group, "n": trials, "f": rng.choice(list("abc"), size)}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, size + 1, name="case"))


def reference_data(name):
    """A published data set that may not be redistributed."""
    path = Path(os.environ.get("ZIBAYES_DATA", "")).parent / "reference" / f"{name}.csv"
    if not path.is_file():
        pytest.skip(f"{name} is not beside the folder that ZIBAYES_DATA names")
    return pd.read_csv(path)


def on_a_map(size=100, seed=0, sd=0.8, reach=0.3):
    """Poisson counts n on the unit square, from a slope in z and a field; in four years."""
    rng = np.random.default_rng(seed)
    points, z = rng.random((2, size)), rng.normal(size=size)
    distances = np.hypot(*(points[:, :, None] - points[:, None]))
    root = np.linalg.cholesky(correlation(1, distances / reach) + 1e-9 * np.eye(size))
    n = rng.poisson(np.exp(1.5 + 0.3 * z + sd * root @ rng.normal(size=size)))
    return pd.DataFrame(
        {"n": n, "x": points[0], "y": points[1], "z": z, "year": np.arange(size) % 4 + 1}
    )


def relatives(count, seed=0):
    """The covariance of the tips 0 to count - 1 of a random tree, on branches of unequal length."""
    rng = np.random.default_rng(seed)
    matrix = np.diag(rng.uniform(0.1, 0.5, count))
    clades = [[tip] for tip in range(count)]
    while len(clades) > 2:
        clade = clades.pop(rng.integers(len(clades))) + clades.pop(rng.integers(len(clades)))
        matrix[np.ix_(clade, clade)] += rng.uniform(0.1, 0.5)
        clades.append(clade)
    return pd.DataFrame(matrix)


def model_of(family, data=None, formula="y ~ x", **settings):
    found = find_family(family)
    usual = {"zero": "~ z"} if "zero" in found.parts else {}
    usual |= {"trials": "n"} if found.base.needs_trials else {}
    return zb.Model(formula, counts(family) if data is None else data, family, **usual | settings)


def small_plots(seed, terms=None):
    """A model of inflated counts in small plots, where the Laplace approximation has spikes."""
    rng = np.random.default_rng(seed)
    sites, plots, years = rng.integers(6, 16), rng.integers(2, 6), rng.integers(2, 5)
    site, plot, year = np.indices((sites, plots, years)).reshape(3, -1)
    plot, x = site * plots + plot, rng.normal(size=len(site))
    eta = rng.uniform(0.5, 2.5) + 0.3 * x + rng.normal(0, rng.choice([0, 0.5]), sites)[site]
    eta += rng.normal(0, rng.choice([0.4, 0.8, 1.2]), sites * plots)[plot]
    y = rng.poisson(np.exp(eta) * (rng.gamma(3, 1 / 3, len(x)) if seed % 2 else 1))
    y *= rng.logistic(size=len(x)) > rng.uniform(-1.5, 0.3) + 0.4 * x
    data = pd.DataFrame({"y": y, "x": x, "site": site, "plot": plot, "year": year})
    terms = terms or "(1|site) + (1|plot)" + " + (1|year)" * (seed % 3 == 0)
    return zb.Model(f"y ~ x + {terms}", data, ["zip", "zinb"][seed % 2], zero="~ x")


def link_estimates(fit):
    """The parameters on the scale of the deletion measures."""
    return fit._state.spec.problem.layout.to_user(fit._state.solution.theta)


def link_covariance(fit):
    root = fit._state.spec.problem.layout.transform @ fit._state.solution.root
    return root @ root.T


@cache
def _has_r(package):
    command = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0


def in_r(package, data, code):
    """The numbers that R code gives for the data frame d."""
    if not _has_r(package):
        pytest.skip(f"needs R with {package}")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "d.csv", index=False)
        script = (
            f"library({package}); d <- read.csv('d.csv'); v <- {{{code}}}; "
            "cat('[', paste(sprintf('%.12g', v), collapse = ','), ']')"
        )
        done = subprocess.run(
            ["Rscript", "-e", script], capture_output=True, cwd=folder, check=True
        )
    return np.array(json.loads(done.stdout))
