"""The log posterior under bounds, shrinkage or any other law that the plain density lacks.

It wraps that density, whose position is made to start with the values that these laws describe.
A bounded value is a function of a free one. A shrunk slope with the prior sd σ, whose data have
the precision h and the information-weighted estimate a, is

    b = σ² a / d + e σ / √d,   d = 1 + σ² h,

so that e is nearly standard normal whatever σ is, and there is no funnel. The hyperparameters end
the position. Any values of the constants give the same posterior.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zibayes.bayes.density import DENSITY_TYPE, LOG_DENSITY, NOT_FINITE, Density
from zibayes.bayes.inputs import address, header_of, integers, matrix, vector
from zibayes.bayes.other_laws import log_other_laws
from zibayes.likelihood.layout import Array
from zibayes.sparse.blas import add_multiple, dot
from zibayes.support.compiled import Callback, call_address, inner, integers_at


class Reshaping(NamedTuple):
    """The free values are `centre` + `root` w, and a row of `ends` has what `between` takes.

    A row of `groups` has 1 for R2D2 or 0 for the horseshoe, the number of slopes, and R2D2's scale.
    """

    laws: Any
    ends: Any
    centre: Any
    root: Any
    groups: Any
    information: Any
    pull: Any
    hyper_laws: Any
    hyper_centre: Any


_SLOT = Reshaping(*range(len(Reshaping._fields)))
# The addresses of the plain density and of its header come after those.
_PLAIN = len(_SLOT)


@inner
def between(free: float, low: float, high: float, length: float) -> tuple[float, float, float]:
    """The bounded value, its derivative, and the derivative of the logarithm of that one.

    A few lengths from a single bound it is a straight line, which keeps correlations linear.
    """
    if low == -math.inf and high == math.inf:
        return free, 1.0, 0.0
    p = 1 / (1 + math.exp(-free))
    q = 1 / (1 + math.exp(free))
    bend = math.log1p(math.exp(-abs(free)))
    if high == math.inf:
        return low + length * (max(free, 0.0) + bend), length * p, q
    if low == -math.inf:
        return high - length * (max(-free, 0.0) + bend), length * q, -p
    return low + (high - low) * p, (high - low) * p * q, q - p


@inner
def _fill_sds(groups: Array, hyper: Array, sds: Array, shares: Array) -> None:
    """A share is that of R2D2's variance, or that of the horseshoe in a slope's precision."""
    slope = first = 0
    for g in range(len(groups)):
        count = int(groups[g, 1])
        shared = hyper[first + count]
        if groups[g, 0]:
            total = 0.0
            for j in range(count):
                shares[slope + j] = math.exp(hyper[first + j])
                total += shares[slope + j]
            scale = groups[g, 2] * math.exp(shared)
            for j in range(slope, slope + count):
                shares[j] /= total
                sds[j] = scale * math.sqrt(shares[j])
        else:
            slab = math.exp(-hyper[first + count + 1])
            for j in range(count):
                own = math.exp(-2 * (hyper[first + j] + shared))
                shares[slope + j] = own / (own + slab)
                sds[slope + j] = 1 / math.sqrt(own + slab)
        slope += count
        first += count + (1 if groups[g, 0] else 2)


@inner
def _add_through_sds(groups: Array, shares: Array, by_log_sd: Array, by_hyper: Array) -> None:
    slope = first = 0
    for g in range(len(groups)):
        count = int(groups[g, 1])
        total = 0.0
        for j in range(slope, slope + count):
            total += by_log_sd[j]
        for j in range(count):
            pull = by_log_sd[slope + j]
            share = shares[slope + j]
            if groups[g, 0]:
                by_hyper[first + j] += (pull - share * total) / 2
                by_hyper[first + count] += pull
            else:
                by_hyper[first + j] += pull * share
                by_hyper[first + count] += pull * share
                by_hyper[first + count + 1] += pull * (1 - share) / 2
        slope += count
        first += count + (1 if groups[g, 0] else 2)


def _log_density(size: int, at: Any, gradient_at: Any, value_at: Any, header_at: int) -> int:
    header = integers_at(header_at)
    position = carray(at, np.int64(size))
    gradient = carray(gradient_at, np.int64(size))
    ends = matrix(header, _SLOT.ends)
    root = matrix(header, _SLOT.root)
    centre = vector(header, _SLOT.centre)
    groups = matrix(header, _SLOT.groups)
    information = vector(header, _SLOT.information)
    pull = vector(header, _SLOT.pull)
    hyper = vector(header, _SLOT.hyper_centre).copy()
    count = len(centre)
    length = len(position) - len(hyper)
    plain = position[:length].copy()
    derivatives = np.empty((3, count))
    for j in range(count):
        free = centre[j] + dot(root[j], position)
        found = between(free, ends[j, 0], ends[j, 1], ends[j, 2])
        plain[j], derivatives[0, j], derivatives[1, j] = found
    add_multiple(hyper, 1.0, position[length:])
    work = np.empty((4, len(pull)))
    sds = work[0]
    shares = work[1]
    roots = work[2]
    by_log_sd = work[3]
    _fill_sds(groups, hyper, sds, shares)
    for j in range(len(pull)):
        roots[j] = sds[j] / math.sqrt(1 + sds[j] * sds[j] * information[j])
        plain[count + j] = roots[j] * (roots[j] * pull[j] + position[count + j])
    total = np.zeros(1)
    addresses = integers(header, _PLAIN)
    arrays = (address(plain), address(gradient), address(total))
    call_address(addresses[0], (np.int64(length), *arrays, addresses[1]))
    value = total[0]

    laws = log_other_laws(matrix(header, _SLOT.laws), plain[:count])
    for j in range(count):
        value += laws[0, j] + math.log(derivatives[0, j])
        derivatives[2, j] = (gradient[j] + laws[1, j]) * derivatives[0, j] + derivatives[1, j]
        gradient[j] = 0.0
    for j in range(count):
        add_multiple(gradient, derivatives[2, j], root[j])
    for j in range(len(pull)):
        z = plain[count + j] / sds[j]
        ratio = roots[j] / sds[j]
        value += math.log(ratio) - z * z / 2
        by_slope = gradient[count + j] - z / sds[j]
        gradient[count + j] = by_slope * roots[j]
        by_log_root = 1 + by_slope * (plain[count + j] + roots[j] * roots[j] * pull[j])
        by_log_sd[j] = by_log_root * ratio * ratio + z * z - 1
    laws = log_other_laws(matrix(header, _SLOT.hyper_laws), hyper)
    for j in range(len(hyper)):
        value += laws[0, j]
        gradient[length + j] = laws[1, j]
    _add_through_sds(groups, shares, by_log_sd, gradient[length:])
    value_at[0] = value
    return 0 if math.isfinite(value + dot(gradient, gradient)) else NOT_FINITE


@dataclass(frozen=True, kw_only=True)
class Reshaped(Density):
    reshaping: Reshaping
    callback = Callback(_log_density, DENSITY_TYPE)

    @cached_property
    def _plain(self) -> Density:
        return Density(**{one.name: getattr(self, one.name) for one in fields(Density)})

    @property
    def size(self) -> int:
        return self._plain.size + len(self.reshaping.hyper_centre)

    @cached_property
    def _arrays(self) -> list[Array]:
        plain = np.array([LOG_DENSITY.address, self._plain.header.ctypes.data], dtype=np.int64)
        return [*(np.ascontiguousarray(one, float) for one in self.reshaping), plain]

    @cached_property
    def header(self) -> Array:
        return header_of(self._arrays)

    def hyperparameters(self, positions: Array) -> Array | None:
        centre = self.reshaping.hyper_centre
        return positions[:, -len(centre) :] + centre if len(centre) else None

    def parameters(self, positions: Array) -> tuple[Array, Array]:
        own = self.reshaping
        plain = positions[:, : self._plain.size].copy()
        count = len(own.centre)
        free = own.centre + plain[:, :count] @ own.root.T
        for j, ends in enumerate(own.ends):
            plain[:, j] = [between(one, *ends)[0] for one in free[:, j]]
        if (hyper := self.hyperparameters(positions)) is not None:
            log_sds = np.hstack([one.log_sds(hyper) for one in self.prior.shrinkages])
            roots = (np.exp(-2 * log_sds) + own.information) ** -0.5
            slopes = slice(count, count + len(own.pull))
            plain[:, slopes] = roots * (roots * own.pull + plain[:, slopes])
        return self._plain.parameters(plain)
