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
    """The `fit` that is left, and the `steps`: each dropped term with its test."""

    fit: Reduced
    steps: pd.DataFrame

    def __repr__(self) -> str:
        dropped = self.steps.to_string(index=False) if len(self.steps) else "nothing"
        return f"Dropped:\n{dropped}\n\n{self.fit!r}"


class InferenceMethods(FitBase):
    def summary(self, *, level: float = LEVEL) -> pd.DataFrame:
        """Posterior means and sds with HPD intervals, medians, ESS and R-hat."""
        return summary(self._results, level=level)

    def ratios(self, *, level: float = LEVEL, df: Df = None) -> pd.DataFrame:
        """exp(coefficient) with its interval, and what that ratio means in this family.

        Parameters
        ----------
        level : float
            That of the intervals.
        df : "auto" or float, optional
            For a point fit, as in `summary`.

        Examples
        --------
        >>> fit.ratios(df="auto")  # doctest: +SKIP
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

        Examples
        --------
        >>> fit.hypothesis(["exp(`spp[DM]` - `spp[PR]`) > 1", "zero.mined"], rope=0.1)
        """
        return hypothesis(self._state, expressions, rope, level, cluster, df)

    def collinearity(self) -> pd.DataFrame:
        """Each term's generalised VIF, and the factor by which it widens a standard error."""
        return collinearity(self._state)

    def equation(self) -> Equation:
        """The model as formulas with its numbers: text, with the same in `.latex`."""
        return equation(self._state)


class PointInferenceMethods(InferenceMethods):
    _state: Optimum

    @property
    def converged(self) -> bool:
        """Whether no nearby point is higher. A fit on a boundary has converged to its supremum."""
        return self._results.converged

    @property
    def trace(self) -> pd.DataFrame:
        """The maximised function after each "em" or "newton" step."""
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

        Examples
        --------
        >>> fit.summary(df="auto")  # doctest: +SKIP
        """
        table = summary(self._results, errors, cluster, level, df)
        if df is None:
            warn_of_false_findings(self._results, errors, cluster, level)
        return table

    def covariance(
        self, *, errors: Errors | None = None, cluster: Cluster | None = None
    ) -> pd.DataFrame:
        """The covariance of the coefficients, with `errors` and `cluster` as in `summary`."""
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

        Examples
        --------
        >>> fit.test("mined", df="auto")  # doctest: +SKIP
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

        Examples
        --------
        >>> data = zb.load_dataset("salamanders")
        >>> table = zb.Model("count ~ mined + (1|site)", data, "nb").fit("ml").anova()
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
        """Drop whole terms one at a time, while a likelihood-ratio p-value is above `threshold`."""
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
        """Refit without each case, level of `by`, cluster, or group of the random effects."""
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
        """Resample cases, levels of `by`, clusters or groups, with BCa intervals; or simulate.

        Crossed grouping factors leave nothing to resample, so their bootstrap is parametric.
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
