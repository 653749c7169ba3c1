"""Compiled passes over the rows, in blocks that stay in the processor's cache."""

import numpy as np

from zibayes.families.tuned.panel import (
    BLOCK,
    PREDICTORS,
    TRIALS,
    Plan,
    Y,
    copy,
    evaluate,
    new_panel,
)
from zibayes.families.zeros import HESSIANS, MOST_RESULTS, result_count
from zibayes.likelihood.ascent import ascent
from zibayes.sparse.blas import add_multiple, dot
from zibayes.support.compiled import borrowing, entry, inner, vectorised
from zibayes.support.parallel import in_threads

Array = np.ndarray

# Rows are summed in pieces of this many, so that the result does not depend on the cores used.
PIECE = 32 * BLOCK
# With fewer, starting a thread takes about as long as it saves.
ROWS_WORTH_THREADS = 4 * PIECE


@vectorised
def weigh(weights: Array, values: Array, out: Array) -> float:
    """Write weights × values, and give their sum. A row of no weight may hold NaN."""
    total = 0.0
    for i in range(len(weights)):
        value = values[i]
        product = weights[i] * (value if weights[i] != 0 else 0.0)
        out[i] = product
        total += product
    return total


@vectorised
def _three_dots(
    x: Array, first: int, low: int, high: int, scaled: Array
) -> tuple[float, float, float]:
    """Of the lines from `first` on. Each load then serves three sums."""
    one, two, three = x[first, low:high], x[first + 1, low:high], x[first + 2, low:high]
    a = b = c = 0.0
    for i in range(high - low):
        a += one[i] * scaled[i]
        b += two[i] * scaled[i]
        c += three[i] * scaled[i]
    return a, b, c


@vectorised
def _multiply(first: Array, second: Array, out: Array) -> None:
    for i in range(len(first)):
        out[i] = first[i] * second[i] if first[i] != 0 else 0.0


@borrowing
def _contract(
    x: Array, bounds: Array, low: int, high: int, weighted: Array, order: int, sums: Array
) -> None:
    """Add a block's share. The last row of `sums` is the gradient, the rest minus the Hessian."""
    scaled, width = weighted[MOST_RESULTS], len(bounds) - 1
    for part in range(width):
        for j in range(bounds[part], bounds[part + 1]):
            column = x[j, low:high]
            sums[-1, j] += dot(column, weighted[1 + part])
            for other in range(part, width if order > 1 else 0):
                first = max(j, bounds[other])
                if first < bounds[other + 1]:
                    _multiply(column, weighted[HESSIANS[width, part, other]], scaled)
                while first + 3 <= bounds[other + 1]:
                    found = _three_dots(x, first, low, high, scaled)
                    for k in range(3):
                        sums[j, first + k] -= found[k]
                    first += 3
                for k in range(first, bounds[other + 1]):
                    sums[j, k] -= dot(x[k, low:high], scaled)
            for k in range(j + 1, bounds[-1] if order > 1 else 0):
                sums[k, j] = sums[j, k]


@entry
def contract(x: Array, bounds: Array, weights: Array, results: Array, order: int) -> Array:
    """Sums over rows, as `_contract` lays them out, from kernel results made elsewhere."""
    sums, weighted = np.zeros((len(x) + 1, len(x))), np.empty((MOST_RESULTS + 1, BLOCK + 8))
    for low in range(0, len(weights), BLOCK):
        high = min(low + BLOCK, len(weights))
        for place in range(1, result_count(order, len(bounds) - 1)):
            weigh(weights[low:high], results[place, low:high], weighted[place])
        _contract(x, bounds, low, high, weighted, order, sums)
    return sums


@entry
def fused_pass(
    plan: Plan,
    y: Array,
    trials: Array,
    weights: Array,
    x: Array,
    offsets: Array,
    bounds: Array,
    theta: Array,
    order: int,
    pulls: Array,
    first: int,
    last: int,
) -> tuple[float, Array]:
    """The log-likelihood of the rows first:last, and sums as `_contract` lays them out.

    Each row of `pulls`, if it has any, gets the weighted derivatives in one predictor.
    """
    sums, weighted = np.zeros((len(x) + 1, len(x))), np.empty((MOST_RESULTS + 1, BLOCK + 8))
    panel, value = new_panel(plan), 0.0
    for low in range(first, last, BLOCK):
        high = min(low + BLOCK, last)
        copy(y, low, panel[Y], 0, high - low)
        copy(trials, low, panel[TRIALS], 0, high - low)
        for part in range(len(offsets)):
            copy(offsets[part], low, panel[PREDICTORS + part], 0, high - low)
            for j in range(bounds[part], bounds[part + 1]):
                add_multiple(panel[PREDICTORS + part], theta[j], x[j, low:high])
        evaluate(plan, panel, high - low, order)
        value += weigh(weights[low:high], panel[0], weighted[0])
        for place in range(1, result_count(order, len(bounds) - 1)):
            weigh(weights[low:high], panel[place], weighted[place])
        for part in range(len(pulls)):
            copy(weighted[1 + part], 0, pulls[part], low, high - low)
        if order:
            _contract(x, bounds, low, high, weighted, order, sums)
    return value, sums


@inner
def _whole_pass(problem: tuple, theta: Array) -> tuple[float, Array]:
    plan, y, trials, weights, x, offsets, bounds, pulls = problem
    return fused_pass(plan, y, trials, weights, x, offsets, bounds, theta, 2, pulls, 0, len(y))


_climb = ascent(_whole_pass)


@entry
def climb_rows(problem: tuple, theta: Array, tolerance: float, most: int, noise: float) -> tuple:
    """An `Ascent`, for the arguments of `fused_pass` up to the bounds, and empty pulls."""
    return _climb(problem, problem[6], theta, tolerance, most, noise, 0.0)


def threads_for(count: int, free_cores: int) -> int:
    return max(min(free_cores, 2 * count // ROWS_WORTH_THREADS), 1)


def pass_in_pieces(arguments: tuple, count: int, threads: int) -> list[tuple[float, Array]]:
    """`fused_pass` with these arguments over each piece of `count` rows, shared among threads."""
    starts = range(0, count, PIECE)
    edges = [len(starts) * number // threads for number in range(threads + 1)]

    def run(number: int) -> list[tuple[float, Array]]:
        own = starts[edges[number] : edges[number + 1]]
        return [fused_pass(*arguments, low, min(low + PIECE, count)) for low in own]

    return [piece for share in in_threads(run, range(threads)) for piece in share]
