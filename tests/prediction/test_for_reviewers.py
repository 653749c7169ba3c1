"""Type III tests, trends, contrasts of contrasts, letters, and effects by level."""

import math

import numpy as np
import pytest
from samples import in_r

import zibayes as zb

DATA = zb.load_dataset("salamanders").iloc[lambda d: d.index % 9 > 0]
GLM = "m <- glm(count ~ spp * mined + mined * cover, poisson, d, epsilon = 1e-13);"


@pytest.fixture(scope="module")
def fit():
    return zb.Model("count ~ spp * mined + mined * cover", DATA, "poisson").fit("ml")


@pytest.mark.parametrize(("ours", "theirs"), [("wald", "Wald"), ("lr", "LR")])
def test_type_three_is_that_of_car_under_sum_contrasts(fit, ours, theirs):
    code = f"""options(contrasts = c('contr.sum', 'contr.poly')); {GLM}
        Anova(m, type = 3, test = '{theirs}')[c('spp', 'mined', 'cover', 'spp:mined'), ][[
        if ('{theirs}' == 'LR') 1 else 2]]"""
    table = fit.anova(ours, type=3).loc["count"].loc[["spp", "mined", "cover", "spp:mined"]]
    np.testing.assert_allclose(
        table["statistic"], in_r("car", DATA, code.replace("\n", " ")), rtol=1e-4
    )


def test_trends_are_those_of_glmmtmb_with_emmeans():
    data = zb.load_dataset("salamanders")
    fit = zb.Model("count ~ mined * cover + (1|site)", data, "nb").fit("ml", nodes=1)
    code = """m <- glmmTMB::glmmTMB(count ~ mined * cover + (1|site), d, family = glmmTMB::nbinom2);
        e <- emtrends(m, 'mined', 'cover'); a <- summary(e); b <- summary(pairs(e));
        c(a[[2]], b$estimate, a$SE, b$SE)"""
    tables = [fit.trends("cover", by="mined", contrasts=one, df=math.inf) for one in (False, True)]
    ours = [value for name in ("estimate", "std_error") for one in tables for value in one[name]]
    np.testing.assert_allclose(ours, in_r("emmeans", data, code.replace("\n", " ")), atol=5e-4)


def test_contrasts_of_contrasts_and_own_weights_are_those_of_emmeans(fit):
    code = f"""{GLM} a <- summary(contrast(emmeans(m, ~ spp * mined), interaction = 'pairwise'));
        b <- summary(contrast(emmeans(m, ~ spp), list(own = c(1, 1, 0, -2, 0, 0, 0) / 2)));
        c(a$estimate, b$estimate, a$p.value, b$p.value)"""
    tables = [
        fit.contrasts(["spp", "mined"], interaction=True, adjust="none"),
        fit.contrasts("spp", weights={"own": [0.5, 0.5, 0, -1, 0, 0, 0]}, kind="count_parameter"),
    ]
    ours = np.hstack(
        [*(np.log(one["estimate"]) for one in tables), *(one["p_value"] for one in tables)]
    )
    np.testing.assert_allclose(ours, in_r("emmeans", DATA, code.replace("\n", " ")), atol=1e-5)


def test_two_means_share_a_letter_only_if_they_do_not_differ(fit):
    letters = fit.means("spp", letters=True)["letters"]
    for pair, p_value in fit.contrasts("spp")["p_value"].items():
        first, second = (set(letters[one]) for one in pair.split(" / "))
        assert bool(first & second) == (p_value >= 0.05)


def test_effects_by_level_are_averages_over_its_rows(fit):
    rows = DATA[DATA.mined == "yes"]
    up, down = (
        fit.predict(rows.assign(cover=rows.cover + step), "probability", count=0)["estimate"].mean()
        for step in (1e-4, -1e-4)
    )
    asked = {"kind": "probability", "count": 0}
    by_level = fit.marginal_effects(by="mined", **asked)["estimate"]
    of_rows = fit.marginal_effects(data=rows, **asked)["estimate"]["cover"].item()
    assert by_level["cover"].iloc[1] == pytest.approx((up - down) / 2e-4, rel=1e-4)
    assert of_rows == pytest.approx((up - down) / 2e-4, rel=1e-4)
    assert fit.marginal_effects(by="mined", draws=20).sizes["effect"] == len(by_level)


def test_deviance_residuals_cut_and_pmin_are_those_of_r():
    formula = "count ~ cut(cover, 3) + pmin(DOP, 0.5) + pmax(Wtemp, 0)"
    data = DATA.set_axis([{"dop": "DOP", "wtemp": "Wtemp"}.get(c, c) for c in DATA], axis=1)
    code = f"residuals(MASS::glm.nb({formula}, d, control = glm.control(1e-12, 100)))"
    ours = zb.Model(formula, data, "nb").fit("ml").residuals("deviance")
    np.testing.assert_allclose(ours, in_r("MASS", data, code), atol=1e-4)
