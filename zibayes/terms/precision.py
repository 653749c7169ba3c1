"""The precision matrix of a term's effects: its pattern once, and a kernel for its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import carray, types

from zibayes.support.compiled import Callback, call_address, entry, floats_at, inner

Array = np.ndarray


class Precision(NamedTuple):
    """Q is the inverse of a correlation matrix, and each of its entries is one of a few values.

    The value `places[i]` is added at (first[i], second[i]) and at its mirror image. log det Q is
    the sum of the values `determinant`, of which each level has one. The term's kernel computes
    the values from its parameters and these `constants`.
    """

    first: Array
    second: Array
    places: Array
    determinant: Array
    constants: Array

    @property
    def value_count(self) -> int:
        return int(max(self.places.max(initial=-1), self.determinant.max(initial=-1))) + 1


def precision_kernel(function: Callable[[Array, Array, Array], None]) -> Callback:
    """Compile function(parameters, constants, out), with the parameters as they are in θ.

    It writes the values to out[0], and their derivatives in parameter j to out[1 + j].
    """
    compiled = inner(function)

    def by_address(
        parameters: int, count: int, constants: int, length: int, out: int, size: int
    ) -> None:
        compiled(
            carray(floats_at(parameters), count),
            carray(floats_at(constants), length),
            carray(floats_at(out), (1 + count, size)),
        )

    return Callback(by_address, types.void(*[types.int64] * 6))


@precision_kernel
def constant_kernel(parameters: Array, constants: Array, out: Array) -> None:
    for place in range(len(constants)):
        out[0, place] = constants[place]


@entry
def run_kernel(address: int, parameters: Array, constants: Array, size: int) -> Array:
    """The values, and below them their derivatives."""
    out = np.zeros((1 + len(parameters), size))
    arguments = (
        np.int64(parameters.ctypes.data),
        np.int64(len(parameters)),
        np.int64(constants.ctypes.data),
        np.int64(len(constants)),
        np.int64(out.ctypes.data),
        np.int64(size),
    )
    call_address(address, arguments)
    return out
