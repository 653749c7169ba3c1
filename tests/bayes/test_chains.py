"""Our summaries of draws, held equal to ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from samples import model_of
from scipy.signal import lfilter
from scipy.special import logsumexp

from zibayes.bayes import libraries
from zibayes.bayes.chains import effective_size, hpd, r_hat
from zibayes.bayes.pareto import smooth
from zibayes.diagnostics.criteria.importance import from_full_posterior


@pytest.mark.parametrize("length", [11, 100, 1001])
@pytest.mark.parametrize("memory", [-0.6, 0, 0.9, 0.999])
def test_effective_sizes_r_hat_and_intervals(memory, length):
    chains = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(5, 4, length)))
    chains[0] = chains[0].round(1)
    for method in ("mean", "bulk", "tail"):
        theirs = array_stats.ess(
            chains, method=method, prob=(0.05, 0.95) if method == "tail" else None
        )
        np.testing.assert_allclose(effective_size(chains, method), theirs)
    np.testing.assert_allclose(r_hat(chains), array_stats.rhat(chains))
    lines = chains.reshape(5, -1)
    np.testing.assert_allclose(hpd(lines, 0.9), array_stats.hdi(lines, prob=0.9))


@pytest.mark.parametrize(("count", "efficiency"), [(100, 1.0), (4000, 1.3), (4000, 0.3)])
def test_pareto_smoothing_and_the_sums_of_the_same_pass(count, efficiency):
    log_g = (
        -np.square(np.random.default_rng(2).normal(size=(6, count)))
        * np.geomspace(0.01, 30, 6)[:, None]
    )
    # ArviZ's array function negates its input.
    weights, shapes = map(
        np.array, zip(*(array_stats.psislw(row, r_eff=efficiency) for row in log_g), strict=True)
    )
    ours, k = smooth(-log_g, efficiency)
    np.testing.assert_allclose(ours, weights, atol=1e-8)
    found = from_full_posterior(log_g, np.full(count, 1 / count), None, efficiency)
    np.testing.assert_allclose([k, found["pareto_k"]], [shapes, shapes], atol=1e-8)
    np.testing.assert_allclose(found["elpd_loo"], logsumexp(weights + log_g, axis=1), atol=1e-8)
    np.testing.assert_allclose(found["log_cpo"], np.log(count) - logsumexp(-log_g, axis=1))
    np.testing.assert_allclose(found["variance_log"], log_g.var(axis=1, ddof=1))


def test_thinning_keeps_every_third_draw_of_a_longer_run():
    long, thin = (
        model_of("zip").fit(seed=1, chains=2, target_accept=0.9, **one)
        for one in ({"draws": 90}, {"draws": 30, "thin": 3})
    )
    np.testing.assert_array_equal(
        thin.idata.posterior["count_coef"], long.idata.posterior["count_coef"][:, 2::3]
    )
    assert "thinned by 3" in repr(thin)


@pytest.mark.parametrize("missing", [np.s_[0], np.s_[0, 2, 7]])
def test_missing_draws_have_no_effective_size_and_no_r_hat(missing):
    chains = np.random.default_rng(3).normal(size=(2, 4, 100))
    chains[missing] = np.nan
    sizes = [effective_size(chains, method) for method in ("mean", "bulk", "tail")]
    assert np.isnan([*sizes, r_hat(chains)]).tolist() == [[True, False]] * 4


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_few_draws_have_no_r_hat(count, length):
    chains = np.random.default_rng(4).normal(size=(2, count, length))
    assert np.isnan(r_hat(chains)).tolist() == [True, True]


@pytest.mark.parametrize("count", [2, 10, 24, 25, 29, 30])
def test_pareto_k_needs_30_draws(count):
    log_g = np.random.default_rng(5).normal(0, 0.3, size=(8, count))
    weights, k = smooth(-log_g)
    found = from_full_posterior(log_g, np.full(count, 1 / count), None, 1.0)
    assert (np.isposinf([k, found["pareto_k"]]) == (count < 30)).all()
    if count < 30:
        np.testing.assert_allclose(weights, -log_g - logsumexp(-log_g, axis=1, keepdims=True))


def test_nutpie_keeps_to_the_cores_allowed(monkeypatch):
    nutpie, asked = libraries._import_nutpie(), []
    sample = nutpie.sample

    def watched(*arguments, **settings):
        asked.append(settings["cores"])
        return sample(*arguments, **settings)

    monkeypatch.setattr(nutpie, "sample", watched)
    for allowed in ("1", "8"):
        monkeypatch.setenv("ZIBAYES_CORES", allowed)
        model_of("zip").fit(seed=1, chains=3, draws=20, tune=20, target_accept=0.9)
    assert asked == [1, 3]
