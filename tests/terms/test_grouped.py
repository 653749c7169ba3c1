"""Effects in the dispersion, and effects that are tied across parts."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import zibayes as zb


@pytest.fixture(scope="module")
def salamanders():
    return zb.load_dataset("salamanders")


def normal_grid(covariance):
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    points = np.linalg.cholesky(covariance) @ np.array(np.meshgrid(z, z)).reshape(2, -1)
    return points, np.outer(weights, weights).ravel() / weights.sum() ** 2


def test_effects_in_the_dispersion_as_by_glmmtmb(salamanders):
    model = zb.Model("count ~ mined + (1|site)", salamanders, "nb", dispersion="~ (1|spp)")
    fit = model.fit("ml")
    estimates = fit.summary()["estimate"]
    assert fit.criteria()["log_likelihood"] == pytest.approx(-855.49644, abs=1e-4)
    np.testing.assert_allclose(estimates["count"], [0.937126, -2.319310], atol=1e-4)
    np.testing.assert_allclose(np.log(estimates["random"]), [-0.641686, -0.130962], atol=1e-4)
    (count, dispersion), weights = normal_grid(np.diag(estimates["random"] ** 2))
    phi = np.exp(estimates["dispersion", "Intercept"] + dispersion)
    mean = np.exp(estimates["count", "Intercept"] + count)
    found = fit.predict({"mined": ["no"]}, "probability", count=2, groups="average")
    exact = weights @ stats.nbinom.pmf(2, phi, phi / (phi + mean))
    assert found["estimate"].item() == pytest.approx(exact, rel=1e-5)


def test_tied_effects_and_their_averages(salamanders):
    fit = zb.Model("count ~ mined + (1|p|spp)", salamanders, "zip", zero="~ (1|p|spp)").fit("ml")
    estimates = fit.summary()["estimate"]
    assert fit.criteria()["log_likelihood"] == pytest.approx(-930.15077, abs=1e-4)
    expected = [1.11102, -1.92092, -0.51602, 0.37402, 0.70909, -0.81672]
    np.testing.assert_allclose(estimates, expected, atol=1e-4)
    assert estimates.index[-1][1] == "cor(Intercept,zero Intercept|spp)"
    level, _, zeta, first, second, correlation = estimates
    between = first * second * correlation
    (count, zero), weights = normal_grid([[first**2, between], [between, second**2]])
    counted, mean = expit(-zeta - zero), np.exp(level + count)
    exact = weights @ (counted * mean)
    variance = weights @ (counted * (mean + mean**2)) - exact**2
    new = {"mined": ["no"]}
    for kind, value in (("mean", exact), ("sd", np.sqrt(variance))):
        found = fit.predict(new, kind, groups="average")["estimate"].item()
        assert found == pytest.approx(value, rel=1e-5)
    simulated = fit.simulate(1, data={"mined": ["no"] * 40_000}, groups="new", seed=1)
    assert simulated.to_numpy().mean() == pytest.approx(exact, rel=0.02)
    apart = zb.Model("count ~ mined + (1|spp)", salamanders, "zip", zero="~ (1|spp)").fit("ml")
    assert fit.test(apart)["reference"] == "chi2(1)"
    assert fit.criteria()["log_likelihood"] == pytest.approx(fit.model.fit("em").criteria().iloc[0])


def test_a_label_ties_one_factor_only(salamanders):
    with pytest.raises(zb.InputError, match="label 'p' ties effects by 'spp' to effects by 'site'"):
        zb.Model("count ~ (1|p|spp)", salamanders, "zip", zero="~ (1|p|site)")
