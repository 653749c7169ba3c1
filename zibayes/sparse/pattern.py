"""Where the Cholesky factor of a sparse matrix is not zero, and how its entries are stored.

A supernode is a run of columns that have the same rows below the run. One that is worth a call to
BLAS is a block: it is stored as a rectangle, and padded with zeros where that saves time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from zibayes.support.compiled import borrowing, entry

Array = np.ndarray
MOST_ENTRIES = 100_000_000
# In multiplications: the calls for one block, and the least saving that is worth importing SciPy.
_CALLS_COST = 1500.0
_LEAST_SAVING = 5000.0


class Pattern(NamedTuple):
    """Column j has the rows[starts[j]:ends[j]], its own first, and their values from diagonal[j].

    Block b has the columns from block_starts[b] up to block_ends[b]. The columns from `dense` on
    have every later row. `workspace` is the most numbers that the work on one block needs.
    """

    starts: Array
    ends: Array
    rows: Array
    diagonal: Array
    block_starts: Array
    block_ends: Array
    dense: int
    workspace: int
    length: int
    needs_blas: bool


class Tree(NamedTuple):
    """The elimination tree. Row i of the matrix has the columns before[starts[i]:starts[i + 1]].

    A root's parent is -1. `counts` are the entries in each of the factor's columns. Both are
    unfinished unless the factor `fits` in `MOST_ENTRIES`.
    """

    starts: Array
    before: Array
    parent: Array
    counts: Array
    fits: bool


def _indices(values: Array) -> Array:
    return np.require(values, np.int64, ["C", "W"]).reshape(-1)


@entry
def _sort_by_row(first: Array, second: Array, starts: Array, before: Array) -> None:
    for k in range(len(first)):
        starts[max(first[k], second[k])] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    for k in range(len(first)):
        i = max(first[k], second[k])
        starts[i] -= 1
        before[starts[i]] = min(first[k], second[k])


@entry
def _count(tree: Tree, mark: Array, most: int) -> bool:
    """A row's entries in the factor are the ancestors of those in the matrix (Liu, 1990)."""
    total = len(mark)
    for i in range(len(mark)):
        mark[i] = i
        for k in range(tree.starts[i], tree.starts[i + 1]):
            j = np.uint64(tree.before[k])
            while mark[j] != i:
                if tree.parent[j] < 0:
                    tree.parent[j] = i
                mark[j] = i
                tree.counts[j] += 1
                total += 1
                j = np.uint64(tree.parent[j])
        if total > most:
            return False
    return True


def elimination_tree(size: int, first: Array, second: Array) -> Tree:
    first = _indices(first)
    second = _indices(second)
    if len(first) != len(second):
        raise ValueError("Pairs need as many first columns as second ones.")
    if any(len(side) and not 0 <= side.min() <= side.max() < size for side in (first, second)):
        raise ValueError(f"A pair is outside the matrix of {size} columns.")
    starts = np.zeros(size + 1, np.int64)
    parent = np.full(size, -1, np.int64)
    tree = Tree(starts, np.empty_like(first), parent, np.ones_like(parent), False)
    _sort_by_row(first, second, starts, tree.before)
    return tree._replace(fits=_count(tree, np.empty_like(parent), MOST_ENTRIES))


@borrowing
def _squares(width: int, below: int) -> float:
    """The sum of squared heights of a supernode's columns, without their diagonal."""
    return width * (below * (below + width - 1.0) + (width - 1.0) * (2 * width - 1.0) / 6)


@borrowing
def _block_cost(width: int, below: int) -> float:
    # Entries are moved to and from the workspace, which makes a block of one column never pay.
    moves = 2.0 * (width + below) * (width + below)
    return _CALLS_COST + 3 / 16 * _squares(width, below) + moves


@borrowing
def _cost(width: int, below: int) -> float:
    return min(2 * _squares(width, below), _block_cost(width, below))


@entry
def _find_blocks(tree: Tree, last: Array, costs: Array) -> None:
    """Give each column the last of its block, or itself, and each last column the cost."""
    parent = tree.parent
    counts = tree.counts
    end = len(last)
    while end > 0:
        below = counts[end - 1] - 1
        start = end
        # Take in the supernode before, as long as its rows are among ours and padding it pays.
        while start == end or (start > 0 and start <= parent[start - 1] < end):
            j = start - 1
            while j > 0 and parent[j - 1] == j and counts[j - 1] == counts[j] + 1:
                j -= 1
            apart = _cost(start - j, counts[start - 1] - 1) + _cost(end - start, below)
            if start < end and _block_cost(end - j, below) > apart:
                break
            start = j
        is_block = _block_cost(end - start, below) < 2 * _squares(end - start, below)
        for j in range(start, end):
            last[j] = end - 1 if is_block else j
            costs[j] = 0.0 if is_block else 2 * _squares(1, counts[j] - 1)
        if is_block:
            costs[end - 1] = _block_cost(end - start, below)
        end = start


@entry
def _list_rows(tree: Tree, last: Array, free: Array, rows: Array) -> None:
    """List the rows below each supernode, from the place `free` of its last column."""
    for i in range(len(last)):
        for k in range(tree.starts[i], tree.starts[i + 1]):
            j = last[tree.before[k]]
            while j < i and rows[free[j] - 1] != i:
                rows[free[j]] = i
                free[j] += 1
                j = last[tree.parent[j]]


class Elimination:
    """The analysis of a symmetric matrix with entries at the given pairs, in the given order.

    `cost` is about how many multiplications' time a factor takes, and infinite if it is too large.
    """

    def __init__(self, size: int, first: Array, second: Array) -> None:
        self._tree = elimination_tree(size, first, second)
        self.cost = np.inf
        if not self._tree.fits:
            return
        columns = np.arange(size, dtype=np.int64)
        last = np.empty_like(columns)
        costs = np.empty(size)
        _find_blocks(self._tree, last, costs)
        self._choose_dense(last, costs)

    def _choose_dense(self, last: Array, costs: Array) -> None:
        """Make the last columns one block if that pays, whatever their tree."""
        size = len(last)
        counts = self._tree.counts
        columns = np.arange(size, dtype=np.int64)
        stored = np.r_[0, np.cumsum(counts[last] + 2 * (last - columns))]
        width = np.arange(size, -1.0, -1)
        totals = np.r_[0, np.cumsum(costs)] + width**2 * (width / 16 + 2)
        totals[:-1] += _CALLS_COST
        totals[1:][last != columns] = np.inf
        totals[stored + width**2 > MOST_ENTRIES] = np.inf
        dense = totals.argmin()
        last[dense:] = size - 1
        scalar = 2 * np.square(counts - 1.0).sum()
        with_blas = scalar - totals[dense] > _LEAST_SAVING
        self._last = last if with_blas else columns
        self.cost = float(totals[dense] if with_blas or totals[dense] == np.inf else scalar)

    def _require_room(self) -> None:
        if self.cost == np.inf:
            raise MemoryError(f"The factor has more than {MOST_ENTRIES:,} entries.")

    def pattern(self) -> Pattern:
        self._require_room()
        last = self._last
        columns = np.arange(len(last), dtype=np.int64)
        lasts = np.flatnonzero(last == columns)
        widths = np.diff(lasts, prepend=-1)
        below = self._tree.counts[lasts] - 1
        heights = widths + below
        ends = np.repeat(np.cumsum(heights), widths)
        counts = self._tree.counts[last] + last - columns
        starts = ends - counts
        rows = np.empty(heights.sum(), np.int64)
        rows[starts] = columns
        _list_rows(self._tree, last, starts + 1, rows)
        is_block = widths > 1
        return Pattern(
            starts=starts,
            ends=ends,
            rows=rows,
            diagonal=np.cumsum(np.repeat(heights, widths)) - counts,
            block_starts=(lasts + 1 - widths)[is_block],
            block_ends=lasts[is_block] + 1,
            dense=int(np.flatnonzero(counts != len(last) - columns).max(initial=-1)) + 1,
            workspace=int((below * heights)[is_block].max(initial=0)),
            length=int(widths @ heights),
            needs_blas=bool(is_block.any()),
        )

    @cached_property
    def components(self) -> Array:
        """For each column, its connected component, numbered in the order of their last columns."""
        self._require_room()
        parent = self._tree.parent
        is_root = parent < 0
        roots = np.where(is_root, np.arange(len(parent)), parent)
        while not is_root[roots].all():
            roots = roots[roots]
        return (np.cumsum(is_root) - 1)[roots]


@borrowing
def entry_at(pattern: Pattern, i: int, j: int) -> int:
    """Where a pair of columns is among a factor's values, or -1."""
    column = min(i, j)
    row = max(i, j)
    if column >= pattern.dense:
        return pattern.diagonal[column] + row - column
    low = pattern.starts[column]
    count = pattern.ends[column] - low
    while count > 1:
        half = count >> 1
        low += half if pattern.rows[low + half] <= row else 0
        count -= half
    if pattern.rows[low] != row:
        return -1
    return pattern.diagonal[column] + low - pattern.starts[column]


@entry
def _find_entries(pattern: Pattern, first: Array, second: Array, places: Array) -> None:
    for k in range(len(places)):
        inside = min(first[k], second[k]) >= 0 and max(first[k], second[k]) < len(pattern.starts)
        places[k] = entry_at(pattern, first[k], second[k]) if inside else -1


def entries(pattern: Pattern, first: Array, second: Array) -> Array:
    """Where pairs of columns are among a factor's values, or -1."""
    shape = np.broadcast_shapes(np.shape(first), np.shape(second))
    sides = (
        one if np.shape(one) == shape else np.broadcast_to(one, shape) for one in (first, second)
    )
    places = np.empty(shape, np.int64)
    _find_entries(pattern, *map(_indices, sides), places.reshape(-1))
    return places
