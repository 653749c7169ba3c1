import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

import zibayes as zb


def write_excel(path, row, column):
    book = openpyxl.Workbook()
    for line in (["y", "x"], [1, 2], [0, 3]):
        book.active.append(line)
    book.active.cell(row, column, 7)
    book.save(path)


def write_open_document(path, row, column):
    def line(cells, repeats=1):
        element = TableRow(numberrowsrepeated=repeats)
        for cell in cells:
            element.addElement(cell)
        sheet.addElement(element)

    book, sheet = OpenDocumentSpreadsheet(), Table(name="Sheet")
    for values in ([1, 2], [1, 2], [0, 3]):
        line(TableCell(valuetype="float", value=value) for value in values)
    line([TableCell()], row - 4)
    line([TableCell(numbercolumnsrepeated=column - 1), TableCell(valuetype="float", value=7)])
    book.spreadsheet.addElement(sheet)
    book.save(path)


@pytest.mark.parametrize(
    ("name", "write"), [("a.xlsx", write_excel), ("a.ods", write_open_document)]
)
def test_a_stray_cell_far_out_is_named_before_the_sheet_is_laid_out(tmp_path, name, write):
    write(tmp_path / name, 900_000, 200)
    with pytest.raises(zb.InputError, match="900,000 rows and 200 columns, but only 7 cells"):
        zb.read_table(tmp_path / name)
