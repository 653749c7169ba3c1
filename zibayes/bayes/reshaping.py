"""Choosing the constants of a `Reshaped` density.

Normal laws stand in for the others while the plain density is whitened. What that leaves of each
value's law, when its own stand-in is taken out, is what the data and the other priors say of it.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from zibayes.bayes.density import Density
from zibayes.bayes.other_laws import log_other_laws, other_table
from zibayes.bayes.prior_density import Prior
from zibayes.bayes.reshaped import Reshaped, Reshaping
from zibayes.bayes.shrinkage import Shrinkage
from zibayes.families.laws import Law
from zibayes.likelihood.layout import Array

_ROUNDS = 2
_SWEEPS = 6
_FIRST_SD = 0.3
_LOCAL_GRID = np.arange(-9.0, 12.0, 0.75)
_SHARED_GRID = np.arange(-4.0, 7.0, 0.75)
_NOISE_GRID = np.linspace(-6, 6, 241)
_SHARES = (np.arange(200) + 0.5) / 200
_LEAST_INFORMATION = 1e-8


class _Normals(NamedTuple):
    """Independent normal laws, by their precisions and their precision-weighted means."""

    information: Array
    pull: Array


def null_space(rows: Array) -> Array:
    """Orthonormal columns at right angles to these independent rows."""
    return np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :]


def _cavities(precision: Array, pull: Array, stand_ins: _Normals) -> _Normals:
    """From the data's joint law of the values."""
    covariance = np.linalg.inv(precision + np.diag(stand_ins.information))
    total = 1 / np.diag(covariance)
    means = covariance @ (pull + stand_ins.pull)
    information = np.maximum(total - stand_ins.information, _LEAST_INFORMATION * total)
    return _Normals(information, total * means - stand_ins.pull)


def _log_heights(law: Law, values: Array) -> Array:
    return log_other_laws(other_table([law]).repeat(len(values), axis=0), values)[0]


def _shrunk(shrinkage: Shrinkage, data: _Normals) -> tuple[Array, Array]:
    """Typical hyperparameters; and the normal precisions that shrink the slopes as much."""
    local_law, shared_law, *slab = shrinkage.variables.values()
    middle = np.array(0.5)
    shared = shared_law.quantile(middle) + _SHARED_GRID
    rest = [float(law.quantile(middle)) for law in slab]
    if slab:
        precisions = np.exp(-2 * (shared[:, None] + _LOCAL_GRID)) + np.exp(-rest[0])
    else:
        total = len(shrinkage.places) * local_law.shape / shrinkage.settings["scale"] ** 2
        precisions = total * np.exp(-2 * shared[:, None] - _LOCAL_GRID)
    # As (slope, shared, local).
    totals = precisions + data.information[:, None, None]
    logs = (np.log(precisions / totals) + data.pull[:, None, None] ** 2 / totals) / 2
    logs += _log_heights(local_law, _LOCAL_GRID)
    best = np.argmax(logsumexp(logs, axis=2).sum(axis=0) + _log_heights(shared_law, shared))
    weights = softmax(logs[:, best], axis=1)
    variances = (weights / totals[:, best]).sum(axis=1)
    matched = np.maximum(1 / variances - data.information, precisions[best].min())
    return np.r_[weights @ _LOCAL_GRID, shared[best], rest], matched


def _free_moments(law: Law, information: float, pull: float) -> tuple[float, ...]:
    """The free value's mean and sd, and its `ends`, from points where the prior or data weigh."""
    low, high = law.link_ends
    near = [pull / information + _NOISE_GRID / np.sqrt(information), law.quantile(_SHARES)]
    steps = np.geomspace(1e-5, 10, 60) / np.sqrt(information)
    values = np.unique(np.concatenate([*near, low + steps, high - steps]))
    values = values[(values > low) & (values < high)]
    logs = _log_heights(law, values) + values * (pull - information * values / 2)
    weights = softmax(np.nan_to_num(logs + np.log(np.gradient(values)), nan=-np.inf))
    length = np.sqrt(weights @ (values - weights @ values) ** 2) or 1.0
    free = values
    if np.isfinite(low) and np.isfinite(high):
        free = np.log((values - low) / (high - values))
    elif np.isfinite(low) or np.isfinite(high):
        gaps = np.minimum(values - low, high - values) / length
        free = (gaps + np.log(-np.expm1(-gaps))) * (1 if np.isfinite(low) else -1)
    mean = weights @ free
    return mean, np.sqrt(weights @ (free - mean) ** 2) or 1.0, low, high, length


def _first_stand_ins(laws: list[Law], shrunk: int) -> _Normals:
    ranges = np.reshape([law.quantile(ndtr(np.array([-1.0, 0, 1]))) for law in laws], (-1, 3))
    information = np.r_[(2 / (ranges[:, 2] - ranges[:, 0])) ** 2, np.full(shrunk, _FIRST_SD**-2)]
    return _Normals(information, information * np.r_[ranges[:, 1], np.zeros(shrunk)])


def _with_stand_ins(prior: Prior, places: Array, scales: Array, stand_ins: _Normals) -> Prior:
    laws = list(prior.laws)
    for place, scale, information, pull in zip(places, scales, *stand_ins, strict=True):
        laws[place] = Law("normal", scale * pull / information, scale / np.sqrt(information))
    return Prior(prior.layout, tuple(laws), prior.of_user)


def reshaped(whiten: Callable[[Prior, Array], Density], prior: Prior) -> Reshaped:
    """`whiten` takes a prior, and the functions of θ that the position alone must determine."""
    groups = prior.shrinkages
    laws = [prior.laws[place] for place in prior.others]
    count = len(laws)
    places = np.concatenate([prior.others, *(one.places for one in groups)])
    scales = np.concatenate([np.ones(count), *(one.scales for one in groups)])
    of_theta = prior.matrix[places] / scales[:, None]
    edges = np.cumsum([count, *(len(one.places) for one in groups)])
    stand_ins = _first_stand_ins(laws, len(places) - count)
    typical = [np.empty(0)] * len(groups)
    for _ in range(_ROUNDS if groups else 1):
        density = whiten(_with_stand_ins(prior, places, scales, stand_ins), of_theta)
        of_position = of_theta @ density.basis @ density.root
        values = of_theta @ density.basis @ density.centre + prior.layout.shift[places]
        covariance = of_position @ of_position.T
        sds = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sds, sds)
        precision = np.linalg.inv(correlation) / np.outer(sds, sds)
        pull = precision @ values - stand_ins.pull
        precision -= np.diag(stand_ins.information)
        for _ in range(_SWEEPS if groups else 0):
            data = _cavities(precision, pull, stand_ins)
            for g, one in enumerate(groups):
                own = slice(edges[g], edges[g + 1])
                typical[g], matched = _shrunk(one, _Normals(data.information[own], data.pull[own]))
                # Half a step, since all slopes move at once.
                stand_ins.information[own] = np.sqrt(stand_ins.information[own] * matched)
    data = _cavities(precision, pull, stand_ins)
    moments = np.reshape([*map(_free_moments, laws, *data)], (-1, 5))
    reshaping = Reshaping(
        laws=other_table(laws),
        ends=moments[:, 2:],
        centre=moments[:, 0],
        root=moments[:, 1:2] * np.linalg.cholesky(correlation[:count, :count]),
        groups=np.reshape(
            [(one.kind == "r2d2", len(one.places), one.settings.get("scale", 1)) for one in groups],
            (-1, 3),
        ),
        information=data.information[count:],
        pull=data.pull[count:],
        hyper_laws=other_table([law for one in groups for law in one.laws]),
        hyper_centre=np.concatenate([np.empty(0), *typical]),
    )
    # The other parameters follow these values by their regression on them.
    standard = of_position / sds[:, None]
    regression = density.root @ np.linalg.pinv(standard) / sds
    density = replace(
        density,
        prior=prior,
        centre=density.centre - regression @ values,
        root=np.hstack([regression, density.root @ null_space(standard)]),
    )
    known = {one.name: getattr(density, one.name) for one in fields(Density)}
    return Reshaped(**known, reshaping=reshaping)
