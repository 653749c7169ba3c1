"""One of several grouping factors, whose levels are independent given the others' effects."""

import numpy as np

from zibayes.families.zeros import HESSIANS
from zibayes.likelihood.integration.inner import RowData
from zibayes.likelihood.integration.joint_mode import Integrand, Mode, add_latent, factor
from zibayes.likelihood.integration.sparsity import Sparsity, factors_of
from zibayes.likelihood.layout import Array, Block
from zibayes.likelihood.rows import Rows


class Levels:
    """`order` sorts the rows by level. `columns` are the places of each level's effects in u.

    `own` are the factor's effect columns, and `lines` its lines.
    """

    def __init__(self, rows: Rows, sparsity: Sparsity, blocks: list[Block]) -> None:
        layout = rows.layout
        self.own = np.r_[*(block.span for block in blocks)]
        self.lines = np.flatnonzero(np.isin(layout.lines.axes, self.own))
        self.axes = np.searchsorted(self.own, layout.lines.axes[self.lines])
        firsts = layout.effect_starts[self.own]
        self.codes = rows.slots[self.own[0]] - firsts[0]
        self.order = np.argsort(self.codes, kind="stable")
        count = blocks[0].count
        self.starts = np.searchsorted(self.codes[self.order], np.arange(count + 1))
        self.columns = sparsity.column_of[np.arange(count)[:, None] + firsts]
        self.others = np.setdiff1d(np.arange(len(sparsity.order)), self.columns)
        self.groups = sparsity.groups[self.columns[:, 0]]
        self.positives = np.bincount(self.codes, rows.weights * (rows.y != 0), count)

    @classmethod
    def of(cls, rows: Rows, sparsity: Sparsity) -> "list[Levels]":
        """Those of every factor with independent levels, most levels first."""
        factors = factors_of(rows.layout)
        return [cls(rows, sparsity, blocks) for blocks in factors if blocks[0].structure is None]

    def sorted_data(self, data: RowData, predictors: Array) -> RowData:
        """As quadrature takes them, with `predictors` that hold the other factors' effects."""
        arrays = (data.y, data.trials, data.weights, predictors, data.loadings[self.lines])
        y, trials, weights, predictors, loadings = (one.take(self.order, -1) for one in arrays)
        return RowData(y, trials, weights, predictors, loadings, data.parts[self.lines], self.axes)

    def given(self, integrand: Integrand, u: Array) -> RowData:
        """The same, with the other factors' effects taken from u."""
        others = u.copy()
        others[self.columns] = 0
        predictors = integrand.data.predictors.copy()
        add_latent(integrand, others, predictors)
        return self.sorted_data(integrand.data, predictors)

    def without_spikes(self, mode: Mode) -> Mode:
        """In a level of zeros alone, a row's convexity is left out of the curvature."""
        results = mode.integrand.results
        if (unpinned := self.positives[self.codes] == 0).any():
            places = HESSIANS[len(mode.integrand.predictors)]
            for part in range(3):
                place = places[part, part]
                results[place, unpinned] = np.minimum(results[place, unpinned], 0)
                results[places[part, (part - 1) % 3], unpinned] = 0
            factor(mode.integrand)
        return mode
