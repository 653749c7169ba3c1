"""A family with its data: the cases that the user sees, and the distinct rows that are computed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zibayes.design.parts import Design
from zibayes.families import Family
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.level_quadrature import LevelQuadrature
from zibayes.likelihood.integration.one_factor import Quadrature
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.row_sums import Likelihood
from zibayes.likelihood.rows import Rows, merge_equal_rows
from zibayes.support.errors import InputError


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
        family = replace(family, intervals=design.intervals)
        distinct, row_of_case = merge_equal_rows(design)
        rows = Rows.build(distinct, layout or Layout.learn(family, distinct, centre))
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

    def weights_of(self, copies: Array) -> Array:
        """What this many copies of each case weigh in the likelihood."""
        return copies if self.shares is None else copies * self.shares[self.row_of_case]

    @property
    def case_weights(self) -> Array:
        return self.weights_of(self.design.weights)

    def objective(self, nodes: int | None = None, restricted: bool = False) -> Objective:
        """The log-likelihood, with any latent terms integrated out.

        It is `restricted` if the count part's coefficients are integrated out too.
        """
        layout = self.layout
        places = layout.penalised
        if restricted:
            places = np.union1d(places, np.arange(layout.bounds[1]))
        if not len(places) and not layout.blocks:
            return Likelihood(self.family, self.rows)
        if not len(places) and layout.has_one_factor:
            return Quadrature.build(self.family, self.rows, nodes)
        laplace = self.joint.integrating(places) if len(places) else self.joint
        if nodes is not None:
            return LevelQuadrature.within(laplace, nodes) if nodes > 1 else laplace
        if laplace.sparsity.starts_independent and LevelQuadrature.is_affordable(laplace):
            return replace(laplace, safer=LevelQuadrature.within)
        return laplace

    def given_coefficients(self) -> Objective:
        """With only the effects integrated out, by the quickest method that is accurate."""
        if not self.layout.blocks:
            return Likelihood(self.family, self.rows)
        if not self.layout.has_one_factor:
            return self.joint
        try:
            return Quadrature.build(self.family, self.rows, None)
        except InputError:
            return Quadrature.build(self.family, self.rows, 1)

    @cached_property
    def joint(self) -> Laplace:
        """The Laplace approximation over all effects at once."""
        return Laplace.build(self.family, self.rows)

    @property
    def row_groups(self) -> Array:
        """With random effects, the independent group that each row is in."""
        return self.rows.slots[0] if self.layout.has_one_factor else self.joint.codes

    def without(self, copies: Array) -> "Problem":
        """Less this many copies of each case. The rows stay, and so does θ's meaning."""
        weights = self.design.weights - copies
        kept = np.flatnonzero(weights > 0)
        totals = np.bincount(self.row_of_case, self.weights_of(weights), len(self.rows))
        design = replace(self.design, weights=weights).take(kept)
        rows = self.rows.reweighted(totals)
        return Problem(self.family, design, rows, self.row_of_case[kept], self.shares)
