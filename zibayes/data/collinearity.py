"""Finds columns of a design that determine each other, whatever their units and origins.

Columns are centred and scaled first, so a dependence among them says that some combination is
constant. One such combination is allowed: the intercept, or whatever stands in for it.
"""

from collections.abc import Iterator

import numpy as np

_BLOCK = 8192
_ROUNDING = 16 * np.finfo(float).eps
# Shares of a column's spread that the columns before it leave unexplained.
_CLEARLY_INDEPENDENT = 1e-4
_DEPENDENT = 1e-10


def dependences(matrix: np.ndarray) -> np.ndarray:
    """For each row of a (columns, cases) matrix that earlier ones determine, a sum that is 0.

    It is given by its multiples of the rows, the last of which is 1.
    """
    varying = matrix[1:] if _starts_with_ones(matrix) else matrix
    if len(varying) == 0 or _clearly_independent(varying):
        return np.empty((0, len(matrix)))
    return _combinations(matrix)[0]


def constant_combination(matrix: np.ndarray) -> np.ndarray:
    """The multiples of independent rows that add up to 1, or zeros if there are none."""
    if _starts_with_ones(matrix):
        return np.eye(1, len(matrix))[0]
    return _combinations(matrix)[1]


def _starts_with_ones(matrix: np.ndarray) -> bool:
    return len(matrix) > 0 and bool((matrix[0] == 1).all())


def _combinations(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    largest = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    largest[largest == 0] = 1
    factor, means, spreads = _triangular_factor(matrix, largest)
    sizes = np.abs(means) + spreads
    found, unit = [], np.zeros(len(matrix))
    for combination in _constant_combinations(factor, spreads, sizes):
        constant = combination @ means
        if abs(constant) > 1e-9 * (np.abs(combination) @ sizes):
            if not unit.any():
                unit = combination / constant
                continue
            scale = np.abs(combination) + np.abs(constant * unit)
            combination = combination - constant * unit
            combination[np.abs(combination) < 1e-7 * scale] = 0
        found.append(combination / largest * largest[np.flatnonzero(combination)[-1]])
    return np.reshape(found, (-1, len(matrix))), unit / largest


def _clearly_independent(matrix: np.ndarray) -> bool:
    """The cheap test that nearly all designs pass: a Cholesky factor of the correlations."""
    cases = matrix.shape[1]
    with np.errstate(all="ignore"):
        means = matrix.sum(axis=1, keepdims=True) / cases
        products = np.zeros((len(matrix), len(matrix)))
        for start in range(0, cases, _BLOCK):
            block = matrix[:, start : start + _BLOCK] - means
            products += block @ block.T
        lengths = np.sqrt(products.diagonal())
        noise = _ROUNDING * cases**0.5 * (np.abs(means[:, 0]) / lengths).max()
        try:
            unexplained = np.linalg.cholesky(products / lengths / lengths[:, None]).diagonal()
        except np.linalg.LinAlgError:
            return False
    return bool(unexplained.min() > _CLEARLY_INDEPENDENT + 100 * noise)


def _triangular_factor(
    matrix: np.ndarray, largest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R of the centred columns' QR, by blocks, with their means and spreads.

    All are in units of a column's largest value. Cross-products would lose half of the digits.
    """
    cases = matrix.shape[1]
    means = matrix.mean(axis=1) / largest
    factor = np.empty((0, len(matrix)))
    for start in range(0, cases, _BLOCK):
        block = matrix[:, start : start + _BLOCK].T / largest - means
        factor = np.linalg.qr(np.vstack([factor, block]), mode="r")
    factor /= np.sqrt(cases)
    return factor, means, np.linalg.norm(factor, axis=0)


def _constant_combinations(
    factor: np.ndarray, spreads: np.ndarray, sizes: np.ndarray
) -> Iterator[np.ndarray]:
    """Gram-Schmidt in column order, yielding a combination for each column that adds nothing."""
    width = factor.shape[1]
    directions = np.zeros((width, len(factor)))
    recipes = np.zeros((width, width))
    rank = 0
    for position in range(width):
        combination = np.zeros(width)
        combination[position] = 1
        if spreads[position] <= _ROUNDING * sizes[position]:
            yield combination
            continue
        residual = factor[:, position].copy()
        # The second pass removes what rounding left behind in the first.
        for _ in range(2):
            shares = directions[:rank] @ residual
            residual -= shares @ directions[:rank]
            combination -= shares @ recipes[:rank]
        length = np.linalg.norm(residual)
        tolerance = _DEPENDENT * spreads[position] + _ROUNDING * (np.abs(combination) @ sizes)
        if length > tolerance:
            directions[rank], recipes[rank] = residual / length, combination / length
            rank += 1
        else:
            combination[np.abs(combination) * spreads <= tolerance] = 0
            combination[position] = 1
            yield combination
