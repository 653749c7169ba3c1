"""The log posterior as a C function, in coordinates where it is nearly standard normal.

θ = centre + root w. A non-centred effect z, with prior N(0, 1) and sd σ, whose data have the
precision h and the information-weighted estimate a, is z = σ a s + ξ √s for s = 1/(1 + σ² h).
That is centred where the data are strong and non-centred where they are weak. The sampler moves
in (w, ξ). Any values of the constants give the same posterior.
"""

import ctypes
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import carray, types

from zibayes.bayes.prior_density import Prior, log_laws
from zibayes.families import Family
from zibayes.likelihood.covariance import effect_factor, fill_factor, pull_back
from zibayes.likelihood.layout import Array
from zibayes.likelihood.passes import PIECE, add_multiple, dot, fused_pass, pass_in_pieces
from zibayes.likelihood.rows import Rows
from zibayes.support.compiled import Callback, call_address, floats_at, inlined, inner, integers_at

_FLOATS = types.CPointer(types.float64)
# nutpie's conventions for a density and for the map from a position to what is stored.
_DENSITY = types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.CPointer(types.int64))
_EXPAND = types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr)
_NOT_FINITE = 4
_CALL_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

# The header's entries, each an address and two lengths.
_PLAN, _Y, _TRIALS, _WEIGHTS, _X, _OFFSETS, _BOUNDS = range(7)
_CENTRE, _ROOT, _LAWS, _PRIOR_MATRIX, _SHIFT = range(7, 12)
_Z, _SLOTS, _PARTS, _SD_PLACES, _STARTS, _BLOCKS, _PRECISION, _PULL, _COUPLING = range(12, 21)
_HELPER = 21
_HELP_FROM_PYTHON = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


@inlined
def _vector(header: Any, entry: int) -> Array:
    return carray(floats_at(header[3 * entry]), header[3 * entry + 1])


@inlined
def _matrix(header: Any, entry: int) -> Array:
    return carray(floats_at(header[3 * entry]), (header[3 * entry + 1], header[3 * entry + 2]))


@inlined
def _integers(header: Any, entry: int) -> Array:
    return carray(integers_at(header[3 * entry]), header[3 * entry + 1])


@inlined
def _table(header: Any, entry: int) -> Array:
    return carray(integers_at(header[3 * entry]), (header[3 * entry + 1], header[3 * entry + 2]))


@inlined
def _as_integers(a: int, b: int, c: int, d: int, e: int) -> tuple[Any, ...]:
    return np.int64(a), np.int64(b), np.int64(c), np.int64(d), np.int64(e)


@inner
def _add_likelihood(header: Any, theta: Array, offsets: Array, pulls: Array, slope: Array) -> float:
    plan, helper, total = _integers(header, _PLAN), _integers(header, _HELPER)[0], np.zeros(1)
    if helper:
        total[0] = np.nan
        places = (theta.ctypes.data, offsets.ctypes.data, pulls.ctypes.data)
        call_address(helper, _as_integers(*places, slope.ctypes.data, total.ctypes.data))
        return total[0]
    y, trials, weights = _vector(header, _Y), _vector(header, _TRIALS), _vector(header, _WEIGHTS)
    x, bounds = _matrix(header, _X), _integers(header, _BOUNDS)
    for low in range(0, len(y), PIECE):
        value, sums = fused_pass(
            (plan[0], plan[1], plan[2], plan[3], plan[4], plan[5], plan[6]),
            y,
            trials,
            weights,
            x,
            offsets,
            bounds,
            theta,
            np.int64(1),  # a plain 1 would have the pass compiled a second time
            pulls,
            low,
            min(low + PIECE, len(y)),
        )
        total[0] += value
        add_multiple(slope, 1.0, sums[-1])
    return total[0]


@inner
def _add_with_effects(header: Any, theta: Array, xi: Array, slope: Array, by_xi: Array) -> float:
    starts, sd_places = _integers(header, _STARTS), _integers(header, _SD_PLACES)
    blocks, slots, parts = (
        _table(header, _BLOCKS),
        _table(header, _SLOTS),
        _integers(header, _PARTS),
    )
    columns, coupling = _matrix(header, _Z), _matrix(header, _COUPLING)
    precision, width, value = _vector(header, _PRECISION), len(parts), 0.0
    pull, room = _vector(header, _PULL).copy(), np.zeros((5, len(xi)))
    shrink, z, effects, by_effect, by_z = room[0], room[1], room[2], room[3], room[4]
    for j in range(len(coupling)):
        add_multiple(pull, theta[j], coupling[j])
    for k in range(width):
        sd = math.exp(theta[sd_places[k]])
        for i in range(starts[k], starts[k + 1]):
            shrink[i] = 1 / (1 + sd * sd * precision[i])
            z[i] = sd * pull[i] * shrink[i] + xi[i] * math.sqrt(shrink[i])
            value += (math.log(shrink[i]) - z[i] * z[i]) / 2
    factor, by_factor = np.zeros((width, width)), np.zeros((width, width))
    fill_factor(blocks, theta, factor)
    offsets, pulls = _matrix(header, _OFFSETS).copy(), np.empty((2, slots.shape[1]))
    for block in range(len(blocks)):
        for j in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
            for k in range(blocks[block, 0], j + 1):
                add_multiple(effects[starts[j] :], factor[j, k], z[starts[k] : starts[k + 1]])
            for r in range(slots.shape[1]):
                offsets[parts[j], r] += columns[j, r] * effects[slots[j, r]]
    value += _add_likelihood(header, theta, offsets, pulls, slope)
    for block in range(len(blocks)):
        for j in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
            for r in range(slots.shape[1]):
                by_effect[slots[j, r]] += columns[j, r] * pulls[parts[j], r]
            own = by_effect[starts[j] : starts[j + 1]]
            for k in range(blocks[block, 0], j + 1):
                add_multiple(by_z[starts[k] :], factor[j, k], own)
                by_factor[j, k] = dot(own, z[starts[k] :])
    pull_back(blocks, theta, factor, by_factor, slope)
    for k in range(width):
        sd = math.exp(theta[sd_places[k]])
        for i in range(starts[k], starts[k + 1]):
            s, total = shrink[i], by_z[i] - z[i]
            by_xi[i] = total * math.sqrt(s)
            by_z[i] = total * sd * s  # now the derivative in the pull
            slope[sd_places[k]] += by_z[i] * pull[i] * (2 * s - 1) - (1 - s) * (
                1 + by_xi[i] * xi[i]
            )
    for j in range(len(coupling)):
        slope[j] += dot(coupling[j], by_z)
    return value


def _log_density(size: int, at: Any, gradient_at: Any, value_at: Any, header: Any) -> int:
    position, gradient = carray(at, np.int64(size)), carray(gradient_at, np.int64(size))
    root, matrix = _matrix(header, _ROOT), _matrix(header, _PRIOR_MATRIX)
    count = len(root)
    theta, values = _vector(header, _CENTRE).copy(), _vector(header, _SHIFT).copy()
    for j in range(count):
        theta[j] += dot(root[j], position)
    for j in range(count):
        values[j] += dot(matrix[j], theta)
    laws, slope, value = log_laws(_matrix(header, _LAWS), values), np.zeros(count), 0.0
    for j in range(count):
        value += laws[0, j]
        add_multiple(slope, laws[1, j], matrix[j])
    if len(position) > count:
        value += _add_with_effects(header, theta, position[count:], slope, gradient[count:])
    else:
        value += _add_likelihood(header, theta, _matrix(header, _OFFSETS), np.empty((0, 0)), slope)
    for j in range(count):
        gradient[j] = 0.0
    for j in range(count):
        add_multiple(gradient, slope[j], root[j])
    value_at[0] = value
    return 0 if math.isfinite(value + dot(gradient, gradient)) else _NOT_FINITE


def _copy_position(size: int, stored_size: int, at: Any, stored_at: Any, unused: Any) -> int:
    for j in range(np.int64(size)):
        stored_at[j] = at[j]
    return 0


LOG_DENSITY = Callback(_log_density, _DENSITY)
COPY_POSITION = Callback(_copy_position, _EXPAND)


def _at(address: int, *shape: int) -> Array:
    memory = (ctypes.c_double * math.prod(shape)).from_address(address)
    return np.frombuffer(memory, np.float64).reshape(shape)


@dataclass(frozen=True)
class Density:
    """For each effect, h is `precision` and a is `pull + θ @ coupling` over the coefficients.

    Each evaluation shares its rows among `threads`.
    """

    family: Family
    rows: Rows
    prior: Prior
    centre: Array
    root: Array
    precision: Array
    pull: Array
    coupling: Array
    threads: int = 1

    @property
    def size(self) -> int:
        return len(self.centre) + len(self.pull)

    @cached_property
    def _helper(self) -> Any:
        """`_add_likelihood` in Python, which can start threads on any system."""
        rows, plan, threads = self.rows, self.family.plan, self.threads
        layout, count = rows.layout, len(rows)

        def add(theta: int, offsets: int, pulls: int, slope: int, total: int) -> None:
            data = (rows.y, rows.trials, rows.weights, rows.x, _at(offsets, 3, count))
            wanted = _at(pulls, 2, count) if layout.blocks else np.empty((0, 0))
            arguments = (plan, *data, layout.bounds, _at(theta, layout.size), 1, wanted)
            value, gradient = 0.0, _at(slope, layout.fixed)
            for piece, sums in pass_in_pieces(arguments, count, threads):
                value += piece
                gradient += sums[-1]
            _at(total, 1)[0] = value

        return _HELP_FROM_PYTHON(add)

    @cached_property
    def _arrays(self) -> list[Array]:
        """In the header's order. They must outlive every use of their addresses."""
        rows, layout, prior = self.rows, self.rows.layout, self.prior
        helper = ctypes.cast(self._helper, ctypes.c_void_p).value if self.threads > 1 else 0
        arrays = (
            *(np.array(self.family.plan), rows.y, rows.trials, rows.weights, rows.x, rows.offsets),
            *(layout.bounds, self.centre, self.root, prior.table, prior.matrix, layout.shift),
            *(rows.z, rows.slots, layout.effect_parts, layout.sd_places, layout.effect_starts),
            *(layout.block_table, self.precision, self.pull, self.coupling),
            np.array([helper], dtype=np.int64),
        )
        return [np.ascontiguousarray(array) for array in arrays]

    @cached_property
    def header(self) -> Array:
        entries = [(one.ctypes.data, len(one), one.shape[-1]) for one in self._arrays]
        return np.array(entries, dtype=np.int64).ravel()

    @cached_property
    def _call(self) -> Any:
        return _CALL_FROM_PYTHON(LOG_DENSITY.address), self.header.ctypes.data

    def __call__(self, position: Array) -> tuple[float, Array]:
        """The log density, up to a constant, and its gradient."""
        room = np.zeros(2 * self.size + 1)
        room[: self.size] = position
        at, step = room.ctypes.data, 8 * self.size
        function, header = self._call
        failed = function(self.size, at, at + step, at + 2 * step, header)
        return -np.inf if failed else float(room[-1]), room[self.size : -1]

    def parameters(self, positions: Array) -> tuple[Array, Array]:
        """θ and the vector of all centred effects, for each row of positions."""
        layout = self.rows.layout
        theta = self.centre + positions[:, : layout.size] @ self.root.T
        sd = np.repeat(np.exp(theta[:, layout.sd_places]), np.diff(layout.effect_starts), axis=1)
        shrink = 1 / (1 + sd**2 * self.precision)
        effects = sd * shrink * (self.pull + theta[:, : layout.fixed] @ self.coupling)
        effects += positions[:, layout.size :] * np.sqrt(shrink)
        factors = effect_factor(layout, theta) if layout.blocks else None
        for block in layout.blocks:
            assert factors is not None
            view = layout.block_effects(block, effects)
            view[:] = factors[:, block.span, block.span] @ view
        return theta, effects
