import numpy as np
import pandas as pd
import pytest
from samples import INFLATED, counts, in_r, model_of
from scipy import stats
from scipy.special import expit, logsumexp

import zibayes as zb
from zibayes.likelihood.objective import differences
from zibayes.likelihood.search import starts


@pytest.mark.parametrize("nodes", [1, 2, 5])
@pytest.mark.parametrize("family", ["zinb", "hurdle-comp", "zibb"])
def test_the_gradient_is_exact_for_any_number_of_nodes(family, nodes):
    model = model_of(family, counts(family, 80, sd=0.5), "y ~ x + (1 + x|g)", zero="~ z + (1|g)")
    objective = model._spec.problem.objective(nodes)
    theta = next(starts(objective)) + np.random.default_rng(0).normal(0, 0.2, objective.layout.size)
    numeric = differences(
        lambda at: objective.evaluate(at, 0).value, theta, np.full(len(theta), 1e-5)
    )
    np.testing.assert_allclose(objective.evaluate(theta, 1).gradient, numeric, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        objective.group_scores(theta).sum(axis=1), numeric, rtol=1e-5, atol=1e-6
    )


def test_an_integrand_with_two_modes_against_brute_force():
    """A group of zeros is either all structural, near b = 0, or has a very low mean."""
    data = pd.DataFrame({"y": [0] * 6 + [30, 41, 0, 35, 28, 33], "g": [0] * 6 + [1] * 6})
    problem = zb.Model("y ~ (1|g)", data, "zip")._spec.problem
    level, zeta, sd = 3.5, -0.5, 1.6
    b = np.linspace(-20, 20, 40_001)
    y = data.y.to_numpy()[:, None]
    rows = np.log(
        expit(zeta) * (y == 0) + expit(-zeta) * stats.poisson.pmf(y, np.exp(level + b)) + 1e-300
    )
    integrands = rows.reshape(2, 6, -1).sum(axis=1) + stats.norm.logpdf(b, 0, sd)
    assert (np.diff(np.sign(np.diff(integrands[0]))) < 0).sum() == 2
    truth = logsumexp(integrands, axis=1) + np.log(b[1] - b[0])
    theta = problem.layout.from_user(np.array([level, zeta, np.log(sd)]))
    np.testing.assert_allclose(
        problem.objective().refined(theta)[0].group_values(theta), truth, atol=1e-4
    )
    assert abs(problem.objective(1).group_values(theta)[0] - truth[0]) > 0.5


@pytest.mark.parametrize("family", [*INFLATED, "hurdle-nb", "poisson"])
def test_em_reaches_the_maximum_and_more_nodes_change_nothing(family):
    model = model_of(family, counts(family, 400, sd=0.7), "y ~ x + (1|g)")
    ml, em = model.fit("ml"), model.fit("em")
    assert not ml.warnings
    for other in (em, model.fit("ml", nodes=101)):
        np.testing.assert_allclose(ml.summary()["estimate"], other.summary()["estimate"], atol=1e-4)
    trace = em.trace
    assert trace["log_likelihood"].is_monotonic_increasing
    last_em = trace.loc[trace["step"] == "em", "log_likelihood"].iloc[-1]
    assert last_em == pytest.approx(ml.criteria()["log_likelihood"], abs=1e-4)


def test_one_node_is_glmmtmb_with_three_correlated_effects():
    data = counts("zip", 900, sd=0.6, slope_sd=0.4, group_size=30)
    data["y"] = np.random.default_rng(2).poisson(
        data.y * np.exp(0.3 * np.sin(data.g * 7.0) * data.z)
    )
    code = (
        "m <- glmmTMB(y ~ x + (1 + x + z | g), d, family = poisson, ziformula = ~z); v <- "
        "VarCorr(m)$cond$g;"
        "r <- ranef(m, condVar = TRUE)$cond$g; p <- predict(m, type = 'response');"
        "c(logLik(m), unlist(fixef(m)[1:2]), attr(v, 'stddev'), attr(v, 'correlation')[c(2, 3, 6)],"
        "sqrt(diag(vcov(m, full = TRUE)))[1:4], r[1:3, 2], sqrt(attr(r, 'condVar')[2, 2, 1:3]), "
        "p[1:3])"
    )
    fit = model_of("zip", data, "y ~ x + (1 + x + z|g)").fit("ml", nodes=1)
    summary, effects = fit.summary(), fit.group_effects().xs("x", level="term")[:3]
    ours = [fit.criteria().iloc[0], *summary["estimate"], *summary["std_error"][:4]]
    ours += [*effects["estimate"], *effects["std_error"], *fit.predict()["estimate"][:3]]
    np.testing.assert_allclose(ours, in_r("glmmTMB", data, code), atol=5e-4)


def test_quadrature_is_lme4s():
    data = counts("binomial", 200, sd=1.5, group_size=3)
    code = "m <- glmer(cbind(y, n - y) ~ x + (1 | g), d, binomial, nAGQ = 25);"
    code += "c(fixef(m), getME(m, 'theta'))"
    fit = model_of("binomial", data, "y ~ x + (1|g)").fit("ml")
    np.testing.assert_allclose(fit.summary()["estimate"], in_r("lme4", data, code), atol=2e-4)


def test_a_group_drawn_twice_is_two_groups():
    data = counts("zip", 100, sd=0.6)
    doubled = pd.concat([data, data[data.g == 0].assign(g=99)])
    first, second = (
        model_of("zip", one, "y ~ x + (1|g)").fit("ml", nodes=9) for one in (data, doubled)
    )
    theta = first._state.objective.layout.from_user(
        second._state.objective.layout.to_user(second._state.solution.theta)
    )
    resampled = first._state.spec.units("g").resampled(
        first._state.objective, np.r_[2.0, np.ones(9)]
    )
    assert resampled.evaluate(theta, 0).value == pytest.approx(
        second._state.solution.value, abs=1e-8
    )
