"""One of several grouping factors, whose levels are independent given the others' effects."""

import numpy as np

from zibayes.likelihood.integration.joint import Joint
from zibayes.likelihood.integration.modes import Data
from zibayes.likelihood.layout import Array


class Levels:
    """`order` sorts the rows by level. `columns` are the places of each level's effects in u."""

    def __init__(self, joint: Joint, group: str) -> None:
        layout, column_of = joint.layout, joint.structure.column_of
        blocks = [block for block in layout.blocks if block.group == group]
        self.joint, self.own = joint, np.r_[*(block.span for block in blocks)]
        slots, levels = joint.rows.slots[self.own[0]], len(blocks[0].levels)
        self.order, first = np.argsort(slots, kind="stable"), layout.effect_starts[self.own]
        self.codes = slots - first[0]
        self.starts = np.searchsorted(self.codes[self.order], np.arange(levels + 1))
        self.columns = column_of[np.arange(levels)[:, None] + first]
        self.others = np.setdiff1d(np.arange(len(column_of)), self.columns)
        self.groups = joint.structure.groups[self.columns[:, 0]]

    @classmethod
    def of(cls, joint: Joint) -> "list[Levels]":
        """Those of every factor, in the order of elimination."""
        factors = (cls(joint, group) for group in joint.layout.groups)
        return sorted(factors, key=lambda factor: factor.columns.min())

    def sorted_data(self, data: Data, predictors: Array) -> Data:
        """As quadrature takes them, with `predictors` that hold the other factors' effects."""
        y, trials, weights, _, m, parts = data
        arrays = (one.take(self.order, -1) for one in (y, trials, weights, predictors, m[self.own]))
        y, trials, weights, predictors, m = arrays
        return y, trials, weights, predictors, m, parts[self.own]

    def given(self, data: Data, u: Array) -> Data:
        """The same, with the other factors' effects taken from u."""
        predictors, (m, parts) = data[3].copy(), data[4:]
        for k in {*range(len(parts))} - {*self.own}:
            predictors[parts[k]] += m[k] * u[self.joint.placed.columns[k]]
        return self.sorted_data(data, predictors)
