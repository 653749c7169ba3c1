import numpy as np
import pandas as pd
import pytest
from samples import counts, model_of
from scipy import stats

import zibayes as zb

HORSESHOE = {"count slopes": "horseshoe()"}


def textbook_slopes(name, rng, size):
    if name == "r2d2":
        r2 = rng.beta(1.2, 2.8, (size, 1))
        variances = 0.5**2 * r2 / (1 - r2) * rng.dirichlet([0.7, 0.7], size)
    else:
        tau = 0.2 * np.abs(rng.standard_cauchy((size, 1)))
        local = np.abs(rng.standard_cauchy((size, 2)))
        slab = 1.5**2 * 5 / rng.chisquare(5, (size, 1))
        variances = tau**2 * slab * local**2 / (slab + tau**2 * local**2)
    return np.sqrt(variances) * rng.normal(size=(size, 2))


@pytest.mark.parametrize(
    "law", ["horseshoe(global_scale=0.2, slab_scale=1.5, slab_df=5)", "r2d2(0.3, 4, 0.7, 0.5)"]
)
def test_prior_and_posterior_against_weighted_textbook_draws(law):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(25, 2)) * [10, 0.1]
    data = pd.DataFrame(x, columns=["a", "b"]).assign(y=rng.poisson(np.exp(0.06 * x[:, 0])))
    model = zb.Model("y ~ 0 + a + b", data, "poisson", priors={"count slopes": law})
    slopes = textbook_slopes(law.partition("(")[0], rng, 100_000) / np.sqrt((x**2).mean(axis=0))
    ours = model.prior_predictive(3000).prior["count_coef"].values[0]
    assert stats.ks_2samp(ours, slopes[:10_000]).pvalue.min() > 0.001
    eta = np.minimum(slopes @ x.T, 100)
    logs = eta @ data.y.values - np.exp(eta).sum(axis=1)
    weights = np.exp(logs - logs.max())
    sds = np.sqrt(np.diag(np.cov(slopes.T, aweights=weights)))
    found = model.fit(seed=1, chains=2, draws=1500).summary()
    assert (abs(found["estimate"] - np.average(slopes, 0, weights)) < 0.1 * sds).all()
    np.testing.assert_allclose(found["std_error"], sds, rtol=0.1)


def test_the_global_scale_follows_from_the_expected_number_of_effects():
    data = counts("poisson", 100)
    model = model_of("poisson", data, "y ~ x + z + f", priors={"count slopes": "horseshoe(1)"})
    assert f"global_scale={1 / 3 / np.sqrt(data.y.sum()):.4g}," in model.priors["count", "x"]


@pytest.fixture(scope="module")
def fit():
    priors = HORSESHOE | {"zero slopes": "r2d2()"}
    model = model_of("zip", counts("zip", 80, sd=0.5), "y ~ x + z + f + (1|g)", priors=priors)
    return model.fit(seed=1, chains=1, draws=200, tune=150)


def test_it_is_saved_and_refitted(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = zb.load(tmp_path / "fit.nc")
    for name in ("count_local_scale", "count_global_scale", "zero_r2"):
        np.testing.assert_array_equal(loaded.idata.posterior[name], fit.idata.posterior[name])
    pd.testing.assert_frame_equal(loaded.prior_sensitivity(), fit.prior_sensitivity())
    fewer = loaded.without([1, 2])
    assert fewer.model.priors.equals(fit.model.priors)
    assert fewer.summary().index.equals(fit.summary().index)


@pytest.mark.parametrize("method", ["map", "laplace"])
def test_there_is_no_mode(fit, method):
    with pytest.raises(zb.InputError, match="no useful mode"):
        fit.model.fit(method)


def test_a_part_has_one_shrinkage_prior():
    with pytest.raises(zb.InputError, match="two different shrinkage priors"):
        model_of("zip", formula="y ~ x + z", priors=HORSESHOE | {"count": {"x": "r2d2()"}})
