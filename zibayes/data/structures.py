"""The matrices and graphs that a formula names, checked and matched by label."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from zibayes.data.formulas.categories import Level, categories_of_series, level_label, match_levels
from zibayes.data.graphs import Graph, checked_graph
from zibayes.support.errors import InputError, listing

# As a share of the variances: what writing a symmetric matrix with few digits can leave.
_ASYMMETRY = 1e-6


class LabelledMatrix(NamedTuple):
    """Symmetric, with the same labels for its rows and its columns."""

    labels: list[Level]
    values: np.ndarray


Structures = dict[str, LabelledMatrix | Graph]


def _labels(what: str, axis: pd.Index) -> list[Level]:
    found = categories_of_series(pd.Series(axis.to_numpy(dtype=object), dtype=object))
    if (found.codes < 0).any():
        raise InputError(f"{what} has a row or a column without a label. Give each its group's.")
    labels = [found.levels[code] for code in found.codes]
    if len(found.levels) < len(labels):
        twice = found.levels[int(np.bincount(found.codes).argmax())]
        raise InputError(f"{what} has the label {level_label(twice)!r} twice. Give each once.")
    return labels


def _labelled(name: str, frame: object) -> LabelledMatrix:
    what = f"The matrix {name!r}"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{what} must be a DataFrame with the groups' labels on both axes, so that it is "
            f"matched by label, but it is a {type(frame).__name__}. Write "
            "pd.DataFrame(values, index=labels, columns=labels)."
        )
    if frame.shape[1] == frame.shape[0] + 1:
        # As a file is read: the first column holds the rows' labels.
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]))
    if frame.shape[0] != frame.shape[1] or frame.empty:
        raise InputError(
            f"{what} has {frame.shape[0]:,} rows and {frame.shape[1]:,} columns. Give it one row "
            "and one column for each group."
        )
    labels = _labels(what, frame.index)
    places = np.array(match_levels(labels, _labels(what, frame.columns)))
    if (places < 0).any():
        absent = (repr(level_label(labels[j])) for j in np.flatnonzero(places < 0))
        raise InputError(
            f"{what} has no column for the rows {listing(absent, 4)}. Give both axes the groups' "
            "labels."
        )
    if any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        frame = frame.apply(pd.to_numeric, errors="coerce")
    values = frame.to_numpy(dtype=float, na_value=np.nan)[:, places]
    variances = np.abs(np.diag(values))
    faults = {
        "must hold numbers": ~np.isfinite(values),
        "must have variances above 0 on its diagonal, as no table of distances does": np.diag(
            np.diag(values) <= 0
        ),
        "must be symmetric": np.abs(values - values.T)
        > _ASYMMETRY * np.sqrt(np.outer(variances, variances)),
    }
    for demand, faulty in faults.items():
        if faulty.any():
            row, column = np.argwhere(faulty)[0]
            raise InputError(
                f"{what} {demand}, but its entry for {level_label(labels[row])!r} and "
                f"{level_label(labels[column])!r} is {values[row, column]:g}. Correct the matrix."
            )
    return LabelledMatrix(labels, (values + values.T) / 2)


def checked_structures(structures: object, graphs: Collection[str] = ()) -> Structures:
    if structures is None:
        return {}
    if not isinstance(structures, Mapping):
        raise InputError(
            "structures= takes a dict from the names in the formula to matrices, as in "
            f"{{'A': matrix}}, but it got a {type(structures).__name__}."
        )
    return {
        str(name): one
        if isinstance(one, LabelledMatrix | Graph)
        else (checked_graph if name in graphs else _labelled)(str(name), one)
        for name, one in structures.items()
    }
