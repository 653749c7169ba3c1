import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb


def ml(family, data, formula="y ~ x", **settings):
    return model_of(family, data, formula, **settings).fit("ml")


@pytest.mark.parametrize("method", ["lr", "wald", "score"])
def test_a_term_equals_its_nested_fit(method):
    data = counts("zinb")
    large, small = ml("zinb", data, "y ~ x + f"), ml("zinb", data)
    results = [large.test(one, method) for one in ("f", ["f[b] = 0", "count:f[c]"], small)]
    results.append(small.test(large, method))
    assert [one["df"] for one in results] == [2] * 4
    np.testing.assert_allclose(
        [one["statistic"] for one in results], results[0]["statistic"], rtol=1e-5
    )
    assert results[0]["p_value"] == pytest.approx(stats.chi2.sf(results[0]["statistic"], 2))


def test_equations_against_their_own_models():
    data = counts("nb")
    fit = ml("nb", data, "y ~ x + z")
    restricted = ml("nb", data, "y ~ I(x + 2*z) + offset(-0.5*z)")
    gap = 2 * (fit.criteria().iloc[0] - restricted.criteria().iloc[0])
    assert fit.test("2*x - z = 0.5")["statistic"] == pytest.approx(gap)
    assert fit.test(restricted)["statistic"] == pytest.approx(gap)
    robust = fit.summary(errors="sandwich")["z"]["count", "z"]
    assert fit.test("z", "wald", errors="sandwich")["statistic"] == pytest.approx(robust**2)


def test_the_score_test_of_ridout_hinde_and_demetrio():
    data = counts("zinb", 200)
    null = ml("zip", data)
    mu, p = (
        null.predict(kind=kind)["estimate"].to_numpy()
        for kind in ("count_mean", "zero_probability")
    )
    y, x, z = data.y.to_numpy(), *(np.column_stack([np.ones(200), data[v]]) for v in "xz")
    zero = p + (1 - p) * np.exp(-mu)
    kappa = mu * p * (1 - p / zero)
    score = (((y - mu) ** 2 - y) - (y == 0) * mu**2 * p / zero).sum() / 2
    rest = np.block(
        [
            [x.T * (mu * (1 - p - kappa)) @ x, -x.T * kappa @ z],
            [-z.T * kappa @ x, z.T * (p**2 * (1 - zero) / zero) @ z],
        ]
    )
    cross = np.r_[x.T @ (mu**2 * kappa), z.T @ (mu * kappa)] / 2
    variance = (mu**2 * (2 * (1 - p) - mu * kappa)).sum() / 4 - cross @ np.linalg.solve(rest, cross)
    result = ml("zinb", data).test(null, "score")
    assert result["statistic"] == pytest.approx(score**2 / variance, rel=1e-4)


def test_a_skewed_score_is_referred_to_its_own_distribution():
    y = np.r_[0, np.random.default_rng(1).poisson(6, 59).clip(1)]
    fits = [zb.Model("y ~ 1", {"y": y}, family).fit("ml") for family in ("poisson", "zip")]
    result = fits[1].test(fits[0], "score", seed=1)
    samples = np.random.default_rng(2).poisson(y.mean(), (20_000, 60))
    mean = samples.mean(axis=1)
    zeros, due = (samples == 0).sum(axis=1), 60 * np.exp(-mean)
    z = (zeros - due) / np.sqrt(due * (1 - due / 60) - due**2 * mean / 60)
    exact = np.mean(z >= result["statistic"] ** 0.5 - 1e-6)
    right = pytest.approx(exact, abs=3 * (exact / 499) ** 0.5)
    assert result["p_value"] == right
    assert stats.norm.sf(result["statistic"] ** 0.5) != right


def test_van_den_broeks_score_test_is_one_sided():
    data = pd.DataFrame({"y": np.random.default_rng(1).poisson(1.5, 200)})
    data = data.assign(y=lambda d: d.y.where(d.index % 10 > 0, 0))
    fits = [zb.Model("y ~ 1", data, family).fit("ml") for family in ("poisson", "zip")]
    mean, zeros, due = data.y.mean(), (data.y == 0).sum(), 200 * np.exp(-data.y.mean())
    statistic = (zeros - due) ** 2 / (due * (1 - due / 200) - due**2 * mean / 200)
    result = fits[1].test(fits[0], "score")
    assert result["statistic"] == pytest.approx(statistic, rel=1e-4)
    assert result["p_value"] == pytest.approx(stats.norm.sf(statistic**0.5), rel=1e-2)
    deflated = data.assign(y=data.y + 1).assign(y=lambda d: np.where(d.index == 1, 0, d.y // 4 + 1))
    fits = [zb.Model("y ~ 1", deflated, family).fit("ml") for family in ("poisson", "zip")]
    assert fits[1].test(fits[0], "score")["p_value"] == fits[1].test(fits[0])["p_value"] == 1


@pytest.mark.parametrize(
    ("small", "large", "formula", "reference"),
    [
        ("geometric", "waring", "y ~ x", "half chi2(0), half chi2(1)"),
        ("zip", "zicomp", "y ~ x", "chi2(1)"),
        ("zip", "zinb", "y ~ x + f", "half chi2(2), half chi2(3)"),
        ("zip", "zip", "y ~ x + (1|g)", "half chi2(0), half chi2(1)"),
    ],
)
def test_the_reference_follows_the_relation(small, large, formula, reference):
    data = counts(large, sd=0.3)
    assert ml(large, data, formula).test(ml(small, data))["reference"] == reference


def test_inflation_with_covariates_needs_the_bootstrap():
    data = counts("zip", 100)
    result = ml("zip", data).test(ml("poisson", data), samples=19, seed=1)
    assert result["reference"].startswith("parametric bootstrap")
    assert result["p_value"] == 1 / 20
    with pytest.raises(zb.InputError, match="method='lr'"):
        ml("zip", data).test(ml("poisson", data), "score")


def test_the_bootstrap_agrees_with_a_known_reference():
    data = counts("poisson", 100, seed=3)
    large, small = ml("poisson", data, "y ~ x + z"), ml("poisson", data)
    assert large.test(small, samples=600, seed=1)["p_value"] == pytest.approx(
        large.test(small)["p_value"], abs=0.06
    )


def test_bad_hypotheses():
    data = counts("zinb")
    fit = ml("zinb", data)
    for hypothesis, message in (
        ("xx = 0", "Did you mean 'x'"),
        (["x = 0", "x = 1"], "contradicts"),
        (ml("hurdle-poisson", data), "not nested"),
        (ml("zip", data, "y ~ z"), "terms that the larger lacks"),
        (ml("zip", data[1:]), "different data"),
        (model_of("zip", data).fit("map"), "has priors"),
    ):
        with pytest.raises(zb.InputError, match=message):
            fit.test(hypothesis)


def test_elimination_drops_whole_terms_and_keeps_the_rows():
    data = counts("zip", 400)
    data.loc[[3, 4], "n"] = np.nan
    result = ml("zip", data, "y ~ x * f + n", zero="~ z").eliminate(0.01)
    dropped = result.steps["term"].tolist()
    assert sorted(dropped) == ["f", "n", "x:f"]
    assert dropped.index("x:f") < dropped.index("f")
    np.testing.assert_allclose(result.fit.criteria(), ml("zip", data.dropna()).criteria())
