"""Sums of a family's probabilities, with their derivatives, over an interval of responses.

Short runs of counts are added up for many rows side by side. Any other interval is covered
outward from the distribution's centre, in pieces as wide as a 16-point Gauss rule can take: a rule
for whole numbers, or for amounts Legendre's, on the log or logit scale. Everything is relative to
the largest term, so a tail keeps its digits however far out it lies.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import carray

from zibayes.families.base import Array
from zibayes.families.links import link_terms
from zibayes.families.special import logistic
from zibayes.families.tuned.elementary import exp
from zibayes.families.tuned.panel import (
    BLOCK,
    ETA,
    PANEL_BYTES,
    PLAN,
    PREDICTORS,
    RECORDING,
    TRIALS,
    WIDTH,
    Y,
    panel_at,
    scalar_stage,
)
from zibayes.families.zeros import HESSIANS, MOST_RESULTS, result_count
from zibayes.support.compiled import call_address, floats_at, inlined, inner

# What is averaged over an interval. For an order up to 2: the gradient g, and the Hessian plus gg'.
# For PRODUCTS: g and gg'. For MOMENTS: the response less a pivot, and the square of that.
PRODUCTS, MOMENTS = 3, 4
COUNTS, AMOUNTS, SHARES = range(3)

# Lines of the third panel. Its first ones get the log of the sum, and then the averages.
LOWER, UPPER, PIVOT, _ROW, _FIRST, _LENGTH, _WEIGHT, _TOTAL, _RULE = range(
    MOST_RESULTS, MOST_RESULTS + 9
)
_SUMS = _RULE + 1
KEPT_Y = _SUMS + MOST_RESULTS

_NODES = 16
_WIDEST = 60
_SHORT = 32
# Below this, 1 less the other counts' probability has lost too many digits.
_LEAST_BY_SUBTRACTION = 1e-3
_TOLERANCE, _NEGLIGIBLE = 1e-13, 1e-17
# How far the log and logit scales go before a tail is taken to be a power law.
_FAR = 600.0
_MOST_PIECES = 600


class Setting(NamedTuple):
    """`stage` evaluates the family without limits. `link` is -1 for the log, or one of `LINKS`.

    `intervals` and `rules` are addresses, and `most` is the largest count that the base can give.
    """

    stage: float
    summing: float
    support: float
    link: float
    most: float
    sums_series: float
    least_seen: float
    most_seen: float
    intervals: float
    rules: float


SETTING = Setting(*range(len(Setting._fields)))


@cache
def gauss_rules() -> Array:
    """For sums over 2^k whole numbers: nodes in (0, 1), weights, and the last two polynomials.

    The widest is Legendre's rule. They come from Jacobi matrices (Golub and Welsch, 1969).
    """
    rules, degree = np.zeros((_WIDEST + 1, 4, _NODES)), np.arange(1.0, _NODES)
    for k in range(5, _WIDEST + 1):
        links = degree * np.sqrt((1 - (degree / 2.0**k) ** 2) / (16 * degree**2 - 4))
        nodes, vectors = np.linalg.eigh(np.diag(links, -1))
        rules[k] = [nodes + 0.5, *(vectors[0] * vectors[[0, -2, -1]])]
    return rules


@inlined
def setting_of(address: int) -> Array:
    return carray(floats_at(np.int64(panel_at(address)[PLAN, RECORDING])), len(SETTING))


@inlined
def _rules_at(address: int) -> Array:
    return carray(floats_at(address), (_WIDEST + 1, 4, _NODES))


@inlined
def line_count(wanted: int, width: int) -> int:
    return 3 if wanted == MOMENTS else result_count(min(wanted, 2), width)


@inner
def _evaluate(address: int, count: int, wanted: int, pivot: float) -> None:
    """The second panel's results, turned into what is to be averaged."""
    nodes = panel_at(address + PANEL_BYTES)
    width = np.int64(nodes[PLAN, WIDTH])
    order = 1 if wanted == PRODUCTS else 0 if wanted == MOMENTS else wanted
    call_address(
        np.int64(setting_of(address)[SETTING.stage]), (address + PANEL_BYTES, count, order)
    )
    for i in range(count if wanted == MOMENTS else 0):
        nodes[1, i] = nodes[Y, i] - pivot
        nodes[2, i] = nodes[1, i] ** 2
    for a in range(width if wanted in (2, PRODUCTS) else 0):
        for b in range(a, width):
            line, first, second = nodes[HESSIANS[width, a, b]], nodes[1 + a], nodes[1 + b]
            for i in range(count):
                line[i] = first[i] * second[i] + (line[i] if wanted == 2 else 0.0)


@inlined
def _top(address: int, i: int) -> float:
    setting, trials = setting_of(address), panel_at(address)[TRIALS, i]
    bounded = setting[SETTING.support] == COUNTS and setting[SETTING.link] >= 0
    return trials if bounded else setting[SETTING.most]


@inner
def _short_sums(address: int, first: int, end: int, wanted: int) -> None:
    """For the rows in which few counts lie inside, or few below. Their lower ends become NaN."""
    panel, nodes = panel_at(address), panel_at(address + PANEL_BYTES)
    room, width = panel_at(address + 2 * PANEL_BYTES), np.int64(panel[PLAN, WIDTH])
    lines, size, longest = line_count(wanted, width), 0, 0.0
    for i in range(first, end):
        lower, upper = room[LOWER, i], room[UPPER, i]
        inside = upper - lower + 1
        below = lower if upper == _top(address, i) and wanted < PRODUCTS else np.inf
        if inside > 0 and min(inside, below) <= _SHORT:
            # A first count of -1 marks the sum of those below.
            room[_ROW, size], room[_FIRST, size] = i, lower if inside <= below else -1.0
            room[_LENGTH, size] = min(inside, below)
            for line in range(TRIALS, PREDICTORS + width):
                nodes[line, size] = panel[line, i]
            longest, size = max(longest, room[_LENGTH, size]), size + 1
    for line in range(lines):
        for j in range(size):
            room[_SUMS + line, j] = 0.0
    weights = room[_WEIGHT]
    for k in range(int(longest)):
        for j in range(size):
            nodes[Y, j] = max(room[_FIRST, j], 0.0) + (k if k < room[_LENGTH, j] else 0.0)
        _evaluate(address, size, wanted, 0.0)
        for j in range(size):
            weights[j] = exp(nodes[0, j]) if k < room[_LENGTH, j] else 0.0
            room[_SUMS, j] += weights[j]
        for line in range(1, lines):
            sums, values = room[_SUMS + line], nodes[line]
            for j in range(size):
                product = weights[j] * values[j]
                sums[j] += product if weights[j] > 0 else 0.0
    for j in range(size):
        i, is_rest = int(room[_ROW, j]), room[_FIRST, j] < 0
        mass = 1 - room[_SUMS, j] if is_rest else room[_SUMS, j]
        if mass > (_LEAST_BY_SUBTRACTION if is_rest else 1e-200):
            room[0, i], room[LOWER, i], room[PIVOT, i] = math.log(mass), np.nan, 0.0
            scale = (-1 if is_rest else 1) / mass
            for line in range(1, lines):
                room[line, i] = room[_SUMS + line, j] * scale


@inner
def _add(address: int, count: int, lines: int) -> None:
    """The first nodes, with their weights in the rule, to the total. That starts with its scale."""
    nodes, room = panel_at(address + PANEL_BYTES), panel_at(address + 2 * PANEL_BYTES)
    total, top = room[_TOTAL], room[_TOTAL, MOST_RESULTS]
    for j in range(count):
        top = nodes[0, j] if nodes[0, j] > top else top
    if top == -np.inf:
        return
    scale, total[MOST_RESULTS] = math.exp(total[MOST_RESULTS] - top), top
    for line in range(lines):
        total[line] *= scale
    for j in range(count):
        weight = room[_RULE, j] * exp(nodes[0, j] - top)
        total[0] += weight
        for line in range(1, lines if weight > 0 else 0):
            total[line] += weight * nodes[line, j]


@inlined
def _place(nodes: Array, room: Array, j: int, support: float, t: float) -> None:
    """A node at t on the scale of the sum, with the log of dy/dt."""
    if support == COUNTS:
        nodes[Y, j], room[_WEIGHT, j] = t, 0.0
    elif support == AMOUNTS:
        nodes[Y, j], room[_WEIGHT, j] = math.exp(t), t
    else:
        y, nodes[TRIALS, j], log_y, log_rest = logistic(t)
        nodes[Y, j], room[_WEIGHT, j] = min(y, 1 - 1e-16), log_y + log_rest


@inlined
def _at_nodes(address: int, count: int, wanted: int, pivot: float) -> None:
    nodes, room = panel_at(address + PANEL_BYTES), panel_at(address + 2 * PANEL_BYTES)
    _evaluate(address, count, wanted, pivot)
    for j in range(count):
        nodes[0, j] += room[_WEIGHT, j]


@inner
def _is_accurate(address: int, rule: Array, length: float, t: float) -> bool:
    """The last polynomials' share of a piece, squared, is about the rule's relative error."""
    nodes, total = panel_at(address + PANEL_BYTES), panel_at(address + 2 * PANEL_BYTES)[_TOTAL]
    top = total[MOST_RESULTS]
    for j in range(_NODES):
        top = nodes[0, j] if nodes[0, j] > top else top
    mean = odd = even = 0.0
    for j in range(_NODES):
        height = exp(nodes[0, j] - top)
        mean, even, odd = (
            mean + rule[1, j] * height,
            even + rule[2, j] * height,
            odd + rule[3, j] * height,
        )
    rough, whole = (
        abs(even) + abs(odd),
        mean + total[0] * math.exp(total[MOST_RESULTS] - top) / length,
    )
    # Narrower pieces would not lessen the kernel's own rounding, which grows with a count.
    if rough < 2e-14 * (abs(t) + abs(top)) * mean:
        return True
    return not rough * min(rough / mean, 1.0) > _TOLERANCE * whole


@inner
def _add_power_tail(address: int, t: float, side: float, wanted: int, pivot: float) -> None:
    """Past t all results are straight lines, so their integrals have a closed form."""
    nodes, room = panel_at(address + PANEL_BYTES), panel_at(address + 2 * PANEL_BYTES)
    lines = line_count(wanted, np.int64(nodes[PLAN, WIDTH]))
    # The products of derivatives are parabolas, and three points give those.
    gap = _FAR / 4
    for j in range(3):
        _place(nodes, room, j, setting_of(address)[SETTING.support], t - side * gap * j)
    _at_nodes(address, 3, wanted, pivot)
    rate = (nodes[0, 1] - nodes[0, 0]) / gap
    if not 0 < rate < np.inf:
        return
    reach = 1 / (rate * gap)
    for line in range(1, lines):
        rise = nodes[line, 0] - nodes[line, 1]
        bend = rise - (nodes[line, 1] - nodes[line, 2])
        nodes[line, 0] += reach * (rise + bend / 2 + bend * reach)
    room[_RULE, 0] = 1 / rate
    _add(address, 1, lines)


@inner
def _march(
    address: int, t: float, end: float, side: float, top: float, wanted: int, pivot: float
) -> None:
    """Add what lies from t to `end`. For counts, those are the edges between whole numbers."""
    nodes, room = panel_at(address + PANEL_BYTES), panel_at(address + 2 * PANEL_BYTES)
    setting, total = setting_of(address), room[_TOTAL]
    support, lines = setting[SETTING.support], line_count(wanted, np.int64(nodes[PLAN, WIDTH]))
    rules = _rules_at(np.int64(setting[SETTING.rules]))
    length = float(_NODES) if support == COUNTS else 1.0
    for piece in range(_MOST_PIECES + 1):
        left = side * (end - t)
        if not left > 0:
            break
        if piece == _MOST_PIECES:
            total[0] = np.nan
            return
        size, k = _NODES, _WIDEST
        if support == COUNTS:
            # The kernel is smooth only away from the ends of its range.
            behind, ahead = (t, top - t) if side > 0 else (top - t, t)
            k = math.frexp(max(min(length, left, 3 * behind, 0.75 * ahead), 1.0))[1] - 1
            length = 2.0**k if k > 4 else min(left, _NODES)
            size = _NODES if k > 4 else int(length)
        else:
            length = min(length, left)
        for j in range(size):
            share = rules[k, 0, j] if k > 4 else (j + 0.5) / length
            node = t + side * length * share
            _place(nodes, room, j, support, node if k > 4 else np.rint(node))
            room[_RULE, j] = length * rules[k, 1, j] if k > 4 else 1.0
        _at_nodes(address, size, wanted, pivot)
        if k > 4 and length > 1e-12 and not _is_accurate(address, rules[k], length, t):
            length /= 4
            continue
        _add(address, size, lines)
        t, last = t + side * length, nodes[0, size - 1]
        rest = math.exp(last - total[MOST_RESULTS]) * (
            abs(t) + length if support == COUNTS else 1e2
        )
        if wanted >= PRODUCTS and side > 0:
            rest *= 1 + (nodes[Y, size - 1] / (pivot + (support == COUNTS))) ** 2
        if not (last > nodes[0, 0] or rest > _NEGLIGIBLE * total[0]) and (total[0] != 0):
            return
        length *= 2 if support != COUNTS else 4
    if support != COUNTS and side * end >= _FAR:
        _add_power_tail(address, end, side, wanted, pivot)


@inlined
def _on_line(y: float, support: float) -> float:
    if y <= 1e-300:
        return -_FAR
    if support == SHARES and y >= 1 - 2e-16:
        return _FAR
    return max(min(math.log(y) - (math.log1p(-y) if support == SHARES else 0.0), _FAR), -_FAR)


@inner
def _long_sum(address: int, i: int, wanted: int) -> None:
    panel, nodes = panel_at(address), panel_at(address + PANEL_BYTES)
    room, setting = panel_at(address + 2 * PANEL_BYTES), setting_of(address)
    width, support, top = np.int64(panel[PLAN, WIDTH]), setting[SETTING.support], _top(address, i)
    lines, total = line_count(wanted, width), room[_TOTAL]
    lower, upper, centre = room[LOWER, i], room[UPPER, i], panel[ETA, i]
    for line in range(TRIALS, PREDICTORS + width):
        for j in range(_NODES):
            nodes[line, j] = panel[line, i]
    for line in range(lines):
        total[line] = 0.0
    total[MOST_RESULTS] = -np.inf
    link = np.int64(setting[SETTING.link])
    pivot = math.exp(centre) if link < 0 else top * math.exp(link_terms(link, centre)[0])
    pivot = room[PIVOT, i] = min(max(pivot, lower), upper, 1e15 if support == COUNTS else 1e250)
    # These have probabilities of their own, which the smooth part knows nothing of.
    for end in range(2 if support == SHARES else 1):
        if lower <= end <= upper:
            nodes[Y, 0], room[_RULE, 0] = end, 1.0
            _evaluate(address, 1, wanted, pivot)
            _add(address, 1, lines)
    if support == COUNTS:
        low, high = max(lower, 1.0) - 0.5, min(upper, 4e15) + 0.5
        centre = np.rint(pivot) - 0.5
    else:
        low, high = _on_line(lower, support), _on_line(upper, support)
    if centre == centre and low < high:
        centre = min(max(centre, low), high)
        _march(address, centre, high, 1.0, top, wanted, pivot)
        _march(address, centre, low, -1.0, top, wanted, pivot)
    room[0, i] = total[MOST_RESULTS] + math.log(total[0]) if centre == centre else np.nan
    for line in range(1, lines):
        room[line, i] = total[line] / total[0] if total[0] > 0 else 0.0


@scalar_stage
def sum_intervals(address: int, count: int, wanted: int) -> None:
    """For each row of the first panel whose lower end in the third is not NaN."""
    room, width = panel_at(address + 2 * PANEL_BYTES), np.int64(panel_at(address)[PLAN, WIDTH])
    count = min(count, BLOCK)
    for i in range(count):
        room[UPPER, i] = min(room[UPPER, i], _top(address, i))
    is_whole = setting_of(address)[SETTING.support] == COUNTS
    # A kernel that sums a series remembers it for the next count of the same row.
    by_row = setting_of(address)[SETTING.sums_series] > 0
    if is_whole and not by_row:
        _short_sums(address, 0, count, wanted)
    for i in range(count):
        if by_row:
            _short_sums(address, i, i + 1, wanted)
        if room[LOWER, i] <= room[UPPER, i]:
            _long_sum(address, i, wanted)
        elif room[LOWER, i] > room[UPPER, i]:
            for line in range(line_count(wanted, width)):
                room[line, i] = 0.0 if line else -np.inf
