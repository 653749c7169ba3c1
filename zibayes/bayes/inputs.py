"""The arrays that the compiled density reads. A C function gets them as one table of addresses."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zibayes.bayes.prior_density import log_laws
from zibayes.families.tuned.panel import plan_at
from zibayes.likelihood.passes import PIECE, fused_pass
from zibayes.sparse.blas import add_multiple, dot
from zibayes.support.compiled import call_address, floats_at, inlined, inner, integers_at

Array = np.ndarray


class Inputs(NamedTuple):
    """`helpers` are the addresses of the density's latent part, and of a likelihood in threads."""

    plan: Any
    helpers: Any
    y: Any
    trials: Any
    weights: Any
    x: Any
    offsets: Any
    bounds: Any
    centre: Any
    root: Any
    laws: Any
    prior_matrix: Any
    shift: Any
    # The effects, as `Layout` and `Rows` have them.
    z: Any
    slots: Any
    parts: Any
    sd_places: Any
    starts: Any
    blocks: Any
    penalised: Any
    penalties: Any
    # Their precision: a row of `kernels` is a `Kernel`.
    independent: Any
    links: Any
    determinant: Any
    kernels: Any
    constants: Any
    # Their coordinates, as `Coordinates` has them.
    information: Any
    pull: Any
    coupling: Any
    scales: Any
    column_of: Any
    values: Any
    cross: Any
    corner: Any
    own_factor: Any
    # A `ScalarPattern` for each of the two factors.
    starts_of_own: Any
    ends_of_own: Any
    rows_of_own: Any
    diagonal_of_own: Any
    sizes_of_own: Any
    starts_of_system: Any
    ends_of_system: Any
    rows_of_system: Any
    diagonal_of_system: Any
    sizes_of_system: Any


class ScalarPattern(NamedTuple):
    """What work by columns needs of a `Pattern`. `sizes` are its `dense` and its `length`."""

    starts: Any
    ends: Any
    rows: Any
    diagonal: Any
    sizes: Any


class Kernel(NamedTuple):
    """A precision's kernel, and where its parameters, constants and values are."""

    address: int
    first_parameter: int
    last_parameter: int
    first_constant: int
    last_constant: int
    first_value: int
    last_value: int


SLOT = Inputs(*range(len(Inputs._fields)))
LATENT_HELPER, THREAD_HELPER = range(2)


def header_of(inputs: Iterable[Array]) -> Array:
    """An address and two lengths for each array, which must be contiguous and outlive this."""
    entries = [(one.ctypes.data, len(one), one.shape[-1]) for one in inputs]
    return np.array(entries, dtype=np.int64).ravel()


@inlined
def vector(header: Any, slot: int) -> Array:
    return carray(floats_at(header[3 * slot]), header[3 * slot + 1])


@inlined
def matrix(header: Any, slot: int) -> Array:
    return carray(floats_at(header[3 * slot]), (header[3 * slot + 1], header[3 * slot + 2]))


@inlined
def integers(header: Any, slot: int) -> Array:
    return carray(integers_at(header[3 * slot]), header[3 * slot + 1])


@inlined
def table(header: Any, slot: int) -> Array:
    return carray(integers_at(header[3 * slot]), (header[3 * slot + 1], header[3 * slot + 2]))


@inlined
def address(array: Array) -> Any:
    return np.int64(array.ctypes.data)


@inner
def add_prior(header: Any, theta: Array, slope: Array) -> float:
    """Add its gradient to `slope`."""
    of_theta = matrix(header, SLOT.prior_matrix)
    values = vector(header, SLOT.shift).copy()
    kinds = matrix(header, SLOT.laws)
    for j in range(len(theta)):
        if kinds[j, 0]:
            values[j] += dot(of_theta[j], theta)
    laws = log_laws(kinds, values)
    total = 0.0
    for j in range(len(theta)):
        if kinds[j, 0]:
            total += laws[0, j]
            add_multiple(slope, laws[1, j], of_theta[j])
    return total


@inner
def add_likelihood(header: Any, theta: Array, offsets: Array, pulls: Array, slope: Array) -> float:
    """Add its gradient to `slope`, and write the derivatives in each predictor to `pulls`."""
    total = np.zeros(1)
    helper = integers(header, SLOT.helpers)[THREAD_HELPER]
    if helper:
        total[0] = np.nan
        arrays = (address(theta), address(offsets), address(pulls), address(slope), address(total))
        call_address(helper, arrays)
        return total[0]
    plan = integers(header, SLOT.plan)
    y = vector(header, SLOT.y)
    for low in range(0, len(y), PIECE):
        value, sums = fused_pass(
            plan_at(plan),
            y,
            vector(header, SLOT.trials),
            vector(header, SLOT.weights),
            matrix(header, SLOT.x),
            offsets,
            integers(header, SLOT.bounds),
            theta,
            np.int64(1),  # a plain 1 would have the pass compiled a second time
            pulls,
            low,
            min(low + PIECE, len(y)),
        )
        total[0] += value
        add_multiple(slope, 1.0, sums[-1])
    return total[0]
