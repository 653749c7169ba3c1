"""How far the Laplace approximation over several factors is from the true likelihood.

Each level's effects are integrated by quadrature, with all other effects at their mode, and the
gains over Laplace's value are added up. What is left out is of higher order: it comes from
effects that are both far from normal and strongly tied to each other.
"""

from typing import NamedTuple

import numpy as np

from zibayes.likelihood.integration.grids import grids
from zibayes.likelihood.integration.joint import Joint, Mode
from zibayes.likelihood.integration.quadrature import integrate
from zibayes.likelihood.layout import Array

# By the number of effects that a level has.
_NODES = {1: 9, 2: 5, 3: 4}
_MOST_EFFECTS = 7
_NEGLIGIBLE = 0.03
_STEP = 0.01


class Accuracy(NamedTuple):
    """The true log-likelihood less Laplace's, and the true θ less the estimate."""

    error: float
    move: Array


class _Factor:
    def __init__(self, joint: Joint, group: str) -> None:
        blocks = [block for block in joint.layout.blocks if block.group == group]
        self.joint, self.own = joint, np.r_[*(block.span for block in blocks)]
        slots, levels = joint.rows.slots[self.own[0]], len(blocks[0].levels)
        self.order = np.argsort(slots, kind="stable")
        first = joint.layout.effect_starts[self.own]
        self.starts = np.searchsorted(slots[self.order], first[0] + np.arange(levels + 1))
        self.columns = joint.structure.column_of[np.arange(levels)[:, None] + first]

    def gains(self, mode: Mode) -> Array:
        y, trials, weights, _, m, parts = mode.data
        predictors, width = mode.predictors.copy(), len(self.own)
        for k in self.own:
            predictors[parts[k]] -= m[k] * mode.u[self.joint.placed.columns[k]]
        ordered = (
            one.take(self.order, -1) for one in (y, trials, weights, predictors, m[self.own])
        )
        data, modes, values = (*ordered, parts[self.own]), mode.u[self.columns], []
        for ladder in (grids(width, _NODES.get(width, 3)), grids(width, 1)):
            spans = ladder.spans(np.zeros(len(modes), dtype=int))
            arguments = self.starts, ladder.points, spans, 0, np.empty(0), modes
            values.append(integrate(self.joint.family.plan, data, *arguments)[0])
        return values[0] - values[1]


def laplace_accuracy(joint: Joint, theta: Array, root: Array) -> Accuracy:
    """`root` is that of θ's covariance."""
    factors = [_Factor(joint, group) for group in joint.layout.groups]
    factors = [one for one in factors if len(one.own) <= _MOST_EFFECTS]
    mode = joint.mode(theta)
    gains = {one: one.gains(mode) for one in factors}
    notable = [one for one in factors if np.abs(gains[one]).sum() > _NEGLIGIBLE]
    slopes = np.zeros(root.shape[1])
    for j in range(len(slopes) if notable else 0):
        step = _STEP / max(np.abs(root[:, j]).max(), 1)
        moved = joint.mode(theta + step * root[:, j])
        slopes[j] = sum((one.gains(moved) - gains[one]).sum() for one in notable) / step
    return Accuracy(float(sum(one.sum() for one in gains.values())), root @ slopes)
