"""Zero inflation, the hurdle and truncation, in log space, on top of any base.

A row's result has ten numbers: the log-probability, its gradient in the count, zero and dispersion
predictors, and the upper triangle of its Hessian. `HESSIAN[a, b]` is the place of an entry.
A family with scalars has more predictors, and `HESSIANS[width, a, b]` serves for any number.
"""

import math
from typing import Any

import numpy as np

from zibayes.families.base import SETTING, WORK_SIZE, call_kernel
from zibayes.families.links import link_terms
from zibayes.families.special import logistic
from zibayes.support.compiled import floats_at, inlined, inner

MECHANISMS = ("none", "inflated", "hurdle", "truncated")
_INFLATED, _HURDLE, _TRUNCATED = 1, 2, 3
# A further mechanism, for EM: every row is known not to be a structural zero.
COUNTED = len(MECHANISMS)
MOST_PREDICTORS = 5


def _hessian_places(width: int) -> np.ndarray:
    places = np.zeros((MOST_PREDICTORS, MOST_PREDICTORS), dtype=np.int64)
    first, second = np.triu_indices(width)
    places[first, second] = places[second, first] = 1 + width + np.arange(len(first))
    return places


HESSIANS = np.array([_hessian_places(width) for width in range(MOST_PREDICTORS + 1)])
HESSIAN = HESSIANS[3, :3, :3].copy()
MOST_RESULTS = int(HESSIANS.max()) + 1


@inlined
def result_count(order: int, width: int) -> int:
    """A row's results are its value, and the first and second derivatives in its predictors."""
    return 1 if order == 0 else 1 + width if order == 1 else (width + 1) * (width + 2) // 2


# The kernel's address, the mechanism, the link and the base's setting.
Code = tuple[int, int, int, int]
Ten = tuple[float, float, float, float, float, float, float, float, float, float]


@inlined
def row(
    code: Code, y: float, trials: float, eta: float, zeta: float, delta: float, order: int, at: int
) -> Ten:
    """One row's log-probability and derivatives. `at` is the address of a work area."""
    kernel, mechanism, link, _ = code
    work = floats_at(at)
    log_p = p_1 = p_2 = log_q = q_1 = q_2 = 0.0
    if mechanism and mechanism != _TRUNCATED:
        log_p, p_1, p_2, log_q, q_1, q_2 = link_terms(link, zeta)
    only_structural = (log_p, 0.0, p_1, 0.0, 0.0, 0.0, 0.0, p_2, 0.0, 0.0)
    if mechanism == _HURDLE and y == 0:
        return only_structural
    if mechanism == _TRUNCATED and y == 0:
        return -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    call_kernel(kernel, y, trials, eta, delta, order, work)
    value, e, d, ee, ed, dd = work[0] + log_q, work[1], work[2], work[3], work[4], work[5]
    if mechanism in (_HURDLE, _TRUNCATED):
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
    if mechanism != _INFLATED or y > 0:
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
