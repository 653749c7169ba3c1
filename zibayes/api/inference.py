"""The methods for estimates, tests and resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar, get_args

import pandas as pd

from zibayes.api.base import FitBase
from zibayes.arguments import as_list, chosen_seed
from zibayes.errors import InputError, require_between, require_choice, require_whole
from zibayes.inference.elimination import eliminate
from zibayes.inference.errors import Errors, error_root
from zibayes.inference.estimates import covariance, ratios, summary, trace
from zibayes.inference.resampling import Resampler, Resampling
from zibayes.inference.testing import Test, linear_test, nested_test
from zibayes.parallel import Workers
from zibayes.state import Optimum

Reduced = TypeVar("Reduced")


@dataclass(frozen=True)
class Elimination(Generic[Reduced]):
    """The `fit` that is left, and the `steps`: each dropped term with its test."""

    fit: Reduced
    steps: pd.DataFrame

    def __repr__(self) -> str:
        dropped = self.steps.to_string(index=False) if len(self.steps) else "nothing"
        return f"Dropped:\n{dropped}\n\n{self.fit!r}"


class InferenceMethods(FitBase):
    def summary(self) -> pd.DataFrame:
        """Posterior means and sds with 95% HPD intervals, medians, ESS and R-hat."""
        return summary(self._state)

    def ratios(self) -> pd.DataFrame:
        """exp(coefficient) with its interval, and what that ratio means in this family."""
        return ratios(self._state)


class PointInferenceMethods(InferenceMethods):
    _state: Optimum

    @property
    def converged(self) -> bool:
        """Whether no nearby point is higher. A fit on a boundary has converged to its supremum."""
        return self._state.converged

    @property
    def trace(self) -> pd.DataFrame:
        """The maximised function after each "em" or "newton" step."""
        return trace(self._state)

    def summary(self, *, errors: Errors | None = None, cluster: str | None = None) -> pd.DataFrame:
        """Estimates with standard errors, 95% intervals and p-values.

        `errors` is "observed" (the default), "expected" or "sandwich"; `cluster` names a column for
        the sandwich. On a boundary an estimate is its limit, or NaN, and has no standard error.
        The intervals are Wald's. With observed errors, an sd's is from the profile likelihood.
        """
        return summary(self._state, errors, cluster)

    def covariance(
        self, *, errors: Errors | None = None, cluster: str | None = None
    ) -> pd.DataFrame:
        """The covariance of the coefficients, with `errors` and `cluster` as in `summary`."""
        return covariance(self._state, errors, cluster)

    def test(
        self,
        hypothesis: "str | Sequence[str] | PointInferenceMethods",
        method: Test = "lr",
        *,
        errors: Errors | None = None,
        cluster: str | None = None,
        samples: int | None = None,
        seed: int | None = None,
        executor: object = None,
    ) -> pd.Series:
        """Test a term, equations such as "zero:age = 0" or ["a = b", "b = c"], or a nested fit.

        `method` is "lr", "wald" or "score". Nested fits get the reference that their boundary calls
        for, or a parametric bootstrap when none is known or `samples` is given.
        """
        require_choice("test", method, get_args(Test))
        nested = isinstance(hypothesis, PointInferenceMethods)
        if (errors or cluster) and (method != "wald" or nested):
            raise InputError("errors= and cluster= apply to a Wald test of coefficients only.")
        if isinstance(hypothesis, PointInferenceMethods):
            if samples is not None:
                require_whole("samples", samples, 19)
            fits, workers = (
                (self._state, hypothesis._state),
                Workers(executor, self._state.progress),
            )
            return nested_test(fits, method, samples, chosen_seed(seed), workers)
        texts = as_list(hypothesis)
        if samples is not None or not all(isinstance(text, str) for text in texts):
            raise InputError(
                "A hypothesis is text, a list of texts, or another point fit; samples= needs a fit."
            )
        self._state.require_converged()
        return linear_test(self._state, texts, method, error_root(self._state, errors, cluster))

    def eliminate(self, threshold: float = 0.2) -> Elimination[Self]:
        """Drop whole terms one at a time, while a likelihood-ratio p-value is above `threshold`."""
        require_between("threshold", threshold, 0, 1)
        optimum, steps = eliminate(self._state, threshold)
        return Elimination(self._announced(optimum), steps)

    def jackknife(self, *, by: str | None = None, executor: object = None) -> Resampling:
        """Refit without each case, each level of `by`, or each group of the random effects."""
        return Resampler.of(self._state, by).jackknife(Workers(executor, self._state.progress))

    def bootstrap(
        self,
        samples: int = 1000,
        *,
        parametric: bool = False,
        by: str | None = None,
        seed: int | None = None,
        executor: object = None,
    ) -> Resampling:
        """Resample cases, levels of `by` or groups, with BCa intervals; or simulate counts."""
        require_whole("samples", samples, 2)
        if parametric and by is not None:
            raise InputError(
                "The parametric bootstrap simulates from the model, so it takes no by=."
            )
        resampler = Resampler.of(self._state, by, chosen_seed(seed))
        return resampler.bootstrap(samples, parametric, Workers(executor, self._state.progress))
