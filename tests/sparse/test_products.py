"""Products with a sparse factor and derivatives through it, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from zibayes.sparse import products
from zibayes.sparse.pattern import Elimination, entries


@pytest.mark.parametrize(("size", "count"), [(1, 0), (30, 25), (70, 900)])
def test_products_and_the_derivative_of_the_factor(size, count):
    rng = np.random.default_rng(size)
    first, second = rng.integers(size, size=(2, count))
    shape = Elimination(size, first, second).pattern()
    places = entries(shape, *np.indices((size, size)))
    kept = np.tril(places >= 0)
    matrix, change = np.zeros((2, size, size))
    matrix[first, second], change[first, second] = rng.normal(size=(2, count))
    matrix += matrix.T + np.eye(size) * (1 + 2 * np.abs(matrix + matrix.T).sum(axis=1))
    change += change.T + np.eye(size)
    lower = np.linalg.cholesky(matrix)
    values = np.zeros(shape.length)
    values[places[kept]] = lower[kept]
    left, right = rng.normal(size=(2, size))
    for product, dense in ((products.times_lower, lower), (products.times_upper, lower.T)):
        product(shape, values, x := right.copy())
        assert_allclose(x, dense @ right, atol=1e-12)
    # The function −left' L right.
    gradient = np.zeros(shape.length)
    products.subtract_outer(shape, left, right, gradient)
    assert_allclose(gradient[places[kept]], -np.outer(left, right)[kept])
    products.pull_through_factor(shape, values, gradient)
    up, down = (np.linalg.cholesky(matrix + step * change) for step in (1e-5, -1e-5))
    slope = -left @ (up - down) @ right / 2e-5
    assert gradient[places[kept]] @ change[kept] == pytest.approx(slope, rel=1e-6)
