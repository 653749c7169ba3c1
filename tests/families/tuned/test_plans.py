from functools import partial

import mpmath
import numpy as np
import pytest

from zibayes.families import FAMILIES, find_family
from zibayes.families.tuned.panel import block_derivatives
from zibayes.families.tuned.plans import TUNED, row_plan


@pytest.mark.parametrize(
    "name", [name for name, (base, _) in FAMILIES.items() if base.kernel in TUNED]
)
@pytest.mark.parametrize(("reach", "one_dispersion"), [(2, True), (2, False), (25, False)])
def test_block_kernels_give_what_the_row_kernels_give(name, reach, one_dispersion):
    family, rng, size = find_family(name), np.random.default_rng(reach), 1001
    predictors = rng.uniform(-reach, reach, (3, size))
    predictors[2] = 0.3 if one_dispersion else predictors[2]
    y = np.floor(np.exp(rng.uniform(-2, rng.choice([3, 8], size, p=[0.9, 0.1]))))
    trials = (y + rng.integers(1, 9, size)) * family.base.needs_trials
    expected = np.empty((10, size))
    block_derivatives(
        row_plan(family.base.kernel, *family.code[1:]), y, trials, predictors, expected
    )
    for order in range(3):
        found = family.derivatives(y, trials, predictors, order)
        np.testing.assert_allclose(found, expected[: len(found)], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["nb", "nb1"])
@pytest.mark.parametrize("deltas", [(-720.0,), (-800.0,), (-699.0, -708.0, -744.0, -800.0, 0.5)])
def test_a_dispersion_that_underflows(name, deltas):
    y, delta = (one.ravel() for one in np.meshgrid([0.0, 1, 2, 7, 300], deltas))
    predictors = np.array([np.full(len(y), 0.4), 0 * y, delta])
    found = find_family(name).derivatives(y, 0 * y, predictors, 2)

    def exact(count, eta, delta):
        size, mean = mpmath.exp(delta + eta * (name == "nb1")), mpmath.exp(eta)
        ways = mpmath.loggamma(count + size) - mpmath.loggamma(size) - mpmath.loggamma(count + 1)
        return ways - size * mpmath.log1p(mean / size) - count * mpmath.log1p(size / mean)

    assert np.isfinite(found).all()
    with mpmath.workdps(40):
        for row, count in enumerate(y):
            for line, orders in ((0, (0, 0)), (1, (1, 0)), (3, (0, 1))):
                expected = mpmath.diff(partial(exact, count), (0.4, delta[row]), orders)
                assert found[line, row] == pytest.approx(float(expected), rel=1e-9, abs=1e-9)
