"""What must hold for every family and method, and through chains of calls."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb
from zibayes.families import FAMILIES, find_family

SOME = ["zinb", "hurdle-poisson", "zibb", "truncated-nb1", "hurdle-gamma", "hurdle-beta"]


def assert_possible(table, low=0, high=np.inf):
    known = table.dropna(subset="lower")
    assert len(known)
    assert (low <= known["lower"]).all()
    assert (known["lower"] <= known["estimate"] + 1e-12).all()
    assert (known["estimate"] <= known["upper"] + 1e-12).all()
    assert (known["upper"] <= high).all()


def with_inverse_df(table):
    """F's tail is smooth in 1/df, which is near 0 for 2,000 df and for 150,000 alike."""
    return table.apply(lambda one: 1 / one if one.name == "df_denominator" else one)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gives_every_answer_with_crossed_effects(family, tmp_path):
    data = counts(family, 160, sd=0.5).assign(h=lambda d: np.arange(len(d)) % 5)
    fit = model_of(family, data, "y ~ x + f + (1|g) + (1|h)").fit("ml").without([3, 4])
    fit.save(tmp_path / "fit.nc")
    loaded = zb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.means("f"), fit.means("f"))
    for table in (
        loaded.contrasts("f"),
        *(loaded.predict(kind=k) for k in ("count", "positive_mean")),
    ):
        assert_possible(table)
    assert loaded.r_squared().between(0, 1).all()
    assert loaded.checks()["p_value"].between(1e-4, 1).all()
    for by in (None, "h"):
        assert loaded.influence(by, exact=False)["p_value"].between(1e-6, 1).all()


@pytest.mark.parametrize("method", ["nuts", "laplace", "em", "map"])
@pytest.mark.parametrize(
    "family", ["zinb1", "zimeancomp", "truncated-nb", "hurdle-lognormal", "beta"]
)
def test_every_method_agrees_with_maximum_likelihood(family, method):
    model = model_of(family)
    best, other = model.fit("ml"), model.fit(method, seed=1, draws=300, chains=2)
    gaps = (other.summary()["estimate"] - best.summary()["estimate"]) / best.summary()["std_error"]
    assert gaps["count"].abs().max() < 0.5
    assert (
        other.influence(exact=False)["p_value"].corr(best.influence(exact=False)["p_value"]) > 0.9
    )


@pytest.mark.parametrize("effects", ["", " + (1|g)", " + (1|g) + (1|f)"])
@pytest.mark.parametrize("family", SOME)
def test_units_order_and_labels_change_no_conclusion(family, effects):
    data = counts(family, 200, sd=0.6).assign(k=lambda d: np.resize(list("uvw"), len(d)))
    other = data.sample(frac=1, random_state=1).assign(
        x=lambda d: 2000 + 7 * d.x, k=lambda d: d.k.map({"u": "z", "v": "a", "w": "m"})
    )
    first, second = (
        model_of(family, one, f"y ~ x + k{effects}").fit("ml") for one in (data, other)
    )
    for output in (
        lambda fit: with_inverse_df(fit.anova()),
        lambda fit: fit.r_squared(),
        lambda fit: fit.collinearity(),
        lambda fit: fit.contrasts("k")["p_value"].sort_values(),
        lambda fit: fit.influence(exact=False).sort_index()[["cook", "p_value"]],
    ):
        np.testing.assert_allclose(output(first), output(second), rtol=5e-3, atol=2e-4)


@pytest.mark.parametrize("family", SOME)
def test_a_derived_fit_equals_a_fresh_one(family):
    data = counts(family, 240)
    chained = (
        model_of(family, data, "y ~ x + f")
        .fit("ml")
        .without("c", by="f")
        .without(data.index[data.f == "a"][:3])
    )
    fresh = model_of(family, data.loc[chained.model.data.index], "y ~ x + f").fit("ml")
    np.testing.assert_allclose(chained.criteria(), fresh.criteria(), rtol=1e-7)
    for output in (
        lambda fit: fit.anova("lr"),
        lambda fit: fit.means("f"),
        lambda fit: fit.marginal_effects(),
    ):
        np.testing.assert_allclose(output(chained), output(fresh), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("family", SOME)
def test_an_effect_is_the_difference_of_two_predictions(family):
    data = counts(family)
    fit = model_of(family, data, "y ~ x + I(x^2) + f").fit("ml")

    def mean(**changed):
        return fit.predict(data.assign(**changed))["estimate"].mean()

    effects = fit.marginal_effects()["estimate"]
    assert effects["f", "b - a"] == pytest.approx(mean(f="b") - mean(f="a"))
    assert effects["x", "slope"] == pytest.approx(
        (mean(x=data.x + 1e-4) - mean(x=data.x - 1e-4)) / 2e-4, rel=1e-3
    )
    assert fit.means("f", over="rows")["estimate"]["b"] == pytest.approx(mean(f="b"))


@pytest.mark.parametrize("method", ["ml", "laplace"])
@pytest.mark.parametrize("family", SOME)
def test_intervals_hold_only_possible_values_and_grow_with_their_level(family, method):
    fit, base = (
        model_of(family, counts(family, 60), "y ~ x + f").fit(method, seed=1, draws=200),
        find_family(family).base,
    )
    assert_possible(fit.predict(level=0.999), high=1 if base.support == "shares" else np.inf)
    if "zero" in find_family(family).parts:
        assert_possible(fit.predict(kind="probability", count=0, level=0.999), high=1)
    for call in (
        fit.summary,
        fit.ratios,
        fit.predict,
        fit.marginal_effects,
        fit.envelope,
        lambda level: fit.contrasts("f", level=level),
    ):
        narrow, wide = (call(level=one).eval("upper - lower").dropna() for one in (0.5, 0.9))
        assert (narrow < wide).all()
        with pytest.raises(zb.InputError, match="level must lie between 0 and 1"):
            call(level=95)
