"""Clusters that belong to the model."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, in_r, model_of

import zibayes as zb

DATA = counts("nb", 400, sd=0.6).assign(
    stratum=lambda d: d.g // 2, psu=lambda d: d.g % 2, w=lambda d: 1.0 + d.n
)


@pytest.fixture(scope="module")
def fit():
    return model_of("poisson", DATA, "y ~ x + f", cluster="g").fit()


@pytest.mark.parametrize("cluster", ["stratum:psu", ["stratum", "psu"], "Stratum : PSU"])
def test_several_columns_make_the_clusters_of_survey(cluster):
    fit = model_of("poisson", DATA, sampling_weights="w", cluster=cluster).fit()
    code = "SE(svyglm(y ~ x, svydesign(~g, weights = ~w, data = d), family = quasipoisson))"
    np.testing.assert_allclose(fit.summary()["std_error"], in_r("survey", DATA, code), rtol=1e-4)
    assert "40 of stratum:psu" in repr(fit)
    assert not fit.warnings


def test_the_clusters_reach_every_answer_and_are_kept(fit, tmp_path):
    plain = model_of("poisson", DATA, "y ~ x + f").fit("ml")
    fit.save(tmp_path / "fit.nc")
    for one in (fit, zb.load(tmp_path / "fit.nc"), fit.model.fit()):
        for name in ("summary", "covariance", "anova", "marginal_effects"):
            expected = getattr(plain, name)(cluster=["stratum", "psu"])
            pd.testing.assert_frame_equal(getattr(one, name)(), expected)
        pd.testing.assert_frame_equal(one.contrasts("f"), plain.contrasts("f", cluster="g"))
        pd.testing.assert_series_equal(one.test("f"), plain.test("f", "wald", cluster="g"))
    pd.testing.assert_frame_equal(
        fit.without([1, 2]).summary(), plain.without([1, 2]).summary(cluster="g")
    )
    pd.testing.assert_frame_equal(fit.summary(errors="observed"), plain.summary())
    pd.testing.assert_frame_equal(fit.jackknife().table, plain.jackknife(by="g").table)
    pd.testing.assert_frame_equal(
        fit.bootstrap(20, seed=1).table, plain.bootstrap(20, by="g", seed=1).table
    )


def test_nested_fits_are_tested_by_the_sandwich(fit):
    smaller = model_of("poisson", DATA, cluster="g").fit()
    assert fit.test(smaller)["p_value"] == pytest.approx(fit.test("f")["p_value"])
    with pytest.raises(zb.InputError, match="different clusters"):
        fit.test(model_of("poisson", DATA).fit("ml"))


def test_what_would_ignore_the_clusters_is_refused(fit):
    for call in (
        lambda: fit.model.fit("nuts"),
        lambda: fit.model.fit("laplace"),
        lambda: fit.test("x", "lr"),
        lambda: fit.test("x", "score"),
        lambda: fit.anova("lr"),
        lambda: fit.bootstrap(5, parametric=True),
        fit.eliminate,
        fit.model.to_pymc,
    ):
        with pytest.raises(zb.InputError, match="would ignore the clusters of 'g'"):
            call()


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({"sampling_weights": "w"}, "ml"),
        ({"cluster": "g"}, "ml"),
        ({"priors": "flat"}, "ml"),
        ({"cluster": "g", "priors": {"count": "normal(0, 3)"}}, "map"),
    ],
)
def test_the_default_method_is_one_that_the_model_allows(settings, method):
    assert model_of("poisson", DATA, **settings).fit().method == method


def test_labels_that_repeat_in_strata_are_noticed():
    warnings = model_of("poisson", DATA, sampling_weights="w", cluster="psu").fit().warnings
    assert "cluster='stratum:psu'" in warnings[0]
    assert "fewer than 20 clusters" in warnings[1]
    assert "random effect" not in warnings[1]


def test_a_colon_in_a_name_is_no_join():
    data = DATA.rename(columns={"stratum": "a:b"})
    assert model_of("poisson", data, cluster=["a:b", "psu"]).fit().run["clusters"] == 40


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("stratum:pus", "no column 'pus'"),
        ([], "takes the name of a column"),
        (DATA.g, "takes the name of a column"),
        ("gap", "missing in case 3"),
        ("one", "one value only"),
    ],
)
def test_bad_clusters_are_refused(cluster, message):
    with pytest.raises(zb.InputError, match=message):
        model_of("poisson", DATA.assign(gap=DATA.g.drop(3), one=1), cluster=cluster)
