"""The other families that suit a response, fitted with the same formulas and ranked."""

from dataclasses import replace
from typing import Any

import pandas as pd

from zibayes.diagnostics.checks.battery import Battery, battery_of
from zibayes.diagnostics.criteria.comparison import laplace_doubts
from zibayes.diagnostics.criteria.judging import criteria
from zibayes.errors import InputError, listing, warn
from zibayes.families import FAMILIES, Family
from zibayes.progress import progress_bar
from zibayes.state import Optimum, State
from zibayes.state.specification import Specification

# Fewer than a fit's own checks simulate, since here there are many fits.
_SIMULATED_ROWS = 3_000
# The error of the Laplace approximation is estimated for this many of the best.
_LEADERS = 4


def suitable_families(spec: Specification) -> list[Family]:
    """A density is never ranked against a probability."""
    own, y, found = spec.family, spec.problem.design.y, []
    has_offset = spec.problem.design.parts["count"].offset.any()
    for base, mechanism in FAMILIES.values():
        family = replace(own.with_base(base), mechanism=mechanism)
        alike = (family.base.whole, base.needs_trials) == (own.base.whole, own.base.needs_trials)
        in_range = base.support != "shares" or y.max() < 1
        same_scale = family.base.link == own.base.link or not has_offset
        takes_zeros = family != family.positive if (y == 0).any() else "zero" not in family.parts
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


def _row(fit: Optimum, own: State) -> dict[str, Any]:
    fit.require_converged()
    judged = criteria(fit)
    table = (
        Battery(fit, 0, _SIMULATED_ROWS).table()
        if fit.spec is not own.spec
        else battery_of(own, 0).table()
    )
    return {
        "parameters": fit.spec.problem.layout.size,
        **{name: judged[name] for name in ("log_likelihood", "aic", "bic")},
        "fails": ", ".join(table.index[~table["passed"]]),
        "boundary": fit.solution.on_boundary,
    }


def _alternatives(fit: State) -> pd.DataFrame:
    spec, rows, lost, leaders = fit.spec, {}, [], {}
    spec.require_likelihood("A ranking by AIC")
    families = suitable_families(spec)
    with progress_bar("Fitting families", len(families), fit.progress) as advance:
        for family in families:
            try:
                if family is spec.family and isinstance(fit, Optimum) and fit.method != "map":
                    point = fit
                else:
                    other = (
                        spec
                        if family is spec.family
                        else spec.revised(formulas_for(spec, family), family)
                    )
                    point = Optimum.find(other, "ml", fit.nodes)
                rows[family.name], leaders[family.name] = _row(point, fit), point
                if len(leaders) > _LEADERS:
                    del leaders[max(leaders, key=lambda name: rows[name]["aic"])]
            except InputError:
                lost.append(family.name)
            advance(1)
    if not rows:
        raise InputError("No family could be fitted by maximum likelihood. Simplify the formulas.")
    if lost:
        warn(f"These families did not converge, and are left out: {listing(lost)}.")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    table = table.sort_values("aic", kind="stable")
    warn(laplace_doubts(table[table.index.isin(leaders)], leaders))
    table.insert(4, "aic_diff", table["aic"] - table["aic"].min())
    return table.assign(current=table.index == spec.family.name)


def alternatives(fit: State) -> pd.DataFrame:
    return fit.remembered("alternatives", lambda: _alternatives(fit)).copy()
