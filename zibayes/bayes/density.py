"""The log posterior as a C function, in coordinates where it is nearly standard normal.

A position is (w, ξ). θ = centre + root w, but for the penalised coefficients, which like the
effects come from ξ, as `latent_density` says. Any values of the constants give the same posterior.
"""

import ctypes
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import carray, types

from zibayes.bayes.inputs import (
    LATENT_HELPER,
    SLOT,
    Inputs,
    Kernel,
    ScalarPattern,
    add_likelihood,
    add_prior,
    address,
    header_of,
    integers,
    matrix,
    vector,
)
from zibayes.bayes.latent_density import LATENT_DENSITY
from zibayes.bayes.prior_density import Prior
from zibayes.families import Family
from zibayes.likelihood.integration.system import System
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.passes import pass_in_pieces
from zibayes.likelihood.rows import Rows
from zibayes.sparse.blas import add_multiple, dot
from zibayes.sparse.pattern import Pattern, entries
from zibayes.support.compiled import Callback, call_address, entry, integers_at

_FLOATS = types.CPointer(types.float64)
# nutpie's conventions for a density and for the map from a position to what is stored.
DENSITY_TYPE = types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.int64)
_EXPAND = types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr)
NOT_FINITE = 4
_CALL_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_HELP_FROM_PYTHON = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


def _log_density(size: int, at: Any, gradient_at: Any, value_at: Any, header_at: int) -> int:
    header = integers_at(header_at)
    position = carray(at, np.int64(size))
    gradient = carray(gradient_at, np.int64(size))
    root = matrix(header, SLOT.root)
    count = root.shape[1]
    theta = vector(header, SLOT.centre).copy()
    for j in range(len(theta)):
        theta[j] += dot(root[j], position)
    slope = np.zeros(len(theta))
    total = np.zeros(1)
    if len(position) > count:
        arrays = (
            address(theta),
            address(position[count:]),
            address(slope),
            address(gradient[count:]),
        )
        helper = integers(header, SLOT.helpers)[LATENT_HELPER]
        call_address(helper, (header_at, *arrays, np.int64(0), address(total)))
    else:
        offsets = matrix(header, SLOT.offsets)
        total[0] = add_prior(header, theta, slope)
        total[0] += add_likelihood(header, theta, offsets, np.empty((0, 0)), slope)
    gradient[:count].fill(0.0)
    for j in range(len(theta)):
        add_multiple(gradient, slope[j], root[j])
    value_at[0] = total[0]
    return 0 if math.isfinite(value_at[0] + dot(gradient, gradient)) else NOT_FINITE


def _copy_position(size: int, stored_size: int, at: Any, stored_at: Any, unused: Any) -> int:
    for j in range(np.int64(size)):
        stored_at[j] = at[j]
    return 0


LOG_DENSITY = Callback(_log_density, DENSITY_TYPE)
COPY_POSITION = Callback(_copy_position, _EXPAND)


@entry
def _fill_latent(helper: int, header: Array, thetas: Array, xis: Array, effects: Array) -> None:
    none = np.int64(0)
    for draw in range(len(thetas)):
        given = (address(header), address(thetas[draw]), address(xis[draw]))
        call_address(helper, (*given, none, none, address(effects[draw]), none))


def _at(address: int, *shape: int) -> Array:
    memory = (ctypes.c_double * math.prod(shape)).from_address(address)
    return np.frombuffer(memory, np.float64).reshape(shape)


class Coordinates(NamedTuple):
    """For each effect and penalised coefficient, h is `information` and a `pull + θ @ coupling`.

    L has the `pattern`. With a `system`, e is `own_factor`' times `scales` times a draw from the
    system's normal law, in which each one has the place `column_of`.
    """

    information: Array = np.empty(0)
    pull: Array = np.empty(0)
    coupling: Array = np.empty((0, 0))
    pattern: Pattern | None = None
    system: System | None = None
    own_factor: Array = np.empty(0)
    scales: Array = np.empty(0)
    column_of: Array = np.empty(0, dtype=np.int64)


def link_positions(layout: Layout, pattern: Pattern) -> Array:
    """Where Q's entries are among L's values, or else just past them."""
    found = entries(pattern, *layout.dependence.pairs)
    return np.where(found < 0, pattern.length, found)


def _precision_inputs(layout: Layout, pattern: Pattern | None) -> dict[str, Array]:
    kernels = []
    places = [np.empty(0, dtype=np.int64)]
    determinant = [np.empty(0, dtype=np.int64)]
    constants = np.empty(0)
    count = 0
    for structure, effects, own in layout.dependence.dependents:
        precision = structure.precision
        places += [count + precision.places] * len(effects)
        determinant += [count + precision.determinant] * len(effects)
        ends = len(constants), len(constants := np.r_[constants, precision.constants])
        values = count, (count := count + precision.value_count)
        kernels.append(Kernel(structure.term.kernel.address, own.start, own.stop, *ends, *values))
    positions = places[0] if pattern is None else link_positions(layout, pattern)
    return {
        "independent": layout.dependence.independent,
        "links": np.array([*layout.dependence.pairs, np.concatenate(places), positions]),
        "determinant": np.concatenate(determinant),
        "kernels": np.array(kernels, dtype=np.int64).reshape(-1, len(Kernel._fields)),
        "constants": constants,
    }


def _pattern_inputs(owner: str, pattern: Pattern | None) -> dict[str, Array]:
    names = [f"{name}_of_{owner}" for name in ScalarPattern._fields]
    if pattern is None:
        return dict.fromkeys(names, np.empty(0))
    sizes = np.array([pattern.dense, pattern.length])
    arrays = ScalarPattern(pattern.starts, pattern.ends, pattern.rows, pattern.diagonal, sizes)
    return dict(zip(names, arrays, strict=True))


@dataclass(frozen=True)
class Density:
    """It works in coordinates θ̃, for which the model's θ is `basis` θ̃, and so do its `rows`.

    Each evaluation shares its rows among `threads`.
    """

    family: Family
    rows: Rows
    prior: Prior
    basis: Array
    centre: Array
    root: Array
    coordinates: Coordinates
    threads: int = 1
    callback: ClassVar[Callback] = LOG_DENSITY

    @property
    def size(self) -> int:
        return self.root.shape[1] + len(self.coordinates.pull)

    @cached_property
    def _helper(self) -> Any:
        """`add_likelihood` in Python, which can start threads on any system."""
        rows = self.rows
        layout = rows.layout
        plan = self.family.plan
        threads = self.threads
        parts = layout.effect_parts.max(initial=-1) + 1

        def add(theta: int, offsets: int, pulls: int, slope: int, total: int) -> None:
            data = (rows.y, rows.trials, rows.weights, rows.x, _at(offsets, *rows.offsets.shape))
            wanted = _at(pulls, parts, len(rows)) if parts else np.empty((0, 0))
            arguments = (plan, *data, layout.bounds, _at(theta, layout.size), 1, wanted)
            value = 0.0
            gradient = _at(slope, layout.fixed)
            for piece, sums in pass_in_pieces(arguments, len(rows), threads):
                value += piece
                gradient += sums[-1]
            _at(total, 1)[0] = value

        return _HELP_FROM_PYTHON(add)

    @cached_property
    def _inputs(self) -> Inputs:
        rows = self.rows
        layout = rows.layout
        own = self.coordinates
        system = own.system
        latent = LATENT_DENSITY.address if len(own.pull) else 0
        threaded = ctypes.cast(self._helper, ctypes.c_void_p).value if self.threads > 1 else 0
        inputs = Inputs(
            plan=np.array(self.family.plan),
            helpers=np.array([latent, threaded], dtype=np.int64),
            y=rows.y,
            trials=rows.trials,
            weights=rows.weights,
            x=rows.x,
            offsets=rows.offsets,
            bounds=layout.bounds,
            centre=self.centre,
            root=self.root,
            laws=self.prior.table,
            prior_matrix=self.prior.matrix @ self.basis,
            shift=layout.shift,
            z=rows.z,
            slots=rows.slots,
            parts=layout.effect_parts,
            sd_places=layout.sd_places,
            starts=layout.effect_starts,
            blocks=layout.block_table,
            penalised=layout.penalised,
            penalties=layout.penalties,
            information=own.information,
            pull=own.pull,
            coupling=own.coupling,
            scales=own.scales,
            column_of=own.column_of,
            own_factor=own.own_factor,
            values=system.values if system else own.scales,
            cross=system.cross if system else own.scales,
            corner=system.corner if system else own.scales,
            **_precision_inputs(layout, own.pattern),
            **_pattern_inputs("own", own.pattern),
            **_pattern_inputs("system", system.pattern if system else None),
        )
        return Inputs(*map(np.ascontiguousarray, inputs))

    @cached_property
    def header(self) -> Array:
        return header_of(self._inputs)

    @cached_property
    def _call(self) -> Any:
        return _CALL_FROM_PYTHON(self.callback.address), self.header.ctypes.data

    def __call__(self, position: Array) -> tuple[float, Array]:
        """The log density, up to a constant, and its gradient."""
        size = self.size
        memory = np.zeros(2 * size + 1)
        memory[:size] = position
        at = memory.ctypes.data
        function, header = self._call
        failed = function(size, at, at + 8 * size, at + 16 * size, header)
        return -np.inf if failed else float(memory[-1]), memory[size:-1]

    def hyperparameters(self, positions: Array) -> Array | None:
        """Those of the shrinkage priors, for each row of positions."""
        return None

    def parameters(self, positions: Array) -> tuple[Array, Array]:
        """θ and the vector of all centred effects, for each row of positions."""
        count = self.root.shape[1]
        thetas = self.centre + positions[:, :count] @ self.root.T
        effects = np.zeros((len(thetas), self.rows.layout.effect_starts[-1]))
        if count < self.size:
            xis = np.array(positions[:, count:], order="C")
            _fill_latent(LATENT_DENSITY.address, self.header, thetas, xis, effects)
        return thetas @ self.basis.T, effects
