import math

import numpy as np
import pandas as pd
import pytest
from samples import counts, in_r, model_of
from scipy import stats

import zibayes as zb
from zibayes.inference.multiplicity import range_tail
from zibayes.prediction.means import as_shares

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


@pytest.mark.filterwarnings("ignore::zibayes.support.errors.FitWarning")
@pytest.mark.parametrize("terms", ["region + site + plot", "plot + site + region", "region/s/p"])
def test_each_level_counts_equally_within_the_one_above(terms):
    sites = np.array([1, 1, 2, 2, 2, 3, 4]).repeat(10)
    data = pd.DataFrame({"site": sites, "plot": np.arange(70) // 10, "region": sites > 1})
    data["s"] = np.where(sites > 1, sites - 1, 1)
    data["p"] = np.array([1, 2, 1, 2, 3, 1, 1]).repeat(10)
    data = data.map("_{}".format).assign(t=list("uv") * 35)
    data["y"] = np.random.default_rng(1).poisson(2 + np.arange(70) / 4)
    fit = zb.Model(f"y ~ t + {terms}", data, "poisson").fit("ml")
    cells = fit.predict()["estimate"].groupby([data.t, data.region, data.site, data["plot"]]).mean()
    for kind, there, back in (("mean", np.abs, np.abs), ("count_parameter", np.log, np.exp)):
        means = there(cells)
        for depth in (3, 2, 1):
            means = means.groupby(level=list(range(depth))).mean()
        np.testing.assert_allclose(fit.means("t", kind=kind)["estimate"], back(means))


@pytest.mark.parametrize(
    "terms",
    [
        "k * poly(x, 2) + f",
        "k + f + I(x * n)",
        "S(k) * f + offset(x / 9)",
        "k + x + (1 + two|g) + two",
    ],
)
def test_means_over_rows_are_averages_of_predictions(terms):
    fit = zb.Model(f"y ~ {terms}", DATA, "zip", zero="~ k + z", exposure="n").fit("map")
    name, value = ("two", 1) if "two" in terms else ("n", 3)
    table = fit.means("k", at={name: value}, over="rows", groups="average", df=math.inf)
    for level in "ps":
        rows = DATA.assign(k=level, **{name: value})
        mean = fit.predict(rows, groups="average")["estimate"].mean()
        assert table.loc[level, "estimate"] == pytest.approx(mean)
    # With every input set, the average is one prediction, whose error is found another way.
    at = {"x": 0.4, "z": -1, "n": 3} | ({"two": 1} if "two" in terms else {"f": "b"})
    table = fit.means("k", at=at, over="rows", groups="average", df=math.inf)
    own = fit.predict(pd.DataFrame({"k": list("pqrs"), **at}), groups="average")
    np.testing.assert_allclose(table[COLUMNS], own[COLUMNS], rtol=1e-5)


def test_a_binomials_means_name_their_trials():
    data = counts("binomial").assign(lost=lambda d: d.n - d.y)
    fit = zb.Model("cbind(y, lost) ~ f", data, "binomial").fit("ml")
    totals = data.groupby("f")[["y", "n"]].sum()
    assert f"For {round(data.n.mean())} trials" in fit.means("f").attrs["note"]
    for over in ("grid", "rows"):
        shares = as_shares(fit.means("f", over=over))
        np.testing.assert_allclose(shares["estimate"], totals.y / totals.n)
    assert fit.means("f", kind="count_parameter").attrs["trials"] is None


def test_few_groups_widen_the_intervals():
    data = counts("poisson", 60, sd=0.7).assign(t=lambda d: np.array(list("abc"))[d.g % 3])
    fit = zb.Model("y ~ t + (1|g)", data, "poisson").fit("ml")
    few, normal = (fit.contrasts("t", adjust="none", df=df) for df in (None, math.inf))
    assert few.columns[-1] == "df"
    assert few["df"].between(2, 4.5).all()
    assert "Satterthwaite" in few.attrs["note"]
    t = np.log(few["estimate"]) * few["estimate"] / few["std_error"]
    np.testing.assert_allclose(few["p_value"], 2 * stats.t.sf(abs(t), few["df"]))
    assert normal.loc["a / b", "p_value"] == pytest.approx(fit.summary()["p_value"].iloc[1])
    means = fit.means("t", df=5)
    reach = np.log(means["upper"] / means["estimate"]) * means["estimate"] / means["std_error"]
    np.testing.assert_allclose(reach, stats.t.ppf(0.975, 5))


@pytest.mark.filterwarnings("ignore::zibayes.support.errors.FitWarning")
def test_the_models_clusters_reach_means_and_plots():
    data = counts("poisson", 120, sd=0.7)
    fit = zb.Model("y ~ f", data, "poisson", cluster="g").fit("ml")
    table = zb.Model("y ~ f", data, "poisson").fit("ml").means("f", cluster="g")
    pd.testing.assert_frame_equal(fit.means("f"), table)
    assert (table["df"] == 11).all()
    for ax in (zb.plot_means(fit, "f"), zb.plot_predictions(fit, "f")):
        ends = np.array(ax.collections[0].get_segments())[..., 1]
        np.testing.assert_allclose(ends, table[["lower", "upper"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "family", "settings"),
    [
        ("1", "poisson", {"exposure": "n"}),
        ("offset(log(n))", "zip", {}),
        ("1", "binomial", {"trials": "n"}),
    ],
)
def test_exposure_and_trials_explain_nothing(terms, family, settings):
    data = counts("zib")
    plain, sloped = (
        zb.Model(f"y ~ {one}", data, family, **settings).fit("ml")
        for one in (terms, f"x + {terms}")
    )
    assert plain.r_squared()["marginal"] == pytest.approx(0, abs=1e-12)
    usual = data.assign(y=0, n=round(data.n.mean()) if "trials" in settings else data.n.mean())
    means, sds = (sloped.predict(usual, kind)["estimate"] for kind in ("mean", "sd"))
    share = means.var(ddof=0) / (means.var(ddof=0) + (sds**2).mean())
    assert sloped.r_squared()["marginal"] == pytest.approx(share)


def test_rows_outside_the_fit_do_not_count_in_r_squared():
    data = counts("poisson")
    out = data["x"] > 0.3
    kept = zb.Model("y ~ x", data[~out], "poisson").fit("ml").r_squared()
    for fit in (
        zb.Model("y ~ x", data.assign(y=data["y"].mask(out)), "poisson").fit("ml"),
        zb.Model("y ~ x", data.assign(w=1.0 * ~out), "poisson", sampling_weights="w").fit("ml"),
        zb.Model("y ~ x", data, "poisson").fit("ml").without(data.index[out]),
    ):
        pd.testing.assert_series_equal(fit.r_squared(), kept)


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
        point.means("f", groups="average", df=math.inf)["estimate"]
        / point.means("f", df=math.inf)["estimate"],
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
