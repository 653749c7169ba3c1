"""The methods that say how large the effects are, and what to expect of new rows."""

from typing import Literal

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.arguments import chosen_seed
from zibayes.errors import require_choice, require_whole
from zibayes.prediction.effects import group_effects, marginal_effects
from zibayes.prediction.predictions import predict
from zibayes.prediction.quantities import Kind
from zibayes.prediction.simulation import simulate
from zibayes.prediction.uncertainty import Groups


class PredictionMethods(FitBase):
    def marginal_effects(self) -> pd.DataFrame:
        """Each variable's average effect on the overall mean, through all parts.

        A slope for a number, and a difference for a category or a variable of two values. Random
        effects are averaged over the population.
        """
        return marginal_effects(self._state)

    def group_effects(self) -> pd.DataFrame:
        """Each group's random effects on the link scale, with their uncertainty."""
        return group_effects(self._state)

    def predict(
        self,
        data: object = None,
        kind: Kind = "mean",
        *,
        count: int | None = None,
        exposure: float | None = None,
        groups: Groups = "known",
    ) -> pd.DataFrame:
        """A quantity for each case, with its 95% interval.

        `kind` is "mean", "sd", "count_mean", "count_parameter", "zero_probability", "dispersion",
        "probability" (of `count`) or "structural_zero" (given that a zero is seen). `groups` is
        "known", "new" or "average". A row of `data` that lacks a predictor gets NaN.
        """
        return predict(self._state, data, kind, count=count, exposure=exposure, groups=groups)

    def simulate(
        self,
        samples: int = 1,
        data: object = None,
        *,
        groups: Literal["known", "new"] = "known",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """New counts, a column for each sample. groups="new" draws the random effects afresh."""
        require_whole("samples", samples, 1)
        require_choice("value of groups", groups, ("known", "new"))
        return simulate(self._state, samples, data, groups, chosen_seed(seed))
