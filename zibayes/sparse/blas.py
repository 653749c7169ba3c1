"""SciPy's BLAS and LAPACK for compiled code, on float64 matrices whose rows may be strided.

Fortran reads a row-major matrix as its transpose, so sides and triangles are swapped in each call.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from zibayes.support.compiled import borrowing, call_address, inner, integers_at, vectorised

Array = np.ndarray
# A letter fills all four bytes of an integer, so that it is read in either byte order.
_L, _N, _R, _T, _U = (0x01010101 * ord(letter) for letter in "LNRTU")


class Routines(NamedTuple):
    """Addresses, which hold in this process only."""

    dgemm: int
    dsymm: int
    dsyrk: int
    dtrsm: int
    dpotrf: int
    dpotri: int
    dtrtri: int


@cache
def routines(needed: bool) -> Routines:
    """The addresses; or zeros, which must not be called, to save importing SciPy."""
    if not needed:
        return Routines(*(0 for _ in Routines._fields))
    modules = 4 * ["scipy.linalg.cython_blas"] + 3 * ["scipy.linalg.cython_lapack"]
    return Routines(*map(get_cython_function_address, modules, Routines._fields))


@vectorised
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vectorised
def add_multiple(total: Array, factor: float, values: Array) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@borrowing
def _at(array: Array) -> int:
    return int(np.int64(array.ctypes.data))


@inner
def _cells() -> Array:
    """Room for the numbers of one call, since Fortran takes them by address.

    The first cell counts those in use. numba frees an array after its last mention, so every
    routine is called through `_call`, which mentions it.
    """
    cells = np.empty(16)
    cells[0] = 0
    return cells


@borrowing
def _real(cells: Array, value: float) -> int:
    cells[0] += 1
    cells[int(cells[0])] = value
    return _at(cells) + 8 * int(cells[0])


@borrowing
def _whole(cells: Array, value: int) -> int:
    address = _real(cells, 0.0)
    # Both halves hold the value, so that it is read as 32 bits in either byte order.
    integers_at(address)[0] = value << 32 | value
    return address


@borrowing
def _matrix(cells: Array, matrix: Array) -> tuple[int, int]:
    # The stride of a single row is arbitrary, and BLAS refuses one that is too short.
    return _at(matrix), _whole(cells, max(matrix.strides[0] // 8, matrix.shape[1], 1))


@borrowing
def _call(routine: int, cells: Array, addresses: tuple) -> bool:
    """Whether the last cell is then 0, which is how LAPACK reports success."""
    call_address(routine, addresses)
    return integers_at(_at(cells))[int(cells[0])] == 0


@inner
def multiply(
    routines: Routines,
    alpha: float,
    a: Array,
    transpose_a: bool,
    b: Array,
    transpose_b: bool,
    beta: float,
    c: Array,
) -> None:
    """c = alpha op(a) op(b) + beta c, where op transposes if asked to."""
    if c.size == 0:
        return
    cells = _cells()
    ops = (_whole(cells, _T if transpose_b else _N), _whole(cells, _T if transpose_a else _N))
    depth = a.shape[0] if transpose_a else a.shape[1]
    sizes = (_whole(cells, c.shape[1]), _whole(cells, c.shape[0]), _whole(cells, depth))
    product = (_real(cells, alpha), *_matrix(cells, b), *_matrix(cells, a))
    total = (_real(cells, beta), *_matrix(cells, c))
    _call(routines.dgemm, cells, ops + sizes + product + total)


@inner
def multiply_symmetric(routines: Routines, alpha: float, a: Array, b: Array, c: Array) -> None:
    """c = alpha a b, for a symmetric b of which the upper triangle is read."""
    cells = _cells()
    options = (_whole(cells, _L), _whole(cells, _L))
    sizes = (_whole(cells, c.shape[1]), _whole(cells, c.shape[0]))
    product = (_real(cells, alpha), *_matrix(cells, b), *_matrix(cells, a))
    total = (_real(cells, 0.0), *_matrix(cells, c))
    _call(routines.dsymm, cells, options + sizes + product + total)


@inner
def cross_product(routines: Routines, a: Array, c: Array) -> None:
    """Write the upper triangle of aᵀa to c."""
    cells = _cells()
    options = (_whole(cells, _L), _whole(cells, _N))
    sizes = (_whole(cells, a.shape[1]), _whole(cells, a.shape[0]))
    product = (_real(cells, 1.0), *_matrix(cells, a))
    total = (_real(cells, 0.0), *_matrix(cells, c))
    _call(routines.dsyrk, cells, options + sizes + product + total)


@inner
def divide(routines: Routines, upper: Array, transpose: bool, b: Array) -> None:
    """Overwrite b with op(upper)⁻¹b."""
    cells = _cells()
    op = _T if transpose else _N
    options = (_whole(cells, _R), _whole(cells, _L), _whole(cells, op), _whole(cells, _N))
    sizes = (_whole(cells, b.shape[1]), _whole(cells, b.shape[0]))
    product = (_real(cells, 1.0), *_matrix(cells, upper), *_matrix(cells, b))
    _call(routines.dtrsm, cells, options + sizes + product)


@inner
def on_triangle(routine: int, matrix: Array, lower: bool) -> bool:
    """Run dpotrf or dpotri; False if it fails or leaves NaN, which not every LAPACK looks for."""
    cells = _cells()
    shape = (_whole(cells, _U if lower else _L), _whole(cells, len(matrix)))
    done = _call(routine, cells, (*shape, *_matrix(cells, matrix), _whole(cells, 0)))
    for i in range(len(matrix)):
        done &= matrix[i, i] > 0
    return done


@inner
def dense_cholesky(routines: Routines, matrix: Array) -> bool:
    """Overwrite a lower triangle with its factor L, and zero the rest; False if there is none."""
    for i in range(len(matrix)):
        for j in range(i + 1, len(matrix)):
            matrix[i, j] = 0.0
    return len(matrix) == 0 or on_triangle(routines.dpotrf, matrix, True)


@inner
def invert_lower(routines: Routines, matrix: Array) -> None:
    """Overwrite a factor from `dense_cholesky` with its inverse."""
    if len(matrix) == 0:
        return
    cells = _cells()
    shape = (_whole(cells, _U), _whole(cells, _N), _whole(cells, len(matrix)))
    _call(routines.dtrtri, cells, (*shape, *_matrix(cells, matrix), _whole(cells, 0)))
