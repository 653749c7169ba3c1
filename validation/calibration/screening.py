"""Many responses: the level of the tests under shuffled labels, and their power."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import zibayes as zb
from validation.simulating import at_most, table_of

# Of responses, in each row.
REPLICATIONS = 10_000
LEVELS = {0.05: 0.07, 0.001: 0.003}
_IN_A_TABLE = 250


def long_tailed(rng, sizes, responses, changed=0.0, visits=1, tails="lognormal"):
    """Counts, their samples, and the true log ratios. A share is `changed` fourfold.

    Poisson means are lognormal with an sd from 1 to 2, or else gamma. Half the responses have up to
    50% structural zeros. Depth varies, and is twice as great under the second treatment.
    """
    subject = np.arange(sum(sizes)).repeat(visits)
    treated = subject >= sizes[0]
    shape = len(subject), responses
    effects = np.log(4) * rng.choice([-1, 1], responses) * (rng.random(responses) < changed)
    reads = rng.lognormal(0, 0.5, len(subject)) * (1 + treated)
    means = np.exp(rng.normal(1.5, 1.5, responses) + np.outer(treated, effects)) * reads[:, None]
    if visits > 1:
        means *= rng.lognormal(0, 1, (sum(sizes), responses))[subject]
    if tails == "lognormal":
        means *= rng.lognormal(0, rng.uniform(1, 2, responses), shape)
        means *= rng.random(shape) > rng.uniform(-0.5, 0.5, responses)
    else:
        means *= rng.gamma(2, 1 / 2, shape)
    data = pd.DataFrame({"treatment": np.where(treated, "b", "a"), "subject": subject})
    return pd.DataFrame(rng.poisson(means)).add_prefix("r"), data.assign(reads=reads), effects


def screened(counts, data, family, formula="~ treatment", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zb.FitWarning)
        return zb.screen(counts, formula, data, family, progress=False, **settings).table


def by_pydeseq2(counts, data):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        settings = {"size_factors_fit_type": "poscounts", "n_cpus": 2, "quiet": True}
        fitted = DeseqDataSet(counts=counts, metadata=data, design="~treatment", **settings)
        fitted.deseq2()
        tests = DeseqStats(fitted, contrast=["treatment", "b", "a"], n_cpus=2, quiet=True)
        tests.summary()
    return tests.results_df.rename(columns={"pvalue": "p_value", "padj": "q_value"})


def _shuffled_mites(rng, count, family, **settings):
    mites = zb.load_dataset("mites")
    species = mites.loc[:, "Brachy":]
    # Shuffling each species by itself gives a shuffle of the labels for each.
    columns = np.tile(species.to_numpy(), -(-count // species.shape[1]))
    return screened(rng.permuted(columns, axis=0), mites, family, "~ topography", **settings)


def _null_tables(rng, count, sizes, family, visits=1, **settings):
    formula = "~ treatment" + " + (1|subject)" * (visits > 1)
    samples = (
        long_tailed(rng, sizes, _IN_A_TABLE, 0, visits) for _ in range(-(-count // _IN_A_TABLE))
    )
    return pd.concat(
        screened(counts, data, family, formula, exposure="reads", **settings)
        for counts, data, _ in samples
    )


def _level_rows(name, table, holds=True):
    p_values = table["p_value"].dropna()
    for level, most in LEVELS.items():
        allowed = at_most(most, level, len(p_values)) if holds else (0, 1)
        yield f"{name}: p < {level}", (p_values < level).mean(), *allowed


def _power_rows(rng, count, sizes, tails):
    counts, data, effects = long_tailed(rng, sizes, max(count // 5, 200), 0.1, tails=tails)
    tables = {"zibayes": screened(counts, data, "nb", library_size="robust")}
    if find_spec("pydeseq2"):
        tables["PyDESeq2"] = by_pydeseq2(counts, data)
    for name, table in tables.items():
        title, real = f"{tails}, {sizes[0]} + {sizes[1]}, {name}", effects != 0
        found = (table["q_value"] <= 0.05).to_numpy()
        most = at_most(0.1, 0.05, max(found.sum(), 1))[1] if name == "zibayes" else 1
        yield f"{title}: effects found", found[real].mean(), 0, 1
        yield f"{title}: false discoveries", found[~real].sum() / max(found.sum(), 1), 0, most


def _rows(count):
    rng = np.random.default_rng(26)
    for family in ("nb", "zinb"):
        yield from _level_rows(f"mites, {family}", _shuffled_mites(rng, count, family))
        for sizes in ((10, 10), (50, 50), (8, 60)):
            name = f"{sizes[0]} + {sizes[1]}, {family}"
            yield from _level_rows(name, _null_tables(rng, count, sizes, family))
    table = _null_tables(rng, count // 2, (10, 10), "zinb", visits=3)
    yield from _level_rows("10 + 10 subjects of 3 samples, zinb", table)
    table = _shuffled_mites(rng, count, "nb", method="permutation")
    yield from _level_rows("mites, nb, permutation", table)
    table = _null_tables(rng, count // 5, (50, 50), "zinb", method="wald")
    yield from _level_rows("50 + 50, zinb, Wald", table, holds=False)
    for tails in ("gamma", "lognormal"):
        for sizes in ((10, 10), (50, 50)):
            yield from _power_rows(rng, count, sizes, tails)


def run(count):
    return table_of(_rows(count))
