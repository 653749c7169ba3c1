"""The zero mechanisms for a block, on top of a base's stage. The formulas are `zeros.row`'s."""

import numpy as np

from zibayes.families.base import Array
from zibayes.families.links import link_terms
from zibayes.families.tuned.elementary import exp_and_complement, log, logistic
from zibayes.families.tuned.panel import (
    BASE,
    CODE,
    DELTA,
    ETA,
    FOR_ZEROS,
    LINK,
    PLAN,
    TRIALS,
    WORK,
    ZETA,
    Y,
    panel_at,
    put,
    run_stage,
    scalar_stage,
    stage,
)
from zibayes.families.zeros import row
from zibayes.support.compiled import fused, inlined

# What a link's stage leaves for the zeros: log p and its two derivatives.
_LOG_P = FOR_ZEROS
# Where a truncation keeps the counts, and the base's results at 0.
_KEPT_Y, _AT_ZERO = FOR_ZEROS, FOR_ZEROS + 1


@scalar_stage
def row_by_row(address: int, count: int, order: int) -> None:
    """Any family, from its row kernel."""
    panel = panel_at(address)
    code = panel[PLAN, CODE:]
    known = np.int64(code[0]), np.int64(code[1]), np.int64(code[2]), np.int64(code[3])
    work = np.int64(panel[WORK].ctypes.data)
    for i in range(count):
        eta, zeta, delta = panel[ETA, i], panel[ZETA, i], panel[DELTA, i]
        results = row(known, panel[Y, i], panel[TRIALS, i], eta, zeta, delta, order, work)
        for place in range(10):
            panel[place, i] = results[place]


@inlined
def _add_link(panel: Array, i: int, order: int, terms: tuple[float, ...]) -> None:
    """Count the row as no structural zero, and keep what is needed if it is one."""
    log_p, p_1, p_2, log_q, q_1, q_2 = terms
    panel[0, i] += log_q
    panel[_LOG_P, i] = log_p
    if order > 0:
        panel[2, i], panel[_LOG_P + 1, i] = q_1, p_1
    if order > 1:
        panel[7, i], panel[_LOG_P + 2, i] = q_2, p_2
        panel[5, i], panel[8, i] = 0.0, 0.0


@stage
def logit_link(panel: Array, count: int, order: int) -> None:
    for i in range(count):
        p, q, log_p, log_q, _ = logistic(panel[ZETA, i])
        _add_link(panel, i, order, (log_p, q, -p * q, log_q, -p, -p * q))


@scalar_stage
def any_link(address: int, count: int, order: int) -> None:
    panel = panel_at(address)
    link = np.int64(panel[PLAN, CODE + 2])
    for i in range(count):
        _add_link(panel, i, order, link_terms(link, panel[ZETA, i]))


@fused
def _without_zero_part(panel: Array, count: int, order: int) -> None:
    for i in range(count if order else 0):
        panel[2, i] = 0.0
        if order > 1:
            panel[5, i], panel[7, i], panel[8, i] = 0.0, 0.0, 0.0


@stage
def plain(panel: Array, count: int, order: int) -> None:
    run_stage(BASE, panel, count, order)
    _without_zero_part(panel, count, order)


@scalar_stage
def counted(address: int, count: int, order: int) -> None:
    panel = panel_at(address)
    run_stage(BASE, panel, count, order)
    run_stage(LINK, panel, count, order)


@stage
def inflated(panel: Array, count: int, order: int) -> None:
    run_stage(BASE, panel, count, order)
    run_stage(LINK, panel, count, order)
    zeros = 0
    for i in range(count):
        zeros += panel[Y, i] == 0
    for i in range(count if zeros else 0):
        # A positive count is a zero that is certainly not structural.
        value, log_p = panel[0, i], panel[_LOG_P, i]
        odds = log_p - value if panel[Y, i] == 0 else -np.inf
        structural, counted, log_structural, log_counted, _ = logistic(odds)
        panel[0, i] = log_p - log_structural if odds > 0 else value - log_counted
        if order == 0:
            continue
        # Where the base cannot give the zero, its derivatives may be infinite.
        lost = counted == 0
        e, d = 0.0 if lost else panel[1, i], 0.0 if lost else panel[3, i]
        p_1, q_1 = panel[_LOG_P + 1, i], panel[2, i]
        panel[1, i], panel[3, i] = counted * e, counted * d
        panel[2, i] = structural * p_1 + counted * q_1
        if order == 1:
            continue
        ee, ed = 0.0 if lost else panel[4, i], 0.0 if lost else panel[6, i]
        dd, mix, gap = 0.0 if lost else panel[9, i], structural * counted, q_1 - p_1
        panel[4, i], panel[5, i] = counted * ee + mix * e * e, mix * e * gap
        panel[6, i], panel[8, i] = counted * ed + mix * e * d, mix * gap * d
        panel[7, i] = structural * panel[_LOG_P + 2, i] + counted * panel[7, i] + mix * gap * gap
        panel[9, i] = counted * dd + mix * d * d


@fused
def _positive_part(panel: Array, count: int, order: int) -> None:
    """The base's results given a count above 0."""
    for i in range(count):
        panel[_KEPT_Y, i], panel[Y, i] = panel[Y, i], 0.0
    run_stage(BASE, panel, count, order)
    for i in range(count):
        panel[Y, i] = panel[_KEPT_Y, i]
        base_zero, positive = exp_and_complement(panel[0, i])
        panel[_AT_ZERO, i] = log(positive) if positive > 0 else np.nan
        scale = 1 / positive if positive > 0 else 0.0
        odds, e, d = base_zero * scale, panel[1, i], panel[3, i]
        if order > 0:
            panel[_AT_ZERO + 1, i], panel[_AT_ZERO + 2, i] = odds * e, odds * d
        if order > 1:
            panel[_AT_ZERO + 3, i] = odds * panel[4, i] + odds * e * (e * scale)
            panel[_AT_ZERO + 4, i] = odds * panel[6, i] + odds * e * (d * scale)
            panel[_AT_ZERO + 5, i] = odds * panel[9, i] + odds * d * (d * scale)
    run_stage(BASE, panel, count, order)
    for i in range(count):
        put(
            panel,
            i,
            order,
            panel[0, i] - panel[_AT_ZERO, i],
            panel[1, i] + panel[_AT_ZERO + 1, i],
            panel[3, i] + panel[_AT_ZERO + 2, i],
            panel[4, i] + panel[_AT_ZERO + 3, i],
            panel[6, i] + panel[_AT_ZERO + 4, i],
            panel[9, i] + panel[_AT_ZERO + 5, i],
        )


@stage
def truncated(panel: Array, count: int, order: int) -> None:
    _positive_part(panel, count, order)
    _without_zero_part(panel, count, order)
    for i in range(count):
        if panel[Y, i] == 0:
            put(panel, i, order, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0)


@stage
def hurdle(panel: Array, count: int, order: int) -> None:
    _positive_part(panel, count, order)
    run_stage(LINK, panel, count, order)
    for i in range(count):
        zero = panel[Y, i] == 0
        put(
            panel,
            i,
            order,
            panel[_LOG_P, i] if zero else panel[0, i],
            0.0 if zero else panel[1, i],
            0.0 if zero else panel[3, i],
            0.0 if zero else panel[4, i],
            0.0 if zero else panel[6, i],
            0.0 if zero else panel[9, i],
        )
        if order > 0:
            panel[2, i] = panel[_LOG_P + 1, i] if zero else panel[2, i]
        if order > 1:
            panel[7, i] = panel[_LOG_P + 2, i] if zero else panel[7, i]
