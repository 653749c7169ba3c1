"""Intervals for anything that depends on the parameters: by the delta method, or from draws.

`groups` is "known" (each row's own group), "new" (a group not yet seen) or "average" (over all).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from zibayes.bayes.draws import Draws
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array
from zibayes.likelihood.objective import Objective, differences
from zibayes.likelihood.rows import Rows
from zibayes.likelihood.solution import Solution
from zibayes.prediction.quantities import Quantity, effect_spread
from zibayes.state import Posterior, State
from zibayes.state.reported import LEVEL, NORMAL_QUANTILE

Groups = Literal["known", "new", "average"]
GROUPS = get_args(Groups)
_TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_BLOCK_CELLS = 500_000


def _blocks(rows: Rows, size: int) -> Iterator[Rows]:
    return (rows.take(slice(low, low + size)) for low in range(0, max(len(rows), 1), size))


def _wald(estimate: Array, error: Array) -> dict[str, Array]:
    reach = NORMAL_QUANTILE * error
    return {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - reach,
        "upper": estimate + reach,
    }


def _from_draws(values: Array) -> dict[str, Array]:
    lower, upper = np.quantile(values, _TAILS, axis=0)
    error = values.std(axis=0, ddof=1)
    return {"estimate": values.mean(axis=0), "std_error": error, "lower": lower, "upper": upper}


@dataclass(frozen=True)
class PointUncertainty:
    objective: Objective
    solution: Solution

    def _effects_at(self, theta: Array) -> tuple[Array, Array]:
        if not isinstance(self.objective, Marginal):
            return np.zeros(0), np.zeros((0, 0, 0))
        means, covariances = self.objective.effect_moments(theta)
        return means.ravel(), covariances

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        return self._effects_at(self.solution.theta)

    @cached_property
    def _effect_slopes(self) -> Array:
        """How the predicted effects move with θ."""
        return self._slopes(lambda theta: self._effects_at(theta)[0])

    def _slopes(self, function: Callable[[Array], Array]) -> Array:
        theta = self.solution.theta
        return differences(function, theta, 1e-6 * self.objective.layout.radius(theta))

    def _errors(self, slopes: Array, extra: Array | float = 0.0) -> Array:
        """From derivatives as (θ, quantities). What moves along a boundary has no error."""
        variance = np.square(self.solution.root.T @ slopes).sum(axis=0) + extra
        flat = np.square(self.solution.flat.T @ slopes).sum(axis=0)
        return np.where(flat > variance, np.nan, np.sqrt(variance))

    def scenarios(self, most: int) -> tuple[Array, Array]:
        """θ and the effects, as rows."""
        return self.solution.theta[None], self._effects[0][None]

    def of_function(self, function: Callable[[Array], Array]) -> dict[str, Array]:
        return _wald(function(self.solution.theta), self._errors(self._slopes(function)))

    def of_effects(self) -> dict[str, Array]:
        means, covariances = self._effects
        given_theta = np.diagonal(covariances, axis1=1, axis2=2).T.ravel()
        variance = np.square(self.solution.root.T @ self._effect_slopes).sum(axis=0) + given_theta
        return _wald(means, np.sqrt(variance))

    def predict(self, quantity: Quantity, rows: Rows, groups: str) -> Array:
        """Rows of the estimate and the two ends."""
        return np.hstack(
            [self._predict(quantity, block, groups) for block in _blocks(rows, 50_000)]
        )

    @np.errstate(all="ignore")
    def _predict(self, quantity: Quantity, rows: Rows, groups: str) -> Array:
        theta, layout = self.solution.theta, rows.layout
        known, averaged = (bool(layout.blocks) and groups == one for one in ("known", "average"))
        predictors = rows.predictors(theta, self._effects[0] if known else None)
        spread = effect_spread(rows, theta) if averaged else None

        def line(predictors: Array, spread: Array | None) -> Array:
            return quantity.to_line(quantity(rows.trials, predictors, spread), rows.trials)

        by_predictor = np.zeros(predictors.shape)
        for part in np.unique(layout.part_of):
            step = np.zeros(predictors.shape)
            step[part] = 1e-5 * (1 + np.abs(predictors[part]) * (part == 0))
            rise = line(predictors + step, spread) - line(predictors - step, spread)
            by_predictor[part] = rise / (2 * step[part])
        slopes, extra = rows.spread(by_predictor), np.zeros(len(rows))
        if known:
            loadings = by_predictor[layout.effect_parts] * rows.z
            slopes += np.einsum("pkn,kn->pn", self._effect_slopes[:, rows.slots], loadings)
            extra = np.einsum("jn,njk,kn->n", loadings, self._effects[1][rows.slots[0]], loadings)
        elif averaged:
            slopes[layout.fixed :] = differences(
                lambda tail: line(
                    predictors, effect_spread(rows, np.r_[theta[: layout.fixed], tail])
                ),
                theta[layout.fixed :],
                np.full(layout.size - layout.fixed, 1e-4),
            )
        elif layout.blocks:
            extra = np.square(by_predictor[:2] * effect_spread(rows, theta)).sum(axis=0)
        estimate = quantity(rows.trials, predictors, spread)
        reach = NORMAL_QUANTILE * np.outer([-1, 1], self._errors(slopes, extra))
        ends = quantity.from_line(quantity.to_line(estimate, rows.trials) + reach, rows.trials)
        return np.vstack([estimate, ends])


@dataclass(frozen=True)
class DrawUncertainty:
    draws: Draws
    seed: int

    def scenarios(self, most: int) -> tuple[Array, Array]:
        even = self.draws.even
        chosen = np.linspace(0, len(even) - 1, min(most, len(even))).astype(int)
        return even.theta[chosen], even.effects[chosen]

    def of_function(self, function: Callable[[Array], Array]) -> dict[str, Array]:
        return _from_draws(np.array([function(theta) for theta in self.scenarios(1000)[0]]))

    def of_effects(self) -> dict[str, Array]:
        return _from_draws(self.draws.even.effects)

    def predict(self, quantity: Quantity, rows: Rows, groups: str) -> Array:
        theta, effects = self.draws.even.theta, self.draws.even.effects
        groups = groups if rows.layout.blocks else "known"
        # One set of new effects serves all rows, so that predictions along a covariate are smooth.
        noise = np.random.default_rng([self.seed, 2]).standard_normal((2, len(theta), 1))
        found = []
        for block in _blocks(rows, max(1, _BLOCK_CELLS // len(theta))):
            predictors = block.predictors(theta, effects if groups == "known" else None)
            spread = None if groups == "known" else effect_spread(block, theta)
            values = quantity(block.trials, predictors, spread if groups == "average" else None)
            estimate = values.mean(axis=0)
            if groups == "new" and spread is not None:
                predictors[:2] += noise * spread
                values = quantity(block.trials, predictors)
            found.append(np.vstack([estimate, np.quantile(values, _TAILS, axis=0)]))
        return np.hstack(found)


Uncertainty = PointUncertainty | DrawUncertainty


def uncertainty_of(fit: State) -> Uncertainty:
    if isinstance(fit, Posterior):
        return DrawUncertainty(fit.draws, fit.sampling.seed)
    return fit.remembered("uncertainty", lambda: PointUncertainty(fit.objective, fit.solution))
