import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zibayes as zb


@pytest.fixture
def fit(run):
    found = zb.Model("y ~ x + f", pd.read_csv("d.csv"), "nb").fit("ml")
    found.save("fit.nc")
    return found


def table_of(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


def test_a_hypothesis(run, fit):
    claims = ["exp(x) > 1", "`f[b]` = `f[c]`"]
    model = ("d.csv", "y ~ x + f", "--family", "nb", "--method", "ml")
    found = table_of(run("hypothesis", *model, *claims, "--rope", "-0.5,0.5", "--csv"))
    np.testing.assert_allclose(found, fit.hypothesis(claims, rope=0.5))
    assert "left side less" in run("hypothesis", "fit.nc", claims[0])
    assert "--rope takes" in run("hypothesis", "fit.nc", "x", "--rope", "wide", status=2)


@pytest.mark.slow
def test_scores_and_cross_validation(run, fit):
    scores = fit.score(pd.read_csv("d.csv"))
    np.testing.assert_allclose(table_of(run("score", "fit.nc", "d.csv", "--csv")), scores)
    assert f"{scores['log_score'].sum():.1f} in all" in run("score", "fit.nc", "d.csv")
    own = run("predict", "fit.nc", "d.csv", "--kind", "probability", "--count-column", "y", "--csv")
    np.testing.assert_allclose(np.log(table_of(own)["estimate"]), scores["log_score"])
    elpd = fit.cross_validate(3, by="g").elpd
    assert f"{elpd:.1f}" in run("cross-validate", "fit.nc", "--folds", 3, "--by", "g")
    model = ("d.csv", "y ~ x + f", "--family", "nb,poisson", "--method", "ml")
    ranked = table_of(run("compare", *model, "--folds", 3, "--by", "g", "--csv"))
    assert ranked.loc["nb", "elpd"] == pytest.approx(elpd)


@pytest.mark.slow
def test_draws_are_saved(run, fit):
    asked = ("--save-draws", "draws.nc", "--keep", 8)
    for words, name, expected in (
        (("contrasts", "fit.nc", "f"), "ratio", fit.contrasts("f", draws=8)),
        (("predict", "fit.nc"), "mean", fit.predict(draws=8)),
        (("fit", "fit.nc", "--r-squared", "--no-exact"), "r_squared", fit.r_squared(draws=8)),
    ):
        run(*words, *asked)
        xr.testing.assert_allclose(xr.load_dataset("draws.nc")[name], expected)
    assert "--keep thins" in run("means", "fit.nc", "f", "--keep", 8, status=2)


@pytest.mark.slow
def test_another_packages_file_is_ranked(run, fit):
    sampled = fit.model.fit(seed=1, draws=100)
    sampled.save("ours.nc")
    sampled.idata.to_netcdf("theirs.nc", engine="h5netcdf")
    table = table_of(run("compare", "ours.nc", "theirs.nc", "--csv"))
    assert table.loc["theirs", "elpd"] == pytest.approx(table.loc["ours", "elpd"], abs=0.01)
    assert "refitted" in run("compare", "ours.nc", "theirs.nc", "--folds", 3, status=2)
