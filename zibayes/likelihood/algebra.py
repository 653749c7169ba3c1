"""Compiled linear algebra for matrices so small that a library call would cost more."""

import math

import numpy as np

from zibayes.support.compiled import borrowing, entry

Array = np.ndarray


@borrowing
def cholesky(matrix: Array, ridge: float, lower: Array) -> bool:
    """Factor matrix + ridge I into `lower`; False if it is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] + (ridge if i == j else 0.0)
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j and not rest > 0:
                return False
            lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
    return True


@borrowing
def solve(lower: Array, right: Array, out: Array) -> None:
    """out = (lower lower')⁻¹ right."""
    for i in range(len(right)):
        rest = right[i]
        for k in range(i):
            rest -= lower[i, k] * out[k]
        out[i] = rest / lower[i, i]
    for i in range(len(right) - 1, -1, -1):
        rest = out[i]
        for k in range(i + 1, len(right)):
            rest -= lower[k, i] * out[k]
        out[i] = rest / lower[i, i]


@borrowing
def _fits(curvature: Array, gradient: Array, ridge: float, lower: Array, step: Array) -> bool:
    if not cholesky(curvature, ridge, lower):
        return False
    solve(lower, gradient, step)
    length = 0.0
    for move in step:
        length += move * move
    return length <= 1


@entry
def trust_radius(bounds: Array, theta: Array) -> Array:
    """It grows with the length of a part's coefficients, so that a limit is reached quickly."""
    radius = np.empty(len(theta))
    for j in range(len(theta)):
        radius[j] = 2 + abs(theta[j]) / 2
    for part in range(len(bounds) - 1):
        squares = 0.0
        for j in range(bounds[part], bounds[part + 1]):
            squares += theta[j] ** 2
        for j in range(bounds[part], bounds[part + 1]):
            radius[j] = 2 + math.sqrt(squares) / 2
    return radius


@entry
def all_finite(value: float, gradient: Array, curvature: Array) -> bool:
    for i in range(len(gradient)):
        value += gradient[i] + curvature[i, i]
    return math.isfinite(value)


@entry
def trusted_step(curvature: Array, gradient: Array, radius: Array) -> tuple[Array, bool]:
    """Newton's step, damped until it climbs and lies within the radius; and whether it was."""
    size = len(gradient)
    scaled, slope, lower = np.empty((size, size)), np.empty(size), np.empty((size, size))
    step = np.zeros(size)
    for i in range(size):
        slope[i] = gradient[i] * radius[i]
        for j in range(size):
            scaled[i, j] = curvature[i, j] * radius[i] * radius[j]
    ridge, damped = 1e-11, False
    while not _fits(scaled, slope, ridge, lower, step) and ridge < 1e300:
        ridge, damped = ridge * 64, True
    if damped:
        for shrink in (8.0, 2.8, 1.7):
            if _fits(scaled, slope, ridge / shrink, lower, step):
                ridge /= shrink
        _fits(scaled, slope, ridge, lower, step)
    for i in range(size):
        step[i] *= radius[i]
    return step, damped
