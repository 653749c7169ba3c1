"""Where the Cholesky factor of the curvature over all random effects is not zero.

The factor with most levels is eliminated first, so that nested factors leave no fill-in, as in
MixedModels.jl. The last columns, which crossing fills, are one dense block for LAPACK.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.support.compiled import entry
from zibayes.support.errors import InputError, listing

MOST_ENTRIES = 100_000_000
_LEAST_DENSE = 32
# In multiplications, past which it pays to look for a better order.
_WORTH_REORDERING = 1e9
# A factor with so few levels touches everything, and stays last.
_FEW_LEVELS = 200


class Pattern(NamedTuple):
    """A sparse column j has the rows[starts[j]:starts[j + 1]], its diagonal first.

    A factor's values are those entries, then the `dense` last columns in full.
    """

    starts: Array
    rows: Array
    dense: int
    diagonal: Array


class Placed(NamedTuple):
    """For each row of data: its effects' columns, the entry of each pair of them, and its group."""

    columns: Array
    entries: Array
    groups: Array


@entry
def _walk_tree(starts: Array, before: Array, counts: Array, places: Array, rows: Array) -> bool:
    """Count each column's entries by the elimination tree, and list those that have `places`."""
    size, total = len(counts), 0
    parent, mark = np.full(size, -1), np.full(size, -1)
    for i in range(size):
        mark[i] = i
        for j in before[starts[i] : starts[i + 1]]:
            while mark[j] != i:
                parent[j] = i if parent[j] < 0 else parent[j]
                counts[j], mark[j], total = counts[j] + 1, i, total + 1
                if j < len(places) - 1:
                    rows[places[j] + counts[j]] = i
                j = parent[j]
        if total > MOST_ENTRIES:
            return False
    return True


class _Elimination:
    """The cost of one order, in which effect i is the column `column_of[i]`."""

    def __init__(self, column_of: Array, slots: Array) -> None:
        self.column_of, size = column_of, len(column_of)
        first, second = (column_of[slots[side]] for side in np.tril_indices(len(slots), -1))
        pairs = np.unique(np.maximum(first, second) * size + np.minimum(first, second))
        self.tree = np.searchsorted(pairs, size * np.arange(size + 1)), pairs % size
        self.counts, nothing = np.zeros(size, np.int64), np.empty(0, np.int64)
        fits = _walk_tree(*self.tree, self.counts, nothing, nothing)
        dense = np.arange(size, -1.0, -1)
        costs = np.r_[0, np.cumsum(2.0 * self.counts**2)] + dense**3 / 16 + 2 * dense**2
        costs[(dense > 0) & (dense < _LEAST_DENSE)] = np.inf
        costs[np.r_[0, np.cumsum(self.counts + 1)] + dense**2 > MOST_ENTRIES] = np.inf
        self.sparse, self.cost = int(costs.argmin()), costs.min() if fits else np.inf

    def pattern(self) -> Pattern:
        starts = np.r_[0, np.cumsum(self.counts[: self.sparse] + 1)]
        rows, dense = np.empty(starts[-1], np.int64), len(self.counts) - self.sparse
        rows[starts[:-1]] = np.arange(self.sparse)
        _walk_tree(*self.tree, np.zeros_like(self.counts), starts, rows)
        diagonal = np.r_[starts[:-1], starts[-1] + (dense + 1) * np.arange(dense)]
        return Pattern(starts, rows, dense, diagonal)


def _factor_slots(layout: Layout) -> list[Array]:
    """For each grouping factor, most levels first: its effects as (level, column)."""
    by_group: dict[str, list[Array]] = {}
    for block in layout.blocks:
        slots = layout.block_effects(block, np.arange(layout.effect_starts[-1]))
        by_group.setdefault(block.group, []).append(slots)
    return sorted((np.vstack(one).T for one in by_group.values()), key=lambda one: -len(one))


def _banded(factors: list[Array], slots: Array, size: int) -> list[Array]:
    """Orders that keep neighbours among the later factors close (Cuthill and McKee, 1969)."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    many = [one.ravel() for one in factors[1:] if len(one) > _FEW_LEVELS]
    if not many:
        return []
    first, middle = factors[0].ravel(), np.concatenate(many)
    across = np.tile(np.arange(slots.shape[1]), len(slots))
    touches = sparse.csr_array(
        (np.ones(slots.size), (slots.ravel(), across)), (size, slots.shape[1])
    )
    links = touches[first] @ touches[middle].T
    if np.square(np.diff(links.indptr), dtype=float).sum() > MOST_ENTRIES:
        return []
    order = reverse_cuthill_mckee(sparse.csr_array(links.T @ links), symmetric_mode=True)
    few = [one.ravel() for one in factors[1:] if len(one) <= _FEW_LEVELS]
    return [np.concatenate([first, middle[order], *few])]


@dataclass(frozen=True)
class Structure:
    """The pattern of a design, which serves any selection of its rows too."""

    column_of: Array
    pattern: Pattern
    _last: list[tuple[Array, Placed]] = field(default_factory=list, repr=False)

    @classmethod
    def of(cls, layout: Layout, slots: Array) -> "Structure":
        factors = _factor_slots(layout)
        order = np.concatenate([one.ravel() for one in factors])
        best = _Elimination(np.argsort(order), slots)
        for other in _banded(factors, slots, len(order)) if best.cost > _WORTH_REORDERING else ():
            best = min(best, _Elimination(np.argsort(other), slots), key=lambda one: one.cost)
        if best.cost == np.inf:
            sizes = {block.group: len(block.levels) for block in layout.blocks}
            raise InputError(
                f"Crossing {listing(f'{n:,} levels of {name!r}' for name, n in sizes.items())} "
                f"needs a factor of more than {MOST_ENTRIES:,} entries, too large for memory. Use "
                "the method 'nuts', merge levels, or nest the factors if that was meant."
            )
        return cls(best.column_of, best.pattern())

    @cached_property
    def groups(self) -> Array:
        """For each column, its independent group: the effects that rows link to each other."""
        starts, rows, dense, diagonal = self.pattern
        roots, has_parent = np.arange(len(diagonal)), np.flatnonzero(np.diff(starts) > 1)
        roots[has_parent] = rows[starts[has_parent] + 1]
        roots[len(roots) - dense :] = len(roots) - 1
        while (roots != roots[roots]).any():
            roots = roots[roots]
        return np.unique(roots, return_inverse=True)[1]

    @cached_property
    def _keys(self) -> Array:
        starts, rows, _, diagonal = self.pattern
        return np.repeat(np.arange(len(starts) - 1), np.diff(starts)) * len(diagonal) + rows

    def entries(self, first: Array, second: Array) -> Array:
        """Where pairs of columns are among a factor's values, or -1."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        diagonal, sparse = self.pattern.diagonal, len(self.pattern.starts) - 1
        found, inside = diagonal[low] + high - low, (low < sparse) & (low < high)
        keys = low[inside] * len(diagonal) + high[inside]
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        found[inside] = np.where(self._keys[places] == keys, places, -1)
        return found

    def placed(self, slots: Array) -> Placed:
        for known, found in self._last:
            if known is slots:
                return found
        columns = self.column_of[slots]
        entries = self.entries(*(columns[side] for side in np.tril_indices(len(slots))))
        found = Placed(columns, entries, self.groups[columns[0]])
        self._last[:] = [*self._last[-1:], (slots, found)]
        return found
