"""Each count as a normal score under the model without the tested term.

A score has the mean 0 under that model, and an outlier moves it little. So a linear model of the
scores tests the term much as van der Waerden's test does, whether or not the family is right.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtri

from zibayes.design.parts import Design
from zibayes.families import Family, find_family
from zibayes.likelihood.layout import Array
from zibayes.likelihood.row_sums import Likelihood
from zibayes.screening.climbs import climbs
from zibayes.screening.design import Label, unmerged

# Of all the counts, of the positive ones, or of whether a count is 0.
Kind = Literal["all", "positive", "zero"]
_ROUGH = 1e-3
_NARROW = 1e-6


def _without(design: Design, tested: list[Label]) -> Design:
    """Nor has it latent terms: the test allows for groups in its own way."""
    parts = {}
    for part, one in design.parts.items():
        kept = [j for j, name in enumerate(one.columns) if (part, name) not in tested]
        columns = [one.columns[j] for j in kept]
        parts[part] = replace(one, columns=columns, matrix=one.matrix[kept])
    return replace(design, parts=parts, effects=[], curves=[])


def _mean_between(above: Array, mass: Array) -> Array:
    """Of a standard normal, over the `mass` that lies next below the upper tail `above`."""
    ends = ndtri(np.clip([above, above + mass], 1e-300, 1 - 1e-16))
    densities = np.exp(-np.square(ends) / 2) / np.sqrt(2 * np.pi)
    wide = mass > _NARROW
    return np.where(wide, (densities[1] - densities[0]) / np.where(wide, mass, 1), -ends[1])


@dataclass(frozen=True)
class NullModel:
    family: Family
    design: Design
    tested: list[Label]

    @cached_property
    def _likelihood(self) -> Likelihood:
        """With a dispersion, for without one most scores of real counts would be extreme."""
        family, design = self.family, _without(self.design, self.tested)
        if "dispersion" not in family.parts and family.base.wider:
            family = family.with_base(type(find_family(family.base.wider[0]).base))
            ones = np.ones((1, len(design.y)))
            count = design.parts["count"]
            constant = replace(count, columns=count.columns[:1], matrix=ones, offset=0 * ones[0])
            design = replace(design, parts=design.parts | {"dispersion": constant})
        return Likelihood(family, unmerged(family, design).rows)

    @np.errstate(all="ignore")
    def scores(self, kinds: list[Kind], y: Array, weights: Array) -> list[Array]:
        """For (responses, cases). They are NaN where a case has none."""
        family, rows = self._likelihood.family, self._likelihood.rows
        predictors = rows.predictors(climbs(self._likelihood, y, weights, _ROUGH).thetas)
        has_mass = family.base.whole | (y == 0) | np.isin(y, family.base.point_masses)
        mass = np.where(has_mass, np.exp(family.log_probability(y, rows.trials, predictors)), 0)
        above = 1 - mass
        seen = y > 0
        trials = np.broadcast_to(rows.trials, y.shape)
        above[seen] = family.tails(y[seen], trials[seen], predictors[:, seen])[1]
        # No score is further out than the most extreme of so many normal values.
        reach = ndtri(1 - 0.25 / weights.sum(axis=1, keepdims=True))
        found = []
        for kind in kinds:
            if kind == "all":
                found.append(_mean_between(above, mass).clip(-reach, reach))
                continue
            positive = family.tails(np.zeros(y.shape), trials, predictors)[1]
            if kind == "zero":
                found.append(positive - seen)
                continue
            scores = _mean_between(above / positive, mass / positive).clip(-reach, reach)
            found.append(np.where(seen, scores, np.nan))
        return found
