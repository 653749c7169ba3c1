"""A linear model of the scores, for many responses at once, with a test for few units.

Groups are whitened under an exchangeable correlation, and each then gives one contribution to the
score. The p-value is the larger of two: from the pooled variance of the contributions, and from
each one's own, with Satterthwaite's df. With skewed scores in unequal groups, each is too bold on
the side where the other is cautious.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

Array = np.ndarray
_NOTHING = 1e-8


class Tested(NamedTuple):
    """For each response. `pulls` are the rows' contributions, in the direction of their sum.

    `sign` is that of the first tested column's coefficient.
    """

    p_value: Array
    sign: Array
    pulls: Array


def basis_of(columns: Array) -> Array:
    """Orthonormal columns with the same span, along the last two axes. The spare ones are 0."""
    sizes, axes = np.linalg.eigh(columns.swapaxes(-1, -2) @ columns)
    scales = np.where(sizes > _NOTHING, 1 / np.sqrt(np.maximum(sizes, _NOTHING)), 0)
    return columns @ (axes * scales[..., None, :])


def beside(basis: Array, columns: Array) -> Array:
    """What the basis does not explain."""
    return columns - basis @ (basis.swapaxes(-1, -2) @ columns)


@dataclass(frozen=True)
class LinearTest:
    """`tested` and `others` are orthonormal columns. The units' rows begin at `starts`."""

    tested: Array
    others: Array
    starts: Array

    def _by_unit(self, values: Array) -> Array:
        is_row = len(self.starts) == values.shape[1]
        return values if is_row else np.add.reduceat(values, self.starts, axis=1)

    def centred(self, scores: Array) -> tuple[Array, Array, Array]:
        """Where there are scores, a basis of the other columns there, and the residuals."""
        known = ~np.isnan(scores)[..., None]
        known = known[:1] if known.all() else known
        others = basis_of(self.others * known)
        return known, others, beside(others, np.nan_to_num(scores)[..., None])

    def _whitened(self, known: Array, residuals: Array, *columns: Array) -> list[Array]:
        sizes = self._by_unit(1.0 * known)
        units, shares = (sizes > 0).sum(axis=1, keepdims=True), 1 / np.maximum(sizes, 1)
        means = self._by_unit(residuals) * shares
        within = (np.square(residuals).sum(axis=1) - (sizes * means**2).sum(axis=1))[:, None]
        within /= np.maximum(sizes.sum(axis=1, keepdims=True) - units, 1)
        between = ((means**2 - within * shares) * (sizes > 0)).sum(axis=1, keepdims=True) / units
        ratio = np.clip(between / np.maximum(within, 1e-12), 0, 100)
        removed = (1 - 1 / np.sqrt(1 + sizes * ratio)) * shares
        lengths = np.diff(self.starts, append=known.shape[1])
        return [
            one - (removed * self._by_unit(one)).repeat(lengths, axis=1) * known
            for one in (residuals, *columns)
        ]

    @np.errstate(all="ignore")
    def run(self, scores: Array) -> Tested:
        """For scores as (responses, rows), with NaN where a row has none."""
        known, others, residuals = self.centred(scores)
        tested = self.tested * known
        if len(self.starts) < scores.shape[1]:
            residuals, others, tested = self._whitened(known, residuals, others, tested)
            others = basis_of(others)
            residuals = beside(others, residuals)
        first = beside(others, tested[..., :1])
        tested = basis_of(beside(others, tested))
        by_row = tested * residuals
        total = by_row.sum(axis=1)
        information = self._by_unit(tested[..., None] * tested[..., None, :])
        overlap = self._by_unit(others[..., None] * tested[..., None, :])
        p_value = _p_value(self._by_unit(by_row), information, np.square(overlap).sum(axis=(2, 3)))
        sign = np.sign((first * residuals).sum(axis=(1, 2)))
        return Tested(p_value, sign, np.einsum("rnq,rq->rn", by_row, total))


def _p_value(contributions: Array, information: Array, overlap: Array) -> Array:
    """Each unit has a share of the tested columns' `information`, and `overlap` with the others."""
    sizes = np.trace(information, axis1=2, axis2=3)
    informs = sizes > _NOTHING * 1e-4
    inverse = informs / np.where(informs, sizes, 1)
    units, width = informs.sum(axis=1), np.round(sizes.sum(axis=1))
    total = contributions.sum(axis=1)
    explained = np.square(total).sum(axis=1)
    lost = overlap * inverse
    df = units - lost.sum(axis=1) - width
    left = contributions - (information @ total[:, None, :, None])[..., 0]
    variance = (np.square(left).sum(axis=2) * inverse).sum(axis=1) / df
    pooled = fdtrc(width, df, explained / width / variance)

    squares = np.square(information).sum(axis=(2, 3))
    leverage = (lost + squares * inverse)[..., None]
    # A unit that is fitted exactly shows its variance only under the null.
    left = np.where(leverage < 0.99, left / np.sqrt(1 - leverage), contributions)
    spread = left.swapaxes(1, 2) @ left
    trace = np.trace(spread, axis1=1, axis2=2)
    top_df = np.clip(np.nan_to_num(trace**2 / np.square(spread).sum(axis=(1, 2))), 1, width)
    bottom_df = np.clip(width**2 / np.square(sizes).sum(axis=1) * df / units, 1, None)
    separate = fdtrc(top_df, bottom_df, explained / trace)

    # Flipping the units' signs could give no less, which matters where few values are tied.
    found = np.maximum(np.maximum(pooled, separate), 2.0 ** (1 - np.minimum(units, 1000)))
    found = np.where(explained < 1e-12, 1.0, found)
    return np.where((width > 0) & (df > 0.5), found, np.nan)
