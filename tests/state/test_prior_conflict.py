import ast
import re

import numpy as np
import pandas as pd
import pytest

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


def _data(level=6.0, slope=0.3, sd=0.0, size=60, seed=0):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=size), np.arange(size) % 20
    mean = np.exp(level + slope * x + rng.normal(0, sd, 20)[g])
    return pd.DataFrame({"y": rng.negative_binomial(1, 1 / (1 + mean)), "x": x, "g": g})


def _conflicts(priors, data, formula="y ~ x", method="map", family="nb"):
    fit = zb.Model(formula, data, family, priors=priors).fit(method, seed=1, draws=200)
    return [one for one in fit.warnings if "conflicts with the data" in one]


def _advised(warning):
    return ast.literal_eval(re.search(r"priors=(.*)\.$", warning)[1])


@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
def test_a_law_for_a_part_that_drags_its_intercept_says_what_to_write(method):
    (said,) = _conflicts({"count": "normal(0, 0.5)"}, _data(), method=method)
    assert "'Intercept' in the count part" in said
    assert _advised(said) == {"count slopes": "normal(0, 0.5)"}
    assert not _conflicts(_advised(said), _data(), method=method)


def test_the_warning_is_raised_and_kept_and_gives_both_estimates(tmp_path):
    model = zb.Model("y ~ x", _data(), "nb", priors={"count": "normal(0, 0.5)"})
    with pytest.warns(zb.FitWarning, match="conflicts with the data"):
        fit = model.fit("map")
    before, after = map(float, re.search(r"from (\S+), .* to (\S+)\. ", fit.warnings[0]).groups())
    assert before == pytest.approx(model.fit("ml").summary()["estimate"].iloc[0], abs=0.02)
    assert after == pytest.approx(fit.summary()["estimate"].iloc[0], abs=0.01)
    fit.save(tmp_path / "fit.nc")
    assert zb.load(tmp_path / "fit.nc").warnings == fit.warnings
    assert not model.fit("ml").warnings


@pytest.mark.parametrize(
    ("priors", "formula", "term"),
    [
        ({"count": {"x": "normal(0, 0.05)"}}, "y ~ x + (1|g)", "'x'"),
        ({"count": {"x": "student_t(30, -1, 0.02)"}}, "y ~ x", "'x'"),
        ({"dispersion": "normal(3, 0.1)"}, "y ~ x", "dispersion part"),
        ({"random": "half_normal(0.05)"}, "y ~ x + (1|g)", "'sd(Intercept|g)'"),
        ("vague", "y ~ I(x / 1000)", "raw coefficients"),
    ],
)
def test_any_parameter_can_conflict_and_the_advice_ends_it(priors, formula, term):
    data = _data(2, 1, sd=1.2 * ("g" in formula), size=200)
    (said,) = _conflicts(priors, data, formula)
    assert term in said
    assert not _conflicts(_advised(said), data, formula)


def test_many_slopes_can_conflict_together():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 20))).add_prefix("x")
    formula, priors = "y ~ " + " + ".join(data), dict.fromkeys(data, "normal(0, 0.02)")
    data["y"] = rng.poisson(np.exp(1 + data.sum(axis=1) * 0.07))
    assert _conflicts({"count": priors}, data, formula, family="poisson")


@pytest.mark.parametrize(
    ("priors", "data", "formula", "family"),
    [
        ({"count": "default"}, _data(12, 2), "y ~ x", "nb"),
        ({"count": "normal(0, 0.5)"}, _data(0.5, size=20), "y ~ x", "nb"),
        ({"count": "normal(0, 0.5)"}, _data(3, size=5000), "y ~ x", "nb"),
        ({"count": "cauchy(0, 0.5)"}, _data(), "y ~ x", "nb"),
        ({"random": "half_normal(0.01)"}, _data(1), "y ~ x + (1|g)", "nb"),
        ({"zero": "normal(-8, 0.5)"}, _data(2), "y ~ x", "zinb"),
        ("vague", _data(2), "y ~ x", "zinb"),
    ],
)
def test_harmless_shrinkage_is_no_conflict(priors, data, formula, family):
    assert not _conflicts(priors, data, formula, family=family)


def test_priors_that_are_true_raise_no_alarm():
    truths = np.random.default_rng(1).normal(0, 0.5, (40, 2))
    sets = (_data(*truth, size=30, seed=seed) for seed, truth in enumerate(truths))
    assert not any(_conflicts({"count": "normal(0, 0.5)"}, one) for one in sets)
