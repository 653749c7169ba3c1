"""Case deletion for a point fit: in one Newton step from the fit, or by refitting.

Cook's distance is δ'Hδ for the change δ in θ, and the likelihood distance is 2(l(θ) − l(θ + δ)).
IE is the mean of |δ| / se (Garay et al., 2011). The Q versions follow Zhu et al. (2001).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zibayes.diagnostics.budget import width_cost
from zibayes.diagnostics.influence.divergences import cook_cutoff
from zibayes.inference.refitting import DOUBTFUL_COOK, LeaveOut
from zibayes.likelihood.layout import RANDOM, Array
from zibayes.likelihood.newton import maximise
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.penalised import pinned
from zibayes.likelihood.solution import Solution, covariance_root
from zibayes.likelihood.valley import Straightened, in_valley
from zibayes.support import budgets
from zibayes.support.parallel import Workers

_FEWEST_REFITS = 10
_DOUBTFUL_LEVERAGE = 0.3
_MOST_IN_ONE_STEP = 0.15
# Where not all can be evaluated, a distance below this is left as its quadratic form.
_NEARLY_QUADRATIC = 0.01


def part_basis(root: Array, span: slice) -> Array:
    """Orthonormal rows that span what the whitened directions do to one part."""
    _, sizes, rows = np.linalg.svd(root[span], full_matrices=False)
    return rows[sizes > max(sizes.max(initial=0) * 1e-9, 1e-5)]


def whitened_change(objective: Objective, old: Solution, theta: Array) -> Array:
    """The move to θ, in standard errors along each of the old fit's regular directions."""
    if old.on_boundary and in_valley(objective, old.theta):
        # Compare two points at the same depth in the valley.
        straight, span = Straightened(objective), objective.layout.parts["dispersion"]
        theta = straight.moved(theta, 1)
        theta[span] = old.theta[span]
        theta = straight.moved(theta, -1)
    free = np.delete(np.arange(len(theta)), objective.layout.smoothing)
    theta = np.where(pinned(objective.layout, old.theta), old.theta, theta)
    axes = np.hstack([old.root, old.flat])[free]
    return np.linalg.solve(axes, (theta - old.theta)[free])[: old.root.shape[1]]


class Refit(NamedTuple):
    """`diverged` is the sign of each of the user's parameters that lost its estimate, else 0."""

    move: Array
    distance: float
    diverged: Array
    on_boundary: bool


class Changes(NamedTuple):
    """`moves` are whitened, as (directions, units). `refits` are by unit."""

    moves: Array
    refits: dict[int, Refit]


@dataclass(frozen=True)
class Deletion(LeaveOut):
    @cached_property
    def _loose(self) -> Array:
        """Which parameters have no error to measure a change by."""
        layout = self.objective.layout
        loose = self.solution.undetermined(layout.transform)
        loose[layout.smoothing] = True
        return loose

    @np.errstate(all="ignore")
    def refit(self, unit: int) -> Refit | None:
        objective, old, layout = self.objective, self.solution, self.objective.layout
        new = self.solve(unit)
        if not new.converged:
            return None
        there = objective.evaluate(new.theta, int(new.on_boundary))
        distance, diverged = 2 * (old.value - there.value), np.zeros(layout.size)
        # Clearly below 0, the refit has moved to a higher mode, and that should show.
        distance = 0.0 if -1e-4 < distance < 0 else distance
        if new.on_boundary:
            lost = new.undetermined(layout.transform) & ~self._loose
            diverged[lost] = np.where(layout.transform @ (new.theta - old.theta) < 0, -1, 1)[lost]
            # If the full likelihood still slopes along the new limit, it falls without end.
            lengths = np.linalg.norm(new.flat / layout.radius(new.theta)[:, None], axis=0)
            if lost.any() and not (np.abs(there.gradient @ new.flat) / lengths < 1e-3).all():
                distance = np.inf
        changed = bool(diverged.any()) or new.flat.shape[1] != old.flat.shape[1]
        return Refit(whitened_change(objective, old, new.theta), distance, diverged, changed)

    def _leverage(self) -> Array:
        """Each unit's share of the information. Near 1, a case can matter with no score at all."""
        objective, solution, rows = self.objective, self.solution, self.objective.rows
        if rows.layout.blocks:
            return np.zeros(len(self.units))
        results, bounds = (
            objective.family.derivatives(rows.y, rows.trials, rows.predictors(solution.theta), 2),
            rows.layout.bounds,
        )
        total = np.zeros(len(rows))
        for part in range(rows.layout.width):
            span = slice(bounds[part], bounds[part + 1])
            variances = np.square(solution.root[span].T @ rows.x[span]).sum(axis=0)
            total += variances * np.abs(results[objective.family.hessian[part, part]])
        return self.units.total(np.where(rows.weights > 0, total, 0))

    def _worth_refitting(self, cook: Array) -> Array:
        steps = (7 if self.objective.costly else 4) * (8 if self.solution.on_boundary else 1)
        width = width_cost(self.objective)
        affordable = budgets.DELETION_REFITS / (steps * self.objective.effort * width)
        if len(self.units.present) <= max(affordable, _FEWEST_REFITS):
            return self.units.present
        # Ordinary distances grow with the parameters, and so would the number of refits.
        usual = min(DOUBTFUL_COOK * width, _MOST_IN_ONE_STEP)
        affordable = max(int(affordable / np.sqrt(width)), _FEWEST_REFITS)
        doubt = np.maximum(cook / usual, self._leverage() / _DOUBTFUL_LEVERAGE)
        worst = np.flatnonzero(doubt > 1)
        return worst[np.argsort(-doubt[worst], kind="stable")][:affordable]

    def changes(self, exact: bool | None, workers: Workers) -> Changes:
        moves = self.one_step
        if exact is None:
            chosen = self._worth_refitting(np.einsum("ij,ij->j", moves, moves)).tolist()
        else:
            chosen = self.units.present.tolist() if exact else []
        found = workers.run("Refitting", Deletion.refit, self, chosen)
        refits = {unit: one for unit, one in zip(chosen, found, strict=True) if one is not None}
        moves = moves.copy() if refits else moves
        for unit, one in refits.items():
            moves[:, unit] = one.move
        return Changes(moves, refits)

    def user_changes(self, changes: Changes) -> Array:
        """New less old estimates on the link scale, as (parameters, units)."""
        values = (self.objective.layout.transform @ self.solution.root) @ changes.moves
        for unit, one in changes.refits.items():
            lost = one.diverged != 0
            values[lost, unit] = one.diverged[lost] * np.inf
        values[self._loose] = np.nan
        return values

    @np.errstate(all="ignore")
    def _distances(self, surface: Objective, root: Array, moves: Array, wanted: Array) -> Array:
        """Twice the fall of a surface over one step: evaluated, or else its quadratic form."""
        theta, distances = self.solution.theta, np.einsum("ij,ij->j", moves, moves)
        affordable = int(budgets.LIKELIHOOD_DISTANCES / (surface.effort * width_cost(surface)))
        chosen = np.flatnonzero(wanted)
        if len(chosen) > affordable:
            chosen = chosen[distances[chosen] > _NEARLY_QUADRATIC]
            chosen = chosen[np.argsort(-distances[chosen], kind="stable")][: max(affordable, 3)]
        top = surface.evaluate(theta, 0).value if len(chosen) else 0.0
        for unit in chosen:
            fall = top - surface.evaluate(theta + root @ moves[:, unit], 0).value
            distances[unit] = np.inf if np.isnan(fall) else max(2 * fall, 0)
        return distances

    def _q_measures(self, complete: Objective, exact: bool) -> tuple[Array, Array]:
        theta, units = self.solution.theta, self.units
        top, _, curvature = complete.evaluate(theta, 2)
        root = covariance_root(complete.layout, theta, curvature, complete.free)
        moves = -root.T @ units.scores(complete, theta)
        if not exact:
            cook = np.einsum("ij,ij->j", moves, moves)
            return cook, self._distances(complete, root, moves, units.copies > 0)
        cook, distance = np.zeros((2, len(units)))
        for unit in units.present:
            reduced = complete.reweighted(complete.rows.weights - units.removed(unit))
            start = theta + root @ moves[:, unit] * (
                moves[:, unit] @ moves[:, unit] < DOUBTFUL_COOK
            )
            # The last step is taken too, so the error is about the square of this tolerance.
            move = maximise(reduced, start, tolerance=1e-5).theta - theta
            cook[unit] = move @ curvature @ move
            distance[unit] = max(2 * (top - complete.evaluate(theta + move, 0).value), 0)
        return cook, distance

    def measures(self, changes: Changes, exact: bool | None, coin: float) -> dict[str, Array]:
        layout, root, moves = self.objective.layout, self.solution.root, changes.moves
        refitted, on_boundary = np.zeros((2, len(self.units)), dtype=bool)
        refitted[list(changes.refits)] = True
        wanted = ~refitted & (self.units.copies > 0)
        distance = self._distances(self.objective, root, moves, wanted)
        for unit, one in changes.refits.items():
            distance[unit], on_boundary[unit] = one.distance, one.on_boundary
        shifts = np.abs(self.user_changes(changes))
        shifts[self._loose] = 0
        shifts /= np.where(self._loose, 1, np.linalg.norm(layout.transform @ root, axis=1))[:, None]
        cooks, effects = {}, {}
        parts = [one for one in layout.parts.items() if one[0] != RANDOM or layout.blocks]
        for suffix, span in [("", slice(None)), *((f"_{p}", s) for p, s in parts)]:
            known = np.count_nonzero(~self._loose[span])
            effects[f"ie{suffix}"] = effect = shifts[span].sum(axis=0) / (known or np.nan)
            projected = part_basis(root, span) @ moves if suffix else moves
            cook = np.einsum("ij,ij->j", projected, projected)
            cooks[f"cook{suffix}"] = np.where(np.isfinite(effect), cook, effect)
        complete = self.objective.complete(self.solution.theta)
        q_cook, q_distance = cooks["cook"], distance
        if not complete.has_q_function:
            q_cook = q_distance = np.full(len(self.units), np.nan)
        elif complete is not self.objective:
            q_cook, q_distance = self._q_measures(complete, bool(exact))
        return {
            "cook": cooks["cook"],
            "likelihood_distance": distance,
            "ie": effects["ie"],
            **cooks,
            **effects,
            "q_cook": q_cook,
            "q_distance": q_distance,
            "influential": cooks["cook"] > cook_cutoff(coin),
            "exact": refitted,
            "boundary": on_boundary,
        }
