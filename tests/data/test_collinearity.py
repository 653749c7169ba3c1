import numpy as np
import pytest

from zibayes.data.collinearity import dependences

X, Z, U = np.random.default_rng(0).normal(size=(3, 200))
ONE = np.ones(200)
YEAR = 2000.0 + np.arange(200) % 20
WET = (X > 0).astype(float)


def collinear_sets(matrix):
    return [np.flatnonzero(one).tolist() for one in dependences(matrix)]


@pytest.mark.parametrize(
    ("columns", "sets"),
    [
        ([ONE, X * 1e-12, Z * 1e12], []),
        ([ONE, YEAR, YEAR**2, YEAR**3], []),
        ([ONE, 1.7e9 + X], []),
        ([ONE, X, X + 1e-6 * Z], []),
        ([ONE, X, U, Z, 1e6 * X - Z], [[1, 3, 4]]),
        ([ONE, X, 1.8 * X + 32], [[0, 1, 2]]),
        ([ONE, WET, Z, 1 - WET], [[0, 1, 3]]),
        ([ONE, 0 * X, Z, 2 * Z], [[1], [2, 3]]),
    ],
)
def test_only_true_dependence_is_found_whatever_the_units(columns, sets):
    assert collinear_sets(np.array(columns)) == sets


def test_without_an_intercept_one_constant_combination_is_allowed():
    assert collinear_sets(np.array([WET, 1 - WET, Z])) == []
    assert collinear_sets(np.array([WET, 1 - WET, 3 * ONE])) == [[0, 1, 2]]
