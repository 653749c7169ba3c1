"""Several grouping factors, beside glmmTMB, lme4, finite differences and brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from samples import in_r, model_of
from scipy.special import logsumexp

import zibayes as zb
from zibayes.families import find_family
from zibayes.likelihood.objective import differences

TERMS = [
    "(1|a) + (1|b)",
    "(1|a/c)",
    "(1|a/c) + (1|b)",
    "(1 + x|a) + (1|b)",
    "(1|a) + (1|b) + (0 + x|b)",
]
PEERS = {
    "zip": "poisson",
    "zinb": "nbinom2",
    "nb1": "nbinom1",
    "hurdle-poisson": "truncated_poisson",
    "zib": "binomial",
    "hurdle-gamma": "ziGamma('log')",
}


def design(seed, family, size=700):
    rng, family = np.random.default_rng(seed), find_family(family)
    a, b, c = (
        rng.integers(count, size=size) for count in (rng.integers(15, 30), rng.integers(8, 20), 3)
    )
    x, u, trials = rng.normal(size=size), rng.normal(0, 0.5, (6, 90)), rng.integers(5, 15, size)
    eta = (
        1.5
        - 1.5 * family.base.needs_trials
        + (0.3 + u[3, a] / 2 + u[4, b] / 2) * x
        + u[0, a]
        + u[1, b]
        + u[2, 3 * a + c]
    )
    y = family.draw(
        rng, trials * family.base.needs_trials, np.array([eta, -1 + 2 * u[5, b], 0 * x + 1])
    )
    return pd.DataFrame(
        {"y": y, "x": x, "z": rng.normal(size=size), "n": trials, "a": a, "b": b, "c": c}
    )


def assert_as_glmmtmb(seed):
    family, terms = [*itertools.product(PEERS, TERMS)][seed * 7 % 30]
    data, zero = design(seed, family), None if family == "nb1" else "~ z" + " + (1|b)" * (seed % 2)
    fit = model_of(family, data, f"y ~ x + {terms}", zero=zero).fit("ml")
    response = "cbind(y, n - y)" if family == "zib" else "y"
    code = (
        f"m <- glmmTMB({response} ~ x + {terms}, d, {PEERS[family]}, {zero or '~0'}); "
        "c(logLik(m), sqrt(diag(vcov(m)$cond)))"
    )
    height, *errors = in_r(
        "glmmTMB", data, "d[c('a', 'b', 'c')] <- lapply(d[c('a', 'b', 'c')], factor); " + code
    )
    assert fit.criteria()["log_likelihood"] == pytest.approx(height, abs=1e-3)
    np.testing.assert_allclose(fit.summary()["std_error"]["count"], errors, rtol=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_a_random_design_is_fitted_as_by_glmmtmb(seed):
    assert_as_glmmtmb(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 30))
def test_many_random_designs(seed):
    assert_as_glmmtmb(seed)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("grouseticks", "TICKS ~ YEAR + cHEIGHT + (1|LOCATION/BROOD) + (1|INDEX)"),
        ("Arabidopsis", "total.fruits ~ nutrient + amd + (1|popu) + (1|gen) + (1|status)"),
    ],
)
def test_lme4s_own_examples(name, formula, tmp_path):
    # In some R processes lme4's search stalls short of its maximum, so BFGS finishes the climb
    # on lme4's own deviance.
    code = (
        f"d <- {name}; write.csv(d, '{tmp_path}/d.csv'); "
        f"m <- glmer({formula}, d, poisson, glmerControl('bobyqa', tolPwrss = 1e-12)); "
        "top <- optim(unlist(getME(m, c('theta', 'fixef'))), update(m, devFunOnly = TRUE), "
        "method = 'BFGS', control = list(reltol = 1e-14)); "
        "c(-top$value / 2, tail(top$par, length(fixef(m))))"
    )
    height, *coefficients = in_r("lme4", pd.DataFrame({"a": [1]}), code)
    formula = formula.replace("YEAR", "C(YEAR)").replace("total.fruits", "`total.fruits`")
    fit = zb.Model(formula, pd.read_csv(tmp_path / "d.csv"), "poisson").fit("ml")
    assert fit.criteria()["log_likelihood"] == pytest.approx(height, abs=1e-3)
    gaps = (fit.summary()["estimate"]["count"] - coefficients) / fit.summary()["std_error"]["count"]
    assert gaps.abs().max() < 0.01


@pytest.mark.parametrize(
    ("family", "formula", "zero", "height"),
    [
        ("zip", "mined + (1|site) + (1|spp)", "~ mined", -901.626538),
        ("nb", "mined + (1|site/spp)", None, -834.667054),
        ("zip", "mined + (1|site) + (1 + mined|spp)", None, -904.810129),
    ],
)
def test_the_salamanders(family, formula, zero, height):
    fit = zb.Model(f"count ~ {formula}", zb.load_dataset("salamanders"), family, zero=zero).fit(
        "ml"
    )
    assert fit.criteria()["log_likelihood"] == pytest.approx(height, abs=1e-4)
    assert "Laplace approximation" in " ".join(repr(fit).split())


def test_the_gradient_is_exact():
    state = (
        model_of(
            "zinb", design(1, "zinb"), "y ~ x + (1 + x|a) + (1|b)", zero="~ z + (1|b)", weights="n"
        )
        .fit("ml")
        ._state
    )
    theta = state.solution.theta + 0.1
    slopes = differences(
        lambda at: state.objective.evaluate(at, 0).value, theta, np.full(len(theta), 1e-5)
    )
    np.testing.assert_allclose(
        state.objective.evaluate(theta, 1).gradient, slopes, rtol=1e-5, atol=1e-4
    )


@pytest.mark.parametrize(("seed", "level"), [(0, -0.5), (2, 0.0), (3, 2.0)])
def test_the_estimated_error_is_near_that_of_brute_force(seed, level):
    rng, rows = np.random.default_rng(seed), np.arange(160)
    data = pd.DataFrame({"a": rows // 8, "b": rows // 2})
    data["y"] = rng.poisson(
        np.exp(level + rng.normal(0, 0.7, 20)[data.a] + rng.normal(0, 1, 80)[data.b])
    )
    fit = zb.Model("y ~ 1 + (1|a) + (1|b)", data, "poisson").fit("ml")
    (mean, outer, inner), z = fit.summary()["estimate"], np.linspace(-7, 7, 281)
    weights = -(z**2) / 2 - logsumexp(-(z**2) / 2)
    eta, family = mean + outer * z[:, None] + inner * z, find_family("poisson")
    logs = {
        y: family.log_probability(np.array(y), np.zeros(1), np.array([eta, 0 * eta, 0 * eta]))
        for y in {*data.y}
    }
    plots = [
        logsumexp(logs[p] + logs[q] + weights, axis=1) for p, q in data.y.to_numpy().reshape(-1, 2)
    ]
    error = (
        logsumexp(np.reshape(plots, (20, 4, -1)).sum(axis=1) + weights, axis=1).sum()
        - fit.criteria().iloc[0]
    )
    assert fit.run["laplace_error"] == pytest.approx(error, rel=0.4, abs=0.05)


@pytest.mark.parametrize(("seed", "sites", "size"), [(4, 8, 30), (18, 20, 60), (34, 20, 30)])
def test_skewed_effects_of_the_smaller_factor_raise_no_false_alarm(seed, sites, size):
    # The sd of b is estimated as 0, so quadrature over a gives the true error.
    rng, a = np.random.default_rng(seed), np.arange(sites * size) // size
    b, x = rng.integers(2 * sites + 5, size=len(a)), rng.normal(size=len(a))
    y = rng.poisson(np.exp(1.3 + 0.3 * x + rng.normal(0, 0.4, sites)[a]))
    y *= rng.logistic(size=len(a)) > -2.5 + 0.5 * x + rng.normal(0, 2.2, sites)[a]
    data = pd.DataFrame({"y": y, "x": x, "a": a, "b": b})
    fit, exact = (
        zb.Model(f"y ~ x + {terms}", data, "zip", zero="~ x + (1|a)").fit("ml")
        for terms in ("(1|a) + (1|b)", "(1|a)")
    )
    assert fit.summary()["estimate"]["random", "sd(Intercept|b)"] < 1e-3
    error = exact.criteria()["log_likelihood"] - fit.criteria()["log_likelihood"]
    assert error / 4 < fit.run["laplace_error"] < 2 * error
    assert not any("is rough" in warning for warning in fit.warnings)


def test_a_rough_approximation_is_told():
    rng, rows = np.random.default_rng(1), np.arange(1200)
    data = pd.DataFrame({"a": rows // 2, "b": rows % 7, "n": 1})
    data["y"] = 1 * (
        rng.logistic(size=1200) < rng.normal(0, 2.5, 600)[data.a] + rng.normal(size=7)[data.b]
    )
    with pytest.warns(zb.FitWarning, match="Laplace approximation is rough"):
        zb.Model("y ~ 1 + (1|a) + (1|b)", data, "binomial", trials="n").fit("ml")


def test_one_step_influence_is_near_the_refits_and_all_else_works():
    data = design(4, "zip", 400)
    fit = model_of("zip", data, "y ~ x + (1|a) + (1|b)").fit("ml")
    quick, exact = (fit.influence("a", exact=one)["cook"] for one in (False, True))
    assert quick.corr(exact, method="spearman") > 0.9
    fresh = model_of("zip", data[data.a != 3], "y ~ x + (1|a) + (1|b)").fit("ml")
    np.testing.assert_allclose(fit.without(3, by="a").criteria(), fresh.criteria(), rtol=1e-7)
    assert len(fit.local_influence("variance", by="b").table) == data.b.nunique()
    assert "Parametric" in fit.bootstrap(5, seed=1).title
    assert fit.test(model_of("zip", data, "y ~ x + (1|a)").fit("ml"))["p_value"] < 1e-4
    for call, remedy in (
        (lambda: fit.local_influence(function="q"), "likelihood"),
        (fit.jackknife, "crossed"),
    ):
        with pytest.raises(zb.InputError, match=remedy):
            call()


def test_bad_designs_get_a_clear_word():
    data = design(1, "zip").assign(
        twin=lambda d: d.a + 100, one=1, c=lambda d: np.arange(len(d)) % 3
    )
    with pytest.raises(zb.InputError, match="one"):
        model_of("zip", data, "y ~ (1|a) + (1|one)")
    with pytest.raises(zb.InputError, match="same group"):
        model_of("zip", data, "y ~ (1|a) + (1|twin)").fit("ml")
    with pytest.warns(zb.FitWarning, match="site/plot"):
        model_of("zip", data.assign(site=data.a, plot=data.c + 1), "y ~ (1|site) + (1|plot)").fit(
            "ml"
        )


@pytest.mark.parametrize(
    ("unit", "occasion"),
    [("plot", "year"), ("subject", "clinic"), ("Tree", "survey_date"), ("patient", "visit")],
)
def test_units_that_are_seen_again_and_again_are_not_taken_for_nested(unit, occasion):
    data = design(1, "zip").rename(columns={"a": unit, "b": occasion})
    if unit == "patient":
        # They drop out, so the visits are numbered as nested units would be.
        data["visit"] = data.groupby("patient").cumcount()
    fit = model_of("zip", data, f"y ~ (1|{unit}) + (1|{occasion})").fit("ml")
    assert not any("repeat across" in warning for warning in fit.warnings)
