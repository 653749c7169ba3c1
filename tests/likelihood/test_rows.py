"""Weights are frequencies: every output equals that of the data with the rows repeated."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of


def both(method, formula):
    data = counts("zinb", 90, sd=0.6).assign(w=np.random.default_rng(0).integers(0, 4, 90))
    models = (
        model_of("zinb", data, formula, weights="w"),
        model_of("zinb", data.loc[data.index.repeat(data.w)], formula),
    )
    return [model.fit(method, seed=1, draws=150, chains=2) for model in models]


def once(table):
    return table[~table.index.duplicated()]


@pytest.mark.parametrize("formula", ["y ~ scale(x)", "y ~ x + (1|g)"])
@pytest.mark.parametrize("method", ["ml", "map", "nuts", "laplace"])
def test_weighted_rows_give_what_repeated_rows_give(method, formula):
    weighted, repeated = both(
        method, formula.replace("scale(x)", "x") if method == "nuts" else formula
    )
    outputs = [
        lambda fit: fit.summary(),
        lambda fit: fit.criteria(),
        lambda fit: fit.criteria("g"),
        lambda fit: fit.describe().drop(index="w", errors="ignore"),
        lambda fit: fit.frequencies(),
        lambda fit: fit.envelope("pearson"),
        lambda fit: fit.marginal_effects(),
        lambda fit: fit.simulate(2, seed=1),
        lambda fit: once(fit.influence(exact=False)),
        lambda fit: fit.influence("g", exact=False),
    ]
    if method in ("ml", "map"):
        outputs += [
            lambda fit: once(fit.influence(exact=True)),
            lambda fit: fit.summary(errors="sandwich"),
            lambda fit: fit.summary(errors="expected"),
            lambda fit: fit.jackknife().table,
            lambda fit: once(fit.local_influence(covariate="x").table),
        ]
    for output in outputs:
        ours, theirs = (pd.DataFrame(output(fit)) for fit in (weighted, repeated))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4, atol=1e-6)


def test_without_removes_one_copy_and_idata_repeats_the_rows():
    weighted, repeated = both("laplace", "y ~ x")
    case = weighted.model.data["w"].idxmax()
    assert weighted.without(case).run["rows"] == weighted.run["rows"] - 1
    assert weighted.without([case, case]).run["rows"] == weighted.run["rows"] - 2
    np.testing.assert_allclose(
        weighted.idata.log_likelihood["y"], repeated.idata.log_likelihood["y"]
    )
