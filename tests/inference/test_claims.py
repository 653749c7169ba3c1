import math

import numpy as np
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb


@pytest.fixture(scope="module")
def point():
    return model_of("zinb", formula="y ~ x + f").fit("ml")


@pytest.fixture(scope="module")
def sampled(point):
    return point.model.fit(seed=1, draws=200)


def test_the_delta_method_by_hand(point):
    names = [("count", "x"), ("count", "f[b]"), ("zero", "z")]
    x, b, z = point.summary()["estimate"][names]
    gradient = np.exp(x - b) / z * np.array([1, -1, -1 / z])
    error = np.sqrt(gradient @ point.covariance().loc[names, names].to_numpy() @ gradient)
    estimate = np.exp(x - b) / z - 2
    claims = [f"exp(x - `f[b]`) / zero.z {sign} 2" for sign in "><="]
    table = point.hypothesis(claims, rope=(-1, 0.5), level=0.9)
    law = stats.norm(estimate, error)
    np.testing.assert_allclose(table.iloc[0, :4], [estimate, error, *law.interval(0.9)], rtol=1e-6)
    tails = [law.cdf(0), law.sf(0), 2 * min(law.cdf(0), law.sf(0))]
    np.testing.assert_allclose(table["p_value"], tails, rtol=1e-6)
    np.testing.assert_allclose(table["p_rope"], max(law.cdf(-1), law.sf(0.5)), rtol=1e-6)


def test_draws_by_hand(sampled):
    posterior = sampled.idata.posterior
    x = posterior["count_coef"].sel(count_term="x").values.ravel()
    z = posterior["zero_coef"].sel(zero_term="z").values.ravel()
    values = -(x**2) + np.sqrt(abs(z)) - 0.7
    table = sampled.hypothesis([f"-x^2 + sqrt(abs(zero:z)) {s} 0.7" for s in "><="], rope=0.1)
    expected = [values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.975])]
    np.testing.assert_allclose(table.iloc[0, :4], expected)
    np.testing.assert_allclose(
        table["probability"], [np.mean(values > 0), np.mean(values < 0), np.nan]
    )
    np.testing.assert_allclose(table["in_rope"], np.mean(abs(values) < 0.1))
    with pytest.warns(zb.FitWarning, match="exact equality"):
        sampled.hypothesis("x = 0")
    with pytest.raises(zb.InputError, match="of the 800 draws"):
        sampled.hypothesis("log(`f[b]`)")


@pytest.mark.parametrize(
    ("formula", "method", "settings"),
    [
        ("y ~ x + (1|g)", "ml", {}),
        ("y ~ x + s(z) + (1|g)", "reml", {}),
        ("y ~ x", "ml", {"cluster": "g"}),
    ],
)
def test_a_parameter_alone_is_its_row_of_the_summary(formula, method, settings):
    fit = model_of("nb", counts("nb", 120, sd=0.6), formula, **settings).fit(method)
    summary = fit.summary(df="auto").drop(index="edf(s(z))", level="term", errors="ignore")
    table = fit.hypothesis([f"{part}.`{term}`" for part, term in summary.index])
    np.testing.assert_allclose(table.iloc[:, :2], summary.iloc[:, :2], rtol=1e-6)
    columns = ["lower", "upper", "p_value", "df"]
    np.testing.assert_allclose(table[columns][:2], summary[columns][:2], rtol=1e-5)
    assert table["df"].iloc[0] < 15
    assert fit.hypothesis("x", df=math.inf)["df"].item() == math.inf


def test_a_limit_has_no_error_but_a_difference_of_limits_may():
    data = counts("poisson", 90)
    data.loc[data["f"] == "a", "y"] = 0
    fit = zb.Model("y ~ f", data, "poisson").fit("ml")
    with pytest.warns(zb.FitWarning, match="boundary"):
        table = fit.hypothesis(["exp(Intercept)", "`f[b]` > 0", "`f[b]` - `f[c]`"])
    totals = data.groupby("f")["y"].agg(["sum", "mean"])[1:]
    expected = [-np.diff(np.log(totals["mean"])).item(), np.sqrt((1 / totals["sum"]).sum())]
    np.testing.assert_allclose(
        table.iloc[:, :2], [[0, np.nan], [np.inf, np.nan], expected], rtol=1e-5
    )


def test_a_term_that_looks_like_a_function():
    data = counts("poisson", 90)
    alone = zb.Model("y ~ log(n)", data, "poisson").fit("ml")
    assert alone.hypothesis("log(n)").iloc[0, 0] == pytest.approx(alone.summary().iloc[1, 0])
    both = zb.Model("y ~ n + exp(z) + z", data, "poisson").fit("ml")
    with pytest.raises(zb.InputError, match="could be that term's"):
        both.hypothesis("exp(z)")
    term, z = both.summary()["estimate"].iloc[2:]
    np.testing.assert_allclose(
        both.hypothesis(["`exp(z)`", "exp((z))"])["estimate"], [term, np.exp(z)]
    )


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("zero.x > 0", {}, "no parameter 'zero.x'"),
        ("f > 0", {}, r"Name one: `count.f\[b\]`"),
        ("f[b] > 0", {}, "backticks"),
        ("print(x)", {}, "may call"),
        ("0 < x < 1", {}, "at most one"),
        ("x > 0 & zero.z > 0", {}, "at most one"),
        ("x != 0", {}, "two-sided"),
        ("y ~ x", {}, "no ~"),
        ("2 > 1", {}, "names no parameter"),
        ("log(-x)", {}, "no finite value"),
        ([], {}, "is text"),
        ("x", {"rope": (1, -1)}, "lower and a higher"),
        ("exp(x) > 1", {"rope": (0.9, 1.1)}, "must hold 0"),
    ],
)
def test_bad_input(point, text, settings, message):
    with pytest.raises(zb.InputError, match=message):
        point.hypothesis(text, **settings)
