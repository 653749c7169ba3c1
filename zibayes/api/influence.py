"""The methods that leave cases out: to judge the model, and to judge the cases."""

from collections.abc import Sequence
from typing import Literal, Self

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.diagnostics.criteria.pointwise import Over
from zibayes.diagnostics.influence.divergences import COIN, cook_cutoff
from zibayes.diagnostics.influence.fragility import Overturn, masking, overturn
from zibayes.diagnostics.influence.impact import impact
from zibayes.diagnostics.influence.local import LocalInfluence
from zibayes.diagnostics.influence.measures import coefficient_changes, influence, joint_influence
from zibayes.diagnostics.influence.perturbations import Function, Scale, Scheme, perturb
from zibayes.state import Optimum
from zibayes.support.arguments import LEVEL
from zibayes.support.errors import require_between, require_choice, require_whole
from zibayes.support.parallel import Executor


class InfluenceMethods(FitBase):
    def criteria(self, by: str | None = None) -> pd.Series:
        """Criteria for choosing between models.

        Parameters
        ----------
        by : str, optional
            For draws: judges the prediction of a whole new level of this column, not of a new row.

        Returns
        -------
        Series
            A point has `log_likelihood`, `aic`, `bic`, `caic` and `aicc`, with random effects
            integrated out. Draws have `lpml` and `elpd_loo` (higher is better), and `dic`, `p_dic`,
            `eaic`, `ebic` and `waic` (lower is better). Their `attrs` say what is predicted, and
            count the units whose Pareto k is above 0.7.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.criteria()[["aic", "bic"]].round(1).to_dict()
        {'aic': 3141.4, 'bic': 3160.7}
        """
        return criteria(self._state, by)

    def influence(
        self,
        by: str | None = None,
        exact: bool | None = None,
        *,
        coin: float = COIN,
        executor: Executor | None = None,
        over: Over = "shared",
    ) -> pd.DataFrame:
        """How much the fit changes without each case.

        Parameters
        ----------
        by : str, optional
            Leaves out each level of this column instead.
        exact : bool, optional
            True refits for every case and False for none. By default it refits where that is cheap
            or the shortcut is in doubt.
        coin : float
            Sets the cut-off: the divergence between a fair coin and one with this chance of heads.
        executor : Executor or Dask client, optional
            Where the refits run. By default, a long job uses all local cores.
        over : {"shared", "all"}
            "all" includes the random effects in the divergences of draws.

        Returns
        -------
        DataFrame
            A row for each case or level.

            - Draws: `cpo`, the divergences `kl`, `j`, `l1` and `chi2`, `pareto_k` and `reliable`.
            - A point: `cook`, `likelihood_distance`, `ie`, those of each part, `q_cook`,
              `q_distance`, and whether the deletion reaches or leaves a `boundary`.
            - Both: `influential` past the cut-off; `exact` if refitted; `p_value`, the chance of so
              much influence under the model; `unusual` if that is small at a family-wise 5%.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.influence().nlargest(2, "cook")[["cook", "influential", "unusual"]].round(2)
              cook  influential  unusual
        case
        915   0.37         True    False
        914   0.26        False    False
        """
        return influence(self._state, by, exact, coin, executor, over)

    def joint_influence(
        self,
        cases: object,
        *,
        by: str | None = None,
        exact: bool = True,
        coin: float = COIN,
        over: Over = "shared",
    ) -> pd.Series:
        """The measures of `influence` for cases that are left out together.

        Parameters
        ----------
        cases : label or list of labels
            Of the data's index, or levels of `by`.
        by, exact, coin, over
            As in `influence`.

        Returns
        -------
        Series

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> round(float(fit.joint_influence([914, 915])["cook"]), 2)
        1.26
        """
        return joint_influence(self._state, cases, by, exact, coin, over)

    def without(self, cases: object, *, by: str | None = None) -> Self:
        """The fit without some cases, with the same priors and knots.

        Parameters
        ----------
        cases : label or list of labels
            Of the data's index. With frequency weights, each mention removes one copy.
        by : str, optional
            Takes them as levels of this column.

        Returns
        -------
        PointFit or PosteriorFit

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.without("VF-2", by="site").run["rows"]
        616
        """
        spec = self._state.spec
        return self._announced(self._state.refitted(spec.without(spec.copies_of(cases, by))))

    def impact(self, sets: object, *, by: str | None = None, level: float = LEVEL) -> pd.DataFrame:
        """The estimates without each of several sets of cases.

        Parameters
        ----------
        sets : list of lists
            As in [[191], [191, 192]].
        by : str, optional
            As in `without`.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            By set, part and term: the summary's columns, the `relative_change` in per cent, and any
            conclusion that `changed`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> table = fit.impact([[915], [913, 914]]).xs("female", level="term")
        >>> table[["estimate", "relative_change"]].round(2)
                        estimate  relative_change
        without  part
        915      count     -0.17             3.48
        913, 914 count     -0.15            14.24
        """
        return impact(self._state, sets, by, level)


class PointInfluenceMethods(FitBase):
    _state: Optimum

    def coefficient_changes(
        self, by: str | None = None, exact: bool | None = None, *, executor: Executor | None = None
    ) -> pd.DataFrame:
        """Each coefficient without each case, less its value with it.

        Parameters
        ----------
        by, exact, executor
            As in `influence`.

        Returns
        -------
        DataFrame
            A row for each case, and a column for each part and term.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> print(fit.coefficient_changes()["count", "mentor"].abs().idxmax())
        915
        """
        return coefficient_changes(self._state, by, exact, executor)

    def local_influence(
        self,
        scheme: Scheme | None = None,
        *,
        by: str | None = None,
        covariate: str | Sequence[str] | None = None,
        within: Literal["count", "zero", "dispersion"] | None = None,
        scale: Scale = "sd",
        part: Literal["count", "zero", "dispersion", "random"] | None = None,
        function: Function = "likelihood",
    ) -> LocalInfluence:
        """The curvature of the fit under a small perturbation (Cook, 1986).

        Parameters
        ----------
        scheme : {"weights", "covariate", "variance"}, optional
            What is perturbed: by default the weights, or the `covariate` if one is named.
            "variance" is that of each group's effects.
        by : str, optional
            Gives a weight to each level of this column, not to each case.
        covariate : str or list of str, optional
            The columns that are moved.
        within : {"count", "zero", "dispersion"}, optional
            Moves them in this part only.
        scale : {"sd", "appropriate"}
            By their sd, or so that every case's move has the same expected information.
        part : {"count", "zero", "dispersion", "random"}, optional
            Looks at this part's parameters only.
        function : {"likelihood", "q"}
            The log-likelihood, or EM's Q-function.

        Returns
        -------
        LocalInfluence

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> round(float(fit.local_influence(covariate="mentor").c_max), 1)
        2.3
        """
        return perturb(
            self._state,
            scheme,
            by=by,
            covariate=covariate,
            within=within,
            scale=scale,
            part=part,
            function=function,
        )

    def masking(
        self, largest: int = 3, *, by: str | None = None, coin: float = COIN
    ) -> pd.DataFrame:
        """Sets of cases that matter far more together than one at a time.

        Parameters
        ----------
        largest : int
            The most cases in a set.
        by, coin
            As in `influence`.

        Returns
        -------
        DataFrame
            For each set: its `cases`, its `cook`, the `largest_alone` of their distances, what
            their single changes give when `added_up`, and `boundary`. It may be empty.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> len(fit.masking())
        0
        """
        require_whole("largest", largest, 2, 50)
        return masking(self._state, by, largest, cook_cutoff(coin))

    def overturn(
        self,
        term: str,
        change: Literal["significance", "sign"] = "significance",
        *,
        by: str | None = None,
        share: float = 0.1,
    ) -> Overturn:
        """A small set of cases whose removal changes a conclusion.

        Parameters
        ----------
        term : str
            A coefficient, named as in `test`.
        change : {"significance", "sign"}
            What is to change. Significance is at 5%.
        by : str, optional
            Removes levels of this column, not cases.
        share : float
            The search gives up past this share of them.

        Returns
        -------
        Overturn

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> len(fit.overturn("female").cases)
        4
        """
        require_choice("change", change, ("significance", "sign"))
        require_between("share", share, 0, 1)
        return overturn(self._state, term, change, by, share)
