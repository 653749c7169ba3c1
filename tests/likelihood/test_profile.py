from dataclasses import replace

import numpy as np
import pytest
from samples import INFLATED, counts, in_r, model_of
from scipy import optimize, stats

import zibayes as zb
from zibayes.likelihood import profile

CUTOFF = stats.chi2.ppf(0.95, 1)


def deviance(fit, row, sd):
    """By SciPy's optimiser, on a fine grid."""
    objective, start = fit._state.spec.problem.objective(41), fit._state.solution.theta
    place = objective.layout.labels.index(row)

    def loss(others):
        theta = np.insert(others, place, np.log(sd) - objective.layout.shift[place])
        found = objective.evaluate(theta, 1)
        return -found.value, -np.delete(found.gradient, place)

    lowest = optimize.minimize(loss, np.delete(start, place), jac=True).fun
    return 2 * (fit.criteria()["log_likelihood"] + lowest)


@pytest.mark.parametrize("family", INFLATED)
def test_the_deviance_at_each_end(family):
    fit = model_of(family, counts(family, 300, sd=0.8), "y ~ x + (1|g)").fit("ml")
    row = ("random", "sd(Intercept|g)")
    for end in fit.summary().loc[row, ["lower", "upper"]]:
        assert deviance(fit, row, end) == pytest.approx(CUTOFF, abs=0.01)


def test_correlated_effects_in_raw_units_are_lme4s():
    data = counts("poisson", 400, sd=0.6, slope_sd=0.4, group_size=20)
    code = "m <- glmer(y ~ x + (1 + x | g), d, poisson);"
    code += "t(confint(m, parm = c(1, 3), quiet = TRUE))"
    fit = model_of("poisson", data.assign(x=data.x * 100), "y ~ x + (1 + x|g)").fit("ml", nodes=1)
    ours = fit.summary().loc["random", ["lower", "upper"]][:2].to_numpy() * [[1], [100]]
    np.testing.assert_allclose(ours.ravel(), in_r("lme4", data, code), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
def test_without_group_effects_the_interval_starts_at_zero():
    row, estimates = ("random", "sd(Intercept|g)"), []
    for seed in range(6):
        fit = model_of("zip", counts("zip", seed=seed), "y ~ x + (1|g)").fit("ml")
        estimate, lower, upper = fit.summary().loc[row, ["estimate", "lower", "upper"]]
        assert (lower == 0) == (deviance(fit, row, 1e-6) < CUTOFF)
        assert deviance(fit, row, upper) == pytest.approx(CUTOFF, abs=0.01)
        estimates.append(estimate)
    assert min(estimates) == 0 < max(estimates)


def test_an_sd_that_stops_just_short_of_zero_is_zero():
    model = model_of("zibb", counts("zibb", 200, seed=209), "y ~ x + (1|g)", zero="~ z + (1|g)")
    with pytest.warns(zb.FitWarning, match="variance of the random effects is 0"):
        fit = model.fit("ml")
    row = ("random", "sd(Intercept|g)")
    assert fit.summary().loc[row, "estimate"] == 0
    assert deviance(fit, row, 1e-6) < 1e-3


def test_the_sandwich_keeps_walds_interval():
    fit = model_of("zip", counts("zip", sd=0.6), "y ~ x + (1|g)").fit("ml")
    sd = fit.summary(errors="sandwich").iloc[-1]
    assert sd["lower"] * sd["upper"] == pytest.approx(sd["estimate"] ** 2)


def test_a_failed_climb_gives_no_number(monkeypatch):
    fit = model_of("zip", counts("zip", sd=0.6), "y ~ x + (1|g)").fit("ml")
    climb = profile.maximise
    monkeypatch.setattr(
        profile, "maximise", lambda *a, **k: replace(climb(*a, **k), converged=False)
    )
    with pytest.warns(zb.FitWarning, match="profile likelihood"):
        assert fit.summary().iloc[-1][["lower", "upper"]].isna().all()
    assert ["profile likelihood" in warning for warning in fit.warnings] == [True]
