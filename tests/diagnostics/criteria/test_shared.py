"""Weights with the random effects integrated out, beside brute force."""

import numpy as np
import pytest
from samples import counts, model_of, small_plots
from scipy import stats
from scipy.special import logsumexp

from zibayes.bayes.libraries import group_of
from zibayes.diagnostics.criteria.pointwise import pointwise_estimates

RUN = {"seed": 1, "draws": 750}


def test_a_row_given_its_group_is_a_ratio_of_two_integrals():
    data = counts("poisson", 40, sd=0.7, group_size=4)
    data.loc[2, "y"] = 40
    state = model_of("poisson", data, "y ~ x + (1|g)").fit(seed=1, draws=50)._state
    problem, thetas = state.spec.problem, state.draws.theta[::50]
    pointwise = pointwise_estimates(state, state.spec.units(None), None)[0]
    ours = pointwise.log_g(np.arange(len(problem.rows)), thetas, None)[problem.row_of_case]
    z = np.linspace(-9, 9, 3001)
    for column, (a, b, log_sd) in zip(ours.T, problem.layout.to_user(thetas), strict=True):
        eta = a + b * data.x.to_numpy()[:, None] + np.exp(log_sd) * z
        logs = stats.poisson.logpmf(data.y.to_numpy()[:, None], np.exp(eta)).reshape(10, 4, -1)
        whole = logs.sum(axis=1, keepdims=True) - z**2 / 2
        np.testing.assert_allclose(
            column, (logsumexp(whole, axis=2) - logsumexp(whole - logs, axis=2)).ravel(), atol=0.01
        )


def test_small_groups_raise_no_alarm_unless_the_effects_are_included():
    fit = model_of("zinb", counts("zinb", 300, sd=0.8, group_size=4), "y ~ x + (1|g)").fit(**RUN)
    shared, everything = (fit.influence(exact=False, over=one) for one in ("shared", "all"))
    assert shared["influential"].mean() <= 0.02 < 0.1 < everything["influential"].mean()
    assert shared["reliable"].mean() >= 0.99
    assert np.log(shared["cpo"]).sum() == pytest.approx(fit.criteria()["lpml"])


@pytest.mark.parametrize(
    ("effects", "by"),
    [
        ("(1|g)", None),
        ("(1|g) + (1|h)", None),
        ("(1|g) + (1|h)", "g"),
        ("(1|g) + (1|h)", "h"),
        ("(1|g/f)", "g"),
        ("(1|g)", "h"),
    ],
)
def test_reweighting_agrees_with_a_refit(effects, by):
    data = counts("zip", 240, sd=0.5).assign(h=lambda d: np.arange(len(d)) % 12)
    fit = model_of("zip", data, f"y ~ x + {effects}").fit(**RUN)
    table = fit.influence(by, exact=False)
    unit = table["kl"].where(table["reliable"]).idxmax()
    refitted = fit.joint_influence([unit], by=by)
    assert refitted["exact"]
    assert np.log(table["cpo"][unit]) == pytest.approx(np.log(refitted["cpo"]), abs=0.12)
    assert table["kl"][unit] == pytest.approx(refitted["kl"], abs=0.06)


def test_a_new_level_is_predicted_as_a_fit_without_it_would():
    data = counts("poisson", 120, sd=0.5, group_size=6).assign(h=lambda d: np.arange(len(d)) % 6)
    fit, own = model_of("poisson", data, "y ~ x + (1|g) + (1|h)").fit(**RUN), data[data.g == 7]
    idata = fit.without(7, by="g").to_idata(pointwise=False)
    draws = group_of(idata, "posterior").stack(sample=["chain", "draw"])
    a, b = draws["count_coef"].values
    others = draws["count_h_effect"].values[0][own.h]
    z = np.linspace(-6, 6, 121)
    eta = (a + b * own.x.to_numpy()[:, None] + others)[..., None] + draws["sd"].values[0][
        :, None
    ] * z
    logs = stats.poisson.logpmf(own.y.to_numpy()[:, None, None], np.exp(eta)).sum(axis=0) - z**2 / 2
    brute = logsumexp(logs) - logsumexp(-(z**2) / 2) - np.log(len(a))
    assert np.log(fit.influence("g", exact=False)["cpo"][7]) == pytest.approx(brute, abs=0.1)


@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
@pytest.mark.parametrize("seed", [5, 58, 86])
def test_draws_that_meet_spikes_do_not_rule_the_criteria(seed):
    """The sites differ next to nothing, so exact quadrature over the plots alone is a yardstick."""
    both, plots = (small_plots(seed, terms).fit(seed=1, draws=300) for terms in (None, "(1|plot)"))
    for by in (None, "plot", "site"):
        assert both.criteria(by=by)["lpml"] == pytest.approx(plots.criteria(by=by)["lpml"], abs=3)
    for by in ("plot", "site"):
        assert 3 < both.criteria(by=by)["p_dic"] < 9
    assert both.influence(exact=False)["influential"].mean() < 0.1


@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
@pytest.mark.parametrize(
    ("count", "zero"), [("(x + a + b + c || plot) + (1|site)", "~ 1"), ("(1|site)", "~ (1|plot)")]
)
def test_many_effects_or_those_of_the_zero_part_give_about_the_plain_lpml(count, zero):
    data = small_plots(5).data.copy()
    data[["a", "b", "c"]] = np.random.default_rng(0).normal(size=(len(data), 3))
    fit = model_of("zinb", data, f"y ~ x + {count}", zero=zero).fit(seed=1, draws=250)
    plain = np.log(fit.influence(exact=False, over="all")["cpo"]).sum()
    assert fit.criteria()["lpml"] == pytest.approx(plain, abs=10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
def test_a_refits_draws_meet_no_spike_either():
    fit = small_plots(5).fit(seed=1, draws=500)
    table, reweighted = fit.influence(), fit.influence(exact=False)
    assert table["exact"].any()
    assert table["chi2"].max() < 1e3
    np.testing.assert_allclose(np.log(table["cpo"]), np.log(reweighted["cpo"]), atol=0.5)
