"""The term bym2(area, graph=W): a scaled ICAR plus noise (Riebler et al., 2016).

An area's effect is √φ u + √(1 − φ) v. Each connected piece of u sums to 0 and has a geometric-mean
variance of 1, and an island is standard normal (Freni-Sterrantino, Ventrucci and Rue, 2018).

The sums hold exactly, because u = B t, where each t moves an amount from one area to another along
a tree. That is the elimination tree of the graph, so the t are about as sparse as u would be.
A site is an area's place in the graph and 0, or the number of a t and 1.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zibayes.data.formulas.bases import State
from zibayes.data.formulas.categories import as_categories, level_label, match_levels
from zibayes.data.formulas.functions import column_under, read_options
from zibayes.data.formulas.syntax import Node
from zibayes.data.graphs import Graph
from zibayes.families.laws import Law
from zibayes.families.special import logistic
from zibayes.sparse.blas import routines
from zibayes.sparse.factor import factorise, selected_inverse, solve
from zibayes.sparse.order import fill_reducing_order
from zibayes.sparse.pattern import Elimination, elimination_tree, entries
from zibayes.support.compiled import Callback
from zibayes.support.errors import InputError, listing, suggestion
from zibayes.terms.base import (
    FIRST_LOG_SD,
    Array,
    Context,
    EffectDesign,
    Geography,
    Grouping,
    prefix,
)
from zibayes.terms.parameters import SPATIAL_SD, Parameter, Scale, Sd
from zibayes.terms.precision import Precision, precision_kernel
from zibayes.terms.structured import Structured, distinct_sites

# The share stops this short of 1, where Q would lose its digits.
_LEAST_NOISE = 1e-7
# A share below one half has a chance of 2/3, as under the prior that Riebler et al. advise.
_SHARE_PRIOR = Law("beta", shape=1.0, other_shape=math.log2(3))
_MOST_ISLANDS = 0.2


class Share(Scale):
    role = "share"

    def natural(self, link: Any, library: Any = np) -> Any:
        return (1 + library.tanh(link)) / 2

    def link(self, value: Array) -> Array:
        return np.arctanh(2 * np.asarray(value) - 1)


@precision_kernel
def _kernel(parameters: Array, constants: Array, out: Array) -> None:
    """Each value has four constants: its own, and its factors of 1, √φ and φ over 1 − φ.

    The first value is the log det of an area instead.
    """
    share, rest, _, _ = logistic(2 * parameters[0])
    noise = rest + _LEAST_NOISE * share
    share *= 1 - _LEAST_NOISE
    root, by_log = math.sqrt(share), 2 * rest
    for k in range(len(constants) // 4):
        own, plain, mixed, square = constants[4 * k : 4 * k + 4]
        value = (plain + mixed * root + square * share) / noise
        out[0, k] = own + value
        out[1, k] = by_log * (mixed * root / 2 + (square + value) * share) / noise
    out[0, 0], out[1, 0] = -math.log(noise), by_log * share / noise


class _Basis(NamedTuple):
    """u = `moves` t, and t has this `precision`. Both are sparse."""

    moves: Any
    precision: Any
    log_determinant: float


def _scales(laplacian: Any, pieces: Array, pinned: Array) -> tuple[Array, float]:
    """Each piece's geometric-mean variance, and the log determinant without the `pinned` areas."""
    from scipy import sparse

    free = np.flatnonzero(~pinned)
    lower = sparse.tril(laplacian[free][:, free]).tocoo()
    pattern = Elimination(len(free), lower.row, lower.col).pattern()
    factor = np.bincount(entries(pattern, lower.row, lower.col), lower.data, pattern.length)
    blas, sums = routines(pattern.needs_blas), np.ones(len(free))
    factorise(blas, pattern, factor)
    solve(pattern, factor, sums)
    variances, totals, sizes = np.zeros(len(pieces)), np.zeros(len(pieces)), np.bincount(pieces)
    variances[free], totals[free] = selected_inverse(blas, pattern, factor)[pattern.diagonal], sums
    # From a law with one area at 0, to that of the same values less their mean.
    variances += (np.bincount(pieces, totals) / sizes**2)[pieces] - 2 * totals / sizes[pieces]
    logs = np.log(np.where(sizes[pieces] > 1, variances, 1))
    return np.exp(np.bincount(pieces, logs) / sizes), 2 * np.log(factor[pattern.diagonal]).sum()


def basis_of(graph: Graph) -> _Basis:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components, laplacian

    size = len(graph.labels)
    order = fill_reducing_order(size, *graph.values)
    first, second = np.argsort(order)[graph.values]
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (size, size))
    bend, pieces = sparse.csr_array(laplacian(links + links.T)), connected_components(links)[1]
    parents = elimination_tree(size, first, second).parent
    scales, log_trees = _scales(bend, pieces, parents < 0)
    children, sizes = np.flatnonzero(parents >= 0), np.bincount(pieces)
    ends = np.r_[children, parents[children]], np.tile(np.arange(len(children)), 2)
    moves = sparse.csr_array((np.repeat([1.0, -1.0], len(children)), ends), (size, len(children)))
    precision = moves.T @ (sparse.diags(scales[pieces]) @ bend) @ moves
    linked = sparse.tril(abs(precision) + abs(moves.T @ moves)).tocoo()
    better = fill_reducing_order(len(children), linked.row, linked.col)
    log_determinant = log_trees + np.sum(2 * np.log(sizes) + (sizes - 1) * np.log(scales))
    moves, precision = (
        moves[np.argsort(order)][:, better],
        sparse.csr_array(precision)[better][:, better],
    )
    return _Basis(moves, precision, float(log_determinant))


class Areal(Structured):
    functions = ("bym2",)
    is_stiff = True
    written: Node
    graph: Graph

    @cached_property
    def _read(self) -> tuple[Node, str]:
        name = read_options(self.written, ("graph",)).get("graph")
        areas = [column_under(one) for one in self.written.children if one.kind != "keyword"]
        if name is None or len(areas) != 1 or areas[0] is None:
            raise InputError(
                f"Cannot read {self.written.label}. Write bym2(area, graph=W) with the column of "
                "areas, and pass structures={'W': neighbours}."
            )
        return areas[0], str(name)

    @property
    def name(self) -> str:
        return f"bym2({self._read[0].label})"

    @property
    def indices(self) -> list[Node]:
        return [self._read[0]]

    @property
    def kernel(self) -> Callback:
        return _kernel

    @property
    def geography(self) -> Geography:
        return Geography("areas")

    def grouping(self, context: Context) -> Grouping:
        return context.grouping(self.indices)

    def design(self, context: Context) -> list[EffectDesign]:
        name, known = self._read[1], context.structures
        if not isinstance(graph := known.get(name), Graph):
            remedy = f"Pass structures={{{name!r}: neighbours}}, a table of pairs of areas."
            raise InputError(
                f"{self.written.label} needs the graph {name!r}. "
                + (suggestion(name, known) if known else remedy)
            )
        self.graph = graph
        return super().design(context)

    def learn(self, context: Context) -> State:
        (column,), table = context.names(self.indices), context.evaluator.table
        values, absent = as_categories(table.columns[column]), self.sites(context)[0] < 0
        islands = [values.levels[code] for code in np.unique(values.codes[absent])]
        too_many = len(islands) > _MOST_ISLANDS * len(np.unique(values.codes))
        if islands and (self.graph.complete or too_many):
            raise InputError(
                f"The graph {self._read[1]!r} lacks an area of {column!r}: "
                f"{table.first_fault(absent, values)}. Correct the label, or add the area; an "
                f"island is paired with itself. The graph has {listing(self.graph.labels, 6)}."
            )
        if islands:
            context.notes.append(
                f"The graph {self._read[1]!r} has no pair for "
                f"{listing(map(level_label, islands), 6)} "
                f"of {column!r}, so each is taken as an island. If that is right, pair it with "
                "itself; if not, correct the label."
            )
        return {"islands": islands}

    @property
    def _labels(self) -> list:
        return self.graph.labels + self.state.get("islands", [])

    def sites(self, context: Context) -> Array:
        sites = np.array([np.full(len(context), -1.0), np.zeros(len(context))])
        if context.has(self.indices):
            (column,), table = context.names(self.indices), context.evaluator.table
            present = ~table.missing([column])
            values = as_categories(table.columns[column][present])
            places = np.array(match_levels(values.levels, self._labels), dtype=np.int64)
            sites[0, present] = places[values.codes]
        return sites

    @cached_property
    def _basis(self) -> _Basis:
        return basis_of(self.graph)

    def supporting(self, sites: Array) -> Array:
        count = 0 if sites[1].any() else self._basis.moves.shape[1]
        return np.array([np.arange(count), np.ones(count)])

    def precision(self, sites: Array) -> Precision:
        from scipy import sparse

        moves, own, log_determinant = self._basis
        hidden = np.flatnonzero(sites[1])
        areas = np.flatnonzero((sites[1] == 0) & (sites[0] < moves.shape[0]))
        areas = areas[np.diff(moves.indptr)[sites[0, areas].astype(np.int64)] > 0]
        alone = np.setdiff1d(np.flatnonzero(sites[1] == 0), areas)
        loads = moves[sites[0, areas].astype(np.int64)]
        # One complex matrix keeps the two kinds of entry on one pattern.
        both, loads = sparse.tril(own + 1j * (loads.T @ loads)).tocoo(), loads.tocoo()
        pieces = [
            (alone, alone, 1, 0, 0, 0),
            (areas, areas, 0, 1, 0, 0),
            (hidden[loads.col], areas[loads.row], 0, 0, -loads.data, 0),
            (hidden[both.row], hidden[both.col], both.data.real, 0, 0, both.data.imag),
        ]
        table = np.hstack([np.array(np.broadcast_arrays(*one), dtype=float) for one in pieces])
        kinds, places = distinct_sites(table[2:])
        determinant = np.where(sites[1] == 1, 1, 2)
        determinant[areas] = 0
        logs = np.outer([0, log_determinant / len(hidden), 0], [1, 0, 0, 0])
        first, second = table[:2].astype(np.int64)
        return Precision(first, second, 3 + places, determinant, np.vstack([logs, kinds.T]).ravel())

    def site_labels(self, sites: Array) -> list[str]:
        labels = self._labels
        return [
            f"link {code:.0f}" if hidden else level_label(labels[int(code)])
            for code, hidden in sites.T
        ]

    def description(self) -> str:
        return (
            "were a mixture of a scaled conditional autoregression over neighbours and independent "
            "noise (BYM2; Riebler et al., 2016)"
        )

    @property
    def sd(self) -> Parameter:
        none = (
            f"Boundary: the sd of {prefix(self.part)}{self.name} is 0. Areas differ no more than "
            "the rest of the model explains. Drop the term, or use the method 'nuts'."
        )
        return Parameter(f"sd({self.name})", Sd(), FIRST_LOG_SD, SPATIAL_SD, (none, ""))

    def parameters(self) -> list[Parameter]:
        start = f"Boundary: the spatial share of {prefix(self.part)}{self.name} is"
        limits = (
            f"{start} 0. Neighbours are no more alike than other areas, so "
            f"(1|{self._read[0].source}) does as well. The other estimates hold.",
            f"{start} 1. All that varies between areas is smooth. The other estimates hold; for an "
            "interval of the share, use the method 'nuts'.",
        )
        return [
            Parameter(f"{prefix(self.part)}share({self.name})", Share(), 0.0, _SHARE_PRIOR, limits)
        ]
