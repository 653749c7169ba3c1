"""How far the Laplace approximation over several factors is from the true likelihood.

Given all other effects, the levels of the factor with most of them are independent, and quadrature
gives their gain over Laplace's value. The other effects are better determined. Their gain comes
from importance sampling with the approximation's own normal law, group by group. Where a few draws
would hold all the weight, each other factor is treated as the first is. Effects that depend on each
other gain what each would by itself, under its normal law given all the data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.joint_gradient import PAIR, skew_of
from zibayes.likelihood.integration.joint_mode import Mode
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.levels import Levels
from zibayes.likelihood.integration.quadrature import integrate
from zibayes.likelihood.integration.system import solve_each
from zibayes.likelihood.layout import Array

# By the number of effects that a level has.
_NODES = {1: 9, 2: 5, 3: 4}
_MOST_EFFECTS = 7
# In the log-likelihood; and as a share of the error, the noise that sampling may leave.
_NEGLIGIBLE, _NOISE = 0.03, 0.1
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_ROW_PAIRS = 4, 256, 150_000
# Past this variance of the log weights, a few draws may hold all the weight.
_WILD, _ENOUGH_DRAWS = 2.0, 20
_STEP = 0.01


class Accuracy(NamedTuple):
    """The true log-likelihood less Laplace's, and the true θ less the estimate."""

    error: float
    move: Array


def _sampled_gain(ratios: Array) -> float:
    """From log weights as (pairs, 2, groups), where a pair is a draw and its mirror image."""
    weights = np.exp(ratios).mean(axis=1)
    mean = weights.mean(axis=0)
    noise = weights.var(axis=0, ddof=1) / (len(weights) * mean**2)
    return float(np.nansum(np.log(mean) + noise / 2))


def _can_be_sampled(ratios: Array) -> Array:
    """For each group: the log weights vary little, or else enough of the draws still count."""
    spread = np.square((ratios[:, 0] - ratios[:, 1]) / 2).mean(axis=0)
    weights = np.exp(ratios - ratios.max(axis=(0, 1)))
    effective = weights.sum(axis=(0, 1)) ** 2 / np.square(weights).sum(axis=(0, 1))
    return (spread < _WILD) | (effective > _ENOUGH_DRAWS)


def _level_values(levels: Levels, mode: Mode, effects: Array, nodes: int) -> Array:
    """Each level's log-likelihood given the other factors, for each vector of all effects."""
    ladder = grids(len(levels.own), nodes)
    found = []
    spans = ladder.spans(np.zeros(len(levels.columns), dtype=int))
    for u in effects:
        arguments = levels.starts, ladder.points, spans, 0, np.empty(0), u[levels.columns], True
        found.append(integrate(mode.integrand.plan, levels.given(mode.integrand, u), *arguments)[0])
    return np.array(found)


def _own_gains(levels: Levels, mode: Mode) -> Array:
    width = len(levels.own)
    nodes = _NODES.get(width, 3) if width <= _MOST_EFFECTS else 1
    fine, rough = (_level_values(levels, mode, mode.u[None], one)[0] for one in (nodes, 1))
    return fine - rough


def _log_ratios(joint: Laplace, first: Levels, mode: Mode, pairs: range) -> Array:
    """For draws of the other effects, as `_sampled_gain` takes them.

    Only for the factor that is eliminated first do the others' columns have their marginal
    law. A pair's number is its seed.
    """
    others = first.others
    size = len(joint.group_weights)
    moves = np.zeros((len(pairs), len(mode.u)))
    moves[:, others] = noise = np.array(
        [np.random.default_rng(pair).standard_normal(len(others)) for pair in pairs]
    )
    solve_each(mode.integrand.system, moves, True)
    effects = mode.u + np.vstack([0 * mode.u, moves, -moves])
    priors = (np.vstack([0 * noise[0], noise, noise]) ** 2 - effects[:, others] ** 2) / 2
    groups = joint.sparsity.groups[np.r_[first.columns[:, 0], others]]
    terms = np.hstack([_level_values(first, mode, effects, 1), priors])
    totals = np.array([np.bincount(groups, line, size) for line in terms])
    return (totals[1:] - totals[0]).reshape(2, len(pairs), size).swapaxes(0, 1)


def _enough_ratios(joint: Laplace, first: Levels, mode: Mode, own_gain: float) -> Array:
    ratios = _log_ratios(joint, first, mode, range(_FEWEST_PAIRS))
    while 2 * len(ratios) <= min(_MOST_PAIRS, _MOST_ROW_PAIRS / len(first.order)):
        # Each pair's own estimate, to second order.
        single = (ratios.mean(axis=1) + np.diff(ratios, axis=1)[:, 0] ** 2 / 8).sum(axis=1)
        noise = np.sqrt(np.mean(np.square(ratios.mean(axis=1)).sum(axis=1)) + single.var())
        allowed = max(_NEGLIGIBLE, _NOISE * abs(own_gain + single.mean()))
        if noise / np.sqrt(len(ratios)) < allowed:
            break
        more = _log_ratios(joint, first, mode, range(len(ratios), 2 * len(ratios)))
        ratios = np.concatenate([ratios, more])
    return ratios


def _dependent_gain(joint: Laplace, mode: Mode) -> float:
    """log E exp of what the quadratic leaves of each effect's rows, summed over the effects.

    That remainder also tilts each effect, and the tilts of correlated effects reinforce each other.
    """
    _, data, columns = mode.integrand[:3]
    results = mode.integrand.results
    sparsity = joint.sparsity
    found = joint.derivatives(mode)
    points = grids(1, _NODES[1]).points
    gain = 0.0
    tilts = np.zeros(mode.integrand.predictors.shape)
    for line, part, own in zip(data.loadings, data.parts, columns, strict=True):
        if sparsity.independent[own[0]]:
            continue
        # What an effect shares with others, such as its series' level, does not move its rows.
        size, bends = len(mode.u), results[joint.family.hessian[part, part]]
        squares = np.bincount(own, data.weights * line**2, size)
        spread = np.bincount(own, data.weights * found.covariances[PAIR[part, part]], size)
        known = np.bincount(own, -data.weights * line**2 * bends, size)
        most = np.minimum(spread / np.maximum(squares, 1e-300), 1 / np.maximum(known, 1e-300))
        sds = np.sqrt(np.minimum(found.inverse.values[sparsity.pattern.diagonal], most))
        terms = []
        for z, log_weight in points:
            move = line * sds[own] * z
            predictors = mode.integrand.predictors.copy()
            predictors[part] += move
            rest = joint.family.log_probability(data.y, data.trials, predictors) - results[0]
            rest -= move * (results[1 + part] + move * bends / 2)
            rest = np.where(data.weights > 0, data.weights * rest, 0)
            terms.append(np.bincount(own, rest, size) + log_weight - z**2 / 2)
        totals = np.logaddexp.reduce(terms)
        means = points[:, 0] @ np.exp(terms - totals)
        gain += totals.sum() - means @ means / 2
        tilts[part] += line * (means / np.maximum(sds * squares, 1e-300))[own]
    shifts = skew_of(mode.integrand, tilts, len(mode.u))[1]
    return float(gain + (tilts * shifts).sum(axis=0) @ data.weights / 2)


def _gains(joint: Laplace, mode: Mode) -> tuple[float, Callable[[Mode], float] | None]:
    """The gain; and that at a nearby mode, unless it hardly varies.

    The method is chosen once, since a change would pass for a slope.
    """
    factors = Levels.of(joint.rows, joint.sparsity)
    if joint.layout.dependence.dependents or len(factors) == 1:

        def each_by_itself(at: Mode) -> float:
            return _dependent_gain(joint, at) + sum(_own_gains(one, at).sum() for one in factors)

        return each_by_itself(mode), each_by_itself
    first, *others = factors
    own = _own_gains(first, mode)
    ratios = _enough_ratios(joint, first, mode, own.sum())
    sampled = _can_be_sampled(ratios)

    def gain_of_others(at: Mode) -> float:
        gain = 0.0
        if sampled.any():
            drawn = ratios if at is mode else _log_ratios(joint, first, at, range(len(ratios)))
            gain = _sampled_gain(drawn[..., sampled])
        for factor in [] if sampled.all() else others:
            gain += _own_gains(factor, at)[~sampled[factor.groups]].sum()
        return gain

    rest = gain_of_others(mode)
    total = own.sum() + rest
    # A gain that is spread over many effects changes by about this much over a standard error.
    if abs(rest) / np.sqrt(len(first.others)) > _NEGLIGIBLE:
        return total, lambda at: _own_gains(first, at).sum() + gain_of_others(at)
    if np.abs(own).sum() > _NEGLIGIBLE:
        return total, lambda at: _own_gains(first, at).sum() + rest
    return total, None


@np.errstate(all="ignore")
def laplace_accuracy(joint: Laplace, theta: Array, root: Array) -> Accuracy:
    """`root` is that of θ's covariance."""
    mode = joint.mode(theta)
    error, gain = _gains(joint, mode)
    if gain is None:
        return Accuracy(float(error), np.zeros(len(theta)))
    steps = _STEP / np.maximum(np.abs(root).max(axis=0), 1)
    moves = (root * steps).T
    slopes = np.array([gain(joint.mode(theta + move)) - error for move in moves]) / steps
    return Accuracy(float(error), root @ slopes)
