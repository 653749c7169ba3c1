import numpy as np
import pytest
from samples import ARTICLES, counts, model_of, relatives
from scipy import stats

import zibayes as zb
from zibayes.families import BASES


def test_counts_follow_from_the_drawn_parameters():
    data = counts("zip", 60).assign(x=lambda d: 50 + 10 * d.x)
    priors = {"count": {"Intercept": "normal(1, 0.1)", "x": "uniform(0, 0.02)"}}
    model = model_of("zip", data, "y ~ x + (1|g)", priors=priors | {"random": "gamma(20, 50)"})
    found = model.prior_predictive(1000)
    prior = {name: one.values[0] for name, one in found.prior.data_vars.items()}
    laws = (
        (prior["count_coef"][:, 0], stats.norm(1, 0.1)),
        (prior["count_coef"][:, 1], stats.uniform(0, 0.02)),
        (prior["sd"][:, 0], stats.gamma(20, 0, 0.02)),
        (prior["count_g_effect"][:, 0, 2] / prior["sd"][:, 0], stats.norm()),
        (prior["zero_coef"] @ [1, data.z.mean()], stats.norm(0, 1.75)),
    )
    assert min(stats.kstest(values, law.cdf).pvalue for values, law in laws) > 0.001
    ones = np.ones(60)
    mean = np.exp(prior["count_coef"] @ [ones, data.x] + prior["count_g_effect"][:, 0, data.g])
    counted = 1 / (1 + np.exp(prior["zero_coef"] @ [ones, data.z]))
    variance = counted * mean * (1 + (1 - counted) * mean)
    misses = found.prior_predictive["y"].values[0] - counted * mean
    assert abs(misses.sum()) < 4 * np.sqrt(variance.sum())
    assert np.square(misses).sum() == pytest.approx(variance.sum(), rel=0.05)
    np.testing.assert_array_equal(found.observed_data["y"], data.y)


def test_latent_terms_have_their_own_laws():
    tree = relatives(5)
    formula = "y ~ s(x, k=5) + ar1(t) + (1|gr(g, cov=A))"
    data = counts("nb", 50).assign(t=np.arange(50) % 4)
    prior = model_of("nb", data, formula, structures={"A": tree}).prior_predictive(1500).prior
    series, known = (
        prior[name].values[0, :, 0] for name in prior if "_z" in name and "_s_" not in name
    )
    rho = prior["rho"].values[0, :, 0]
    steps = (series[:, 1] - rho * series[:, 0]) / np.sqrt(1 - rho**2)
    assert stats.kstest(steps, "norm").pvalue > 0.001
    assert stats.kstest((rho + 1) / 2, stats.beta(2, 2).cdf).pvalue > 0.001
    sds = np.sqrt(np.diag(tree))
    np.testing.assert_allclose(np.corrcoef(known.T), tree / np.outer(sds, sds), atol=0.1)
    assert stats.kstest(prior["count_s_x_z"].values.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("base", BASES, ids=lambda base: base.name)
def test_every_base_gives_values_that_it_allows(base):
    data = counts(base.inflated_name, 30)
    model = model_of(base.inflated_name, data)
    values = model.prior_predictive(20).prior_predictive["y"].values
    assert values.shape == (1, 20, 30)
    assert np.isfinite(values).all()
    assert values.min() == 0 < values.max()
    assert not base.needs_trials or (values <= data.n.values).all()


def test_regularising_priors_give_plausible_articles():
    data = zb.load_dataset("articles")
    model = zb.Model(f"articles ~ {ARTICLES}", data, priors="regularising")
    values = model.prior_predictive().prior_predictive["articles"].values[0]
    assert 19 / 3 < np.quantile(values, 0.99) < 19 * 3
    low, high = np.quantile((values == 0).mean(axis=1), [0.025, 0.975])
    assert low < (data.articles == 0).mean() < high


def test_seeds_and_refusals():
    model = model_of("zip", counts("zip", 30))
    first, again, other = (model.prior_predictive(5, seed).prior for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    for draws, message in ((0, "draws"), (10**8, "fewer draws")):
        with pytest.raises(zb.InputError, match=message):
            model.prior_predictive(draws)
    with pytest.raises(zb.InputError, match="Flat priors"):
        model_of("zip", priors="flat").prior_predictive()
