import numpy as np
from samples import counts, model_of

from zibayes.api import draws


def test_idata_is_labelled_and_in_the_users_units():
    data = (
        counts("zinb", 80, sd=0.5, slope_sd=0.3)
        .assign(x=lambda d: 10 * d.x)
        .rename(index=lambda i: f"r{i}")
    )
    fit = model_of("zinb", data, "y ~ x + (1 + x|g)").fit(seed=1, draws=100)
    means, summary = fit.idata.posterior.mean(("chain", "draw")), fit.summary()["estimate"]
    assert means["count_coef"].to_series().to_dict().keys() == {"Intercept", "x"}
    np.testing.assert_allclose(means["count_coef"], summary["count"])
    np.testing.assert_allclose([*means["sd"], *means["correlation"]], summary["random"])
    np.testing.assert_allclose(
        means["count_g_effect"].values.ravel(), fit.group_effects()["estimate"]
    )
    for group in (
        fit.idata.log_likelihood,
        fit.idata.posterior_predictive,
        fit.idata.observed_data,
    ):
        assert group["case"].values.tolist() == data.index.tolist()


def test_large_pointwise_groups_come_only_on_request(monkeypatch):
    monkeypatch.setattr(draws, "IDATA_CELLS", 1000)
    fit = model_of("zip").fit("laplace", draws=50, seed=1)
    assert not hasattr(fit.idata, "log_likelihood")
    assert fit.to_idata().log_likelihood["y"].shape == (4, 50, 300)


def test_power_scaling_finds_the_tight_prior():
    priors = {"count": {"x": "normal(0, 0.03)"}}
    table = model_of("zip", priors=priors).fit(seed=1).prior_sensitivity()
    assert table.loc[("count", "x"), "diagnosis"] == "the prior and the data may conflict"
    assert (model_of("zip").fit(seed=1).prior_sensitivity()["diagnosis"] == "").all()
