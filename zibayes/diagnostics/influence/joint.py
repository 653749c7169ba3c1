"""Cases that matter together: those that mask each other, and those that overturn a conclusion.

Both searches are greedy. Scores propose the next case, and a refit decides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zibayes.diagnostics.influence.deletion import whitened_change
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.search import refit
from zibayes.likelihood.solution import Solution
from zibayes.state.units import Units
from zibayes.support.arguments import LEVEL, normal_quantile

_SEEDS = 15
# A set is masked when its Cook's distance is this many times that of its members' changes added up.
_AMPLIFICATION = 1.5


class Masked(NamedTuple):
    members: tuple[int, ...]
    cook: float
    largest_alone: float
    added_up: float


@dataclass(frozen=True)
class JointSearch:
    """A set is a list of units, in which a unit with several copies may recur."""

    objective: Objective
    solution: Solution
    units: Units

    def _without(self, members: list[int]) -> tuple[Objective, Solution]:
        weights = self.objective.rows.weights - sum(map(self.units.removed, members))
        reduced = self.objective.reweighted(weights)
        return reduced, refit(reduced, self.solution)

    def _left(self, members: list[int]) -> Array:
        return self.units.copies - np.bincount(members, minlength=len(self.units))

    def _steps(self, objective: Objective, solution: Solution) -> Array:
        """The change in θ from deleting each unit, in one step."""
        return -solution.root @ (solution.root.T @ self.units.scores(objective, solution.theta))

    def _move(self, solution: Solution) -> Array:
        move = whitened_change(self.objective, self.solution, solution.theta)
        return move + (np.inf if solution.flat.shape[1] > self.solution.flat.shape[1] else 0)

    def masked(self, largest: int, cutoff: float) -> list[Masked]:
        """From each leading case, add the case whose influence grew most when those went."""
        whiten = self.solution.root.T @ self.solution.curvature
        before = whiten @ self._steps(self.objective, self.solution)
        alone: dict[int, Array] = {}
        found: dict[tuple[int, ...], Masked] = {}
        for seed in np.argsort(-np.square(before).sum(axis=0), kind="stable")[:_SEEDS].tolist():
            members = [seed]
            reduced, solution = self._without(members)
            alone[seed] = self._move(solution)
            while len(members) < largest and np.isfinite(self._move(solution)).all():
                after = whiten @ self._steps(reduced, solution)
                growth = np.linalg.norm(after, axis=0) - np.linalg.norm(before, axis=0)
                left = self._left(members)
                if left.sum() < 3 or not solution.converged:
                    break
                members.append(int(np.where(left > 0, growth, -np.inf).argmax()))
                if members[-1] not in alone:
                    alone[members[-1]] = self._move(self._without(members[-1:])[1])
                reduced, solution = self._without(members)
                singles = np.array([alone[unit] for unit in members])
                sizes = [
                    float(np.square(one).sum()) for one in (self._move(solution), singles.sum(0))
                ]
                if solution.converged and sizes[0] > max(cutoff, _AMPLIFICATION * sizes[1]):
                    key = tuple(sorted(members))
                    found[key] = Masked(
                        key, sizes[0], np.square(singles).sum(axis=1).max(), sizes[1]
                    )
                    break
        smallest = [
            one
            for key, one in found.items()
            if not any(len(other) < len(key) and set(other) <= set(key) for other in found)
        ]
        return sorted(smallest, key=lambda one: -one.cook)

    def overturning(self, place: int, change: str, most: int, widening: float) -> list[int] | None:
        """A set whose removal changes the sign or the significance of one coefficient.

        Its standard error is `widening` times the observed one, as a survey's is.
        """
        row = self.objective.layout.transform[place]
        estimate, error = row @ self.solution.theta, np.linalg.norm(row @ self.solution.root)
        sign, bar = (
            np.sign(estimate),
            widening * normal_quantile(LEVEL) * (change == "significance"),
        )
        toward = -1 if abs(estimate) > bar * error else 1

        def gap(solution: Solution) -> float:
            """How far the coefficient has yet to move; NaN if the refit gives it no estimate."""
            if not solution.converged or solution.undetermined(row):
                return np.nan
            error = float(np.linalg.norm(row @ solution.root))
            return toward * (bar * error - sign * float(row @ solution.theta))

        members: list[int] = []
        reduced, solution, barred = self.objective, self.solution, np.zeros(len(self.units), bool)
        while gap(solution) > 0:
            gains = toward * sign * (row @ self._steps(reduced, solution))
            left = np.where(barred | (gains <= 0), 0, self._left(members)).astype(int)
            order = np.argsort(-gains, kind="stable")
            queue = np.repeat(order, np.minimum(left[order], most))[: most - len(members)]
            if not len(queue) or barred.sum() > 50:
                return None
            # Go a third of the way at a time, since the scores change as cases leave.
            batch = queue[: max(1, int(np.searchsorted(gains[queue].cumsum(), gap(solution) / 3)))]
            for trial in (batch.tolist(), batch[:1].tolist()):
                further = self._without(members + trial)
                if not np.isnan(gap(further[1])):
                    members, (reduced, solution) = members + trial, further
                    break
            else:
                barred[batch[0]] = True
        return _pruned(members, lambda kept: gap(self._without(kept)[1]) <= 0)


def _pruned(members: list[int], suffices: Callable[[list[int]], bool]) -> list[int]:
    """Put back any of the last few cases that are not needed."""
    for position in reversed(range(len(members))[-20:]):
        fewer = members[:position] + members[position + 1 :]
        if fewer and suffices(fewer):
            members = fewer
    return members
