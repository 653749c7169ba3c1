"""The methods for estimates, tests and resampling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, Self, TypeVar, get_args

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.inference.claims import Rope, hypothesis
from zibayes.inference.elimination import eliminate
from zibayes.inference.equation import Equation, equation
from zibayes.inference.errors import Errors
from zibayes.inference.estimates import covariance, ratios, summary, trace, warn_of_false_findings
from zibayes.inference.reference import Df, checked_df, reference_of
from zibayes.inference.resampling import Resampler, Resampling
from zibayes.inference.terms import anova, collinearity
from zibayes.inference.testing import Asked, Test, linear_test, nested_test
from zibayes.state import Optimum
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import LEVEL, as_list, chosen_seed
from zibayes.support.errors import InputError, require_between, require_choice, require_whole
from zibayes.support.parallel import Executor, Workers

Reduced = TypeVar("Reduced")
_WALD_ONLY = "df= applies to a Wald test only. Leave it out, or use method='wald'."


@dataclass(frozen=True)
class Elimination(Generic[Reduced]):
    """What `eliminate` returns.

    Attributes
    ----------
    fit : PointFit
        The model that is left.
    steps : DataFrame
        Each dropped term: `part`, `term`, `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> fit = zb.Model("articles ~ prestige + mentor", zb.load_dataset("articles"), "nb").fit("ml")
    >>> fit.eliminate().steps["term"].tolist()
    ['prestige']
    """

    fit: Reduced
    steps: pd.DataFrame

    def __repr__(self) -> str:
        dropped = self.steps.to_string(index=False) if len(self.steps) else "nothing"
        return f"Dropped:\n{dropped}\n\n{self.fit!r}"


class InferenceMethods(FitBase):
    def summary(self, *, level: float = LEVEL) -> pd.DataFrame:
        """The posterior of each parameter.

        Parameters
        ----------
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            By part and term: the mean as `estimate`, the sd as `std_error`, the HPD interval's
            `lower` and `upper`, the `median`, and `ess_bulk`, `ess_tail` and `r_hat`.

        Examples
        --------
        >>> model = zb.Model("articles ~ female + mentor", zb.load_dataset("articles"), "nb")
        >>> fit = model.fit("laplace", seed=1)
        >>> print(fit.summary().loc[("count", "mentor"), "estimate"].round(2))
        0.03
        """
        return summary(self._results, level=level)

    def ratios(self, *, level: float = LEVEL, df: Df = None) -> pd.DataFrame:
        """exp(coefficient) with its interval, and what that ratio means in this family.

        Parameters
        ----------
        level : float
            That of the intervals.
        df : "auto" or float, optional
            For a point fit, as in `summary`.

        Returns
        -------
        DataFrame
            By part and term: `estimate`, `lower`, `upper` and `meaning`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.ratios().round(2)
                      estimate  lower  upper     meaning
        part  term
        count female      0.84   0.73   0.96  rate ratio
              mentor      1.03   1.02   1.04  rate ratio
        """
        table = ratios(self._results, level, df)
        if df is None:
            warn_of_false_findings(self._results, None, None, level)
        return table

    def hypothesis(
        self,
        expressions: str | Sequence[str],
        *,
        rope: Rope = None,
        level: float = LEVEL,
        cluster: Cluster | None = None,
        df: Df = None,
    ) -> pd.DataFrame:
        """Any expression in the summary's parameters, with its interval: a row for each.

        A comparison is estimated as its left side less its right. Draws give the `probability`
        that it holds. A point fit gives a `p_value` by the delta method: one-sided for > and <, and
        small where the data support the claim. An expression alone is compared with 0.

        Parameters
        ----------
        expressions : str or list of str
            Arithmetic, with functions such as exp and log, and at most one >, < or =. `zero.x`
            names another part's coefficient, and odd names stand in backticks.
        rope : float or (float, float), optional
            A region of practical equivalence for the estimate. Draws add the share `in_rope`, and a
            point fit adds `p_rope`, which is small where the value lies inside.
        level : float
            Of the intervals, which are two-sided.
        cluster, df
            For a point fit, as in `means`.

        Returns
        -------
        DataFrame
            By expression: `estimate`, `std_error`, `lower` and `upper`; then `probability`, or
            `p_value` and `df`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.hypothesis("exp(10 * mentor)")[["estimate", "lower", "upper"]].round(2)
                          estimate  lower  upper
        hypothesis
        exp(10 * mentor)      1.34   1.25   1.43
        """
        return hypothesis(self._state, expressions, rope, level, cluster, df)

    def collinearity(self) -> pd.DataFrame:
        """Each term's generalised VIF, and the factor by which it widens a standard error.

        Returns
        -------
        DataFrame
            By part and term: `gvif`, `df` and `se_factor`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.collinearity().round(2)
                      gvif  df  se_factor
        part  term
        count female  1.01   1       1.01
              mentor  1.01   1       1.01
        """
        return collinearity(self._state)

    def equation(self) -> Equation:
        """The model as formulas with its numbers: text, with the same in `.latex`.

        Returns
        -------
        Equation

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> print(fit.equation())  # doctest: +ELLIPSIS
        articles: negative binomial
        log(mu) = 0.301... - 0.174...*female + 0.029...*mentor
        log(phi) = 0.780...
        """
        return equation(self._state)


class PointInferenceMethods(InferenceMethods):
    _state: Optimum

    @property
    def converged(self) -> bool:
        """Whether no nearby point is higher. A fit on a boundary has converged to its supremum.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.converged
        True
        """
        return self._results.converged

    @property
    def trace(self) -> pd.DataFrame:
        """The maximised function after each "em" or "newton" step.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.trace.columns.tolist()
        ['log_likelihood', 'step']
        """
        return trace(self._state)

    def summary(
        self,
        *,
        errors: Errors | None = None,
        cluster: Cluster | None = None,
        level: float = LEVEL,
        df: Df = None,
    ) -> pd.DataFrame:
        """Estimates with standard errors, intervals and p-values.

        On a boundary an estimate is its limit, or NaN, and has no standard error. The intervals
        are Wald's. With observed errors and no `df`, an sd's is from the profile likelihood.

        Parameters
        ----------
        errors : {"observed", "expected", "sandwich"}, optional
            By default "observed", or "sandwich" with clusters or sampling weights.
        cluster : str or list of str, optional
            Clusters for the sandwich, in place of the model's.
        level : float
            That of the intervals.
        df : "auto" or float, optional
            Gives t intervals as `anova` gives F tests, and a last column `df`. Without it they are
            normal, with a warning if a finding is due to that alone.

        Returns
        -------
        DataFrame
            By part and term: `estimate`, `std_error`, `lower`, `upper`, `z` and `p_value`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.summary().loc["count"].round(3)
                   estimate  std_error  lower  upper      z  p_value
        term
        Intercept     0.302      0.059  0.186  0.417  5.103    0.000
        female       -0.174      0.070 -0.311 -0.038 -2.501    0.012
        mentor        0.029      0.003  0.023  0.036  8.562    0.000
        """
        table = summary(self._results, errors, cluster, level, df)
        if df is None:
            warn_of_false_findings(self._results, errors, cluster, level)
        return table

    def covariance(
        self, *, errors: Errors | None = None, cluster: Cluster | None = None
    ) -> pd.DataFrame:
        """The covariance of the coefficients.

        Parameters
        ----------
        errors, cluster
            As in `summary`.

        Returns
        -------
        DataFrame
            With part and term on both axes.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.covariance(errors="sandwich").shape
        (4, 4)
        """
        return covariance(self._state, errors, cluster)

    def test(
        self,
        hypothesis: "str | Sequence[str] | PointInferenceMethods",
        method: Test | None = None,
        *,
        errors: Errors | None = None,
        cluster: Cluster | None = None,
        samples: int | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        df: Df = None,
    ) -> pd.Series:
        """Test a term, equations such as "zero:age = 0" or ["a = b", "b = c"], or a nested fit.

        Parameters
        ----------
        hypothesis : str, list of str or PointFit
            Nested fits get the reference that their boundary calls for, or a parametric bootstrap
            when none is known.
        method : {"lr", "wald", "score"}, optional
            By default "lr", or "wald" where clusters, sampling weights, `errors` or `df` need it.
        errors, cluster
            For a Wald test of coefficients, as in `summary`.
        samples, seed, executor
            For a parametric bootstrap between nested fits, which `samples` asks for.
        df : "auto" or float, optional
            Makes the Wald test an F test, as in `anova`. Without it the reference is χ², with a
            warning if few groups inform the hypothesis.

        Returns
        -------
        Series
            `statistic`, `df`, `p_value`, the `method`, and the `reference` distribution in words.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> round(float(fit.test("female")["p_value"]), 3)
        0.013
        """
        sandwiched = errors is not None or cluster is not None
        finite = df is not None and checked_df(df) != math.inf
        if df is None and self._state.spec.survey is not None:
            df = "auto" if method in (None, "wald") else None
        if method is None:
            method = "wald" if sandwiched or finite or self._state.spec.uses_sandwich else "lr"
        require_choice("test", method, get_args(Test))
        nested, asked = isinstance(hypothesis, PointInferenceMethods), Asked(errors, cluster, df)
        if sandwiched and (method != "wald" or nested):
            raise InputError("errors= and cluster= apply to a Wald test of coefficients only.")
        if finite and method != "wald":
            raise InputError(_WALD_ONLY)
        if isinstance(hypothesis, PointInferenceMethods):
            if samples is not None:
                require_whole("samples", samples, 19)
            fits, workers = (
                (self._state, hypothesis._state),
                Workers(executor, self._state.progress),
            )
            return nested_test(fits, method, asked, samples, chosen_seed(seed), workers)
        texts = as_list(hypothesis)
        if samples is not None or not all(isinstance(text, str) for text in texts):
            raise InputError(
                "A hypothesis is text, a list of texts, or another point fit; samples= needs a fit."
            )
        self._state.require_converged()
        return linear_test(self._state, texts, method, asked)

    def anova(
        self,
        method: Literal["wald", "lr"] = "wald",
        *,
        errors: Errors | None = None,
        cluster: Cluster | None = None,
        df: Df = None,
        type: Literal[2, 3] = 2,
    ) -> pd.DataFrame:
        """Type II or III tests of each term of each part.

        `statistic` is Wald's χ² or the likelihood ratio, on `df` constraints. Where the last column
        `df_denominator` is finite, the p-value is of F = statistic / df. `attrs["note"]` says so.

        Parameters
        ----------
        method : {"wald", "lr"}
            "lr" refits for each term and refers to χ², with a warning if groups are few.
        errors, cluster
            For Wald tests, as in `summary`.
        df : "auto" or float, optional
            By default, and with "auto": Satterthwaite's df and REML sds for random effects, one
            less than the clusters if those are under 30, and otherwise χ². A number is used in
            place of those df. `math.inf` gives χ² with the fit's own sds.
        type : {2, 3}
            2 tests each term after all that do not contain it. 3 tests it after all others, with
            every category summing to zero, whatever its coding in the formula.

        Returns
        -------
        DataFrame
            By part and term: `statistic`, `df`, `p_value` and `df_denominator`.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> fit.anova().round(1)
                     statistic  df  p_value  df_denominator
        part  term
        count mined       57.5   1      0.0            14.4
        """
        require_choice("test", method, ("wald", "lr"))
        if (errors is not None or cluster is not None) and method != "wald":
            raise InputError("errors= and cluster= apply to a Wald test only.")
        if checked_df(df) not in (None, math.inf) and method != "wald":
            raise InputError(_WALD_ONLY)
        if type not in (2, 3):
            raise InputError(f"type must be 2 or 3, but it is {type!r}.")
        return anova(self._state, method, reference_of(self._state, errors, cluster, df), type)

    def eliminate(self, threshold: float = 0.2) -> Elimination[Self]:
        """Drop whole terms one at a time, by likelihood-ratio tests.

        Parameters
        ----------
        threshold : float
            The term with the largest p-value goes, while that is above this.

        Returns
        -------
        Elimination
            With the `fit` that is left, and the `steps`.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ prestige + mentor", data, "nb").fit("ml")
        >>> fit.eliminate().fit.run["formulas"]["count"]
        'articles ~ mentor'
        """
        require_between("threshold", threshold, 0, 1)
        optimum, steps = eliminate(self._state, threshold)
        return Elimination(self._announced(optimum), steps)

    def _require_no_strata(self, what: str) -> None:
        if (survey := self._state.spec.survey) and (survey.strata or survey.fpc):
            raise InputError(
                f"{what} would ignore the survey's strata and fpc. The summary's own errors allow "
                "for them."
            )

    def jackknife(
        self, *, by: str | None = None, executor: Executor | None = None, level: float = LEVEL
    ) -> Resampling:
        """Refit without each case or group.

        Parameters
        ----------
        by : str, optional
            A column whose levels go whole. By default cases, or the model's clusters or groups.
        executor : Executor or Dask client, optional
            Where the refits run. By default, a long job uses all local cores.
        level : float
            Of the intervals.

        Returns
        -------
        Resampling
            With t intervals.

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> fit = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml")
        >>> len(fit.jackknife().replicates)
        23
        """
        self._require_no_strata("The jackknife")
        return Resampler.of(self._state, by, level=level).jackknife(
            Workers(executor, self._state.progress)
        )

    def bootstrap(
        self,
        samples: int = 1000,
        *,
        parametric: bool = False,
        by: str | None = None,
        seed: int | None = None,
        executor: Executor | None = None,
        level: float = LEVEL,
    ) -> Resampling:
        """Refit to resampled or simulated data.

        Parameters
        ----------
        samples : int
            How many.
        parametric : bool
            Simulates from the fit. Crossed factors leave nothing to resample, so they always do.
        by : str, optional
            A column whose levels go whole. By default cases, or the model's clusters or groups.
        seed : int, optional
            Makes the result repeatable.
        executor : Executor or Dask client, optional
            Where the refits run. By default, a long job uses all local cores.
        level : float
            Of the intervals.

        Returns
        -------
        Resampling
            With BCa intervals, or if parametric with percentiles.

        Examples
        --------
        >>> data = zb.load_dataset("articles")
        >>> fit = zb.Model("articles ~ female + mentor", data, "nb").fit("ml")
        >>> fit.bootstrap(100, seed=1).table.columns.tolist()
        ['estimate', 'std_error', 'lower', 'upper', 'bias', 'boundary']
        """
        require_whole("samples", samples, 2)
        self._require_no_strata("The bootstrap")
        if parametric and by is not None:
            raise InputError(
                "The parametric bootstrap simulates from the model, so it takes no by=."
            )
        spec = self._state.spec
        if (
            by is None
            and spec.cluster is None
            and spec.problem.layout.groups
            and spec.outermost is None
        ):
            parametric = True
        resampler = Resampler.of(self._state, by, chosen_seed(seed), level, parametric)
        return resampler.bootstrap(samples, parametric, Workers(executor, self._state.progress))
