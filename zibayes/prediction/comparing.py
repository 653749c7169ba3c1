"""Contrasts of means that are at a limit: their values, profile intervals and likelihood ratios."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from zibayes.likelihood.layout import Array
from zibayes.prediction.averages import Averages, Linearised
from zibayes.prediction.boundary import Boundary, Limits
from zibayes.prediction.profile import Profile


@dataclass(frozen=True)
class Pairs:
    """The first row of `places` against the second, as a difference, a log ratio or log odds."""

    averages: Averages
    places: Array
    scale: str

    @cached_property
    def _ceiling(self) -> Array | float | None:
        return self.averages.quantity.ceiling(self.averages.trials)

    @np.errstate(all="ignore")
    def on_scale(self, values: Array) -> Array:
        """Means along the last axis, on the scale on which a contrast is a difference."""
        if self.scale == "difference":
            return values
        return np.log(values) if self.scale == "ratio" else logit(values / self._ceiling)

    @np.errstate(all="ignore")
    def slopes_on_scale(self, means: Linearised) -> Array:
        if self.scale == "difference":
            return means.slopes
        rest = 0 if self.scale == "ratio" else 1 / (self._ceiling - means.values)
        return means.slopes * (1 / means.values + rest)

    @np.errstate(all="ignore")
    def __call__(self, values: Array) -> Array:
        values = self.on_scale(values)
        return values[..., self.places[0]] - values[..., self.places[1]]

    @np.errstate(all="ignore")
    def linearised(self, means: Linearised) -> Linearised:
        values, slopes = means.values, self.slopes_on_scale(means)
        return Linearised(self(values), slopes[:, self.places[0]] - slopes[:, self.places[1]])

    def profile(self, boundary: Boundary, number: int) -> Profile:
        one = Pairs(self.averages.take(self.places[:, number]), np.array([[0], [1]]), self.scale)

        def function(theta: Array) -> tuple[float, Array]:
            values, slopes = one.linearised(one.averages.linearised(theta))
            return values[0], slopes[:, 0]

        return boundary.profile(function)


@dataclass(frozen=True)
class PairLimits:
    """`chosen` marks the pairs that Wald's method cannot serve, and `line` has every value.

    `rising` and `falling` mark those that nothing bounds on that side.
    """

    chosen: Array
    line: Array
    rising: Array
    falling: Array
    profiles: dict[int, Profile]

    @classmethod
    def of(
        cls,
        pairs: Pairs,
        boundary: Boundary,
        limits: Limits,
        means: Array,
        errors: Array,
        wanted: Array,
    ) -> "PairLimits":
        """`errors` are Wald's, and only the `wanted` pairs are looked at."""
        sides, on_link = limits.sides[pairs.places], pairs.averages.sums[0][0].on_link
        line = pairs(np.where(limits.sides == 0, means, limits.estimate))
        # Two means may go to a limit together while the model fixes their ratio.
        together = np.isnan(line) & np.isfinite(errors + pairs(means))
        together &= (pairs.scale != "difference") & (on_link | (sides < 0).all(axis=0))
        chosen = ((sides != 0).any(axis=0) | np.isnan(errors)) & ~together & wanted
        rising, falling = limits.unbounded[pairs.places]
        open_ = chosen & ~np.isnan(line) & ~(np.isinf(line) & (rising | falling))
        most = boundary.affordable(2 * pairs.averages.cost / len(means))
        profiles = {int(j): pairs.profile(boundary, j) for j in np.flatnonzero(open_)[:most]}
        return cls(chosen, np.where(chosen, line, pairs(means)), rising, falling, profiles)

    def root_deviances(self) -> Array:
        """For no effect; NaN where there is no test."""
        found = np.full(len(self.line), np.nan)
        for place, profile in self.profiles.items():
            if not (self.rising[place] or self.falling[place]):
                found[place] = profile.root_deviance(0.0) if self.line[place] else 0.0
        return found

    def ends(self, quantiles: Array) -> Array:
        """As (2, pairs), on the scale of `line`."""
        ends = np.full((2, len(self.line)), np.nan)
        for row, side, unbounded in ((0, -1, self.falling), (1, 1, self.rising)):
            settled = (self.line == side * np.inf) | (unbounded & ~np.isnan(self.line))
            ends[row, settled] = side * np.inf
            for place, profile in self.profiles.items():
                if not settled[place]:
                    ends[row, place] = profile.end(side, quantiles[place])
        return np.array([np.minimum(ends[0], self.line), np.maximum(ends[1], self.line)])
