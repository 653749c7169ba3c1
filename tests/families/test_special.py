import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zibayes.families.special import block_rule, log1p_minus, rising

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@seeded
@given(st.floats(-30, 35), st.one_of(st.integers(0, 40), st.floats(17, 1e6)))
def test_rising_keeps_its_digits(log_a, y):
    with mp.workdps(80):
        a, y = mp.mpf(float(np.exp(log_a))), mp.mpf(y)
        value = mp.loggamma(a + y) - mp.loggamma(a) - y * mp.log(a)
        first = a * (mp.psi(0, a + y) - mp.psi(0, a)) - y
        second = first + y + a**2 * (mp.psi(1, a + y) - mp.psi(1, a))
        truth = [float(one) for one in (value, first, second)]
    np.testing.assert_allclose(
        rising(float(a), float(y)), truth, rtol=1e-9, atol=1e-40 + 1e-13 * (log_a < 0)
    )


@seeded
@given(st.floats(-0.99, 5))
def test_log1p_minus(x):
    with mp.workdps(700):
        truth = float(mp.log1p(x) - x)
    assert log1p_minus(x) == pytest.approx(truth, rel=1e-12, abs=1e-300)


@pytest.mark.parametrize("width", [4, 9, 1000])
def test_block_rule_sums_a_quintic_exactly(width):
    quintic, (distance, outer) = np.polynomial.Polynomial([1, 2, -3, 4, 5, 6]), block_rule(width)
    nodes = (width - 1) / 2 + np.array([-distance, 0, distance])
    total = quintic(nodes) @ [outer, width - 2 * outer, outer]
    assert total == pytest.approx(quintic(np.arange(width)).sum(), rel=1e-12)
