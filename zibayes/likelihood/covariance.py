"""The covariance of the random effects, from log sds and canonical partial correlations.

Any values of these give a valid covariance (Lewandowski, Kurowicka and Joe, 2009).
"""

import math

import numpy as np

from zibayes.likelihood.layout import Array, Layout
from zibayes.support.compiled import entry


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
    if theta.ndim == 1:
        fill_factor(layout.block_table, theta.copy(), factors)
        return factors
    for index in np.ndindex(theta.shape[:-1]):
        fill_factor(layout.block_table, np.array(theta[index]), factors[index])
    return factors


def line_map(layout: Layout, factor: Array) -> Array:
    """From L, or from a stack of such matrices, what takes the effect columns to the loadings."""
    transposed = factor.swapaxes(-1, -2)
    lines = layout.lines
    return transposed if lines.are_columns else transposed[..., lines.axes, :] * lines.mask


def loadings(layout: Layout, theta: Array, z: Array) -> Array:
    """What a standardised effect adds to a row's predictor, as (..., line, row)."""
    return line_map(layout, effect_factor(layout, theta)) @ z


def factor_jacobian(layout: Layout, theta: Array, factor: Array) -> Array:
    """∂L/∂θ, as (covariance parameters, rows of L, columns of L)."""
    jacobian = np.zeros((*factor.shape, layout.size))
    for i, j in zip(*np.tril_indices(len(factor)), strict=True):
        unit = np.zeros(factor.shape)
        unit[i, j] = 1
        pull_back(layout.block_table, theta, factor, unit, jacobian[i, j])
    return jacobian[..., layout.fixed :].transpose(2, 0, 1)


def parameters_of_root(root: Array) -> Array:
    """One block's entries of θ, for the covariance root @ root.T."""
    lower = np.linalg.qr(root.T, mode="r").T
    lower *= np.where(np.diag(lower) < 0, -1, 1)
    left = np.maximum(np.sqrt(np.cumsum(lower[:, ::-1] ** 2, axis=1))[:, ::-1], 1e-150)
    rows, columns = np.tril_indices(len(root), -1)
    partial = np.arcsinh(lower[rows, columns] / left[rows, columns + 1])
    return np.concatenate([np.log(left[:, 0]), partial])


def with_correlations(layout: Layout, theta: Array) -> Array:
    """The user's link-scale values, with log sds and the atanh of plain correlations."""
    values = layout.to_user(theta)
    for block in layout.blocks:
        if block.width > 2 or block.centring:
            factor = (layout.user_effects @ effect_factor(layout, theta))[..., block.span, :]
            sds = np.linalg.norm(factor, axis=-1, keepdims=True)
            values[..., block.start : block.start + block.width] = np.log(sds[..., 0])
            factor /= sds
            for place, (i, j) in enumerate(block.pairs, block.start + block.width):
                # Unlike the product of the rows, these keep their digits near a correlation of ±1.
                ends = (factor[..., i, :] + sign * factor[..., j, :] for sign in (1, -1))
                along, apart = (np.maximum(np.linalg.norm(one, axis=-1), 1e-150) for one in ends)
                values[..., place] = np.log(along / apart)
    return values


def from_correlations(layout: Layout, values: Array) -> Array:
    """The inverse of `with_correlations`, with NaN for correlations that contradict each other."""
    theta = layout.from_user(values)
    for block in layout.blocks:
        own, matrix = values[block.places], np.eye(block.width)
        matrix[np.tril_indices(block.width, -1)] = np.tanh(own[block.width :])
        try:
            root = np.exp(own[: block.width, None]) * np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            theta[block.places] = np.nan
            continue
        to_user = layout.user_effects[block.span, block.span]
        theta[block.places] = parameters_of_root(np.linalg.solve(to_user, root))
    return theta
