"""The methods for marginal means and their contrasts."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.inference.reference import Df
from zibayes.prediction.contrasts import Adjust, ContrastScale, contrasts, own_contrasts
from zibayes.prediction.drawn import (
    drawn_contrasts,
    drawn_means,
)
from zibayes.prediction.letters import lettered
from zibayes.prediction.means import Means, Over, means
from zibayes.prediction.quantities import Kind
from zibayes.prediction.sample import wants_draws
from zibayes.prediction.targets import Groups
from zibayes.prediction.trends import trends
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL, as_list
from zibayes.support.errors import InputError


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
        letters: bool | str = ...,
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
        letters: bool | str = ...,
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
        letters: bool | str = False,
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
        letters : bool or str
            Adds a last column, in which means that do not differ by `contrasts` share a letter. The
            name of the first column of `by` compares only within each of its levels.

        Returns
        -------
        DataFrame
            By level: `estimate`, `std_error`, `lower`, `upper`, and for a point `df`.
            `attrs["note"]` says what was averaged and what was held.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.means("mined").round(2)
               estimate  std_error  lower  upper     df
        mined
        no         2.19       0.41   1.46   3.29  11.34
        yes        0.22       0.05   0.14   0.37  17.25
        """
        wanted = wants_draws(draws)
        found = Means.of(self._state, by, at, kind, count, over, groups, cluster, df)
        table = means(found, level)
        if wanted:
            return drawn_means(found, table, draws)
        return lettered(found, table, letters, level)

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
        weights: Mapping[str, Any] | None = ...,
        interaction: bool = ...,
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
        weights: Mapping[str, Any] | None = ...,
        interaction: bool = ...,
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
        weights: Mapping[str, Any] | None = None,
        interaction: bool = False,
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
        weights : dict, optional
            Your own contrasts: for each name, a weight for each mean, as a list or a dict by level.
            For ratios they act on the logarithms.
        interaction : bool
            Gives contrasts of contrasts: each pair of the first column of `by`, compared between
            each pair of the next.

        Returns
        -------
        DataFrame
            By contrast: `estimate`, `std_error`, `lower` and `upper`; then `probability`, or
            `p_value` and `df`.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.contrasts("mined")[["estimate", "lower", "upper"]].round(1)
                  estimate  lower  upper
        contrast
        no / yes       9.8    5.2   18.7
        """
        wanted = wants_draws(draws)
        outer = [] if within is None else as_list(within)
        found = Means.of(
            self._state, [*outer, *as_list(by)], at, kind, count, over, groups, cluster, df
        )
        if weights is not None or interaction:
            if wanted or against is not None or (weights is not None and interaction):
                raise InputError(
                    "weights= and interaction= each stand alone, without against= or draws=. For "
                    "draws, combine those of means(draws=True)."
                )
            return own_contrasts(found, len(outer), scale, weights, adjust, level)
        table = contrasts(found, len(outer), scale, against, "none" if wanted else adjust, level)
        return drawn_contrasts(found, table, len(outer), scale, against, draws) if wanted else table

    def trends(
        self,
        number: str,
        by: str | Sequence[str] | None = None,
        *,
        contrasts: bool = False,
        part: str = "count",
        at: Mapping[str, object] | None = None,
        adjust: Adjust = "tukey",
        level: float = LEVEL,
        cluster: Cluster | None = None,
        df: Df = None,
    ) -> pd.DataFrame:
        """The slope of a number on the link scale, at each level of the columns `by`.

        Parameters
        ----------
        number : str
            The covariate. Where its effect is curved, the slope is that at its mean.
        by : str or list of str, optional
            Covariates that it interacts with. With `at`, the number itself may be one.
        contrasts : bool
            Gives the difference between each pair of slopes instead.
        part : {"count", "zero", "dispersion"}
            Whose predictor it is.
        adjust : {"tukey", "holm", "none"}
            For the differences.
        at, level, cluster, df
            As in `means`.

        Returns
        -------
        DataFrame
            With the columns of `means`, and a `p_value` or for draws a `probability`.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined * cover + (1|site)", data, "nb").fit("ml")
        >>> fit.trends("cover", by="mined").index.tolist()
        ['no', 'yes']
        """
        return trends(self._state, number, by, at, part, contrasts, adjust, level, cluster, df)
