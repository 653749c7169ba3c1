"""The slope of a part's predictor along a number, at each level of other covariates."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from zibayes.families import PARTS
from zibayes.inference.reference import Df
from zibayes.likelihood.layout import Array
from zibayes.likelihood.rows import Rows
from zibayes.prediction.averages import Linearised
from zibayes.prediction.changes import has_slope
from zibayes.prediction.combinations import of_draws, tested
from zibayes.prediction.contrasts import pair_labels
from zibayes.prediction.grid import Grid
from zibayes.prediction.means import label_of
from zibayes.prediction.new_rows import require_numeric, why_not_estimable
from zibayes.prediction.uncertainty import DrawUncertainty, uncertainty_of
from zibayes.state import State
from zibayes.state.clusters import Cluster
from zibayes.support.arguments import as_list, tail_shares
from zibayes.support.errors import InputError, listing, require_choice, warn


def _slopes(grid: Grid, column: str, part: str) -> Array:
    """For each mean: the slopes of θ's columns, of the offset, and of what cannot be estimated."""
    spec, layout = grid.spec, grid.spec.problem.layout
    seen, here = (
        pd.to_numeric(spec.used[column]).to_numpy(dtype=float),
        np.array(grid.values[column], dtype=float),
    )
    step = 1e-5 * np.minimum(seen.std(), np.where(here == 0, np.inf, 1e3 * np.abs(here)))
    # At an end of the data, a spline or a logarithm may be undefined on the other side.
    low, high = (
        np.where(here == seen.min(), here, here - step),
        np.where(here == seen.max(), here, here + step),
    )
    ends = []
    for values in (low, high):
        design = grid.design_with(column, values)
        rows, own = Rows.build(design, layout), PARTS.index(part)
        x = np.pad(
            rows.x * layout.part_masks[own][:, None], ((0, layout.size - layout.fixed), (0, 0))
        )
        ends.append(np.vstack([x, rows.offsets[own], design.parts[part].gaps]))
    slopes = (ends[1] - ends[0]) / (high - low)[grid.codes[:, [*grid.values].index(column)]]
    return np.array([slopes[:, places] @ grid.shares[places] for places in grid.members])


@np.errstate(all="ignore")
def trends(
    fit: State,
    number: str,
    by: object,
    at: Mapping[str, object] | None,
    part: str,
    compared: bool,
    adjust: str,
    level: float,
    cluster: Cluster | None,
    df: Df,
) -> pd.DataFrame:
    spec, size = fit.spec, fit.spec.problem.layout.size
    require_choice("part", part, spec.family.parts)
    require_choice("adjustment", adjust, ("tukey", "holm", "none"))
    tail_shares(level)
    column = require_numeric(spec, number, (part,))
    if not has_slope(spec, column):
        raise InputError(f"The model has a step in {column!r}, and so no slope. Use contrasts().")
    grid = Grid.of(spec, [column] if by is None else as_list(by), at, (part,), False)
    slopes, index, count = _slopes(grid, column, part), grid.index, None
    if compared:
        if (count := len(index)) < 2:
            raise InputError(
                "There is one slope only, so nothing to compare. Name a factor in by=."
            )
        pairs = np.transpose(list(combinations(range(count), 2)))
        slopes, index = (
            slopes[pairs[0]] - slopes[pairs[1]],
            pair_labels(index, 0, pairs, "difference"),
        )
    weights, offsets, lost = (
        slopes[:, :size].T,
        slopes[:, size],
        (np.abs(slopes[:, size + 1 :]) > 1e-6).any(axis=1),
    )
    uncertainty, sets, adjust = (
        uncertainty_of(fit, cluster, df),
        np.where(lost, -1, 0),
        adjust if compared else "none",
    )
    note = f"On the {part} part's link scale."
    if averaged := [
        name for name, values in grid.values.items() if name not in grid.by and len(values) > 1
    ]:
        note += f" Averaged equally over {listing(averaged)}."
    if isinstance(uncertainty, DrawUncertainty):
        columns = of_draws(
            uncertainty.draws.even.theta @ weights + offsets, sets, False, adjust, level
        )
    else:
        errors = uncertainty.errors(weights)
        lost |= np.isnan(errors)
        line = Linearised(
            np.where(lost, np.nan, uncertainty.centre @ weights + offsets),
            uncertainty.root.T @ weights,
        )
        columns = tested(
            line, errors, uncertainty.reference.df(weights), sets, count, adjust, level
        )
        if not compared:
            columns["p_value"] = columns.pop("p_value")
        note += f" {uncertainty.reference.note}"
    table = pd.DataFrame(columns, index if index.nlevels > 1 else index.get_level_values(0))
    if lost.any():
        table[lost] = np.nan
        reason = why_not_estimable(spec, (part,)) or "The fit is on a boundary there."
        warn(
            "The data cannot estimate the slope for "
            f"{listing((repr(label_of(key)) for key in index[lost]), 6)}. {reason}"
        )
    table.attrs = {"quantity": f"Slope of {column}", "level": level, "note": note}
    table.attrs |= {"scale": "difference", "adjust": adjust} if compared else {}
    return table
