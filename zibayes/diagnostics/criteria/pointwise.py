"""Each unit's log-probability over posterior draws, a block at a time."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.prior_density import Prior
from zibayes.diagnostics.criteria.importance import from_full_posterior
from zibayes.diagnostics.criteria.information import weighted_total
from zibayes.diagnostics.criteria.shared import Shared
from zibayes.likelihood.layout import Array
from zibayes.likelihood.problem import Problem
from zibayes.state import Posterior
from zibayes.state.units import Units
from zibayes.support.parallel import in_threads
from zibayes.support.progress import progress_bar

Over = Literal["shared", "all"]

_BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class Pointwise:
    """With `shared`, a unit's probability has the random effects integrated out."""

    problem: Problem
    prior: Prior
    draws: Draws
    units: Units
    seed: int
    shared: Shared | None = None

    def _given_effects(self, positions: Array, theta: Array, effects: Array) -> Array:
        rows = self.problem.rows.take(positions)
        return self.problem.family.log_probability(
            rows.y[:, None], rows.trials[:, None], rows.predictors_by_row(theta, effects)
        )

    def log_g(self, chosen: Array, theta: Array, effects: Array) -> Array:
        """As (chosen units, draws)."""
        if self.shared is not None:
            return self.shared.log_g(chosen, theta, effects)
        if self.units.members is None:
            return self._given_effects(chosen, theta, effects)
        members, step = self.units.members[chosen], max(1, _BLOCK_CELLS // len(theta))
        needed, total = np.unique(members.indices), np.zeros((len(chosen), len(theta)))
        for low in range(0, len(needed), step):
            positions = needed[low : low + step]
            total += members[:, positions] @ self._given_effects(positions, theta, effects)
        return total

    def _pieces(self, units: Array) -> list[Array]:
        step = max(1, _BLOCK_CELLS // len(self.draws))
        return [units[low : low + step] for low in range(0, len(units), step)]

    def estimates(self, progress: bool | None) -> dict[str, Array]:
        draws, present, efficiency = self.draws, self.units.present, self.draws.efficiency

        def reweighted(log_g: Array) -> dict[str, Array]:
            advance(len(log_g))
            # An approximation's draws can be so wild that a probability underflows.
            return from_full_posterior(
                np.maximum(log_g, -1e100), draws.weights, draws.log_weights, efficiency
            )

        def of_units(chosen: Array) -> Array:
            return self.log_g(chosen, draws.theta, draws.effects)

        with progress_bar("Leaving cases out", len(present), progress) as advance:
            if self.shared is None:
                found = in_threads(
                    lambda chosen: reweighted(of_units(chosen)), self._pieces(present)
                )
            else:
                found = []
                for chosen in self.shared.blocks(len(draws)):
                    found += in_threads(reweighted, self._pieces(of_units(chosen)))
        columns = {name: np.zeros(len(self.units)) for name in found[0]}
        for name, values in columns.items():
            values[present] = np.concatenate([one[name] for one in found])
        return columns

    def at_mean(self) -> float:
        """The log-likelihood at the posterior means on the link scale."""
        draws, present = self.draws, self.units.present
        theta, effects = (draws.weights[None] @ values for values in (draws.theta, draws.effects))
        return weighted_total(self.log_g(present, theta, effects)[:, 0], self.units.copies[present])

    def totals(self) -> Array:
        """The whole log-likelihood of each equally weighted draw."""
        even, copies = self.draws.even, self.units.copies
        pieces = self._pieces(self.units.present)
        return sum(
            (copies[one] @ self.log_g(one, even.theta, even.effects) for one in pieces),
            np.zeros(len(even)),
        )


def pointwise_estimates(
    fit: Posterior, units: Units, key: Hashable, over: Over = "shared"
) -> tuple[Pointwise, dict[str, Array]]:
    """Computed once for each `key`, which names the units.

    Whole groups say nothing of the other groups' effects, so for them `over` changes nothing.
    """
    problem, draws, shared = fit.spec.problem, fit.draws, None
    if problem.layout.blocks and (over == "shared" or units.groups is not None):
        shared = fit.remembered(("shared", key), lambda: Shared(problem, units, fit.draws))
        draws = shared.draws
    pointwise = Pointwise(problem, fit.spec.prior, draws, units, fit.sampling.seed, shared)
    memory = "pointwise", key, shared is None
    return pointwise, fit.remembered(memory, lambda: pointwise.estimates(fit.progress))


def predicts_new_groups(fit: Posterior, units: Units) -> bool:
    return units.groups is not None or (
        units.labels.name in fit.spec.problem.layout.groups and units.members is not None
    )


def judged_estimates(fit: Posterior, by: str | None) -> tuple[Pointwise, dict[str, Array]]:
    """For the criteria. Within known groups, DIC and WAIC are given the effects, as is usual."""
    units = fit.spec.units(by)
    pointwise, estimates = pointwise_estimates(fit, units, by)
    if pointwise.shared is None or predicts_new_groups(fit, units):
        return pointwise, estimates
    pointwise, given = pointwise_estimates(fit, units, by, "all")
    return pointwise, given | {
        name: estimates[name] for name in ("log_cpo", "elpd_loo", "pareto_k")
    }
