"""Zero inflation and the hurdle, in log space, on top of any base.

A row's result has ten numbers: the log-probability, its gradient in the count, zero and dispersion
predictors, and the upper triangle of its Hessian. `HESSIAN[a, b]` is the place of an entry.
"""

import math
from typing import Any

import numpy as np

from zibayes.compiled import entry, floats_at, inlined, inner
from zibayes.families.base import SETTING, WORK_SIZE, call_kernel
from zibayes.families.special import logistic

MECHANISMS = ("none", "inflated", "hurdle")
# A further mechanism, for EM: every row is known not to be a structural zero.
COUNTED = len(MECHANISMS)
LINKS = ("logit", "probit", "cloglog")
HESSIAN = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])

# The kernel's address, the mechanism, the link and the base's setting.
Code = tuple[int, int, int, int]
Six = tuple[float, float, float, float, float, float]
Ten = tuple[float, float, float, float, float, float, float, float, float, float]

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inner
def _log_normal_cdf(x: float) -> tuple[float, float, float]:
    if x < -30:
        s = 1 / (x * x)
        shortfall = s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s))))
        slope = -x / (1 - shortfall)
        return -x * x / 2 - _LOG_ROOT_TWO_PI - math.log(slope), slope, -slope * slope * shortfall
    tail = 0.5 * math.erfc(abs(x) / math.sqrt(2))
    value = math.log(tail) if x < 0 else math.log1p(-tail)
    slope = math.exp(-x * x / 2 - _LOG_ROOT_TWO_PI - value)
    return value, slope, -slope * (x + slope)


@inner
def _other_link(link: int, x: float) -> Six:
    if link == 1:
        value, slope, bend = _log_normal_cdf(-x)
        return (*_log_normal_cdf(x), value, -slope, bend)
    rate = math.exp(min(x, 600.0))
    if x < -36:
        return x, 1.0, -rate / 2, -rate, -rate, -rate
    slope = rate / math.expm1(rate)
    value = math.log(-math.expm1(-rate)) if rate < 1 else math.log1p(-math.exp(-rate))
    return value, slope, slope * (1 - rate - slope), -rate, -rate, -rate


@inlined
def _link(link: int, x: float) -> Six:
    """log p with its two derivatives, then log(1 − p) with its own."""
    if link:
        return _other_link(link, x)
    p, q, log_p, log_q = logistic(x)
    return log_p, q, -p * q, log_q, -p, -p * q


@inlined
def row(
    code: Code, y: float, trials: float, eta: float, zeta: float, delta: float, order: int, at: int
) -> Ten:
    """One row's log-probability and derivatives. `at` is the address of a work area."""
    kernel, mechanism, link, _ = code
    work = floats_at(at)
    log_p = p_1 = p_2 = log_q = q_1 = q_2 = 0.0
    if mechanism:
        log_p, p_1, p_2, log_q, q_1, q_2 = _link(link, zeta)
    only_structural = (log_p, 0.0, p_1, 0.0, 0.0, 0.0, 0.0, p_2, 0.0, 0.0)
    if mechanism == 2 and y == 0:
        return only_structural
    call_kernel(kernel, y, trials, eta, delta, order, work)
    value, e, d, ee, ed, dd = work[0] + log_q, work[1], work[2], work[3], work[4], work[5]
    if mechanism == 2:
        call_kernel(kernel, 0.0, trials, eta, delta, order, work)
        if not work[0] < 0:
            return np.nan, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        positive = -math.expm1(work[0])
        odds = math.exp(work[0]) / positive
        value -= math.log(positive)
        e_0, d_0 = odds * work[1], odds * work[2]
        e, d = e + e_0, d + d_0
        ee += odds * work[3] + e_0 * (work[1] / positive)
        ed += odds * work[4] + e_0 * (work[2] / positive)
        dd += odds * work[5] + d_0 * (work[2] / positive)
    if mechanism != 1 or y > 0:
        return value, e, q_1, d, ee, 0.0, ed, q_2, 0.0, dd
    structural, counted, log_structural, log_counted = logistic(log_p - value)
    if counted == 0:
        return only_structural
    mix, gap = structural * counted, q_1 - p_1
    return (
        log_p - log_structural if structural > 0.5 else value - log_counted,
        counted * e,
        structural * p_1 + counted * q_1,
        counted * d,
        counted * ee + mix * e * e,
        mix * e * gap,
        counted * ed + mix * e * d,
        structural * p_2 + counted * q_2 + mix * gap * gap,
        mix * gap * d,
        counted * dd + mix * d * d,
    )


@inner
def new_work(code: Code) -> Any:
    """A kernel's work area. Call `release` on it after the last row."""
    work = np.empty(WORK_SIZE)
    for place in range(WORK_SIZE):
        work[place] = np.nan
    work[SETTING] = code[3]
    return work


@inner
def release(work: np.ndarray) -> None:
    """Keeps the area alive up to here: numba cannot see the uses of its bare address."""
    work[0] = 0.0


@entry
def row_derivatives(
    code: Code, y: np.ndarray, trials: np.ndarray, predictors: np.ndarray, order: int
) -> np.ndarray:
    """The first 1, 4 or 10 results for each column of `predictors`. `y` repeats as needed."""
    out = np.empty(((1, 4, 10)[order], predictors.shape[1]))
    work, i = new_work(code), 0
    at = np.int64(work.ctypes.data)
    for column in range(predictors.shape[1]):
        eta, zeta, delta = predictors[0, column], predictors[1, column], predictors[2, column]
        results = row(code, y[i], trials[i], eta, zeta, delta, order, at)
        for place in range(len(out)):
            out[place, column] = results[place]
        i = i + 1 if i + 1 < len(y) else 0
    release(work)
    return out


@entry
def link_derivatives(link: int, zeta: np.ndarray) -> np.ndarray:
    """Rows log p, its two derivatives, log(1 − p) and its two."""
    out = np.empty((6, len(zeta)))
    for i in range(len(zeta)):
        results = _link(link, zeta[i])
        for place in range(6):
            out[place, i] = results[place]
    return out
