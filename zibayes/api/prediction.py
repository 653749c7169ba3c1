"""The methods that say how large the effects are, and what to expect of new rows."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import pandas as pd

from zibayes.api.means import MeansMethods
from zibayes.api.validation import ValidationMethods
from zibayes.diagnostics.influence.of_totals import with_cases
from zibayes.prediction.drawn import (
    drawn_effects,
    drawn_predictions,
    drawn_shares,
)
from zibayes.prediction.effects import Wanted, group_effects, marginal_effects
from zibayes.prediction.predictions import Request
from zibayes.prediction.quantities import Kind
from zibayes.prediction.sample import wants_draws
from zibayes.prediction.simulation import simulate
from zibayes.prediction.targets import Groups
from zibayes.prediction.totals import Totals, totals
from zibayes.prediction.unseen import Unseen
from zibayes.prediction.variance import r_squared
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL, chosen_seed
from zibayes.support.errors import require_choice, require_whole


class PredictionMethods(MeansMethods, ValidationMethods):
    @overload
    def marginal_effects(
        self,
        *,
        level: float = ...,
        cluster: Cluster | None = ...,
        draws: Literal[False] = ...,
        by: str | None = ...,
        kind: Kind = ...,
        count: float | None = ...,
        data: object = ...,
    ) -> pd.DataFrame: ...

    @overload
    def marginal_effects(
        self,
        *,
        level: float = ...,
        cluster: Cluster | None = ...,
        draws: bool | int,
        by: str | None = ...,
        kind: Kind = ...,
        count: float | None = ...,
        data: object = ...,
    ) -> Any: ...

    def marginal_effects(
        self,
        *,
        level: float = LEVEL,
        cluster: Cluster | None = None,
        draws: bool | int = False,
        by: str | None = None,
        kind: Kind = "mean",
        count: float | None = None,
        data: object = None,
    ) -> Any:
        """Each variable's average effect on the overall mean, through all parts.

        A slope for a number, a difference for a category or a condition, and a named finite change
        where there is no slope. Random effects are averaged over the population.

        Parameters
        ----------
        level : float
            Of the intervals.
        cluster : str or list of str, optional
            Gives a point fit the sandwich.
        draws : bool or int
            As in `predict`.
        by : str, optional
            Averages within the rows of each level of this column.
        kind, count
            As in `predict`, for effects on another quantity than the mean.
        data : table, optional
            The rows to average over; by default the fitted ones.

        Returns
        -------
        DataFrame
            By variable and contrast: `estimate`, `std_error`, `lower` and `upper`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.marginal_effects().round(2)
                           estimate  std_error  lower  upper
        variable contrast
        female   1 - 0        -0.29       0.12  -0.52  -0.07
        mentor   slope         0.05       0.01   0.04   0.06
        """
        drawn, wanted = wants_draws(draws), Wanted(by, kind, count, data)
        table = marginal_effects(self._state, level, cluster, wanted)
        return drawn_effects(self._state, table, cluster, draws, wanted) if drawn else table

    def group_effects(self, *, level: float = LEVEL) -> pd.DataFrame:
        """Each group's random effects on the link scale, with their uncertainty.

        Parameters
        ----------
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            By part, group, term and level: `estimate`, `std_error`, `lower` and `upper`.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.group_effects()["estimate"].idxmax()
        ('count', 'site', 'Intercept', 'VF-2')
        """
        return group_effects(self._state, level)

    @overload
    def predict(
        self,
        data: object = ...,
        kind: Kind = ...,
        *,
        count: float | Sequence[float] | pd.Series | None = ...,
        exposure: float | None = ...,
        groups: Groups = ...,
        level: float = ...,
        unseen: Unseen = ...,
        draws: Literal[False] = ...,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        data: object = ...,
        kind: Kind = ...,
        *,
        count: float | Sequence[float] | pd.Series | None = ...,
        exposure: float | None = ...,
        groups: Groups = ...,
        level: float = ...,
        unseen: Unseen = ...,
        draws: bool | int,
    ) -> Any: ...

    def predict(
        self,
        data: object = None,
        kind: Kind = "mean",
        *,
        count: float | Sequence[float] | pd.Series | None = None,
        exposure: float | None = None,
        groups: Groups = "known",
        level: float = LEVEL,
        unseen: Unseen = "raise",
        draws: bool | int = False,
    ) -> Any:
        """A quantity for each case, with its interval.

        Parameters
        ----------
        data : table, optional
            New rows; by default the fit's own. A row that lacks a predictor gets NaN.
        kind : str
            "mean", "sd", "count_mean", "positive_mean", "count_parameter", "zero_probability",
            "dispersion", "probability", "exceedance", "structural_zero" (given that a zero is
            seen) or "count" (the median of a new response, with limits that hold it).
        count : number, list or Series, optional
            The kind "probability" is P(Y = count), and "exceedance" is P(Y > count). Every row gets
            each count of a list. A Series with the rows' index gives each row its own.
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
        draws : bool or int
            True gives every draw as an `xarray.DataArray`, with `chain` and `draw` first, and a
            number thins them to so many. A point fit draws from its normal approximation.

        Returns
        -------
        DataFrame
            By case: `estimate`, `lower`, `upper` and `std_error`. Draws add the `median`,
            `hpd_lower` and `hpd_upper`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.predict({"female": [0, 1], "mentor": [3, 20]}).round(2)
              estimate  lower  upper  std_error
        case
        1         1.48   1.33   1.64       0.08
        2         2.04   1.80   2.32       0.13
        """
        state = self._state if data is None else self._results
        request = Request.of(state, data, kind, count, exposure, groups, unseen)
        if wants_draws(draws):
            return drawn_predictions(state, request, draws)
        return request.table(state, level)

    def totals(
        self,
        grid: object = None,
        by: str | Sequence[str] | None = None,
        area: float | str = 1.0,
        *,
        exposure: float | None = None,
        level: float = LEVEL,
        rests_on: bool = False,
    ) -> pd.DataFrame:
        """The sum of mean times area over a grid's rows: the abundance index of fisheries.

        It is averaged over the uncertainty of any effects, since the sum at their estimates would
        be too low.

        Parameters
        ----------
        grid : table, optional
            A row for each cell, with all that `predict` needs. By default, the fitted rows.
        by : str or list of str, optional
            Gives a total for each level. If the grid lacks such a column, the whole grid serves for
            each value that the fit saw.
        area : float or str
            Of each cell, or the column that has it.
        exposure : float, optional
            One exposure for all cells.
        level : float
            Of the intervals, which for a point fit are symmetric on the log scale.
        rests_on : bool
            Adds the fitted `case` that moves each total most, the total `without_case` by one
            Newton step, and whether that case is `unusual`, as `influence` judges it.

        Returns
        -------
        DataFrame
            With the columns of `means`.

        Examples
        --------
        >>> mites = zb.load_dataset("mites")
        >>> fit = zb.Model("ONOV ~ field(x, y)", mites, "poisson").fit("ml")
        >>> fit.totals(mites, by="topography").index.tolist()
        ['Blanket', 'Hummock']
        """
        found = Totals.of(self._state, grid, by, area, exposure)
        table, linear = totals(found, level)
        return with_cases(found, table, linear) if rests_on else table

    @overload
    def r_squared(self, *, draws: Literal[False] = ...) -> pd.Series: ...

    @overload
    def r_squared(self, *, draws: bool | int) -> Any: ...

    def r_squared(self, *, draws: bool | int = False) -> Any:
        """Shares of the response's variance, on its own scale.

        `marginal` is that of the covariates, `conditional` adds the random effects, and each factor
        has its own share, as in `icc_site`. Exposure, offsets and trials are held at their means,
        so they explain nothing.

        Parameters
        ----------
        draws : bool or int
            As in `predict`.

        Returns
        -------
        Series

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.r_squared().round(2).to_dict()
        {'marginal': 0.12, 'conditional': 0.22, 'icc_site': 0.1}
        """
        return drawn_shares(self._state, draws) if wants_draws(draws) else r_squared(self._state)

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

        Returns
        -------
        DataFrame
            A row for each case.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.simulate(100, seed=1).shape
        (915, 100)
        """
        require_whole("samples", samples, 1)
        for choice in groups.values() if isinstance(groups, Mapping) else [groups]:
            require_choice("value of groups", choice, ("known", "new"))
        return simulate(self._state, samples, data, groups, chosen_seed(seed), unseen)
