"""The other families that suit a response, fitted with the same formulas and ranked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from zibayes.diagnostics.budget import Budget, series_cost
from zibayes.diagnostics.checks.battery import Battery
from zibayes.diagnostics.criteria.comparison import laplace_doubts
from zibayes.diagnostics.criteria.information import point_criteria
from zibayes.families import FAMILIES, Family, own_name
from zibayes.families.geometric import Geometric
from zibayes.families.negative_binomial import NegativeBinomial
from zibayes.likelihood.meter import OverBudgetError
from zibayes.state import Optimum, State
from zibayes.state.specification import Specification
from zibayes.support import budgets
from zibayes.support.arguments import as_list
from zibayes.support.errors import InputError, listing, warn
from zibayes.support.parallel import in_threads, one_blas_thread
from zibayes.support.progress import progress_bar

FamilyNames = str | Sequence[str] | None

# The error of the Laplace approximation is estimated for this many of the best.
_LEADERS = 4
# No family may take more of what is left, so that one that fails to converge does not end the rest.
_SHARE = 0.4
# Those that users turn to first are fitted first, and any other before one with a series.
_FIRST_BASES = ("nb", "poisson", "betabinomial", "binomial")
_LONG_SERIES, _LARGE_COUNT = 5, 500
_FAR_BEHIND = 10


def suitable_families(spec: Specification) -> list[Family]:
    """A density is never ranked against a probability."""
    own, y, found = spec.family, spec.problem.design.y, []
    lower, upper = spec.problem.design.ends
    has_offset = spec.problem.design.parts["count"].offset.any()
    for base, mechanism in FAMILIES.values():
        family = replace(own.with_base(base), mechanism=mechanism)
        alike = (family.base.whole, base.needs_trials) == (own.base.whole, own.base.needs_trials)
        in_range = (
            base.support != "shares" or y.max() < 1 or (y.max() == 1 and 1 in base.point_masses)
        )
        # A probability of 1 cannot be ranked against a density there.
        in_range &= y.max() != 1 or (1 in base.point_masses) == (1 in own.base.point_masses)
        same_scale = family.base.link == own.base.link or not has_offset
        takes_zeros = (family.has_zeros or upper.all()) and not (
            "zero" in family.parts and lower.all()
        )
        # Without zeros these only repeat the gamma and the beta, and limits repeat truncation.
        idle = bool(base.point_masses) and not np.isin(lower, base.point_masses).any()
        idle |= mechanism == "truncated" and own.limits[0] > 0
        alike &= mechanism in family.base.mechanisms and (family.name == own.name or not idle)
        if alike and in_range and same_scale and takes_zeros:
            found.append(
                own
                if family.name == own.name
                else family
                if "zero" in family.parts
                else replace(family, link="logit")
            )
    return found


def formulas_for(spec: Specification, family: Family) -> dict[str, str]:
    return {part: spec.designer.formulas.get(part, "~ 1") for part in family.parts}


def _priority(family: Family) -> tuple[int, float]:
    name = family.base.name
    return _FIRST_BASES.index(name) if name in _FIRST_BASES else len(_FIRST_BASES), family.base.cost


def _chosen(spec: Specification, names: FamilyNames) -> list[Family]:
    suitable = {one.name: one for one in sorted(suitable_families(spec), key=_priority)}
    if names is None or (isinstance(names, str) and names == "all"):
        return [*suitable.values()]
    wanted = [own_name(name) for name in as_list(names)]
    if unsuited := [name for name in wanted if name not in suitable]:
        raise InputError(
            f"The family {unsuited[0]!r} does not suit this response, or cannot be ranked against "
            f"{spec.family.name!r}. Choose from: {listing(suitable, 30)}."
        )
    return [one for name, one in suitable.items() if name in wanted or one is spec.family]


def _row(fit: Optimum) -> dict[str, Any]:
    fit.require_converged()
    problem = fit.spec.problem
    judged = point_criteria(fit.log_likelihood, problem.layout.parameter_count, problem.count)
    return {
        "parameters": problem.layout.parameter_count,
        **{name: judged[name] for name in ("log_likelihood", "aic", "bic")},
        "fails": "",
        "boundary": fit.solution.on_boundary,
    }


def _failed_checks(fit: Optimum) -> tuple[str, str]:
    """The family, and the checks that this fit would fail if it were asked itself."""
    table = Battery(fit, 0).table()
    return fit.spec.family.name, ", ".join(table.index[~table["passed"].to_numpy()])


@dataclass
class _Ranking:
    """The families so far, and under `left_out` those that are missing, by the reason."""

    fit: State
    budget: Budget
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    leaders: dict[str, Optimum] = field(default_factory=dict)
    past_geometric: set[str] = field(default_factory=set)
    left_out: dict[str, list[str]] = field(default_factory=dict)

    def _hopeless(self, spec: Specification) -> bool:
        """COM-Poisson counts vary no more than geometric ones, and are slowest at that limit."""
        wide, limit = (spec.family.with_base(base).name for base in (NegativeBinomial, Geometric))
        return (
            series_cost(spec) > _LONG_SERIES
            and spec.problem.design.y.max() >= _LARGE_COUNT
            and wide in self.past_geometric
            and limit in self.rows
            and self.rows[wide]["aic"] < self.rows[limit]["aic"] - _FAR_BEHIND
        )

    def _point(self, family: Family) -> Optimum | str:
        fit, spec = self.fit, self.fit.spec
        if family is spec.family:
            if isinstance(fit, Optimum) and fit.method in ("ml", "em"):
                return fit
            return Optimum.find(spec, "ml", fit.nodes)
        other = spec.revised(formulas_for(spec, family), family)
        if np.isfinite(self.budget.left) and self._hopeless(other):
            return "too narrow"
        try:
            return self.budget.fit(other, fit.nodes, _SHARE)
        except OverBudgetError:
            return "too slow"

    def add(self, family: Family) -> Optimum | None:
        try:
            point = self._point(family)
            if isinstance(point, Optimum):
                self.rows[family.name] = _row(point)
        except InputError:
            point = "not converged"
        if isinstance(point, str):
            self.left_out.setdefault(point, []).append(family.name)
            return None
        if isinstance(family.base, NegativeBinomial):
            log_phi = point.spec.problem.rows.predictors(point.solution.theta)[2]
            if log_phi.max() < 0:
                self.past_geometric.add(family.name)
        self.leaders[family.name] = point
        if len(self.leaders) > _LEADERS:
            del self.leaders[max(self.leaders, key=lambda name: self.rows[name]["aic"])]
        return point


_LEFT_OUT = {
    "not converged": "These families did not converge, and are left out: {}.",
    "too slow": "These families would take too long, and are left out: {}. To fit them, name them "
    "in alternatives(families=), or pass families='all'.",
    "too narrow": "The counts vary more than COM-Poisson counts can, so these slow families are "
    "left out: {}. To fit them anyway, pass families='all' to alternatives().",
}


def _ranked(
    fit: State, families: list[Family], limited: bool, checked: bool = True
) -> pd.DataFrame:
    spec = fit.spec
    work = (
        max(budgets.ALTERNATIVES, budgets.ALTERNATIVES_FOR_A_ROW * len(spec.problem.rows))
        if limited
        else np.inf
    )
    ranking = _Ranking(fit, Budget(work))

    def points() -> Iterator[Optimum]:
        for family in families:
            point = ranking.add(family)
            advance(1)
            if checked and point is not None:
                yield point

    # One family is checked while the next is fitted.
    with (
        progress_bar("Fitting families", len(families), fit.progress) as advance,
        one_blas_thread(),
    ):
        for name, failed in in_threads(_failed_checks, points()):
            ranking.rows[name]["fails"] = failed
    if not ranking.rows:
        raise InputError("No family could be fitted by maximum likelihood. Simplify the formulas.")
    in_order = {name: ranking.rows[name] for name in FAMILIES if name in ranking.rows}
    table = pd.DataFrame.from_dict(in_order, orient="index").rename_axis("family")
    table = table.sort_values("aic", kind="stable")
    left_out = {
        why: sorted(names, key=[*FAMILIES].index) for why, names in ranking.left_out.items()
    }
    notes = [_LEFT_OUT[why].format(listing(names, 30)) for why, names in left_out.items()]
    notes += laplace_doubts(table[table.index.isin(ranking.leaders)], ranking.leaders)
    table.insert(4, "aic_diff", table["aic"] - table["aic"].min())
    table = table.assign(current=table.index == spec.family.name)
    table.attrs = {"left_out": left_out, "notes": notes}
    return table


def ranked_families(fit: State) -> pd.DataFrame:
    """The default table if it is known, and else one without the checks, which take longest."""
    chosen = _chosen(fit.spec, None)
    known = fit.recalled(("alternatives", True, *(one.name for one in chosen)))
    return _ranked(fit, chosen, True, checked=False) if known is None else known


def alternatives(fit: State, families: FamilyNames = None) -> pd.DataFrame:
    fit.spec.require_likelihood("A ranking by AIC")
    chosen, limited = _chosen(fit.spec, families), families is None
    key = ("alternatives", limited, *(one.name for one in chosen))
    table = fit.remembered(key, lambda: _ranked(fit, chosen, limited)).copy()
    fit.spec.warn_of_clusters("A ranking by AIC")
    warn(table.attrs["notes"])
    return table
