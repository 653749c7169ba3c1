"""The tails of the largest of many statistics, against SciPy and direct integration."""

import numpy as np
import pytest
from scipy import stats

from zibayes.inference.multiplicity import adjusted, maximum_tail


def equal_spread(count, correlation):
    return np.linalg.cholesky(correlation + (1 - correlation) * np.eye(count)).T


def equal_tail(bars, count, correlation):
    """Given their common factor, equally correlated normals are independent."""
    common, own = np.linspace(-14, 14, 2801)[:, None], np.sqrt(1 - correlation)
    mean = np.sqrt(correlation) * common
    beyond = np.minimum(
        stats.norm.sf(bars, mean, own) + stats.norm.cdf(-bars, mean, own), 1 - 1e-16
    )
    return 0.01 * (stats.norm.pdf(common) * -np.expm1(count * np.log1p(-beyond))).sum(axis=0)


@pytest.mark.parametrize(("count", "correlation"), [(100, 0.9), (100, 0.5), (4, 0.5), (20, 0.99)])
def test_the_far_tail_is_as_good_as_the_near(count, correlation):
    bars = np.array([1, 2, 2.7, 3.2, 3.8, 4.41, 5.5, 8])
    found = maximum_tail(equal_spread(count, correlation))(bars)
    np.testing.assert_allclose(found, equal_tail(bars, count, correlation), rtol=0.05)


def test_all_pairs_follow_the_studentized_range():
    t, df = np.array([0.5, 2, 3, 5, 9, 3]), np.array([1, 2.5, 3, 10, 4, np.inf])
    p_value, reach = adjusted(t, np.eye(6), 4, "tukey", 0.95, df)
    np.testing.assert_allclose(p_value, stats.studentized_range.sf(t * 2**0.5, 4, df), rtol=2e-4)
    np.testing.assert_allclose(stats.studentized_range.sf(reach * 2**0.5, 4, df), 0.05, rtol=2e-4)


def test_contrasts_with_one_control_follow_the_multivariate_t():
    t, scales = np.array([1.0, 2.5, 4, 12]), np.geomspace(0.01, 8, 150)
    tails = [equal_tail(one * scales / 5**0.5, 4, 0.5) for one in t]
    exact = np.trapezoid(tails * stats.chi.pdf(scales, 5), scales)
    p_value, reach = adjusted(t, equal_spread(4, 0.5), None, "tukey", 0.95, 5)
    np.testing.assert_allclose(p_value, exact, rtol=0.02)
    at_reach = equal_tail(reach[0] * scales / 5**0.5, 4, 0.5) * stats.chi.pdf(scales, 5)
    assert np.trapezoid(at_reach, scales) == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("adjust", ["tukey", "holm", "none"])
def test_a_contrast_without_df_is_empty_and_leaves_the_others(adjust):
    found = adjusted(np.full(3, 2.0), np.eye(3), 3, adjust, 0.95, np.array([4, np.nan, np.inf]))
    assert np.isnan(found).tolist() == [[False, True, False]] * 2
