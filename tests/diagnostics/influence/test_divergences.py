import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats
from scipy.special import logsumexp

import zibayes as zb
from zibayes.bayes.libraries import group_of
from zibayes.diagnostics.influence.divergences import cook_cutoff, cutoffs
from zibayes.families import find_family

MEASURES = ["cpo", "kl", "j", "l1", "chi2"]
ONE_PARAMETER = pd.DataFrame(
    {"y": [0, 1, 1, 2, 2, 2, 3, 3, 4, 5, 2, 1, 3, 8], "g": [*"aabbccddeeffgg"]}
)


def integrated(cases):
    level = np.linspace(-3, 4, 20_001)
    rows = stats.poisson.logpmf(ONE_PARAMETER.y.to_numpy()[:, None], np.exp(level))
    full = rows.sum(axis=0) + stats.norm.logpdf(level, 0, 2)
    reduced = full - rows[cases].sum(axis=0)
    log_z = reduced - logsumexp(reduced) - full + logsumexp(full)
    p, z = np.exp(full - logsumexp(full)), np.exp(log_z)
    cpo = np.exp(logsumexp(full) - logsumexp(reduced))
    return [cpo, p @ -log_z, p @ ((z - 1) * log_z), p @ np.abs(z - 1) / 2, p @ (z - 1) ** 2]


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_divergences_against_numerical_integration(method):
    model = zb.Model("y ~ 1", ONE_PARAMETER, "poisson", priors={"count": "normal(0, 2)"})
    fit = model.fit(method, draws=10_000, seed=1)
    truth = np.array([integrated([case]) for case in range(14)])
    shortcut, refitted = fit.influence(exact=False), fit.influence(exact=True)
    np.testing.assert_allclose(shortcut[MEASURES][:13], truth[:13], rtol=0.12)
    np.testing.assert_allclose(refitted[MEASURES[:4]][:13], truth[:13, :4], rtol=0.05, atol=0.02)
    np.testing.assert_allclose(refitted[MEASURES].iloc[13], truth[13], rtol=0.12)
    assert refitted["exact"].all()
    assert fit.influence()["exact"].tolist() == [False] * 13 + [True]
    assert refitted["influential"].tolist() == [False] * 13 + [True]
    assert fit.criteria()["lpml"] == pytest.approx(np.log(truth[:, 0]).sum(), abs=0.1)
    joint = fit.joint_influence([9, 13])[MEASURES[:4]].astype(float)
    np.testing.assert_allclose(joint, integrated([9, 13])[:4], rtol=0.08)
    np.testing.assert_allclose(
        fit.influence("g").loc["g", MEASURES[:4]].astype(float), integrated([12, 13])[:4], rtol=0.1
    )


def test_the_coin():
    assert list(cutoffs().values()) == pytest.approx([0.223, 0.416, 0.3, 0.36], abs=5e-4)
    assert cook_cutoff() == pytest.approx(0.307, abs=5e-4)
    with pytest.raises(zb.InputError, match="coin"):
        cutoffs(0.4)


def test_leaving_a_group_out_against_real_refits():
    data = counts("zip", 96, sd=0.8, group_size=12)
    fit = model_of("zip", data, "y ~ x + (1|g)").fit(seed=1)
    b, weights = np.polynomial.hermite_e.hermegauss(150)
    truth = []
    for group, rows in data.groupby("g"):
        posterior = (
            group_of(fit.without(group, by="g").to_idata(False), "posterior")
            .stack(s=("chain", "draw"))
            .isel(s=slice(None, None, 4))
        )
        count, zero, sd = (posterior[name].values for name in ("count_coef", "zero_coef", "sd"))
        eta = (count[0] + np.outer(rows.x, count[1]))[..., None] + sd[0][:, None] * b
        p = stats.logistic.cdf(zero[0] + np.outer(rows.z, zero[1]))[..., None]
        y = rows.y.to_numpy()[:, None, None]
        chances = p * (y == 0) + (1 - p) * stats.poisson.pmf(y, np.exp(np.minimum(eta, 30)))
        truth.append(np.log(np.mean(chances.prod(axis=0) @ weights / weights.sum())))
    np.testing.assert_allclose(np.log(fit.influence("g")["cpo"]), truth, atol=0.15)
    by_group = fit.criteria("g")
    np.testing.assert_allclose(by_group[["lpml", "elpd_loo"]], sum(truth), atol=0.5)
    assert by_group.attrs["predicts"] == "a new level of g"
    assert fit.criteria().attrs["predicts"] == "a new row of a known group"
    assert fit.criteria()["lpml"] > by_group["lpml"] + 3


@pytest.mark.slow
def test_the_perturbed_cases_of_barriga_and_louzada_are_flagged():
    flagged = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.integers(0, 2, 100)
        y = find_family("zicomp").draw(rng, 0.0, np.array([2.0 + x, -0.3 + 0.7 * x, -1.0 - x]))
        data = pd.DataFrame({"y": y, "x": x})
        cases = data.groupby("x")["y"].idxmax().to_numpy()
        data.loc[cases, "y"] += round(3 * data.y.std())
        model = zb.Model("y ~ x", data, "zicomp", zero="~ x", dispersion="~ x", priors="vague")
        flagged += model.fit(seed=seed).influence()["influential"][cases].all()
    assert flagged > 10
