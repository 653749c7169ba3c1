"""The methods that say how large the effects are, and what to expect of new rows."""

from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.inference.reference import Df
from zibayes.prediction.contrasts import Adjust, ContrastScale, contrasts
from zibayes.prediction.effects import group_effects, marginal_effects
from zibayes.prediction.means import Means, Over, means
from zibayes.prediction.predictions import predict
from zibayes.prediction.quantities import Kind
from zibayes.prediction.simulation import simulate
from zibayes.prediction.targets import Groups
from zibayes.prediction.unseen import Unseen
from zibayes.prediction.variance import r_squared
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL, as_list, chosen_seed
from zibayes.support.errors import require_choice, require_whole


class PredictionMethods(FitBase):
    def marginal_effects(
        self, *, level: float = LEVEL, cluster: Cluster | None = None
    ) -> pd.DataFrame:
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
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """A quantity for each case, with its interval.

        Parameters
        ----------
        data : table, optional
            New rows; by default the fit's own. A row that lacks a predictor gets NaN.
        kind : str
            "mean", "sd", "count_mean", "positive_mean", "count_parameter", "zero_probability",
            "dispersion", "probability", "structural_zero" (given that a zero is seen) or "count"
            (the median of a new response, with limits that hold it).
        count : int or list of int, optional
            For the kind "probability".
        exposure : float, optional
            One exposure for all rows.
        groups : str or dict
            "known", "new", "average" or "typical", or a dict of those by grouping factor. A factor
            that the dict leaves out follows the one it is nested in, and else is known.
        level : float
            Of the intervals. At a limit, such as a mean of 0, they are from the profile likelihood.
        unseen : {"raise", "empty", "new"}
            For rows with a category or group that the fit did not see. "new" gives them a new
            group, and leaves those of an unseen category empty. `attrs["unseen"]` counts them.

        Examples
        --------
        >>> fit.predict({"mined": ["no", "no"], "site": ["VF-2", "Elk"]}, unseen="new")
        """
        return predict(
            self._state,
            data,
            kind,
            count=count,
            exposure=exposure,
            groups=groups,
            level=level,
            unseen=unseen,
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
        cluster: Cluster | None = None,
        df: Df = None,
    ) -> pd.DataFrame:
        """Marginal means of any `kind` of prediction, for each level of the columns `by`.

        Parameters
        ----------
        by : str or list of str
            The covariates whose levels get a mean.
        at : dict, optional
            Values for any covariate.
        kind, count
            As in `predict`.
        over : {"grid", "rows"}
            "grid" counts the levels of other categories equally and holds numbers at their means,
            as emmeans does; "rows" averages over the data.
        groups : str or dict
            "typical" sets the random effects to 0, and "average" integrates them out.
        level : float
            Of the intervals.
        cluster : str or list of str, optional
            Gives a point fit the sandwich. By default, the model's own clusters.
        df : float, optional
            A point fit's degrees of freedom, which are its last column. By default they suit its
            groups or clusters; `math.inf` gives the normal.

        Examples
        --------
        >>> table = fit.means("mined")
        >>> table.attrs["note"]
        """
        return means(Means.of(self._state, by, at, kind, count, over, groups, cluster, df), level)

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
        cluster: Cluster | None = None,
        df: Df = None,
    ) -> pd.DataFrame:
        """Each pair of `means`, or each level `against` one, at each level of `within`.

        Draws give the `probability` that the contrast is above no effect. A ratio to a mean of 0 is
        inf, with a one-sided interval and a likelihood-ratio p-value.

        Parameters
        ----------
        by : str or list of str
            The covariates whose levels are compared.
        within : str or list of str, optional
            Each of their levels makes a set of contrasts.
        scale : {"ratio", "difference", "odds_ratio"}
            How two means are compared.
        against : optional
            The level with which the others are compared.
        adjust : {"tukey", "holm", "none"}
            For p-values and intervals within each set. "tukey" is the single-step bound.
        at, kind, over, groups, level, count, cluster, df
            As in `means`.

        Examples
        --------
        >>> fit.contrasts("spp", within="mined", against="DF")
        """
        outer = [] if within is None else as_list(within)
        found = Means.of(
            self._state, [*outer, *as_list(by)], at, kind, count, over, groups, cluster, df
        )
        return contrasts(found, len(outer), scale, against, adjust, level)

    def r_squared(self) -> pd.Series:
        """Shares of the response's variance, on its own scale.

        `marginal` is that of the covariates, `conditional` adds the random effects, and each factor
        has its own share, as in `icc_site`. Exposure, offsets and trials are held at their means,
        so they explain nothing.

        Examples
        --------
        >>> fit.r_squared()["marginal"]
        """
        return r_squared(self._state)

    def simulate(
        self,
        samples: int = 1,
        data: object = None,
        *,
        groups: Literal["known", "new"] | Mapping[str, Literal["known", "new"]] = "known",
        seed: int | None = None,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """New counts, a column for each sample.

        Parameters
        ----------
        samples : int
            How many for each row.
        data : table, optional
            New rows; by default the fitted cases.
        groups : str or dict
            "known", or "new" to draw the random effects afresh; or a dict as in `predict`.
        seed : int, optional
            Makes the result repeatable.
        unseen : {"raise", "empty", "new"}
            As in `predict`. The rows of one unseen group share its new effects.

        Examples
        --------
        >>> fit.simulate(100, seed=1).mean()
        """
        require_whole("samples", samples, 1)
        for choice in groups.values() if isinstance(groups, Mapping) else [groups]:
            require_choice("value of groups", choice, ("known", "new"))
        return simulate(self._state, samples, data, groups, chosen_seed(seed), unseen)
