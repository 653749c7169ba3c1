"""The covariance of the random effects, from log sds and canonical partial correlations.

Any values of these give a valid covariance (Lewandowski, Kurowicka and Joe, 2009).
"""

import math

import numpy as np

from zibayes.compiled import entry
from zibayes.likelihood.layout import Array, Layout


@entry
def fill_factor(blocks: Array, theta: Array, factor: Array) -> None:
    """Write the lower triangle of each block of L, where L L' is the covariance."""
    for block in range(len(blocks)):
        first, width, start = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        place = start + width
        for i in range(width):
            left = math.exp(theta[start + i])
            for j in range(i):
                factor[first + i, first + j] = left * math.tanh(theta[place])
                left /= math.cosh(theta[place])
                place += 1
            factor[first + i, first + i] = left


@entry
def pull_back(blocks: Array, theta: Array, factor: Array, by_factor: Array, out: Array) -> None:
    """Add to `out` the gradient in θ that a gradient in L implies."""
    for block in range(len(blocks)):
        first, width, start = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        place = start + width
        for i in range(width):
            later, left = 0.0, math.exp(theta[start + i])
            for j in range(i + 1):
                later += by_factor[first + i, first + j] * factor[first + i, first + j]
            out[start + i] += later
            for j in range(i):
                own, cosh = by_factor[first + i, first + j], math.cosh(theta[place])
                later -= own * factor[first + i, first + j]
                out[place] += own * left / cosh**2 - later * math.tanh(theta[place])
                left /= cosh
                place += 1


def effect_factor(layout: Layout, theta: Array) -> Array:
    """L for one θ, or for each of many."""
    width = len(layout.sd_places)
    factors = np.zeros((*theta.shape[:-1], width, width))
    for index in np.ndindex(theta.shape[:-1]):
        fill_factor(layout.block_table, np.array(theta[index]), factors[index])
    return factors


def factor_jacobian(layout: Layout, theta: Array, factor: Array) -> Array:
    """∂L/∂θ, as (covariance parameters, rows of L, columns of L)."""
    jacobian = np.zeros((*factor.shape, layout.size))
    for i, j in zip(*np.tril_indices(len(factor)), strict=True):
        unit = np.zeros(factor.shape)
        unit[i, j] = 1
        pull_back(layout.block_table, theta, factor, unit, jacobian[i, j])
    return jacobian[..., layout.fixed :].transpose(2, 0, 1)


def with_correlations(layout: Layout, theta: Array) -> Array:
    """The user's link-scale values, with the atanh of plain correlations for the partial ones."""
    values = layout.to_user(theta)
    for block in layout.blocks:
        if block.width > 2:
            factor = effect_factor(layout, theta)[..., block.span, block.span]
            factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
            for place, (i, j) in enumerate(block.pairs, block.start + block.width):
                if j:
                    correlation = (factor[..., i, :] * factor[..., j, :]).sum(axis=-1)
                    values[..., place] = np.arctanh(np.clip(correlation, -1 + 1e-16, 1 - 1e-16))
    return values
