"""The further families and links, fitted beside glmmTMB."""

import numpy as np
import pytest
from samples import ARTICLES, counts, in_r, model_of

import zibayes as zb


@pytest.mark.parametrize(
    ("family", "peer", "link"),
    [
        ("hurdle-nb1", "truncated_nbinom1", None),
        ("truncated-poisson", "truncated_poisson", None),
        ("hurdle-gamma", "ziGamma('log')", None),
        ("hurdle-beta", "beta_family", None),
        ("zib", "binomial('probit')", "probit"),
        ("betabinomial", "betabinomial('cloglog')", "cloglog"),
    ],
)
def test_a_fit_is_glmmtmbs(family, peer, link):
    data = counts(family)
    fit = model_of(family, data, link=link).fit("ml")
    response, zero = "cbind(y, n - y)" if link else "y", fit.run["formulas"].get("zero", "~0")
    code = (
        f"m <- glmmTMB({response} ~ x, d, {peer}, {zero}); c(logLik(m), "
        "coef(summary(m))$cond[, 1:2])"
    )
    ours = np.r_[
        fit.criteria().iloc[0], fit.summary().loc["count"].iloc[:, :2].to_numpy().ravel("F")
    ]
    np.testing.assert_allclose(ours, in_r("glmmTMB", data, code), rtol=2e-4)


def test_the_lognormal_is_least_squares_on_the_logarithm():
    data = counts("lognormal")
    theirs = in_r("stats", data, "m <- lm(log(y) ~ x, d); c(logLik(m) - sum(log(d$y)), coef(m)[2])")
    fit = model_of("lognormal", data).fit("ml")
    np.testing.assert_allclose(
        [fit.criteria().iloc[0], fit.summary()["estimate"]["count", "x"]], theirs, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("family", "terms", "zero", "height"),
    [
        ("zinb1", "female + children + mentor", "~ mentor", -1560.2101),
        ("zimeancomp", ARTICLES, f"~ {ARTICLES}", -1556.01174),
        ("truncated_nbinom2", "female + children + mentor", None, -1027.77969),
    ],
)
def test_the_articles_give_glmmtmbs_figures(family, terms, zero, height):
    data = zb.load_dataset("articles").query("articles >= 0" if zero else "articles > 0")
    fit = zb.Model(f"articles ~ {terms}", data, family, zero=zero).fit("ml")
    assert fit.criteria().iloc[0] == pytest.approx(height, abs=2e-4)


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("zinb", 2.5, "case 4 is 2.5.*hurdle-gamma"),
        ("gamma", 0, "case 4 is 0.*hurdle-gamma"),
        ("hurdle-beta", 1.5, "case 4 is 1.5.*hurdle-gamma"),
        ("truncated-nb", 0, "case 4 is 0.*hurdle-nb"),
    ],
)
def test_a_response_out_of_range_names_a_family_that_takes_it(family, value, message):
    data = counts(family).astype({"y": float})
    data.loc[4, "y"] = value
    with pytest.raises(zb.InputError, match=message):
        model_of(family, data)


def test_data_without_zeros_get_both_remedies():
    with pytest.raises(
        zb.InputError, match=r"could not be seen.*'truncated-nb'.*did not happen.*'nb'"
    ):
        model_of("zinb", counts("truncated-nb"))
