"""Sums of a kernel over the counts that a row could have: probabilities and information."""

import numpy as np

from zibayes.families.base import Array, Base
from zibayes.families.special import block_rule
from zibayes.families.tuned.panel import block_derivatives
from zibayes.families.tuned.plans import plan_for
from zibayes.families.zeros import HESSIAN, Code, new_work, release, row
from zibayes.support.compiled import entry, flat


@entry
def sums_over_counts(
    code: Code, span: Array, trials: Array, predictors: Array, moments: Array, order: int
) -> Array:
    """Σ P(y) over y from span[0] to span[1]; for order 1 also Σ P(y) g g', placed as a Hessian.

    Long smooth stretches are summed in blocks, sized by the base's mean and variance.
    """
    out = np.zeros((10 if order else 1, len(trials)))
    work = new_work(code)
    at = np.int64(work.ctypes.data)
    for i in range(len(trials)):
        y, last, mean, sd = span[0, i], span[1, i], moments[0, i], np.sqrt(moments[1, i])
        eta, zeta, delta = predictors[0, i], predictors[1, i], predictors[2, i]
        # A long tail inflates the sd, but then the distance from zero is the scale.
        while y <= last:
            edge = min(y, trials[i] - y) if trials[i] > 0 else y
            width = np.floor(min(0.12 * min(edge, max(sd, abs(y - mean) / 4)), last - y + 1))
            blocked = width >= 4
            width = width if blocked else 1.0
            distance, outer = block_rule(width) if blocked else (0.0, 0.0)
            probability = 0.0
            for place in range(-1 if blocked else 0, 2 if blocked else 1):
                node = y + (width - 1) / 2 + place * distance
                results = row(code, node, trials[i], eta, zeta, delta, order, at)
                probability = np.exp(results[0])
                mass = probability * (outer if place else width - 2 * outer)
                out[0, i] += mass
                for a in range(3 if order and mass > 0 else 0):
                    for b in range(a, 3):
                        out[HESSIAN[a, b], i] += mass * results[1 + a] * results[1 + b]
            y += width
            if last == np.inf and not (y < 1e15 and (y < mean + 3 or probability * y > 1e-14)):
                break
    release(work)
    return out


def base_code(base: Base) -> Code:
    return base.kernel.address, 0, 0, base.setting


def _stacked(eta: Array, delta: Array) -> Array:
    return np.stack([flat(eta), np.zeros(eta.size), flat(delta)])


def base_log_probability(base: Base, y: Array, eta: Array, delta: Array, trials: Array) -> Array:
    plan, values = plan_for(base.kernel, "none", "logit", base.setting), np.empty((1, eta.size))
    block_derivatives(plan, flat(y), flat(trials), _stacked(eta, delta), values)
    return values.reshape(eta.shape)


def base_mass(
    base: Base, low: Array, high: Array, eta: Array, delta: Array, trials: Array
) -> Array:
    """P(low ≤ Y ≤ high), for a base whose tails have no closed form."""
    span = np.stack([flat(low), flat(high)])
    moments = np.stack([flat(moment) for moment in base.moments(eta, delta, trials)])
    mass = sums_over_counts(base_code(base), span, flat(trials), _stacked(eta, delta), moments, 0)
    return np.minimum(mass, 1).reshape(eta.shape)
