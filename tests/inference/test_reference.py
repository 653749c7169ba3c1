"""Degrees of freedom. With huge counts, normal theory on the logs gives the exact answers."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb
from validation.calibration.few_groups import sample

SITE = ("random", "sd(Intercept|site)")


def huge_counts(sites=6, seed=1, year_sd=0.0, row_sd=0.0, slope_sd=0.0):
    rng, (site, year) = np.random.default_rng(seed), np.indices((sites, 5)).reshape(2, -1)
    eta = 12 + rng.normal(0, 0.7, sites)[site] + rng.normal(0, year_sd, 5)[year]
    eta += rng.normal(0, row_sd, len(site)) + rng.normal(0, slope_sd, sites)[site] * (year - 2)
    columns = {"site": site, "year": year, "x": year - 2, "row": np.arange(len(site))}
    return pd.DataFrame(columns).assign(
        y=rng.poisson(np.exp(eta)), treatment=np.array(list("abc"))[site % 3]
    )


def by_treatment(data):
    means = np.log(data.y).groupby([data.treatment, data.site]).mean()
    return [one.to_numpy() for _, one in means.groupby("treatment")]


@pytest.fixture(scope="module")
def six_sites():
    data, formula = sample(np.random.default_rng(3), "nb", "rows")
    return zb.Model(formula, data, "nb").fit("ml")


@pytest.mark.parametrize(
    ("effects", "settings"),
    [
        ("(1|site)", {}),
        ("(1|site)", {"sites": 7}),
        ("(1|site) + (1|year) + (1|row)", {"sites": 8, "year_sd": 0.4, "row_sd": 0.3}),
    ],
)
def test_the_tests_are_those_of_the_site_means(effects, settings):
    data = huge_counts(**settings)
    fit, groups = (
        zb.Model(f"y ~ treatment + {effects}", data, "poisson").fit("ml"),
        by_treatment(data),
    )
    found, exact = fit.anova().iloc[0], stats.f_oneway(*groups)
    assert found["statistic"] / 2 == pytest.approx(exact.statistic, rel=0.01)
    assert found["df_denominator"] == pytest.approx(data.site.nunique() - 3, rel=0.02)
    assert found["p_value"] == pytest.approx(exact.pvalue, rel=0.02)
    tukey = stats.tukey_hsd(*groups).pvalue[np.triu_indices(3, 1)]
    np.testing.assert_allclose(fit.contrasts("treatment")["p_value"], tukey, rtol=0.03)


@pytest.mark.parametrize("bar", ["|", "||"])
def test_a_random_slope_gives_the_t_test_of_the_sites_slopes(bar):
    data = huge_counts(slope_sd=0.2)
    fit = zb.Model(f"y ~ x + (x{bar}site)", data, "poisson").fit("ml")
    slopes = (np.log(data.y) * data.x).groupby(data.site).sum() / 10
    found = fit.summary(df="auto").loc["count", "x"]
    assert found["df"] == pytest.approx(5, rel=0.03)
    assert found["p_value"] == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue, rel=0.03)


def test_the_salamanders_are_near_glmmtmbs_reml():
    """It takes the coefficients at the joint mode, and φ too from the restricted likelihood."""
    model = zb.Model("count ~ mined + spp + (1|site)", zb.load_dataset("salamanders"), "nb")
    table = model.fit("ml", nodes=1).summary(df="auto")
    assert table.loc[SITE, "estimate"] == pytest.approx(math.exp(-0.516778), rel=0.02)
    assert table.loc["count"].iloc[1]["std_error"] == pytest.approx(0.300936, rel=0.02)


def test_an_sd_of_zero_keeps_few_df():
    data, formula = sample(np.random.default_rng(0), "nb", "rows", sd=0)
    fit = zb.Model(formula, data, "nb").fit("ml")
    assert fit.summary(df="auto").loc[SITE, "estimate"] == 0
    assert 2 < fit.anova()["df_denominator"].iloc[0] < 5


def test_an_sd_of_zero_may_leave_the_boundary():
    data, formula = sample(np.random.default_rng(2), "nb", "rows", sd=0)
    fit = zb.Model(formula, data, "nb").fit("ml")
    assert fit.summary().loc[SITE, "estimate"] == 0
    assert fit.summary(df="auto").loc[SITE, "estimate"] > 0.1
    assert fit.means("treatment")[["lower", "upper"]].notna().all(axis=None)


def test_a_correlation_of_one_gives_no_more_df():
    data = huge_counts().assign(y=lambda d: np.random.default_rng(0).poisson(d.y / 3e4))
    fit = zb.Model("y ~ treatment + x + (x|site)", data, "poisson").fit("ml")
    assert "correlation is ±1" in fit.warnings[0]
    assert fit.anova()["df_denominator"].max() < 10


def test_a_treatment_with_one_site_has_no_test():
    fit = zb.Model("y ~ treatment + x + (1|site)", huge_counts(3), "poisson").fit("ml")
    with pytest.warns(zb.FitWarning, match="No test for count:treatment. No groups are left"):
        table = fit.anova()
    assert table["p_value"].isna().tolist() == [True, False]


def test_effects_in_the_zero_part_give_it_few_df():
    rng, site = np.random.default_rng(1), np.arange(600) // 100
    y = (1 + rng.poisson(3, 600)) * (rng.logistic(size=600) > rng.normal(size=6)[site])
    data = pd.DataFrame({"y": y, "site": site, "t": site % 2})
    table = zb.Model("y ~ t", data, "hurdle-poisson", zero="~ t + (1|site)").fit("ml").anova()
    assert table.loc[("zero", "t"), "df_denominator"] == pytest.approx(4, rel=0.1)
    assert table.loc[("count", "t"), "df_denominator"] > 1e4


def test_copies_removed_cases_and_saving_change_nothing(six_sites, tmp_path):
    data, formula = six_sites.model.data, six_sites.run["formulas"]["count"]
    six_sites.save(tmp_path / "fit.nc")
    counted = data.groupby(["y", "treatment", "site"]).size().rename("n").reset_index()
    longer = pd.concat([data, data[:1].assign(site=9)], ignore_index=True)
    for fit in (
        zb.load(tmp_path / "fit.nc"),
        zb.Model(formula, counted, "nb", weights="n").fit("ml"),
        zb.Model(formula, longer, "nb").fit("ml").without(60),
    ):
        pd.testing.assert_frame_equal(fit.anova(), six_sites.anova(), rtol=0.01)


@pytest.mark.parametrize("family", ["poisson", "nb"])
@pytest.mark.parametrize(("design", "sites"), [("rows", 6), ("years", 8)])
def test_few_df_do_not_follow_the_order_or_the_baseline(family, design, sites):
    data, formula = sample(np.random.default_rng(3), family, design, sites)
    other = data.sample(frac=1, random_state=1).replace({"treatment": {"a": "z"}})
    first, second = (zb.Model(formula, one, family).fit("ml").anova() for one in (data, other))
    assert first["df_denominator"].iloc[0] < sites
    pd.testing.assert_frame_equal(first, second, rtol=5e-3)


def test_priors_leave_few_df(six_sites):
    assert 2 < six_sites.model.fit("map").anova()["df_denominator"].iloc[0] < 7


def test_df_are_used_as_given(six_sites):
    usual, given, large = (six_sites.anova(df=df).iloc[0] for df in (None, 12, math.inf))
    assert given["p_value"] == pytest.approx(stats.f.sf(usual["statistic"] / 2, 2, 12))
    estimates, covariance = (
        six_sites.summary()["estimate"][1:3],
        six_sites.covariance().iloc[1:3, 1:3],
    )
    assert large["statistic"] == pytest.approx(estimates @ np.linalg.solve(covariance, estimates))
    assert large["p_value"] == pytest.approx(stats.chi2.sf(large["statistic"], 2))
    assert six_sites.test("treatment", df="auto")["p_value"] == pytest.approx(usual["p_value"])
    assert "Satterthwaite" in six_sites.anova().attrs["note"]


@pytest.mark.parametrize("df", [0, -1, math.nan, True, "kr", [3]])
def test_bad_df_are_refused(six_sites, df):
    with pytest.raises(zb.InputError, match="df must be"):
        six_sites.anova(df=df)


def test_large_sample_figures_are_not_silent(six_sites):
    smaller = zb.Model("y ~ 1 + (1|site)", six_sites.model.data, "nb").fit("ml")
    for call in (
        six_sites.summary,
        six_sites.ratios,
        six_sites.eliminate,
        lambda: six_sites.test("treatment"),
        lambda: six_sites.test(smaller),
        lambda: six_sites.anova("lr"),
    ):
        with pytest.warns(zb.FitWarning, match=r"Few groups inform .*about 3 df"):
            call()
    assert "With 6 levels of site" in repr(six_sites)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        six_sites.summary(df=math.inf)
        six_sites.test("treatment", df=math.inf)
        six_sites.anova("lr", df=math.inf)


def test_many_groups_change_little():
    data, formula = sample(np.random.default_rng(1), "poisson", "rows", sites=150)
    fit = zb.Model(formula, data, "poisson").fit("ml")
    assert fit.anova()["statistic"].iloc[0] == pytest.approx(
        fit.anova(df=math.inf)["statistic"].iloc[0], rel=0.03
    )
    assert "Note" not in repr(fit)


@pytest.mark.parametrize(("size", "df"), [(80, 7), (400, math.inf)])
def test_few_clusters_give_one_df_less(size, df):
    fit = model_of("poisson", counts("poisson", size, sd=0.3), cluster="g").fit()
    found, z = fit.anova().iloc[0], fit.summary().loc[("count", "x"), "z"]
    assert found["df_denominator"] == df
    assert found["p_value"] == pytest.approx(2 * stats.t.sf(abs(z), df), rel=1e-6, abs=0)
