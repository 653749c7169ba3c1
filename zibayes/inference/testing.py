"""Hypothesis tests for point fits."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from zibayes.errors import InputError, listing, warn
from zibayes.inference.errors import error_root
from zibayes.inference.hypotheses import Constraints, score_step
from zibayes.inference.nesting import LOWER_MODE, Nesting, NullSimulation, score_is_skewed
from zibayes.likelihood.layout import Array
from zibayes.parallel import Workers
from zibayes.state.optimum import Optimum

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


def likelihood_ratio(larger: float, smaller: float) -> float:
    if smaller > larger + LOWER_MODE:
        raise InputError(
            f"The smaller model reaches a higher log-likelihood ({smaller:.3f}) than the larger "
            f"({larger:.3f}), so that one is at a lower mode. Simplify its zero part."
        )
    return max(2 * (larger - smaller), 0.0)


def linear_test(fit: Optimum, hypotheses: list[str], method: str, root: Array) -> pd.Series:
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
        statistic = constraints.wald(fit.solution, root)
    else:
        require_likelihood(fit)
        theta, value = constraints.optimum(fit.objective, fit.solution)
        statistic = (
            likelihood_ratio(fit.solution.value, value)
            if method == "lr"
            else score_step(fit.objective, theta)[0]
        )
    freedom = len(constraints)
    return _result(
        method, statistic, freedom, float(chdtrc(freedom, statistic)), f"chi2({freedom})"
    )


def nested_test(
    fits: tuple[Optimum, Optimum], method: str, samples: int | None, seed: int, workers: Workers
) -> pd.Series:
    small, large = sorted(fits, key=lambda fit: fit.spec.problem.layout.size)
    small.spec.require_same_data(large.spec, ("The smaller", "the larger"))
    if small.spec.cluster != large.spec.cluster:
        raise InputError("The fits have different clusters. Give both models one cluster=.")
    if method == "wald":
        large.require_converged()
    else:
        require_likelihood(small, large)
    nesting = Nesting.of(small.spec.problem, large.spec.problem)
    if len(large.spec.problem.layout.groups) > 1:
        if len(small.spec.problem.layout.groups) == 1 and small.nodes != 1:
            # A ratio needs the same approximation on both sides.
            small = Optimum.find(small.spec, "ml", 1, small.solution)
    elif small.spec.problem.layout.blocks and (small.nodes == 1) != (large.nodes == 1):
        raise InputError(
            "Only one of the fits uses the Laplace approximation. Give both one nodes=."
        )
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
        statistic = nesting.constraints().wald(large.solution, error_root(large))
    else:
        statistic = nesting.score(large.objective, theta)
        simulate |= statistic > 0 and score_is_skewed(*problems, theta)
    if not simulate:
        return _result(method, statistic, nesting.freedom, *nesting.p_value(statistic))
    null = NullSimulation(nesting, *problems, theta, (small.nodes, large.nodes), seed)
    task = NullSimulation.ratio if method == "lr" else NullSimulation.score
    simulated = np.array(workers.run("Bootstrap", task, null, range(samples or _DEFAULT_SAMPLES)))
    failed = int(np.isnan(simulated).sum())
    p_value = (1 + np.sum(simulated >= statistic - 1e-6)) / (1 + len(simulated) - failed)
    reference = f"parametric bootstrap of {len(simulated):,} samples, {failed:,} failed"
    return _result(method, statistic, nesting.freedom, float(p_value), reference)
