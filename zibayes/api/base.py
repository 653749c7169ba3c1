"""What a fit is, and how it shows and keeps itself."""

from collections.abc import Sequence
from os import PathLike
from typing import Self

import pandas as pd

from zibayes.inference.estimates import summary
from zibayes.inference.reference import Df
from zibayes.state import Holder, State
from zibayes.state.details import Details, describe
from zibayes.support import display
from zibayes.support.arguments import LEVEL, checked_exact
from zibayes.support.errors import warn


class FitBase(Holder):
    """`method` is how it was fitted. `warnings` lists what is wrong with it, each with a remedy."""

    def __init__(self, state: State) -> None:
        self._results = state
        self.method: str = state.method
        self.warnings: list[str] = state.warnings

    @classmethod
    def _announced(cls, state: State) -> Self:
        warn(state.warnings)
        return cls(state)

    @property
    def run(self) -> Details:
        """What was fitted and how: formulas, rows used and dropped, zeros, and the settings.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.run["rows"], fit.run["zeros"]
        (915, 275)
        """
        return self._results.run

    def describe(self) -> pd.DataFrame:
        """The mean, sd, range and number of distinct values of each variable, in the rows used.

        Returns
        -------
        DataFrame
            By variable: `mean`, `sd`, `min`, `max` and `distinct`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.describe().round(1)
                  mean   sd  min   max  distinct
        variable
        articles   1.7  1.9  0.0  19.0        15
        female     0.5  0.5  0.0   1.0         2
        mentor     8.8  9.5  0.0  77.0        49
        """
        return describe(self._state.spec)

    def save(self, path: str | PathLike, *, data: bool = True) -> None:
        """Write one netCDF file with the model, all columns of its data, and the results.

        Parameters
        ----------
        path : str or path
            The file, which `zb.load` opens.
        data : bool
            With False, the file is small and holds no rows. The loaded fit then offers `summary`,
            `ratios`, `predict` and `score` only. It still has the levels, knots and places.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.save("model.nc", data=False)
        """
        from zibayes.storage.saving import save

        save(self._state if data else self._results, path, data)

    def methods(self, *, level: float = LEVEL) -> str:
        """A paragraph for a paper: the model, priors, method and versions, and their references.

        Parameters
        ----------
        level : float
            Of the intervals that it speaks of.

        Returns
        -------
        str

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> zb.Model("articles ~ mentor", data, "nb").fit("ml").methods()[:52]
        'We modelled articles by negative binomial regression'
        """
        from zibayes.report.methods import methods_of

        return methods_of(self._state, level)

    def report(
        self,
        path: str | PathLike,
        *,
        by: str | None = None,
        exact: bool | None = None,
        level: float = LEVEL,
        skip: str | Sequence[str] | None = None,
        df: Df = "auto",
        totals: pd.DataFrame | None = None,
    ) -> None:
        """Write one self-contained HTML page: findings, tables, plots and how to repeat the fit.

        Each costly part has a budget, and the page says what was skipped or cut short.

        Parameters
        ----------
        path : str or path
            The file, which ends in .html.
        by, exact
            As in `influence`.
        level : float
            Of the intervals.
        skip : str or list of str, optional
            Parts to leave out: "checks", "alternatives", "means", "marginal_effects", "influence",
            "refits", "criteria" or "plots".
        df : "auto" or float
            As in `contrasts`. By default, intervals allow for few groups or clusters.
        totals : DataFrame, optional
            A table from `totals`, to show and to draw.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.report("fit.html", skip=["alternatives", "plots"])
        """
        from zibayes.report import write_report

        write_report(
            self._state,
            path,
            by=by,
            exact=checked_exact(exact),
            level=level,
            skip=skip,
            df=df,
            totals=totals,
        )

    def __repr__(self) -> str:
        return display.fit_text(self.run, summary(self._results), self.warnings)

    def _repr_html_(self) -> str:
        return display.fit_html(self.run, summary(self._results), self.warnings)
