"""The methods that say how large the effects are, and what to expect of new rows."""

from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.arguments import LEVEL, as_list, chosen_seed
from zibayes.errors import require_choice, require_whole
from zibayes.prediction.contrasts import Adjust, ContrastScale, contrasts
from zibayes.prediction.effects import group_effects, marginal_effects
from zibayes.prediction.means import Means, Over, means
from zibayes.prediction.predictions import predict
from zibayes.prediction.quantities import Kind
from zibayes.prediction.simulation import simulate
from zibayes.prediction.targets import Groups
from zibayes.prediction.variance import r_squared


class PredictionMethods(FitBase):
    def marginal_effects(self, *, level: float = LEVEL, cluster: str | None = None) -> pd.DataFrame:
        """Each variable's average effect on the overall mean, through all parts.

        A slope for a number, a difference for a category or a condition, and a named finite change
        where there is no slope. Random effects are averaged over the population. `cluster` gives a
        point fit the sandwich.
        """
        return marginal_effects(self._state, level, cluster)

    def group_effects(self, *, level: float = LEVEL) -> pd.DataFrame:
        """Each group's random effects on the link scale, with their uncertainty."""
        return group_effects(self._state, level)

    def predict(
        self,
        data: object = None,
        kind: Kind = "mean",
        *,
        count: int | Sequence[int] | None = None,
        exposure: float | None = None,
        groups: Groups = "known",
        level: float = LEVEL,
    ) -> pd.DataFrame:
        """A quantity for each case, with its interval.

        `kind` is "mean", "sd", "count_mean", "positive_mean", "count_parameter",
        "zero_probability", "dispersion", "probability" (of `count`, or of each in a list),
        "structural_zero" (given that a zero is seen) or "count" (the median of a new response, with
        limits that hold it). `groups` is "known", "new", "average" or "typical", or a dict of those
        by grouping factor. A row of `data` that lacks a predictor gets NaN.
        """
        return predict(
            self._state, data, kind, count=count, exposure=exposure, groups=groups, level=level
        )

    def means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = None,
        kind: Kind = "mean",
        over: Over = "grid",
        groups: Groups = "typical",
        level: float = LEVEL,
        count: int | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Marginal means of any `kind` of prediction, for each level of the columns `by`.

        over="grid" counts the levels of other categories equally and holds numbers at their means,
        as emmeans does; "rows" averages over the data. `at` gives values for any covariate.
        groups="typical" sets the random effects to 0, and "average" integrates them out.
        """
        return means(Means.of(self._state, by, at, kind, count, over, groups, cluster), level)

    def contrasts(
        self,
        by: str | Sequence[str],
        *,
        within: str | Sequence[str] | None = None,
        scale: ContrastScale = "ratio",
        against: object = None,
        adjust: Adjust = "tukey",
        at: Mapping[str, object] | None = None,
        kind: Kind = "mean",
        over: Over = "grid",
        groups: Groups = "typical",
        level: float = LEVEL,
        count: int | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Each pair of `means`, or each level `against` one, at each level of `within`.

        `scale` is "ratio", "difference" or "odds_ratio". `adjust` is "tukey" (the single-step
        bound), "holm" or "none", and applies to p-values and intervals within each set. Draws give
        the `probability` that the contrast is above no effect.
        """
        outer = [] if within is None else as_list(within)
        found = Means.of(
            self._state, [*outer, *as_list(by)], at, kind, count, over, groups, cluster
        )
        return contrasts(found, len(outer), scale, against, adjust, level)

    def r_squared(self) -> pd.Series:
        """Shares of the response's variance, on its own scale.

        `marginal` is that of the covariates, `conditional` adds the random effects, and each
        factor has its own share, as in `icc_site`.
        """
        return r_squared(self._state)

    def simulate(
        self,
        samples: int = 1,
        data: object = None,
        *,
        groups: Literal["known", "new"] | Mapping[str, Literal["known", "new"]] = "known",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """New counts, a column for each sample. groups="new" draws the random effects afresh."""
        require_whole("samples", samples, 1)
        for choice in groups.values() if isinstance(groups, Mapping) else [groups]:
            require_choice("value of groups", choice, ("known", "new"))
        return simulate(self._state, samples, data, groups, chosen_seed(seed))
