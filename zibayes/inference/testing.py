"""Hypothesis tests for point fits."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from zibayes.inference.errors import Errors
from zibayes.inference.hypotheses import Constraints, score_step
from zibayes.inference.nesting import LOWER_MODE, Nesting, NullSimulation, score_is_skewed
from zibayes.inference.reference import (
    NO_REPLICATES,
    Df,
    Reference,
    has_few_groups,
    reference_of,
    wald_p_value,
    warn_of_few_df,
)
from zibayes.state.clusters import Cluster
from zibayes.state.optimum import Optimum
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.parallel import Workers

Test = Literal["lr", "wald", "score"]
_DEFAULT_SAMPLES = 499


def _result(
    method: str, statistic: float, freedom: int, p_value: float, reference: str
) -> pd.Series:
    values = {"statistic": statistic, "df": freedom, "p_value": p_value}
    return pd.Series(values | {"method": method, "reference": reference})


def require_likelihood(*fits: Optimum) -> None:
    for fit in fits:
        fit.require_converged()
        fit.spec.require_independence(
            "A likelihood-ratio or score test", "Use the Wald tests of anova() and test()"
        )
        if fit.objective.prior is not None:
            raise InputError(
                "This test needs the maximum of the likelihood, and the fit has priors. Fit with "
                "the method 'ml', or test coefficients with method='wald'."
            )


def require_comparable(fits: Mapping[str, Optimum]) -> None:
    """Of fits by name. REML's likelihood is of the same data only under the same coefficients."""
    restricted = {name: fit for name, fit in fits.items() if fit.method == "reml"}
    if 0 < len(restricted) < len(fits):
        raise InputError(
            f"Only some of the fits are by REML ({listing(restricted)}), whose likelihood cannot "
            "be compared with the full one. Fit all by one method: 'ml' if their terms differ."
        )
    for (name, one), (other_name, other) in pairwise(restricted.items()):
        one.spec.require_same_coefficients(other.spec, (name[0].upper() + name[1:], other_name))


def _by_one_integral(small: Optimum, large: Optimum) -> tuple[Optimum, Optimum]:
    """A ratio needs the same approximation on both sides."""
    ours, theirs = (fit.objective.maximised.nodes for fit in (small, large))
    if not small.spec.problem.layout.blocks or (ours == 1) == (theirs == 1):
        return small, large
    rough, fine = (small, large) if ours == 1 else (large, small)
    if (
        rough.nodes == 1
        and large.spec.problem.layout.has_one_factor
        and fine.objective.marginal is None
    ):
        raise InputError(
            "Only one of the fits uses the Laplace approximation. Give both one nodes=."
        )
    if fine.spec.problem.layout.has_one_factor and fine.objective.marginal is None:
        fine = Optimum.find(fine.spec, fine.method, 1, fine.solution)
    else:
        rough = Optimum.find(rough.spec, rough.method, 2, rough.solution)
    return (rough, fine) if ours == 1 else (fine, rough)


def likelihood_ratio(larger: float, smaller: float) -> float:
    if smaller > larger + LOWER_MODE:
        raise InputError(
            f"The smaller model reaches a higher log-likelihood ({smaller:.3f}) than the larger "
            f"({larger:.3f}), so that one is at a lower mode. Simplify its zero part."
        )
    return max(2 * (larger - smaller), 0.0)


def _wald_test(constraints: Constraints, reference: Reference) -> pd.Series:
    statistic, count = constraints.wald(reference.solution, reference.root), len(constraints)
    df = reference.joint_df(constraints.matrix.T)
    if np.isnan(df):
        warn(f"The test is empty. {NO_REPLICATES}")
    law = f"chi2({count})" if df == np.inf else f"F({count}, {df:.4g}) for statistic / {count}"
    result = _result("wald", statistic, count, wald_p_value(statistic, count, df), law)
    result.attrs["note"] = reference.note
    return result


@dataclass(frozen=True)
class Asked:
    """The errors and df that a test was asked for. Without df it is a large-sample test."""

    errors: Errors | None = None
    cluster: Cluster | None = None
    df: Df = None

    def reference(self, fit: Optimum) -> Reference:
        return reference_of(fit, self.errors, self.cluster, np.inf if self.df is None else self.df)

    def warn_of_few_groups(self, fit: Optimum, constraints: Constraints, name: str) -> None:
        if self.df is None and has_few_groups(fit, self.cluster):
            df = reference_of(fit, self.errors, self.cluster).joint_df(constraints.matrix.T)
            warn_of_few_df({name: df}, "Pass df='auto' for an F test that allows for that.")


def linear_test(fit: Optimum, hypotheses: list[str], method: str, asked: Asked) -> pd.Series:
    constraints = Constraints.parse(hypotheses, fit.spec.problem)
    if not len(constraints):
        warn(
            [
                f"The data cannot estimate {listing(hypotheses)}, so its test is empty. "
                "See the fit's warnings."
            ]
        )
        return _result(method, np.nan, 0, np.nan, "not estimable")
    if method == "wald":
        result = _wald_test(constraints, asked.reference(fit))
    else:
        require_likelihood(fit)
        fit.require_unrestricted("This test")
        theta, value = constraints.optimum(fit.objective, fit.solution)
        statistic = (
            likelihood_ratio(fit.solution.value, value)
            if method == "lr"
            else score_step(fit.objective, theta)[0]
        )
        count = len(constraints)
        result = _result(
            method, statistic, count, float(chdtrc(count, statistic)), f"chi2({count})"
        )
    asked.warn_of_few_groups(fit, constraints, listing(hypotheses))
    return result


def nested_test(
    fits: tuple[Optimum, Optimum],
    method: str,
    asked: Asked,
    samples: int | None,
    seed: int,
    workers: Workers,
) -> pd.Series:
    small, large = sorted(fits, key=lambda fit: fit.spec.problem.layout.parameter_count)
    small.spec.require_same_data(large.spec, ("The smaller", "the larger"))
    if small.spec.cluster != large.spec.cluster:
        raise InputError("The fits have different clusters. Give both models one cluster=.")
    if method == "wald":
        large.require_converged()
    else:
        require_likelihood(small, large)
        require_comparable({"the smaller fit": small, "the larger": large})
    nesting = Nesting.of(small.spec.problem, large.spec.problem)
    if method != "wald":
        small, large = _by_one_integral(small, large)
    problems, theta = (small.spec.problem, large.spec.problem), small.solution.theta
    simulate = bool(samples) or nesting.irregular
    if method == "lr":
        statistic = likelihood_ratio(large.solution.value, small.solution.value)
    elif (
        not nesting.same_effects
        or nesting.irregular
        or (nesting.limits and nesting.freedom > 1)
        or (method == "wald" and (nesting.limits or samples))
    ):
        raise InputError(
            f"The {method} test does not apply here: the smaller model lies on a boundary of the "
            "larger, their random effects differ, or samples= was given. Use method='lr'"
            f"{', on fits without clusters or sampling weights' * large.spec.uses_sandwich}."
        )
    elif method == "wald":
        asked.warn_of_few_groups(large, nesting.constraints(), "the terms that differ")
        return _wald_test(nesting.constraints(), asked.reference(large))
    else:
        statistic = nesting.score(large.objective, theta)
        simulate |= statistic > 0 and score_is_skewed(*problems, theta)
    if not simulate:
        if nesting.same_effects and not nesting.limits:
            asked.warn_of_few_groups(large, nesting.constraints(), "the terms that differ")
        return _result(method, statistic, nesting.freedom, *nesting.p_value(statistic))
    null = NullSimulation(
        nesting, *problems, theta, (small.nodes, large.nodes), seed, small.method == "reml"
    )
    task = NullSimulation.ratio if method == "lr" else NullSimulation.score
    simulated = np.array(workers.run("Bootstrap", task, null, range(samples or _DEFAULT_SAMPLES)))
    failed = int(np.isnan(simulated).sum())
    p_value = (1 + np.sum(simulated >= statistic - 1e-6)) / (1 + len(simulated) - failed)
    reference = f"parametric bootstrap of {len(simulated):,} samples, {failed:,} failed"
    return _result(method, statistic, nesting.freedom, float(p_value), reference)
