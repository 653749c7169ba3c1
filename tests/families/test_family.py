import pickle
from functools import partial

import mpmath as mp
import numpy as np
import pytest
from families import exact
from scipy import stats

from zibayes.families import FAMILIES, find_family
from zibayes.families.zeros import HESSIAN
from zibayes.support.errors import InputError

TRIALS = 300.0
CONTINUOUS = ("gamma", "lognormal", "beta")
COUNTS = [name for name, (base, _) in FAMILIES.items() if base().whole]
ORDINARY = [(1.2, -0.7, 0.4), (-1.5, 1.0, -1.2), (3.5, -2.0, 1.5)]
EXTREME = [(-20.0, -30.0, 0.5), (5.0, 25.0, -2.0), (0.7, 0.0, 22.0), (0.7, 3.0, -20.0)]


def trials_of(family):
    return TRIALS if family.base.needs_trials else 0.0


def repeated(point, times):
    return np.tile(np.array(point)[:, None], times)


def extreme_points(family):
    if family.base.name == "meancomp":
        return [(-20.0, -30.0, 0.5), (4.0, 25.0, -1.0), (0.7, 0.0, 2.4), (0.7, 3.0, -12.0)]
    if family.base.name != "comp":
        return EXTREME
    return [*EXTREME[:2], (0.7, 0.0, 3.4), (-0.3e6, 3.0, np.log(1e-6))]


def assert_derivatives(family, points):
    y = np.array([0.0, 1, 2, 17, 40, 299])
    if not family.base.whole:
        y = np.array([0, 1e-9, 0.03, 0.6, 0.999 if family.base.support == "shares" else 299])
    y = y[1:] if family.mechanism == "truncated" or family.name in CONTINUOUS else y
    for point in points:
        ours = family.derivatives(y, trials_of(family), repeated(point, len(y)), 2)
        truth = [exact.derivatives(family, mp.mpf(k), int(TRIALS), point) for k in y]
        np.testing.assert_allclose(ours.T, truth, rtol=1e-8, atol=2e-9, err_msg=str(point))


@pytest.mark.parametrize("name", COUNTS)
def test_probabilities_derivatives_moments_tails_and_draws(name):
    family = find_family(name)
    assert_derivatives(family, ORDINARY + extreme_points(family))
    trials, rng = trials_of(family), np.random.default_rng(1)
    y = np.arange(TRIALS + 1 if trials else 400_000.0)
    for point in ORDINARY:
        if family.base.name == "waring":
            point = (point[0], point[1], point[2] - 3)  # so that the variance's sum converges
        results = family.derivatives(y, trials, repeated(point, len(y)), 1)
        probability = np.exp(results[0])
        assert probability.sum() == pytest.approx(1, abs=1e-9)
        mean = probability @ y
        moments = np.ravel(family.moments(trials, repeated(point, 1)))
        np.testing.assert_allclose(moments, [mean, probability @ (y - mean) ** 2], rtol=1e-7)
        below, above = family.tails(y[:200] - 1, trials, repeated(point, 200))
        np.testing.assert_allclose(below[1:], probability.cumsum()[:199], rtol=1e-8)
        upper = probability[::-1].cumsum()[::-1][:200]
        np.testing.assert_allclose(above, upper, rtol=1e-7, atol=1e-30)
        information = family.information(trials, repeated(point, 1))[HESSIAN, 0]
        outer = (results[1:] * probability) @ results[1:].T
        np.testing.assert_allclose(information, outer, rtol=1e-6, atol=1e-9)
        draws = family.draw(rng, trials, repeated(point, 20_000))
        empirical = np.searchsorted(np.sort(draws), y, side="right") / len(draws)
        assert np.abs(empirical - probability.cumsum()).max() < stats.kstwo.isf(1e-4, len(draws))


@pytest.mark.parametrize("name", sorted({*FAMILIES} - {*COUNTS, "tweedie", "ordbeta"}))
def test_densities_derivatives_moments_tails_and_draws(name):
    family, rng = find_family(name), np.random.default_rng(1)
    assert_derivatives(family, [*ORDINARY, *EXTREME[:2], (0.7, 0.0, 12.0), (0.7, 3.0, -12.0)])
    for point in [(1.2, -0.7, 1.4), (-1.5, 1.0, 0.3)]:
        mu, phi, at = np.exp(point[0]), np.exp(point[2]), partial(repeated, point)
        law = {
            "gamma": stats.gamma(phi, scale=mu / phi),
            "lognormal": stats.lognorm(phi**-0.5, scale=mu * np.exp(-0.5 / phi)),
            "beta": stats.beta(phi * mu / (1 + mu), phi / (1 + mu)),
        }[family.base.name]
        kept = 1 / (1 + np.exp(point[1])) if "zero" in family.parts else 1
        mean, square = kept * law.mean(), kept * law.moment(2)
        np.testing.assert_allclose(np.ravel(family.moments(0, at(1))), [mean, square - mean**2])
        y = law.ppf([0, 0.01, 0.5, 0.99])
        np.testing.assert_allclose(family.tails(y, 0, at(4))[1], kept * law.sf(y))
        draws = family.draw(rng, 0.0, at(200_000))
        assert np.mean(draws > 0) == pytest.approx(kept, abs=0.005)
        assert stats.kstest(draws[draws > 0], law.cdf).pvalue > 1e-4
        scores = family.derivatives(draws, 0 * draws, at(len(draws)), 1)[1:]
        information = family.information(0.0, at(1))[HESSIAN, 0]
        np.testing.assert_allclose(information, np.cov(scores), rtol=0.04, atol=0.01)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
@pytest.mark.parametrize("name", ["zib", "hurdle-betabinomial"])
def test_links_of_the_binomial_bases(name, link):
    family = find_family(name, link=link)
    assert_derivatives(family, [(eta, 0.2, 0.3) for eta in (-6.0, -0.4, 0.9, 2.0)])
    y, point = np.arange(TRIALS + 1), (-0.4, 0.2, 0.3)
    chances = np.exp(family.log_probability(y, TRIALS, repeated(point, len(y))))
    assert family.moments(TRIALS, repeated(point, 1))[0] == pytest.approx(chances @ y)
    np.testing.assert_allclose(
        family.tails(y, TRIALS, repeated(point, len(y)))[0], chances.cumsum()
    )


@pytest.mark.parametrize("phi", [0.02, 0.3, 1.0, 30.0])
@pytest.mark.parametrize("mean", [0.01, 0.9, 12.0, 700.0, 1e5])
def test_com_poisson_by_its_mean_has_that_mean(mean, phi):
    y = np.arange(3 * mean + 3000)
    point = repeated((np.log(mean), 0.0, np.log(phi)), len(y))
    chances = np.exp(find_family("meancomp").log_probability(y, 0.0, point))
    np.testing.assert_allclose([chances.sum(), chances @ y], [1, mean], rtol=1e-8)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("nbinom2", "nb"),
        ("negative_binomial", "nb"),
        ("nbinom1", "nb1"),
        ("compois", "meancomp"),
        ("truncated_nbinom2", "truncated-nb"),
        ("ziGamma", "hurdle-gamma"),
        ("zero_inflated_negbinomial", "zinb"),
        ("hurdle_poisson", "hurdle-poisson"),
        ("beta_family", "beta"),
    ],
)
def test_the_peers_names(theirs, ours):
    assert find_family(theirs).name == ours


@pytest.mark.parametrize("link", ["probit", "cloglog"])
@pytest.mark.parametrize("name", ["zinb", "hurdle-poisson"])
def test_other_links(name, link):
    points = [(1.0, zeta, 0.3) for zeta in (-45.0, -8.0, -0.4, 0.9, 4.0)]
    assert_derivatives(find_family(name, link), points)


@pytest.mark.parametrize("phi", [0.02, 0.3, 1.0, 30.0])
@pytest.mark.parametrize("mu", [0.01, 0.9, 12.0, 700.0, 1e5])
def test_com_poisson_is_right_to_eight_places(mu, phi):
    family, point = find_family("comp"), (np.log(mu), 0.0, np.log(phi))
    y = np.unique(np.maximum(np.round(mu + np.sqrt(mu / phi) * np.array([-6, -1, 0, 2, 9])), 0))
    truth = [float(exact.log_probability(family, int(k), 0, *point)) for k in y]
    ours = family.log_probability(y, 0.0, repeated(point, len(y)))
    np.testing.assert_allclose(ours, truth, rtol=0, atol=1e-8)


def test_com_poisson_reaches_the_geometric_limit():
    y, ratio, phi = np.arange(50.0), 0.999, 1e-14
    point = repeated((np.log(ratio) / phi, 0.0, np.log(phi)), len(y))
    ours = find_family("comp").log_probability(y, 0.0, point)
    np.testing.assert_allclose(ours, stats.geom.logpmf(y + 1, 1 - ratio), atol=1e-8)


def test_series_terms_cut_the_series():
    y, eta, phi = np.arange(101.0), np.log(90.0), 0.5
    terms = phi * stats.poisson.logpmf(y, 90.0)
    point = repeated((eta, 0.0, np.log(phi)), len(y))
    ours = find_family("comp", series_terms=101).log_probability(y, 0.0, point)
    np.testing.assert_allclose(ours, terms - np.logaddexp.reduce(terms), atol=1e-10)


def test_a_hurdle_draws_positive_counts_when_the_base_is_nearly_always_zero():
    point = repeated((-25.0, -40.0, 0.0), 100)
    assert (find_family("hurdle-nb").draw(np.random.default_rng(0), 0.0, point) == 1).all()


def test_a_family_survives_pickling():
    family = pickle.loads(pickle.dumps(find_family("zicomp", "probit", 101)))
    assert family.code == find_family("zicomp", "probit", 101).code


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("zinbb",), "Did you mean 'zinb'"),
        (("nb", "probit"), "no zero part"),
        (("zinb", "logit", 101), "has none"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        find_family(*arguments)
