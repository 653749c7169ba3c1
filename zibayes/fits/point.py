"""A fit that is one point, with its tests, resampling and influence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from zibayes.diagnostics.criteria import point_criteria
from zibayes.diagnostics.deletion import Changes, Deletion
from zibayes.diagnostics.divergences import COIN, cook_cutoff
from zibayes.diagnostics.local import LocalInfluence
from zibayes.diagnostics.resampling import Resampler, Resampling
from zibayes.diagnostics.residuals import Predictive
from zibayes.diagnostics.uncertainty import PointUncertainty
from zibayes.diagnostics.units import Units
from zibayes.errors import InputError, require_between, require_choice, require_whole
from zibayes.fits import fragility, testing
from zibayes.fits.fit import Fit, warn
from zibayes.fits.optimum import Optimum
from zibayes.fits.perturbations import perturb
from zibayes.fits.specification import Specification, as_list, chosen_seed
from zibayes.likelihood.integration.marginal import Marginal
from zibayes.likelihood.layout import Array
from zibayes.likelihood.search import refit as refit_near
from zibayes.parallel import Workers


@dataclass(frozen=True)
class Elimination:
    """The `fit` that is left, and the `steps`: each dropped term with its test."""

    fit: "PointFit"
    steps: pd.DataFrame

    def __repr__(self) -> str:
        dropped = self.steps.to_string(index=False) if len(self.steps) else "nothing"
        return f"Dropped:\n{dropped}\n\n{self.fit!r}"


class PointFit(Fit):
    """The maximum of the likelihood ("ml", "em") or of the posterior ("map")."""

    def __init__(self, optimum: Optimum, progress: bool | None) -> None:
        super().__init__(optimum.spec, optimum.method, progress)
        self._optimum, self._objective, self._solution = (
            optimum,
            optimum.objective,
            optimum.solution,
        )
        self._last_changes: tuple[Any, Changes] | None = None
        self.warnings += optimum.warnings()

    @cached_property
    def _uncertainty(self) -> PointUncertainty:
        return PointUncertainty(self._objective, self._solution)

    def _run_details(self) -> dict[str, Any]:
        solution = self._solution
        details: dict[str, Any] = {
            "converged": solution.converged,
            "iterations": len(solution.trace) - 1,
        }
        if isinstance(self._objective, Marginal):
            details["nodes"] = self._objective.nodes
        return details | ({} if solution.rival is None else {"higher_limit": solution.rival})

    def _refitted(self, spec: Specification) -> Self:
        found = Optimum.find(spec, self.method, self._optimum.nodes, self._solution)
        return type(self)(found, self._progress)

    @property
    def converged(self) -> bool:
        """Whether no nearby point is higher. A fit on a boundary has converged to its supremum."""
        return self._solution.converged

    @property
    def trace(self) -> pd.DataFrame:
        """The maximised function after each "em" or "newton" step."""
        values = self._solution.trace
        steps = ["em" if i < self._optimum.em_steps else "newton" for i in range(len(values))]
        name = "log_likelihood" if self._objective.prior is None else "log_posterior"
        return pd.DataFrame({name: values, "step": ["start", *steps[1:]]}).rename_axis("iteration")

    def summary(self, *, errors: str | None = None, cluster: str | None = None) -> pd.DataFrame:
        """Estimates with standard errors, 95% intervals and p-values.

        `errors` is "observed" (the default), "expected" or "sandwich"; `cluster` names a column for
        the sandwich. On a boundary an estimate is its limit, or NaN, and has no standard error.
        The intervals are Wald's. With observed errors, an sd's is from the profile likelihood.
        """
        reported, root = self._spec.reported, self._optimum.root(errors, cluster)
        if root is self._solution.root:
            return self._observed_summary.copy()
        return reported.table(reported.point_columns(self._solution, root))

    @cached_property
    def _observed_summary(self) -> pd.DataFrame:
        reported = self._spec.reported
        columns = reported.profiled_columns(self._objective, self._solution)
        if np.isnan(columns["upper"] - columns["lower"])[reported.profiled_rows(columns)].any():
            message = (
                "The profile likelihood of an sd could not be followed to the end of its interval, "
                "which is left empty. Use the bootstrap or the method 'nuts'."
            )
            self.warnings.append(message)
            warn([message], 5)
        return reported.table(columns)

    def covariance(self, *, errors: str | None = None, cluster: str | None = None) -> pd.DataFrame:
        """The covariance of the coefficients, with `errors` and `cluster` as in `summary`."""
        reported, kept = self._spec.reported, self._spec.reported.is_coefficient
        spread = reported.jacobian(self._solution.theta) @ self._optimum.root(errors, cluster)
        spread[reported.limits(self._solution)[1]] = np.nan
        return pd.DataFrame(
            spread[kept] @ spread[kept].T, reported.index[kept], reported.index[kept]
        )

    def criteria(self, by: str | None = None) -> pd.Series:
        """The log-likelihood, AIC, BIC and CAIC. Random effects are always integrated out."""
        problem = self._spec.problem
        if by is not None:
            self._spec.units(by)
        return pd.Series(
            point_criteria(self._optimum.log_likelihood, problem.layout.size, problem.count)
        )

    def test(
        self,
        hypothesis: Any,
        method: str = "lr",
        *,
        errors: str | None = None,
        cluster: str | None = None,
        samples: int | None = None,
        seed: int | None = None,
        executor: Any = None,
    ) -> pd.Series:
        """Test a term, equations such as "zero:age = 0" or ["a = b", "b = c"], or a nested fit.

        `method` is "lr", "wald" or "score". Nested fits get the reference that their boundary calls
        for, or a parametric bootstrap when none is known or `samples` is given.
        """
        require_choice("test", method, testing.TESTS)
        nested = isinstance(hypothesis, PointFit)
        if (errors or cluster) and (method != "wald" or nested):
            raise InputError("errors= and cluster= apply to a Wald test of coefficients only.")
        if nested:
            if samples is not None:
                require_whole("samples", samples, 19)
            fits, workers = (self._optimum, hypothesis._optimum), Workers(executor, self._progress)
            return testing.nested_test(fits, method, samples, chosen_seed(seed), workers)
        texts = as_list(hypothesis)
        if samples is not None or not all(isinstance(text, str) for text in texts):
            raise InputError(
                "A hypothesis is text, a list of texts, or another point fit; samples= needs a fit."
            )
        self._optimum.require_converged()
        return testing.linear_test(
            self._optimum, texts, method, self._optimum.root(errors, cluster)
        )

    def eliminate(self, threshold: float = 0.2) -> Elimination:
        """Drop whole terms one at a time, while a likelihood-ratio p-value is above `threshold`."""
        require_between("threshold", threshold, 0, 1)
        optimum, steps = testing.eliminate(self._optimum, threshold)
        fit = PointFit(optimum, self._progress)
        warn(fit.warnings)
        return Elimination(fit, steps)

    def _resampler(self, by: str | None, seed: int = 0) -> Resampler:
        self._optimum.require_converged()
        units = self._spec.independent_units(by)
        return Resampler(self._objective, self._solution, units, self._spec.reported, seed)

    @staticmethod
    def _announced(result: Resampling) -> Resampling:
        if result.boundary or result.failed:
            message = (
                f"{result.title}: {result.boundary:,} lie on a boundary and {result.failed:,} "
                "failed. The table's column 'boundary' shows which estimates that makes unstable; "
                "priors (the method 'map' or 'nuts') keep them finite."
            )
            warn([message], 4)
        return result

    def jackknife(self, *, by: str | None = None, executor: Any = None) -> Resampling:
        """Refit without each case, each level of `by`, or each group of the random effects."""
        return self._announced(self._resampler(by).jackknife(Workers(executor, self._progress)))

    def bootstrap(
        self,
        samples: int = 1000,
        *,
        parametric: bool = False,
        by: str | None = None,
        seed: int | None = None,
        executor: Any = None,
    ) -> Resampling:
        """Resample cases, levels of `by` or groups, with BCa intervals; or simulate counts."""
        require_whole("samples", samples, 2)
        if parametric and by is not None:
            raise InputError(
                "The parametric bootstrap simulates from the model, so it takes no by=."
            )
        resampler, workers = (
            self._resampler(by, chosen_seed(seed)),
            Workers(executor, self._progress),
        )
        return self._announced(resampler.bootstrap(samples, parametric, workers))

    def _simulated_residuals(
        self, kind: str, predictive: Predictive, samples: int, rng: np.random.Generator, refit: bool
    ) -> Iterator[Array]:
        if not refit:
            yield from super()._simulated_residuals(kind, predictive, samples, rng, refit)
            return
        copies, family = self._spec.problem.rows.each_copy(), self._spec.family
        for _ in range(samples):
            objective = replace(
                self._objective, rows=copies.simulated(family, self._solution.theta, rng)
            )
            scenario = PointUncertainty(objective, refit_near(objective, self._solution)).scenarios(
                1
            )
            residuals = Predictive(family, objective.rows, *scenario).residuals(
                kind, objective.rows.y, rng
            )
            yield residuals[copies.weights > 0]

    def _deleted(
        self, units: Units, key: Any, exact: bool | None, executor: Any
    ) -> tuple[Deletion, Changes]:
        self._optimum.require_converged()
        deletion = Deletion(self._objective, self._solution, units)
        if self._last_changes is not None and self._last_changes[0] == (key, exact):
            return deletion, self._last_changes[1]
        changes = deletion.changes(exact, Workers(executor, self._progress))
        if exact and (failed := len(units.present) - len(changes.refits)):
            warn([f"{failed:,} refits did not converge. Their rows keep one step and say so."], 5)
        self._last_changes = ((key, exact), changes) if changes.refits else None
        return deletion, changes

    def _influence(
        self, units: Units, key: Any, exact: bool | None, coin: float, executor: Any
    ) -> pd.DataFrame:
        cook_cutoff(coin)
        deletion, changes = self._deleted(units, key, exact, executor)
        return units.table(deletion.measures(changes, exact, coin))

    def coefficient_changes(
        self, by: str | None = None, exact: bool | None = None, *, executor: Any = None
    ) -> pd.DataFrame:
        """Each coefficient without each case, less its value with it. See `influence`."""
        units, reported = self._spec.units(by), self._spec.reported
        deletion, changes = self._deleted(units, by, exact, executor)
        values = deletion.user_changes(changes)[: reported.layout.fixed].T[units.of_label]
        return pd.DataFrame(values, units.labels, reported.index[reported.is_coefficient])

    def local_influence(
        self,
        scheme: str | None = None,
        *,
        by: str | None = None,
        covariate: str | None = None,
        within: str | None = None,
        scale: str = "sd",
        part: str | None = None,
        function: str = "likelihood",
    ) -> LocalInfluence:
        """The curvature of the fit under a small perturbation.

        `scheme` is "weights" (of cases, or of levels of `by`), "covariate" (moved `within` one part
        or all, on the `scale` "sd" or "appropriate") or "variance" (of each group's effects).
        `part` restricts the parameters of interest, and `function` is "likelihood" or "q".
        """
        self._optimum.require_converged()
        return perturb(self._optimum, scheme, by, covariate, within, scale, part, function)

    def masking(
        self, largest: int = 3, *, by: str | None = None, coin: float = COIN
    ) -> pd.DataFrame:
        """Sets of up to `largest` cases that matter far more together than one at a time."""
        require_whole("largest", largest, 2, 50)
        return fragility.masking(self._optimum, by, largest, cook_cutoff(coin))

    def overturn(
        self, term: str, change: str = "significance", *, by: str | None = None, share: float = 0.1
    ) -> fragility.Overturn:
        """A small set of cases whose removal changes a coefficient's "significance" or "sign".

        `term` is named as in `test`. The search gives up past this `share` of the cases.
        """
        require_choice("change", change, ("significance", "sign"))
        require_between("share", share, 0, 1)
        return fragility.overturn(self._optimum, term, change, by, share)
