"""A screen's counts and samples, from one table, from two, or from an AnnData file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zibayes.cli.rendering import note
from zibayes.cli.settings import Settings
from zibayes.cli.sources import DIALECT, read_data
from zibayes.data.files.sources import reporting_damage
from zibayes.data.frames import find_column, same_name
from zibayes.data.spelled import settled
from zibayes.screening.counts import label_texts
from zibayes.support.errors import InputError, listing, suggestion


def is_anndata(name: str) -> bool:
    return name.lower().endswith(".h5ad")


def read_anndata(name: str, layer: str | None) -> Any:
    try:
        import anndata
    except ImportError:
        raise InputError(
            "An .h5ad file needs AnnData. Install it with: pip install 'zibayes[anndata]'"
        ) from None
    if not Path(name).is_file():
        raise InputError(f"There is no file {name!r}. Check the name and the folder.")
    with reporting_damage("an AnnData file"):
        found = anndata.read_h5ad(name)
    if layer is not None:
        if layer not in found.layers:
            raise InputError(f"{name!r} has no layer {layer!r}. {suggestion(layer, found.layers)}")
        found.X = found.layers[layer]
    return found


def _keys(labels: Any) -> list[str]:
    """A column of 001 and 002 is read as numbers, and a header of them as text."""
    return [
        str(int(one)) if one.isascii() and one.isdigit() else one for one in label_texts(labels)
    ]


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def read_counts(name: str, options: Settings) -> pd.DataFrame:
    """Samples' labels in a header may well be numbers."""
    try:
        frame = read_data(name, None, options)
    except InputError as error:
        if "seems to have no header" not in str(error) or name == "-":
            raise
        frame = read_data(name, None, options | {"header_row": 1})
    return settled(frame, lambda column: column != frame.columns[0])


def read_samples(name: str, used: list[str], labels: list[str], options: Settings) -> pd.DataFrame:
    shared = {key: one for key, one in options.items() if key in (*DIALECT, "missing", "text")}
    return read_data(name, used, shared, labels)


def _chosen(columns: list[str], spans: Iterable[str]) -> list[str]:
    found: list[str] = []
    for span in spans:
        first, colon, last = (span, "", "") if span in columns else span.partition(":")
        low = columns.index(find_column(first, columns)) if first else 0
        high = columns.index(find_column(last, columns)) if last else len(columns) - 1
        if high < low:
            raise InputError(f"--responses {span}: column {last!r} comes first. Swap the two.")
        found += columns[low : (high if colon else low) + 1]
    return [*dict.fromkeys(found)]


def _looks_like_counts(column: pd.Series, whole: bool) -> bool:
    if not _is_number(column):
        return False
    values = column.dropna().to_numpy()
    values = values[values != 0]
    return bool(2 * np.count_nonzero((values < 0) | (whole & (values % 1 > 0))) <= len(values))


def _numbers_rows(column: pd.Series, place: int) -> bool:
    """Sorted labels in the first column, or 1, 2, 3 and so on in any."""
    if not (column.is_unique and column.is_monotonic_increasing):
        return False
    return place == 0 or column.iloc[-1] - column.iloc[0] == len(column) - 1 > 4


def _guessed(frame: pd.DataFrame, used: list[str], whole: bool) -> list[str]:
    """The one run of columns that could be responses."""
    candidates = [
        place
        for place, (name, column) in enumerate(frame.items())
        if _looks_like_counts(column, whole)
        and not any(same_name(str(name), one) for one in used)
        and not _numbers_rows(column, place)
    ]
    runs = np.split(candidates, np.flatnonzero(np.diff(candidates) > 1) + 1)
    spans = [":".join(dict.fromkeys(frame.columns[run[[0, -1]]])) for run in runs if len(run)]
    if len(spans) != 1:
        found = f"They could be {listing(spans, 6)}" if spans else "No column holds counts"
        raise InputError(
            f"Cannot tell which columns are the responses. {found}. Name them, as in --responses "
            "FIRST:LAST, or give the samples' table with --samples."
        )
    note(f"The responses are the {len(candidates):,} columns {spans[0]}. --responses names others.")
    return frame.columns[candidates].tolist()


def split_table(
    frame: pd.DataFrame, responses: list[str], used: list[str], whole: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One table with both. A first column that names its rows labels the samples."""
    columns = frame.columns.tolist()
    names = _chosen(columns, responses) if responses else _guessed(frame, used, whole)
    first = frame.iloc[:, 0]
    if (
        columns[0] not in names
        and first.is_unique
        and first.notna().all()
        and first.dtype.kind != "f"
    ):
        frame = frame.set_index(pd.Index(first.tolist()))
    return frame[names], frame.drop(columns=names)


def _best_labels(samples: pd.DataFrame, labels: Any) -> tuple[int, int]:
    """The most of the labels that one column of the samples has, and that column."""
    wanted = {*_keys(labels)}
    shared = [len(wanted & {*_keys(samples.iloc[:, j].dropna())}) for j in range(samples.shape[1])]
    return max(shared), int(np.argmax(shared))


def joined_tables(
    counts: pd.DataFrame, samples: pd.DataFrame, responses: list[str], rows: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts with samples in rows, and both under the same labels.

    The counts' first column labels their `rows`, which are found from the labels if not given.
    """
    down, across = (_best_labels(samples, one) for one in (counts.iloc[:, 0], counts.columns[1:]))
    if rows is None:
        # Numbered responses share their numbers with numbered samples, but have more besides.
        sizes = len(counts), counts.shape[1] - 1
        fits = [
            one[0] / max(size, len(samples))
            for one, size in zip((down, across), sizes, strict=True)
        ]
        if not max(fits):
            raise InputError(
                "No column of the samples' table holds labels from the counts' first column "
                f"({listing(map(repr, _keys(counts.iloc[:3, 0])))}, ...) or from their header "
                f"({listing(map(repr, counts.columns[1:4]))}, ...). Give both the same labels."
            )
        if fits[0] == fits[1]:
            raise InputError(
                "The samples' labels fit both the rows and the columns of the counts. Pass "
                "--rows samples or --rows responses."
            )
        rows = "samples" if fits[0] > fits[1] else "responses"
    labels = samples.iloc[:, (down if rows == "samples" else across)[1]]
    spellings = dict(zip(_keys(labels), labels.tolist(), strict=True))
    counts = counts.set_index(pd.Index(counts.iloc[:, 0].tolist())).iloc[:, 1:]
    names = counts.columns
    is_sample = [rows == "responses" and key in spellings for key in _keys(names)]
    words = np.array([kind.kind not in "iuf" for kind in counts.dtypes]) & ~np.array(is_sample)
    if words.any():
        note(
            f"These columns of the counts hold text, and are left out: {listing(names[words], 8)}."
        )
    counts = counts.loc[:, ~words]
    counts = counts if rows == "samples" else counts.T
    pairs = zip(_keys(counts.index), counts.index.tolist(), strict=True)
    counts = counts.set_axis([spellings.get(key, label) for key, label in pairs])
    if responses:
        counts = counts.set_axis(label_texts(counts.columns), axis=1)
        counts = counts[_chosen(counts.columns.tolist(), responses)]
    return counts, samples.set_axis(labels.tolist())
