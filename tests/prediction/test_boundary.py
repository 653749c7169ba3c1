"""Limits, against closed forms and against profiles found by SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.support.errors.FitWarning")
FALL = stats.chi2.ppf(0.95, 1) / 2


def sprays():
    """The levels c and d, of 20 and 12 rows, are all zeros."""
    rng = np.random.default_rng(1)
    spray = np.repeat(list("abcd"), [30, 30, 20, 12])
    mean = np.repeat([4, 2, 0, 0], [30, 30, 20, 12])
    place = np.arange(len(spray))
    y = rng.poisson(mean * np.exp(rng.normal(0, 0.5, 6))[place % 6]) * (place % 7 > 0)
    return pd.DataFrame({"y": y, "spray": spray, "field": place % 2, "g": place % 6})


def test_a_poisson_level_of_zeros_has_its_limits_in_every_table():
    data = sprays()
    fit, total = zb.Model("y ~ spray", data, "poisson").fit("ml"), data.y[:30].sum()
    with pytest.warns(zb.FitWarning, match="'c', 'd' rests on a limit"):
        means = fit.means("spray")
    ends = ["estimate", "lower", "upper"]
    limits = [[0, 0, FALL / 20], [0, 0, FALL / 12]]
    np.testing.assert_allclose(means.loc[["c", "d"], ends], limits, rtol=1e-4)
    with pytest.warns(zb.FitWarning, match=r"case 60 \(32 in all\)"):
        np.testing.assert_allclose(fit.predict().iloc[[60, 91]][ends], limits, rtol=1e-4)
    # Given their total, the counts of a and c are binomial.
    table, share = fit.contrasts("spray", adjust="none"), np.exp(-FALL / total)
    np.testing.assert_allclose(
        table.loc["a / c", [*ends, "p_value"]],
        [np.inf, share / (1 - share) * 20 / 30, np.inf, stats.chi2.sf(-2 * total * np.log(0.6), 1)],
        rtol=1e-3,
    )
    assert table.loc["c / d", [*ends, "p_value"]].isna().all()
    assert "no value to the contrast for 'c / d'" in table.attrs["limits"]
    against = fit.contrasts("spray", against="a").loc["c / a"]
    assert against["estimate"] == 0
    assert against["upper"] > 1 / table.loc["a / c", "lower"]
    np.testing.assert_allclose(
        fit.contrasts("spray", scale="difference", adjust="none").loc["c - d", [*ends, "p_value"]],
        [0, -FALL / 12, FALL / 20, 1],
        rtol=1e-3,
    )
    effect = fit.marginal_effects().loc["spray", "c - a"]
    falls = [stats.poisson.logpmf(total, [total, -30 * effect[e]]) @ [1, -1] for e in ends[1:]]
    np.testing.assert_allclose(falls, FALL, rtol=1e-3)


def test_an_average_on_the_link_scale_is_0_and_its_ratio_stays():
    fit = zb.Model("y ~ spray + field", sprays(), "nb").fit("ml")
    table = fit.means("field", kind="count_parameter")
    assert (table["estimate"] == 0).all()
    assert table["upper"].between(0.1, 1).all()
    ratio = fit.contrasts("field", kind="count_parameter").iloc[0]
    assert 1 / ratio["estimate"] == pytest.approx(fit.ratios().loc["count", "field"]["estimate"])
    assert ratio["std_error"] > 0


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_binomial_level_of_successes(link):
    data = pd.DataFrame({"y": [2, 3, 1, 5, 5, 5], "n": 5, "f": list("aaabbb")})
    fit = zb.Model("y ~ f", data, "binomial", trials="n", link=link).fit("ml")
    lower, ends = np.exp(-FALL / 15), ["estimate", "lower", "upper"]
    for kind, top in (("mean", 5), ("count_parameter", 1)):
        for row in (fit.means("f", kind=kind).loc["b"], fit.predict(kind=kind).iloc[-1]):
            np.testing.assert_allclose(row[ends], [top, top * lower, top], rtol=1e-4)
    pooled = stats.binom.logpmf([6, 15], 15, 0.7).sum()
    p_value = stats.chi2.sf(2 * (stats.binom.logpmf(6, 15, 0.4) - pooled), 1)
    for scale, estimate in (("ratio", 0.4), ("odds_ratio", 0), ("difference", -3)):
        row = fit.contrasts("f", scale=scale).iloc[0]
        np.testing.assert_allclose(row[["estimate", "p_value"]], [estimate, p_value], rtol=2e-3)
        assert row["lower"] <= estimate < row["upper"] < (scale != "difference")


@pytest.mark.parametrize("family", ["hurdle-nb", "zip"])
def test_a_level_that_the_zero_part_claims_has_a_mean_of_0(family):
    data = sprays()
    fit = zb.Model("y ~ spray", data, family, zero="~ spray").fit("ml")
    for row in (fit.means("spray").loc["c"], fit.predict().iloc[60]):
        assert row[["estimate", "lower", "upper"]].tolist() == [0, 0, np.inf]
    assert fit.contrasts("spray").loc["a / c", "estimate"] == np.inf
    assert fit.means("spray", kind="count_parameter").loc["c"].isna()["estimate"]
    np.testing.assert_allclose(
        fit.means("spray", kind="probability", count=0).loc["c", ["estimate", "lower", "upper"]],
        [1, np.exp(-FALL / 20), 1],
        rtol=1e-3,
    )
    assert (fit.simulate(3, seed=1)[60:] == 0).all(axis=None)
    means, sds = (fit.predict(kind=kind)["estimate"] for kind in ("mean", "sd"))
    explained = means.var(ddof=0)
    assert fit.r_squared()["marginal"] == pytest.approx(explained / (explained + (sds**2).mean()))


def test_separation_along_a_number():
    x = np.linspace(-2, 2, 40)
    fit = zb.Model("y ~ x", {"y": 1 * (x > 0), "n": 1 + 0 * x, "x": x}, "binomial", trials="n")
    new = pd.DataFrame({"x": [-2, -0.5, 0.5, 2], "n": 1})
    table = fit.fit("ml").predict(new)
    assert table["estimate"].tolist() == [0, 0, 1, 1]
    assert table["lower"][3] > 1 - 1e-6 > 1e-6 > table["upper"][0]
    assert 1 - table["lower"][2] == pytest.approx(table["upper"][1], rel=1e-3)

    def minus(slope):
        eta = special.logit(table["upper"][1]) + slope * (x + 0.5)
        return -special.log_expit(np.sign(x) * eta).sum()

    assert optimize.minimize_scalar(minus, bounds=(0, 50)).fun == pytest.approx(FALL, rel=1e-3)


def test_a_parameter_too_small_to_square_is_a_limit_too():
    fit = zb.Model("count ~ spp + mined", zb.load_dataset("salamanders"), "comp").fit("ml")
    table = fit.means("spp", at={"mined": "no"}, kind="count_parameter")
    assert (table["estimate"] == 0).all()
    assert table["std_error"].isna().all()


def test_no_excess_zeros_give_a_probability_of_0():
    y = np.array([0, 1, 1, 2, 2, 2, 3, 3, 1, 2] * 3)
    fit = zb.Model("y ~ 1", {"y": y}, "zip").fit("ml")
    row = fit.predict(kind="zero_probability").iloc[0]

    def height(p):
        def minus(mu):
            return -np.log(p * (y == 0) + (1 - p) * stats.poisson.pmf(y, mu)).sum()

        return -optimize.minimize_scalar(minus, bounds=(1, 4)).fun

    assert row["estimate"] == row["lower"] == 0
    assert height(0) - height(row["upper"]) == pytest.approx(FALL, rel=1e-3)
    assert fit.predict()["std_error"].gt(0).all()


def test_with_random_effects_the_bound_is_that_of_a_refit():
    data = sprays().query("spray != 'd'")
    fit = zb.Model("y ~ spray + (1|g)", data, "poisson").fit("ml")
    row = fit.contrasts("spray", adjust="none").loc["a / c"]
    held = data.assign(b=data.spray == "b", o=-np.log(row["lower"]) * (data.spray == "c"))
    refit = zb.Model("y ~ b + offset(o) + (1|g)", held, "poisson").fit("ml")
    assert fit._state.log_likelihood - refit._state.log_likelihood == pytest.approx(FALL, rel=5e-3)
    typical, new = (fit.predict(data[-1:], groups=one).iloc[0] for one in ("typical", "new"))
    assert typical["estimate"] == new["estimate"] == 0
    assert 0 < typical["upper"] < new["upper"] < 1


def test_limits_are_drawn_as_arrows():
    fit = zb.Model("y ~ spray", sprays(), "poisson").fit("ml")
    table = fit.contrasts("spray")
    ax = zb.plot_means(table)
    assert 1 < ax.get_xlim()[1] / table["lower"].max() < 10
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == ">") == 4
