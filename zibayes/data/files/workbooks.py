"""One sheet of an Excel or OpenDocument workbook as a grid."""

import io
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from zibayes.data.files.encodings import tidy
from zibayes.data.files.extent import Extent, sheet_extents
from zibayes.data.files.grid import Cells, Grid
from zibayes.data.files.options import setting
from zibayes.data.files.sources import reporting_damage
from zibayes.data.formulas.categories import level_label
from zibayes.data.frames import meant_as_number, same_name
from zibayes.support.errors import InputError, listing


def sheet_grid(raw: bytes, wanted: str | int | None) -> Grid:
    from python_calamine import CalamineWorkbook

    with reporting_damage("a workbook or a zip archive"):
        extents, all_at_once = sheet_extents(raw)
        for extent in extents.values() if all_at_once else ():
            extent.check()
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

        def opened(name: str) -> Any:
            if name in extents:
                extents[name].check()
            return book.get_sheet_by_name(name)

        sheet = (
            _only_sheet(book, opened)
            if wanted is None
            else opened(_sheet_name(wanted, book.sheet_names))
        )
        if sheet.end is None:
            raise InputError(f"Sheet {sheet.name!r} is empty. Choose with {setting('sheet')}.")
        if sheet.name not in extents:
            filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
            Extent(sheet.name, sheet.end[0] + 1, sheet.end[1] + 1, filled).check()
        rows = sheet.to_python(skip_empty_area=False)
        _spread_merged_labels(rows, getattr(sheet, "merged_cell_ranges", None) or [])
    columns = [_cells(values) for values in zip(*rows, strict=True)]
    return Grid(columns, np.arange(1, len(rows) + 1))


def _only_sheet(book: Any, opened: Callable[[str], Any]) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [
        opened(entry.name)
        for entry in book.sheets_metadata
        if entry.typ == SheetTypeEnum.WorkSheet and entry.visible == SheetVisibleEnum.Visible
    ]
    filled = [sheet for sheet in sheets if sheet.end is not None]
    if not filled:
        raise InputError("Its visible sheets are empty. Save or export the data again.")
    filled = [sheet for sheet in filled if not _is_prose(sheet)] or filled
    if len(filled) > 1:
        raise InputError(
            f"It has several sheets: {listing(repr(sheet.name) for sheet in filled)}. Choose one, "
            f"as in {setting('sheet', filled[0].name)}."
        )
    return filled[0]


def _is_prose(sheet: Any) -> bool:
    """Whether a sheet is one column of words, as a page of notes is."""
    return sheet.width == 1 and all(
        isinstance(cell, str) and not meant_as_number(cell) for (cell,) in sheet.to_python()
    )


def _sheet_name(wanted: str | int, names: list[str]) -> str:
    if isinstance(wanted, str) and wanted in names:
        return wanted
    alike = [name for name in names if same_name(name, str(wanted))]
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    if len(alike) == 1 and (isinstance(wanted, str) or str(wanted) not in by_number):
        return alike[0]
    if str(wanted) in by_number:
        return by_number[str(wanted)]
    raise InputError(
        f"It has no sheet {wanted!r}. Give {setting('sheet')} a number from 1 to {len(names)}, "
        f"or one of: {listing(map(repr, names), 24)}."
    )


def _spread_merged_labels(rows: list[list[Any]], ranges: list[Any]) -> None:
    """A label merged down a column belongs to each row. A number may be their sum, so it stays."""
    for (top, left), (bottom, right) in ranges:
        if left == right and top < len(rows) and left < len(rows[top]):
            label = rows[top][left]
            if isinstance(label, str):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = label


def _cells(values: Sequence[Any]) -> Cells:
    seen: dict[tuple[type, Any], int] = {}
    # The type is part of the key because True equals 1.
    codes = [seen.setdefault((type(value), value), len(seen)) for value in values]
    texts = [_as_text(value) for _, value in seen]
    stored = [value if kind in (int, float) else np.nan for kind, value in seen]
    return Cells(np.array(codes), pa.array(texts, pa.large_string()), np.array(stored, dtype=float))


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    return tidy(level_label(value)).strip()
