"""Block kernels for the bases. Each gives what the row kernel of the same name gives."""

import math

import numpy as np

from zibayes.families.base import Array
from zibayes.families.special import log_factorial, rising
from zibayes.families.tuned.elementary import exp, logistic
from zibayes.families.tuned.gammas import rising_lines
from zibayes.families.tuned.panel import (
    BLOCK,
    DELTA,
    ETA,
    FOR_BASE,
    MEMO,
    TRIALS,
    Y,
    panel_at,
    put,
    stage,
)
from zibayes.support.compiled import fused, inner

# Lines for φ, and for the terms without the count predictor with their two derivatives in δ.
_PHI, _CONSTANT = FOR_BASE, FOR_BASE + 1
# The exponential of anything lower may underflow.
_LEAST_LOG_SHAPE = -700.0


@stage
def poisson(panel: Array, count: int, order: int) -> None:
    for i in range(count):
        panel[_CONSTANT, i] = log_factorial(panel[Y, i])
    for i in range(count):
        y, eta = panel[Y, i], panel[ETA, i]
        mean = exp(eta)
        put(panel, i, order, y * eta - mean - panel[_CONSTANT, i], y - mean, 0.0, -mean, 0.0, 0.0)


@stage
def geometric(panel: Array, count: int, order: int) -> None:
    for i in range(count):
        y = panel[Y, i]
        go_on, stop, log_go_on, log_stop, _ = logistic(panel[ETA, i])
        curvature = -(y + 1) * go_on * stop
        put(panel, i, order, y * log_go_on + log_stop, y * stop - go_on, 0.0, curvature, 0.0, 0.0)


@inner
def _log_choices(address: int, count: int) -> None:
    panel = panel_at(address)
    for i in range(count):
        y, trials = panel[Y, i], panel[TRIALS, i]
        ways = log_factorial(trials) - log_factorial(y) - log_factorial(max(trials - y, 0.0))
        panel[_CONSTANT, i] = -np.inf if y > trials else ways


@stage
def binomial(panel: Array, count: int, order: int) -> None:
    _log_choices(panel.ctypes.data, count)
    for i in range(count):
        y, trials = panel[Y, i], panel[TRIALS, i]
        p, q, log_p, log_q, _ = logistic(panel[ETA, i])
        value = panel[_CONSTANT, i] + y * log_p + (trials - y) * log_q
        possible = 0.0 if y > trials else 1.0
        slope, curvature = possible * (y * q - (trials - y) * p), -possible * trials * p * q
        put(panel, i, order, value, slope, 0.0, curvature, 0.0, 0.0)


@inner
def _remembered_gammas(address: int, count: int) -> None:
    """Under one dispersion the gamma functions depend on the count alone, so a memo has them."""
    panel = panel_at(address)
    delta = panel[DELTA, 0]
    phi = math.exp(delta)
    for i in range(count):
        y = panel[Y, i]
        slot = np.int64(y) & (BLOCK - 1)
        if panel[MEMO, slot] != y or panel[MEMO + 1, slot] != delta:
            gammas, panel[MEMO + 3, slot], panel[MEMO + 4, slot] = rising(phi, y)
            panel[MEMO, slot], panel[MEMO + 1, slot] = y, delta
            panel[MEMO + 2, slot] = gammas - log_factorial(y)
        panel[_PHI, i] = phi
        for derivative in range(3):
            panel[_CONSTANT + derivative, i] = panel[MEMO + 2 + derivative, slot]


@fused
def _gammas(panel: Array, count: int, order: int) -> None:
    varying = 0
    for i in range(count):
        varying += panel[DELTA, i] != panel[DELTA, 0]
    if not varying:
        _remembered_gammas(panel.ctypes.data, count)
        return
    for i in range(count):
        panel[_PHI, i] = exp(panel[DELTA, i])
    rising_lines(panel.ctypes.data, count, order, _PHI, Y, _CONSTANT)
    for i in range(count):
        panel[_CONSTANT, i] -= log_factorial(panel[Y, i])


@fused
def _vanishing_shapes(panel: Array, count: int, linear: bool) -> None:
    """Where the shape underflows, the gamma functions take their limit, from its logarithm."""
    vanishing = 0
    for i in range(count):
        vanishing += panel[DELTA, i] + (panel[ETA, i] if linear else 0.0) < _LEAST_LOG_SHAPE
    for i in range(count if vanishing else 0):
        y, log_shape = panel[Y, i], panel[DELTA, i] + (panel[ETA, i] if linear else 0.0)
        if log_shape < _LEAST_LOG_SHAPE:
            panel[_CONSTANT, i] = (1 - y) * log_shape - math.log(y) if y > 0 else 0.0
            panel[_CONSTANT + 1, i] = 1 - y if y > 0 else 0.0
            panel[_CONSTANT + 2, i] = 0.0


@stage
def negative_binomial(panel: Array, count: int, order: int) -> None:
    _gammas(panel, count, order)
    _vanishing_shapes(panel, count, False)
    for i in range(count):
        y, eta, phi = panel[Y, i], panel[ETA, i], panel[_PHI, i]
        share, rest, _, log_rest, shortfall = logistic(eta - panel[DELTA, i])
        by_eta, bend = y * rest - phi * share, phi * shortfall
        put(
            panel,
            i,
            order,
            panel[_CONSTANT, i] + y * eta + (y + phi) * log_rest,
            by_eta,
            panel[_CONSTANT + 1, i] + y * share + bend,
            -(y + phi) * share * rest,
            share * by_eta,
            panel[_CONSTANT + 2, i] + bend - share * by_eta,
        )


@stage
def linear_negative_binomial(panel: Array, count: int, order: int) -> None:
    for i in range(count):
        panel[_PHI, i] = exp(panel[ETA, i] + panel[DELTA, i])
    rising_lines(panel.ctypes.data, count, order, _PHI, Y, _CONSTANT)
    for i in range(count):
        panel[_CONSTANT, i] -= log_factorial(panel[Y, i])
    _vanishing_shapes(panel, count, True)
    for i in range(count):
        y, size = panel[Y, i], panel[_PHI, i]
        q, p, _, log_p, shortfall = logistic(-panel[DELTA, i])
        first, second, bend = panel[_CONSTANT + 1, i], panel[_CONSTANT + 2, i], size * shortfall
        put(
            panel,
            i,
            order,
            panel[_CONSTANT, i] + y * panel[ETA, i] + (y + size) * log_p,
            first + y + size * log_p,
            first + y * q + bend,
            second + size * log_p,
            second + bend,
            second + bend + q * (size * q - y * p),
        )
