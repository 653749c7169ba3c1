"""Decompositions whose results depend on neither chance nor the signs that LAPACK chooses."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Array = np.ndarray

# Below this share of the largest, rounding leaves an eigenvalue only a few digits.
RESOLUTION = 1e-13


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows whose columns fit in the processor's cache."""
    step = max(32_768 // width, 128)
    return (slice(start, start + step) for start in range(0, rows, step))


def generic(rows: int, columns: int) -> Array:
    """Fixed numbers that share no symmetry with any data."""
    return np.random.default_rng(0).uniform(-1, 1, (columns, rows)).T


def settling(values: Array, vectors: Array) -> Array:
    """The rotation that fixes the signs of eigenvectors, and their directions where values tie.

    `values` fall in size, and `vectors` has a row for each. Ties are the rule on a regular grid.
    """
    sizes = np.abs(values)
    apart = np.abs(np.diff(values)) > 1e-8 * sizes[1:] + 1e-14 * sizes[0]
    starts = np.flatnonzero(np.concatenate([[True], apart, [True]]))
    lengths = np.diff(starts)
    probes = vectors @ generic(vectors.shape[1], lengths.max())
    rotation = np.diag(np.where(probes[:, 0] < 0, -1.0, 1.0))
    for start, length in zip(starts[:-1][lengths > 1], lengths[lengths > 1], strict=True):
        tied = slice(start, start + length)
        q, r = np.linalg.qr(probes[tied, :length])
        rotation[tied, tied] = (q * np.where(np.diag(r) < 0, -1, 1)).T
    return rotation


def _eigen(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(values))
    return values[order], vectors[:, order].T


def leading_eigen(
    matrix: Callable[[], Array], n: int, k: int, times: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """The k eigenvalues of greatest size of a symmetric n × n matrix, and their vectors as rows.

    By subspace iteration with Rayleigh-Ritz steps (Golub and Van Loan, Matrix Computations, 8.2).
    `times` multiplies rows by the matrix without forming it.
    """
    width = 2 * k + 4
    if n <= 5 * width:
        values, vectors = _eigen(matrix())
    else:
        times = times or matrix().__rmatmul__
        images = times(generic(n, width).T)
        for _ in range(60):
            q = np.linalg.qr(images.T)[0].T
            images = times(q)
            values, rotation = _eigen(images @ q.T)
            vectors = rotation @ q
            images = rotation @ images
            errors = np.linalg.norm(images[:k] - values[:k, None] * vectors[:k], axis=1)
            if np.all(errors <= 1e-10 * np.abs(values[:k]) + 1e-14 * abs(values[0])):
                break
    # A tie may straddle the cut.
    return values[:k], settling(values[: k + 3], vectors[: k + 3])[:k] @ vectors[: k + 3]


def null_space(constraints: Array) -> Array:
    """Orthonormal rows that are orthogonal to the given ones."""
    return np.linalg.qr(constraints.T, mode="complete")[0][:, len(constraints) :].T


def triangle(matrix: Array) -> Array:
    """The square R, with no negative on its diagonal, of matrix = QR."""
    r = np.zeros((matrix.shape[1],) * 2)
    r[: len(matrix)] = np.linalg.qr(matrix, mode="r")
    return r * np.where(np.diag(r) < 0, -1, 1)[:, None]


def stored(values: Any, *shape: int | None) -> Array:
    """Saved numbers as an array, which must be finite and have this shape. None is any length."""
    array = np.array(values, dtype=float)
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"A saved basis needs finite numbers of shape {shape}, not {array.shape}.")
    return array
