"""Each unit's log-probability over posterior draws, a block at a time."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.bayes.prior_density import Prior
from zibayes.diagnostics.criteria.importance import from_full_posterior
from zibayes.diagnostics.criteria.information import weighted_total
from zibayes.errors import InputError, listing
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array
from zibayes.likelihood.problem import Problem
from zibayes.progress import progress_bar
from zibayes.state import Posterior
from zibayes.state.units import Units

_BLOCK_CELLS = 400_000


@dataclass(frozen=True)
class Pointwise:
    problem: Problem
    prior: Prior
    draws: Draws
    units: Units
    seed: int

    @cached_property
    def _marginal(self) -> Marginal:
        """With enough nodes at the posterior mean and where the effects vary most."""
        theta, marginal = (
            self.draws.even.theta,
            Marginal.build(self.problem.family, self.problem.rows, None),
        )
        widest = theta[:, self.problem.layout.sd_places].argmax(axis=0)
        for point in (theta.mean(axis=0), *theta[widest]):
            marginal = marginal.refined(point, tolerance=0.02)[0]
        return marginal

    def log_g(self, chosen: Array, theta: Array, effects: Array) -> Array:
        """As (chosen units, draws). Whole groups have their effects integrated out."""
        family, rows, units = self.problem.family, self.problem.rows, self.units
        if units.groups is not None:
            groups = units.groups[chosen]
            asked = np.where(groups.sum(axis=0) > 0, self._marginal.rungs, -1)
            marginal = replace(self._marginal, rungs=asked)
            return groups @ np.array([marginal.group_values(one) for one in theta]).T
        members = None if units.members is None else units.members[chosen]
        needed = chosen if members is None else np.unique(members.indices)
        total, step = np.zeros((len(chosen), len(theta))), max(1, _BLOCK_CELLS // len(theta))
        for low in range(0, len(needed), step):
            positions = needed[low : low + step]
            block = rows.take(positions)
            values = family.log_probability(
                block.y, block.trials, block.predictors(theta, effects)
            ).T
            if members is None:
                total[low : low + step] = values
            else:
                total += members[:, positions] @ values
        return total

    def _blocks(self) -> Iterator[Array]:
        step = max(1, _BLOCK_CELLS // len(self.draws))
        present = self.units.present
        return (present[low : low + step] for low in range(0, len(present), step))

    def estimates(self, progress: bool | None) -> dict[str, Array]:
        draws = self.draws
        columns: dict[str, Array] = {}
        with progress_bar("Leaving cases out", len(self.units.present), progress) as advance:
            for chosen in self._blocks():
                # An approximation's draws can be so wild that a probability underflows.
                log_g = np.maximum(self.log_g(chosen, draws.theta, draws.effects), -1e100)
                found = from_full_posterior(
                    log_g, draws.weights, draws.log_weights, draws.efficiency
                )
                for name, values in found.items():
                    if name not in columns:
                        columns[name] = np.zeros(len(self.units))
                    columns[name][chosen] = values
                advance(len(chosen))
        return columns

    def at_mean(self) -> float:
        """The log-likelihood at the posterior means on the link scale."""
        draws, present = self.draws, self.units.present
        theta, effects = (draws.weights[None] @ values for values in (draws.theta, draws.effects))
        return weighted_total(self.log_g(present, theta, effects)[:, 0], self.units.copies[present])

    def totals(self) -> Array:
        """The whole log-likelihood of each equally weighted draw."""
        even = self.draws.even
        return np.sum(
            [
                self.units.copies[one] @ self.log_g(one, even.theta, even.effects)
                for one in self._blocks()
            ],
            axis=0,
        )


def pointwise_estimates(
    fit: Posterior, units: Units, key: Hashable
) -> tuple[Pointwise, dict[str, Array]]:
    """Computed once for each `key`, which names the units."""
    spec, groups = fit.spec, fit.spec.problem.layout.groups
    if len(groups) > 1 and units.labels.name in groups:
        raise InputError(
            f"A new group of {units.labels.name!r} needs its effects integrated out, which is "
            f"possible with one grouping factor only, and the model has {listing(groups)}. "
            "Leave by= out, or refit without the group: fit.without(level, by=...)."
        )
    pointwise = Pointwise(spec.problem, spec.prior, fit.draws, units, fit.sampling.seed)
    return pointwise, fit.remembered(("pointwise", key), lambda: pointwise.estimates(fit.progress))
