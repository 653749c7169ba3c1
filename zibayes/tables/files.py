"""A table as a file, in the format that its name ends in."""

from collections.abc import Callable
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from zibayes.support.errors import InputError
from zibayes.support.outputs import replacing
from zibayes.support.text import printable
from zibayes.tables import formats
from zibayes.tables.delimited import csv_text, flattened
from zibayes.tables.pages import Sheet

_MARKUP = {
    "md": formats.markdown,
    "tex": formats.latex,
    "html": formats.html_page,
    "htm": formats.html_page,
}
# Documents hold a table as it is shown, and the others every digit.
DOCUMENTS = (*_MARKUP, "docx")
FILE_FORMATS = (*DOCUMENTS, "csv", "tsv", "xlsx")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def _write_workbook(table: pd.DataFrame, note: str, path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    flat, book = flattened(table), openpyxl.Workbook(write_only=True)
    if len(flat) >= _SHEET_ROWS or flat.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"A table of {len(flat):,} rows by {flat.shape[1]:,} columns is more than an Excel "
            "sheet holds. End the name in .csv."
        )
    book.properties.creator, book.properties.description = "", printable(note) or None
    sheet = book.create_sheet("Results")

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, int | float) and isfinite(value):
            return value
        # Left to itself, text that starts with = would be a formula. Excel has no infinity.
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    for place, (name, column) in enumerate(flat.items(), 1):
        texts = [name] if column.dtype.kind == "f" else [name, *column[:200]]
        longest = max(len(str(one)) for one in texts)
        sheet.column_dimensions[get_column_letter(place)].width = min(max(longest + 2, 12), 60)
    sheet.freeze_panes = "A2"
    sheet.append([*map(cell, flat.columns)])
    for row in flat.itertuples(index=False, name=None):
        sheet.append([*map(cell, row)])
    book.save(path)


def write_table(
    path: str | PathLike, form: str, table: pd.DataFrame, sheet: Callable[[], Sheet], note: str = ""
) -> None:
    """`form` is one of `FILE_FORMATS`, and `sheet` gives the table as it is shown."""
    with replacing(path) as partial:
        if form == "xlsx":
            _write_workbook(table, note, partial)
        elif form == "docx":
            formats.write_word(sheet(), partial)
        elif form in _MARKUP:
            partial.write_text(_MARKUP[form](sheet()) + "\n", encoding="utf-8")
        else:
            text = csv_text(table, "\t" if form == "tsv" else ",")
            partial.write_text(text + "\n", encoding="utf-8")
