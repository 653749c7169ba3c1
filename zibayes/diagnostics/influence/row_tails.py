"""The chance that a row is at least as influential as it is, summed over its possible responses.

A row's one-step distance is g'Mg, for the slopes g of its log-probability in the parameters of
its own law, and a matrix M that does not depend on its response (Zhu, Ibrahim and Cho, 2012).
"""

import math

import numpy as np

from zibayes.families import Family
from zibayes.families.tuned.elementary import exp
from zibayes.likelihood.integration.rowwise import covariance_of, results_under
from zibayes.likelihood.layout import Array
from zibayes.support.compiled import entry, flat, inlined
from zibayes.support.parallel import in_threads

# Nodes in sds on a scale without bounds: around the mean, and just past the observed response.
_AROUND = np.r_[-80, -25, 3.4 * np.sinh(np.linspace(-1.9, 1.9, 39)), 25]
# An amount has no steps to make the straight pieces exact, so it takes more of them.
_AROUND_AMOUNTS = np.sort(np.r_[_AROUND, (_AROUND[1:] + _AROUND[:-1]) / 2])
_PAST = np.array([0.1, 0.3, 0.8])
_EFFECT_NODES = 5
_PIECE = 4096


def _line(y: Array, top: Array, pad: float) -> Array:
    return np.log(y + pad) - np.where(np.isfinite(top), np.log(top - y + pad), 0)


@entry
def _rising_nodes(rows: Array, around: Array, whole: bool) -> tuple[Array, Array]:
    """The distinct nodes of one row after another, and how many each has."""
    spaced = len(around) + len(_PAST)
    size = spaced + (5 if whole else 3)
    nodes, counts = np.empty(rows.shape[1] * size), np.zeros(rows.shape[1], np.int64)
    own, pad, filled = np.empty(size), 0.5 * whole, 0
    for r in range(rows.shape[1]):
        y, top, last = rows[0, r], rows[1, r], rows[2, r]
        centre, seen, width, least = rows[3, r], rows[4, r], rows[5, r], rows[6, r]
        for j in range(len(around)):
            own[j] = centre + width * around[j]
        for j in range(len(_PAST)):
            own[len(around) + j] = seen + math.copysign(width, seen - centre) * _PAST[j]
        for j in range(spaced):
            odds = exp(min(own[j], 700.0))
            node = (odds if top == np.inf else (top + 2 * pad) * odds / (1 + odds)) - pad
            own[j] = min(max(np.rint(node) if whole else max(node, 1e-280), least), last)
        own[spaced], own[spaced + 1], own[spaced + 2] = y, 0.0, rows[7, r]
        if whole:
            own[spaced + 2], own[spaced + 3] = max(y - 1, least), min(y + 1, last)
            own[spaced + 4] = min(max(1.0, least), last)
        first = filled
        for node in own:
            # They are almost in order, so each finds its place in a few steps.
            place = filled
            while place > first and nodes[place - 1] > node:
                place -= 1
            if node == node and (place == first or nodes[place - 1] != node):
                for j in range(filled, place, -1):
                    nodes[j] = nodes[j - 1]
                nodes[place], filled = node, filled + 1
        counts[r] = filled - first
    return nodes[:filled], counts


def _nodes(family: Family, y: Array, trials: Array, laws: Array) -> tuple[Array, Array]:
    """For each row, rising responses that cover its law and hold its own."""
    base, whole = family.base, family.base.whole
    top, pad = base.ceiling(trials), 0.5 * whole
    law = family.counted if family.is_limited else family.plain
    mean, variance = law.moments(trials, laws[: family.width])
    slope = 1 / (mean + pad) + 1 / (top - mean + pad)
    width = np.sqrt(np.fmin(np.log1p((variance + pad**2) * slope**2), 2))
    width = np.hypot(width, np.sqrt(covariance_of(laws[family.width :])[0, 0]))
    centre, seen = _line(mean, top, pad), _line(y, top, pad)
    last = np.minimum(top * (1 - 1e-15), 1e280)
    if whole:
        last = np.maximum(np.minimum(top, base.series_terms - 1 if base.series_terms else 1e15), y)
    least, last = np.full(len(y), family.limits[0]), np.minimum(last, family.limits[1])
    seen, last_mass = np.where(np.isfinite(seen), seen, centre), max(base.point_masses, default=0)
    rows = np.array([y, top, last, centre, seen, width, least, np.full(len(y), last_mass)])
    return _rising_nodes(rows, _AROUND if whole else _AROUND_AMOUNTS, whole)


@inlined
def _mass(start: float, rise: float, low: float, high: float, whole: bool) -> float:
    """Of exp(start + rise × t), over t from low to high, or over the whole t in (low, high]."""
    if not high > low:
        return 0.0
    rate, peak = max(abs(rise), 1e-12), math.exp(start + rise * (high if rise > 0 else low + whole))
    if whole and high - low == 1:
        return peak
    return peak * -math.expm1(-rate * (high - low)) / (-math.expm1(-rate) if whole else rate)


@inlined
def _size(results: Array, node: int, metric: Array, r: int) -> float:
    """The root of the distance."""
    distance = 0.0
    for a in range(len(metric)):
        for b in range(len(metric)):
            if metric[a, b, r]:
                distance += metric[a, b, r] * results[1 + a, node] * results[1 + b, node]
    return math.sqrt(abs(distance)) if abs(distance) < 1e100 else 1e50


@entry
def _summed(
    y: Array, nodes: Array, counts: Array, line: Array, results: Array, metric: Array, whole: bool
) -> Array:
    """`results` start with the log-probability, or for amounts the log density along `line`."""
    found, end = np.empty((2, len(y))), 0
    for r in range(len(y)):
        first, end, bar = end, end + counts[r], 0.0
        for i in range(first, end):
            if nodes[i] == y[r]:
                bar = _size(results, i, metric, r) * (1 - 1e-9)
        # The first node is the zero, which has a probability of its own.
        size, total = _size(results, first, metric, r), math.exp(results[0, first])
        beyond, mean = total * (size >= bar), total * size
        for i in range(first + 1, end):
            before, size = size - bar, _size(results, i, metric, r)
            if not whole and line[i] == np.inf:
                # So has a share of 1.
                cell = math.exp(results[0, i])
                total, mean, beyond = (
                    total + cell,
                    mean + cell * size,
                    beyond + cell * (size >= bar),
                )
            if not whole and (i == first + 1 or line[i] == np.inf):
                continue
            start, length, after = results[0, i - 1], line[i] - line[i - 1], size - bar
            rise = (results[0, i] - start) / length
            cell = _mass(start, rise, 0.0, length, whole)
            total, mean = total + cell, mean + cell * size
            if before >= 0 and after >= 0:
                beyond += cell
            elif before >= 0 or after >= 0:
                crossing = length * (before / (before - after))
                low = 0.0 if before >= 0 else np.ceil(crossing) - 1 if whole else crossing
                high = length if after >= 0 else np.floor(crossing) if whole else crossing
                beyond += _mass(start, rise, low, high, whole)
        # A heavy tail can make the mean distance infinite, so the mean is that of its root.
        found[0, r], found[1, r] = beyond / total, (mean / total) ** 2
    return found


@np.errstate(all="ignore")
def row_tails(
    family: Family, y: Array, trials: Array, laws: Array, metric: Array
) -> tuple[Array, Array]:
    """Each row's p-value, and its usual distance under its law.

    `laws` has the predictors, and with random effects how those vary. Between nodes the
    log-probability and the root of the distance are taken as straight.
    """
    recorded, y = y, family.typical(y, trials)
    (nodes, counts), whole = _nodes(family, y, trials, laws), family.base.whole
    trials, own, line = trials.repeat(counts), laws.repeat(counts, axis=1), nodes

    def results_at(values: Array, order: int) -> Array:
        if len(laws) == family.width:
            return family.derivatives(values, trials, own, order)

        def of_piece(span: slice) -> Array:
            return results_under(
                family, values[span], trials[span], own[:, span], order, _EFFECT_NODES
            )

        spans = (slice(low, low + _PIECE) for low in range(0, len(values), _PIECE))
        return np.hstack(in_threads(of_piece, spans))

    results = results_at(family.intervals.recorded(nodes, recorded.repeat(counts)), 1)
    if family.is_censored:
        # Each value has its own probability, and the influence of its interval.
        results[0] = results_at(nodes, 0)[0]
    results[0] = np.fmax(results[0], -1e4)
    if not whole:
        top = family.base.ceiling(trials)
        line = _line(nodes, top, 0)
        results[0] -= np.where(np.isinf(line), 0, np.log(1 / nodes + 1 / (top - nodes)))
    metric = flat(metric).reshape(metric.shape)
    p_value, usual = _summed(flat(y), nodes, counts, line, results, metric, whole)
    return np.minimum(p_value, 1), usual
