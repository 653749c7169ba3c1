import numpy as np
import pandas as pd
import pytest
from samples import counts, in_r, model_of
from scipy import stats

import zibayes as zb
from zibayes.inference.multiplicity import range_tail

DATA = counts("zinb", 500).assign(
    k=lambda d: np.resize(list("pqqrs"), len(d)), two=lambda d: 1 * (d.n > 8)
)
COLUMNS = ["estimate", "std_error", "lower", "upper"]


def emmeans(model, expression, data=DATA):
    code = (
        f"m <- {model}; s <- summary({expression}, infer = TRUE); unlist(s[sapply(s, "
        "is.numeric)][-3])"
    )
    return in_r("emmeans", data, code)


@pytest.mark.parametrize("adjust", ["tukey", "holm", "none"])
def test_pairs_within_levels_are_those_of_emmeans(adjust):
    fit = zb.Model("y ~ f * k + x + two + offset(log(n))", DATA, "poisson").fit("ml")
    model = "glm(y ~ f * k + x + two + offset(log(n)), poisson, d, control = list(epsilon = 1e-12))"
    ours = fit.contrasts("k", within="f", kind="count_parameter", adjust=adjust, level=0.9)
    theirs = emmeans(
        model, f"pairs(emmeans(m, ~ k | f, type = 'response'), adjust = '{adjust}'), level = 0.9"
    ).reshape(-1, 18)
    np.testing.assert_allclose(ours[COLUMNS].T, theirs[:4], rtol=1e-4)
    np.testing.assert_allclose(ours["p_value"], theirs[-1], rtol=1e-3, atol=1e-8)


def test_each_against_one_has_the_single_step_bound():
    fit = zb.Model("y ~ k + x", DATA, "poisson").fit("ml")
    ours = fit.contrasts("k", against="p")
    theirs = emmeans(
        "glm(y ~ k + x, poisson, d)",
        "contrast(emmeans(m, ~ k, type = 'response'), 'trt.vs.ctrl', adjust = 'mvt')",
    ).reshape(-1, 3)
    assert ours.index.tolist() == ["q / p", "r / p", "s / p"]
    np.testing.assert_allclose(ours[COLUMNS].T, theirs[:4], rtol=2e-3)
    np.testing.assert_allclose(ours["p_value"], theirs[-1], atol=3e-3)


def test_means_through_both_parts_are_those_of_emmeans_for_pscl():
    fit = zb.Model(
        "articles ~ C(children) + female + mentor", zb.load_dataset("articles"), zero="~ mentor"
    ).fit("ml")
    table = fit.means("children")
    np.testing.assert_allclose(table["estimate"], [1.802, 1.663, 1.431, 0.856], atol=6e-4)
    np.testing.assert_allclose(table["std_error"], [0.080, 0.127, 0.152, 0.278], atol=6e-4)
    assert (table.attrs["averaged_on"], table.attrs["averaged_over"]) == ("response", ["female"])
    row = fit.contrasts("children", scale="difference").loc["0 - 3"]
    np.testing.assert_allclose(
        row[["estimate", "std_error", "p_value"]], [0.946, 0.289, 0.0059], rtol=3e-3
    )


def test_a_nested_factor_is_averaged_within_its_own_level():
    data = DATA.assign(inner=DATA.f + np.where(DATA.f == "a", DATA.k, DATA.two.astype(str)))
    fit = zb.Model("y ~ f + inner", data, "poisson").fit("ml")
    cells = np.log(data.groupby(["f", "inner"])["y"].mean())
    np.testing.assert_allclose(
        fit.means("f", kind="count_parameter")["estimate"], np.exp(cells.groupby("f").mean())
    )
    assert len(fit.means(["f", "inner"])) == len(cells)


def test_the_studentized_range_is_scipys():
    bars = np.array([0.3, 2.0, 4.0])
    for count in (3, 12):
        np.testing.assert_allclose(
            range_tail(count)(bars),
            stats.studentized_range.sf(bars * 2**0.5, count, np.inf),
            rtol=1e-6,
        )
    np.testing.assert_allclose(range_tail(2)(np.array([9.0])), 2 * stats.norm.sf(9), rtol=1e-8)


def test_draws_agree_with_the_point_and_groups_can_be_averaged():
    model = model_of("zip", counts("zip", 600, sd=0.6), "y ~ x + f + (1|g)")
    point, draws = model.fit("ml"), model.fit(seed=1, draws=500)
    pd.testing.assert_frame_equal(
        draws.contrasts("f")[COLUMNS], point.contrasts("f")[COLUMNS], rtol=0.08
    )
    alone = point.contrasts("f", adjust="none")
    expected = stats.norm.cdf(np.log(alone["estimate"]) * alone["estimate"] / alone["std_error"])
    np.testing.assert_allclose(draws.contrasts("f")["probability"], expected, atol=0.05)
    sd = point.summary()["estimate"]["random"].iloc[0]
    np.testing.assert_allclose(
        point.means("f", groups="average")["estimate"] / point.means("f")["estimate"],
        np.exp(sd**2 / 2),
    )


def test_shares_of_variance_agree_with_a_simulation():
    data = counts("zinb", 400, sd=0.5).assign(h=lambda d: d.n)
    fit = model_of("zinb", data, "y ~ x + (1|g) + (1|h)").fit("map")
    b, rng = fit.summary()["estimate"], np.random.default_rng(1)
    x, z = np.tile(data[["x", "z"]].to_numpy(), (5000, 1)).T
    sds, counted = (
        b["random"].to_numpy(),
        1 / (1 + np.exp(b["zero"].iloc[0] + b["zero"].iloc[1] * z)),
    )
    u, fixed = (
        rng.normal(size=(2, len(x))) * sds[:, None],
        np.exp(b["count"].iloc[0] + b["count"].iloc[1] * x),
    )
    mu, phi = fixed * np.exp(u.sum(axis=0)), b["dispersion", "phi"]
    total = (rng.negative_binomial(phi, phi / (phi + mu)) * (rng.random(len(x)) < counted)).var()
    marginal = np.var(counted * fixed * np.exp(sds @ sds / 2)) / total
    site = np.var(counted * fixed * np.exp(u[0] + sds[1] ** 2 / 2)) / total - marginal
    np.testing.assert_allclose(
        fit.r_squared()[["marginal", "conditional", "icc_g"]],
        [marginal, np.var(counted * mu) / total, site],
        rtol=0.03,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.means("n"), "no covariate"),
        (lambda fit: fit.means("g"), "group_effects"),
        (lambda fit: fit.means("f", at={"f": "d"}), "no level 'd'"),
        (lambda fit: fit.means("f", at={"x": "high"}), "is a number"),
        (lambda fit: fit.means("f", groups="known"), "use predict"),
        (lambda fit: fit.contrasts("x"), "at={'x'"),
        (lambda fit: fit.contrasts("f", within="f"), "only once"),
        (lambda fit: fit.contrasts("f", against="z"), "no level 'z'"),
        (lambda fit: fit.contrasts("f", scale="odds_ratio"), "no odds"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(zb.InputError, match=message):
        call(model_of("zinb", DATA, "y ~ x + f + (1|g)").fit("ml"))
