"""A fit that comes from another keeps its design, and counts only what the data can estimate."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, in_r, model_of

import zibayes as zb


def test_elimination_after_a_deletion_keeps_the_knots():
    data = counts("poisson", 200)
    data["y"] = np.random.default_rng(2).poisson(np.exp(1 + np.sin(2 * data.x) + 0.15 * data.z))
    fit = (
        zb.Model("y ~ ns(x, df=4) + z", data, "poisson").fit("ml").without(data.index[data.x > 0.5])
    )
    steps = fit.eliminate(1e-12).steps.set_index("term")
    assert steps["statistic"]["z"] == pytest.approx(fit.test("z")["statistic"], abs=1e-5)
    assert steps["statistic"]["z"] > 1


@pytest.mark.parametrize("level", ["a", "c"])
def test_an_emptied_level_has_no_number(level):
    data = counts("poisson")
    with pytest.warns(zb.FitWarning, match="cannot estimate"):
        fit = model_of("poisson", data, "y ~ x + f").fit("ml").without(level, by="f")
    fresh = model_of("poisson", data[data.f != level], "y ~ x + f").fit("ml")
    assert fit.test("f")["df"] == 1
    assert fit.criteria()["aic"] == pytest.approx(fresh.criteria()["aic"])
    with pytest.warns(zb.FitWarning, match="so it is empty"):
        assert fit.predict(data)["estimate"].isna().equals(data.f == level)


def test_a_level_with_no_positive_count_under_a_hurdle_counts_in_no_df():
    data = counts("hurdle-poisson").assign(y=lambda d: d.y * (d.f != "b"))
    fit = model_of("hurdle-poisson", data, "y ~ x + f").fit("ml")
    assert fit.test("f")["df"] == fit.anova()["df"]["count", "f"] == 1
    assert fit.predict()["estimate"].isna().equals(data.f == "b")
    with pytest.warns(zb.FitWarning, match="contrast for 'a / b', 'b / c'"):
        assert fit.contrasts("f")["estimate"].isna().tolist() == [True, False, True]


@pytest.mark.parametrize("formula", ["y ~ f * k", "y ~ f + inner"])
def test_empty_cells_and_nested_factors_are_fitted_as_in_r(formula):
    data = counts("poisson").assign(
        k=lambda d: np.where(d.z > 0, "p", "q"), inner=lambda d: d.f + d.k
    )
    data = data[data.inner != "bq"]
    with pytest.warns(zb.FitWarning, match="cannot estimate"):
        fit = zb.Model(formula, data, "poisson").fit("ml")
    theirs = in_r("stats", data, f"m <- glm({formula}, poisson, d); c(logLik(m), AIC(m))")
    np.testing.assert_allclose(fit.criteria()[:2], theirs, rtol=1e-8)


def test_collinear_numbers_stay_an_error():
    with pytest.raises(zb.InputError, match="twice"):
        zb.Model("y ~ x + twice", counts("poisson").assign(twice=lambda d: 2 * d.x), "poisson")


def test_three_clusters_support_two_constraints():
    fit = model_of("poisson", formula="y ~ x + z + n").fit("ml")
    with pytest.warns(zb.FitWarning, match="rests on 3 clusters"):
        assert fit.test(["x", "z"], "wald", cluster="f")["df"] == 2
    with pytest.raises(zb.InputError, match="support 2 of these 3"):
        fit.test(["x", "z", "n"], "wald", cluster="f")


def test_impact_names_what_a_deletion_makes_inestimable():
    table = model_of("poisson", formula="y ~ x + f").fit("ml").impact([["c"]], by="f")
    assert table["changed"]["c", "count", "f[c]"] == "not estimable"


def test_a_calendar_year_keeps_its_random_slope():
    data = counts("poisson", 300, sd=0.3, slope_sd=0.3)
    near, far = (
        model_of("poisson", data.assign(x=data.x + shift), "y ~ x + (1 + x|g)").fit("map").summary()
        for shift in (0, 2012)
    )
    labels = [("count", "x"), ("random", "sd(x|g)")]
    pd.testing.assert_frame_equal(
        near.loc[labels].iloc[:, :2], far.loc[labels].iloc[:, :2], rtol=1e-3
    )
    assert near.loc[labels[1], "estimate"] > 0.15
