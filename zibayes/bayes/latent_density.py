"""The part of the log posterior that has the effects and the curves' coefficients in it.

Take one of them, z, standardised by its sd σ. Its prior has the precision q given the others, and
its data the precision h and the information-weighted estimate a. Then

    z = σ a / (1 + σ² h) + e √s,   s = 1 / (q + σ² h).

That is centred where the data are strong and non-centred where they are weak. The sampler moves in
ξ, of which e is either a copy, or a mixture that has the effects' correlations at the mode.
"""

import math
from typing import Any

import numpy as np
from numba import carray, types

from zibayes.bayes.inputs import SLOT, add_likelihood, add_prior, integers, matrix, table, vector
from zibayes.likelihood.covariance import fill_factor, pull_back
from zibayes.likelihood.integration.system import System, backward, forward
from zibayes.sparse.blas import Routines, add_multiple, dot
from zibayes.sparse.pattern import Pattern
from zibayes.support.compiled import Callback, floats_at, inner, integers_at
from zibayes.terms.precision import run_kernel

Array = np.ndarray


@inner
def _system(header: Any, copies: Array) -> System:
    """With all that a solve needs."""
    rows = integers(header, SLOT.factor_rows)
    none: Any = np.int64(0)
    pattern = Pattern(
        integers(header, SLOT.column_starts),
        integers(header, SLOT.column_ends),
        rows,
        integers(header, SLOT.diagonal),
        rows[:0],
        rows[:0],
        integers(header, SLOT.dense)[0],
        none,
        none,
        False,
    )
    return System(
        Routines(none, none, none, none, none, none, none),
        pattern,
        vector(header, SLOT.values),
        matrix(header, SLOT.cross),
        matrix(header, SLOT.corner),
        copies,
    )


@inner
def _mix(header: Any, given: Array, out: Array, transposed: bool) -> None:
    """From ξ to e, or from a gradient in e to that in ξ."""
    scales = vector(header, SLOT.scales)
    if len(scales) == 0:
        for i in range(len(given)):
            out[i] = given[i]
        return
    column_of = integers(header, SLOT.column_of)
    system = _system(header, np.ones(len(vector(header, SLOT.independent))))
    if transposed:
        for i in range(len(given)):
            out[column_of[i]] = scales[i] * given[i]
        forward(system, out)
        return
    solved = given.copy()
    backward(system, solved)
    for i in range(len(given)):
        out[i] = scales[i] * solved[column_of[i]]


@inner
def _precision_values(header: Any, theta: Array) -> Array:
    """Those of all structures, and below them their derivatives in each one's own parameters."""
    kernels = table(header, SLOT.kernels)
    most = size = 0
    for _, first, last, _, _, _, end in kernels:
        most = max(most, last - first)
        size = end
    found = np.zeros((1 + most, size))
    constants = vector(header, SLOT.constants)
    for address, first, last, low, high, start, end in kernels:
        own = run_kernel(address, theta[first:last], constants[low:high], end - start)
        for j in range(len(own)):
            add_multiple(found[j, start:], 1.0, own[j])
    return found


@inner
def _sds(header: Any, theta: Array, sds: Array) -> Array:
    """Write each one's, and give each penalty's multiplier."""
    starts = integers(header, SLOT.starts)
    for k, place in enumerate(integers(header, SLOT.sd_places)):
        sds[starts[k] : starts[k + 1]].fill(math.exp(theta[place]))
    penalties = matrix(header, SLOT.penalties)
    multipliers = np.empty(len(penalties))
    of_curves = sds[starts[-1] :]
    for i in range(len(penalties)):
        multipliers[i] = math.exp(-2 * theta[len(theta) - len(penalties) + i])
        add_multiple(of_curves, multipliers[i], penalties[i])
    for j in range(len(of_curves)):
        of_curves[j] = 1 / math.sqrt(of_curves[j])
    return multipliers


@inner
def _scale_effects(header: Any, theta: Array, z: Array, effects: Array) -> Array:
    """Write the effects, and give L."""
    starts = integers(header, SLOT.starts)
    blocks = table(header, SLOT.blocks)
    factor = np.zeros((len(starts) - 1, len(starts) - 1))
    fill_factor(blocks, theta, factor)
    for first, width, _ in blocks:
        for j in range(first, first + width):
            for k in range(first, j + 1):
                add_multiple(effects[starts[j] :], factor[j, k], z[starts[k] : starts[k + 1]])
    return factor


@inner
def _add_data(header: Any, theta: Array, z: Array, slope: Array, by_z: Array) -> float:
    """The likelihood and θ's prior, with their gradient in θ and in the effects' z."""
    starts = integers(header, SLOT.starts)
    blocks = table(header, SLOT.blocks)
    slots = table(header, SLOT.slots)
    parts = integers(header, SLOT.parts)
    columns = matrix(header, SLOT.z)
    effects = np.zeros(starts[-1])
    by_effect = np.zeros(starts[-1])
    factor = _scale_effects(header, theta, z, effects)
    by_factor = np.zeros(factor.shape)
    offsets = matrix(header, SLOT.offsets)
    if len(parts):
        offsets = offsets.copy()
    pulls = np.empty((parts.max() + 1 if len(parts) else 0, slots.shape[1]))
    for j in range(len(parts)):
        line = offsets[parts[j]]
        for r in range(len(line)):
            line[r] += columns[j, r] * effects[np.uint64(slots[j, r])]
    value = add_prior(header, theta, slope) + add_likelihood(header, theta, offsets, pulls, slope)
    for first, width, _ in blocks:
        for j in range(first, first + width):
            line = pulls[parts[j]]
            for r in range(len(line)):
                by_effect[np.uint64(slots[j, r])] += columns[j, r] * line[r]
            own = by_effect[starts[j] : starts[j + 1]]
            for k in range(first, j + 1):
                add_multiple(by_z[starts[k] :], factor[j, k], own)
                by_factor[j, k] = dot(own, z[starts[k] :])
    pull_back(blocks, theta, factor, by_factor, slope)
    return value


@inner
def _latent_density(
    header: Any, theta: Array, xi: Array, slope: Array, by_xi: Array, effects: Array
) -> float:
    """It writes the penalised coefficients to θ; and the effects, if no `slope` is wanted."""
    starts = integers(header, SLOT.starts)
    independent = vector(header, SLOT.independent)
    information = vector(header, SLOT.information)
    coupling = matrix(header, SLOT.coupling)
    penalised = integers(header, SLOT.penalised)
    links = table(header, SLOT.links)
    count = len(independent)
    sds = np.zeros(len(xi))
    e = np.empty(len(xi))
    z = np.empty(len(xi))
    q = np.empty(len(xi))
    means = np.empty(len(xi))
    roots = np.empty(len(xi))
    by_z = np.empty(len(xi))
    by_e = np.empty(len(xi))
    pull = vector(header, SLOT.pull).copy()
    for j in range(len(coupling)):
        add_multiple(pull, theta[j], coupling[j])
    multipliers = _sds(header, theta, sds)
    values = _precision_values(header, theta)
    by_value = np.zeros(values.shape[1])
    value = 0.0
    for place in integers(header, SLOT.determinant):
        value += values[0, place] / 2
        by_value[place] += 0.5
    for i in range(len(xi)):
        q[i] = independent[i] if i < count else 1.0
    for i, j, place in links:
        q[i] += values[0, place] if i == j else 0.0
    _mix(header, xi, e, False)
    for i in range(len(xi)):
        data = sds[i] * sds[i] * information[i]
        means[i] = sds[i] / (1 + data)
        roots[i] = 1 / math.sqrt(q[i] + data)
        z[i] = means[i] * pull[i] + e[i] * roots[i]
        by_z[i] = -q[i] * z[i]
        value += math.log(roots[i]) - q[i] * z[i] * z[i] / 2
    for i, j, place in links:
        by_value[place] -= z[i] * z[j] / 2 if i == j else z[i] * z[j]
        if i != j:
            value -= values[0, place] * z[i] * z[j]
            by_z[i] -= values[0, place] * z[j]
            by_z[j] -= values[0, place] * z[i]
    for j, place in enumerate(penalised):
        theta[place] = sds[count + j] * z[count + j]
    if len(slope) == 0:
        _scale_effects(header, theta, z, effects)
        return value
    value += _add_data(header, theta, z, slope, by_z)
    # From here q holds the derivatives in q, and z those in the log sds.
    for j, place in enumerate(penalised):
        by_z[count + j] += sds[count + j] * slope[place]
    for i in range(len(xi)):
        by_e[i] = by_z[i] * roots[i]
        q[i] = -(1 + by_e[i] * e[i]) * roots[i] * roots[i] / 2
        by_z[i] *= means[i]
        data = sds[i] * sds[i] * information[i]
        z[i] = by_z[i] * pull[i] * (1 - data) / (1 + data) + 2 * data * q[i]
    _mix(header, by_e, by_xi, True)
    for k, place in enumerate(integers(header, SLOT.sd_places)):
        for i in range(starts[k], starts[k + 1]):
            slope[place] += z[i]
    for j, place in enumerate(penalised):
        z[count + j] = (z[count + j] + slope[place] * theta[place]) * sds[count + j] ** 2
        slope[place] = 0.0
    penalties = matrix(header, SLOT.penalties)
    for i in range(len(penalties)):
        slope[len(theta) - len(penalties) + i] += multipliers[i] * dot(penalties[i], z[count:])
    for i, j, place in links:
        by_value[place] += q[i] if i == j else 0.0
    for _, first, last, _, _, start, end in table(header, SLOT.kernels):
        for j in range(first, last):
            slope[j] += dot(by_value[start:end], values[1 + j - first, start:])
    for j in range(len(coupling)):
        slope[j] += dot(coupling[j], by_z)
    return value


def _by_address(
    header_at: int, theta: int, xi: int, slope: int, by_xi: int, effects: int, value: int
) -> None:
    """An address is 0 for what is not wanted."""
    header = integers_at(header_at)
    size = len(vector(header, SLOT.centre))
    count = len(vector(header, SLOT.pull))
    found = _latent_density(
        header,
        carray(floats_at(theta), size),
        carray(floats_at(xi), count),
        carray(floats_at(slope), size if slope else 0),
        carray(floats_at(by_xi), count),
        carray(floats_at(effects), len(vector(header, SLOT.independent))),
    )
    if value:
        floats_at(value)[0] = found


LATENT_DENSITY = Callback(_by_address, types.void(*[types.int64] * 7))
