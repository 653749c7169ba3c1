"""Weighted averages of a quantity over sets of rows, as functions of θ."""

from dataclasses import dataclass, replace

import numpy as np

from zibayes.families import PARTS
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.quantities import OWN_PARTS, Quantity
from zibayes.prediction.targets import Groups, Target

_BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class Average:
    """With `on_link`, a part's own parameter is averaged on its link scale."""

    quantity: Quantity
    target: Target
    on_link: bool = False

    @classmethod
    def of(
        cls, quantity: Quantity, rows: Rows, weights: Array, groups: Groups, on_link: bool = False
    ) -> "Average":
        target, places = Target.of(rows, groups).distinct()
        rows = replace(target.rows, weights=np.bincount(places, weights))
        return cls(quantity, replace(target, rows=rows), on_link)

    @property
    def cost(self) -> int:
        return len(self.target.rows) * self.quantity.cost(bool(self.target.averaged.any()))

    def _of_block(self, theta: Array) -> Array:
        quantity, rows, spread = self.quantity, self.target.rows, self.target.spread(theta)
        predictors = rows.predictors(theta)
        if not self.on_link:
            return quantity(rows.trials, predictors, spread) @ rows.weights
        line = predictors[PARTS.index(OWN_PARTS[quantity.kind])]
        if spread is not None:
            line = quantity.to_line(quantity(rows.trials, predictors, spread), rows.trials)
        return quantity.from_line(line @ rows.weights, rows.trials[:1])

    def __call__(self, thetas: Array) -> Array:
        step = max(1, _BLOCK_CELLS // len(self.target.rows))
        return np.concatenate(
            [self._of_block(thetas[low : low + step]) for low in range(0, len(thetas), step)]
        )
