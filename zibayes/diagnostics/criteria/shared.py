"""A unit's probability given the other rows and θ alone, with the random effects integrated out.

As importance weights these vary far less than those given the effects (Li et al., 2016).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.likelihood.integration.cavity import Sets, rows_given_the_others
from zibayes.likelihood.integration.laplace import Laplace
from zibayes.likelihood.integration.level_shares import LevelShares
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.state.units import Units
from zibayes.support import budgets
from zibayes.support.parallel import in_threads

_BLOCK_CELLS = 1_500_000
_MOST_CELLS = 4e7
_FEWEST_DRAWS = 1_000
# A row's weight needs nodes that reach the group without it.
_FEWEST_NODES = 7
# In standard errors, with room for the draws' autocorrelation.
_SIGNIFICANT = 4
# In the log-likelihood: small beside the Monte Carlo error.
_NODE_TOLERANCE = 0.02


def integrated_likelihood(problem: Problem, thetas: Array) -> Objective:
    """With enough nodes at the mean of these θ and where the effects vary most."""
    objective = problem.given_coefficients()
    widest = thetas[:, problem.layout.sd_places].argmax(axis=0)
    for point in (
        thetas.mean(axis=0),
        *thetas[widest[: None if problem.layout.has_one_factor else 0]],
    ):
        objective = objective.refined(point, _NODE_TOLERANCE)[0]
    return objective


def _filled(values: Array) -> Array:
    """A draw at which no mode is found takes a typical value."""
    if (lost := np.isnan(values)).any():
        return np.where(lost, np.nanmedian(values, axis=1, keepdims=True), values)
    return values


def _in_pieces(function: Callable[[Array], Array], draws: Array) -> Array:
    """Its values for all the draws, along the last axis."""
    return np.hstack(in_threads(function, np.array_split(draws, -(-len(draws) // 500))))


def _at_each_draw(function: Callable[[int], Array], draws: int) -> Array:
    return _in_pieces(lambda some: np.transpose([function(one) for one in some]), np.arange(draws))


def _heights(objective: Objective | LevelShares, thetas: Array) -> Array:
    return np.array([objective.group_values(theta).sum() for theta in thetas])


@np.errstate(all="ignore")
def _cavity_misses(cavity: Array, given: Array, comparable: bool) -> Array:
    """What each row's log g lacks, by the exact one that is given other effects; NaN if unsound.

    Both must give the same CPO, if the second has enough integrated out to be `comparable`. And
    integrating more effects out cannot make the weights vary more: a cavity that does has met a
    spike.
    """
    log_g = np.array([cavity, given])
    lowest = log_g.min(axis=2, keepdims=True)
    weights = np.exp(lowest - log_g)
    log_cpo = lowest[..., 0] - np.log(weights.mean(axis=2))
    weights /= weights.mean(axis=2, keepdims=True)
    kl = log_g.mean(axis=2) - log_cpo
    chi2 = weights.var(axis=2)
    sound = (kl[0] <= kl[1]) & (chi2[0] <= chi2[1])
    miss = log_cpo[1] - log_cpo[0]
    noise = (weights[1] - weights[0]).std(axis=1)
    biased = comparable & (np.abs(miss) > _SIGNIFICANT * noise / np.sqrt(log_g.shape[2]))
    return np.where(sound, np.where(biased, miss, 0), np.nan)


@dataclass(frozen=True)
class Shared:
    """The approximations are tuned, and each row's cavity is judged, at the `posterior`'s draws.

    So a refit's draws get the same function, whatever was asked before.
    """

    problem: Problem
    units: Units
    posterior: Draws
    _misses: dict[int, float] = field(default_factory=dict)

    @cached_property
    def _laplace(self) -> Laplace:
        return self.problem.joint.refined(self.posterior.even.theta.mean(axis=0))[0]

    @property
    def _has_spikes(self) -> bool:
        return self.problem.family.mechanism == "inflated"

    @cached_property
    def _level_shares(self) -> LevelShares | None:
        if self._has_spikes and self._laplace.sparsity.starts_independent:
            return LevelShares(self._laplace)
        return None

    @property
    def _joint(self) -> Laplace | LevelShares:
        return self._level_shares or self._laplace

    @cached_property
    def _quadrature(self) -> Objective | None:
        """Where it serves."""
        if not self.problem.layout.has_one_factor:
            return None
        objective = integrated_likelihood(self.problem, self.posterior.even.theta)
        if self.units.members is not None:
            return objective
        return objective.with_fewest_nodes(_FEWEST_NODES) if objective.nodes != 1 else None

    @property
    def _objective(self) -> Objective | LevelShares:
        return self._quadrature or self._joint

    @property
    def _by_group(self) -> bool:
        """Whether a unit needs its own groups only."""
        own = self.units.members is None or self.units.groups is not None
        return own and self._quadrature is not None

    @cached_property
    def draws(self) -> Draws:
        """As many of the posterior's as can be afforded."""
        wanted = max(budgets.INTEGRATED_DRAWS / self._objective.effort, _FEWEST_DRAWS)
        if self._by_group and self.units.members is not None:
            wanted = max(wanted, 4 * _FEWEST_DRAWS / self.problem.family.base.cost)
        else:
            held = np.bincount(self.problem.row_groups).max() if self._by_group else len(self.units)
            wanted = min(wanted, max(_MOST_CELLS / held, _FEWEST_DRAWS / 5))
        return self.posterior.thinned(wanted)

    def blocks(self, draws: int) -> Iterator[Array]:
        """Units that are best computed together."""
        places = present = self.units.present
        if not self._by_group:
            return iter([present])
        if self.units.members is None:
            groups = self.problem.row_groups
            places = np.searchsorted(groups, groups[present])
        size = max(1, _BLOCK_CELLS // draws)
        return iter(np.split(present, np.flatnonzero(np.diff(places // size)) + 1))

    def _exact(self, unit: int, thetas: Array) -> Array:
        """Minus the log-likelihood without a set."""
        objective = self._objective
        reduced = objective.reweighted(objective.rows.weights - self.units.removed(unit))
        return -_in_pieces(lambda some: _heights(reduced.warm_started(), some), thetas)

    def _whole(self, thetas: Array) -> Array:
        return _in_pieces(partial(_heights, self._objective), thetas)

    @cached_property
    def _sets(self) -> Sets:
        return Sets(self._joint, self.units.members)

    def _of_sets(self, chosen: Array, thetas: Array) -> Array:
        """Exact where that is affordable; else of first order, and corrected at some of the θ."""
        affordable = int(budgets.EXACT_SETS / self._objective.effort)
        exact = affordable // len(chosen)
        if exact >= len(thetas) or len(chosen) == 1:
            return self._whole(thetas) + np.array([self._exact(unit, thetas) for unit in chosen])
        sets = self._sets
        size = thetas.shape[1]
        values = _at_each_draw(lambda draw: sets.values(thetas[draw])[chosen], len(thetas))
        at = np.linspace(0, len(thetas) - 1, max(exact, 1)).astype(int)
        whole = self._whole(thetas[at])
        centred = thetas - thetas.mean(axis=0)
        weights = sets.members.sum(axis=1)[chosen]
        for place in np.argsort(-weights, kind="stable")[:affordable]:
            own = values[place] - np.nanmean(values[place])
            terms = np.column_stack([np.ones(len(own)), own, centred, own**2])
            terms = terms[:, : size + 3 if len(at) > 3 * size else 2 if len(at) > 8 else 1]
            misses = whole + self._exact(chosen[place], thetas[at]) - values[place, at]
            known = np.isfinite(misses)
            values[place] += terms @ np.linalg.lstsq(terms[at][known], misses[known])[0]
        return values

    def _cavities(self, chosen: Array, thetas: Array) -> Array:
        of_draw = partial(rows_given_the_others, self._joint, chosen=chosen)
        return _filled(_at_each_draw(lambda draw: of_draw(thetas[draw]), len(thetas)))

    def _given_effects(self, chosen: Array, thetas: Array, effects: Array) -> Array:
        """Exact, and given all effects but those that quadrature can take."""
        if (shares := self._level_shares) is None:
            rows = self.problem.rows.take(chosen)
            predictors = rows.predictors(thetas, effects)
            return self.problem.family.log_probability(rows.y, rows.trials, predictors).T
        of_draw = partial(shares.rows_given_effects, chosen=chosen)
        return _filled(
            _at_each_draw(lambda draw: of_draw(thetas[draw], effects[draw]), len(thetas))
        )

    def _judged(self, chosen: Array) -> Array:
        """The rows' log g at the posterior's own draws. Their misses are kept."""
        values = self._cavities(chosen, self.draws.theta)
        exact = self._given_effects(chosen, self.draws.theta, self.draws.effects)
        step = max(1, _BLOCK_CELLS // len(self.draws))
        for low in range(0, len(chosen), step):
            span = slice(low, low + step)
            misses = _cavity_misses(values[span], exact[span], self._level_shares is not None)
            self._misses.update(zip(chosen[span], misses, strict=True))
            values[span] = np.where(
                np.isnan(misses[:, None]), exact[span], values[span] + misses[:, None]
            )
        return values

    def _of_rows(self, chosen: Array, thetas: Array, effects: Array) -> Array:
        if not self._has_spikes:
            return self._cavities(chosen, thetas)
        if thetas is self.draws.theta:
            return self._judged(chosen)
        if unjudged := [row for row in chosen if row not in self._misses]:
            self._judged(np.array(unjudged))
        misses = np.array([self._misses[row] for row in chosen])
        sound = ~np.isnan(misses)
        values = np.empty((len(chosen), len(thetas)))
        if sound.any():
            values[sound] = self._cavities(chosen[sound], thetas) + misses[sound, None]
        if not sound.all():
            values[~sound] = self._given_effects(chosen[~sound], thetas, effects)
        return values

    def log_g(self, chosen: Array, thetas: Array, effects: Array) -> Array:
        """As (chosen units, draws)."""
        units = self.units
        if units.groups is not None:
            groups = units.groups[chosen]
            needed = groups.sum(axis=0) > 0
            values = np.transpose([self._objective.group_values(one, needed) for one in thetas])
            return _filled(groups @ values)
        if units.members is not None:
            return _filled(self._of_sets(chosen, thetas))
        if self._quadrature is None:
            return self._of_rows(chosen, thetas, effects)
        return _filled(self._quadrature.rows_given_the_others(thetas, chosen))
