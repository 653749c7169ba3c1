"""How far a sheet's cells reach, found before a reader lays out the whole rectangle."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

from zibayes.data.limits import check_table_size
from zibayes.support.errors import InputError

# A rectangle of more cells than this must not be almost empty.
_ANY_SHAPE, _LEAST_FILLED = 4_000_000, 0.02
_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/)')


class Extent(NamedTuple):
    sheet: str
    rows: int
    columns: int
    filled: int

    def check(self) -> None:
        area = self.rows * self.columns
        if area > _ANY_SHAPE and self.filled < _LEAST_FILLED * area:
            raise InputError(
                f"Sheet {self.sheet!r} spans {self.rows:,} rows and {self.columns:,} columns, but "
                f"only {self.filled:,} cells are filled. Delete the stray cells in row "
                f"{self.rows:,} or in the last column, far from the table."
            )
        check_table_size(self.rows, self.columns)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.attrib.items()}


def _of_excel(archive: zipfile.ZipFile) -> Iterator[Extent]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {one.get("Id"): PurePosixPath("/xl", one.get("Target", "")) for one in links}
    for element in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter():
        about = _attributes(element)
        if (
            _local(element.tag) != "sheet"
            or str(parts.get(about.get("id")))[1:] not in archive.namelist()
        ):
            continue
        letters, rows, filled = set(), 0, 0
        for cell in _CELL.finditer(archive.read(str(parts[about["id"]])[1:])):
            filled += 1
            letters.add(cell[1])
            rows = max(rows, int(cell[2]))
        last = max(letters, key=lambda name: (len(name), name), default=b"")
        yield Extent(
            about["name"], rows, sum((one - 64) * 26**j for j, one in enumerate(last[::-1])), filled
        )


def _of_open_document(archive: zipfile.ZipFile) -> Iterator[Extent]:
    row = column = rows = columns = filled = in_row = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        kind, about = _local(element.tag), _attributes(element)
        if kind.endswith("table-cell"):
            repeats = int(about.get("number-columns-repeated", 1))
            column += repeats
            if "value-type" in about:
                columns, in_row = max(columns, column), in_row + repeats
        elif kind == "table-row":
            repeats = int(about.get("number-rows-repeated", 1))
            row += repeats
            rows, filled, column, in_row = row if in_row else rows, filled + in_row * repeats, 0, 0
            element.clear()
        elif kind == "table":
            yield Extent(about.get("name", ""), rows, columns, filled)
            row = rows = columns = filled = 0


def sheet_extents(raw: bytes) -> tuple[dict[str, Extent], bool]:
    """By sheet, for the formats that are XML; and whether a reader lays out every sheet at once."""
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return {}, False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            return {one.sheet: one for one in _of_open_document(archive)}, True
        found = _of_excel(archive) if "xl/workbook.xml" in archive.namelist() else ()
        return {one.sheet: one for one in found}, False
