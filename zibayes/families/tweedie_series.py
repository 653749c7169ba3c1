"""The Tweedie's log density with its derivatives, by the series of Dunn and Smyth (2005).

With s = power − 1, q = 2 − power and α = q/s, an amount is the sum of j gammas of shape α. The most
likely j is near λ = y^q / (qφ), and Stirling's formula gives each term relative to that one, so
nothing cancels in any units. The sum does not depend on the mean. The power's predictor is
z = −log α.
"""

import math

import numpy as np

from zibayes.families.base import Array
from zibayes.families.special import LOG_ROOT_TWO_PI, log1p_minus, logistic, stirling_gap
from zibayes.families.tuned.panel import (
    BLOCK,
    DELTA,
    ETA,
    FOR_BASE,
    MEMO,
    SCALARS,
    Y,
    panel_at,
    scalar_stage,
)
from zibayes.families.zeros import HESSIANS
from zibayes.support.compiled import borrowing, inlined

Six = tuple[float, float, float, float, float, float]

_PLACES = HESSIANS[4]
_WHOLE = np.arange(1.0, BLOCK + 1)
_LOGS = np.log(_WHOLE)
_GAPS = np.array([math.lgamma(j) - (j - 0.5) * math.log(j) + j - LOG_ROOT_TWO_PI for j in _WHOLE])
# For each small j, the z of the last call, Stirling's gaps, and the derivatives of that at jα.
_STAMP, _GAP = MEMO, MEMO + 1
# Sums that quadrature asks for again at another mean: y, δ, z and then the six results.
_KEPT = FOR_BASE
_NEGLIGIBLE = -38.0
_MOST_TERMS = 2_000


@inlined
def _term(
    panel: Array, j: float, centre: float, log_centre: float, z: float, alpha: float
) -> tuple:
    """Its logarithm; by log λ and by z; and by z twice, and by both."""
    if j <= BLOCK:
        k = int(j) - 1
        if panel[_STAMP, k] != z:
            gap, panel[_GAP + 1, k], panel[_GAP + 2, k] = stirling_gap(j * alpha)
            panel[_STAMP, k], panel[_GAP, k] = z, gap + _GAPS[k]
        deviance = j * (_LOGS[k] - log_centre) + centre - j
        gaps, first, second = panel[_GAP, k], panel[_GAP + 1, k], panel[_GAP + 2, k]
    else:
        deviance = -j * log1p_minus((centre - j) / j)
        gaps, first, second = stirling_gap(j * alpha)
        gaps += stirling_gap(j)[0]
    value = -(1 + alpha) * deviance - gaps
    by_z, twice = alpha * deviance + first, -alpha * deviance - second
    return value, (1 + alpha) * (j - centre), by_z, twice, alpha * (centre - j)


@borrowing
def _series(panel: Array, log_centre: float, z: float, alpha: float) -> Six:
    """Its logarithm; by log λ and by z; and by log λ twice, by both, and by z twice."""
    centre = math.exp(log_centre)
    # Terms that form a wide bell can be thinned out without error.
    stride = 1.0
    if centre * (1 + alpha) > 60:
        stride = max(np.floor(math.sqrt(centre / (1 + alpha)) / 1.6), 1.0)
    whole = max(np.floor(centre), 1.0)
    before = _term(panel, whole, centre, log_centre, z, alpha)[0]
    start = whole + (_term(panel, whole + 1, centre, log_centre, z, alpha)[0] > before)
    peak = _term(panel, start, centre, log_centre, z, alpha)
    total, first, by_z, second, mixed, twice = 1.0, 0.0, 0.0, 0.0, peak[4], peak[3]
    for step in (stride, -stride):
        for count in range(1, _MOST_TERMS):
            j = start + count * step
            if j < 1:
                break
            term = _term(panel, j, centre, log_centre, z, alpha)
            if not term[0] - peak[0] > _NEGLIGIBLE:
                break
            weight, a, b = math.exp(term[0] - peak[0]), term[1] - peak[1], term[2] - peak[2]
            total, first, by_z = total + weight, first + weight * a, by_z + weight * b
            second += weight * a * a
            mixed += weight * (a * b + term[4])
            twice += weight * (b * b + term[3])
    first, by_z = first / total, by_z / total
    return (
        peak[0] + math.log(total * stride),
        peak[1] + first,
        peak[2] + by_z,
        second / total - first * first - (1 + alpha) * centre,
        mixed / total - first * by_z,
        twice / total - by_z * by_z,
    )


@inlined
def _kept_series(panel: Array, i: int, log_y: float, log_centre: float, alpha: float) -> Six:
    y, delta, z = panel[Y, i], panel[DELTA, i], panel[SCALARS, i]
    slot = np.int64(log_y * 1e9) & (BLOCK - 1)
    kept = panel[_KEPT : _KEPT + 9, slot]
    if not (kept[0] == y and kept[1] == delta and kept[2] == z):
        kept[0], kept[1], kept[2] = y, delta, z
        kept[3], kept[4], kept[5], kept[6], kept[7], kept[8] = _series(panel, log_centre, z, alpha)
    return kept[3], kept[4], kept[5], kept[6], kept[7], kept[8]


@inlined
def _put(panel: Array, i: int, value: float, slopes: tuple, bends: Six) -> None:
    """Derivatives in η, δ and z, and then the upper triangle of their Hessian."""
    panel[0, i], panel[1, i], panel[2, i], panel[3, i], panel[4, i] = (
        value,
        slopes[0],
        0.0,
        slopes[1],
        slopes[2],
    )
    for other in range(4):
        panel[_PLACES[1, other], i] = 0.0
    panel[_PLACES[0, 0], i], panel[_PLACES[0, 2], i], panel[_PLACES[0, 3], i] = bends[:3]
    panel[_PLACES[2, 2], i], panel[_PLACES[2, 3], i], panel[_PLACES[3, 3], i] = bends[3:]


@inlined
def _at_zero(panel: Array, i: int, s: float, q: float, log_q: float) -> None:
    """log P(0) is minus the expected number of gammas."""
    eta = panel[ETA, i]
    value, by_z = -math.exp(q * eta - panel[DELTA, i] - log_q), s * (1 - q * eta)
    twice = by_z * by_z + s * q * (1 - (q - s) * eta)
    bends = value * q * q, -value * q, value * q * (by_z - s), value, -value * by_z, value * twice
    _put(panel, i, value, (value * q, -value, value * by_z), bends)


@inlined
def _above_zero(panel: Array, i: int, s: float, q: float, log_q: float) -> None:
    log_y, alpha, both = math.log(panel[Y, i]), q / s, s * q
    log_centre = q * log_y - panel[DELTA, i] - log_q
    series = _kept_series(panel, i, log_y, log_centre, alpha)
    centre, r = math.exp(log_centre), panel[ETA, i] - log_y
    up, down = math.expm1(q * r), math.expm1(-s * r)
    high, low = 1 + up, 1 + down
    # Half the deviance of y from the mean, and its derivatives with λ held.
    misfit, by_r = centre * (up + alpha * down), centre * q * (up - down)
    by_z = -centre * (both * r * high + alpha * down + q * q * r * low)
    twice = both * r * high * (both * r - q + s) + alpha * down
    twice += q * q * r * low * (1 + 2 * s + both * r)
    first, second, mixed = series[1] - misfit, series[3] - misfit, series[4] - by_z
    # How log λ moves with z.
    move, turn = s - both * log_y, both * (1 - (q - s) * log_y)
    _put(
        panel,
        i,
        series[0] - misfit - log_y - 2 * LOG_ROOT_TWO_PI - panel[SCALARS, i] / 2,
        (-by_r, -first, series[2] - by_z - 0.5 + first * move),
        (
            -centre * q * (q * high + s * low),
            by_r,
            by_r * (s * (1 + q * r) - move),
            second,
            -mixed - second * move,
            series[5] - centre * twice + (2 * mixed + second * move) * move + first * turn,
        ),
    )


@scalar_stage
def tweedie(address: int, count: int, order: int) -> None:
    panel = panel_at(address)
    if panel[_STAMP, 0] != panel[_STAMP, 0]:
        panel[_STAMP, 0] = np.inf
        for slot in range(BLOCK):
            panel[_KEPT, slot] = np.nan
    z = np.nan
    s = q = log_q = 0.0
    for i in range(count):
        if panel[SCALARS, i] != z:
            z = panel[SCALARS, i]
            s, q, _, log_q = logistic(z)
        if panel[Y, i] == 0:
            _at_zero(panel, i, s, q, log_q)
        elif 0 < panel[Y, i] < np.inf and abs(z) < 200 and abs(panel[DELTA, i]) < 1e4:
            _above_zero(panel, i, s, q, log_q)
        else:
            _put(panel, i, -np.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
