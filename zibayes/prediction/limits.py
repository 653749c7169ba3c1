"""The median of a new response, and limits that hold it: quantiles of a mixture over scenarios."""

import numpy as np

from zibayes.families import Family
from zibayes.likelihood.layout import Array

# Over a simple kernel. The search by tails costs about as much as summing this many.
_SUMMED_COUNTS = 1_500
_MOST_NODES = 161


def normal_scenarios(
    family: Family, trials: Array, centre: Array, covariance: Array
) -> tuple[Array, Array]:
    """Predictors as (part, scenario, row), and weights, for normal ones with this covariance.

    The count predictor takes an even grid, finer than the response's own spread around it.
    """
    sd = np.sqrt(np.maximum(covariance[0, 0], 1e-300))
    mean, variance = family.plain.moments(
        trials, centre + np.outer(2 * (np.arange(len(centre)) == 0), sd)
    )
    narrowness = np.nanmax(sd * mean / np.sqrt(variance), initial=0)
    z = np.linspace(-4.5, 4.5, int(np.clip(9 * narrowness, 10, _MOST_NODES))).repeat(2)
    along, turn = covariance[0] / sd, np.arange(len(z))
    left = np.sqrt(np.maximum(np.einsum("aan->an", covariance) - along**2, 0))
    signs = np.array([0 * turn, (-1) ** turn, (-1) ** (turn + turn // 2)])
    if len(centre) > 3:
        # A base with scalars has no zero part. Its dispersion and scalars move as they covary.
        joint = covariance[2] - along[2] * along
        left = np.where(left[2] > 0, joint / np.maximum(left[2], 1e-300), 0)
        signs = np.tile(signs[1], (len(centre), 1))
    predictors = centre[:, None] + along[:, None] * z[:, None] + left[:, None] * signs[..., None]
    weights = np.exp(-(z**2) / 2)
    return predictors, weights / weights.sum()


def _bisected(
    family: Family, trials: Array, predictors: Array, weights: Array, share: float
) -> Array:
    """The least value with this much probability up to it."""
    whole, nothing = family.base.whole, np.zeros(predictors.shape[2])

    def reached(y: Array) -> Array:
        return weights @ family.tails(y, trials, predictors)[0] >= share - 1e-12

    def value(log: Array) -> Array:
        return np.floor(np.exp(log)) if whole else np.exp(log)

    mean = weights @ family.counted.mean(trials, predictors)
    # By Markov's inequality the quantile lies below this.
    high = np.log(
        np.minimum(mean / (1 - share), family.base.ceiling(trials + nothing)) + 1.5 * whole
    )
    low = nothing - 0.1 if whole else high - 200
    for _ in range(60):
        if (value(high) - value(low) <= (1 if whole else 1e-7 * value(high))).all():
            break
        middle = (low + high) / 2
        above = reached(value(middle))
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    found = np.minimum(value(high), family.limits[1])
    return np.where(reached(nothing), 0, found)


@np.errstate(all="ignore")
def quantiles(
    family: Family, trials: Array, predictors: Array, weights: Array, shares: list[float]
) -> Array:
    """As (shares, rows). Small counts are summed, which is far quicker than their tails."""
    found, total = np.full((len(shares), len(trials)), np.nan), np.zeros(len(trials))
    valid = np.isfinite(predictors).all(axis=(0, 1))
    reach = _SUMMED_COUNTS // family.base.cost * family.base.whole
    open_ = np.flatnonzero(valid & (weights @ family.plain.mean(trials, predictors) < reach))
    for count in range(reach if len(open_) else 0):
        logs = family.log_probability(
            np.full(len(open_), count), trials[open_], predictors[..., open_]
        )
        total[open_] += weights @ np.exp(logs)
        found[np.isnan(found) & (total >= np.array(shares)[:, None] - 1e-12)] = count
        if not len(open_ := open_[np.isnan(found[:, open_]).any(axis=0)]):
            break
    for line, share in zip(found, shares, strict=True):
        if (left := np.isnan(line) & valid).any():
            line[left] = _bisected(family, trials[left], predictors[..., left], weights, share)
    return found
