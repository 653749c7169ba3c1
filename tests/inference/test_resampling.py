import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb


def test_bca_against_scipy():
    y = np.random.default_rng(0).negative_binomial(0.5, 0.02, 30)
    ours = zb.Model("y ~ 1", {"y": y}, "poisson").fit("ml").bootstrap(6000, seed=1).table.iloc[0]
    theirs = stats.bootstrap((y,), np.mean, n_resamples=50_000, random_state=1).confidence_interval
    np.testing.assert_allclose(np.exp(ours[["lower", "upper"]]), theirs, rtol=0.04)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + (1|g)"])
def test_resampling_agrees_with_the_information(formula):
    fit = model_of("zip", counts("zip", 500, sd=0.6 * ("|" in formula)), formula).fit("ml", nodes=3)
    jackknife = fit.jackknife()
    assert len(jackknife.replicates) == (50 if "|" in formula else 500)
    tables = [jackknife.table, fit.summary(errors="sandwich"), fit.summary(errors="expected")]
    tables += [fit.bootstrap(150, parametric=one, seed=1).table for one in (False, True)]
    for table in tables:
        np.testing.assert_allclose(table["std_error"], fit.summary()["std_error"], rtol=0.3)


def test_the_sandwich_by_its_formula():
    data = counts("nb")
    fit = zb.Model("y ~ x", data, "poisson").fit("ml")
    x, mean = np.column_stack([np.ones(300), data.x]), fit.predict()["estimate"].to_numpy()
    bread, scores = np.linalg.inv(x.T * mean @ x), x * (data.y.to_numpy() - mean)[:, None]
    np.testing.assert_allclose(fit.covariance(), bread)
    np.testing.assert_allclose(fit.covariance(errors="sandwich"), bread @ scores.T @ scores @ bread)
    totals = scores.reshape(30, 10, 2).sum(axis=1)
    np.testing.assert_allclose(
        fit.covariance(cluster="g"), 30 / 29 * bread @ totals.T @ totals @ bread
    )


def test_samples_on_a_boundary_are_counted(apple_zinb):
    with pytest.warns(zb.FitWarning, match="on a boundary"):
        result = apple_zinb.bootstrap(1000, seed=1)
    # Those with neither 191 nor 192 are 13%, and a few more diverge with one copy.
    assert 130 < result.boundary < 230
    assert result.failed == 0
    assert result.table.loc[("zero", "Intercept"), "lower"] == -np.inf
    assert (
        np.isneginf(result.replicates["zero", "Intercept"]).sum()
        == result.table["boundary"]["zero", "Intercept"]
    )
    assert np.isfinite(result.table.loc["count"]).all(axis=None)


def test_rows_of_a_group_are_not_resampled_apart():
    with pytest.raises(zb.InputError, match="splits groups"):
        model_of("zip", counts("zip", sd=0.5), "y ~ (1|g)").fit("ml").bootstrap(by="f")


def test_a_study_of_a_poisson_mean_has_its_known_moments():
    model = zb.Model("y ~ 1", pd.DataFrame({"y": np.ones(100)}), "poisson")
    row = model.study({"count": [np.log(4)]}, 1000, seed=1).iloc[0]
    assert row["bias"] == pytest.approx(0, abs=0.006)
    assert row["sd"] == pytest.approx(0.05, rel=0.08)
    assert row["rmse"] == pytest.approx(np.hypot(row["sd"], row["bias"]), rel=0.01)
    assert row["coverage"] == pytest.approx(0.95, abs=0.025)


def test_a_study_counts_boundaries_apart_and_checks_the_truth():
    model = model_of("nb", counts("nb", 40))
    table = model.study({"count": [1, 0], "dispersion": {"phi": 100}}, 100, seed=1)
    assert 30 < table["boundary"]["dispersion", "phi"] < 80
    assert table["boundary"]["count", "x"] == 0
    assert np.isfinite(table["average"]).all()
    with pytest.raises(zb.InputError, match="dispersion:Intercept"):
        model.study({"count": [1, 0]})
