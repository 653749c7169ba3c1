"""Metropolis steps that take a draw of the effects from their normal approximation to their law."""

import numpy as np

from zibayes.likelihood.integration.inner import Array
from zibayes.likelihood.integration.joint_mode import (
    Integrand,
    add_effects,
    evaluate_rows,
    prior_slope,
)
from zibayes.likelihood.integration.sparsity import Sparsity
from zibayes.support.compiled import entry

SWEEPS = 12
# Where levels have so many neighbours, a sweep would cost too much. They inform each other well.
_MOST_COLOURS = 8


@entry
def _colours(count: int, low: Array, high: Array) -> Array:
    """Each level's, so that no link joins equal ones. The links are sorted by their higher end."""
    colours = np.zeros(count, np.int64)
    taken = np.full(count + 1, -1)
    for link in range(len(low)):
        level = high[link]
        taken[colours[low[link]]] = level
        while taken[colours[level]] == level:
            colours[level] += 1
    return colours


def leaders_of(sparsity: Sparsity) -> Array:
    """A line for each set of levels that can move at once, being independent given the others.

    It has, for each of their columns, the first column of the same level; and else -1.
    """
    layout = sparsity.layout
    lines: dict[object, Array] = {}
    firsts: dict[object, Array] = {}
    for block in layout.blocks:
        columns = layout.block_effects(block, sparsity.column_of)
        key = block.structure or block.group
        leaders = firsts.setdefault(key, columns[0])
        colours = np.zeros(block.count, dtype=np.int64)
        if block.structure is not None:
            low, high = np.sort(block.structure.precision[:2], axis=0)
            order = np.flatnonzero(low < high)[np.argsort(high[low < high], kind="stable")]
            colours = _colours(block.count, low[order], high[order])
        for colour in range(colours.max() + 1 if colours.max() < _MOST_COLOURS else 0):
            line = lines.setdefault((key, colour), np.full(len(sparsity.column_of), -1))
            line[columns[:, colours == colour]] = leaders[colours == colour]
    return np.array([*lines.values()], dtype=np.int64).reshape(len(lines), -1 if lines else 0)


@entry
def metropolis_sweeps(
    integrand: Integrand, leaders: Array, steps: Array, noise: Array, u: Array
) -> None:
    """Move each level's effects given all others, by a random walk and from their prior in turn.

    `noise` has normals and standard exponentials, as (2, sweeps, columns).
    """
    plan, data, columns = integrand[:3]
    rows = len(data.y)
    predictors = data.predictors.copy()
    now = np.empty((1, rows))
    then = np.empty((1, rows))
    slope = np.empty(len(u))
    owners = np.empty(rows, np.int64)
    precisions = integrand.independent.copy()
    for link in range(len(integrand.link_values)):
        if integrand.links[0, link] == integrand.links[1, link]:
            precisions[integrand.links[0, link]] += integrand.link_values[link]
    add_effects(data, columns, u, predictors)
    evaluate_rows(plan, data, predictors, 0, now)
    for sweep in range(noise.shape[1]):
        for leader in leaders:
            move = np.zeros(len(u))
            rise = noise[1, sweep].copy()
            prior_slope(integrand, u, slope)
            for j in range(len(u)):
                if leader[j] >= 0 and sweep % 3 == 1:
                    move[j] = noise[0, sweep, j] / np.sqrt(precisions[j]) + slope[j] / precisions[j]
                elif leader[j] >= 0:
                    move[j] = steps[j] * noise[0, sweep, j]
                    rise[leader[j]] += move[j] * (slope[j] - precisions[j] * move[j] / 2)
            moved = predictors.copy()
            add_effects(data, columns, move, moved)
            evaluate_rows(plan, data, moved, 0, then)
            for r in range(rows):
                owners[r] = -1
                for k in range(len(columns)):
                    owners[r] = max(owners[r], leader[columns[k, r]])
                if owners[r] >= 0:
                    rise[owners[r]] += data.weights[r] * (then[0, r] - now[0, r])
            for j in range(len(u)):
                u[j] += move[j] if leader[j] >= 0 and rise[leader[j]] > 0 else 0.0
            for r in range(rows):
                if owners[r] >= 0 and rise[owners[r]] > 0:
                    now[0, r] = then[0, r]
                    for part in range(3):
                        predictors[part, r] = moved[part, r]
