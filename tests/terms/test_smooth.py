import warnings

import numpy as np
import pandas as pd
import pytest
from samples import in_r

import zibayes as zb
from zibayes.terms.splines.thinning import sampled_as_in_r

MENTORS = pd.DataFrame({"female": 0, "mentor": [0, 10, 30, 60]})


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.random(400), "z": rng.random(400), "v": rng.normal(size=400)})
    frame = frame.assign(f=rng.choice(list("abc"), 400), g=rng.choice(list("ABCDEFGH"), 400))
    eta = 1 + np.sin(2 * np.pi * frame.x) * (0.5 + 0.4 * (frame.f == "b")) + frame.z**2
    eta += 0.3 * frame.v * frame.z + 0.1 * frame.g.rank(method="dense") - 0.5
    return frame.assign(y=rng.poisson(np.exp(eta) * rng.gamma(6, 1 / 6, 400)))


def test_the_articles_as_by_glmmtmb_and_mgcv():
    articles = zb.load_dataset("articles")
    fit = zb.Model("articles ~ female + s(mentor)", articles, "zip").fit("ml")
    assert fit.criteria()["log_likelihood"] == pytest.approx(-1616.8972, abs=1e-4)
    link = np.log(fit.predict(MENTORS, "count_parameter")["estimate"])
    np.testing.assert_allclose(link, [0.340707, 0.847265, 1.317526, 1.235799], atol=1e-4)
    fit = zb.Model("articles ~ female + s(mentor)", articles, "nb").fit("reml")
    found = fit.predict(MENTORS)
    np.testing.assert_allclose(
        np.log(found["estimate"]), [0.133954, 0.686306, 1.207906, 1.274007], atol=1e-4
    )
    assert fit.summary()["estimate"]["random", "edf(s(mentor))"] == pytest.approx(3.3367, abs=1e-3)


@pytest.mark.parametrize(
    "terms",
    [
        "s(x, bs='cc') + s(z, bs='cr', k=6) + s(g, bs='re')",
        "f + s(x, by=f) + s(z, by=v)",
        "te(x, z, k=c(6, 4))",
        "s(x, z, k=20)",
    ],
)
def test_mgcvs_spellings_mean_what_they_mean_there(terms, data):
    code = (
        "d[c('f', 'g')] <- lapply(d[c('f', 'g')], factor); "
        f"m <- gam(y ~ {terms}, poisson, d, method = 'REML'); p <- predict(m, se.fit = TRUE); "
        "c(p$fit, p$se.fit, summary(m)$s.table[, c(1, 3)])"
    )
    link, errors, rest = np.split(in_r("mgcv", data, code), [400, 800])
    edf, statistics = np.split(rest, 2)
    fit = zb.Model(f"y ~ {terms}", data, "poisson").fit("reml")
    found = fit.predict()
    assert np.abs((np.log(found["estimate"]) - link) / errors).max() < 0.01
    np.testing.assert_allclose(found["std_error"] / found["estimate"], errors, rtol=0.01)
    np.testing.assert_allclose(fit.summary()["estimate"]["random"], edf, atol=0.01)
    if "cc" not in terms:
        np.testing.assert_allclose(fit.anova()["statistic"][-len(edf) :], statistics, rtol=0.01)


def test_a_straight_line_is_a_result():
    salamanders = zb.load_dataset("salamanders")
    fit = zb.Model("count ~ mined + s(DOY) + (1|site)", salamanders, "zip").fit("ml")
    line = zb.Model("count ~ mined + DOY + (1|site)", salamanders, "zip").fit("ml", nodes=1)
    assert fit.criteria()["log_likelihood"] == pytest.approx(-950.35394, abs=1e-4)
    assert fit.summary()["estimate"]["random", "edf(s(DOY))"] == pytest.approx(1, abs=1e-4)
    assert "s(DOY) is a straight line" in repr(fit)
    assert not fit.warnings
    pd.testing.assert_frame_equal(fit.predict(), line.predict(), rtol=1e-3)
    np.testing.assert_allclose(
        fit.anova()["p_value"].iloc[0], line.anova()["p_value"].iloc[0], rtol=0.02
    )
    pd.testing.assert_frame_equal(fit.marginal_effects(), line.marginal_effects(), rtol=2e-3)
    assert fit.influence()["cook"].max() == pytest.approx(line.influence()["cook"].max(), rel=0.05)


def test_means_contrasts_and_slopes_follow_the_curve(data):
    fit = zb.Model("y ~ f + s(x, by=f) + s(z)", data, "nb").fit("ml")
    means = fit.means("x", at={"x": [0.25, 0.75]}, over="rows")
    for x, mean in means["estimate"].items():
        assert mean == pytest.approx(fit.predict(data.assign(x=x))["estimate"].mean())
    ratio = fit.contrasts("f", at={"x": 0.25, "z": 0.5})["estimate"].iloc[0]
    a, b = fit.predict({"f": ["a", "b"], "x": [0.25] * 2, "z": [0.5] * 2})["estimate"]
    assert min(abs(ratio - a / b), abs(ratio - b / a)) < 1e-8
    up, down = (
        fit.predict(data.assign(z=data.z + step))["estimate"].mean() for step in (1e-5, -1e-5)
    )
    assert fit.marginal_effects()["estimate"]["z"].item() == pytest.approx(
        (up - down) / 2e-5, rel=1e-4
    )
    with pytest.warns(zb.FitWarning, match="beyond the range of its data for case 2"):
        fit.predict({"f": ["a", "a"], "x": [0.5, 1.4], "z": [0.5, 0.5]})
    with pytest.warns(zb.FitWarning, match="beyond the range of its data"):
        fit.means("x", at={"x": [0.5, 1.4]})


def test_a_case_that_bends_the_curve_is_found_and_refitted(data):
    worst = data.x.idxmax()
    spoiled = data.assign(y=data.y.mask(data.index == worst, 70))
    fit = zb.Model("y ~ v + s(x) + s(z, k=5)", spoiled, "nb").fit("ml")
    table = fit.influence()
    assert [*table.index[table["influential"] & table["unusual"]]] == [worst]
    small = zb.Model("y ~ v + s(x, k=6)", spoiled.loc[[*range(40), worst]], "poisson").fit("ml")
    change = (
        small.without(worst).summary()["estimate"]["count"] - small.summary()["estimate"]["count"]
    )
    np.testing.assert_allclose(small.coefficient_changes(exact=True).loc[worst], change, atol=1e-4)


def test_draws_agree_with_the_point_and_take_a_prior(data):
    model = zb.Model("y ~ s(x) + s(v, k=5)", data, "nb")
    point = model.fit("reml").predict(data[:20])
    for method in ("nuts", "laplace"):
        fit = model.fit(method, draws=300, tune=200, chains=2, seed=1)
        found = fit.predict(data[:20])
        assert (np.abs(found["estimate"] - point["estimate"]) < 0.7 * point["std_error"]).all()
        assert 4 < fit.summary()["estimate"]["random", "edf(s(x))"] < 8
    stiff = {"random": {"sd(s(x))": "half_normal(0.001)"}}
    fit = zb.Model("y ~ s(x)", data, "nb", priors=stiff).fit("map")
    assert fit.summary()["estimate"]["random", "edf(s(x))"] < 1.1


def test_a_line_beside_its_curve_and_a_curve_against_its_line(data):
    alone, beside, line = (
        zb.Model(f"y ~ {terms}", data, "nb").fit("ml") for terms in ("s(x)", "x + s(x)", "x")
    )
    assert beside.criteria()["aic"] == pytest.approx(alone.criteria()["aic"], abs=1e-6)
    test = alone.test(line)
    assert test["reference"] == "half chi2(0), half chi2(1)"
    assert test["p_value"] < 1e-6


@pytest.mark.parametrize(
    ("terms", "message"),
    [("s(x, by=f)", "Add the term f"), ("s(few)", "k"), ("s(few, bs='re')", "one random slope")],
)
def test_a_doubtful_smooth_is_told(terms, message, data):
    with pytest.warns(zb.FitWarning, match=message):
        zb.Model(f"y ~ {terms}", data.assign(few=data.index % 6), "poisson").fit("ml")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(f)", r"write s\(x, by=f\)"),
        ("s(x, 5)", "settings by name"),
        ("s(x, bs='ps')", "Unknown basis in s.x. 'ps'"),
        ("s(x, k=2.5)", "whole number"),
        ("s(x, df=4)", "Unknown argument 'df'"),
        ("te(x, z, k=[3, 4, 5])", "3 values of k"),
        ("s(x) + s(x, k=5)", r"s\(x\) twice"),
        ("s(x):f", r"write s\(x, by=f\)"),
    ],
)
def test_a_slip_is_named(terms, message, data):
    with pytest.raises(zb.InputError, match=message):
        zb.Model(f"y ~ {terms}", data, "poisson")


def test_a_curve_through_very_many_points_is_mgcvs_too():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.gamma(3, size=70_000).round(9)})
    data["y"] = rng.poisson(np.exp(np.sin(data.x)))
    for rows in (data[:2500], data):
        code = "one <- smoothCon(s(x), d)[[1]]; sort(one$Xu + one$shift[1])"
        chosen = np.unique(rows.x)[sampled_as_in_r(rows.x.nunique(), 2000)]
        np.testing.assert_allclose(chosen, in_r("mgcv", rows, code), atol=1e-7)
    code = "predict(gam(y ~ s(x), poisson, d, method = 'REML'))"
    fit = zb.Model("y ~ s(x)", data[:2500], "poisson").fit("reml")
    with warnings.catch_warnings(action="error"):
        found = np.log(fit.predict(data[:2500])["estimate"])
    np.testing.assert_allclose(found, in_r("mgcv", data[:2500], code), atol=1e-3)
