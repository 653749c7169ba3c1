"""Times the sparse factor on a lattice, against SciPy's `splu` on the same matrix."""

import json
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zibayes.sparse.blas import routines
from zibayes.sparse.factor import factorise, selected_inverse
from zibayes.sparse.order import fill_reducing_order
from zibayes.sparse.pattern import Elimination, entries

SIDES = (316, 317)


class Seconds(NamedTuple):
    analysis: float
    factor_and_inverse: float
    splu: float


def precision(points):
    """The 5-point stencil, shifted to be positive definite, or its square, which has 13."""
    lines = (sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side)) for side in SIDES)
    matrix = sparse.kronsum(*lines) + 0.1 * sparse.identity(np.prod(SIDES))
    return {5: matrix, 13: matrix @ matrix}[points].tocsc()


def _analyse(lower):
    size = lower.shape[0]
    column_of = np.argsort(fill_reducing_order(size, lower.row, lower.col))
    first = column_of[lower.row]
    second = column_of[lower.col]
    pattern = Elimination(size, first, second).pattern()
    return pattern, entries(pattern, first, second)


def _factor_and_inverse(pattern, places, lower):
    values = np.zeros(pattern.length)
    values[places] = lower.data
    addresses = routines(pattern.needs_blas)
    assert factorise(addresses, pattern, values)
    return selected_inverse(addresses, pattern, values)


def _best(function, *arguments, **keywords):
    times = []
    for _ in range(3):
        started = time.process_time()
        function(*arguments, **keywords)
        times.append(time.process_time() - started)
    return min(times)


def compare(points):
    """The least processor time of three runs, which leaves out compilation."""
    matrix = precision(points)
    lower = sparse.tril(matrix, format="coo")
    pattern, places = _analyse(lower)
    return Seconds(
        _best(_analyse, lower),
        _best(_factor_and_inverse, pattern, places, lower),
        _best(splu, matrix, permc_spec="MMD_AT_PLUS_A"),
    )


if __name__ == "__main__":
    print(json.dumps(compare(int(sys.argv[1]))._asdict()))
