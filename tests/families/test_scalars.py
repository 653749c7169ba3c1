"""The bases that have point masses and scalars: the Tweedie and the ordered beta."""

import mpmath as mp
import numpy as np
import pytest
from families import exact
from scipy import stats
from scipy.special import logit

from zibayes.families import find_family

TWEEDIE, ORDERED = find_family("tweedie"), find_family("ordbeta")


def column(*values):
    return np.array(values, dtype=float)[:, None]


def at(family, y, predictors, order=0):
    return family.derivatives(np.array([y], float), np.zeros(1), predictors, order)[:, 0]


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.9, 1.99])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_the_tweedie_series_is_accurate_in_any_units(power, unit):
    z = logit(power - 1)
    for y, mean, phi in [
        (0, 2, 1),
        (1e-3, 1, 3),
        (0.9, 1, 1),
        (40, 3, 2),
        (7, 6, 0.004),
        (3, 1, 40),
    ]:
        eta, delta = np.log(mean * unit), np.log(phi * unit ** (2 - power))
        wanted = float(exact.tweedie_log_density(y * unit, *map(mp.mpf, (eta, delta, z))))
        found = at(TWEEDIE, y * unit, column(eta, 0, delta, z))[0]
        assert found == pytest.approx(wanted, rel=1e-11, abs=1e-9)


@pytest.mark.parametrize("y", [0, 1e-12, 0.3, 1 - 1e-9, 1])
@pytest.mark.parametrize("delta", [-3, 1, 2.9, 9])
def test_the_ordered_beta_is_its_definition(y, delta):
    wanted = float(exact.ordered_beta_log_density(y, *map(mp.mpf, (-0.4, delta, -2, 1.5))))
    assert at(ORDERED, y, column(-0.4, 0, delta, -2, 1.5))[0] == pytest.approx(wanted, rel=1e-11)


def test_cuts_that_cross_are_impossible():
    for y in (0, 0.5, 1):
        assert at(ORDERED, y, column(0, 0, 1, 1, -1))[0] == -np.inf


@pytest.mark.parametrize(
    ("family", "values", "centre"),
    [
        (TWEEDIE, [0, 0.02, 3, 900], [0.7, 0, 0.4, 0.3]),
        (TWEEDIE, [0, 5, 6], [1.7, 0, -6, -2]),
        (ORDERED, [0, 0.01, 0.6, 1], [0.3, 0, 1.2, -1.5, 2]),
        (ORDERED, [0.4], [-0.3, 0, 4, -1.5, -1.2]),
    ],
)
def test_derivatives_are_the_differences(family, values, centre):
    width, step = family.width, 1e-5
    for y in values:
        found = at(family, y, column(*centre), 2)
        np.testing.assert_allclose(at(family, y, column(*centre), 1), found[: 1 + width])
        for part, move in enumerate(step * np.eye(width)):
            rise, fall = (at(family, y, column(*(centre + side * move)), 1) for side in (1, -1))
            wanted = (rise - fall) / (2 * step)
            own = found[[1 + part, *family.hessian[part]]]
            np.testing.assert_allclose(own, wanted, rtol=2e-6, atol=1e-6)


@pytest.mark.parametrize("power", [1.02, 1.5, 1.98])
@pytest.mark.parametrize("phi", [0.003, 1.0, 300.0])
def test_the_tweedies_tails_are_the_whole_mixture(power, phi):
    q, s, mean = 2 - power, power - 1, 3.0
    rate, j = mean**q / (q * phi), np.arange(1, 30_000)
    sd = np.sqrt(phi * mean**power)
    y = np.maximum(mean + sd * np.array([-6, -1, 0, 0.5, 9]), 1e-4)
    gammas = stats.gamma(j[:, None] * q / s, scale=phi * s * mean**s)
    wanted = stats.poisson.pmf(j, rate) @ np.array([gammas.cdf(y), gammas.sf(y)])
    wanted[0] += np.exp(-rate)
    predictors = column(np.log(mean), 0, np.log(phi), logit(s)).repeat(len(y), axis=1)
    np.testing.assert_allclose(TWEEDIE.tails(y, 0.0, predictors), wanted, rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "centre"), [(TWEEDIE, [0.7, 0, 0.4, 0.3]), (ORDERED, [0.3, 0, 1.2, -1.5, 2])]
)
def test_draws_have_the_moments_the_tails_and_the_information(family, centre):
    one, count = column(*centre), 200_000
    y = family.draw(np.random.default_rng(0), 0.0, one.repeat(count, axis=1))
    mean, variance = family.moments(0.0, one)
    assert y.mean() == pytest.approx(mean[0], rel=0.01)
    assert y.var() == pytest.approx(variance[0], rel=0.02)
    for value in (0.0, 0.3, 1.0):
        below, before = (family.tails(v, 0.0, one)[0] for v in (value, family.before(value)))
        assert [np.mean(y <= value), np.mean(y < value)] == pytest.approx(
            [below[0], before[0]], abs=0.004
        )
    scores = family.derivatives(y, 0 * y, one.repeat(count, axis=1), 1)[1:]
    information = family.information(np.zeros(1), one)[family.hessian, 0]
    products = scores[:, None] * scores
    errors = products.std(axis=-1) / np.sqrt(count)
    assert (np.abs(products.mean(axis=-1) - information) <= 4 * errors).all()
