"""Orders, patterns, factors, solves and inverses, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

from zibayes.sparse import factor, pattern
from zibayes.sparse.blas import routines
from zibayes.sparse.order import fill_reducing_order
from zibayes.sparse.pattern import Elimination, entries, entry_at


def random(size, count, seed=0):
    return size, *np.random.default_rng(seed).integers(size, size=(2, count))


def nested():
    plots = np.arange(60)
    return 75, np.r_[plots, plots], np.r_[60 + plots // 5, 72 + plots // 20]


def crossed(leading, trailing, each):
    levels = np.random.default_rng(1).integers(trailing, size=leading * each)
    return leading + trailing, np.repeat(np.arange(leading), each), leading + levels


def banded(size, width):
    return size, *np.nonzero(np.tri(size) - np.tri(size, k=-width - 1))


def lattice(side, reach):
    x, y = np.divmod(np.arange(side**2), side)
    return side**2, *np.nonzero(abs(x - x[:, None]) + abs(y - y[:, None]) <= reach)


def islands():
    """Two dense components whose columns alternate, and a column alone among them."""
    first, second = np.tril_indices(121)
    kept = ((first - second) % 2 == 0) & (first != 100) & (second != 100)
    return 121, first[kept], second[kept]


def block_first():
    first, second = np.tril_indices(60)
    return 90, np.r_[first, 59:89], np.r_[second, 60:90]


GRAPHS = {
    "empty": (0, np.arange(0), np.arange(0)),
    "one": (1, np.arange(1), np.arange(1)),
    "diagonal": (5, np.arange(0), np.arange(0)),
    "nested": nested(),
    "crossed, small": crossed(20, 8, 3),
    "crossed, dense": crossed(300, 60, 10),
    "crossed, nearly dense": crossed(150, 200, 4),
    "tridiagonal": banded(50, 1),
    "banded": banded(300, 40),
    "dense": banded(70, 70),
    "lattice": lattice(22, 1),
    "lattice, squared": lattice(22, 2),
    "islands": islands(),
    "block first": block_first(),
    **{f"random {count}": random(300, count, count) for count in (100, 400, 700, 2000)},
}


def reordered(size, first, second):
    order = fill_reducing_order(size, first, second)
    assert_array_equal(np.sort(order), np.arange(size))
    column_of = np.argsort(order)
    return size, column_of[first], column_of[second]


@pytest.fixture(params=[False, True], ids=["given", "reordered"])
def graph(request, name):
    return reordered(*GRAPHS[name]) if request.param else GRAPHS[name]


def definite(size, first, second):
    matrix = np.zeros((size, size))
    matrix[first, second] = np.random.default_rng(2).normal(size=len(first))
    matrix += matrix.T
    np.fill_diagonal(matrix, abs(matrix).sum(axis=1) + 0.1)
    return matrix


def stored(shape, matrix):
    places = entries(shape, *np.nonzero(matrix))
    assert (places >= 0).all()
    values = np.zeros(shape.length)
    values[places] = matrix[np.nonzero(matrix)]
    return values


@pytest.mark.parametrize("name", GRAPHS)
def test_the_factor_its_solves_and_its_inverse_match_numpy(graph):
    size = graph[0]
    matrix = definite(*graph)
    shape = Elimination(*graph).pattern()
    addresses = routines(shape.needs_blas)
    values = stored(shape, matrix)
    assert factor.factorise(addresses, shape, values)
    lower = np.linalg.cholesky(matrix)
    places = entries(shape, *np.indices(matrix.shape))
    assert_allclose(np.tril(np.where(places >= 0, values[places], 0)), lower, atol=1e-12)
    assert_allclose(values[shape.diagonal], np.diag(lower))
    inverse = factor.selected_inverse(addresses, shape, values)
    assert np.isfinite(inverse).all()
    assert_allclose(inverse[places[places >= 0]], np.linalg.inv(matrix)[places >= 0], atol=1e-11)
    for solve, divisor, sides in (
        (factor.solve_lower, lower, [()]),
        (factor.solve_upper, lower.T, [()]),
        (factor.solve, matrix, [()]),
        (factor.solve_lower_many, lower, [(0,), (1,), (37,)]),
        (factor.solve_upper_many, lower.T, [(0,), (1,), (37,)]),
    ):
        for side in sides:
            given = np.random.default_rng(3).normal(size=(size, *side))
            x = given.copy()
            solve(shape, values, x)
            assert_allclose(divisor @ x, given, atol=1e-11)


@pytest.mark.parametrize("name", GRAPHS)
def test_components_are_those_of_the_graph_in_the_order_of_their_last_columns(graph):
    components = Elimination(*graph).components
    count, labels = connected_components(definite(*graph) != 0)
    lasts = [np.flatnonzero(labels == label)[-1] for label in range(count)]
    assert_array_equal(components, np.argsort(np.argsort(lasts))[labels])


@pytest.mark.parametrize("name", ["one", "nested", "crossed, dense", "lattice, squared"])
@pytest.mark.parametrize("spoiler", [-1.0, 0.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(graph, spoiler):
    shape = Elimination(*graph).pattern()
    for column in (0, graph[0] // 2, graph[0] - 1):
        values = stored(shape, definite(*graph))
        values[shape.diagonal[column]] = spoiler
        assert not factor.factorise(routines(shape.needs_blas), shape, values)


@pytest.mark.parametrize("name", ["nested", "dense", "lattice, squared"])
@pytest.mark.parametrize("spoiler", [1e3, np.nan])
def test_so_is_one_that_is_spoilt_off_the_diagonal(graph, spoiler):
    shape = Elimination(*graph).pattern()
    values = stored(shape, definite(*graph))
    values[shape.diagonal[0] + 1] = spoiler
    assert not factor.factorise(routines(shape.needs_blas), shape, values)


def test_entries_keep_their_shape_and_mark_absent_pairs():
    shape = Elimination(*banded(5, 1)).pattern()
    assert_array_equal(entries(shape, [[0, 1], [0, 5]], [[1, 0], [2, 4]]), [[1, 1], [-1, -1]])
    assert entry_at(shape, 3, 3) == shape.diagonal[3]
    assert entry_at(shape, 4, 1) == -1


@pytest.mark.parametrize("name", ["nested", "crossed, small", "tridiagonal"])
def test_small_supernodes_need_no_blas(name):
    assert not Elimination(*GRAPHS[name]).pattern().needs_blas


def test_nearly_dense_last_columns_are_one_block():
    shape = Elimination(*crossed(300, 100, 5)).pattern()
    assert shape.block_starts[-1] <= 305
    assert shape.block_ends[-1] == 400


def test_a_factor_that_is_too_large_costs_infinity(monkeypatch):
    monkeypatch.setattr(pattern, "MOST_ENTRIES", 1000)
    star = (100, np.zeros(100, int), np.arange(100))
    assert Elimination(*star).cost == np.inf
    with pytest.raises(MemoryError, match="1,000 entries"):
        Elimination(*star).pattern()
    assert Elimination(*reordered(*star)).pattern().length == 199


def test_a_pair_outside_the_matrix_is_refused():
    with pytest.raises(ValueError, match="outside"):
        Elimination(3, np.array([0]), np.array([3]))


def test_the_order_cuts_the_cost_of_a_lattice_and_puts_dense_rows_last():
    size, first, second = lattice(40, 1)
    assert Elimination(*reordered(size, first, second)).cost < Elimination(size, first, second).cost
    first = np.r_[first, np.repeat([3, 700], size)]
    second = np.r_[second, np.tile(np.arange(size), 2)]
    assert set(fill_reducing_order(size, first, second)[-2:]) == {3, 700}
