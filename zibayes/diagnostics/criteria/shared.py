"""A unit's probability given the other rows and θ alone, with the random effects integrated out.

As importance weights these vary far less than those given the effects (Li et al., 2016).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from zibayes.likelihood.integration.cavity import Sets, rows_given_the_others
from zibayes.likelihood.integration.integrated import Integrated
from zibayes.likelihood.integration.joint import Joint
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.integration.steady import Steady
from zibayes.likelihood.layout import Array
from zibayes.likelihood.problem import Problem
from zibayes.state.units import Units
from zibayes.support import budgets
from zibayes.support.errors import InputError
from zibayes.support.parallel import in_threads

_BLOCK_CELLS, _MOST_CELLS = 1_500_000, 4e7
_FEWEST_DRAWS = 1_000
# A row's weight needs nodes that reach the group without it.
_FEWEST_NODES = 7
# In standard errors, with room for the draws' autocorrelation.
_SIGNIFICANT = 4


def integrated_likelihood(problem: Problem, thetas: Array) -> Integrated:
    """With enough nodes at the mean of these θ and where the effects vary most."""
    try:
        objective = problem.objective()
    except InputError:
        objective = problem.objective(1)
    assert isinstance(objective, Integrated)
    if not isinstance(objective, Marginal):
        return objective.refined(thetas.mean(axis=0))[0]
    widest = thetas[:, problem.layout.sd_places].argmax(axis=0)
    for point in (thetas.mean(axis=0), *thetas[widest]):
        objective = objective.refined(point, tolerance=0.02)[0]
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


def _heights(objective: Integrated, thetas: Array) -> Array:
    return np.array([objective.evaluate(theta, 0).value for theta in thetas])


@np.errstate(all="ignore")
def _cavity_misses(cavity: Array, given: Array) -> Array:
    """What each row's log g lacks, by the exact one that is given other effects; NaN if unsound.

    Both must give the same CPO, and integrating more effects out cannot make the weights vary
    more. A cavity that does so has met a spike.
    """
    log_g = np.array([cavity, given])
    lowest = log_g.min(axis=2, keepdims=True)
    weights = np.exp(lowest - log_g)
    log_cpo = lowest[..., 0] - np.log(weights.mean(axis=2))
    weights /= weights.mean(axis=2, keepdims=True)
    kl, chi2 = log_g.mean(axis=2) - log_cpo, weights.var(axis=2)
    sound = (kl[0] <= kl[1]) & (chi2[0] <= chi2[1])
    miss, noise = log_cpo[1] - log_cpo[0], (weights[1] - weights[0]).std(axis=1)
    biased = np.abs(miss) > _SIGNIFICANT * noise / np.sqrt(log_g.shape[2])
    return np.where(sound, np.where(biased, miss, 0), np.nan)


@dataclass(frozen=True)
class Shared:
    """`thetas` are the posterior's draws, at which the approximations are tuned.

    A row's cavity is judged at the first draws that it is given, the posterior's, and `_misses`
    keeps the verdict, so that a refit's draws get the same function.
    """

    problem: Problem
    units: Units
    thetas: Array
    _misses: dict[int, float] = field(default_factory=dict)

    @cached_property
    def _joint(self) -> Joint:
        return Steady.of(self.problem.joint.refined(self.thetas.mean(axis=0))[0])

    @cached_property
    def _objective(self) -> Integrated:
        objective = integrated_likelihood(self.problem, self.thetas)
        if self.units.members is not None:
            return self._joint if isinstance(objective, Joint) else objective
        if not (isinstance(objective, Marginal) and objective.nodes > 1):
            return self._joint
        least = np.searchsorted(objective.grids.nodes[:-1], _FEWEST_NODES)
        return replace(objective, rungs=np.maximum(objective.rungs, least))

    @property
    def _by_group(self) -> bool:
        """Whether a unit needs its own groups only."""
        own = self.units.members is None or self.units.groups is not None
        return own and isinstance(self._objective, Marginal)

    @property
    def affordable_draws(self) -> float:
        wanted = max(budgets.INTEGRATED_DRAWS / self._objective.effort, _FEWEST_DRAWS)
        if self._by_group and self.units.members is not None:
            return max(wanted, 4 * _FEWEST_DRAWS / self.problem.family.base.cost)
        held = np.bincount(self._objective.codes).max() if self._by_group else len(self.units)
        return min(wanted, max(_MOST_CELLS / held, _FEWEST_DRAWS / 5))

    def blocks(self, draws: int) -> Iterator[Array]:
        """Units that are best computed together."""
        present, size = self.units.present, max(1, _BLOCK_CELLS // draws)
        if not self._by_group:
            return iter([present])
        places = present
        if self.units.members is None:
            assert isinstance(self._objective, Marginal)
            places = self._objective.starts[self._objective.codes[present]]
        return iter(np.split(present, np.flatnonzero(np.diff(places // size)) + 1))

    def _exact(self, unit: int, thetas: Array) -> Array:
        """Minus the log-likelihood without a set."""
        objective = self._objective
        reduced = objective.reweighted(objective.rows.weights - self.units.removed(unit))
        return -_in_pieces(lambda some: _heights(reduced.walking(), some), thetas)

    def _whole(self, thetas: Array) -> Array:
        return _in_pieces(partial(_heights, self._objective), thetas)

    @cached_property
    def _sets(self) -> Sets:
        return Sets(self._joint, self.units.members)

    def _of_sets(self, chosen: Array, thetas: Array) -> Array:
        """Exact where that is affordable; else of first order, and corrected at some of the θ."""
        effort, size = self._objective.effort, thetas.shape[1]
        exact = int(budgets.EXACT_SETS / effort / len(chosen))
        if exact >= len(thetas) or len(chosen) == 1:
            return self._whole(thetas) + np.array([self._exact(unit, thetas) for unit in chosen])
        sets = self._sets
        values = _at_each_draw(lambda draw: sets.values(thetas[draw])[chosen], len(thetas))
        at = np.linspace(0, len(thetas) - 1, max(exact, 1)).astype(int)
        whole, centred = self._whole(thetas[at]), thetas - thetas.mean(axis=0)
        weights = sets.members.sum(axis=1)[chosen]
        for place in np.argsort(-weights, kind="stable")[: int(budgets.EXACT_SETS / effort)]:
            own = values[place] - np.nanmean(values[place])
            terms = np.column_stack([np.ones(len(own)), own, centred, own**2])
            terms = terms[:, : size + 3 if len(at) > 3 * size else 2 if len(at) > 8 else 1]
            misses = whole + self._exact(chosen[place], thetas[at]) - values[place, at]
            known = np.isfinite(misses)
            values[place] += terms @ np.linalg.lstsq(terms[at][known], misses[known])[0]
        return values

    def _of_rows(self, chosen: Array, thetas: Array, effects: Array) -> Array:
        joint = self._joint

        def at_each(function: Callable[[int], Array]) -> Array:
            return _filled(_at_each_draw(function, len(thetas)))

        def cavity() -> Array:
            return at_each(lambda draw: rows_given_the_others(joint, thetas[draw], chosen))

        if not isinstance(joint, Steady):
            return cavity()

        def given() -> Array:
            return at_each(lambda one: joint.rows_given_effects(thetas[one], effects[one], chosen))

        if len(chosen) == 1 and chosen[0] in self._misses:
            miss = self._misses[chosen[0]]
            return given() if np.isnan(miss) else cavity() + miss
        values, exact, step = cavity(), given(), max(1, _BLOCK_CELLS // len(thetas))
        for low in range(0, len(chosen), step):
            span = slice(low, low + step)
            found = zip(chosen[span], _cavity_misses(values[span], exact[span]), strict=True)
            misses = np.array([[self._misses.setdefault(row, miss)] for row, miss in found])
            values[span] = np.where(np.isnan(misses), exact[span], values[span] + misses)
        return values

    def log_g(self, chosen: Array, thetas: Array, effects: Array) -> Array:
        """As (chosen units, draws)."""
        objective, units = self._objective, self.units
        if units.groups is not None:
            groups = units.groups[chosen]
            needed = groups.sum(axis=0) > 0
            values = np.transpose([objective.by_row(one, 0, None, needed)[0] for one in thetas])
            return _filled(groups @ values)
        if units.members is not None:
            return _filled(self._of_sets(chosen, thetas))
        if not isinstance(objective, Marginal):
            return self._of_rows(chosen, thetas, effects)
        first, last = objective.codes[chosen[[0, -1]]]
        found = _in_pieces(lambda some: objective.given_the_others(some, first, last + 1), thetas)
        return _filled(found[chosen - objective.starts[first]])
