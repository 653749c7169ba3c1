"""The laws that only some models have. They are compiled apart, so that no other model waits."""

import math
from collections.abc import Sequence

import numpy as np

from zibayes.families.laws import Law
from zibayes.support.compiled import inner

Array = np.ndarray

_KINDS = (
    *("normal", "student_t", "laplace", "logistic", "gumbel", "skew_normal", "uniform"),
    *("gamma", "inverse_gamma", "lognormal", "weibull", "unit_beta", "beta"),
)
_NORMAL, _STUDENT, _LAPLACE, _LOGISTIC, _GUMBEL, _SKEW_NORMAL, _UNIFORM = range(7)
_GAMMA, _INVERSE_GAMMA, _LOGNORMAL, _WEIBULL, _UNIT_BETA = range(7, 12)
# Below this the normal's distribution function underflows.
_FAR_TAIL = -35.0


def other_table(laws: Sequence[Law]) -> Array:
    rows = [
        (_KINDS.index(law.kind), law.location, law.scale, *law.shapes, law.log_constant, law.on_log)
        for law in laws
    ]
    return np.array(rows, dtype=float).reshape(-1, 7)


@inner
def _standard(kind: float, x: float, a: float, b: float) -> tuple[float, float, float]:
    """At location 0 and scale 1, up to a constant: the log density and its two derivatives."""
    if kind == _NORMAL:
        return -x * x / 2, -x, -1.0
    if kind == _STUDENT:
        share = (a + 1) / (a + x * x)
        return -(a + 1) / 2 * math.log(1 + x * x / a), -share * x, share * (x * x - a) / (a + x * x)
    if kind == _LAPLACE:
        return -abs(x), -math.copysign(1.0, x), 0.0
    if kind == _LOGISTIC:
        slope = math.tanh(x / 2)
        return -abs(x) - 2 * math.log1p(math.exp(-abs(x))), -slope, (slope * slope - 1) / 2
    if kind == _GUMBEL:
        fall = math.exp(-x)
        return -x - fall, fall - 1, -fall
    if kind == _SKEW_NORMAL:
        t = a * x
        log_height = -t * t / 2 - math.log(2 * math.pi) / 2
        if t < _FAR_TAIL:
            log_tail = log_height - math.log(-t - 1 / t)
        else:
            log_tail = math.log(math.erfc(-t / math.sqrt(2)) / 2)
        ratio = math.exp(log_height - log_tail)
        return log_tail - x * x / 2, a * ratio - x, -1 - a * a * ratio * (t + ratio)
    if kind == _UNIFORM:
        return 0.0, 0.0, 0.0
    if kind > _UNIT_BETA:
        p = 1 / (1 + math.exp(-2 * x))
        q = 1 / (1 + math.exp(2 * x))
        return a * math.log(p) + b * math.log(q), 2 * (a * q - b * p), -4 * (a + b) * p * q
    log_x = math.log(x)
    if kind == _GAMMA:
        return (a - 1) * log_x - x, (a - 1) / x - 1, (1 - a) / (x * x)
    if kind == _INVERSE_GAMMA:
        return -(a + 1) * log_x - 1 / x, (1 / x - a - 1) / x, (a + 1 - 2 / x) / (x * x)
    if kind == _LOGNORMAL:
        pull = 1 + log_x / (a * a)
        return -log_x * (1 + pull) / 2, -pull / x, (pull - 1 / (a * a)) / (x * x)
    if kind == _WEIBULL:
        power = math.exp(a * log_x)
        first = (a - 1 - a * power) / x
        return (a - 1) * log_x - power, first, (1 - a) * (1 + a * power) / (x * x)
    value = (a - 1) * log_x + (b - 1) * math.log1p(-x)
    return value, (a - 1) / x - (b - 1) / (1 - x), (1 - a) / (x * x) + (1 - b) / ((1 - x) * (1 - x))


@inner
def log_other_laws(table: Array, values: Array) -> Array:
    """As `log_laws`, for an `other_table` and values between the laws' ends."""
    out = np.empty((3, len(values)))
    for j in range(len(values)):
        scale = table[j, 2]
        on_log = table[j, 6]
        natural = math.exp(values[j]) if on_log else values[j]
        x = (natural - table[j, 1]) / scale
        value, first, second = _standard(table[j, 0], x, table[j, 3], table[j, 4])
        slope = (natural if on_log else 1.0) / scale
        out[0, j] = value + table[j, 5] + on_log * values[j]
        out[1, j] = first * slope + on_log
        out[2, j] = (second * slope + on_log * first) * slope
    return out
