"""Counting the work of a search, and stopping it."""

from dataclasses import dataclass, field, replace

import numpy as np

from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Evaluation


class OverBudgetError(Exception):
    """A fit would take more work than it was allowed."""


@dataclass(frozen=True)
class Meter:
    """A flat prior, which the search evaluates whenever it evaluates the likelihood."""

    gradient_cost: float
    hessian_cost: float
    allowed: float
    spent: Array = field(default_factory=lambda: np.zeros(1))

    def dearer(self, times: float) -> "Meter":
        """For a slower method, whose work counts toward the same total."""
        return replace(
            self, gradient_cost=times * self.gradient_cost, hessian_cost=times * self.hessian_cost
        )

    def charge(self, work: float) -> None:
        self.spent[0] += work
        if self.spent[0] > self.allowed:
            raise OverBudgetError

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        self.charge(self.hessian_cost if order == 2 else self.gradient_cost)
        return Evaluation(0.0, np.zeros(len(theta)), np.zeros((len(theta), len(theta))))
