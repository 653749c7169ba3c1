"""Ratios of gamma functions for a block of rows."""

import numpy as np

from zibayes.families.special import STIRLING_FROM, rising, stirling_rest
from zibayes.families.tuned.elementary import log, log1p
from zibayes.families.tuned.panel import panel_at
from zibayes.support.compiled import fused

# Within these bounds the product of the factors cannot overflow.
_MOST_FACTORS, _LEAST_SHAPE = 40, 1e-5
# A further factor for all rows costs about what `rising` does for this share of them.
_FEW = 1 / 64


@fused
def rising_lines(address: int, count: int, order: int, a: int, y: int, out: int) -> None:
    """`special.rising` of the lines `a` and `y`, into the three lines from `out`.

    The line after those is overwritten. Small counts take all their factors side by side.
    """
    panel = panel_at(address)
    for i in range(count):
        panel[out, i], panel[out + 1, i], panel[out + 2, i] = 0.0, 0.0, 0.0
        panel[out + 3, i] = 1 / panel[a, i]
    k, unfinished = 0.0, count
    while unfinished > _FEW * count and k < _MOST_FACTORS:
        k, unfinished = k + 1, 0
        for i in range(count):
            factor = k if k < panel[y, i] else 0.0
            unfinished += k + 1 < panel[y, i] <= _MOST_FACTORS
            panel[out, i] += factor * panel[out + 3, i] * (1 + panel[out, i])
            if order > 0:
                share = factor / (panel[a, i] + k)
                panel[out + 1, i] -= share
                panel[out + 2, i] += share * (1 - share)
    unfinished = 0
    for i in range(count):
        panel[out, i] = log1p(panel[out, i])
        unfinished += _needs_care(panel[a, i], panel[y, i], k)
    for i in range(count if unfinished else 0):
        if _needs_care(panel[a, i], panel[y, i], k):
            panel[out, i], panel[out + 1, i], panel[out + 2, i] = rising(panel[a, i], panel[y, i])


@fused
def _needs_care(a: float, y: float, factors: float) -> bool:
    return (y > factors + 1) | (y != np.floor(y)) | (not a > _LEAST_SHAPE)


@fused
def stirling_gap(x: float, log_x: float) -> tuple[float, float, float]:
    """`special.stirling_gap` without branches: a small x is raised by 10 first."""
    is_small = x < STIRLING_FROM
    small = min(x, STIRLING_FROM)
    product, slope, bend = 1.0, 0.0, 0.0
    for k in range(1, 10):
        factor = small + k
        product, slope, bend = product * factor, slope * factor + product, bend * factor + 2 * slope
    raised = x + 10 if is_small else x
    value, first, second = stirling_rest(raised)
    log_raised, inverse, share = log(small + 10), 1 / product, x * (1 / raised)
    slope, bend = slope * inverse, bend * inverse
    more = (raised - 0.5) * log_raised - 10 - (x + 0.5) * log_x - log(product)
    more_first = x * (log_raised - log_x - slope) - share / 2 - 0.5
    more_second = x * (share - 1 + x * (slope * slope - bend)) + share * share / 2 + 0.5
    first = x * first + (more_first if is_small else 0.0)
    second = first + x * (x * second) + (more_second if is_small else 0.0)
    return value + (more if is_small else 0.0), first, second
