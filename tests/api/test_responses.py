"""Biomass, cover and censored counts, from the data to the answers."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, reference_data
from scipy import optimize, stats

import zibayes as zb

VISITS = zb.load_dataset("doctor_visits")
FORMULA = "visits ~ income + age"
CUT = VISITS.assign(
    visits=VISITS["visits"].clip(upper=6), side=np.where(VISITS["visits"] >= 6, "right", None)
)


def height(fit):
    return fit.criteria()["log_likelihood"]


def test_the_cod_have_glmmtmbs_tweedie():
    cod = reference_data("cod")
    fit = zb.Model("density ~ log(depth) + I(log(depth)^2)", cod, "tweedie").fit("ml")
    found = [height(fit), *fit.summary()["estimate"]["dispersion"][["phi", "power"]]]
    assert found == pytest.approx([-6558.7667, 14.9995, 1.62553], abs=1e-3)
    mixed = zb.Model("density ~ poly(log(depth), 2) + (1|year)", cod, "tweedie").fit("ml", nodes=1)
    assert height(mixed) == pytest.approx(-6528.8343, abs=1e-3)


def test_the_mites_have_glmmtmbs_ordered_beta():
    mites = zb.load_dataset("mites").eval("share = LCIL / (LCIL + ONOV + SUCT)")
    fit = zb.Model("share ~ scale(water)", mites, "ordbeta").fit("ml")
    found = [height(fit), *fit.summary()["estimate"].drop(("dispersion", "Intercept"))]
    assert found == pytest.approx(
        [-20.547995, -0.231009, 1.334794, 3.04916, -1.958095, 3.668226], abs=1e-4
    )


@pytest.mark.parametrize("method", ["ml", "map"])
def test_the_tweedies_slope_and_power_have_no_units(method):
    data = counts("tweedie")
    one, other = (
        zb.Model("y ~ x", data.assign(y=data["y"] * unit), "tweedie").fit(method).summary()
        for unit in (1, 1e9)
    )
    rows = [("count", "x"), ("dispersion", "power")]
    moved = (one["estimate"] - other["estimate"]).abs() / one["std_error"]
    assert (moved[rows] < (1e-3 if method == "ml" else 0.05)).all()


def test_a_fixed_power_is_a_nested_model_and_is_saved(tmp_path):
    data = counts("tweedie")
    free = zb.Model("y ~ x", data, "tweedie").fit("ml")
    power = free.summary()["estimate"]["dispersion", "power"]
    held = zb.Model("y ~ x", data, "tweedie", power=power).fit("ml")
    assert held.criteria()["aic"] == pytest.approx(free.criteria()["aic"] - 2)
    held.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        zb.load(tmp_path / "fit.nc").predict(kind="sd"), held.predict(kind="sd")
    )


def test_a_censored_fit_is_the_maximum_of_scipys_likelihood():
    fit = zb.Model(FORMULA, CUT, "nb", censored="side").fit("ml")
    x = np.c_[np.ones(len(CUT)), CUT[["income", "age"]]]

    def misfit(theta):
        law = stats.nbinom(np.exp(theta[3]), 1 / (1 + np.exp(x @ theta[:3] - theta[3])))
        return -np.where(CUT["side"] == "right", law.logsf(5), law.logpmf(CUT["visits"])).sum()

    found = fit.summary()["estimate"].to_numpy()[:4]
    assert height(fit) == pytest.approx(-misfit(found), abs=1e-9)
    assert optimize.minimize(misfit, found).fun > misfit(found) - 1e-7


def test_censoring_recovers_what_dropping_the_rows_would_bias():
    data = counts("zinb", 3000)
    cut = data.assign(y=data["y"].clip(upper=6), side=np.where(data["y"] >= 6, "right", ""))
    whole, censored, dropped = (
        zb.Model("y ~ x", one, "zinb", zero="~ z", censored=side).fit("ml").summary().loc["count"]
        for one, side in ((data, None), (cut, "side"), (data[data["y"] < 6], None))
    )
    assert ((censored["estimate"] - whole["estimate"]).abs() < 1.5 * censored["std_error"]).all()
    assert ((dropped["estimate"] - whole["estimate"]).abs() > 5 * dropped["std_error"]).all()


def test_sides_upper_ends_and_marks_say_the_same(tmp_path):
    at_least = CUT["side"].notna()
    ranged = CUT.assign(to=np.where(at_least, np.inf, np.nan))
    marked = CUT.assign(visits=CUT["visits"].astype(str).mask(at_least, "6+"))
    models = (
        zb.Model(FORMULA, CUT, "zinb", censored="side"),
        zb.Model(FORMULA, ranged, "zinb", upper="to"),
        zb.Model(FORMULA, marked, "zinb", censored="visits"),
    )
    fits = [model.fit("ml") for model in models]
    assert np.ptp([*map(height, fits)]) == 0
    fits[2].save(tmp_path / "fit.nc")
    loaded = zb.load(tmp_path / "fit.nc")
    assert loaded.score(marked)["log_score"].sum() == pytest.approx(height(loaded))
    assert loaded.frequencies().index[-1] == 6
    with pytest.raises(zb.InputError, match="censoring differs"):
        zb.compare({"cut": fits[0], "as exact": zb.Model(FORMULA, CUT, "zinb").fit("ml")})


@pytest.mark.parametrize(
    ("cell", "words"),
    [("10+", "censored='visits'"), ("<5", "says 'left'"), ("3-5", "upper="), ("05-Mar", "Excel")],
)
def test_a_marked_value_is_recognised_in_a_frame_and_in_a_file(cell, words, tmp_path):
    data = VISITS.assign(visits=VISITS["visits"].astype(object).mask(VISITS.index == 4, cell))
    with pytest.raises(zb.InputError, match=words):
        zb.Model(FORMULA, data, "nb")
    data.to_csv(tmp_path / "visits.csv", index=False)
    with pytest.raises(zb.InputError, match=words):
        zb.read_table(tmp_path / "visits.csv")


@pytest.mark.parametrize("family", ["zinb", "hurdle-gamma", "tweedie"])
def test_a_true_censored_model_has_normal_residuals_and_passes_its_checks(family):
    data = counts(family, 1500)
    low, high = data["y"].between(1, 2), data["y"] >= 7
    data = data.assign(
        y=data["y"].mask(low, 1).mask(high, 7), to=np.select([low, high], [2, np.inf], np.nan)
    )
    fit = zb.Model(
        "y ~ x", data, family, upper="to", **({} if family == "tweedie" else {"zero": "~ z"})
    ).fit("ml")
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01
    assert fit.checks()["passed"].all()
    assert not fit.influence()["unusual"].any()
    assert fit.frequencies().attrs["p_value"] > 0.01


def test_truncation_recovers_the_whole_law_and_at_one_is_the_zero_truncated_family():
    data = counts("nb", 4000)
    fit = zb.Model("y ~ x", data[data["y"].between(2, 14)], "nb", truncated=(2, 14)).fit("ml")
    summary = fit.summary().iloc[:3]
    assert ((summary["estimate"] - [1.5, 0.4, 0.5]).abs() < 2.5 * summary["std_error"]).all()
    assert fit.simulate(3).stack().between(2, 14).all()
    assert "truncated-nb" in repr(zb.Model("y ~ x", data[data["y"] > 0], "nb", truncated=(1, None)))
    with pytest.raises(zb.InputError, match=r"within the limits.*pass censored="):
        zb.Model("y ~ x", data, "nb", truncated=(None, 14))


@pytest.mark.parametrize(
    ("data", "family", "named"),
    [("ordbeta", "hurdle-beta", "'ordbeta'"), ("tweedie", "gamma", "'tweedie'")],
)
def test_a_refusal_names_the_family_to_use(data, family, named):
    with pytest.raises(zb.InputError, match=named):
        zb.Model("y ~ x", counts(data), family)


def test_the_tweedie_is_ranked_against_hurdles_but_not_against_counts():
    data = counts("tweedie", 600)
    fits = {
        name: zb.Model("y ~ x", data, name).fit("ml")
        for name in ("hurdle-gamma", "tweedie", "hurdle-lognormal")
    }
    assert zb.compare(fits).index[0] == "tweedie"
    whole = data.assign(y=data["y"].round())
    with pytest.raises(zb.InputError, match="density"):
        zb.compare({name: zb.Model("y ~ x", whole, name).fit("ml") for name in ("tweedie", "nb")})


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tweedie", "ordbeta", "nb"])
def test_the_pymc_model_has_the_fits_likelihood(family):
    data = counts(family).assign(
        side=lambda one: np.where((one["y"] > 0.5) & (one["z"] > 1), "right", "")
    )
    model = zb.Model("y ~ x", data, family, censored="side")
    fit, built = model.fit("ml"), model.to_pymc()
    values = fit._state.spec.problem.layout.to_user(fit._state.centre)
    point = {"count_coef": values[:2], "dispersion_coef": values[2:3], "shape_coef": values[3:]}
    import pymc as pm

    logp = pm.logp(built["y"], data["y"].to_numpy()).sum()
    assert logp.eval(
        {built[name]: one for name, one in point.items() if len(one)}
    ) == pytest.approx(height(fit))
