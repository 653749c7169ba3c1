"""The order in which the effects are eliminated, and where H's Cholesky factor is not zero.

The factor with most levels goes first, so that nested factors leave no fill-in, as in
MixedModels.jl. Only where that is costly are the others put in a fill-reducing order.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.layout import Array, Block, Layout
from zibayes.sparse.order import fill_reducing_order
from zibayes.sparse.pattern import MOST_ENTRIES, Elimination, Pattern, entries
from zibayes.support.errors import InputError, listing

# In multiplications for each pair of effects that meet, past which another order is tried.
_WORTH_REORDERING = 200
_ALWAYS_CHEAP = 1e7


class Placed(NamedTuple):
    """For each row of data: the column of each line, the entry of each pair, and its group."""

    columns: Array
    entries: Array
    groups: Array


class FactorTooLarge(InputError):
    """The Cholesky factor would not fit in memory."""


def factors_of(layout: Layout) -> list[list[Block]]:
    """The blocks that share their levels, most levels first. Each structure is one of its own."""
    found: dict[object, list[Block]] = {}
    for block in layout.blocks:
        found.setdefault(block.structure or block.group, []).append(block)
    return sorted(found.values(), key=lambda own: (-own[0].count, own[0].structure is not None))


def _links(layout: Layout, slots: Array) -> Array:
    """The pairs of effects that meet in a row, or in Q."""
    size = layout.effect_starts[-1]
    first, second = (slots[side] for side in np.tril_indices(len(slots), -1))
    of_rows = np.divmod(np.unique(first * size + second), max(size, 1))
    return np.hstack([of_rows, layout.dependence.pairs])


def _reordered(order: Array, kept: int, links: Array) -> Array:
    """With all but the first `kept` effects where a fill-reducing order puts them."""
    from scipy import sparse

    size = len(order)
    graph = sparse.csr_array((np.ones(links.shape[1]), np.argsort(order)[links]), (size, size))
    graph = graph + graph.T
    leading = graph[:kept, kept:]
    if np.square(np.diff(leading.indptr), dtype=float).sum() > MOST_ENTRIES:
        return order
    # Eliminating a leading level links all that it touches, through any of its columns.
    within = graph[:kept, :kept] + sparse.eye_array(kept)
    rest = sparse.tril(graph[kept:, kept:] + leading.T @ (within @ leading)).tocoo()
    return np.r_[order[:kept], order[kept:][fill_reducing_order(size - kept, rest.row, rest.col)]]


@dataclass(frozen=True)
class Sparsity:
    """The pattern of a design, which serves any selection of its rows too.

    Effect i is the column `column_of[i]`. `groups` has each column's independent group: the
    effects that rows and Q link to each other.
    """

    layout: Layout
    column_of: Array
    pattern: Pattern
    groups: Array
    _last: list[tuple[Array, Placed]] = field(default_factory=list, repr=False)

    @classmethod
    def of(cls, layout: Layout, slots: Array, linked: bool = True) -> "Sparsity":
        """Unless effects are `linked`, H is taken as diagonal: enough to steer a search by."""
        effects = np.arange(layout.effect_starts[-1])
        factors = factors_of(layout)
        by_level = [np.vstack([layout.block_effects(b, effects) for b in own]).T for own in factors]
        order = np.concatenate([effects[:0], *(one.ravel() for one in by_level)])
        links = _links(layout, slots) if linked else np.empty((2, 0), dtype=np.int64)
        best = Elimination(len(order), *np.argsort(order)[links])
        if best.cost > max(_WORTH_REORDERING * links.shape[1], _ALWAYS_CHEAP):
            other = _reordered(order, 0 if factors[0][0].structure else by_level[0].size, links)
            if (again := Elimination(len(order), *np.argsort(other)[links])).cost < best.cost / 2:
                best = again
                order = other
        if best.cost == np.inf:
            sizes = (f"{own[0].count:,} levels of {own[0].name!r}" for own in factors)
            raise FactorTooLarge(
                f"Crossing {listing(sizes)} needs a factor of more than {MOST_ENTRIES:,} entries, "
                "too large for memory. Use the method 'nuts', merge levels, or nest the factors "
                "if that was meant."
            )
        return cls(layout, np.argsort(order), best.pattern(), best.components)

    @property
    def starts_independent(self) -> bool:
        """Whether the levels that are eliminated first are independent, given the other effects."""
        factors = factors_of(self.layout)
        return bool(factors) and factors[0][0].structure is None

    @cached_property
    def order(self) -> Array:
        """The effect in each column."""
        return np.argsort(self.column_of)

    @cached_property
    def independent(self) -> Array:
        return self.layout.dependence.independent[self.order]

    @cached_property
    def links(self) -> Array:
        """The two columns of each of Q's entries, and its place in the factor."""
        first, second = self.column_of[self.layout.dependence.pairs]
        return np.array([first, second, self._entries(first, second)])

    def _entries(self, first: Array, second: Array) -> Array:
        """A pair that the pattern lacks goes to a spare place at the end."""
        found = entries(self.pattern, first, second)
        found[found < 0] = self.pattern.length
        return found

    def placed(self, slots: Array) -> Placed:
        for known, found in self._last:
            if known is slots:
                return found
        columns = self.column_of[slots[self.layout.lines.axes]]
        places = self._entries(*(columns[side] for side in np.tril_indices(len(columns))))
        groups = self.groups[columns[0]] if len(columns) else np.zeros(slots.shape[1], np.int64)
        found = Placed(columns, places, groups)
        self._last[:] = [*self._last[-1:], (slots, found)]
        return found
