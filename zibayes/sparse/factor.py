"""A Cholesky factor on a `Pattern`: its values, solves, and the inverse at the same entries.

Single columns take scalar loops, and blocks take BLAS. A block's panel has a row for each of its
columns, so that it is a part of Lᵀ. Indices are unsigned in hot loops, since numba otherwise tests
each for counting from the end.
"""

import math

import numpy as np
from numpy import uint64

from zibayes.sparse import blas
from zibayes.sparse.blas import Array, Routines, add_multiple, dot
from zibayes.sparse.pattern import Pattern
from zibayes.support.compiled import borrowing, inner, vectorised

_STRIDE = 8


@borrowing
def _seek(rows: Array, at: int, end: int, row: int) -> int:
    """The place of a row that is known to be in rows[at:end]."""
    if rows[uint64(at)] != row:
        while at + _STRIDE < end and rows[uint64(at + _STRIDE)] <= row:
            at += _STRIDE
        while rows[uint64(at)] != row:
            at += 1
    return at


@borrowing
def factorise_columns(pattern: Pattern, values: Array, first: int, end: int) -> bool:
    rows = pattern.rows
    for j in range(uint64(first), uint64(end)):
        own = pattern.diagonal[j]
        start = pattern.starts[j]
        count = pattern.ends[j] - start
        if not values[uint64(own)] > 0:
            return False
        # The update takes the pivot itself, so that the next column need not wait for the root.
        pivot = values[uint64(own)]
        reciprocal = 1 / pivot
        root = math.sqrt(pivot)
        values[uint64(own)] = root
        for p in range(1, count):
            target = rows[uint64(start + p)]
            value = values[uint64(own + p)]
            weight = value * reciprocal
            values[uint64(own + p)] = weight * root
            shift = pattern.diagonal[uint64(target)]
            values[uint64(shift)] -= weight * value
            if target >= pattern.dense:
                shift -= target
                for r in range(p + 1, count):
                    place = shift + rows[uint64(start + r)]
                    values[uint64(place)] -= weight * values[uint64(own + r)]
            elif p + 1 < count:
                at = pattern.starts[uint64(target)]
                stop = pattern.ends[uint64(target)]
                shift -= at
                for r in range(p + 1, count):
                    at = _seek(rows, at + 1, stop, rows[uint64(start + r)])
                    values[uint64(shift + at)] -= weight * values[uint64(own + r)]
    return True


@borrowing
def _exchange(
    pattern: Pattern, values: Array, last: int, square: Array, at: Array, read: bool
) -> None:
    """Subtract an upper triangle from, or read it from, the pairs of rows below a block."""
    below = pattern.rows[pattern.starts[last] + 1 : pattern.ends[last]]
    stop = -1
    for p in range(len(below)):
        start = pattern.starts[below[p]]
        # The columns of one supernode share their rows, which are therefore sought only once.
        if pattern.ends[below[p]] != stop:
            stop = pattern.ends[below[p]]
            at[p] = start
            for r in range(p + 1, len(below)):
                at[r] = _seek(pattern.rows, at[r - 1] + 1, stop, below[r])
        shift = pattern.diagonal[below[p]] - start
        line = square[p]
        if read:
            for r in range(uint64(p), uint64(len(below))):
                line[r] = values[uint64(shift + at[r])]
        else:
            for r in range(uint64(p), uint64(len(below))):
                values[uint64(shift + at[r])] -= line[r]


@inner
def _rectangle(values: Array, start: int, height: int, width: int) -> Array:
    return values[start : start + height * width].reshape((height, width))


@inner
def _panel(pattern: Pattern, values: Array, block: int) -> Array:
    j = pattern.block_starts[block]
    height = pattern.ends[j] - pattern.starts[j]
    return _rectangle(values, pattern.diagonal[j], pattern.block_ends[block] - j, height)


@inner
def _factorise_blocks(routines: Routines, pattern: Pattern, values: Array) -> bool:
    """Factorise up to the end of the last block."""
    work = np.empty(pattern.workspace)
    at = np.empty(int(math.sqrt(pattern.workspace)) + 1, np.int64)
    done = 0
    for block in range(len(pattern.block_starts)):
        if not factorise_columns(pattern, values, done, pattern.block_starts[block]):
            return False
        done = pattern.block_ends[block]
        panel = _panel(pattern, values, block)
        width = len(panel)
        below = panel.shape[1] - width
        if not blas.on_triangle(routines.dpotrf, panel[:, :width], False):
            return False
        if below:
            update = _rectangle(work, 0, below, below)
            blas.divide(routines, panel[:, :width], True, panel[:, width:])
            blas.cross_product(routines, panel[:, width:], update)
            _exchange(pattern, values, done - 1, update, at, False)
    return True


@borrowing
def factorise(routines: Routines, pattern: Pattern, values: Array) -> bool:
    """Overwrite a matrix with its factor L; False if it is not positive definite."""
    done = 0
    if pattern.needs_blas:
        if not _factorise_blocks(routines, pattern, values):
            return False
        done = pattern.block_ends[-1]
    return factorise_columns(pattern, values, done, len(pattern.diagonal))


@borrowing
def solve_lower(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L⁻¹x."""
    for j in range(uint64(pattern.dense)):
        shift = pattern.diagonal[j] - pattern.starts[j]
        own = x[j] * (1 / values[uint64(pattern.diagonal[j])])
        x[j] = own
        for p in range(pattern.starts[j] + 1, pattern.ends[j]):
            x[uint64(pattern.rows[uint64(p)])] -= values[uint64(shift + p)] * own
    for j in range(pattern.dense, len(x)):
        at = pattern.diagonal[j]
        x[j] /= values[at]
        add_multiple(x[j + 1 :], -x[j], values[at + 1 : at + len(x) - j])


@borrowing
def solve_upper(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with L⁻ᵀx."""
    for j in range(len(x) - 1, pattern.dense - 1, -1):
        at = pattern.diagonal[j]
        x[j] = (x[j] - dot(x[j + 1 :], values[at + 1 :])) / values[at]
    for column in range(pattern.dense - 1, -1, -1):
        k = uint64(column)
        shift = pattern.diagonal[k] - pattern.starts[k]
        rest = x[k]
        for p in range(pattern.starts[k] + 1, pattern.ends[k]):
            rest -= values[uint64(shift + p)] * x[uint64(pattern.rows[uint64(p)])]
        x[k] = rest * (1 / values[uint64(pattern.diagonal[k])])


@borrowing
def solve(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite x with (L Lᵀ)⁻¹x."""
    solve_lower(pattern, values, x)
    solve_upper(pattern, values, x)


@vectorised
def solve_lower_many(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite a C-ordered matrix x with L⁻¹x."""
    for j in range(len(x)):
        shift = pattern.diagonal[j] - pattern.starts[j]
        own = x[j]
        scale = 1 / values[pattern.diagonal[j]]
        for k in range(len(own)):
            own[k] *= scale
        for p in range(pattern.starts[j] + 1, pattern.ends[j]):
            add_multiple(x[pattern.rows[p]], -values[shift + p], own)


@vectorised
def solve_upper_many(pattern: Pattern, values: Array, x: Array) -> None:
    """Overwrite a C-ordered matrix x with L⁻ᵀx."""
    for j in range(len(x) - 1, -1, -1):
        shift = pattern.diagonal[j] - pattern.starts[j]
        own = x[j]
        for p in range(pattern.starts[j] + 1, pattern.ends[j]):
            add_multiple(own, -values[shift + p], x[pattern.rows[p]])
        scale = 1 / values[pattern.diagonal[j]]
        for k in range(len(own)):
            own[k] *= scale


@borrowing
def _invert_columns(pattern: Pattern, values: Array, inverse: Array, first: int, end: int) -> None:
    rows = pattern.rows
    for j in range(end - 1, first - 1, -1):
        own = pattern.diagonal[uint64(j)]
        start = pattern.starts[uint64(j)]
        count = pattern.ends[uint64(j)] - start
        scale = 1 / values[uint64(own)]
        variance = 1.0
        for p in range(count - 1, 0, -1):
            target = rows[uint64(start + p)]
            weight = values[uint64(own + p)]
            ratio = weight * scale
            shift = pattern.diagonal[uint64(target)]
            alone = inverse[uint64(shift)] * weight
            total = 0.0
            if target >= pattern.dense:
                shift -= target
                for r in range(p + 1, count):
                    known = inverse[uint64(shift + rows[uint64(start + r)])]
                    inverse[uint64(own + r)] -= known * ratio
                    total += known * values[uint64(own + r)]
            elif p + 1 < count:
                at = pattern.starts[uint64(target)]
                stop = pattern.ends[uint64(target)]
                shift -= at
                for r in range(p + 1, count):
                    at = _seek(rows, at + 1, stop, rows[uint64(start + r)])
                    known = inverse[uint64(shift + at)]
                    inverse[uint64(own + r)] -= known * ratio
                    total += known * values[uint64(own + r)]
            inverse[uint64(own + p)] = -(alone + total) * scale
            variance += (alone + 2 * total) * weight
        inverse[uint64(own)] = variance * (scale * scale)


@inner
def _invert_blocks(routines: Routines, pattern: Pattern, values: Array, inverse: Array) -> int:
    """Invert back to the start of the first block, and give that column."""
    work = np.empty(pattern.workspace)
    at = np.empty(int(math.sqrt(pattern.workspace)) + 1, np.int64)
    done = len(pattern.diagonal)
    for block in range(len(pattern.block_starts) - 1, -1, -1):
        _invert_columns(pattern, values, inverse, pattern.block_ends[block], done)
        done = pattern.block_starts[block]
        factor = _panel(pattern, values, block)
        panel = _panel(pattern, inverse, block)
        width = len(panel)
        below = panel.shape[1] - width
        known = _rectangle(work, 0, below, below)
        ratio = _rectangle(work, known.size, width, below)
        for i in range(width):
            for k in range(width):
                panel[i, k] = factor[i, k]
            for k in range(below):
                ratio[i, k] = factor[i, uint64(width + k)]
        blas.on_triangle(routines.dpotri, panel[:, :width], False)
        if below:
            _exchange(pattern, inverse, done + width - 1, known, at, True)
            blas.divide(routines, factor[:, :width], False, ratio)
            blas.multiply_symmetric(routines, -1.0, ratio, known, panel[:, width:])
            blas.multiply(
                routines, -1.0, ratio, False, panel[:, width:], True, 1.0, panel[:, :width]
            )
    return done


@inner
def selected_inverse(routines: Routines, pattern: Pattern, values: Array) -> Array:
    """The inverse of L Lᵀ wherever L has an entry (Takahashi, Fagan and Chen, 1973)."""
    inverse = np.empty(len(values))
    done = len(pattern.diagonal)
    if pattern.needs_blas:
        done = _invert_blocks(routines, pattern, values, inverse)
    _invert_columns(pattern, values, inverse, 0, done)
    return inverse
