"""The optimum without one unit: in one Newton step, and by a refit from there."""

from dataclasses import dataclass
from functools import cached_property

from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import refit
from zibayes.likelihood.solution import Solution
from zibayes.state.units import Units

# Past this squared length, in standard errors, one step is no longer to be trusted.
DOUBTFUL_COOK = 0.03


@dataclass(frozen=True)
class LeaveOut:
    objective: Objective
    solution: Solution
    units: Units

    @cached_property
    def one_step(self) -> Array:
        return -self.solution.root.T @ self.units.scores(self.objective, self.solution.theta)

    def solve(self, unit: int) -> Solution:
        weights, step = (
            self.objective.rows.weights - self.units.removed(unit),
            self.one_step[:, unit],
        )
        start = self.solution.theta + (self.solution.root @ step) * (step @ step < DOUBTFUL_COOK)
        return refit(self.objective.reweighted(weights), self.solution, start)
