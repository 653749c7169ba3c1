"""What is left out or perturbed at a time: one copy of a case, or a set of cases."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Units:
    """Equal cases are one unit with several `copies`; `of_label` finds each label's unit.

    For sets, `members` holds the weight that a unit has in each row. If the sets are made of whole
    independent groups of a model with random effects, `groups` says which. For cases, `shares`
    is the weight of one copy, if that is not 1.
    """

    labels: pd.Index
    of_label: Array
    copies: Array
    members: "csr_array | None" = None
    groups: "csr_array | None" = None
    shares: Array | None = None

    @classmethod
    def cases(cls, problem: Problem) -> "Units":
        copies = np.bincount(problem.row_of_case, problem.design.weights, len(problem.rows))
        return cls(problem.design.cases, problem.row_of_case, copies, shares=problem.shares)

    @classmethod
    def sets(cls, problem: Problem, labels: pd.Index, codes: Array, copies: Array) -> "Units":
        """Case i gives `copies[i]` copies to the set `codes[i]`."""
        from scipy.sparse import csr_array

        rows, count, inside = problem.rows, len(labels), copies > 0
        entries = problem.weights_of(copies)[inside], (codes[inside], problem.row_of_case[inside])
        members, groups = csr_array(entries, shape=(count, len(rows))), None
        if problem.layout.groups:
            of_row = csr_array((np.ones(len(rows)), (np.arange(len(rows)), problem.row_groups)))
            held = (members @ of_row).tocoo()
            if (held.data == (rows.weights @ of_row)[held.col]).all():
                groups = csr_array((np.ones(held.nnz), (held.row, held.col)), held.shape)
        return cls(labels, np.arange(count), np.ones(count), members, groups)

    def __len__(self) -> int:
        return len(self.copies)

    @property
    def present(self) -> Array:
        return np.flatnonzero(self.copies > 0)

    def removed(self, unit: int) -> Array:
        """The weight that leaves each row with this unit."""
        if self.members is not None:
            return self.members[[unit]].toarray()[0]
        weights = np.zeros(len(self))
        weights[unit] = 1 if self.shares is None else self.shares[unit]
        return weights

    def total(self, by_row: Array) -> Array:
        """Values for one copy of each row along the last axis, summed for each unit."""
        if self.members is not None:
            return (self.members @ by_row.T).T
        return by_row if self.shares is None else by_row * self.shares

    def scores(self, objective: Objective, theta: Array) -> Array:
        """The derivative of the gradient in each unit's weight, as (parameters, units)."""
        if self.groups is not None:
            return (self.groups @ objective.group_scores(theta).T).T
        if self.members is not None:
            return objective.set_scores(theta, self.members)
        scores = objective.row_scores(theta)
        scores[:, objective.rows.weights == 0] = 0
        return self.total(scores)

    def resampled(self, objective: Objective, counts: Array) -> Objective:
        """With each unit present `counts` times."""
        if self.members is None:
            return objective.reweighted(self.total(counts))
        return objective.resampled(counts, self.members, self.groups)

    def table(self, columns: dict[str, Array]) -> pd.DataFrame:
        data = {name: values[self.of_label] for name, values in columns.items()}
        return pd.DataFrame(data, index=self.labels, copy=False)
