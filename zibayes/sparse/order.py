"""An order of elimination that leaves a sparse Cholesky factor."""

import numpy as np

from zibayes.sparse.pattern import Array, elimination_tree
from zibayes.support.compiled import entry


def _minimum_degree(size: int, first: Array, second: Array) -> Array:
    """SuperLU's multiple minimum degree order (Liu, 1985), with any dense rows last."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    pairs = (np.minimum(first, second), np.maximum(first, second))
    links = sparse.csc_array((np.ones(len(first), bool), pairs), (size, size))
    degrees = np.diff(links.indptr) + np.bincount(links.indices, minlength=size)
    # A dense row is visited at every step, which would take quadratic time. Rows that merely
    # stand out go last too, if they are so few that a dense block of them costs little.
    root = np.sqrt(size)
    is_dense = degrees > min(max(root, 10 * degrees.mean()), 10 * root)
    if is_dense.sum() > root:
        is_dense = degrees > 10 * root
    kept = np.flatnonzero(~is_dense)
    if len(kept) > 1:
        # SciPy gives the order only with a factor. That of a triangle with a heavy diagonal, from
        # which all else is dropped, is nearly free.
        matrix = sparse.csc_matrix(
            links[:, kept][kept] + size * sparse.identity(len(kept)), dtype=float
        )
        matrix.indices = matrix.indices.astype(np.intc)
        matrix.indptr = matrix.indptr.astype(np.intc)
        factor = spilu(
            matrix,
            drop_tol=1.0,
            fill_factor=1,
            drop_rule="basic",
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
        )
        kept = kept[np.argsort(factor.perm_c)]
    return np.r_[kept, np.flatnonzero(is_dense)]


@entry
def _postorder(parent: Array, by_count: Array, sizes: Array, used: Array, places: Array) -> None:
    """Place each subtree just before its root. The parent -1 of all roots is the last element."""
    for j in range(len(parent)):
        sizes[parent[j]] += sizes[j]
    # The child with most rows goes next to its parent, with which it may then share a block.
    for k in range(len(parent) - 1, -1, -1):
        j = by_count[k]
        places[j] = -1 - used[parent[j]]
        used[parent[j]] += sizes[j]
    for j in range(len(parent) - 1, -1, -1):
        places[j] += places[parent[j]]


def fill_reducing_order(size: int, first: Array, second: Array) -> Array:
    """The columns in their order of elimination, for a symmetric matrix with the given pairs."""
    if size == 0:
        return np.empty(0, np.int64)
    first = np.asarray(first, np.int64).reshape(-1)
    second = np.asarray(second, np.int64).reshape(-1)
    order = _minimum_degree(size, first, second)
    column_of = np.argsort(order)
    tree = elimination_tree(size, column_of[first], column_of[second])
    if not tree.fits:
        return order
    places = np.full(size + 1, size, np.int64)
    by_count = np.argsort(tree.counts, kind="stable")
    _postorder(tree.parent, by_count, np.ones_like(places), np.zeros_like(places), places)
    return order[np.argsort(places[:-1])]
