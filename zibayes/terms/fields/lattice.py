"""A field with ν = 1 by the SPDE of Lindgren, Rue and Lindström (2011), on a square lattice.

With G the lattice's Laplacian and a = κ times its spacing, the nodes have Q = (a² + G)² / (4π a²),
whose eigenvalues are known. A place's effect is the bilinear mean of its cell's nodes, plus
noise for what the lattice cannot resolve. So places are levels like any other, and Q stays sparse.

A site is a group, a time, and then two coordinates and 0, or a node's two numbers and 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from zibayes.support.compiled import Callback
from zibayes.terms.base import Array, Extension
from zibayes.terms.fields.matern import correlation
from zibayes.terms.precision import Precision, precision_kernel
from zibayes.terms.series import ar1_precision, ar1_values
from zibayes.terms.structured import ALONE, distinct_sites, site_codes

# The noise has the variance ca² / (1 + ca²). This c brings the field nearest to the exact one, by
# the Kullback-Leibler divergence at random places, for any a up to 5.
_NOISE = 0.11
# The lattice's shape, its spacing, and the lengths of what follows in the constants.
_HEADER = 6


@precision_kernel
def _kernel(parameters: Array, constants: Array, out: Array) -> None:
    """For each value of the chain over time, one for each kind of entry and one for log det.

    Then come a 1 and a 0, the noise's log det, and its entries.
    """
    across, along, chain, times, kinds = (
        int(constants[0]),
        int(constants[1]),
        int(constants[3]),
        int(constants[4]),
        int(constants[5]),
    )
    square = 8 * (constants[2] * math.exp(-parameters[0])) ** 2
    in_time = np.zeros((2, times))
    ar1_values(parameters[-1:], constants[_HEADER : _HEADER + chain], in_time)
    bends = 4 * np.sin(np.arange(along) * (np.pi / 2 / along)) ** 2
    log_det = by_range = 0.0
    for i in range(across):
        first = square + 4 * math.sin(i * np.pi / 2 / across) ** 2
        for j in range(along):
            log_det += 2 * math.log(first + bends[j]) / (across * along)
            by_range -= 4 * square / (first + bends[j]) / (across * along)
    read, written = _HEADER + chain, 0
    for time in range(times):
        for kind in range(kinds):
            high, middle, low = constants[read + 3 * kind : read + 3 * kind + 3]
            value = high * square + middle + low / square
            out[0, written] = value * in_time[0, time]
            out[1, written] = 2 * (low / square - high * square) * in_time[0, time]
            if len(parameters) > 1:
                out[2, written] = value * in_time[1, time]
            written += 1
        out[0, written] = log_det - math.log(4 * np.pi * square) + in_time[0, time]
        out[1, written] = by_range + 2
        if len(parameters) > 1:
            out[2, written] = in_time[1, time]
        written += 1
    out[0, written] = 1.0
    odds = 1 / (_NOISE * square)
    out[0, written + 2], out[1, written + 2] = math.log1p(odds), 2 * odds / (1 + odds)
    weights, values, slopes = (
        constants[read + 3 * kinds :],
        out[0, written + 3 :],
        out[1, written + 3 :],
    )
    for k in range(len(weights)):
        values[k], slopes[k] = weights[k] * (1 + odds), weights[k] * 2 * odds


@dataclass(frozen=True)
class Lattice:
    """Its first node is at `corner`. `range` is that for which it was laid out."""

    corner: tuple[float, float]
    spacing: float
    shape: tuple[int, int]
    range: float
    signed: bool
    kernel: ClassVar[Callback] = _kernel

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def _positions(self, sites: Array) -> Array:
        return (sites[2:4] - np.reshape(self.corner, (2, 1))) / self.spacing

    def covers(self, sites: Array) -> Array:
        """Which are places on the lattice. Any other place is independent of all the rest."""
        positions = self._positions(sites)
        inside = (positions >= 0) & (positions < np.reshape(self.shape, (2, 1)) - 1)
        return inside.all(axis=0) & (sites[4] == 0) & (sites[0] < ALONE)

    def supporting(self, sites: Array) -> Array:
        """The nodes for each group and time that has places and lacks them."""
        wanted = distinct_sites(sites[:2, self.covers(sites)])[0]
        wanted = wanted[:, site_codes(self._layers(sites)[0], wanted) < 0]
        nodes = np.r_[np.indices(self.shape).reshape(2, -1), np.ones((1, self.size))]
        return np.vstack([wanted.repeat(self.size, axis=1), np.tile(nodes, wanted.shape[1])])

    def _layers(self, sites: Array) -> tuple[Array, Array]:
        """The groups and times that have nodes, and the levels of those as (layer, node)."""
        levels = np.flatnonzero(sites[4]).reshape(-1, self.size)
        return sites[:2, levels[:, 0]], levels

    def _cells(self, sites: Array, places: Array) -> tuple[Array, Array]:
        """The levels of the four nodes around each place, and their weights."""
        layers, levels = self._layers(sites)
        positions = self._positions(sites[:, places])
        (i, j), (x, y) = np.floor(positions).astype(np.int64), positions % 1
        nodes = i * self.shape[1] + j + np.array([0, 1, self.shape[1], self.shape[1] + 1])[:, None]
        weights = np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
        # An edge reflects the field, which adds to the variance near it.
        gaps = np.minimum(positions, np.reshape(self.shape, (2, 1)) - 1 - positions) + 0.5
        weights /= np.sqrt(
            np.prod(1 + correlation(1, 2 * gaps * self.spacing / self.range), axis=0)
        )
        return levels[site_codes(layers, sites[:2, places]), nodes], weights

    @cached_property
    def _stencil(self) -> tuple[Array, Array, Array, Array]:
        """Pairs of nodes both ways round, their kinds, and each kind's factors of a², 1, 1/a²."""
        from scipy import sparse
        from scipy.sparse.csgraph import laplacian

        paths = [laplacian(sparse.diags([np.ones(n - 1)] * 2, [1, -1])) for n in self.shape]
        bend = sparse.csr_array(sparse.kronsum(paths[1], paths[0]))
        square = (bend @ bend).tocoo()
        first, second = square.row.astype(np.int64), square.col.astype(np.int64)
        factors = np.array([first == second, 2 * np.ravel(bend[first, second]), square.data])
        kinds, kind = distinct_sites(factors)
        return first, second, kind, kinds / (4 * np.pi)

    def _noise(self, sites: Array, places: Array) -> tuple[Array, Array, Array]:
        """The entries of the sum of squared noises. Those of one pair are added up."""
        nodes, weights = self._cells(sites, places)
        levels, weights = np.vstack([places, nodes]), np.vstack([np.ones(len(places)), -weights])
        one, other = np.tril_indices(5)
        ends = np.sort([levels[one].ravel(), levels[other].ravel()], axis=0)
        pairs, pair = np.unique(ends[1] * sites.shape[1] + ends[0], return_inverse=True)
        return *np.divmod(pairs, sites.shape[1]), np.bincount(
            pair, (weights[one] * weights[other]).ravel()
        )

    def precision(self, sites: Array) -> Precision:
        layers, levels = self._layers(sites)
        chain, (rows, columns, kind, kinds) = ar1_precision(layers, self.signed), self._stencil
        width, entries = kinds.shape[1] + 1, []
        for one, other, time in zip(*chain[:3], strict=True):
            kept = (rows >= columns) | (one != other)
            entries.append(
                [levels[one, rows[kept]], levels[other, columns[kept]], time * width + kind[kept]]
            )
        times, covered = max(chain.value_count, 2), self.covers(sites)
        alone, rest = np.flatnonzero(~covered & (sites[4] == 0)), times * width
        first, second, weights = self._noise(sites, np.flatnonzero(covered))
        entries += [
            [alone, alone, rest + 0 * alone],
            [first, second, rest + 3 + np.arange(len(first))],
        ]
        determinant = np.where(covered, rest + 2, rest + 1)
        determinant[levels] = (chain.determinant[:, None] + 1) * width - 1
        header = *self.shape, self.spacing, len(chain.constants), times, width - 1
        constants = np.r_[header, chain.constants, kinds.T.ravel(), weights]
        first, second, places = np.hstack(entries)
        return Precision(first, second, places, determinant, constants)

    def extension(self, parameters: Array, sites: Array, known: int) -> Extension | None:
        """None if there are new nodes, as at a new time."""
        from scipy import sparse

        if sites[4, known:].any():
            return None
        covered = self.covers(sites[:, known:])
        inside = np.flatnonzero(covered)
        nodes, weights = self._cells(sites, known + inside)
        entries = weights.ravel(), (np.tile(inside, 4), nodes.ravel())
        noise = (1 + math.exp(2 * parameters[0]) / (8 * _NOISE * self.spacing**2)) ** -0.5
        return Extension(
            sparse.csr_array(entries, (len(covered), known)),
            sparse.diags(np.where(covered, noise, 1.0)),
        )
