"""REML, whose coefficients are integrated out and then taken as parameters again."""

import numpy as np
import pytest
from samples import counts, in_r

import zibayes as zb

FORMULA = "count ~ mined + spp + (1|site)"


@pytest.fixture(scope="module")
def salamanders():
    return zb.load_dataset("salamanders")


@pytest.fixture(scope="module")
def fit(salamanders):
    return zb.Model(FORMULA, salamanders, "nb").fit("reml")


def test_the_salamanders_as_by_glmmtmb(fit):
    summary = fit.summary()
    assert fit.criteria()["log_likelihood"] == pytest.approx(-831.72517, abs=1e-4)
    np.testing.assert_allclose(
        summary.loc["count", "mined[yes]"][:2], [-2.243351, 0.300936], atol=1e-5
    )
    assert np.log(summary["estimate"].iloc[-1]) == pytest.approx(-0.516778, abs=1e-5)
    # Mining varies between the 23 sites only.
    assert fit.anova()["df_denominator"]["count", "mined"] <= 21


def test_an_inflated_model_with_slopes_as_by_glmmtmb():
    data = counts("zip", 300, sd=0.6, slope_sd=0.3)
    code = (
        "m <- glmmTMB(y ~ x + f + (1 + x|g), d, poisson, ~z, REML = TRUE); "
        "c(logLik(m), fixef(m)$cond, fixef(m)$zi)"
    )
    height, *coefficients = in_r("glmmTMB", data, code)
    ours = zb.Model("y ~ x + f + (1 + x|g)", data, "zip", zero="~ z").fit("reml")
    assert ours.criteria()["log_likelihood"] == pytest.approx(height, abs=1e-3)
    np.testing.assert_allclose(ours.summary()["estimate"][:6], coefficients, atol=1e-3)


def test_deletion_refits_by_reml(fit):
    changes = fit.coefficient_changes("site", exact=True).loc["VF-2"]
    before, after = (one.summary()["estimate"] for one in (fit, fit.without("VF-2", by="site")))
    np.testing.assert_allclose(changes, (after - before)[changes.index], atol=1e-5)


def test_a_level_of_zeros_is_a_limit_and_leaves_the_rest(salamanders):
    emptied = salamanders.assign(count=salamanders["count"] * (salamanders.spp != "PR"))
    with pytest.warns(zb.FitWarning, match=r"do not determine 'spp\[PR\]'"):
        ours = zb.Model(FORMULA, emptied, "nb").fit("reml").summary()
    assert ours["estimate"]["count", "spp[PR]"] == -np.inf
    rest = zb.Model(FORMULA, salamanders[salamanders.spp != "PR"], "nb").fit("reml").summary()
    np.testing.assert_allclose(ours.loc[rest.index].iloc[:, :2], rest.iloc[:, :2], atol=0.01)


def test_only_comparisons_under_the_same_coefficients_are_allowed(fit, salamanders):
    fewer, other, plain = (
        zb.Model(formula, salamanders, family).fit("reml")
        for formula, family in (
            ("count ~ mined + (1|site)", "nb"),
            ("count ~ relevel(spp, 'GP') + mined + (1|site)", "poisson"),
            ("count ~ mined + spp", "nb"),
        )
    )
    assert zb.compare({"nb": fit, "poisson": other}).index[0] == "nb"
    assert fit.test(plain)["p_value"] < 1e-4
    assert fit.test(fewer, "wald")["df"] == 6
    refusals = {
        "different fixed effects": [
            lambda: zb.compare({"a": fit, "b": fewer}),
            lambda: fit.test(fewer),
        ],
        "Only some of the fits are by REML": [
            lambda: zb.compare({"a": fit, "b": fit.model.fit("ml")})
        ],
        "REML's has the count part's": [
            lambda: fit.anova("lr"),
            lambda: fit.test("mined", "lr"),
            fit.eliminate,
        ],
        "only the count part's": [
            lambda: zb.Model("count ~ mined", salamanders, "poisson").fit("reml")
        ],
    }
    for message, calls in refusals.items():
        for call in calls:
            with pytest.raises(zb.InputError, match=message):
                call()
