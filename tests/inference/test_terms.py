import numpy as np
import pytest
from samples import counts, in_r, model_of

import zibayes as zb


@pytest.mark.parametrize(("method", "statistic"), [("wald", "Wald"), ("lr", "LR")])
def test_type_two_tests_are_those_of_car(method, statistic):
    data = counts("poisson")
    table = zb.Model("y ~ x * f + z", data, "poisson").fit("ml").anova(method)
    code = (
        f"a <- Anova(glm(y ~ x * f + z, poisson, d), test.statistic = '{statistic}'); "
        "c(a[[grep('Chisq$', names(a))[1]]], a$Df)"
    )
    ours = table.loc["count"].loc[["x", "f", "z", "x:f"]]
    np.testing.assert_allclose(
        np.r_[ours["statistic"], ours["df"]], in_r("car", data, code), rtol=1e-3
    )


def test_the_salamanders_give_glmmtmbs_tests():
    data = zb.load_dataset("salamanders")
    both = zb.Model("count ~ spp * mined + (1|site)", data, "nb").fit("ml", nodes=1)
    np.testing.assert_allclose(
        both.anova(df=np.inf)["statistic"], [88.61958, 57.69115, 17.09462], rtol=1e-4
    )
    added = zb.Model("count ~ spp + mined + (1|site)", data, "nb").fit("ml", nodes=1)
    np.testing.assert_allclose(added.anova("lr")["statistic"], [85.92789, 31.58959], rtol=1e-6)


def test_variance_inflation_is_that_of_car():
    data = counts("poisson").assign(z=lambda d: d.z + d.x + (d.f == "a"))
    table = zb.Model("y ~ x + f + z", data, "poisson").fit("ml").collinearity()
    np.testing.assert_allclose(
        table.to_numpy().ravel("F"),
        in_r("car", data, "vif(glm(y ~ x + f + z, poisson, d))"),
        rtol=1e-4,
    )


@pytest.mark.parametrize("terms", ["f + x + z", "x + f * z"])
def test_variance_inflation_is_the_same_without_the_intercept(terms):
    data = counts("poisson").assign(x=lambda d: d.x + 20, z=lambda d: d.z + (d.f == "a"))
    tables = (
        zb.Model(f"y ~ {lead} + {terms}", data, "poisson").fit("ml").collinearity()
        for lead in (0, 1)
    )
    np.testing.assert_allclose(*tables, rtol=1e-5)


def test_variance_inflation_through_the_origin_is_warned_of():
    with pytest.warns(zb.FitWarning, match="has no intercept"):
        model_of("poisson", formula="y ~ 0 + x + z").fit("ml").collinearity()


def test_aicc_adds_the_small_sample_term():
    criteria = model_of("zip", counts("zip", 30)).fit("ml").criteria()
    assert criteria["aicc"] - criteria["aic"] == pytest.approx(2 * 4 * 5 / (30 - 4 - 1))


def test_the_equation_gives_the_prediction():
    fit = model_of("zinb", exposure="n").fit("ml")
    line = fit.equation().splitlines()[1].removeprefix("log(mu) = ")
    row = {"x": 0.3, "z": 0.0, "n": 4}
    mu = fit.predict({name: [value] for name, value in row.items()}, "count_parameter")
    assert np.exp(eval(line, {"log": np.log} | row)) == pytest.approx(
        mu["estimate"].iloc[0], rel=1e-5
    )
    assert r"\operatorname{logit}(p) &= -" in fit.equation().latex
