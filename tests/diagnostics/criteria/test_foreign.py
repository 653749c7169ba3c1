import arviz_stats
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from samples import counts, model_of
from scipy import stats

import zibayes as zb
from zibayes.bayes.libraries import container, group_of


@pytest.fixture(scope="module")
def fit():
    return model_of("zinb", counts("zinb", 100)).fit(seed=1, draws=300)


def test_our_own_idata_gives_our_own_figures(fit):
    np.testing.assert_allclose(
        zb.criteria(fit.idata, fit.model.to_pymc()), fit.criteria(), atol=0.01
    )
    theirs, ours = zb.influence(fit.idata), fit.influence(exact=False)
    np.testing.assert_allclose(theirs[["cpo", "kl", "j", "l1", "chi2"]], ours.iloc[:, :5])
    assert theirs.index.equals(ours.index)


def test_loo_is_arvizs(fit):
    loo = arviz_stats.loo(fit.idata, pointwise=True, reff=fit._state.draws.efficiency)
    assert fit.criteria()["elpd_loo"] == pytest.approx(loo.elpd, abs=1e-6)
    np.testing.assert_allclose(fit.influence(exact=False)["pareto_k"], loo.pareto_k, atol=1e-6)


def conjugate():
    y = np.array([[1, 3, 2], [0, 4, 2]])
    rate = np.random.default_rng(0).gamma(1 + y.sum(), 1 / (1 + y.size), (2, 500))
    log_g = stats.poisson.logpmf(y, rate[..., None, None])
    idata = container(
        {
            "posterior": xr.Dataset({"rate": (("chain", "draw"), rate)}),
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "a", "b"), log_g)}),
        }
    )
    return y, rate, log_g.reshape(1000, 6), idata


def poisson_model(y):
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 1, 1), observed=y)
    return model


def test_criteria_by_their_definitions():
    y, rate, log_g, idata = conjugate()
    deviance = -2 * log_g.sum(axis=1).mean()
    plug_in = -2 * stats.poisson.logpmf(y, np.exp(np.log(rate).mean())).sum()
    truth = {
        "lpml": -np.log(np.exp(-log_g).mean(axis=0)).sum(),
        "dic": 2 * deviance - plug_in,
        "p_dic": deviance - plug_in,
        "eaic": deviance + 2,
        "ebic": deviance + np.log(6),
        "waic": -2 * (np.log(np.exp(log_g).mean(axis=0)) - log_g.var(axis=0, ddof=1)).sum(),
    }
    assert zb.criteria(idata, poisson_model(y))[list(truth)].to_dict() == pytest.approx(truth)
    assert zb.criteria(idata).index.tolist() == ["lpml", "elpd_loo", "waic"]
    assert zb.influence(idata).index.names == ["a", "b"]


def test_the_wrong_model_and_a_missing_group_are_refused():
    y, _, _, idata = conjugate()
    with pytest.raises(zb.InputError, match="does not reproduce"):
        zb.criteria(idata, poisson_model(y + 1))
    with pytest.raises(zb.InputError, match="compute_log_likelihood"):
        zb.influence(container({"posterior": group_of(idata, "posterior")}))


@pytest.mark.slow
def test_a_fit_by_bambi():
    bambi = pytest.importorskip("bambi")
    data = counts("nb", 80, sd=0.5).assign(x=lambda d: d.x + 5)
    model = bambi.Model("y ~ x + (1|g)", data, family="negativebinomial")
    idata = model.fit(200, 200, chains=1, random_seed=1, progressbar=False)
    model.compute_log_likelihood(idata)
    posterior = group_of(idata, "posterior")
    means = posterior.mean(("chain", "draw"))
    effects = means["1|g"].sel(g__factor_dim=data.g.astype(str).to_numpy()).values
    mu = np.exp(float(means["Intercept"]) + float(means["x"]) * data.x + effects)
    phi = float(np.exp(np.log(posterior["alpha"]).mean()))
    deviance = -2 * float(group_of(idata, "log_likelihood")["y"].mean(("chain", "draw")).sum())
    found = zb.criteria(idata, model)
    plug_in = -2 * stats.nbinom.logpmf(data.y, phi, phi / (phi + mu)).sum()
    assert found["p_dic"] == pytest.approx(deviance - plug_in)
    assert found["eaic"] == pytest.approx(deviance + 2 * (4 + data.g.nunique()))
    assert len(zb.influence(idata)) == 80
