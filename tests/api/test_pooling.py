import numpy as np
import pandas as pd
import pytest
from samples import in_r

import zibayes as zb

_FITS = """library(mice); m <- as.mira(lapply(split(d, d$m),
    function(p) glm(y ~ x + f, poisson, p, epsilon = 1e-13)));"""


@pytest.fixture(scope="module")
def imputed():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=150), "f": rng.choice(list("abc"), 150)})
    data["y"] = rng.poisson(np.exp(1 + 0.4 * data.x + 0.2 * (data.f == "b")))
    lost = rng.random(150) < 0.3
    return [data.assign(x=data.x + lost * rng.normal(size=150), m=m) for m in range(6)]


def fits(imputed, method="ml", formula="y ~ x + f"):
    return [zb.Model(formula, one, "poisson").fit(method, seed=1) for one in imputed]


def test_the_summary_and_the_test_are_those_of_mice(imputed):
    code = """p <- pool(m)$pooled;
        n <- as.mira(lapply(split(d, d$m), function(p) glm(y ~ x, poisson, p)));
        c(p$estimate, sqrt(p$t), p$df, p$fmi, D1(m, n)$result[c(1, 4)])"""
    theirs = in_r("mitml", pd.concat(imputed), (_FITS + code).replace("\n", " "))
    pooled = zb.pool(fits(imputed))
    table, test = pooled.summary(), pooled.test("f")
    ours = table[["estimate", "std_error", "df", "missing_information"]].to_numpy().T.ravel()
    np.testing.assert_allclose([*ours, test["statistic"] / 2, test["p_value"]], theirs, rtol=1e-4)


def test_means_and_contrasts_follow_the_pooled_coefficients(imputed):
    pooled = zb.pool(fits(imputed))
    table = pooled.summary().loc["count"]
    columns = ["estimate", "lower", "upper"]
    mean = pooled.means("f", at={"x": 0}).loc["a", columns]
    np.testing.assert_allclose(mean, np.exp(table.loc["Intercept", columns]), rtol=1e-6)
    ratio = pooled.contrasts("f", against="a", adjust="none").loc["b / a"]
    np.testing.assert_allclose(ratio[columns], np.exp(table.loc["f[b]", columns]), rtol=1e-6)
    assert pooled.means("f").attrs["held"]["x"] == pytest.approx(pd.concat(imputed).x.mean())
    assert "6 imputations" in repr(pooled)
    assert "Rubin (1987). Multiple" in pooled.methods()


def test_draws_are_joined_and_agree_with_the_points(imputed):
    points, draws = zb.pool(fits(imputed)), zb.pool(fits(imputed, "laplace"))
    for ask in (lambda p: p.summary(), lambda p: p.means("f"), lambda p: p.contrasts("f")):
        ours, theirs = ask(draws), ask(points)
        assert (abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["std_error"]).all()
        np.testing.assert_allclose(ours["std_error"], theirs["std_error"], rtol=0.15)


def test_fits_that_differ_are_refused_or_named(imputed):
    with pytest.raises(zb.InputError, match="differ in their formulas"):
        zb.pool(fits(imputed[:1]) + fits(imputed[1:2], formula="y ~ x"))
    with pytest.raises(zb.InputError, match="two or more"):
        zb.pool(fits(imputed[:1]))
    with pytest.warns(zb.FitWarning, match="knots"):
        zb.pool(fits(imputed, formula="y ~ ns(x, 3)")).summary()


def test_many_dropped_rows_point_here(imputed):
    with pytest.warns(zb.FitWarning, match="zb.pool"):
        fits([imputed[0].assign(x=imputed[0].x.where(imputed[0].index % 5 > 0))])
