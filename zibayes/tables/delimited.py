"""A labelled table as plain columns, and as CSV that a spreadsheet will not run."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as leading columns, renamed where a column has that name already."""
    names = [name or "case" for name in table.index.names]
    return table.rename_axis(
        [f"{n}_level" if n in table.columns else n for n in names]
    ).reset_index()


def _inert(value: object) -> object:
    runs = isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    )
    return f"'{value}" if runs else value


def csv_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    flat = flattened(table)
    for name in flat.columns[[dtype.kind not in "biufmM" for dtype in flat.dtypes]]:
        flat[name] = flat[name].astype(object).map(_inert)
    return (
        flat.rename(columns=_inert)
        .to_csv(sep=delimiter, index=False, lineterminator="\r\n")
        .replace("\r\n", "\n")[:-1]
    )
