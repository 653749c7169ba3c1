"""H for the effects, bordered by the coefficients that are integrated out with them.

H = [A B; B' D], where A is sparse. Coefficients touch every row, so they go last and are dense.
The factor is [L 0; Y' M], with L L' = A, Y = L⁻¹B and M M' = D − Y'Y. A group that the bootstrap
drew several times counts that often in Y'Y.
"""

from typing import NamedTuple

import numpy as np

from zibayes.sparse.blas import (
    Routines,
    add_multiple,
    dense_cholesky,
    dot,
    invert_lower,
    multiply,
)
from zibayes.sparse.factor import (
    factorise,
    selected_inverse,
    solve_lower,
    solve_lower_many,
    solve_upper,
    solve_upper_many,
)
from zibayes.sparse.pattern import Pattern, entry_at
from zibayes.support.compiled import borrowing, entry, inner

Array = np.ndarray


class System(NamedTuple):
    """`values`, `cross` and `corner` hold A, B and D, and once factored L, Y and M."""

    routines: Routines
    pattern: Pattern
    values: Array
    cross: Array
    corner: Array
    copies: Array


class Inverse(NamedTuple):
    """H⁻¹ = [A⁻¹ 0; 0 0] + R R', for R = [−`through`; `root`']. A⁻¹ is on the factor's pattern."""

    values: Array
    through: Array
    root: Array


@inner
def factor_system(system: System) -> bool:
    """False if H is not positive definite."""
    routines, pattern, values, cross, corner, copies = system
    if not factorise(routines, pattern, values):
        return False
    if len(corner) == 0:
        return True
    solve_lower_many(pattern, values, cross)
    counted = np.zeros(cross.shape)
    for j in range(len(cross)):
        add_multiple(counted[j], copies[j], cross[j])
    multiply(routines, -1.0, counted, True, cross, False, 1.0, corner)
    return dense_cholesky(routines, corner)


@borrowing
def forward(system: System, x: Array) -> None:
    """Overwrite x with the factor's inverse times x."""
    _, pattern, values, cross, corner, copies = system
    solve_lower(pattern, values, x[: len(cross)])
    dense = x[len(cross) :]
    for j in range(len(cross) if len(corner) else 0):
        add_multiple(dense, -copies[j] * x[j], cross[j])
    for j in range(len(corner)):
        dense[j] = (dense[j] - dot(corner[j, :j], dense)) / corner[j, j]


@borrowing
def backward(system: System, x: Array) -> None:
    """The same with its transpose, which turns standard normals into a draw."""
    _, pattern, values, cross, corner, _ = system
    dense = x[len(cross) :]
    for j in range(len(corner) - 1, -1, -1):
        dense[j] /= corner[j, j]
        add_multiple(dense, -dense[j], corner[j, :j])
    for j in range(len(cross) if len(corner) else 0):
        x[j] -= dot(cross[j], dense)
    solve_upper(pattern, values, x[: len(cross)])


@entry
def solve_each(system: System, vectors: Array, backward_only: bool) -> None:
    for x in vectors:
        if not backward_only:
            forward(system, x)
        backward(system, x)


@inner
def inverse_of(system: System) -> Inverse:
    routines, pattern, values, cross, corner, _ = system
    root = corner.copy()
    through = np.empty(cross.shape)
    if len(corner):
        invert_lower(routines, root)
        multiply(routines, 1.0, cross, False, root, True, 0.0, through)
        solve_upper_many(pattern, values, through)
    return Inverse(selected_inverse(routines, pattern, values), through, root)


@entry
def link_derivatives(inverse: Inverse, links: Array, u: Array, skew: Array) -> Array:
    """Of Laplace's value in each of Q's entries, leaving out log det Q."""
    found = np.empty(links.shape[1])
    for link in range(len(found)):
        i = links[0, link]
        j = links[1, link]
        moment = inverse.values[links[2, link]] + u[i] * (u[j] + skew[j]) + skew[i] * u[j]
        if len(inverse.root):
            moment += dot(inverse.through[i], inverse.through[j])
        found[link] = -moment / 2 if i == j else -moment
    return found


@entry
def times_inverse(
    pattern: Pattern,
    inverse: Array,
    starts: Array,
    places: Array,
    values: Array,
    vectors: Array,
    columns: Array,
) -> Array:
    """A⁻¹ times the sparse vector vectors[i], at columns[:, i], where the pattern has all pairs.

    Vector v has values[starts[v]:starts[v + 1]] at those `places`.
    """
    found = np.zeros(columns.shape)
    for k in range(len(columns)):
        for i in range(len(vectors)):
            for j in range(starts[vectors[i]], starts[vectors[i] + 1]):
                found[k, i] += inverse[entry_at(pattern, columns[k, i], places[j])] * values[j]
    return found


@entry
def covariances_of(system: System, inverse: Array, loadings: Array, columns: Array) -> Array:
    """Under A⁻¹, of functions with `loadings` (function, line, row) on these columns, or on -1.

    Levels that never meet in the data have no entry in the selected inverse, and need a solve.
    """
    functions, lines, rows = loadings.shape
    found = np.zeros((functions, functions, rows))
    solved = np.empty(len(system.cross))
    last = -1
    for j in range(lines):
        for r in np.argsort(columns[j]):
            for k in range(j + 1 if columns[j, r] >= 0 else 0):
                if columns[k, r] < 0:
                    continue
                place = entry_at(system.pattern, columns[k, r], columns[j, r])
                if place < 0 and last != columns[j, r]:
                    last = columns[j, r]
                    solved.fill(0.0)
                    solved[last] = 1.0
                    solve_lower(system.pattern, system.values, solved)
                    solve_upper(system.pattern, system.values, solved)
                covariance = solved[columns[k, r]] if place < 0 else inverse[place]
                for a in range(functions):
                    for b in range(functions):
                        product = loadings[a, j, r] * loadings[b, k, r]
                        product += loadings[a, k, r] * loadings[b, j, r] if k < j else 0.0
                        found[a, b, r] += product * covariance
    return found
