"""Boundaries are results: the supremum, the parameter's name, and the other errors intact."""

import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of

import zibayes as zb


def warned(model, message, **settings):
    with pytest.warns(zb.FitWarning, match=message) as caught:
        fit = model.fit("ml", **settings)
    assert len(caught) == 1
    assert fit.converged
    return fit


def assert_equals_simpler(fit, simpler):
    assert fit.criteria()["log_likelihood"] == pytest.approx(
        simpler.criteria()["log_likelihood"], abs=1e-6
    )
    kept = simpler.summary()
    pd.testing.assert_frame_equal(fit.summary().loc[kept.index], kept, rtol=1e-4, atol=1e-6)


def underdispersed():
    return counts("binomial").assign(y=lambda data: data.y.where(data.index % 97 > 0, 0))


def test_no_excess_zeros():
    data = counts("geometric").assign(y=lambda data: data.y + (data.index % 2))
    fit = warned(zb.Model("y ~ x", data, "zigeometric"), "no excess zeros.*'geometric'")
    assert fit.summary().loc[("zero", "Intercept"), "estimate"] == -np.inf
    assert np.isnan(fit.summary().loc[("zero", "Intercept"), "std_error"])
    assert_equals_simpler(fit, zb.Model("y ~ x", data, "geometric").fit("ml"))


@pytest.mark.parametrize(
    ("family", "simpler", "phi"), [("nb", "poisson", np.inf), ("waring", "geometric", 1)]
)
def test_dispersion_at_its_limit(family, simpler, phi):
    fit = warned(zb.Model("y ~ x", underdispersed(), family), f"phi goes to.*'{simpler}'")
    assert fit.summary().loc[("dispersion", "phi"), "estimate"] == phi
    assert_equals_simpler(fit, zb.Model("y ~ x", underdispersed(), simpler).fit("ml"))


def test_com_poisson_at_its_geometric_limit_loses_the_count_part():
    model = zb.Model("visits ~ income + age", zb.load_dataset("doctor_visits"), "zicomp")
    fit = warned(model, "phi goes to 0.*count part is then unidentified")
    summary = fit.summary()
    assert summary.loc["count", ["estimate", "std_error"]].isna().all(axis=None)
    assert summary.loc[("dispersion", "phi"), "estimate"] == 0
    assert 0.05 < summary.loc[("zero", "Intercept"), "std_error"] < 0.3
    mean = fit.predict()
    assert mean["estimate"].mean() == pytest.approx(model.data.visits.mean(), rel=0.01)
    assert (mean["lower"] < mean["estimate"]).all()


def test_a_category_of_zeros_has_an_infinite_effect():
    data = counts("nb").assign(y=lambda data: data.y * (data.f != "c"))
    fit = warned(zb.Model("y ~ x + f", data, "nb"), r"'f\[c\]' in the count part")
    assert fit.summary().loc[("count", "f[c]"), "estimate"] == -np.inf
    assert_equals_simpler(fit, zb.Model("y ~ x + f", data[data.f != "c"], "nb").fit("ml"))


def test_separation_on_a_continuous_covariate():
    data = counts("poisson").assign(y=lambda data: (data.y + 1) * (data.z < 0.5))
    fit = warned(model_of("hurdle-poisson", data), "separation in the zero part")
    assert fit.summary()["estimate"]["zero"].tolist() == [-np.inf, np.inf]
    assert fit.summary()["std_error"]["count"].notna().all()


def test_a_variance_at_zero():
    once = counts("zip", 40)
    data = pd.concat([once.assign(g=g) for g in range(6)], ignore_index=True)
    fit = warned(model_of("zip", data, "y ~ x + (1|g)"), r"variance.*sd\(Intercept\|g\)")
    assert fit.summary().loc[("random", "sd(Intercept|g)"), "estimate"] == 0
    assert_equals_simpler(fit, model_of("zip", data).fit("ml"))


def test_a_prior_keeps_the_estimate_finite():
    fit = zb.Model("y ~ x", underdispersed(), "nb").fit("map")
    assert not fit.warnings
    assert np.isfinite(fit.summary()["std_error"]).all()


def test_a_cut_series_that_loses_mass_is_reported():
    warned(model_of("comp", counts("comp"), series_terms=12), "series_terms=12 cuts off")
    whole, cut = (model_of("comp", series_terms=terms).fit("ml") for terms in (None, 101))
    assert not cut.warnings
    assert_equals_simpler(cut, whole)


def test_a_higher_limit_than_the_regular_mode_is_mentioned():
    terms = "spp + mined"
    model = zb.Model(
        f"count ~ {terms} + (1|site)", zb.load_dataset("salamanders"), zero=f"~ {terms}"
    )
    fit = model.fit("ml", nodes=1)
    assert fit.run["higher_limit"] > fit.criteria()["log_likelihood"] + 2
    assert "regular mode" in repr(fit)


@pytest.mark.parametrize("seed", [5, 28])
def test_effects_that_vanish_have_sds_of_0_and_no_correlation_in_calendar_years(seed):
    g, year = np.indices((15, 8)).reshape(2, -1)
    y = np.random.default_rng(seed).poisson(3, len(g))
    data = pd.DataFrame({"g": g, "year": year + 2010, "y": y})
    with pytest.warns(zb.FitWarning):
        fit = zb.Model("y ~ year + (year|g)", data, "poisson").fit("ml")
    np.testing.assert_array_equal(fit.summary().loc["random", "estimate"], [0, 0, np.nan])
