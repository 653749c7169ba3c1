import numpy as np
import pandas as pd
import pytest
from samples import in_r

import zibayes as zb


def survey():
    rng, row = np.random.default_rng(2), np.arange(900)
    data = pd.DataFrame({"h": row // 75, "psu": row // 25 % 3, "x": rng.normal(size=900)})
    data = data.assign(f=rng.choice(list("abc"), 900), w=rng.uniform(1, 9, 900))
    data = data.assign(size=5 + data.h, people=200 + 9 * data.h)
    data["age"] = np.where(row < 25, 20, rng.integers(20, 90, 900))
    eta = 1 + 0.3 * data.x + 0.4 * rng.normal(size=36)[row // 25] + data.h / 20
    data["y"] = rng.poisson(np.exp(eta))
    data.loc[::40, "x"] = np.nan
    return data


def fitted(data, **design):
    return zb.Model("y ~ x + f", data, "poisson", sampling_weights="w", strata="h", **design).fit()


def of_r(data, design, subset="TRUE", more=""):
    code = f"""{more}s <- svydesign({design}, strata = ~h, weights = ~w, nest = TRUE, data = d);
        s <- subset(s, {subset});
        m <- svyglm(y ~ x + f, s, family = quasipoisson(), control = list(epsilon = 1e-13));
        c(coef(m), SE(m), degf(m$survey.design),
          regTermTest(m, ~f, df = degf(m$survey.design))$p)"""
    return in_r("survey", data, code.replace("\n", " "))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cluster": "psu"}, ["~psu"]),
        ({"cluster": "psu", "fpc": "size"}, ["~psu, fpc = ~size"]),
        ({"fpc": "people"}, ["~1, fpc = ~people"]),
        ({"cluster": "psu", "subset": "age >= 60"}, ["~psu", "age >= 60"]),
    ],
)
def test_errors_and_tests_are_those_of_r(ours, theirs, tmp_path):
    fitted(survey(), **ours).save(tmp_path / "fit.nc")
    fit = zb.load(tmp_path / "fit.nc")
    table = fit.summary()
    found = [*table["estimate"], *table["std_error"], table["df"].iloc[0], fit.test("f")["p_value"]]
    np.testing.assert_allclose(found, of_r(survey(), *theirs), rtol=1e-5)
    assert fit.model.update().fit().summary().equals(table)


def test_a_stratum_of_one_unit_is_named_and_centred_at_the_grand_mean():
    data = survey().query("h > 0 or psu == 1")
    with pytest.warns(zb.FitWarning, match="one unit"):
        errors = fitted(data, cluster="psu").summary()["std_error"]
    theirs = of_r(data, "~psu", more="options(survey.lonely.psu = 'adjust'); ")
    np.testing.assert_allclose(errors, theirs[4:8], rtol=1e-5)


def test_the_description_is_weighted_and_the_methods_name_the_design():
    data = survey().dropna()
    fit = fitted(data, cluster="psu")
    assert fit.describe().loc["y", "mean"] == pytest.approx(np.average(data.y, weights=data.w))
    assert "12 strata of h and 36 clusters" in fit.methods()
    assert "Binder (1983). On the variances" in fit.methods()
