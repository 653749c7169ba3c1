"""Any kind of data frame as one plain pandas frame, and checks on its names and text columns."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from zibayes.data.censoring import censoring_remedy
from zibayes.data.spelled import Spelled
from zibayes.support.errors import InputError, listing, suggestion

_PLAIN_TYPES = frozenset(np.dtype(name) for name in ("float64", "int64", "bool"))
_NAME_SEPARATORS = re.compile(r"[\s._]+")
# Wider than what can be parsed: '2,5' and '12%' are meant as numbers too.
_MEANT_AS_NUMBER = re.compile(
    r"(?=[^eE]*\d)\(?[-+−–]?(?:[$€£¥]\s?)?[-−]?(?:\d{1,3}(?:(?:[,.'’\s]\d{2,3})*[,.'’\s]\d{3})|\d*)"
    r"(?:[.,]\d*)?(?:[eE][-+]?\d+)?(?:\s?[%$€£¥])?[-)]?"
)
_MANY_DISTINCT_NUMBERS = 10
_FEW_DISTINCT_WORDS = 3


def case_numbers(rows: int) -> pd.RangeIndex:
    """The index of a table that has none of its own."""
    return pd.RangeIndex(1, rows + 1, name="case")


def as_frame(data: Any) -> pd.DataFrame:
    """A copy of a pandas, Polars or Arrow table, or of a dict of columns, in plain types.

    Columns become float64, int64, bool, Categorical, pandas' types of times and intervals, or
    objects, with NaN for what is missing. A pandas index is kept; other tables are numbered
    from 1.
    """
    frame = data if isinstance(data, pd.DataFrame) else _numbered_frame(data)
    frame = frame.copy(deep=True)
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if not _is_plain(dtype):
            frame.isetitem(position, _plain_values(frame.iloc[:, position]))
    if not all(type(name) is str for name in frame.columns.tolist()):
        frame.columns = [_name_as_text(name) for name in frame.columns]
    return frame


def _name_as_text(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return "_".join(str(part) for part in parts if part != "")


def _numbered_frame(data: Any) -> pd.DataFrame:
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, Mapping):
        frame = _frame_of_columns(data)
    elif library == "polars" and hasattr(data, "lazy"):
        frame = data.lazy().collect().to_pandas()
    elif library == "pyarrow" and hasattr(data, "column_names"):
        frame = data.to_pandas(ignore_metadata=True, date_as_object=False)
    elif isinstance(data, str | PathLike):
        raise InputError(
            f"The data must be a table, not the name {str(data)!r}. Read a file with "
            "zb.read_table(path), or an example with zb.load_dataset(name)."
        )
    else:
        raise InputError(
            "The data must be a pandas or Polars DataFrame, an Arrow table or a dict of columns, "
            f"but it is of type {type(data).__name__}. To read a file, use zb.read_table(path)."
        )
    frame.index = case_numbers(len(frame))
    return frame


def _frame_of_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "The Series in the dict have different indexes, so it is unclear which values belong "
            "to one case. Join them into one DataFrame first."
        )
    # As in pandas, a single value beside lists stands for all cases.
    single = {name: one for name, one in columns.items() if isinstance(one, str | Real)}
    single = single if len(single) < len(columns) else {}
    series = {name: _as_series(name, one) for name, one in columns.items() if name not in single}
    if len({len(values) for values in series.values()}) > 1:
        lengths = listing(f"{name!r} has {len(values):,}" for name, values in series.items())
        raise InputError(f"All columns need one value for each case, but {lengths}.")
    return pd.DataFrame({**columns, **series})


def _as_series(name: object, values: Any) -> pd.Series:
    is_sequence = pd.api.types.is_list_like(values, allow_sets=False)
    if not is_sequence or isinstance(values, Mapping) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"Column {name!r} must be a list or array with one value for each case.")
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    try:
        return pd.Series(values).reset_index(drop=True)
    except OverflowError:
        return pd.Series(values, dtype=object)


def _is_plain(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return dtype in _PLAIN_TYPES or dtype.kind in "Mm"
    if isinstance(dtype, pd.StringDtype):
        return dtype.na_value is not pd.NA
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories.dtype == object or _is_plain(dtype.categories.dtype)
    return isinstance(dtype, pd.DatetimeTZDtype | pd.PeriodDtype | pd.IntervalDtype)


def _plain_values(column: pd.Series) -> Any:
    """The column's values without their index, which may hold duplicates."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _plain_values(dtype.categories.to_series())
        return pd.Categorical.from_codes(column.cat.codes, levels, ordered=dtype.ordered)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        converted = pyarrow.array(column).to_pandas()
        return converted.array if _is_plain(converted.dtype) else _plain_values(converted)
    if isinstance(dtype, pd.SparseDtype):
        return _plain_values(column.astype(dtype.subtype))
    if dtype.kind in "biuf":
        too_large = dtype.kind == "u" and (column > np.iinfo(np.int64).max).any()
        if dtype.kind == "f" or column.hasnans or too_large:
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        return column.to_numpy(dtype=bool if dtype.kind == "b" else np.int64)
    try:
        return _plain_objects(column.to_numpy(dtype=object, copy=True))
    except OverflowError:
        raise InputError(
            f"Column {column.name!r} holds a number of over 308 digits, which is too large to "
            "compute with. Correct it, or make the column text if it holds labels."
        ) from None


def _plain_objects(values: np.ndarray) -> Any:
    absent = pd.isna(values)
    values[absent] = np.nan
    kinds = set(map(type, values[~absent]))
    if Spelled in kinds:
        return values
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        if not absent.any():
            exact = np.array(values.tolist())
            if exact.dtype in _PLAIN_TYPES:
                return exact
        return values.astype(np.float64)
    if all(issubclass(kind, datetime) for kind in kinds):
        try:
            return pd.to_datetime(values).array
        except (ValueError, TypeError):  # mixed time zones, or years out of range
            return values
    return values


def _name_key(name: str) -> str:
    folded = unicodedata.normalize("NFKC", name).casefold()
    return _NAME_SEPARATORS.sub("_", folded).strip("_") or folded


def same_name(first: str, second: str) -> bool:
    """Whether names differ at most in letter case, Unicode form, or space, dot and underscore."""
    return first == second or _name_key(first) == _name_key(second)


def find_column(name: str, columns: Iterable[str]) -> str:
    """The column that a name means: the exact match, or else the only one by `same_name`."""
    names = list(columns)
    matches = [column for column in names if column == name]
    matches = matches or [column for column in names if same_name(str(name), column)]
    if len(matches) == 1:
        return matches[0]
    if not matches:
        raise InputError(f"The data have no column {name!r}. {suggestion(name, names)}")
    if len(set(matches)) == 1:
        times = "twice" if len(matches) == 2 else f"{len(matches)} times"
        raise InputError(f"Column {matches[0]!r} appears {times}. Give each column its own name.")
    raise InputError(
        f"The name {name!r} is ambiguous: it fits the columns {listing(map(repr, matches))}. "
        "Write it exactly as the data do."
    )


def meant_as_number(cell: object) -> bool:
    """Whether a cell is a number, or text that a person would read as one."""
    if isinstance(cell, str):
        return len(cell) < 64 and _MEANT_AS_NUMBER.fullmatch(cell.strip()) is not None
    return isinstance(cell, Real | Decimal)


def mostly_numbers(is_number: np.ndarray, counts: np.ndarray) -> bool:
    """Whether a column is one of numbers, judged by its distinct values and their counts.

    Many different numbers beside a few different words are measurements with codes for "missing",
    however common those codes are.
    """
    return bool(
        2 * counts[is_number].sum() > counts.sum()
        or (is_number.sum() >= _MANY_DISTINCT_NUMBERS and (~is_number).sum() <= _FEW_DISTINCT_WORDS)
    )


def refuse_stray_words(series: pd.Series) -> None:
    """Refuse a text column that is really one of numbers, so that it never becomes categories."""
    if series.dtype != object and not isinstance(series.dtype, pd.StringDtype):
        return
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise InputError(
            f"Column {series.name!r} holds lists or other collections. Keep one value in each cell."
        ) from None
    is_number = np.array([meant_as_number(cell) for cell in distinct.tolist()], dtype=bool)
    if not mostly_numbers(is_number, np.bincount(codes[codes >= 0], minlength=len(distinct))):
        return
    for place in np.flatnonzero(is_number).tolist():
        is_number[place] = not censoring_remedy("", distinct[place])
    as_categories = "If its values are labels, convert the column with .astype('category')."
    if is_number.all():
        stored_as_text = [code for code, cell in enumerate(distinct) if isinstance(cell, str)]
        first = int(np.isin(codes, stored_as_text).argmax())
        raise InputError(
            f"Column {series.name!r} holds numbers stored as text: case {series.index[first]} is "
            f"{series.iloc[first]!r}. Convert it with pd.to_numeric, or read the file with "
            f"zb.read_table. {as_categories}"
        )
    strays = np.flatnonzero(np.isin(codes, np.flatnonzero(~is_number)))
    in_all = f" ({len(strays):,} cases in all)" if len(strays) > 1 else ""
    remedy = censoring_remedy(str(series.name), series.iloc[strays[0]]) or (
        "Correct it, or make it missing with pd.to_numeric(column, errors='coerce')."
    )
    raise InputError(
        f"Column {series.name!r} holds numbers, but case {series.index[strays[0]]} is "
        f"{series.iloc[strays[0]]!r}{in_all}. {remedy} {as_categories}"
    )


def lookalike_levels(name: str, levels: Iterable[object]) -> str | None:
    """The warning for categories that differ only in letter case, spacing or a final full stop."""
    spellings: dict[str, list[str]] = {}
    for level in dict.fromkeys(levels):
        if isinstance(level, str):
            key = "".join(unicodedata.normalize("NFKC", level).casefold().split())
            key = key.rstrip(".") or key
            spellings.setdefault(key, []).append(repr(str(level)))
    groups = [" and ".join(group) for group in spellings.values() if len(group) > 1]
    if not groups:
        return None
    return (
        f"Column {name!r} has categories that differ only in letter case, spacing or a final dot: "
        f"{listing(groups, 5)}. They count as different; if they are the same, spell them alike."
    )
