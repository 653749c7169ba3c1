"""The part of the log posterior that has the effects and the curves' coefficients in it.

Let z hold them, each standardised by its sd. Their prior has the precision Q. Each one's data have
the precision h and the information-weighted estimate a. With S the diagonal of the sds,

    z = L⁻ᵀ(L⁻¹ S a + e),   L L' = Q + S² h.

That is centred where the data are strong and non-centred where they are weak, at every θ. Where
its factor would be costly, Q is replaced by its diagonal there. The sampler moves in ξ, of which e
is either a copy, or a mixture that has the correlations between the terms at the mode.
"""

import math
from typing import Any

import numpy as np
from numba import carray, types

from zibayes.bayes.inputs import (
    SLOT,
    ScalarPattern,
    add_likelihood,
    add_prior,
    integers,
    matrix,
    table,
    vector,
)
from zibayes.likelihood.covariance import fill_factor, pull_back
from zibayes.likelihood.integration.system import System, backward, forward
from zibayes.sparse.blas import Routines, add_multiple, dot
from zibayes.sparse.factor import factorise_columns, solve_lower, solve_upper
from zibayes.sparse.pattern import Pattern
from zibayes.sparse.products import pull_through_factor, subtract_outer, times_lower, times_upper
from zibayes.support.compiled import Callback, floats_at, inner, integers_at
from zibayes.terms.precision import run_kernel

Array = np.ndarray
_PATTERN = ScalarPattern(*range(len(ScalarPattern._fields)))


@inner
def _pattern(header: Any, first: int) -> Pattern:
    """From the slots of a `ScalarPattern`."""
    rows = integers(header, first + _PATTERN.rows)
    none: Any = np.int64(0)
    return Pattern(
        integers(header, first + _PATTERN.starts),
        integers(header, first + _PATTERN.ends),
        rows,
        integers(header, first + _PATTERN.diagonal),
        rows[:0],
        rows[:0],
        integers(header, first + _PATTERN.sizes)[0],
        none,
        integers(header, first + _PATTERN.sizes)[1],
        False,
    )


@inner
def _mix(header: Any, own: Pattern, given: Array, out: Array, transposed: bool) -> None:
    """From ξ to e, or from a gradient in e to that in ξ. It overwrites what is `given`."""
    scales = vector(header, SLOT.scales)
    if len(scales) == 0:
        for i in range(len(given)):
            out[i] = given[i]
        return
    column_of = integers(header, SLOT.column_of)
    none: Any = np.int64(0)
    system = System(
        Routines(none, none, none, none, none, none, none),
        _pattern(header, SLOT.starts_of_system),
        vector(header, SLOT.values),
        matrix(header, SLOT.cross),
        matrix(header, SLOT.corner),
        np.ones(len(vector(header, SLOT.independent))),
    )
    if transposed:
        times_lower(own, vector(header, SLOT.own_factor), given)
        for i in range(len(given)):
            out[column_of[i]] = scales[i] * given[i]
        forward(system, out)
        return
    backward(system, given)
    for i in range(len(given)):
        out[i] = scales[i] * given[column_of[i]]
    times_upper(own, vector(header, SLOT.own_factor), out)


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
    own = _pattern(header, SLOT.starts_of_own)
    diagonal = own.diagonal
    count = len(independent)
    sds = np.zeros(len(xi))
    multipliers = _sds(header, theta, sds)
    values = _precision_values(header, theta)
    # The last place takes the links that the pattern leaves out.
    factor = np.zeros(own.length + 1)
    for i in range(len(xi)):
        prior = independent[i] if i < count else 1.0
        factor[np.uint64(diagonal[i])] = prior + sds[i] * sds[i] * information[i]
    first, second, places, positions = links[0], links[1], links[2], links[3]
    for link in range(len(places)):
        factor[np.uint64(positions[link])] += values[0, np.uint64(places[link])]
    if not factorise_columns(own, factor, 0, len(xi)):
        return -np.inf
    pull = vector(header, SLOT.pull).copy()
    for j in range(len(coupling)):
        add_multiple(pull, theta[j], coupling[j])
    half = np.empty(len(xi))
    for i in range(len(xi)):
        half[i] = pull[i] * sds[i]
    solve_lower(own, factor, half)
    z = np.empty(len(xi))
    _mix(header, own, xi.copy(), z, False)
    add_multiple(z, 1.0, half)
    solve_upper(own, factor, z)
    for j, place in enumerate(penalised):
        theta[place] = sds[count + j] * z[count + j]
    if len(slope) == 0:
        _scale_effects(header, theta, z, effects)
        return 0.0

    by_z = np.empty(len(xi))
    by_value = np.zeros(values.shape[1])
    by_factor = np.zeros(len(factor))
    value = 0.0
    product = 1.0
    for i in range(len(xi)):
        by_z[i] = -z[i] * (independent[i] if i < count else 1.0)
        value += by_z[i] * z[i] / 2
        pivot = np.uint64(diagonal[i])
        by_factor[pivot] = -1 / factor[pivot]
        # One logarithm serves many pivots.
        product *= factor[pivot]
        if not 1e-100 < product < 1e100:
            value -= math.log(product)
            product = 1.0
    value -= math.log(product)
    for place in integers(header, SLOT.determinant):
        value += values[0, place] / 2
        by_value[place] += 0.5
    for link in range(len(places)):
        one, other = np.uint64(first[link]), np.uint64(second[link])
        share = 0.5 if one == other else 1.0
        entry = share * values[0, np.uint64(places[link])]
        value -= entry * z[one] * z[other]
        by_value[np.uint64(places[link])] -= share * z[one] * z[other]
        by_z[one] -= entry * z[other]
        by_z[other] -= entry * z[one]
    value += _add_data(header, theta, z, slope, by_z)
    for j, place in enumerate(penalised):
        by_z[count + j] += sds[count + j] * slope[place]

    # Back through the two solves, after which by_z is the gradient in S a, and through the factor.
    solve_lower(own, factor, by_z)
    _mix(header, own, by_z.copy(), by_xi, True)
    subtract_outer(own, z, by_z, by_factor)
    solve_upper(own, factor, by_z)
    subtract_outer(own, by_z, half, by_factor)
    pull_through_factor(own, factor, by_factor)
    for link in range(len(places)):
        by_value[np.uint64(places[link])] += by_factor[np.uint64(positions[link])]
    by_log_sd = half
    for i in range(len(xi)):
        by_z[i] *= sds[i]
        by_log_sd[i] = (
            by_z[i] * pull[i] + 2 * sds[i] ** 2 * information[i] * by_factor[np.uint64(diagonal[i])]
        )
    for k, place in enumerate(integers(header, SLOT.sd_places)):
        for i in range(starts[k], starts[k + 1]):
            slope[place] += by_log_sd[i]
    of_curves = by_log_sd[count:]
    for j, place in enumerate(penalised):
        of_curves[j] = (of_curves[j] + slope[place] * theta[place]) * sds[count + j] ** 2
        slope[place] = 0.0
    penalties = matrix(header, SLOT.penalties)
    for i in range(len(penalties)):
        slope[len(theta) - len(penalties) + i] += multipliers[i] * dot(penalties[i], of_curves)
    for _, low, high, _, _, start, end in table(header, SLOT.kernels):
        for j in range(low, high):
            slope[j] += dot(by_value[start:end], values[1 + j - low, start:])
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
