"""Means and contrasts over the fits to several imputations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zibayes.inference.pooling import complete_df, stacked_roots
from zibayes.inference.reference import t_quantile
from zibayes.inference.rubin import Imputed
from zibayes.likelihood.layout import Array
from zibayes.prediction.averages import Linearised
from zibayes.prediction.combinations import exponentiated, of_draws, tested
from zibayes.prediction.contrasts import (
    ContrastScale,
    check_contrasts,
    compared_means,
    pair_labels,
)
from zibayes.prediction.means import Means, label_of
from zibayes.prediction.uncertainty import Columns, DrawUncertainty, PointUncertainty, from_draws
from zibayes.state import State
from zibayes.support.errors import InputError, listing, warn


def means_of(fits: Sequence[State], by: object, at: Any, **options: Any) -> list[Means]:
    """A number is held at one value in all of them: the mean of their means."""
    found = [Means.of(fit, by, at, **options) for fit in fits]
    values = [one.grid.values for one in found]
    moved = [name for name in values[0] if any(one[name] != values[0][name] for one in values)]
    if odd := [n for n in moved if any(len(v[n]) != 1 or isinstance(v[n][0], str) for v in values)]:
        raise InputError(
            f"The imputations have different values of {listing(odd)}. Choose some with at=."
        )
    if not moved:
        return found
    held = {name: float(np.mean([one[name][0] for one in values])) for name in moved}
    at = held | dict(at if isinstance(at, Mapping) else {})
    return [Means.of(fit, by, at, **options) for fit in fits]


def _draws(found: list[Means]) -> Array:
    return np.vstack([one.uncertainty.drawn(one.averages) for one in found])  # type: ignore[union-attr]


def _imputed(fits: Sequence[State], found: list[Means], lines: list[Linearised]) -> Imputed:
    roots, dfs = [], []
    for fit, one, line in zip(fits, found, lines, strict=True):
        point = one.uncertainty
        assert isinstance(point, PointUncertainty)
        roots.append(point.root.T @ line.slopes + 0 * point.errors(line.slopes))
        dfs.append(np.minimum(point.reference.df(line.slopes), complete_df(fit)))
    return Imputed(np.array([line.values for line in lines]), stacked_roots(roots), np.array(dfs))


def _table(
    found: list[Means], columns: Columns, index: pd.MultiIndex, lost: Array, level: float
) -> pd.DataFrame:
    table = pd.DataFrame(columns, index)
    table.iloc[lost] = np.nan
    if (empty := table["std_error"].isna()).any():
        table.loc[empty] = np.nan
        warn(
            f"In some imputation {listing((repr(label_of(key)) for key in index[empty]), 6)} is "
            "at a limit or cannot be estimated, so it is empty. Merge rare levels."
        )
    table.attrs = found[0].attrs | {"level": level}
    note = table.attrs["note"]
    if isinstance(point := found[0].uncertainty, PointUncertainty):
        note = note.replace(point.reference.note, "")
    table.attrs["note"] = f"Pooled over {len(found)} imputations. {note}".strip()
    return table.set_axis(index.get_level_values(0)) if index.nlevels == 1 else table


def _lost(found: list[Means]) -> Array:
    return np.any([one.gaps.any(axis=1) for one in found], axis=0)


@np.errstate(all="ignore")
def pooled_means(fits: Sequence[State], found: list[Means], level: float) -> pd.DataFrame:
    """Points are pooled on the scale of their intervals, on which they are nearest to normal."""
    first = found[0]
    quantity, trials = first.quantity, first.averages.trials
    if isinstance(first.uncertainty, DrawUncertainty):
        return _table(
            found, from_draws(_draws(found), level), first.grid.index, _lost(found), level
        )
    lines = [
        Linearised(quantity.to_line(values, trials), slopes * quantity.line_slope(values, trials))
        for values, slopes in (one.averages.linearised(one.uncertainty.centre) for one in found)
    ]
    imputed = _imputed(fits, found, lines)
    reach = t_quantile(level, imputed.df) * imputed.errors
    estimate, lower, upper = quantity.from_line(
        imputed.estimate + np.outer([0, -1, 1], reach), trials
    )
    error = imputed.errors / quantity.line_slope(estimate, trials)
    columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    return _table(found, columns | {"df": imputed.df}, first.grid.index, _lost(found), level)


@np.errstate(all="ignore")
def pooled_contrasts(
    fits: Sequence[State],
    found: list[Means],
    outer: int,
    scale: ContrastScale,
    against: object,
    adjust: str,
    level: float,
) -> pd.DataFrame:
    first, is_ratio = found[0], scale != "difference"
    check_contrasts(first, outer, scale, adjust, level)
    pairs, sets = compared_means(first, outer, scale, against)
    lost = _lost(found)[pairs.places].any(axis=0)
    sets[lost] = -1
    if isinstance(first.uncertainty, DrawUncertainty):
        columns = of_draws(pairs(_draws(found)), sets, is_ratio, adjust, level)
    else:
        linear = (one.averages.linearised(one.uncertainty.centre) for one in found)
        imputed = _imputed(fits, found, [Linearised(*pairs.linearised(one)) for one in linear])
        line = Linearised(np.where(lost, np.nan, imputed.estimate), imputed.root)
        sizes = {len(np.unique(pairs.places[:, sets == number])) for number in sets[~lost]}
        count = sizes.pop() if against is None and len(sizes) == 1 else None
        columns = tested(line, imputed.errors, imputed.df, sets, count, adjust, level)
        columns = exponentiated(columns) if is_ratio else columns
    index = pair_labels(first.grid.index, outer, pairs.places, scale)
    table = _table(found, columns, index, lost, level)
    table.attrs |= {"scale": scale, "adjust": adjust}
    return table
