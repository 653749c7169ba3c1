import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from samples import counts, model_of
from scipy import optimize, stats

import zibayes as zb
from zibayes.likelihood.objective import differences

# Each class has the same name and arguments in both libraries.
LAWS = [
    ("Normal", {"mu": 1, "tau": 4}, stats.norm(1, 0.5)),
    ("StudentT", {"nu": 3, "mu": 1, "sigma": 2}, stats.t(3, 1, 2)),
    ("Cauchy", {"alpha": 1, "beta": 2}, stats.cauchy(1, 2)),
    ("Laplace", {"mu": 1, "b": 2}, stats.laplace(1, 2)),
    ("Logistic", {"mu": 1, "s": 2}, stats.logistic(1, 2)),
    ("Gumbel", {"mu": 1, "beta": 2}, stats.gumbel_r(1, 2)),
    ("SkewNormal", {"mu": 1, "sigma": 2, "alpha": -3}, stats.skewnorm(-3, 1, 2)),
    ("Uniform", {"lower": -1, "upper": 2}, stats.uniform(-1, 3)),
    ("HalfNormal", {"sigma": 2}, stats.halfnorm(0, 2)),
    ("HalfStudentT", {"nu": 1, "sigma": 2}, stats.halfcauchy(0, 2)),
    ("HalfCauchy", {"beta": 2}, stats.halfcauchy(0, 2)),
    ("Exponential", {"lam": 2}, stats.expon(0, 0.5)),
    ("Gamma", {"alpha": 3, "beta": 4}, stats.gamma(3, 0, 0.25)),
    ("ChiSquared", {"nu": 3}, stats.chi2(3)),
    ("InverseGamma", {"alpha": 3, "beta": 2}, stats.invgamma(3, 0, 2)),
    ("LogNormal", {"mu": -1, "sigma": 2}, stats.lognorm(2, 0, np.exp(-1))),
    ("Weibull", {"alpha": 3, "beta": 2}, stats.weibull_min(3, 0, 2)),
    ("Beta", {"alpha": 3, "beta": 2}, stats.beta(3, 2)),
    ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
]
DATA = counts("poisson", 40)


def prior_of(slope, sd="default"):
    priors = {"count": {"x": slope}, "random": sd}
    return model_of("poisson", DATA, "y ~ 0 + x + (1|g)", priors=priors)._spec.prior


@pytest.mark.parametrize(("name", "arguments", "truth"), LAWS, ids=[one[0] for one in LAWS])
def test_each_distribution_against_scipy(name, arguments, truth):
    plain = getattr(pz, name)(**arguments)
    for law in (getattr(pm, name).dist(**arguments), plain):
        prior = prior_of(law)
        theta = prior.layout.from_user(np.array([0.4, np.log(0.6)]))
        assert prior.log_densities(theta)[0, 0] == pytest.approx(truth.logpdf(0.4))
    if name == "TruncatedNormal":
        return
    cut = pz.Truncated(plain, 0.1, 0.9)
    prior = prior_of(cut, cut)
    logs = truth.logpdf([0.4, 0.6]) - np.log(truth.cdf(0.9) - truth.cdf(0.1)) + np.log([1, 0.6])
    np.testing.assert_allclose(prior.log_densities(theta)[0], logs)
    found = prior.evaluate(theta, 2)
    steps = np.full(2, 1e-5)
    slopes = differences(lambda at: prior.evaluate(at, 0).value, theta, steps)
    np.testing.assert_allclose(found.gradient, slopes, atol=1e-7)
    hessian = differences(lambda at: prior.evaluate(at, 1).gradient, theta, steps)
    np.testing.assert_allclose(found.curvature, -hessian, atol=1e-6)


def test_a_distribution_is_kept_as_text(tmp_path):
    priors = {"count slopes": pm.Truncated.dist(pm.Gamma.dist(2, 4), upper=3)}
    fit = model_of("poisson", DATA, priors=priors).fit("map")
    fit.save(tmp_path / "fit.nc")
    loaded = zb.load(tmp_path / "fit.nc")
    assert loaded.run["priors"] == {"count slopes": "gamma(2, 4, upper=3)"}
    assert loaded.model.priors["count", "x"] == "gamma(2, 4, upper=3)"
    pd.testing.assert_frame_equal(loaded.model.fit("map").summary(), fit.summary())


@pytest.mark.parametrize(
    ("slope", "sd", "message"),
    [
        (pz.Poisson(2), "default", "Poisson distribution, which is not supported"),
        (pm.VonMises.dist(0, 1), "default", "not supported"),
        (2 * pm.Normal.dist(), "default", "not supported"),
        (pz.Normal(), "default", "one fixed number"),
        (pm.Normal.dist([0, 1]), "default", "one fixed number"),
        (pm.Normal.dist(0, pm.HalfNormal.dist()), "default", "one fixed number"),
        ("default", pz.Normal(0, 1), "Cut it with lower=0"),
        ("default", "horseshoe()", "does not suit"),
    ],
)
def test_a_distribution_that_does_not_suit(slope, sd, message):
    with pytest.raises(zb.InputError, match=message):
        prior_of(slope, sd)


def log_likelihood(slopes):
    return stats.poisson.logpmf(DATA.y, np.exp(1 + np.multiply.outer(slopes, DATA.x.values))).sum(
        -1
    )


def one_slope(law):
    data = DATA.assign(level=1.0)
    return zb.Model("y ~ 0 + x + offset(level)", data, "poisson", priors={"count": law})


@pytest.mark.parametrize("method", ["nuts", "metropolis"])
def test_a_bound_that_binds_against_quadrature(method):
    grid = np.linspace(-1, 0.3, 4001)
    logs = log_likelihood(grid) + stats.laplace.logpdf(grid, 0, 0.5)
    weights = np.exp(logs - logs.max())
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.cov(grid, aweights=weights))
    fit = one_slope("laplace(0, 0.5, upper=0.3)").fit(method, seed=1, chains=1, tune=100)
    found = fit.summary().iloc[0]
    assert found["upper"] < 0.3
    assert found["estimate"] == pytest.approx(mean, abs=4 * sd / np.sqrt(found["ess_bulk"]))
    assert found["std_error"] == pytest.approx(sd, rel=0.2)


def test_the_mode_is_found_inside_the_bounds_and_refused_on_them():
    truth = optimize.minimize_scalar(
        lambda b: -log_likelihood(b) - stats.gamma.logpdf(b, 30, 0, 0.02), bounds=(0.01, 2)
    )
    found = one_slope("gamma(30, 50)").fit("map").summary()
    assert found["estimate"].iloc[0] == pytest.approx(truth.x, abs=1e-4)
    for law in ("normal(0, 1, upper=-0.1)", "uniform(2, 3)", "laplace(0, 0.001)"):
        for method in ("map", "laplace"):
            with pytest.raises(zb.InputError, match="at a bound or a corner"):
                one_slope(law).fit(method)


def test_a_conflict_with_a_bound_is_reported():
    fit = one_slope("normal(0, 1, upper=-0.5)").fit(seed=1, chains=1, draws=100, tune=100)
    assert any("normal(0, 1, upper=-0.5)" in one and "conflicts" in one for one in fit.warnings)
