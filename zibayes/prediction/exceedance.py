"""P(Y > count), averaged over a normal count predictor."""

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.layout import Array

_REACH = 8.0
_HALVINGS = 14
_NODES = 81


@np.errstate(all="ignore")
def averaged_exceedance(
    family: Family, count: float, trials: Array, predictors: Array, sd: Array
) -> Array:
    """For a large count it is nearly a step, so the nodes crowd where the mean passes the count."""
    moved = predictors.copy()

    def at(z: Array) -> Array:
        moved[0] = predictors[0] + z * sd
        return moved

    level = count + 0.5 * family.base.whole
    step = np.zeros(predictors.shape[1:])
    for halving in range(1, _HALVINGS + 1):
        step += np.where(family.plain.mean(trials, at(step)) < level, 1, -1) * 6 / 2**halving
    mean, variance = family.plain.moments(trials, at(step))
    slope = (family.plain.mean(trials, at(step + 0.01)) - mean) / 0.01
    width = np.fmin(np.sqrt(variance) / np.abs(slope), 1 / np.maximum(sd, 1)).clip(1e-3)
    low, high = (np.arcsinh((end - step) / width) for end in (-_REACH, _REACH))
    total = np.zeros(step.shape)
    mass = np.zeros(step.shape)
    for share in np.linspace(0, 1, _NODES):
        t = low + share * (high - low)
        z = step + width * np.sinh(t)
        weight = np.exp(-(z**2) / 2) * np.cosh(t)
        total += weight * family.tails(np.array(count), trials, at(z))[1]
        mass += weight
    return total / mass
