import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import zibayes as zb

QUICK = {"mode": "FAST_COMPILE"}
Y = np.arange(400)
# At these parameters each distribution is one that SciPy has.
WARING = stats.betanbinom(1, 2 * 1.5 / 0.5, 3 * (2 * 1.5 / 0.5 - 1)).pmf(Y)
POISSON = stats.poisson(3).pmf(Y)
CASES = [
    ("COMPoisson", 1.0, {}, POISSON),
    ("Waring", 1.5, {}, WARING),
    ("ZeroInflatedCOMPoisson", 1.0, {"zero_probability": 0.3}, 0.7 * POISSON + 0.3 * (Y == 0)),
    ("ZeroInflatedWaring", 1.5, {"zero_probability": 0.3}, 0.7 * WARING + 0.3 * (Y == 0)),
]


@pytest.mark.parametrize(("name", "phi", "extra", "truth"), CASES, ids=[case[0] for case in CASES])
def test_logp_logcdf_draws_and_support_point(name, phi, extra, truth):
    family = getattr(zb.distributions, name)
    one = family.dist(3.0, phi, **extra)
    np.testing.assert_allclose(np.exp(pm.logp(one, Y[:30]).eval(**QUICK)), truth[:30], rtol=1e-9)
    np.testing.assert_allclose(
        np.exp(pm.logcdf(one, Y[:30]).eval(**QUICK)), truth[:30].cumsum(), rtol=1e-9
    )
    assert pm.logp(one, -1).eval(**QUICK) == pm.logcdf(one, -1).eval(**QUICK) == -np.inf
    many = family.dist([3.0, 3.0], phi, **extra, size=(5000, 2))
    draws = pm.draw(many, random_seed=1)
    assert draws.shape == support_point(many).eval(**QUICK).shape == (5000, 2)
    assert np.abs(np.bincount(draws.ravel())[:10] / draws.size - truth[:10]).max() < 0.015
    with pytest.raises(ParameterValueError):
        pm.logp(family.dist(-1.0, phi, **extra), 1).eval(**QUICK)


@pytest.mark.parametrize("function", [pm.logp, pm.logcdf])
def test_gradients(function):
    def total(mu, phi, zero):
        return function(
            zb.distributions.ZeroInflatedCOMPoisson.dist(mu, phi, zero_probability=zero), Y[:6]
        ).sum()

    point, x = np.array([2.5, 0.7, 0.2]), pt.dvector()
    evaluate = pytensor.function(
        [x], [total(*(x[i] for i in range(3))), pt.grad(total(x[0], x[1], x[2]), x)], **QUICK
    )
    numeric = [(evaluate(point + h)[0] - evaluate(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(evaluate(point)[1], numeric, rtol=1e-5)


def test_in_a_users_own_model():
    observed = pm.draw(
        zb.distributions.ZeroInflatedWaring.dist(4.0, 1.3, zero_probability=0.3),
        3000,
        random_seed=1,
    )
    with pm.Model():
        mu, zero = pm.LogNormal("mu"), pm.Uniform("zero")
        zb.distributions.ZeroInflatedWaring("y", mu, 1.3, zero_probability=zero, observed=observed)
        mode = pm.find_MAP(progressbar=False)
    np.testing.assert_allclose([mode["mu"], mode["zero"]], [4, 0.3], rtol=0.15)


def test_the_zero_probability_must_be_named():
    with pytest.raises(TypeError):
        zb.distributions.ZeroInflatedCOMPoisson.dist(3.0, 1.0, 0.3)
    with pytest.raises(TypeError):
        zb.distributions.ZeroInflatedCOMPoisson.dist(3.0, 1.0, psi=0.3)
