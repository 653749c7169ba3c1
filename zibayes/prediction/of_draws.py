"""Intervals for anything that depends on the parameters, from posterior draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from zibayes.bayes.chains import hpd
from zibayes.bayes.draws import Draws
from zibayes.likelihood.integration.rowwise import root_matrix
from zibayes.likelihood.layout import Array, Layout
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Averages
from zibayes.prediction.extension import widened_effects
from zibayes.prediction.intervals import Columns, from_draws, joined, new_counts
from zibayes.prediction.quantities import Quantity
from zibayes.prediction.targets import Target
from zibayes.support import budgets
from zibayes.support.arguments import tail_shares
from zibayes.support.parallel import in_threads, task_rng

_BLOCK_CELLS = 300_000
_FEWEST_DRAWS = 500


@dataclass(frozen=True)
class DrawUncertainty:
    draws: Draws
    layout: Layout
    seed: int

    @property
    def centre(self) -> Array:
        return self.draws.weights @ self.draws.theta

    def scenarios(self, most: int) -> tuple[Array, Array]:
        even = self.draws.even
        if most >= len(even):
            return even.theta, even.effects
        chosen = np.linspace(0, len(even) - 1, most).astype(int)
        return even.theta[chosen], even.effects[chosen]

    def reaching(self, rows: Rows) -> "DrawUncertainty":
        """For rows whose layout may have more levels."""
        if (layout := rows.layout) is self.layout:
            return self
        theta, effects = self.affordable(layout.effect_starts[-1])
        effects = widened_effects(self.layout, layout, theta, effects, task_rng(self.seed, 3))
        return replace(self, draws=Draws(theta, effects, 1), layout=layout)

    def affordable(self, cost: float) -> tuple[Array, Array]:
        """As many draws as a job with this cost for each can have."""
        return self.scenarios(max(int(budgets.PREDICTION_DRAWS / max(cost, 1)), _FEWEST_DRAWS))

    def drawn(self, averages: Averages) -> Array:
        return averages(self.affordable(averages.cost)[0])

    def of_effects(self, level: float) -> Columns:
        return from_draws(self.layout.effects_for_user(self.draws.even.effects), level)

    def predict(self, quantity: Quantity, target: Target, level: float, share: float) -> Columns:
        # A job of several blocks takes the fewest draws in each, so that equal rows agree.
        cost: float = len(target.rows) * quantity.cost(bool(target.averaged.any()))
        cost = cost if share == 1 else 10 * budgets.PREDICTION_DRAWS
        theta, effects = self.affordable(cost * (200 if quantity.kind == "count" else 0.2))
        # One set of new effects serves all rows, so that predictions along a covariate are smooth.
        noise = np.random.default_rng([self.seed, 2]).standard_normal((3, len(theta), 1))
        if quantity.kind == "count":
            noise = ndtri((noise.argsort(axis=1) + 0.5) / len(theta))

        def of_block(block: Target) -> Columns:
            trials, predictors = block.rows.trials, block.rows.predictors(theta, effects)
            root = block.averaged_root(theta)
            fresh = block.fresh_root(theta, with_averaged=quantity.kind == "count")
            moves = (
                0 if fresh is None else (root_matrix(fresh, len(predictors)) * noise).sum(axis=1)
            )
            if quantity.kind == "count":
                predictors += moves
                return new_counts(
                    quantity, trials, predictors, np.full(len(theta), 1 / len(theta)), level
                )
            values = quantity(trials, predictors, root)
            estimate = values.mean(axis=0)
            if fresh is not None:
                values = quantity(trials, predictors + moves, root)
            values = np.sort(values.T, axis=1)
            low, high = tail_shares(level)
            lower, median, upper = np.quantile(values, (low, 0.5, high), axis=1)
            shortest = hpd(values, level).T
            return {
                "estimate": estimate,
                "lower": lower,
                "upper": upper,
                "std_error": values.std(axis=1, ddof=1),
                "median": median,
                "hpd_lower": shortest[0],
                "hpd_upper": shortest[1],
            }

        return joined(in_threads(of_block, target.blocks(max(1, _BLOCK_CELLS // len(theta)))))
