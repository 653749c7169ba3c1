import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import integrate, stats
from scipy.special import expit

import zibayes as zb
from zibayes.families import find_family
from zibayes.prediction.ranked import ranked_scores

Z = np.linspace(-8, 8, 801)
NORMAL = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def by_definition(pmf, y):
    """The log score, the ranked score and P(0), from probabilities as (counts, rows)."""
    steps = np.arange(len(pmf))[:, None] >= y
    ranked = np.square(pmf.cumsum(axis=0) - steps).sum(axis=0)
    return np.column_stack([np.log(pmf[y, np.arange(len(y))]), ranked, pmf[0]])


def zinb(mu, phi, zero, most=400):
    k = np.arange(most).reshape(-1, *[1] * np.ndim(mu))
    return (1 - zero) * stats.nbinom.pmf(k, phi, phi / (phi + mu)) + zero * (k == 0)


def test_a_point_with_exposure_weights_and_missing_values():
    data = counts("zinb").assign(w=2)
    fit = model_of("zinb", data, exposure="n", weights="w").fit("ml")
    new = counts("zinb", 12, seed=2).assign(w=3).astype({"y": float})
    a, b, c, d, _, phi, _ = fit.summary()["estimate"]
    pmf = zinb(
        (new["n"] * np.exp(a + b * new["x"])).to_numpy(), phi, expit(c + d * new["z"]).values
    )
    expected = by_definition(pmf, new["y"].to_numpy(int))
    new.loc[1, "y"] = new.loc[2, "x"] = np.nan
    table = fit.score(new)
    assert table.iloc[:2, :3].isna().all(axis=None)
    np.testing.assert_allclose(table.iloc[2:, :3], expected[2:], rtol=1e-5)
    zeros = {"observed": 3 * (new["y"][2:] == 0).sum(), "expected": 3 * expected[2:, 2].sum()}
    assert table.attrs["zeros"] == pytest.approx(zeros)
    with pytest.raises(zb.InputError, match="response 'y'"):
        fit.score(new.drop(columns="y"))


def test_a_new_group_is_integrated_out_and_a_known_one_is_not():
    data = counts("poisson", 200, sd=0.8)
    fit = zb.Model("y ~ x + (1|g)", data, "poisson").fit("ml")
    a, b, sd = fit.summary()["estimate"]
    new = data[:10]
    rates = np.exp(a + b * new["x"].to_numpy() + sd * Z[:, None])
    pmf = stats.poisson.pmf(np.arange(500)[:, None, None], rates)
    y = new["y"].to_numpy()
    with pytest.warns(zb.FitWarning, match="new group"):
        unseen = fit.score(new.assign(g=99))
    np.testing.assert_allclose(unseen.iloc[:, :3], by_definition(NORMAL @ pmf, y), rtol=1e-3)
    given = NORMAL * stats.poisson.pmf(y, rates).prod(axis=1)
    expected = by_definition(given / given.sum() @ pmf, y)
    # The effect's law given its rows is taken as normal.
    np.testing.assert_allclose(fit.score(new).iloc[:, :3], expected, atol=0.02)


def test_draws_are_averaged_over():
    fit = zb.Model("y ~ x + (1|g)", counts("poisson", 80, sd=0.6), "poisson").fit(seed=1, draws=50)
    draws = fit._state.draws
    a, b, sd = fit._state.values.T[..., None]
    new = counts("poisson", 5, seed=3)
    y = new["y"].to_numpy()
    eta = a + b * new["x"].to_numpy()
    k = np.arange(200)[:, None, None]
    known = stats.poisson.pmf(k, np.exp(eta + draws.effects[:, :1])).mean(axis=1)
    np.testing.assert_allclose(fit.score(new).iloc[:, :3], by_definition(known, y), rtol=1e-5)
    at_y = sum(
        w * stats.poisson.pmf(y, np.exp(eta + sd * z)) for z, w in zip(Z, NORMAL, strict=True)
    )
    fresh = fit.score(new, groups="new")["log_score"]
    np.testing.assert_allclose(fresh, np.log(at_y.mean(axis=0)), atol=1e-4)


@pytest.mark.parametrize(("mean", "phi"), [(3, 0.05), (60, 1), (5000, 2), (5000, 1e6)])
def test_the_ranked_score_of_large_and_long_tailed_counts(mean, phi):
    y = np.array([0, 1, mean, 4 * mean])
    predictors = np.array([np.log(mean), -1, np.log(phi)])[:, None, None] + np.zeros((1, 4))
    found = ranked_scores(find_family("zinb"), y * 1.0, np.zeros(4), predictors, np.ones(1))
    pmf = zinb(np.full(1, mean), phi, expit(-1), 60_000).repeat(4, axis=1)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(found, by_definition(pmf, y)[:, 1], rtol=2e-4)


@pytest.mark.parametrize("shape", [0.3, 50])
def test_the_ranked_score_of_amounts(shape):
    y = np.array([0, 0.02, 1.5])
    law = stats.gamma(shape, scale=0.1 / shape)
    predictors = np.array([np.log(0.1), 0, np.log(shape)])[:, None, None] + np.zeros((1, 3))
    found = ranked_scores(find_family("hurdle-gamma"), y, np.zeros(3), predictors, np.ones(1))
    expected = [
        integrate.quad(lambda t: (1 - law.sf(t) / 2) ** 2, 0, one)[0]
        + integrate.quad(lambda t: (law.sf(t) / 2) ** 2, one, 10, points=[one + 0.1])[0]
        for one in y
    ]
    np.testing.assert_allclose(found, expected, rtol=2e-4)


def test_what_a_limit_or_the_family_rules_out_has_no_probability():
    data = counts("poisson", 60)
    data.loc[data["f"] == "a", "y"] = 0
    new = pd.DataFrame({"f": ["a", "a", "b"], "y": [0, 2, 0]})
    with pytest.warns(zb.FitWarning, match="no probability"):
        table = zb.Model("y ~ f", data, "poisson").fit("ml").score(new)
    expected = [0, -np.inf, -data["y"][data["f"] == "b"].mean()]
    np.testing.assert_allclose(table["log_score"], expected, atol=1e-6)
    positive = zb.Model("y ~ 1", data[data["y"] > 0], "truncated-poisson").fit("ml").score(new)
    assert np.isneginf(positive["log_score"]).tolist() == [True, False, True]
