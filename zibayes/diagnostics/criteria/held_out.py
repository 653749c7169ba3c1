"""One fold of a cross-validation: a refit from the whole fit, and the scores of what it lacks."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zibayes.bayes.chains import r_hat
from zibayes.bayes.draws import Draws
from zibayes.bayes.samplers import Sampling, sample_laplace, sample_nuts
from zibayes.bayes.whitening import whitened
from zibayes.diagnostics.criteria.folds import Folds
from zibayes.diagnostics.criteria.importance import K_FOR_CPO
from zibayes.inference.reference import Reference
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.search import refit, search
from zibayes.likelihood.solution import Solution
from zibayes.prediction.scores import SCORES, scores_of
from zibayes.prediction.targets import Target
from zibayes.prediction.uncertainty import DrawUncertainty, PointUncertainty, Uncertainty
from zibayes.state import Optimum, Posterior, State
from zibayes.state.optimum import objective_of
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError
from zibayes.support.parallel import task_rng

# A fold's error is averaged with the others', so it needs a share of the whole fit's draws.
_SHARE = 4
_FEWEST_DRAWS = 250
_FEWEST_TUNING = 100
# Short chains have a noisy R-hat.
_HIGHEST_R_HAT = 1.1
_MOST_DIVERGENT = 0.02


class Outcome(NamedTuple):
    """For a fold's entries: their scores, and which need a coefficient that its rows leave open."""

    scores: Array
    uninformed: Array
    converged: bool


def _shortened(fit: Posterior) -> Sampling:
    whole = fit.sampling
    target = fit.draws.statistics.get("target_accept", np.array(0.9))
    return replace(
        whole,
        draws=max(whole.draws // _SHARE, min(whole.draws, _FEWEST_DRAWS)),
        tune=max(whole.tune // _SHARE, _FEWEST_TUNING),
        target_accept=float(target.flat[0]),
        thin=whole.thin if fit.method == "nuts" else 1,
    )


def _is_sound(draws: Draws) -> bool:
    if draws.log_weights is not None:
        return draws.pareto_k <= K_FOR_CPO
    apart = r_hat(draws.by_chain(draws.theta)) > _HIGHEST_R_HAT
    return not apart.any() and draws.statistics["diverging"].mean() <= _MOST_DIVERGENT


def _uninformed(problem: Problem, held: Rows) -> Array:
    """Which held rows lie outside the span of the fitted ones, as those of an absent level do."""
    rows = problem.rows
    found = np.zeros(len(held), dtype=bool)
    for part, span in problem.layout.unpenalised.items():
        if span.stop <= problem.layout.fixed:
            informing = rows.weights > 0
            if problem.family.mechanism == "hurdle" and part != "zero":
                informing &= rows.y != 0
            x = rows.x[span][:, informing]
            values, vectors = np.linalg.eigh(x @ x.T)
            unseen = vectors[:, values <= 1e-11 * values.max()]
            found |= (np.abs(unseen.T @ held.x[span]) > 1e-4).any(axis=0)
    return found


def _as_target(held: Rows, fitted: Rows) -> Target:
    """An independent effect that no fitted row informs is new, and is integrated out."""
    layout = fitted.layout
    informed = np.bincount(
        fitted.slots[:, fitted.weights > 0].ravel(), None, layout.effect_starts[-1]
    )
    new = (informed == 0) & (layout.dependence.independent > 0)
    return Target.of(replace(held, slots=np.where(new[held.slots], -1, held.slots)), "known")


@dataclass(frozen=True)
class HeldOut:
    """All that a worker needs. Folds start from the `optimum`, or for NUTS from the `centre`."""

    spec: Specification
    folds: Folds
    seed: int
    sampling: Sampling | None = None
    optimum: tuple[Objective, Solution] | None = None
    centre: Array | None = None

    @classmethod
    def of(cls, fit: State, folds: Folds, seed: int) -> "HeldOut":
        spec = fit.spec
        if isinstance(fit, Optimum):
            fit.require_converged()
            return cls(spec, folds, seed, optimum=(fit.objective, fit.solution))
        if fit.method == "laplace":
            optimum = search(objective_of(spec, "map", fit.nodes).with_prior(spec.prior))
            return cls(spec, folds, seed, _shortened(fit), optimum)
        centre = whitened(spec.family, spec.problem.rows, spec.prior).centre
        return cls(spec, folds, seed, _shortened(fit), centre=centre)

    @property
    def has_priors(self) -> bool:
        return self.optimum is None or not (
            self.optimum[0].prior is None or self.spec.prior.flat_terms
        )

    def _mode(self, rows: Rows) -> tuple[Objective, Solution]:
        assert self.optimum is not None
        objective = self.optimum[0].reweighted(rows.weights)
        solution = refit(objective, self.optimum[1])
        if not solution.converged or (self.sampling is not None and objective.costly):
            # Draws also need the exact curvature, which a refit only approximates.
            return search(objective.maximised.starting_from(solution.theta))
        return objective.refined(solution.theta)[0], solution

    def _refitted(self, rows: Rows, number: int) -> tuple[Uncertainty, bool]:
        if self.sampling is None:
            objective, solution = self._mode(rows)
            reference = Reference(solution, solution.root, math.inf, "")
            return PointUncertainty(objective, solution, reference), solution.converged
        sampling = replace(self.sampling, seed=int(task_rng(self.seed, number).integers(2**31)))
        if self.optimum is None:
            # The whole fit's coordinates would put a held-out group's effect in a funnel.
            density = whitened(self.spec.family, rows, self.spec.prior, self.centre)
            draws = sample_nuts(density, sampling, False)
        else:
            draws = sample_laplace(*self._mode(rows), sampling, False)
        return DrawUncertainty(draws, rows.layout, sampling.seed), _is_sound(draws)

    def run(self, number: int) -> Outcome:
        whole = self.spec.problem
        folds = self.folds
        problem = whole.without(folds.removed(number, len(whole.row_of_case)))
        layout = problem.layout
        if problem.count <= layout.fixed - len(layout.penalised) or not problem.design.y.any():
            raise InputError(
                f"Fold {number + 1} leaves {problem.count:,} rows, with "
                f"{np.count_nonzero(problem.design.y):,} positive responses: too few to fit. Use "
                "more folds, or a simpler model."
            )
        held = whole.rows.take(whole.row_of_case[folds.cases[folds.numbers == number]])
        uninformed = _uninformed(problem, held)
        # Without a prior such a coefficient would keep its start, which has seen the held rows.
        chosen = np.flatnonzero(~uninformed | self.has_priors)
        scores = np.full((len(SCORES), len(held)), np.nan)
        if not len(chosen):
            return Outcome(scores, uninformed, True)
        uncertainty, converged = self._refitted(problem.rows, number)
        target = _as_target(held.take(chosen), problem.rows)
        scores[:, chosen] = scores_of(whole.family, uncertainty, target, len(folds.cases))
        return Outcome(scores, uninformed, converged)
