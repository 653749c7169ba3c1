import io
from datetime import date

import openpyxl
import pandas as pd
import pytest

from zibayes.data.files import read_table
from zibayes.support.errors import InputError

ROWS = [["site", "y", "x"], ["a", 0, 1.234], ["None", 3, 2.5]]


def workbook(merged=None, hidden=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merged:
            sheet.merge_cells(merged)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
    saved = io.BytesIO()
    book.save(saved)
    return io.BytesIO(saved.getvalue())


@pytest.mark.parametrize("extension", ["xlsx", "ods"])
def test_a_sheet_equals_its_text_file(tmp_path, extension):
    expected = read_table(io.StringIO("site,y,x,day\na,0,1.234,2024-01-31\nNone,3,,2024-02-01"))
    path = tmp_path / f"table.{extension}"
    expected.to_excel(path, index=False, startrow=2, startcol=1)
    pd.testing.assert_frame_equal(read_table(path), expected)
    pd.testing.assert_frame_equal(read_table(path, header_row=3), expected)


def test_a_messy_sheet_is_tidied():
    rows = [
        ["Pond survey"],
        [],
        [None, " site ", "y", "x", "wet"],
        [None, "a ", 3.0, 1.234, True],
        [],
        [None, "a", " 4", "2,5", False],
        [None, "b", 0, "#N/A", True],
    ]
    expected = read_table(io.StringIO("site,y,x,wet\na,3,1.234,1\na,4,2.5,0\nb,0,,1"))
    pd.testing.assert_frame_equal(read_table(workbook(Data=rows)), expected)


def test_a_merged_label_covers_its_rows_but_a_merged_count_does_not():
    rows = [["site", "y"], ["a", 1], [None, None], ["b", 5]]
    assert read_table(workbook(merged="A2:A3", Data=rows))["site"].tolist() == ["a", "a", "b"]
    assert read_table(workbook(merged="B2:B3", Data=rows))["y"].sum() == 6


def test_a_stored_number_ignores_the_decimal_setting():
    assert read_table(workbook(Data=ROWS), decimal=",")["x"].tolist() == [1.234, 2.5]


@pytest.mark.parametrize("sheet", ["Counts", "counts", 3, "3"])
def test_a_sheet_is_chosen_by_name_or_number(sheet):
    book = workbook(Notes=[["read me"]], Counts=ROWS)
    assert read_table(book, sheet=sheet)["y"].tolist() == [0, 3]


def test_notes_and_hidden_or_empty_sheets_need_no_choice():
    assert (
        len(
            read_table(workbook(hidden=["Lists"], Lists=ROWS[:2], Notes=[["Read me"]], Counts=ROWS))
        )
        == 2
    )


@pytest.mark.parametrize(
    ("sheets", "options", "message"),
    [
        ({"A": ROWS, "B": ROWS}, {}, "several sheets: 'A', 'B'.*--sheet"),
        ({"A": ROWS}, {"sheet": "Z"}, "no sheet 'Z'.*'A'"),
        ({"A": ROWS}, {"sheet": 1}, "is empty"),
        ({}, {}, "are empty"),
        ({"A": [*ROWS, ["Total", 3, 3.734]]}, {}, "Row 4 sums up"),
        ({"A": [*ROWS, ["c", 1, date(2024, 5, 1)]]}, {}, r"row 4 of the file\) is '2024-05-01"),
        ({"A": [*ROWS, ["c", True, 1]]}, {}, "is 'TRUE'"),
        ({"A": [*ROWS, ["c", "1,200", 1]]}, {}, "ambiguous"),
    ],
)
def test_a_doubtful_workbook_is_refused(sheets, options, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook(**sheets), **options)


@pytest.mark.parametrize(
    "raw", [workbook(A=ROWS).read(900), b"\xd0\xcf\x11\xe0" + bytes(600)], ids=["xlsx", "xls"]
)
def test_a_damaged_workbook_is_refused(raw):
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(raw))
