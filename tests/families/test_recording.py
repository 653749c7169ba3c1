"""Censoring and truncation, against direct sums and SciPy's tails."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from zibayes.families import FAMILIES, find_family
from zibayes.families.recording import Intervals

INF = np.inf
COUNTS = [name for name in FAMILIES if find_family(name).base.whole]
AMOUNTS = [name for name in FAMILIES if name not in COUNTS]


def predictors_of(family, eta, delta=0.7):
    scalars = {4: [0.3], 5: [-1.5, 2.0]}.get(family.width, [])
    return np.array([eta, -0.5, delta, *scalars])[:, None]


def between(family, ends, trials, predictors, order=0):
    censored = replace(family, intervals=Intervals(ends))
    y = -1.0 - np.arange(len(ends))
    return censored.derivatives(y, trials + 0 * y, predictors.repeat(len(y), axis=1), order)


def direct(family, ends, trials, predictors, last):
    y = np.arange(last + 1.0)
    logs = family.log_probability(y, trials + 0 * y, predictors.repeat(len(y), axis=1))
    return [logsumexp(logs[(y >= low) & (y <= high)]) for low, high in ends]


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("eta", [-4.0, 0.5, 5.0])
def test_a_censored_count_has_the_sum_of_its_probabilities(name, eta):
    family = find_family(name)
    trials = 700.0 * family.base.needs_trials
    ends = [(0, 4), (3, 5), (1, INF), (10, INF), (33, INF), (600, INF), (0, 300), (40, 650)]
    predictors = predictors_of(family, eta, -2.0 if "waring" in name else 0.7)
    wanted = direct(family, ends, trials, predictors, trials or 60_000)
    found = between(family, ends, trials, predictors)[0]
    np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "eta", "delta", "law"),
    [
        ("poisson", 16.0, 0.0, stats.poisson(np.exp(16))),
        ("nb", 9.0, -3.0, stats.nbinom(np.exp(-3), expit(-12))),
        ("gamma", 1.0, -5.0, stats.gamma(np.exp(-5), scale=np.exp(6))),
        ("gamma", -20.0, 9.0, stats.gamma(np.exp(9), scale=np.exp(-29))),
        ("lognormal", 9.0, -2.0, stats.lognorm(np.e, scale=np.exp(9 - np.e**2 / 2))),
        ("beta", 0.0, -1.0, stats.beta(0.5 / np.e, 0.5 / np.e)),
        ("beta", -4.0, 3.0, stats.beta(expit(-4) * np.e**3, expit(4) * np.e**3)),
    ],
)
def test_far_tails_and_wide_laws_keep_their_digits(name, eta, delta, law):
    family = find_family(name)
    cuts = np.r_[law.ppf([0.3, 0.6]), law.isf([1e-3, 1e-40 if name in ("gamma", "nb") else 1e-4])]
    cuts = cuts[(cuts > 1e-250) & (cuts != 1)]
    predictors = predictors_of(family, eta, delta)
    above = between(family, [(one + family.base.whole, INF) for one in cuts], 0, predictors)[0]
    below = between(family, [(0, one) for one in cuts], 0, predictors)[0]
    np.testing.assert_allclose(
        [above, below],
        [law.logsf(cuts), law.logcdf(cuts)],
        atol=5e-8 if name == "poisson" else 1e-9,
    )


def test_counts_in_the_billions_are_summed_as_well_as_their_kernel_allows():
    family, law = find_family("nb"), stats.nbinom(np.exp(-3), expit(-17))
    found = between(family, [(2e9, INF)], 0, predictors_of(family, 14.0, -3.0))[0]
    assert found == pytest.approx(law.logsf(2e9 - 1), rel=1e-7)


def test_a_tail_of_tiny_shapes_is_followed_past_the_smallest_number():
    family, shape = find_family("beta"), np.exp(-6) / 2
    found = between(family, [(0, 0.2), (0.2, INF)], 0, predictors_of(family, 0.0, -6.0))[0]
    law = stats.beta(shape, shape)
    np.testing.assert_allclose(found, [law.logcdf(0.2), law.logsf(0.2)], atol=1e-9)


@pytest.mark.parametrize("name", AMOUNTS)
def test_a_censored_amount_has_the_difference_of_its_tails(name):
    family = find_family(name)
    predictors, ends = predictors_of(family, -0.4), [(0, 0.2), (0.3, 0.8), (0.9, INF)]
    wanted = [
        family.tails(family.before(np.array(low)), 0.0, predictors)[1]
        - family.tails(np.array(high), 0.0, predictors)[1]
        for low, high in ends
    ]
    np.testing.assert_allclose(
        np.exp(between(family, ends, 0, predictors)[0]), np.ravel(wanted), rtol=1e-9
    )


@pytest.mark.parametrize(
    "name", ["zinb", "hurdle-comp", "zibb", "hurdle-gamma", "beta", "tweedie", "ordbeta"]
)
@pytest.mark.parametrize("limited", [False, True])
def test_derivatives_are_the_differences(name, limited):
    family = find_family(name)
    whole, trials, step = family.base.whole, 90.0 * family.base.needs_trials, 1e-5
    family = find_family(name, truncated=(None, 80 if whole else 0.95)) if limited else family
    ends = [(0, 4), (2, INF), (50, INF)] if whole else [(0, 0.2), (0.3, 0.8), (0.9, INF)]
    centre = predictors_of(family, 0.4, -6.0 if name == "beta" else 0.7)
    found = between(family, ends, trials, centre, 2)
    for part, move in enumerate(step * np.eye(family.width)[..., None]):
        rise, fall = (between(family, ends, trials, centre + s * move, 1) for s in (1, -1))
        own = found[[1 + part, *family.hessian[part]]]
        np.testing.assert_allclose(own, (rise - fall) / (2 * step), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "limits"),
    [("nb", (3, None)), ("zip", (None, 4)), ("poisson", (25, 90)), ("betabinomial", (2, 9))],
)
def test_a_truncated_count_is_the_law_given_its_limits(name, limits):
    family, y = find_family(name, truncated=limits), np.arange(400.0)
    trials, one = 12.0 * family.base.needs_trials, predictors_of(family, 0.6)
    many = one.repeat(len(y), axis=1)
    wanted = np.exp(find_family(name).log_probability(y, trials + 0 * y, many))
    wanted *= (y >= family.limits[0]) & (y <= family.limits[1])
    wanted /= wanted.sum()
    results = family.derivatives(y, trials + 0 * y, many, 1)
    np.testing.assert_allclose(np.exp(results[0]), wanted, rtol=1e-10)
    np.testing.assert_allclose(family.tails(y, trials, many)[0], wanted.cumsum(), atol=1e-12)
    mean = wanted @ y
    np.testing.assert_allclose(
        np.ravel(family.moments(trials, one)), [mean, wanted @ (y - mean) ** 2]
    )
    information = family.information(np.array([trials]), one)[family.hessian, 0]
    np.testing.assert_allclose(information, (results[1:] * wanted) @ results[1:].T, atol=1e-10)
    drawn = family.draw(np.random.default_rng(0), trials, one.repeat(4000, axis=1))
    np.testing.assert_allclose(np.bincount(drawn, minlength=len(y)) / 4000, wanted, atol=0.025)


def test_amounts_are_drawn_from_a_far_tail():
    family = find_family("gamma", truncated=(30, None))
    y = family.draw(
        np.random.default_rng(0), 0.0, predictors_of(family, 0.0, 0.0).repeat(300, axis=1)
    )
    assert stats.kstest(y, stats.expon(30).cdf).pvalue > 0.01


def test_simulated_values_are_censored_by_class_or_else_as_their_row_was():
    values = np.array([12.0, 3.0, 12.0])
    classes, like = Intervals.learn(np.array([10.0, 10, 2]), np.array([INF, INF, 2]), True)
    assert classes.recorded(values, like).tolist() == [-1, 3, -1]
    own, like = Intervals.learn(np.array([10.0, 10, 15]), np.array([INF, INF, 15]), True)
    assert own.recorded(values, like).tolist() == [-1, 3, 12]


def test_no_address_is_pickled():
    family = replace(find_family("nb"), intervals=Intervals([(3, INF)]))
    copy = pickle.loads(pickle.dumps((family.plan, family)))[1]
    assert copy.plan[-1] != family.plan[-1]
