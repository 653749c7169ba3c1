"""The methods for marginal means and their contrasts."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.inference.reference import Df
from zibayes.prediction.contrasts import Adjust, ContrastScale, contrasts
from zibayes.prediction.drawn import (
    drawn_contrasts,
    drawn_means,
)
from zibayes.prediction.means import Means, Over, means
from zibayes.prediction.quantities import Kind
from zibayes.prediction.sample import wants_draws
from zibayes.prediction.targets import Groups
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL, as_list


class MeansMethods(FitBase):
    @overload
    def means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = ...,
        kind: Kind = ...,
        over: Over = ...,
        groups: Groups = ...,
        level: float = ...,
        count: float | None = ...,
        cluster: Cluster | None = ...,
        df: Df = ...,
        draws: Literal[False] = ...,
    ) -> pd.DataFrame: ...

    @overload
    def means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = ...,
        kind: Kind = ...,
        over: Over = ...,
        groups: Groups = ...,
        level: float = ...,
        count: float | None = ...,
        cluster: Cluster | None = ...,
        df: Df = ...,
        draws: bool | int,
    ) -> Any: ...

    def means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, object] | None = None,
        kind: Kind = "mean",
        over: Over = "grid",
        groups: Groups = "typical",
        level: float = LEVEL,
        count: float | None = None,
        cluster: Cluster | None = None,
        df: Df = None,
        draws: bool | int = False,
    ) -> Any:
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
        draws : bool or int
            As in `predict`. Each column of `by` is a dimension.

        Examples
        --------
        >>> table = fit.means("mined")
        >>> table.attrs["note"]
        """
        wanted = wants_draws(draws)
        found = Means.of(self._state, by, at, kind, count, over, groups, cluster, df)
        table = means(found, level)
        return drawn_means(found, table, draws) if wanted else table

    @overload
    def contrasts(
        self,
        by: str | Sequence[str],
        *,
        within: str | Sequence[str] | None = ...,
        scale: ContrastScale = ...,
        against: object = ...,
        adjust: Adjust = ...,
        at: Mapping[str, object] | None = ...,
        kind: Kind = ...,
        over: Over = ...,
        groups: Groups = ...,
        level: float = ...,
        count: float | None = ...,
        cluster: Cluster | None = ...,
        df: Df = ...,
        draws: Literal[False] = ...,
    ) -> pd.DataFrame: ...

    @overload
    def contrasts(
        self,
        by: str | Sequence[str],
        *,
        within: str | Sequence[str] | None = ...,
        scale: ContrastScale = ...,
        against: object = ...,
        adjust: Adjust = ...,
        at: Mapping[str, object] | None = ...,
        kind: Kind = ...,
        over: Over = ...,
        groups: Groups = ...,
        level: float = ...,
        count: float | None = ...,
        cluster: Cluster | None = ...,
        df: Df = ...,
        draws: bool | int,
    ) -> Any: ...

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
        count: float | None = None,
        cluster: Cluster | None = None,
        df: Df = None,
        draws: bool | int = False,
    ) -> Any:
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
        draws : bool or int
            As in `predict`. The dimensions are the columns of `within`, and `contrast`.

        Examples
        --------
        >>> fit.contrasts("spp", within="mined", against="DF")
        """
        wanted = wants_draws(draws)
        outer = [] if within is None else as_list(within)
        found = Means.of(
            self._state, [*outer, *as_list(by)], at, kind, count, over, groups, cluster, df
        )
        table = contrasts(found, len(outer), scale, against, "none" if wanted else adjust, level)
        return drawn_contrasts(found, table, len(outer), scale, against, draws) if wanted else table
