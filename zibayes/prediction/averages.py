"""Weighted averages of a quantity over sets of rows, as functions of θ."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zibayes.families import PARTS
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.quantities import OWN_PARTS, Quantity
from zibayes.prediction.settings import Shift
from zibayes.prediction.targets import Groups, Target
from zibayes.support.parallel import in_threads

_BLOCK_CELLS = 200_000
_STEP = 1e-4


class Linearised(NamedTuple):
    """Values at one θ, and their derivatives with θ along the first axis."""

    values: Array
    slopes: Array


@dataclass(frozen=True)
class Average:
    """Over the target's rows, after any `shift`. Many averages may share one target.

    With `on_link`, a part's own parameter is averaged on its link scale.
    """

    quantity: Quantity
    target: Target
    weights: Array
    on_link: bool = False
    shift: Shift | None = None

    @classmethod
    def of(
        cls, quantity: Quantity, rows: Rows, weights: Array, groups: Groups, on_link: bool = False
    ) -> "Average":
        target, places = Target.of(rows, groups).distinct()
        return cls(quantity, target, np.bincount(places, weights), on_link)

    @property
    def cost(self) -> int:
        return len(self.weights) * self.quantity.cost(bool(self.target.averaged.any()))

    @property
    def trials(self) -> Array:
        own = self.target.rows.trials
        return own if self.shift is None else own + self.shift.trials[self.shift.places]

    def _root(self, theta: Array) -> Array | None:
        if self.shift is None or not self.target.averaged.any():
            return self.target.averaged_root(theta)
        return self.target.shifted(self.shift.z[:, self.shift.places]).averaged_root(theta)

    def _by_row(self, predictors: Array, root: Array | None) -> Array:
        quantity, trials = self.quantity, self.trials
        if not self.on_link:
            return quantity(trials, predictors, root)
        if root is None:
            return predictors[PARTS.index(OWN_PARTS[quantity.kind])]
        return quantity.to_line(quantity(trials, predictors, root), trials)

    def _finished(self, total: Array) -> Array:
        return self.quantity.from_line(total, self.trials[:1]) if self.on_link else total

    def _shifted(self, theta: Array, predictors: Array) -> Array:
        return predictors if self.shift is None else predictors + self.shift.predictors(theta)

    def values(self, thetas: Array, predictors: Array) -> Array:
        """From the target's own predictors at these values of θ."""
        by_row = self._by_row(self._shifted(thetas, predictors), self._root(thetas))
        return self._finished(by_row @ self.weights)

    def linearised(self, theta: Array, predictors: Array) -> Linearised:
        """By the chain rule through the predictors, whatever the number of coefficients."""
        rows, root = self.target.rows, self._root(theta)
        centre = self._shifted(theta, predictors)
        parts = self.quantity.predictors
        steps = _STEP * np.eye(len(centre))[:, parts]
        moves = np.hstack([np.zeros((len(centre), 1)), steps, -steps])
        found = self._by_row(
            centre[:, None] + moves[..., None], None if root is None else root[:, None]
        )
        pulls = np.zeros(centre.shape)
        pulls[parts] = np.subtract(*np.split(found[1:], 2)) * self.weights / (2 * _STEP)
        slopes = np.zeros(len(theta)) if self.shift is None else self.shift.slopes(pulls)
        for part in parts:
            span = slice(*rows.layout.bounds[part : part + 2])
            slopes[span] += rows.x[span] @ pulls[part]
        for place in range(rows.layout.fixed, len(theta)) if root is not None else ():
            step = _STEP * (np.arange(len(theta)) == place)
            rise, fall = (self._by_row(centre, self._root(theta + one)) for one in (step, -step))
            slopes[place] = (rise - fall) @ self.weights / (2 * _STEP)
        value = self._finished(found[:1] @ self.weights)
        if self.on_link:
            slopes /= self.quantity.line_slope(value, self.trials[:1])
        return Linearised(value[0], slopes)


@dataclass(frozen=True)
class Averages:
    """Several means of one quantity, each the sum of its list of averages."""

    quantity: Quantity
    sums: list[list[Average]]

    def take(self, places: Array | list[int]) -> "Averages":
        return replace(self, sums=[self.sums[place] for place in places])

    @property
    def cost(self) -> int:
        return sum(one.cost for own in self.sums for one in own)

    @property
    def trials(self) -> Array:
        return np.array([sum(one.trials @ one.weights for one in own) for own in self.sums])

    def _predictors(self, theta: Array) -> dict[int, Array]:
        """Of each target that several averages share."""
        shared = {id(a.target): a.target for own in self.sums for a in own if a.shift is not None}
        return {key: target.rows.predictors(theta) for key, target in shared.items()}

    @staticmethod
    def _own(one: Average, theta: Array, shared: dict[int, Array]) -> Array:
        return one.target.rows.predictors(theta) if one.shift is None else shared[id(one.target)]

    def _of_block(self, thetas: Array) -> Array:
        shared = self._predictors(thetas)
        return np.transpose(
            [sum(a.values(thetas, self._own(a, thetas, shared)) for a in own) for own in self.sums]
        )

    def __call__(self, thetas: Array) -> Array:
        """As (values of θ, means)."""
        longest = max((len(one.weights) for own in self.sums for one in own), default=1)
        step = max(1, _BLOCK_CELLS // longest)
        blocks = (thetas[low : low + step] for low in range(0, len(thetas), step))
        return np.concatenate(in_threads(self._of_block, blocks))

    @np.errstate(all="ignore")
    def linearised(self, theta: Array) -> Linearised:
        shared = self._predictors(theta)
        values, slopes = np.zeros(len(self.sums)), np.zeros((len(theta), len(self.sums)))
        for place, own in enumerate(self.sums):
            for one in own:
                found = one.linearised(theta, self._own(one, theta, shared))
                values[place] += found.values
                slopes[:, place] += found.slopes
        return Linearised(values, slopes)

    @np.errstate(all="ignore")
    def lines(self, theta: Array) -> Linearised:
        """On the quantity's scale without bounds."""
        values, slopes = self.linearised(theta)
        quantity, trials = self.quantity, self.trials
        return Linearised(
            quantity.to_line(values, trials), slopes * quantity.line_slope(values, trials)
        )
