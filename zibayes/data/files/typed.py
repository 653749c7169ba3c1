"""Formats whose columns have types of their own: Parquet, Stata, SPSS and SAS."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from zibayes.data.files.columns import Column, convert_columns, missing_numbers, whole_if_possible
from zibayes.data.files.encodings import tidy
from zibayes.data.files.grid import Cells
from zibayes.data.files.options import Options
from zibayes.data.files.sources import reporting_damage
from zibayes.data.formulas.categories import level_label
from zibayes.data.frames import as_frame
from zibayes.support.errors import InputError

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_TRANSPORT_RECORD = 80


def typed_frame(raw: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    with reporting_damage(f"a {kind} file"):
        frame = _parquet(raw) if kind == "Parquet" else _statistical(raw, kind, encoding)
    if frame.empty:
        raise InputError("It has no rows. Save or export the data again.")
    frame.columns = [" ".join(tidy(name).split()) for name in frame.columns]
    return frame


def _parquet(raw: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    table = parquet.ParquetFile(pa.BufferReader(raw)).read()
    indexes = [name for name in table.column_names if name.startswith("__index_level_")]
    return as_frame(table.drop_columns(indexes))


def _statistical(raw: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    if kind == "SAS transport" and len(raw) % _TRANSPORT_RECORD:
        raise ValueError("its last record is incomplete")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        path.write_bytes(raw)
        frame, notes = getattr(pyreadstat, _READERS[kind])(
            str(path), **({} if kind == "SPSS portable" else {"encoding": encoding})
        )
    frame = as_frame(frame)
    for name, labels in notes.variable_value_labels.items():
        frame[name] = _labelled(frame[name], labels)
    return frame


def _labelled(codes: pd.Series, labels: dict[Any, str]) -> Any:
    """Categories if every value has a label. A count with a label on 0 alone is still a count."""
    seen = sorted(code for code in codes.dropna().unique() if code != "")
    if not seen or not all(code in labels for code in seen):
        return codes
    uses = Counter(labels[code] for code in seen)
    levels = [
        labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({level_label(code)})"
        for code in seen
    ]
    return pd.Categorical.from_codes(pd.Index(seen).get_indexer(pd.Index(codes)), pd.Index(levels))


def typed_columns(frame: pd.DataFrame, options: Options) -> list[Column]:
    """Text is examined as in any other file; the other types are trusted."""
    columns: dict[int, Column] = {}
    texts: dict[int, tuple[str, Cells]] = {}
    for place, (label, series) in enumerate(frame.items()):
        name = str(label)
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes = [c for c in series.cat.categories if level_label(c) in ("", *options.missing)]
            columns[place] = Column(name, series.cat.remove_categories(codes).array)
        elif name in options.text or pd.api.types.infer_dtype(series) == "string":
            texts[place] = name, _cells(series)
        elif series.dtype.kind in "bif":
            columns[place] = _number_column(name, series.to_numpy(), options)
        elif pd.api.types.infer_dtype(series) == "date":
            columns[place] = Column(name, _times_or_dates(series))
        else:
            columns[place] = Column(name, series.array)
    rows = np.arange(1, len(frame) + 1)
    converted = convert_columns(list(texts.values()), rows, options, None, typed=True)
    columns.update(zip(texts, converted, strict=True))
    return [columns[place] for place in sorted(columns)]


def _times_or_dates(series: pd.Series) -> Any:
    try:
        return pd.to_datetime(series).array
    except ValueError:  # years out of range
        return series.array


def _cells(series: pd.Series) -> Cells:
    codes, distinct = pd.factorize(series)
    # The first entry serves the code -1.
    texts = ["", *(tidy(level_label(value)).strip() for value in distinct.tolist())]
    return Cells(codes + 1, pa.array(texts, pa.large_string()), np.full(len(texts), np.nan))


def _number_column(name: str, values: np.ndarray, options: Options) -> Column:
    numbers = values.astype(np.float64)
    absent = np.isin(numbers, missing_numbers(options))
    if values.dtype.kind == "i" and not absent.any():
        return Column(name, values, numbers)
    numbers[absent] = np.nan
    return Column(name, whole_if_possible(numbers), numbers)
