"""The calls to BLAS and LAPACK, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from zibayes.sparse import blas


@pytest.mark.parametrize("transpose_a", [False, True])
@pytest.mark.parametrize("transpose_b", [False, True])
@pytest.mark.parametrize(
    "sizes", [(3, 4, 5), (1, 4, 1), (4, 1, 3), (0, 2, 3), (2, 0, 3), (2, 3, 0)]
)
def test_products_of_strided_views(transpose_a, transpose_b, sizes, capfd):
    height, depth, width = sizes
    a, b, whole = np.random.default_rng(0).normal(size=(3, 12, 7))
    a = a[:depth, :height] if transpose_a else a[:height, :depth]
    b = b[:width, :depth] if transpose_b else b[:depth, :width]
    part = np.s_[: 2 * height : 2, 1 : 1 + width]
    expected = whole.copy()
    expected[part] = 2 * (a.T if transpose_a else a) @ (b.T if transpose_b else b) - whole[part] / 2
    blas.multiply(blas.routines(True), 2.0, a, transpose_a, b, transpose_b, -0.5, whole[part])
    assert_allclose(whole, expected)
    assert not any(capfd.readouterr())


@pytest.mark.parametrize("size", [0, 1, 40])
def test_a_dense_factor_and_its_inverse(size):
    root = np.random.default_rng(0).normal(size=(size, size + 3))
    lower = np.linalg.cholesky(root @ root.T)
    matrix = root @ root.T
    matrix[np.triu_indices(size, 1)] = np.nan
    assert blas.dense_cholesky(blas.routines(size > 0), matrix)
    assert_allclose(matrix, lower, atol=1e-12)
    blas.invert_lower(blas.routines(size > 0), matrix)
    assert_allclose(matrix @ lower, np.eye(size), atol=1e-12)


@pytest.mark.parametrize("spoiler", [2.0, np.nan])
def test_a_dense_matrix_that_is_not_positive_definite_is_refused(spoiler):
    assert not blas.dense_cholesky(blas.routines(True), np.array([[1, 0], [spoiler, 1]]))


def test_vector_operations():
    total = np.arange(3.0)
    blas.add_multiple(total, 2.0, np.ones(3))
    assert blas.dot(total, np.arange(3.0)) == 11
