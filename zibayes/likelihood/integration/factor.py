"""A Cholesky factor on a `Pattern`: its values, solves, and the inverse at the same entries."""

import math
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from zibayes.likelihood.integration.pattern import Pattern
from zibayes.likelihood.passes import add_multiple, dot
from zibayes.support.compiled import call_address, entry, inner

Array = np.ndarray
Lapack = tuple[int, int]
_LOWER = ord("L")


@cache
def lapack(needed: bool) -> Lapack:
    """The addresses of dpotrf and dpotri, which hold in this process only."""
    if not needed:
        return 0, 0
    module = "scipy.linalg.cython_lapack"
    return get_cython_function_address(module, "dpotrf"), get_cython_function_address(
        module, "dpotri"
    )


@inner
def _on_dense_block(routine: int, pattern: Pattern, values: Array) -> bool:
    if pattern.dense == 0:
        return True
    # The triangle, the size and the status, each of which Fortran takes by its address.
    small = np.zeros(3, np.int32)
    small.view(np.uint8)[0], small[1] = _LOWER, pattern.dense
    at, block = np.int64(small.ctypes.data), np.int64(values.ctypes.data) + 8 * len(pattern.rows)
    call_address(routine, (at, at + 4, block, at + 4, at + 8))
    return small[2] == 0


@inner
def factorise(routines: Lapack, pattern: Pattern, values: Array) -> bool:
    """Overwrite a matrix with its factor; False if it is not positive definite."""
    starts, rows, diagonal = pattern.starts, pattern.rows, pattern.diagonal
    sparse = len(starts) - 1
    for j in range(sparse):
        if not values[starts[j]] > 0:
            return False
        scale, end = 1 / math.sqrt(values[starts[j]]), starts[j + 1]
        for p in range(starts[j], end):
            values[p] *= scale
        for p in range(starts[j] + 1, end):
            at, own = diagonal[rows[p]], values[p]
            if rows[p] >= sparse:
                at -= rows[p]
                for r in range(p, end):
                    values[np.uint64(at + rows[r])] -= values[r] * own
                continue
            for r in range(p, end):
                while rows[at] != rows[r]:
                    at += 1
                values[at] -= values[r] * own
    return _on_dense_block(routines[0], pattern, values)


@inner
def solve_upper(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L⁻ᵀx, which turns standard normals into a draw."""
    starts, rows, diagonal = pattern.starts, pattern.rows, pattern.diagonal
    for j in range(len(x) - 1, len(starts) - 2, -1):
        x[j] = (x[j] - dot(x[j + 1 :], values[diagonal[j] + 1 :])) / values[diagonal[j]]
    for j in range(len(starts) - 2, -1, -1):
        rest = x[j]
        for p in range(starts[j] + 1, starts[j + 1]):
            rest -= values[p] * x[rows[p]]
        x[j] = rest / values[starts[j]]


@inner
def solve(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with (L Lᵀ)⁻¹x."""
    starts, rows, diagonal = pattern.starts, pattern.rows, pattern.diagonal
    for j in range(len(starts) - 1):
        x[j] /= values[starts[j]]
        for p in range(starts[j] + 1, starts[j + 1]):
            x[rows[p]] -= values[p] * x[j]
    for j in range(len(starts) - 1, len(x)):
        x[j] /= values[diagonal[j]]
        add_multiple(x[j + 1 :], -x[j], values[diagonal[j] + 1 : diagonal[j] + len(x) - j])
    solve_upper(pattern, values, x)


@entry
def solve_each(pattern: Pattern, values: Array, vectors: Array, upper_only: bool) -> None:
    for x in vectors:
        if upper_only:
            solve_upper(pattern, values, x)
        else:
            solve(pattern, values, x)


@inner
def selected_inverse(routines: Lapack, pattern: Pattern, values: Array) -> Array:
    """The inverse of L Lᵀ wherever L has an entry (Takahashi, Fagan and Chen, 1973)."""
    starts, rows, diagonal = pattern.starts, pattern.rows, pattern.diagonal
    inverse, sparse = values.copy(), len(starts) - 1
    _on_dense_block(routines[1], pattern, inverse)
    for j in range(sparse - 1, -1, -1):
        scale, end, own = 1 / values[starts[j]], starts[j + 1], 1.0
        for p in range(starts[j] + 1, end):
            inverse[p] = 0.0
        for p in range(starts[j] + 1, end):
            at = diagonal[rows[p]]
            total = inverse[p] + inverse[at] * values[p]
            for r in range(p + 1, end):
                if rows[p] >= sparse:
                    at += rows[r] - rows[r - 1]
                else:
                    while rows[at] != rows[r]:
                        at += 1
                inverse[r] += inverse[at] * values[p]
                total += inverse[at] * values[r]
            inverse[p] = -total * scale
            own += total * values[p]
        inverse[starts[j]] = own * scale * scale
    return inverse
