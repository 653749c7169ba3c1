"""The chance that a row is at least as influential as it is, summed over its possible responses.

A row's one-step distance is g'Mg, for the slopes g of its log-probability in the parameters of
its own law, and a matrix M that does not depend on its response (Zhu, Ibrahim and Cho, 2012).
"""

import numpy as np
from scipy.special import expit

from zibayes.families import Family
from zibayes.likelihood.integration.rowwise import averaged_results
from zibayes.likelihood.layout import Array

# Nodes in sds on a scale without bounds: around the mean, and just past the observed response.
_AROUND = np.r_[-80, -25, 3.4 * np.sinh(np.linspace(-1.9, 1.9, 39)), 25]
# An amount has no steps to make the straight pieces exact, so it takes more of them.
_AROUND_AMOUNTS = np.sort(np.r_[_AROUND, (_AROUND[1:] + _AROUND[:-1]) / 2])
_PAST = np.array([0.1, 0.3, 0.8])
_EFFECT_NODES = 5


def _line(y: Array, top: Array, pad: float) -> Array:
    return np.log(y + pad) - np.where(np.isfinite(top), np.log(top - y + pad), 0)


def _nodes(family: Family, y: Array, trials: Array, laws: Array) -> Array:
    """For each row, rising responses that cover its law and hold its own."""
    base, whole = family.base, family.base.whole
    top, pad = base.ceiling(trials)[:, None], 0.5 * whole
    mean, variance = (one[:, None] for one in family.plain.moments(trials, laws[:3]))
    slope = 1 / (mean + pad) + 1 / (top - mean + pad)
    width = np.sqrt(
        np.nan_to_num(np.log1p((variance + pad**2) * slope**2), nan=2, posinf=2).clip(max=2)
    )
    width = np.hypot(width, laws[3, :, None]) if len(laws) > 3 else width
    centre, own = _line(mean, top, pad), _line(y[:, None], top, pad)
    own = np.where(np.isfinite(own), own, centre)
    around = _AROUND if whole else _AROUND_AMOUNTS
    line = np.hstack([centre + width * around, own + np.copysign(width, own - centre) * _PAST])
    nodes = np.exp(line) - pad if np.isinf(top).all() else (top + 2 * pad) * expit(line) - pad
    if not whole:
        nodes = nodes.clip(1e-280, np.minimum(top * (1 - 1e-15), 1e280))
        return np.sort(np.column_stack([nodes, y, 0 * y]), axis=1)
    nodes = np.column_stack([np.rint(nodes), y - 1, y, y + 1, 0 * y, 0 * y + 1])
    last = np.minimum(top, base.series_terms - 1 if base.series_terms else 1e15)
    return np.sort(nodes.clip(0, np.maximum(last, y[:, None])), axis=1)


def _mass(start: Array, rise: Array, low: Array, high: Array, whole: bool) -> Array:
    """Of exp(start + rise × t), over t from low to high, or over the whole t in (low, high]."""
    rate, length = np.maximum(np.abs(rise), 1e-12), high - low
    peak = np.exp(start + rise * np.where(rise > 0, high, low + whole))
    return np.where(
        length > 0, peak * -np.expm1(-rate * length) / (-np.expm1(-rate) if whole else rate), 0
    )


@np.errstate(all="ignore")
def row_tails(
    family: Family, y: Array, trials: Array, laws: Array, metric: Array
) -> tuple[Array, Array]:
    """Each row's p-value, and its usual distance under its law.

    `laws` has the three predictors, and with random effects the sd of the first. Between nodes the
    log-probability and the root of the distance are taken as straight.
    """
    grid, whole = _nodes(family, y, trials, laws), family.base.whole
    fresh = np.diff(grid, axis=1, prepend=-1) > 0
    counts, nodes = fresh.sum(axis=1), grid[fresh]
    row, own = np.arange(len(y)).repeat(counts), laws.repeat(counts, axis=1)
    if len(laws) > 3:
        results = averaged_results(family, nodes, trials[row], own[:3], own[3], 1, _EFFECT_NODES)
    else:
        results = family.derivatives(nodes, trials[row], own, 1)
    distance = np.zeros(len(nodes))
    for a, b in zip(*np.triu_indices(len(laws)), strict=True):
        if metric[a, b].any():
            distance += (
                ((1 + (a < b)) * metric[a, b]).repeat(counts) * results[1 + a] * results[1 + b]
            )
    logs, size = np.fmax(results[0], -1e4), np.sqrt(np.fmin(np.abs(distance), 1e100))
    observed = np.bincount(row, size * (nodes == y[row]), len(y))
    excess, line, atom = size - (observed * (1 - 1e-9))[row], nodes, nodes == 0
    joined = row[1:] == row[:-1]
    if not whole:
        top = family.base.ceiling(trials)[row]
        line, joined = _line(nodes, top, 0), joined & ~atom[:-1]
        logs = np.where(atom, logs, logs - np.log(1 / nodes + 1 / (top - nodes)))
    length, before, after = np.where(joined, np.diff(line), 0), excess[:-1], excess[1:]
    rise, crossing = (
        np.diff(logs) / length,
        length * np.nan_to_num(before / (before - after)).clip(0, 1),
    )
    low = np.where(
        before >= 0, 0, np.where(after >= 0, np.ceil(crossing) - 1 if whole else crossing, length)
    )
    high = np.where(after >= 0, length, np.floor(crossing) if whole else crossing)
    cells, chances = _mass(logs[:-1], rise, 0 * length, length, whole), np.exp(logs) * atom
    beyond = _mass(logs[:-1], rise, low * joined, high, whole)

    def total(of_cells: Array, of_atoms: Array) -> Array:
        return np.bincount(row[1:], of_cells, len(y)) + np.bincount(row, of_atoms, len(y))

    whole_mass = total(cells, chances)
    # A heavy tail can make the mean distance infinite, so the mean is that of its root.
    usual = np.square(total(cells * size[1:], chances * size) / whole_mass)
    return np.minimum(total(beyond, chances * (excess >= 0)) / whole_mass, 1), usual
