"""A family with its data: the cases that the user sees, and the distinct rows that are computed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zibayes.design.designer import Design
from zibayes.families import Family
from zibayes.likelihood.integration.joint import Joint
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Likelihood, Objective
from zibayes.likelihood.rows import Rows, merge_equal_rows
from zibayes.support.errors import InputError, listing


@dataclass(frozen=True)
class Problem:
    """With sampling weights, `shares` is the weight of one copy of each row: 1 on average."""

    family: Family
    design: Design
    rows: Rows
    row_of_case: Array
    shares: Array | None = None

    @classmethod
    def build(
        cls, family: Family, design: Design, layout: Layout | None = None, centre: bool = False
    ) -> "Problem":
        distinct, row_of_case = merge_equal_rows(design)
        rows = Rows.build(distinct, layout or Layout.learn(distinct, centre))
        if distinct.sampling_weights is None:
            return cls(family, design, rows, row_of_case)
        shares = distinct.sampling_weights / np.average(
            distinct.sampling_weights, weights=rows.weights
        )
        return cls(family, design, rows.reweighted(rows.weights * shares), row_of_case, shares)

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    @property
    def count(self) -> int:
        """The number of cases, copies included."""
        return int(self.design.weights.sum())

    def seed_with(self, seed: int) -> int:
        """A seed that also depends on the responses, though not on their order.

        With the same noise for all data sets, a test's level would be that of one lucky or unlucky
        draw, and not the average over draws.
        """
        return seed + 1_000_003 * round(float(self.design.weights @ np.sqrt(self.design.y)) * 100)

    def weights_of(self, copies: Array) -> Array:
        """What this many copies of each case weigh in the likelihood."""
        return copies if self.shares is None else copies * self.shares[self.row_of_case]

    @property
    def case_weights(self) -> Array:
        return self.weights_of(self.design.weights)

    def objective(self, nodes: int | None = None) -> Objective:
        """The log-likelihood, with any random effects integrated out."""
        groups = self.layout.groups
        if not groups:
            return Likelihood(self.family, self.rows)
        if len(groups) == 1:
            return Marginal.build(self.family, self.rows, nodes)
        if nodes not in (None, 1):
            raise InputError(
                f"Quadrature integrates over one grouping factor, and the model has several "
                f"({listing(groups)}). Leave nodes out for the Laplace approximation, or use the "
                "method 'nuts'."
            )
        return self.joint

    @cached_property
    def joint(self) -> Joint:
        """The Laplace approximation over all effects at once."""
        return Joint.build(self.family, self.rows)

    @property
    def row_groups(self) -> Array:
        """With random effects, the independent group that each row is in."""
        return self.rows.slots[0] if len(self.layout.groups) == 1 else self.joint.codes

    def without(self, copies: Array) -> "Problem":
        """Less this many copies of each case. The rows stay, and so does θ's meaning."""
        weights = self.design.weights - copies
        kept = np.flatnonzero(weights > 0)
        totals = np.bincount(self.row_of_case, self.weights_of(weights), len(self.rows))
        design = replace(self.design, weights=weights).take(kept)
        rows = self.rows.reweighted(totals)
        return Problem(self.family, design, rows, self.row_of_case[kept], self.shares)
