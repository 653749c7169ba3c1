import numpy as np
import pytest
from samples import counts, model_of
from scipy import optimize, stats

import zibayes as zb
from zibayes.likelihood.covariance import effect_factor
from zibayes.likelihood.objective import differences


def test_each_law_against_scipy():
    priors = {
        "count": {"Intercept": "normal(1, 2)", "x": "student_t(4, 0.5, 0.1)"},
        "zero": "cauchy(0, 3)",
        "random": {
            "sd(Intercept|g)": "half_normal(2)",
            "sd(x|g)": "exponential(3)",
            "zero sd(Intercept|g)": "half_student_t(3, 2)",
            "correlation": "lkj(3)",
        },
    }
    prior = model_of(
        "zip", formula="y ~ x + (1 + x|g)", zero="~ 1 + (1|g)", priors=priors
    )._spec.prior
    values = np.array([0.3, 0.8, -1.0, -0.4, 0.2, 0.6, -1.1])
    sd, r = np.exp(values), np.tanh(values[5])
    truth = [
        stats.norm.logpdf(0.3, 1, 2),
        stats.t.logpdf(0.8, 4, 0.5, 0.1),
        stats.cauchy.logpdf(-1, 0, 3),
        stats.halfnorm.logpdf(sd[3], scale=2) + values[3],
        stats.expon.logpdf(sd[4], scale=1 / 3) + values[4],
        stats.beta.logpdf(r, 3, 3, -1, 2) + np.log(1 - r**2),
        np.log(2) + stats.t.logpdf(sd[6], 3, scale=2) + values[6],
    ]
    theta, steps = prior.layout.from_user(values), np.full(7, 1e-5)
    np.testing.assert_allclose(prior.log_densities(theta)[0], truth)
    found = prior.evaluate(theta, 2)
    np.testing.assert_allclose(
        found.gradient, differences(lambda t: prior.evaluate(t, 0).value, theta, steps), rtol=1e-6
    )
    hessian = differences(lambda t: prior.evaluate(t, 1).gradient, theta, steps)
    np.testing.assert_allclose(found.curvature, -hessian, rtol=1e-5, atol=1e-8)


def test_lkj_gives_every_correlation_its_known_margin():
    prior, rng = model_of("zip", formula="y ~ (1 + x + z|g)")._spec.prior, np.random.default_rng(0)
    theta = np.zeros((5000, prior.layout.size))
    shapes = [law.shape for law in prior.laws[-3:]]
    theta[:, -3:] = np.arctanh(2 * rng.beta(shapes, shapes, (5000, 3)) - 1)
    factors = effect_factor(prior.layout, theta)
    for i, j in ((1, 0), (2, 0), (2, 1)):
        correlation = (factors[:, i] * factors[:, j]).sum(axis=1)
        assert stats.kstest(correlation, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.001


def test_the_map_is_the_mode_in_the_users_units():
    data = counts("poisson").assign(x=lambda data: 50 + 10 * data.x)
    fit = zb.Model("y ~ x", data, "poisson", priors={"count": "normal(0, 0.05)"}).fit("map")

    def cost(b):
        return -stats.poisson.logpmf(data.y, np.exp(b[0] + b[1] * data.x)).sum() + b @ b / 0.005

    truth = optimize.minimize(cost, [0, 0.03], method="Nelder-Mead", tol=1e-12).x
    np.testing.assert_allclose(fit.summary()["estimate"], truth, atol=1e-6)


def test_default_priors_do_not_depend_on_units():
    data = counts("zinb", 40)
    first, second = (
        model_of("zinb", one).fit("map") for one in (data, data.assign(z=data.z * 1e4 + 5e5))
    )
    assert first.summary()["z"]["zero", "z"] == pytest.approx(second.summary()["z"]["zero", "z"])


def test_a_column_overrides_its_term_and_the_rest_keep_the_default():
    priors = model_of(
        "zip", formula="y ~ f", priors={"count": {"f[b]": "normal(0, 1)", "f": "vague"}}
    ).priors
    assert priors["count"].tolist()[1:] == ["normal(0, 1)", "normal(0, 10)"]
    assert priors["zero", "Intercept"] == "normal(0, 1.75) at the covariates' means"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("vage", "Did you mean 'vague'"),
        ("normal(0, 1)", "Name the part"),
        ({"zeros": "vague"}, "Did you mean 'zero'"),
        ({"count": {"xx": "vague"}}, "no term 'xx'"),
        ({"count": "wishart(1, 1)"}, "Unknown prior"),
        ({"count": "lkj(2)"}, "does not suit"),
        ({"count": "normal(0, 1, lower=2, upper=1)"}, "Put lower below upper"),
        ({"count": "normal(0, 1, lower=50)"}, "next to no probability"),
        ({"count": "normal(0, 1, least=0)"}, "lower= or upper="),
        ({"count": "horseshoe()"}, "Give it to 'count slopes'"),
        ({"count slopes": "horseshoe(effects=1)"}, "fewer than the 1"),
        ({"count slopes": "horseshoe(0.5, global_scale=1)"}, "Give one of them"),
        ({"count slopes": "r2d2(r2=1)"}, "below 1"),
        ({"count": "normal(0)"}, r"must be normal\(mean, sd\)"),
        ({"count": "normal(0, -1)"}, "sd must be"),
        ({"count": "normal(nan, 1)"}, "mean must be"),
        ({"count": 3}, "must be text"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(zb.InputError, match=message):
        model_of("zip", priors=priors)


def test_a_prior_for_the_slopes_spares_the_intercept():
    usual = model_of("zip", formula="y ~ x + f").priors
    priors = {"count slopes": "normal(0, 0.5)", "count": {"x": "normal(1, 2)"}}
    chosen = model_of("zip", formula="y ~ x + f", priors=priors).priors
    assert chosen["count"].tolist()[1:] == ["normal(1, 2)", "normal(0, 0.5)", "normal(0, 0.5)"]
    assert chosen["count", "Intercept"] == usual["count", "Intercept"]
    assert chosen["zero"].equals(usual["zero"])
