"""What Wald tests and intervals refer to: estimates, their covariance, and degrees of freedom."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from zibayes.inference.errors import Errors, error_root, kind_of_errors
from zibayes.inference.restricted import NoRestrictedFit, restricted_maximum, solution_at
from zibayes.likelihood.layout import Array
from zibayes.likelihood.penalised import unrestricted
from zibayes.likelihood.problem import Problem
from zibayes.likelihood.solution import Solution
from zibayes.state import Optimum
from zibayes.state.clusters import Cluster, cluster_name
from zibayes.support.arguments import normal_quantile, tail_shares
from zibayes.support.errors import InputError, listing, warn

Df = float | Literal["auto"] | None

# From this many clusters on, t is within 4% of the normal, and the normal is used.
_MANY_CLUSTERS = 30
# More df than this are what rounding leaves of infinitely many.
_ENDLESS_DF = 1e6
# A quantity with less than this share of an absorbed effect lies within its groups.
_ABSORBED_SHARE = 0.05
# With fewer df, a large-sample test at 5% rejects a true null about twice as often, or more.
_FEW_DF = 20
NO_REPLICATES = (
    "No groups are left to show how much groups vary by chance, as when each treatment has one "
    "site. That needs more groups than there are coefficients between them."
)
_LARGE_SAMPLE = "Large-sample (normal or chi-squared) reference."


@dataclass(frozen=True)
class Satterthwaite:
    """The df of an estimated variance v are 2 v² / Var(v), with Var(v) by the delta method.

    `root` is that of θ's covariance given the variance parameters. `slopes` are the derivatives of
    the covariance on `axes`, in independent combinations of those parameters with unit variance.
    `absorbed` are those in the variances that the data say nothing about, scaled so that the most
    affected quantity's variance grows at its own size.
    """

    root: Array
    axes: Array
    slopes: Array
    absorbed: Array

    @np.errstate(all="ignore")
    def df(self, gradients: Array) -> Array:
        variance, on_axes = np.square(self.root.T @ gradients).sum(axis=0), self.axes.T @ gradients
        spread = sum(np.square((on_axes * (one @ on_axes)).sum(axis=0)) for one in self.slopes)
        found = np.where(spread > 0, 2 * variance**2 / spread, np.inf)
        found[found > _ENDLESS_DF] = np.inf
        for one in self.absorbed:
            found[(on_axes * (one @ on_axes)).sum(axis=0) > _ABSORBED_SHARE * variance] = np.nan
        return np.maximum(found, 1)


@dataclass(frozen=True)
class Reference:
    """Linearise at `solution.theta`, and take `root` for the root of θ's covariance.

    `solution.flat` holds the directions that are still on a boundary there. `freedom` is the df of
    everything, or the rule for them. `note` says in a sentence what is used.
    """

    solution: Solution
    root: Array
    freedom: float | Satterthwaite
    note: str

    @property
    def theta(self) -> Array:
        return self.solution.theta

    @property
    def is_normal(self) -> bool:
        return self.freedom == math.inf

    def df(self, gradients: Array) -> Array:
        """For derivatives as (θ, quantities). NaN where no groups are left to give an error."""
        if isinstance(self.freedom, Satterthwaite):
            return self.freedom.df(gradients)
        return np.full(gradients.shape[1], self.freedom)

    def joint_df(self, gradients: Array) -> float:
        """The denominator's df in an F test of all the quantities (Fai and Cornelius, 1996)."""
        if not isinstance(self.freedom, Satterthwaite):
            return self.freedom
        basis = np.linalg.qr(gradients)[0]
        independent = basis @ np.linalg.svd(basis.T @ self.freedom.root, full_matrices=False)[0]
        each = self.df(independent)
        if not each.min() > 2:
            return float(each.min())
        # F with these df has the mean of the squared t's.
        excess = np.mean(1 / (each - 2))
        return float(2 + 1 / excess) if excess else math.inf


def t_quantile(level: float, df: Array | float) -> Array:
    """How many standard errors an interval reaches on each side."""
    return np.where(np.isposinf(df), normal_quantile(level), stdtrit(df, tail_shares(level)[1]))


def t_p_value(t: Array, df: Array | float) -> Array:
    return 2 * stdtr(df, -np.abs(t))


def wald_p_value(statistic: float, count: int, df: float) -> float:
    """Of Wald's χ² on `count` constraints, which is `count` times F."""
    return float(
        chdtrc(count, statistic) if df == math.inf else fdtrc(count, df, statistic / count)
    )


def checked_df(df: object) -> float | None:
    """A number, or None for the df that suit the fit."""
    if df is None or (isinstance(df, str) and df == "auto"):
        return None
    if isinstance(df, bool) or not isinstance(df, Real) or not float(df) >= 1:
        raise InputError(
            f"df must be 'auto', a number from 1 up, or math.inf for the normal, but it is {df!r}."
        )
    return float(df)


def _absorbed(problem: Problem) -> Array:
    """For each variance parameter, whether its effects lie in the span of their part's columns."""
    layout = problem.layout
    rng = np.random.default_rng(0)
    inside = []
    for effect in problem.design.effects:
        columns = effect.matrix * rng.normal(size=effect.count)[effect.codes]
        for part, one in zip(effect.parts, columns, strict=True):
            matrix = problem.design.parts[part].matrix
            possible = len(np.unique(effect.codes)) <= len(matrix)
            fitted = np.linalg.lstsq(matrix.T, one)[0] @ matrix if possible else 0
            inside.append(np.linalg.norm(one - fitted) < 1e-6 * np.linalg.norm(one))
    return np.isin(np.arange(layout.fixed, layout.size), layout.sd_places[np.flatnonzero(inside)])


@np.errstate(all="ignore")
def _restricted(fit: Optimum) -> Reference:
    climbs = fit.method != "reml"
    absorbed = _absorbed(fit.spec.problem)
    objective = fit.objective if fit.objective.marginal is None else unrestricted(fit.objective)
    around = restricted_maximum(objective, fit.solution, absorbed, climbs)
    solution = solution_at(around, fit.solution) if climbs else fit.solution
    around, moved = around.untied()
    spread = around.variance_root(expected=moved)
    fastest = np.linalg.eigvalsh(around.relative_slopes[absorbed]).max(axis=1, initial=0)
    rule = Satterthwaite(
        around.coefficient_root,
        around.axes.inner,
        np.tensordot(spread.T, around.slopes, 1),
        around.slopes[absorbed] / fastest[:, None, None],
    )
    note = "Satterthwaite's degrees of freedom, with sds from the restricted likelihood (REML)."
    return Reference(solution, solution.root, rule, note)


def _of_mixed_model(fit: Optimum) -> Reference:
    try:
        return _restricted(fit)
    except (NoRestrictedFit, np.linalg.LinAlgError):
        fewest = min(fit.run["groups"].values(), default=math.inf)
        df = max(fewest - 1.0, 1.0)
        message = (
            f"The restricted likelihood has no clear maximum, so tests use the fit's own sds and "
            f"{df:g} df, and may be too sure. Simplify the random effects, or use bootstrap()."
        )
        fit.warnings.append(message)
        warn([message])
        return Reference(fit.solution, fit.solution.root, df, message)


def _of_sandwich(fit: Optimum, root: Array, cluster: Cluster | None) -> Reference:
    name = cluster_name(cluster, fit.spec.frame.columns)
    if fit.spec.survey is not None and name in (None, fit.spec.cluster):
        df = fit.spec.design_df
        note = f"{df:,.0f} degrees of freedom: the survey's primary units less its strata."
        return Reference(fit.solution, root, df, note)
    units = fit.spec.independent_units(name)
    if units.members is None or len(units) >= _MANY_CLUSTERS:
        return Reference(fit.solution, root, math.inf, _LARGE_SAMPLE)
    note = (
        f"{len(units) - 1} degrees of freedom, from {len(units)} clusters of {units.labels.name}."
    )
    return Reference(fit.solution, root, len(units) - 1.0, note)


def reference_of(
    fit: Optimum, errors: Errors | None = None, cluster: Cluster | None = None, df: Df = None
) -> Reference:
    """By default, with the df that suit the fit's groups or clusters.

    With random effects, any finite df go with sds from the restricted likelihood. `math.inf` gives
    the fit's own estimates and the normal.
    """
    given, root = checked_df(df), error_root(fit, errors, cluster)
    kind, layout = kind_of_errors(fit, errors, cluster), fit.spec.problem.layout
    found = Reference(fit.solution, root, math.inf, _LARGE_SAMPLE)
    if given == math.inf:
        return found
    if kind == "sandwich":
        found = _of_sandwich(fit, root, cluster)
    elif layout.blocks and fit.converged and not fit.objective.is_dear:
        found = fit.remembered("reference", lambda: _of_mixed_model(fit))
        if kind == "expected":
            note = "Satterthwaite's degrees of freedom, with the fit's own sds."
            found = Reference(fit.solution, root, found.freedom, note)
    if given is None:
        return found
    sds = ", with sds from the restricted likelihood (REML)" * (found.solution is not fit.solution)
    return replace(found, freedom=given, note=f"{given:g} degrees of freedom, as asked{sds}.")


def has_few_groups(fit: Optimum, cluster: Cluster | None = None) -> bool:
    """A cheap sign that df may matter. Terms between the groups take up some of their number."""
    spec = fit.spec
    if spec.survey is not None:
        return fit.converged and spec.design_df < _FEW_DF
    names = [*spec.problem.layout.groups, cluster_name(cluster, spec.frame.columns) or spec.cluster]
    sizes = [len(spec.levels(name)[1]) for name in names if name is not None]
    return fit.converged and min(sizes, default=math.inf) < _FEW_DF + spec.problem.layout.fixed


def warn_of_few_df(df_by_name: dict[str, float], remedy: str) -> None:
    """For large-sample tests that were made without a word on df."""
    few = [
        f"{name} (about {df:.0f} df)" if df > 0 else f"{name} (no df)"
        for name, df in df_by_name.items()
        if not df >= _FEW_DF
    ]
    if few:
        warn(
            f"Few groups inform {listing(few, 4)}, so a large-sample p-value is too small. {remedy}"
        )
