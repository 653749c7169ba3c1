"""A table of many responses, matched to its samples. A sparse one stays sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zibayes.data.formulas.categories import level_label
from zibayes.data.frames import as_frame
from zibayes.support.errors import InputError, listing, suggestion

Array = np.ndarray
_CELLS_AT_ONCE = 2_000_000


def label_texts(labels: Any) -> list[str]:
    """Labels are compared as text, since a file's header has no numbers."""
    return [level_label(one) for one in labels.tolist()]


def dense(block: Any) -> Array:
    """Some columns of a matrix, as (responses, samples)."""
    return np.array((block.toarray() if sparse.issparse(block) else block).T, float, order="C")


@dataclass(frozen=True)
class Counts:
    """`matrix` is an array or a CSC matrix. Its row `rows[i]` belongs to row i of the samples."""

    matrix: Any
    names: pd.Index
    rows: Array

    def columns(self, chosen: slice | Array) -> Any:
        return self.matrix[:, chosen]

    def values(self, chosen: slice | Array) -> Array:
        return dense(self.columns(chosen))[:, self.rows]

    @property
    def spans(self) -> list[slice]:
        """Runs of responses that are small enough to be made dense."""
        step = max(_CELLS_AT_ONCE // len(self.rows), 1)
        return [slice(low, low + step) for low in range(0, len(self.names), step)]

    def place_of(self, name: Any) -> int:
        texts = label_texts(self.names)
        if level_label(name) not in texts:
            raise InputError(f"There is no response {name!r}. {suggestion(name, texts)}")
        return texts.index(level_label(name))


def _is_anndata(counts: Any) -> bool:
    return all(hasattr(counts, name) for name in ("X", "obs_names", "var_names"))


def _of_anndata(counts: Any) -> Any:
    if counts.X is None:
        raise InputError("The AnnData has no X. Put the raw counts there, as in a.X = a.layers[k].")
    matrix = counts.X
    return matrix.to_memory() if hasattr(matrix, "to_memory") else matrix[:]


def _of_frame(frame: pd.DataFrame) -> Any:
    kinds = set(frame.dtypes.tolist())
    if kinds and all(isinstance(one, pd.SparseDtype) and one.fill_value == 0 for one in kinds):
        return frame.sparse.to_coo()  # type: ignore[attr-defined]
    if all(isinstance(one, np.dtype) and one.kind in "biuf" for one in kinds):
        return frame.to_numpy(None if len(kinds) == 1 else float)
    plain = as_frame(frame)
    if words := [name for name, kind in plain.dtypes.items() if kind.kind not in "biuf"]:
        raise InputError(
            f"The counts must be numbers, but these columns are not: {listing(map(repr, words), 5)}"
            ". Make the samples' labels the index, and move other columns to data."
        )
    return plain.to_numpy(float)


def _unpacked(counts: Any) -> tuple[Any, pd.Index | None, pd.Index | None]:
    """The matrix, and any labels of its samples and its responses."""
    if _is_anndata(counts):
        return _of_anndata(counts), counts.obs_names, counts.var_names
    counts = counts.to_frame() if isinstance(counts, pd.Series) else counts
    if isinstance(counts, pd.DataFrame):
        return _of_frame(counts), counts.index, counts.columns
    if sparse.issparse(counts) or isinstance(counts, np.ndarray):
        return counts, None, None
    try:
        frame = as_frame(counts)
    except InputError as error:
        raise InputError(
            "counts must be a DataFrame, an array, a SciPy sparse matrix or an AnnData, with "
            f"samples in rows. {error}"
        ) from None
    labelled = frame.shape[1] > 1 and frame.dtypes.iloc[0].kind not in "biuf"
    frame = frame.set_index(frame.columns[0]) if labelled else frame
    return _of_frame(frame), frame.index if labelled else None, frame.columns


def _require_distinct(labels: list[str], what: str) -> None:
    index = pd.Index(labels)
    if index.has_duplicates:
        repeated = listing(map(repr, index[index.duplicated()].unique()), 5)
        raise InputError(f"These labels of {what} appear twice or more: {repeated}. Rename them.")


def _labelled_by(frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """With the column for an index that holds the labels, if the index itself does not."""
    wanted = {*label_texts(labels)}
    best, found = len(wanted & {*label_texts(frame.index)}), frame
    for name in frame.columns.unique() if best < len(wanted) else ():
        column = frame[name]
        # Numbers that agree may well be a coincidence, unless the names agree too.
        if column.ndim > 1 or (labels.dtype.kind in "biuf" and name != labels.name):
            continue
        if (shared := len(wanted & {*label_texts(column)})) > best:
            best, found = shared, frame.set_index(name, drop=False)
    return found


def _matched_rows(labels: pd.Index, names: pd.Index, frame: pd.DataFrame) -> Array:
    ours, theirs = label_texts(labels), label_texts(frame.index)
    if ours == theirs:
        _require_distinct(ours, "samples")
        return np.arange(len(ours))
    _require_distinct(ours, "the counts' samples")
    _require_distinct(theirs, "the data's samples")
    rows = pd.Index(ours).get_indexer(pd.Index(theirs))
    known = {*theirs}
    only_counts = [one for one in ours if one not in known]
    only_data = [one for one, row in zip(theirs, rows, strict=True) if row < 0]
    if not (only_counts or only_data):
        return rows
    faults = [
        f"only in the {where} ({len(found):,}): {listing(map(repr, found), 8)}"
        for where, found in (("counts", only_counts), ("data", only_data))
        if found
    ]
    remedy = "Correct the labels, or keep only the samples that both have."
    if len({*label_texts(names)} & {*theirs}) > len(theirs) - len(only_data):
        remedy = "The counts seem to have their samples in columns: pass counts.T."
    raise InputError(f"Samples are matched by label, and some are {'; '.join(faults)}. {remedy}")


def matched(counts: Any, data: Any) -> tuple[Counts, pd.DataFrame]:
    """The counts, and the samples' table. Counts without labels are matched by position."""
    if data is None and not _is_anndata(counts):
        raise InputError("Pass data, the table of the samples. Only an AnnData has its own.")
    matrix, labels, names = _unpacked(counts)
    frame = as_frame(counts.obs if data is None else data)
    if matrix.ndim != 2 or not all(matrix.shape) or matrix.dtype.kind not in "biuf":
        raise InputError(
            "The counts must be a table of numbers with samples in rows and responses in columns, "
            f"but they have the shape {matrix.shape} and the type {matrix.dtype}."
        )
    matrix = sparse.csc_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
    names = pd.RangeIndex(matrix.shape[1]) if names is None else names.to_flat_index()
    _require_distinct(label_texts(names), "responses")
    if labels is not None:
        frame = _labelled_by(frame, labels)
        return Counts(matrix, names, _matched_rows(labels, names, frame)), frame
    if matrix.shape[0] != len(frame):
        turned = " Pass counts.T." if matrix.shape[1] == len(frame) else ""
        raise InputError(
            f"The counts have {matrix.shape[0]:,} rows and the data {len(frame):,}. Counts without "
            f"labels need a row for each sample, in the data's order.{turned}"
        )
    return Counts(matrix, names, np.arange(len(frame))), frame
