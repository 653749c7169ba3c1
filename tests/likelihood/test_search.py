import numpy as np
import pandas as pd
import pytest
from samples import INFLATED, counts, in_r, model_of
from scipy import optimize

import zibayes as zb
from zibayes.families import FAMILIES, find_family
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.row_sums import Likelihood


@pytest.mark.parametrize("family", FAMILIES)
def test_newton_em_and_flat_map_agree(family):
    model = model_of(family, priors="flat")
    ml, em, mode = (model.fit(method) for method in ("ml", "em", "map"))
    assert ml.converged
    assert not ml.warnings
    for other in (em, mode):
        pd.testing.assert_frame_equal(ml.summary(), other.summary(), atol=1e-6, rtol=1e-5)
    trace = em.trace
    assert trace["log_likelihood"].is_monotonic_increasing
    # EM itself gets there: Newton's finish only confirms it.
    last_em = trace.loc[trace["step"] == "em", "log_likelihood"].iloc[-1]
    assert last_em == pytest.approx(ml.criteria()["log_likelihood"], abs=1e-6)


@pytest.mark.parametrize(
    ("family", "link", "call"),
    [
        ("zinb", "logit", "zeroinfl(f, d, dist = 'negbin', reltol = 1e-14)"),
        ("zip", "probit", "zeroinfl(f, d, link = 'probit', reltol = 1e-14)"),
        (
            "zigeometric",
            "cloglog",
            "zeroinfl(f, d, dist = 'geometric', link = 'cloglog', reltol = 1e-14)",
        ),
    ],
)
def test_against_pscl(family, link, call):
    data = counts(family)
    code = f"f <- y ~ x + f + offset(log(n)) | z; m <- {call};"
    code += "c(coef(m), sqrt(diag(vcov(m))), logLik(m))"
    fit = model_of(family, data, "y ~ x + f", zero_link=link, exposure="n").fit("ml")
    table = fit.summary().loc[["count", "zero"]]
    ours = [*table["estimate"], *table["std_error"], fit.criteria()["log_likelihood"]]
    np.testing.assert_allclose(ours, in_r("pscl", data, code), atol=2e-5)


def raw_units(family, seed):
    rng, family = np.random.default_rng(seed), find_family(family)
    size, bounded = rng.choice([200, 400, 1000]), family.base.needs_trials
    age, income = rng.uniform(18, 80, size), rng.lognormal(10.5, 0.5, size)
    scaled = np.array([(age - 49) / 18, (income - 41_000) / 22_000])
    eta = rng.uniform(0.2, 1.5) - 1.5 * bounded + rng.normal(0, [0.3, 0.15]) @ scaled
    zeta = rng.uniform(-2, 0) + rng.normal(0, [0.6, 0.5]) @ scaled
    trials = rng.integers(4, 20, size)
    predictors = np.array([eta, zeta, np.full(size, rng.uniform(-0.7, 1) + 1.5 * bounded)])
    y = family.draw(rng, trials * bounded, predictors)
    return pd.DataFrame({"y": y, "age": age, "income": income, "n": trials})


@pytest.mark.parametrize("family", INFLATED)
@pytest.mark.parametrize("sets", [8, pytest.param(200, marks=pytest.mark.slow)])
def test_the_best_of_twenty_random_starts_is_reached(family, sets):
    reached = 0
    for seed in range(sets):
        fit = model_of(
            family, raw_units(family, seed), "y ~ age + income", zero="~ age + income"
        ).fit("ml")
        objective, solution, rng = (
            fit._state.objective,
            fit._state.solution,
            np.random.default_rng(seed),
        )
        starts = rng.normal(size=(20, objective.layout.size))
        reached += solution.value > max(maximise(objective, start).value for start in starts) - 1e-3
        assert fit.converged
        # Another optimiser, started at the claimed optimum, finds nothing higher.
        with np.errstate(all="ignore"):
            polished = optimize.minimize(
                lambda t, f=objective: -f.evaluate(t, 0).value, solution.theta
            )
        assert not -polished.fun > solution.value + 1e-5
    assert reached >= 0.99 * sets


@pytest.mark.parametrize("family", ["zinb", "zicomp", "hurdle-waring"])
def test_units_and_order_change_no_conclusion(family):
    data = counts(family)
    moved = data.assign(x=data.x * 1e6 + 3e9, z=data.z * 1e-7 - 5e-4).sample(frac=1, random_state=1)
    first, second = (model_of(family, one).fit("ml") for one in (data, moved))
    slopes = [("count", "x"), ("zero", "z")]
    np.testing.assert_allclose(
        first.summary()["z"][slopes], second.summary()["z"][slopes], rtol=1e-6
    )
    np.testing.assert_allclose(first.criteria(), second.criteria(), atol=1e-6)
    np.testing.assert_allclose(
        first.influence()["cook"], second.influence()["cook"].sort_index(), atol=1e-5
    )


def test_an_intercept_alone_has_its_closed_form():
    data = counts("hurdle-geometric")
    estimate = zb.Model("y ~ 1", data, "hurdle-geometric").fit("ml").summary()["estimate"]
    zeros = (data.y == 0).mean()
    np.testing.assert_allclose(
        np.exp(estimate), [data.y[data.y > 0].mean() - 1, zeros / (1 - zeros)]
    )


def test_fifty_predictors():
    data = counts("zinb", 3000)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 48)), data.index).add_prefix(
        "w"
    )
    terms = " + ".join(["x", "z", *noise])
    fit = zb.Model(f"y ~ {terms}", data.join(noise), zero=f"~ {terms}").fit("ml")
    z = fit.summary()["z"].filter(like="'w")
    assert not fit.warnings
    assert len(z) == 96
    assert 0.75 < z.std() < 1.25


def with_levels(log_mean, size=20_000):
    rng = np.random.default_rng(1)
    x, level = rng.normal(size=size), rng.choice(list("abcdefghijkl"), size)
    y = rng.poisson(np.exp(log_mean + 0.2 * x) * rng.gamma(3, 1 / 3, size))
    return pd.DataFrame({"y": y * (rng.random(size) > 0.2), "x": x, "f": level})


@pytest.mark.parametrize(
    ("family", "zero"), [("poisson", None), ("nb", None), ("zinb", None), ("hurdle-nb", "~ f")]
)
def test_levels_of_zeros_cost_large_data_few_more_passes(family, zero, monkeypatch):
    data, evaluate, sizes = with_levels(0.5), Likelihood.without_prior, []

    def counted(self, theta, order):
        sizes.append(len(self.rows) * (order == 2))
        return evaluate(self, theta, order)

    def fit_and_passes(table):
        sizes.clear()
        fit = zb.Model("y ~ x + f", table, family, zero=zero).fit("ml")
        return fit, sizes.count(max(sizes))

    monkeypatch.setattr(Likelihood, "without_prior", counted)
    # The passes of a compiled climb could not be counted.
    monkeypatch.setattr("zibayes.support.budgets.COMPILED_CLIMB", 0)
    empty = data["f"].isin(["d", "h"])
    fit, passes = fit_and_passes(data.assign(y=data["y"] * ~empty))
    without, usual = fit_and_passes(data[~empty])
    assert passes <= 2 * usual
    assert fit.criteria().iloc[0] == pytest.approx(without.criteria().iloc[0], abs=1e-6)


def test_a_level_that_is_all_zeros_only_in_the_subsample_has_its_estimate():
    data = with_levels(0.5)
    data.loc[data["f"] == "d", "y"] = 0
    for case in data.index[data["f"] == "d"][:3]:
        rare = data.assign(y=data["y"].mask(data.index == case, 1))
        fit = zb.Model("y ~ x + f", rare, "poisson").fit("ml")
        assert not fit.warnings
        assert fit.predict()["estimate"][rare["f"] == "d"].sum() == pytest.approx(1)


def test_large_data_take_the_subsample_path_to_the_same_optimum():
    fit = model_of("zinb", counts("zinb", 25_000)).fit("ml")
    assert maximise(fit._state.objective, np.zeros(5)).value == pytest.approx(
        fit._state.solution.value, abs=1e-6
    )


def test_a_climb_that_is_cut_short_says_so():
    objective = model_of("zinb").fit("ml")._state.objective
    assert not maximise(objective, np.zeros(5), most=2).converged
