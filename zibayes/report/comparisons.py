"""For each covariate, the means and contrasts that a reader would ask for first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zibayes.data.formulas.terms import parse_formula
from zibayes.inference.reference import Df
from zibayes.plots.predictions import covariates
from zibayes.plots.variables import quantile_rows
from zibayes.prediction.changes import present_levels
from zibayes.prediction.contrasts import contrasts
from zibayes.prediction.means import Means, as_shares, means
from zibayes.state import State
from zibayes.state.specification import Specification
from zibayes.support.errors import InputError

MOST_COVARIATES = 8
_MOST_LEVELS, _MOST_FOR_ALL_PAIRS, _MOST_WITHIN = 40, 8, 4
_LARGEST_GRID = 5_000


@dataclass(frozen=True)
class Comparison:
    """A number is compared at its quartiles. `within` is a category that it interacts with.

    Where the means are shares, `counts` has them for the usual number of trials.
    """

    name: str
    within: str | None
    is_number: bool
    means: pd.DataFrame
    contrasts: pd.DataFrame
    counts: pd.DataFrame | None = None


def _partner(spec: Specification, name: str, levels: dict[str, list | None]) -> str | None:
    for formula in spec.designer.formulas.values():
        for term in parse_formula(formula).predictors.terms:
            nodes = (node for factor in term.factors for node in factor.walk())
            columns = [spec.designer.columns[node.value] for node in nodes if node.kind == "name"]
            for other in columns if name in columns else ():
                if other != name and 1 < len(levels[other] or ()) <= _MOST_WITHIN:
                    return other
    for curve in spec.problem.layout.curves:
        if curve.by is not None and name in spec.designer.columns_in(*curve.variables):
            for other in spec.designer.columns_in(curve.by):
                if other != name and 1 < len(levels[other] or ()) <= _MOST_WITHIN:
                    return other
    return None


def _quartiles(spec: Specification, name: str) -> list[float]:
    """Or wider ends, where most values are the same."""
    values = pd.to_numeric(spec.used[name]).to_numpy(dtype=float)
    for share in (0.25, 0.1, 0):
        ends = values[quantile_rows(values, spec.problem.design.weights, [share, 1 - share])]
        if ends[0] < ends[1]:
            break
    rounded = [float(f"{one:.3g}") for one in ends]
    near = (
        np.abs(rounded - ends).max() < 0.02 * np.ptp(ends)
        and values.min() <= rounded[0]
        and rounded[1] <= values.max()
    )
    return rounded if near else ends.tolist()


def _comparison(
    fit: State, name: str, levels: dict[str, list | None], level: float, df: Df
) -> Comparison:
    values, within = levels[name] or _quartiles(fit.spec, name), _partner(fit.spec, name, levels)
    large = np.prod([len(one or [0]) for one in levels.values()], dtype=float) > _LARGEST_GRID
    by, at = [*filter(None, [within]), name], None if levels[name] else {name: values}
    found = Means.of(fit, by, at, over="rows" if large else "grid", df=df)
    against = None if 2 < len(values) <= _MOST_FOR_ALL_PAIRS else values[0]
    table = contrasts(found, len(by) - 1, against=against, level=level)
    counts, is_number = means(found, level), levels[name] is None
    if counts.attrs["trials"] is None:
        return Comparison(name, within, is_number, counts, table)
    return Comparison(name, within, is_number, as_shares(counts), table, counts)


def comparisons(fit: State, level: float, df: Df) -> list[Comparison]:
    levels = {name: present_levels(fit.spec, name) for name in covariates(fit.spec)}
    names = [one for one in levels if len(levels[one] or ()) <= _MOST_LEVELS]
    found = []
    for name in names[:MOST_COVARIATES]:
        try:
            found.append(_comparison(fit, name, levels, level, df))
        except InputError:
            # A covariate's mean can lie outside a term's domain, as in log(a - b).
            continue
    return found
