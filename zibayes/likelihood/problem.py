"""A family with its data: the cases that the user sees, and the distinct rows that are computed."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.data.design import Design
from zibayes.errors import InputError, listing
from zibayes.families import Family
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Likelihood, Objective
from zibayes.likelihood.rows import Rows, merge_equal_rows


@dataclass(frozen=True)
class Problem:
    family: Family
    design: Design
    rows: Rows
    row_of_case: Array

    @classmethod
    def build(cls, family: Family, design: Design, layout: Layout | None = None) -> "Problem":
        distinct, row_of_case = merge_equal_rows(design)
        return cls(
            family, design, Rows.build(distinct, layout or Layout.learn(distinct)), row_of_case
        )

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def count(self) -> int:
        """The number of cases, copies included."""
        return int(self.design.weights.sum())

    def objective(self, nodes: int | None = None) -> Objective:
        """The log-likelihood, with any random effects integrated out."""
        groups = self.layout.groups
        if len(groups) > 1:
            raise InputError(
                f"The model has several grouping factors ({listing(groups)}), and quadrature can "
                "integrate over one only. Use the method 'nuts', or keep one grouping factor."
            )
        if groups:
            return Marginal.build(self.family, self.rows, nodes)
        return Likelihood(self.family, self.rows)

    def without(self, copies: Array) -> "Problem":
        """Less this many copies of each case. The rows stay, and so does θ's meaning."""
        weights = self.design.weights - copies
        kept = np.flatnonzero(weights > 0)
        rows = self.rows.reweighted(np.bincount(self.row_of_case, weights, len(self.rows)))
        design = replace(self.design, weights=weights).take(kept)
        return Problem(self.family, design, rows, self.row_of_case[kept])
