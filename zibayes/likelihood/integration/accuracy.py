"""How far the Laplace approximation over several factors is from the true likelihood.

Given all other effects, the levels of the factor with most of them are independent, and quadrature
gives their gain over Laplace's value. The other effects are better determined. Their gain comes
from importance sampling with the approximation's own normal law, group by group. Where a few draws
would hold all the weight, each other factor is treated as the first is.
"""

from typing import NamedTuple

import numpy as np

from zibayes.likelihood.integration.factor import solve_each
from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.joint import Joint, Mode
from zibayes.likelihood.integration.levels import Levels
from zibayes.likelihood.integration.quadrature import integrate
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
    ladder, plan, found = grids(len(levels.own), nodes), levels.joint.family.plan, []
    spans = ladder.spans(np.zeros(len(levels.columns), dtype=int))
    for u in effects:
        arguments = levels.starts, ladder.points, spans, 0, np.empty(0), u[levels.columns]
        found.append(integrate(plan, levels.given(mode.data, u), *arguments)[0])
    return np.array(found)


def _own_gains(levels: Levels, mode: Mode) -> Array:
    width = len(levels.own)
    nodes = _NODES.get(width, 3) if width <= _MOST_EFFECTS else 1
    fine, rough = (_level_values(levels, mode, mode.u[None], one)[0] for one in (nodes, 1))
    return fine - rough


def _log_ratios(first: Levels, mode: Mode, pairs: range) -> Array:
    """For draws of the other effects, as `_sampled_gain` takes them.

    Only for the factor that is eliminated first do the others' columns have their marginal
    law. A pair's number is its seed.
    """
    structure, others, size = first.joint.structure, first.others, len(first.joint.group_weights)
    moves = np.zeros((len(pairs), len(mode.u)))
    moves[:, others] = noise = np.array(
        [np.random.default_rng(pair).standard_normal(len(others)) for pair in pairs]
    )
    solve_each(structure.pattern, mode.factor, moves, True)
    effects = mode.u + np.vstack([0 * mode.u, moves, -moves])
    priors = (np.vstack([0 * noise[0], noise, noise]) ** 2 - effects[:, others] ** 2) / 2
    groups = structure.groups[np.r_[first.columns[:, 0], others]]
    terms = np.hstack([_level_values(first, mode, effects, 1), priors])
    totals = np.array([np.bincount(groups, line, size) for line in terms])
    return (totals[1:] - totals[0]).reshape(2, len(pairs), size).swapaxes(0, 1)


def _enough_ratios(first: Levels, mode: Mode, own_gain: float) -> Array:
    ratios = _log_ratios(first, mode, range(_FEWEST_PAIRS))
    while 2 * len(ratios) <= min(_MOST_PAIRS, _MOST_ROW_PAIRS / len(first.order)):
        # Each pair's own estimate, to second order.
        single = (ratios.mean(axis=1) + np.diff(ratios, axis=1)[:, 0] ** 2 / 8).sum(axis=1)
        noise = np.sqrt(np.mean(np.square(ratios.mean(axis=1)).sum(axis=1)) + single.var())
        allowed = max(_NEGLIGIBLE, _NOISE * abs(own_gain + single.mean()))
        if noise / np.sqrt(len(ratios)) < allowed:
            break
        more = _log_ratios(first, mode, range(len(ratios), 2 * len(ratios)))
        ratios = np.concatenate([ratios, more])
    return ratios


@np.errstate(all="ignore")
def laplace_accuracy(joint: Joint, theta: Array, root: Array) -> Accuracy:
    """`root` is that of θ's covariance."""
    first, *others = Levels.of(joint)
    mode = joint.mode(theta)
    own = _own_gains(first, mode)
    ratios = _enough_ratios(first, mode, own.sum())
    # Chosen once, since a change of method between two θs would pass for a slope.
    tame = _can_be_sampled(ratios)

    def gain_of_others(mode: Mode, drawn: Array | None = None) -> float:
        if drawn is None and tame.any():
            drawn = _log_ratios(first, mode, range(len(ratios)))
        gain = 0.0 if drawn is None else _sampled_gain(drawn[..., tame])
        for factor in [] if tame.all() else others:
            gain += _own_gains(factor, mode)[~tame[factor.groups]].sum()
        return gain

    rest = gain_of_others(mode, ratios)
    # A gain that is spread over many effects changes by about this much over a standard error.
    own_matters = np.abs(own).sum() > _NEGLIGIBLE
    rest_matters = abs(rest) / np.sqrt(len(first.others)) > _NEGLIGIBLE
    slopes = np.zeros(root.shape[1])
    for j in range(len(slopes) if own_matters or rest_matters else 0):
        step = _STEP / max(np.abs(root[:, j]).max(), 1)
        moved = joint.mode(theta + step * root[:, j])
        slopes[j] = (_own_gains(first, moved) - own).sum() / step
        if rest_matters:
            slopes[j] += (gain_of_others(moved) - rest) / step
    return Accuracy(float(own.sum() + rest), root @ slopes)
