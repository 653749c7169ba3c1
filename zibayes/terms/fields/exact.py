"""A field by its dense covariance. A site is a group, a time, two coordinates and a 0."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from zibayes.support.compiled import Callback, entry, inner
from zibayes.terms.base import Array, Extension
from zibayes.terms.fields.matern import TABLE_LENGTH, interpolated, table_of
from zibayes.terms.precision import Precision, precision_kernel
from zibayes.terms.series import lagged

# Noise of this share of the variance keeps places that nearly coincide from making Q singular.
_JITTER = 1e-8
# New places vary together within sets of this many neighbours, and independently between them.
_TOGETHER = 200


@inner
def _correlation(
    parameters: Array, signed: bool, table: Array, log_distance: float, steps: float
) -> tuple[float, float, float]:
    """And its derivatives in the log range and in ρ's parameter."""
    value, slope = interpolated(table, log_distance - parameters[0])
    if steps == 0:
        return value, -slope, 0.0
    a, by_rho, _ = lagged(parameters[1], signed, steps, np.rint(steps) % 2 == 1)
    return value * a, -slope * a, value * by_rho


@entry
def _correlations(
    parameters: Array, signed: bool, table: Array, rows: Array, columns: Array
) -> Array:
    found = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(rows.shape[1]):
        for j in range(columns.shape[1]):
            squares = (rows[2, i] - columns[2, j]) ** 2 + (rows[3, i] - columns[3, j]) ** 2
            steps = abs(rows[1, i] - columns[1, j])
            found[i, j] = _correlation(parameters, signed, table, math.log(squares) / 2, steps)[0]
    return found


@precision_kernel
def _kernel(parameters: Array, constants: Array, out: Array) -> None:
    """After ρ's sign and the table, each group has its size, and each pair's distance and steps."""
    table, read, written = constants[1 : 1 + TABLE_LENGTH], 1 + TABLE_LENGTH, 0
    while read < len(constants):
        size, read = int(constants[read]), read + 1
        matrices = np.empty((3, size, size))
        for i in range(size):
            for j in range(i + 1):
                found = _correlation(
                    parameters, constants[0] > 0, table, constants[read], constants[read + 1]
                )
                for k in range(3):
                    matrices[k, i, j] = matrices[k, j, i] = found[k]
                read += 2
            matrices[0, i, i] += _JITTER
        root = np.linalg.cholesky(matrices[0])
        inverse, end = np.linalg.inv(matrices[0]), written + size * (size + 1) // 2
        for i in range(size):
            out[0, end] -= 2 * math.log(root[i, i]) / size
        for k in range(1 + len(parameters)):
            values = inverse
            if k:
                product = inverse @ matrices[k]
                values = -(product @ inverse)
                for i in range(size):
                    out[k, end] -= product[i, i] / size
            place = written
            for i in range(size):
                for j in range(i + 1):
                    out[k, place] = (values[i, j] + values[j, i]) / 2
                    place += 1
        written = end + 1


def _by_group(sites: Array) -> list[Array]:
    order = np.argsort(sites[0], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(sites[0, order])) + 1)


def _neighbourhoods(sites: Array, places: Array) -> list[Array]:
    if len(places) <= _TOGETHER:
        return [places]
    longer = 2 + np.ptp(sites[2:4, places], axis=1).argmax()
    halves = np.array_split(places[np.argsort(sites[longer, places], kind="stable")], 2)
    return [one for half in halves for one in _neighbourhoods(sites, half)]


@dataclass(frozen=True)
class Exact:
    nu: float
    signed: bool
    kernel: ClassVar[Callback] = _kernel

    def supporting(self, sites: Array) -> Array:
        return sites[:, :0]

    def precision(self, sites: Array) -> Precision:
        pairs, constants = [], [np.array([float(self.signed)]), table_of(self.nu)]
        determinant, written = np.empty(sites.shape[1], dtype=np.int64), 0
        for own in _by_group(sites):
            first, second = (own[side] for side in np.tril_indices(len(own)))
            pairs.append([first, second, written + np.arange(len(first))])
            determinant[own], written = written + len(first), written + len(first) + 1
            _, steps, across, along, _ = sites[:, first] - sites[:, second]
            logs = np.log(np.maximum(np.hypot(across, along), 1e-100))
            constants.append(np.r_[len(own), np.column_stack([logs, np.abs(steps)]).ravel()])
        first, second, places = np.hstack(pairs)
        return Precision(first, second, places, determinant, np.concatenate(constants))

    def extension(self, parameters: Array, sites: Array, known: int) -> Extension:
        """By kriging."""
        from scipy import linalg, sparse

        def between(rows: Array, columns: Array) -> Array:
            chosen = (np.ascontiguousarray(sites[:, one]) for one in (rows, columns))
            found = _correlations(np.r_[parameters, 0.0], self.signed, table_of(self.nu), *chosen)
            return found + _JITTER * np.eye(len(rows)) if rows is columns else found

        weights, order, roots = np.zeros((sites.shape[1] - known, known)), [], []
        for own in _by_group(sites):
            old, new = own[own < known], own[own >= known]
            lower = np.linalg.cholesky(between(old, old))
            for some in _neighbourhoods(sites, new) if len(new) else ():
                left = between(some, some)
                if len(old):
                    half = linalg.solve_triangular(lower, between(old, some), lower=True)
                    weights[np.ix_(some - known, old)] = linalg.solve_triangular(lower.T, half).T
                    left -= half.T @ half
                order.append(some)
                root = np.linalg.cholesky(left + _JITTER * np.eye(len(some)))
                roots.append(sparse.coo_array(root))
        return Extension(
            weights, sparse.block_diag(roots, "csr")[np.argsort(np.concatenate(order))]
        )
